"""The file of rows that `transform` and `predict` write."""

import gzip
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, cast

from sorfd._errors import SpecError
from sorfd.cli.output import replacing
from sorfd.formats.files.catalog import WRITERS, format_named_by


def output_format_of(output: str, format: str | None, has_kept_columns: bool) -> str:
    """Return the name of the output's format, or raise SpecError if it cannot be written."""
    name = (format or ("csv" if output == "-" else format_named_by(output))).lower()
    if name not in WRITERS:
        raise SpecError(
            f"the output's format is not known. End its name in .{', .'.join(WRITERS)}, "
            "or give one of those as --output-format."
        )
    if name == "npy" and has_kept_columns:
        raise SpecError(
            "an npy file has no room for --keep. Write .parquet or .csv, or use --columns."
        )
    if output.lower().endswith(".gz") and name not in ("csv", "tsv"):
        raise SpecError("binary files hardly compress. Leave .gz off the output's name.")
    return name


@contextmanager
def replacing_table(output: str) -> Iterator[IO[bytes]]:
    """Do as `replacing`, and compress what is written if the name ends in .gz."""
    with replacing(output) as file:
        if output.lower().endswith(".gz"):
            with gzip.GzipFile("", "wb", 1, file) as compressed:
                yield cast(IO[bytes], compressed)
        else:
            yield file
