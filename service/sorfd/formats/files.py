"""The formats of files, by name, and how a file's format is told."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import PurePath
from typing import IO

from sorfd._errors import InputError
from sorfd.formats import csv, libsvm, ndjson, npy, parquet
from sorfd.formats.source import Source
from sorfd.formats.table import Batch, ReadOptions
from sorfd.formats.text import as_utf8

READERS: dict[str, Callable[[Source, ReadOptions], Iterator[Batch]]] = {
    "csv": csv.read,
    "tsv": csv.read,
    "npy": npy.read,
    "parquet": parquet.read,
    "ndjson": ndjson.read,
    "libsvm": libsvm.read,
}

#: A writer is given at least one batch.
Writer = Callable[[Iterable[Batch], IO[bytes], ReadOptions], None]

WRITERS: dict[str, Writer] = {
    "csv": csv.write,
    "tsv": partial(csv.write, delimiter="\t"),
    "npy": npy.write,
    "parquet": parquet.write,
}

_ALIASES = {"jsonl": "ndjson", "svm": "libsvm", "svmlight": "libsvm", "pq": "parquet"}
_NDJSON = re.compile(rb'\s*(?:\{\s*"|\[\s*[-0-9\[\]{])')
_LIBSVM = re.compile(
    rb"^(?:[-+0-9.,eE]*[ \t]+)?(?:qid:\d+[ \t]+)?\d+:[-+0-9.eE]+(?:[ \t]|\r|$)", re.M
)


def format_named_by(path: str) -> str:
    suffix = PurePath(path.lower().removesuffix(".gz")).suffix.removeprefix(".")
    return _ALIASES.get(suffix, suffix)


def format_of(source: Source) -> str:
    """By the first bytes where they are telling, then by the name, then by the look of the text."""
    head = source.head()
    if head.startswith((b"\x93NUMPY", b"PAR1")):
        return "parquet" if head.startswith(b"PAR1") else "npy"
    if head.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is an archive or a workbook. Unpack it, or save the sheet as CSV.")
    if (named := format_named_by(source.name)) in READERS:
        return named
    text = as_utf8(head)
    return "ndjson" if _NDJSON.match(text) else "libsvm" if _LIBSVM.search(text) else "csv"
