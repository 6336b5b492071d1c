"""`sorfd transform`."""

from pathlib import Path
from typing import Any

import click

from sorfd._errors import SpecError
from sorfd.cli.options import KERNEL_FIELDS, input_options, kernel_options, take


@click.command()
@click.option(
    "-o", "--output", required=True, metavar="FILE", help=".npy, .parquet, .csv, .tsv, or -."
)
@click.option(
    "--spec",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="JSON file with the map, as GET /v1/maps/NAME gives it.",
)
@click.option("--D", "D", type=int, metavar="N", help="Frequencies. The output has 2D columns.")
@click.option(
    "--method", help="sorf (default), orf, orf_fixed, rff, qmc, fastfood, circulant, kronecker."
)
@kernel_options
@click.option("--packed", is_flag=True, help="Write an angular map's signs as bits.")
@click.option("--save-spec", metavar="FILE", help="Also write the map, ready to register.")
@click.option("--output-format", metavar="NAME", help="If the name of the output does not say.")
@click.option(
    "--threads", type=click.IntRange(1), metavar="N", help="By default, every available CPU."
)
@input_options
def transform(
    output: str,
    spec: Path | None,
    packed: bool,
    save_spec: str | None,
    output_format: str | None,
    threads: int | None,
    **given: Any,
) -> None:
    """Write the features of a file's rows: the same that a server gives for the same map.

    INPUT is CSV, TSV, npy, Parquet, NDJSON or LIBSVM, gzipped or not; - is standard input.

    \b
      sorfd transform train.csv -o train.npy --D 1024 --sigma auto --save-spec map.json
      sorfd transform test.csv -o test.parquet --spec map.json --keep id
    """
    fields = take(given, "D", "method", *KERNEL_FIELDS)
    if spec and fields:
        raise SpecError(f"--spec gives the whole map. Leave out --{next(iter(fields))}.")
    if not spec and "D" not in fields:
        raise SpecError("there is no map. Give --spec FILE, or for example --D 1024 --sigma auto.")
    if not spec and "sigma" not in fields and fields.get("kernel", "").lower() != "angular":
        raise SpecError("there is no bandwidth. Give --sigma a number, or auto to estimate it.")
    paths = [Path(p).resolve() for p in (given["path"], spec, output, save_spec) if p and p != "-"]
    if len(set(paths)) < len(paths):
        raise SpecError("one file is named twice, and would be overwritten. Give another name.")

    from sorfd.cli.conversion import Conversion, writer_for
    from sorfd.cli.input_file import opened

    write = writer_for(output, output_format, bool(given["keep"]))
    with opened(**given) as file:
        Conversion(file, spec, fields, packed, threads).run(write, output, save_spec)
