"""A model's answers as the body of an HTTP answer, in each format."""

import io
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np
import orjson

from sorfd._cancellation import checkpoint
from sorfd._errors import SorfdError, quoted
from sorfd._warnings import warn_about_data
from sorfd.engine.arrays import Array, slices
from sorfd.formats.arrow.bodies import Arrow, arrow_stream
from sorfd.formats.base import Format, Piece, printable_parts
from sorfd.formats.csv.bodies import Csv, Tsv
from sorfd.formats.csv.writing import write_columns
from sorfd.formats.digits import printed
from sorfd.formats.files.batches import ReadOptions
from sorfd.formats.json.documents import Json, write_array
from sorfd.formats.json.lines import Ndjson
from sorfd.formats.npy import Npy
from sorfd.formats.predictions.columns import column_names, columns_of
from sorfd.formats.predictions.labels import Labels
from sorfd.formats.raw import Raw
from sorfd.models.predictor import Answers, Question

FLOAT64 = np.dtype(np.float64)
#: The most bytes that a printed float64 and its comma take.
PRINTED_BYTES = 25
#: Values that become Python objects between two checkpoints.
_VALUES_AT_ONCE = 2**14


class UnfitFormatError(SorfdError):
    """The format that was asked for cannot hold the answers."""


class Writer(ABC):
    """Writes one version's answers to one question."""

    #: About how many nanoseconds a byte takes to write.
    byte_cost: ClassVar[float] = 2

    def __init__(
        self, format: Format, labels: Labels | None, question: Question, version: int
    ) -> None:
        """Raises UnfitFormatError unless the format holds the answers exactly."""
        self.format = format
        self._labels = labels
        self._question = question
        self._version = version
        #: How many columns the answers have.
        self.width = 1 if question.interval is None else 3
        if labels and question.probabilities:
            self.width += len(labels)
        self._check()

    @abstractmethod
    def write(self, answers: Answers, warnings: Sequence[str] = ()) -> list[Piece]:
        """Return the body. Only JSON has a place for the warnings."""

    @property
    def content_type(self) -> str:
        return self.format.content_type(FLOAT64)

    @property
    def row_bytes(self) -> int:
        """About the most bytes that a row's answers take."""
        number = PRINTED_BYTES if self.format.textual else FLOAT64.itemsize
        return (self._labels.longest if self._labels else number) + number * (self.width - 1)

    def _check(self) -> None:
        return

    def _parts(self, answers: Answers) -> Iterator[Answers]:
        """Yield a few rows at a time, and at least once. Stop if the work is cancelled."""
        for rows in slices(max(1, len(answers.predicted)), max(1, _VALUES_AT_ONCE // self.width)):
            checkpoint()
            yield answers.of_rows(rows)


class _JsonWriter(Writer):
    def write(self, answers: Answers, warnings: Sequence[str] = ()) -> list[Piece]:
        labels = self._labels
        predicted = answers.predicted
        pieces: list[Piece] = [b'{"predictions":']
        pieces += write_picked(labels.as_json, predicted) if labels else write_array(predicted)
        if labels and answers.probabilities is not None:
            pieces.append(b',"classes":[%b],"probabilities":' % b",".join(labels.as_json))
            pieces += write_array(answers.probabilities)
        if answers.interval is not None:
            low, high = answers.interval
            pieces += [b',"low":', *write_array(low), b',"high":', *write_array(high)]
        if warnings:
            pieces.append(b',"warnings":' + orjson.dumps(warnings))
        pieces.append(b',"version":%d}' % self._version)
        return pieces


class _LinesWriter(Writer):
    """NDJSON, with an object for each row."""

    byte_cost = 5

    @property
    def row_bytes(self) -> int:
        return super().row_bytes + len(self._template())

    def write(self, answers: Answers, warnings: Sequence[str] = ()) -> list[Piece]:
        template = self._template()
        pieces: list[Piece] = []
        for part in self._parts(answers) if len(answers.predicted) else ():
            rows = zip(*self._fields(part), strict=True)
            pieces.append(b"".join([template % row for row in rows]))
        return pieces

    def _template(self) -> bytes:
        line = b'{"prediction":%b'
        if self._question.probabilities:
            line += b',"probabilities":[%b]'
        if self._question.interval is not None:
            line += b',"low":%b,"high":%b'
        return line + b',"version":%d}\n' % self._version

    def _fields(self, answers: Answers) -> Iterator[list[bytes]]:
        """Yield, for each gap in the template, every row's text."""
        if self._labels:
            yield list(map(self._labels.as_json.__getitem__, answers.predicted.tolist()))
        else:
            yield printed(answers.predicted)[1:-1].split(b",")
        if answers.probabilities is not None:
            yield printed(answers.probabilities)[2:-2].split(b"],[")
        for ends in answers.interval or ():
            yield printed(ends)[1:-1].split(b",")


class _CsvWriter(Writer):
    """The file that `sorfd predict` writes, with its header."""

    byte_cost = 50
    format: Csv

    def write(self, answers: Answers, warnings: Sequence[str] = ()) -> list[Piece]:
        names = column_names(self._labels, self._question)
        classes = self._labels.classes if self._labels else None
        parts = self._parts(answers)
        tables = (dict(zip(names, columns_of(part, classes), strict=True)) for part in parts)
        file = io.BytesIO()
        options = ReadOptions(note=_warn_of_escaped_label)
        write_columns(tables, file, options, self.format.delimiter.decode())
        return [file.getvalue()]


def _warn_of_escaped_label(_: str) -> None:
    warn_about_data(
        "A label that a spreadsheet would run has a leading ' here. JSON and Arrow keep it as is."
    )


class _ArrowWriter(Writer):
    def _check(self) -> None:
        if self._labels and self._labels.as_arrow is None:
            raise UnfitFormatError(
                "the model's labels mix types, or do not fit any type of Arrow's. "
                "Send Accept: application/json."
            )

    def write(self, answers: Answers, warnings: Sequence[str] = ()) -> list[Piece]:
        names = column_names(self._labels, self._question)
        columns = columns_of(answers, self._labels.as_arrow if self._labels else None)
        return [arrow_stream(dict(zip(names, columns, strict=True)))]


class _ArrayWriter(Writer):
    """Raw bytes or npy: a vector of float64, or a matrix if there are several columns."""

    byte_cost = 1

    @property
    def row_bytes(self) -> int:
        return self.width * FLOAT64.itemsize

    def _check(self) -> None:
        if self._labels and self._labels.as_floats is None:
            raise UnfitFormatError(
                "raw and npy answers are float64, which cannot hold labels such as "
                f"{quoted(self._labels.example)}. Send Accept: application/json, or for a stream "
                "application/x-ndjson."
            )
        if self.format.parameters.get("dtype", "float64").lower() != "float64":
            raise UnfitFormatError(
                "predictions are float64. Ask for that dtype in Accept, or for none."
            )

    def write(self, answers: Answers, warnings: Sequence[str] = ()) -> list[Piece]:
        columns = columns_of(answers, self._labels.as_floats if self._labels else None)
        values = columns[0] if len(columns) == 1 else np.column_stack(columns)
        return self.format.encode("predictions", np.ascontiguousarray(values))


_WRITERS: dict[type[Format], Any] = {
    Json: _JsonWriter,
    Ndjson: _LinesWriter,
    Csv: _CsvWriter,
    Tsv: _CsvWriter,
    Arrow: _ArrowWriter,
    Raw: _ArrayWriter,
    Npy: _ArrayWriter,
}


def writer_for(format: Format, labels: Labels | None, question: Question, version: int) -> Writer:
    """Return the format's writer, or raise UnfitFormatError."""
    writer: Writer = _WRITERS[type(format)](format, labels, question, version)
    return writer


def holds_only_numbers(format: Format) -> bool:
    return _WRITERS[type(format)] is _ArrayWriter


def write_picked(texts: Sequence[bytes], positions: Array) -> list[Piece]:
    """Return a JSON array of the texts at these positions."""
    pieces: list[Piece] = []
    for part in printable_parts(positions):
        pieces.append(b"," if pieces else b"[")
        pieces.append(b",".join(map(texts.__getitem__, part.tolist())))
    return [*pieces, b"]"] if pieces else [b"[]"]
