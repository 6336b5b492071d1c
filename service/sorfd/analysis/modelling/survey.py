"""The first pass of training, which keeps counts and a sample, however many rows there are."""

from typing import NamedTuple

from sorfd._errors import InputError, rows_from
from sorfd.analysis.encoding import Encoding, TableSurvey
from sorfd.analysis.modelling.examples import Examples
from sorfd.analysis.modelling.options import TrainOptions
from sorfd.analysis.modelling.target import Target, TargetTally
from sorfd.engine.arrays import Array


class Surveyed(NamedTuple):
    encoding: Encoding
    target: Target
    #: The target's values in the rows of `encoding.sample`.
    values: Array


class Survey:
    """Takes batches of examples in order. The surveys of a table's parts can be merged."""

    def __init__(
        self, options: TrainOptions, first_row: int = 0, is_from_text: bool = False
    ) -> None:
        """`first_row` is where this part starts. `is_from_text` is as in `TargetTally`."""
        self._task = options.task
        self._table = TableSurvey(options.expected, options.seed, first_row=first_row)
        self._tally = TargetTally(options.target, is_from_text)

    @property
    def rows(self) -> int:
        return self._tally.rows

    def add(self, examples: Examples) -> None:
        """Raises InputError, with any row counted within this batch, at a value it cannot use."""
        if not len(examples.target):
            return
        earlier_rows = self.rows
        self._tally.add(examples.target)
        with rows_from(-earlier_rows):  # The columns' profiles count all the rows so far.
            self._table.add(examples.inputs, carried=[examples.target])

    def merge(self, other: "Survey") -> None:
        """Take the rows of a survey whose rows follow this one's."""
        self._tally.merge(other._tally)
        self._table.merge(other._table)

    def compact(self) -> None:
        """Make the survey small, before it is sent to another process."""
        self._table.compact()

    def result(self) -> Surveyed:
        """Raises InputError if no model can be learnt from these rows."""
        target = self._tally.target(self._task)
        encoding = self._table.encoding("float32")
        (sampled,) = self._table.carried()
        values = target.values(sampled)
        if values.min() == values.max():
            raise InputError(
                f"the target is the same in all {len(values):,} sampled rows, and differs only in "
                "very few others. Leave out most of the usual rows."
            )
        return Surveyed(encoding, target, values)
