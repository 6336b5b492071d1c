"""A user's file as checked batches of rows."""

import csv
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from sorfd._errors import InputError, SpecError, quoted
from sorfd.analysis.fitting import FitOptions, Survey, fit_survey, survey
from sorfd.analysis.training import Budget
from sorfd.features.feature_map import FeatureMap
from sorfd.features.sets.summary import Summary
from sorfd.features.spec import MapSpec, expected_by
from sorfd.formats import libsvm
from sorfd.formats.arrow.parquet import Folder
from sorfd.formats.csv.files import MARKS
from sorfd.formats.files.batches import Batch, ReadOptions, as_list
from sorfd.formats.files.catalog import READERS, find_format, stated_format
from sorfd.formats.files.source import Source
from sorfd.inputs.rows import check_finite
from sorfd.inputs.sparse import is_sparse
from sorfd.inputs.tables.matrix import as_matrix, side_by_side
from sorfd.inputs.tables.table import Expected, Matrix


class InputFile:
    """A file that a command reads, with its format and the user's options for reading it."""

    def __init__(
        self, source: Source | Folder, format: str | None, quiet: bool, **options: Any
    ) -> None:
        self.source = source
        self.quiet = quiet
        #: How many rows the last pass has read, not counting those that were skipped.
        self.row_count = 0
        self._noted: set[str] = set()
        self._widths: tuple[int, ...] | None = None
        options["delimiter"] = MARKS.get(options["delimiter"], options["delimiter"])
        expected = Expected(options.pop("d"))
        self.options = ReadOptions(note=self.note, expected=expected, **options)
        stated = stated_format(format) if format else None
        if isinstance(source, Source):
            self.format, is_certain = find_format(source, stated, self.options)
            self.options = replace(self.options, format_is_stated=is_certain)
        elif stated in (None, "parquet"):
            self.format = "parquet"
        else:
            raise SpecError(
                "a folder must hold Parquet files. Name one file, or leave out --format."
            )

    def note(self, text: str) -> None:
        """Tell the user something, once."""
        if text not in self._noted:
            self._noted.add(text)
            say(text)

    def read_for(self, spec: MapSpec, document: dict[str, Any]) -> None:
        """From now on, read the columns that a map expects. `document` is the map's file."""
        first_index = self.options.first_index
        if first_index is None:
            first_index = document.get("first_index")
            if first_index not in (None, 0, 1):
                raise SpecError("first_index: give 0 or 1, or leave it out.")
        self.options = replace(self.options, expected=expected_by(spec), first_index=first_index)
        self._widths = expected_by(spec).widths

    def extra_map_fields(self) -> dict[str, Any]:
        """Return what a map's file must hold beside the spec, to read other files like this one.

        A LIBSVM file need not show where its indices start, so the map's file remembers that.
        """
        if not isinstance(self.source, Source) or self.format != "libsvm":
            return {}
        return {"first_index": libsvm.first_index(self.source, self.options)}

    def survey(self, options: FitOptions) -> Survey:
        """Read the whole file, and return what fitting needs to know about its rows."""
        return survey((batch.matrix for batch in self.batches("Reading")), options)

    def fitted(
        self, found: Survey, options: FitOptions, budget: Budget
    ) -> tuple[MapSpec, list[str]]:
        """Fit a map to a survey, with a progress bar. Return its spec and any warnings."""
        with progress_bar("Fitting", self.quiet or not options.trains, total=100, unit="%") as bar:
            return fit_survey(found, options, budget, lambda done, _: bar.update(done - bar.n))

    def summary(self, feature_map: FeatureMap) -> Summary:
        """Read the whole file, and return the summary of its rows under a map."""
        total = feature_map.summarize([])
        for batch in self.batches("Summarizing"):
            with batch.located():
                total += feature_map.summarize(batch.rows)
        return total

    def batches(self, activity: str) -> Iterator[Batch]:
        """Yield the rows as checked numbers, under a progress bar that is labelled `activity`.

        There is at least one batch. A batch is empty only if the file has just a header.
        """
        d = self.options.d
        latest = None
        dropped = 0
        self.row_count = 0
        with progress_bar(activity, self.quiet, unit="B", unit_scale=True) as bar:
            for latest in READERS[self.format](self.source, self.options):
                latest = self._as_numbers(latest)
                batch = _complete_rows(latest) if self.options.drop_missing else latest
                dropped += len(latest.lines) - len(batch.lines)
                if batch.lines:
                    d = d or batch.rows.shape[1]
                    self._check(batch, d)
                    self.row_count += len(batch.lines)
                    yield batch
                self._advance(bar, len(latest.lines))
        if latest is None:
            raise InputError("there are no rows. Give a file with at least one row of numbers.")
        if dropped and not self.row_count:
            raise InputError(
                f"all {dropped:,} rows have a missing value. Leave out the column that lacks them: "
                "without --drop-missing, the error names it."
            )
        if not self.row_count:
            no_rows = np.empty((0, d or latest.rows.shape[1]))
            yield replace(latest, inputs=latest.matrix._replace(rows=no_rows))
        if dropped:
            noun = "rows" if dropped > 1 else "row"
            self.note(f"Skipped {dropped:,} {noun} with a missing value.")

    def _advance(self, bar: Any, row_count: int) -> None:
        """Move the progress bar on: by bytes, or by rows if the source's size is not known."""
        progress = self.source.progress()
        if progress:
            bar.total = progress.total
            bar.update(progress.done - bar.n)
        else:
            bar.unit = " rows"
            bar.update(row_count)

    def _as_numbers(self, batch: Batch) -> Batch:
        if isinstance(batch.inputs, Matrix):
            return batch
        with batch.located():
            return replace(batch, inputs=side_by_side(batch.inputs, self.options.cure("text")))

    def _check(self, batch: Batch, d: int) -> None:
        """Raise InputError unless the values are finite and the columns have the right widths."""
        with batch.located():
            try:
                check_finite(batch.rows)
            except InputError as error:
                if not is_sparse(batch.rows) and np.isnan(batch.rows[error.row, error.column]):
                    error.reason = f"the value is missing. {self.options.cure('missing')}"
                raise
            if batch.rows.shape[1] != d:
                raise InputError(
                    f"found {batch.rows.shape[1]} input columns where d is {d}. "
                    "Pick the inputs with --columns, or carry labels with --keep."
                )
            # Without a map, the first batch shows how wide each column is.
            self._widths = self._widths or batch.matrix.widths
            as_matrix(batch.matrix, Expected(d, widths=self._widths))


