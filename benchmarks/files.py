"""Time and peak memory of the commands on a file and on one ten times as long."""

import multiprocessing
import os
import tempfile
import time
from pathlib import Path

import click

from benchmarks.timing import print_table
from tests.servers import SORFD

ROUTES = [
    ("csv", "npy"),
    ("csv.gz", "parquet"),
    ("npy", "csv"),
    ("parquet", "parquet"),
    ("ndjson", "npy"),
    ("libsvm", "npy"),
    ("csv.zst", "map"),
    ("objects.ndjson", "npy"),
    ("feather", "npy"),
    ("folder", "npy"),
    ("xlsx", "npy"),
]


def write_inputs(folder: Path, rows: int) -> None:
    import numpy as np
    import pandas as pd
    from sklearn.datasets import dump_svmlight_file

    from sorfd.formats.files.source import zstd

    X = np.random.default_rng(0).standard_normal((rows, 32)).round(4)
    frame = pd.DataFrame(X).add_prefix("x")
    np.save(folder / "in.npy", X)
    frame.to_csv(folder / "in.csv", index=False)
    frame.to_csv(
        folder / "in.csv.gz", index=False, compression={"method": "gzip", "compresslevel": 1}
    )
    frame.to_parquet(folder / "in.parquet")
    (folder / "in.ndjson").write_text("".join(f"{row}\n" for row in X.tolist()))
    (folder / "in.csv.zst").write_bytes(zstd.compress((folder / "in.csv").read_bytes(), 1))
    frame.to_json(folder / "in.objects.ndjson", orient="records", lines=True)
    frame.to_feather(folder / "in.feather")
    frame.assign(x0=np.arange(rows) % 4).to_parquet(folder / "in.folder", partition_cols=["x0"])
    frame[: rows // 50].to_excel(folder / "in.xlsx", index=False)  # they are slow to write
    dump_svmlight_file(X, np.zeros(rows), str(folder / "in.libsvm"), zero_based=False)


def transform(folder: Path, source: str, target: str) -> tuple[float, float]:
    files = [f"{folder}/in.{source}", "-o", f"{folder}/out.{target}"]
    command = [*SORFD, "transform", *files, "--D", "64", "--sigma", "auto", "--quiet"]
    if target == "map":
        command = [*SORFD, "fit", *files, "--standardize", "--quiet"]
    started = time.perf_counter()
    _, status, usage = os.wait4(os.posix_spawn(command[0], command, os.environ), 0)
    if status:
        raise click.ClickException(f"{source} to {target} failed")
    return time.perf_counter() - started, usage.ru_maxrss / 1024


@click.command(help=__doc__)
@click.option("--rows", default=100_000, show_default=True)
def main(rows: int) -> None:
    table = [[f"{source} to {target}"] for source, target in ROUTES]
    for size in (rows, 10 * rows):
        with tempfile.TemporaryDirectory() as folder:
            # In another process, since a child's peak starts from its parent's.
            writer = multiprocessing.Process(target=write_inputs, args=(Path(folder), size))
            writer.start()
            writer.join()
            for row, route in zip(table, ROUTES, strict=True):
                row += transform(Path(folder), *route)
    print_table(
        ["Formats", f"{rows:,} rows, s", "Peak MiB", f"{10 * rows:,} rows, s", "Peak MiB"], table
    )


if __name__ == "__main__":
    main()
