"""A user's file as checked batches of rows."""

import csv
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from tqdm import tqdm

from sorfd._errors import InputError, SpecError
from sorfd.features.arrays import Rows
from sorfd.features.rows import check_finite, is_sparse
from sorfd.features.sample import sample_rows
from sorfd.formats.csv import MARKS
from sorfd.formats.files import READERS, format_of
from sorfd.formats.source import Source
from sorfd.formats.table import Batch, ReadOptions, as_list, located


class InputFile:
    def __init__(self, source: Source, format: str | None, quiet: bool, **options: Any) -> None:
        self.source, self.quiet = source, quiet
        self.format = (format or format_of(source)).lower()
        if self.format not in READERS:
            raise SpecError(f"--format: give one of {', '.join(READERS)}.")
        options["delimiter"] = MARKS.get(options["delimiter"], options["delimiter"])
        self.options = ReadOptions(note=self.note, **options)
        self._noted: set[str] = set()

    def note(self, text: str) -> None:
        """Tell the user something, once."""
        if text not in self._noted:
            self._noted.add(text)
            say(text)

    def expect_width(self, d: int) -> None:
        self.options = replace(self.options, d=d)

    def sample(self, seed: int) -> Rows:
        """The rows that `estimate_sigma` would pick from the whole file."""
        return sample_rows((batch.rows for batch in self.batches("Sampling")), seed)

    def batches(self, activity: str) -> Iterator[Batch]:
        """At least one, though it may have no rows."""
        d, count, dropped = self.options.d, 0, 0
        with progress_bar(activity, self.quiet, unit="B", unit_scale=True) as bar:
            for batch in READERS[self.format](self.source, self.options):
                d = d or batch.rows.shape[1]
                if batch.rows.shape[1] != d:
                    raise InputError(
                        f"found {batch.rows.shape[1]} input columns where d is {d}. "
                        "Pick the inputs with --columns, or carry labels with --keep."
                    )
                size = len(batch.lines)
                batch = _complete_rows(batch) if self.options.drop_missing else batch
                dropped, count = dropped + size - len(batch.lines), count + 1
                self._check(batch)
                yield batch
                if place := self.source.progress():
                    bar.total = place[1]
                    bar.update(place[0] - bar.n)
                else:
                    bar.unit = " rows"
                    bar.update(size)
        if not count:
            raise InputError("there are no rows. Give a file with at least one row of numbers.")
        if dropped:
            self.note(f"Skipped {dropped:,} row{'s' * (dropped > 1)} with a missing value.")

    def _check(self, batch: Batch) -> None:
        with located(batch.lines, batch.unit, batch.labels):
            try:
                check_finite(batch.rows)
            except InputError as error:
                if np.isnan(batch.rows[error.row, error.column]):
                    error.reason = f"the value is missing. {self.options.cure('missing')}"
                raise


@contextmanager
def opened(path: str, **options: Any) -> Iterator[InputFile]:
    """Errors about the data are prefixed with the file's name."""
    csv.field_size_limit(2**24)  # a kept cell may be a whole document
    with Source(path) as source:
        try:
            yield InputFile(source, **options)
        except InputError as error:
            raise InputError(f"{source.name}: {error}") from None


def say(text: str) -> None:
    """A line on standard error, above any progress bar."""
    tqdm.write(text, file=sys.stderr)


def progress_bar(activity: str, quiet: bool, **style: Any) -> Any:
    """Shown on a terminal only."""
    return tqdm(desc=activity, disable=quiet or None, leave=False, **style)


def _complete_rows(batch: Batch) -> Batch:
    if is_sparse(batch.rows):
        return batch
    complete = ~np.isnan(batch.rows).any(axis=1)
    kept = {
        name: column.filter(complete)
        if hasattr(column, "filter")
        else list(compress(as_list(column), complete))
        for name, column in batch.kept.items()
    }
    return replace(
        batch, rows=batch.rows[complete], kept=kept, lines=list(compress(batch.lines, complete))
    )