@contextmanager
def open_input(path: str, max_inflation: float, **options: Any) -> Iterator[InputFile]:
    """Open a file, a folder or `-`. Errors about its data are prefixed with its name."""
    csv.field_size_limit(2**24)  # a kept cell may be a whole document
    with ExitStack() as stack:
        is_folder = path != "-" and Path(path).is_dir()
        source = Folder(path) if is_folder else stack.enter_context(Source(path, max_inflation))
        try:
            yield InputFile(source, **options)
        except InputError as error:
            raise InputError(f"{source.name}: {error}") from None


def say(text: str) -> None:
    """Print a line on standard error, above any progress bar."""
    tqdm.write(text, file=sys.stderr)


def warn(doubts: Iterable[str]) -> None:
    for doubt in doubts:
        say(f"Warning: {doubt}")


def describe_inputs(names: Sequence[str] | None, d: int) -> str:
    """Return a line that lists a map's inputs."""
    if not names:
        return f"{d}, by position"
    line = ", ".join(map(quoted, names[:12]))
    if len(names) > 12:
        line += f" and {len(names) - 12} more"
    if d != len(names):
        line += f" (d={d})"
    return line


def progress_bar(activity: str, quiet: bool, **style: Any) -> Any:
    """Return a progress bar, which is shown only on a terminal."""
    return tqdm(desc=activity, disable=quiet or None, leave=False, **style)


def _complete_rows(batch: Batch) -> Batch:
    """Return the batch without the rows that have a missing value."""
    if is_sparse(batch.rows):
        return batch
    is_complete = ~np.isnan(batch.rows).any(axis=1)
    if is_complete.all():
        return batch
    kept = {}
    for name, column in batch.kept.items():
        if hasattr(column, "filter"):  # An Arrow column keeps its type this way.
            kept[name] = column.filter(is_complete)
        else:
            kept[name] = list(compress(as_list(column), is_complete))
    return replace(
        batch,
        inputs=batch.matrix._replace(rows=batch.rows[is_complete]),
        kept=kept,
        lines=list(compress(batch.lines, is_complete)),
    )
