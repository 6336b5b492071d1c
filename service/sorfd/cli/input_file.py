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
    def __init__(
        self, source: Source | Folder, format: str | None, quiet: bool, **options: Any
    ) -> None:
        self.source, self.quiet = source, quiet
        #: Read by the last pass, without those that were skipped.
        self.rows = 0
        self._noted: set[str] = set()
        self._widths: tuple[int, ...] | None = None
        options["delimiter"] = MARKS.get(options["delimiter"], options["delimiter"])
        self.options = ReadOptions(note=self.note, **options)
        stated = stated_format(format) if format else None
        if isinstance(source, Source):
            self.format, sure = find_format(source, stated, self.options)
            self.options = replace(self.options, format_is_stated=sure)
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
        """`document` is the file that `spec` came from."""
        first = self.options.first_index
        if first is None and (first := document.get("first_index")) not in (None, 0, 1):
            raise SpecError("first_index: give 0 or 1, or leave it out.")
        self.options = replace(self.options, d=spec.d, map_columns=spec.columns, first_index=first)
        self._widths = expected_by(spec).widths

    def beside_its_map(self) -> dict[str, Any]:
        """A LIBSVM file need not show where its indices start, so its map's file remembers that."""
        if not isinstance(self.source, Source) or self.format != "libsvm":
            return {}
        return {"first_index": libsvm.first_index(self.source, self.options)}

    def survey(self, options: FitOptions) -> Survey:
        """What the library would find in the whole file."""
        return survey((batch.matrix for batch in self.batches("Reading")), options)

    def fitted(
        self, found: Survey, options: FitOptions, budget: Budget
    ) -> tuple[MapSpec, list[str]]:
        with progress_bar("Fitting", self.quiet or not options.trains, total=100, unit="%") as bar:
            return fit_survey(found, options, budget, lambda done, _: bar.update(done - bar.n))

    def summary(self, feature_map: FeatureMap) -> Summary:
        total = feature_map.summarize([])
        for batch in self.batches("Summarizing"):
            with batch.located():
                total += feature_map.summarize(batch.rows)
        return total

    def batches(self, activity: str) -> Iterator[Batch]:
        """At least one. It is empty only if the file has just a header."""
        d, last, dropped, self.rows = self.options.d, None, 0, 0
        with progress_bar(activity, self.quiet, unit="B", unit_scale=True) as bar:
            for last in READERS[self.format](self.source, self.options):
                last = self._as_numbers(last)
                batch = _complete_rows(last) if self.options.drop_missing else last
                dropped += len(last.lines) - len(batch.lines)
                if batch.lines:
                    d = d or batch.rows.shape[1]
                    self._check(batch, d)
                    self.rows += len(batch.lines)
                    yield batch
                if place := self.source.progress():
                    bar.total = place[1]
                    bar.update(place[0] - bar.n)
                else:
                    bar.unit = " rows"
                    bar.update(len(last.lines))
        if last is None:
            raise InputError("there are no rows. Give a file with at least one row of numbers.")
        if dropped and not self.rows:
            raise InputError(
                f"all {dropped:,} rows have a missing value. Leave out the column that lacks them: "
                "without --drop-missing, the error names it."
            )
        if not self.rows:
            yield replace(
                last, inputs=last.matrix._replace(rows=np.empty((0, d or last.rows.shape[1])))
            )
        if dropped:
            self.note(f"Skipped {dropped:,} row{'s' * (dropped > 1)} with a missing value.")

    def _as_numbers(self, batch: Batch) -> Batch:
        if isinstance(batch.inputs, Matrix):
            return batch
        with batch.located():
            return replace(batch, inputs=side_by_side(batch.inputs, self.options.cure("text")))

    def _check(self, batch: Batch, d: int) -> None:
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
def opened(path: str, max_inflation: float, **options: Any) -> Iterator[InputFile]:
    """Errors about the data are prefixed with the file's name."""
    csv.field_size_limit(2**24)  # a kept cell may be a whole document
    with ExitStack() as stack:
        folder = path != "-" and Path(path).is_dir()
        source = Folder(path) if folder else stack.enter_context(Source(path, max_inflation))
        try:
            yield InputFile(source, **options)
        except InputError as error:
            raise InputError(f"{source.name}: {error}") from None


def say(text: str) -> None:
    """A line on standard error, above any progress bar."""
    tqdm.write(text, file=sys.stderr)


def warn(doubts: Iterable[str]) -> None:
    for doubt in doubts:
        say(f"Warning: {doubt}")


def listed(names: Sequence[str] | None, d: int) -> str:
    """The inputs, in a line."""
    if not names:
        return f"{d}, by position"
    more = f" and {len(names) - 12} more" if len(names) > 12 else ""
    return ", ".join(map(quoted, names[:12])) + more + (f" (d={d})" if d != len(names) else "")


def progress_bar(activity: str, quiet: bool, **style: Any) -> Any:
    """Shown on a terminal only."""
    return tqdm(desc=activity, disable=quiet or None, leave=False, **style)


def _complete_rows(batch: Batch) -> Batch:
    if is_sparse(batch.rows) or (complete := ~np.isnan(batch.rows).any(axis=1)).all():
        return batch
    kept = {
        name: column.filter(complete)
        if hasattr(column, "filter")
        else list(compress(as_list(column), complete))
        for name, column in batch.kept.items()
    }
    return replace(
        batch,
        inputs=batch.matrix._replace(rows=batch.rows[complete]),
        kept=kept,
        lines=list(compress(batch.lines, complete)),
    )
