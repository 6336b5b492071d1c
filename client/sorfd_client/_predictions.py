"""Get one version's answers to rows of any number."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from sorfd_client._arrays import Array, Rows, encode_rows
from sorfd_client._errors import ClientError, InputError, MapChangedError
from sorfd_client._exchange import Plan, Request, Session
from sorfd_client._models import model_path
from sorfd_client._parts import send_in_parts
from sorfd_client._version import Version
from sorfd_client._warnings import CallWarnings

#: The most bytes that a float64 and its comma take in JSON.
_NUMBER_BYTES = 25


@dataclass(frozen=True, eq=False)
class Answer:
    """A model's predictions, together with the version that made them.

    In a stream's answer to a single row, the arrays of n rows lack their first axis.

    Attributes:
        version: The number of the version that answered every row.
        classes: That version's labels, in the order of `probabilities`. None for regression.
        predictions: Shape (n,), in float64 or in the type of `classes`.
        probabilities: Shape (n, len(classes)), or None if they were not asked for.
        low, high: The ends of the intervals, of shape (n,), or None if they were not asked for.
    """

    version: int
    classes: Array | None
    predictions: Array
    probabilities: Array | None = None
    low: Array | None = None
    high: Array | None = None


class Extras(NamedTuple):
    """What a call wants besides the predictions."""

    probabilities: bool = False
    interval: float | None = None


def checked_level(level: Any) -> float:
    """Return an interval's level, or raise InputError."""
    if isinstance(level, bool) or not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError("interval: give a share between 0 and 1, such as 0.9.")
    return float(level)


def checked_extras(probabilities: bool, interval: Any) -> Extras:
    return Extras(bool(probabilities), None if interval is None else checked_level(interval))


def part_of(answer: Answer, rows: int | slice) -> Answer:
    """Return the answer to one row, or to a slice of the rows."""
    parts: dict[str, Any] = {field: array[rows] for field, array in _arrays_of(answer).items()}
    return replace(answer, **parts)


class Predictions:
    """The requests of one call, whose answers all come from one version.

    Args:
        must_be_live: Whether the version is only believed to be the live one. The first request
            then names no number, and its fingerprint makes the server refuse it if another version
            is live. That raises `MapChangedError`.
    """

    def __init__(
        self,
        session: Session,
        version: Version,
        extras: Extras,
        warnings: CallWarnings,
        must_be_live: bool = False,
    ) -> None:
        self._session = session
        self._version = version
        self._extras = extras
        self._warnings = warnings
        self._must_be_live = must_be_live
        self._path = f"{model_path(version.name)}/predict"
        #: About the most bytes that a row takes in an answer.
        self.row_bytes = _answer_bytes_per_row(version, extras)

    def of(self, rows: Rows) -> Plan[Answer]:
        """Return the answer to rows that `Version.read` has given."""
        answer = self._empty_answer(rows.shape[0])

        def send(part: slice) -> Plan[None]:
            document = yield from self._post(rows[part])
            _fill(part_of(answer, part), document)

        if rows.shape[0]:
            yield from send_in_parts(self._session, rows, self.row_bytes, send)
        else:  # The server still says which version is live, and whether it has the extras.
            yield from self._post(rows)
        return answer

    def _empty_answer(self, count: int) -> Answer:
        classes = self._version.classes
        predictions = np.empty(count, np.float64 if classes is None else classes.dtype)
        answer = Answer(self._version.number, classes, predictions)
        if self._extras.probabilities and classes is not None:
            answer = replace(answer, probabilities=np.empty((count, len(classes))))
        if self._extras.interval is not None:
            answer = replace(answer, low=np.empty(count), high=np.empty(count))
        return answer

    def _post(self, rows: Rows) -> Plan[dict[str, Any]]:
        version = self._version
        content_type, body = encode_rows(rows)
        headers = version.pin_header | {"content-type": content_type, "accept": "application/json"}
        request = Request("POST", self._path, body, headers, self._query(), None, self._warnings)
        document: dict[str, Any] = yield from self._session.exchange_json(request)
        if document["version"] != version.number:  # The same file can be published anew.
            raise MapChangedError(
                f"version {document['version']} of {version.name!r} has answered in place of "
                f"version {version.number}. Check any cache or proxy on the way."
            )
        self._must_be_live = False
        return document

    def _query(self) -> dict[str, Any]:
        query: dict[str, Any] = {} if self._must_be_live else {"version": self._version.number}
        if self._extras.probabilities:
            query["probabilities"] = True
        if self._extras.interval is not None:
            query["interval"] = self._extras.interval
        return query


def _arrays_of(answer: Answer) -> dict[str, Array]:
    """Return the arrays that have an entry for each row, by their names in the server's JSON."""
    fields = ("predictions", "probabilities", "low", "high")
    arrays = {field: getattr(answer, field) for field in fields}
    return {field: array for field, array in arrays.items() if array is not None}


def _fill(answer: Answer, document: dict[str, Any]) -> None:
    for field, array in _arrays_of(answer).items():
        values = np.array(document.get(field, ()), array.dtype)
        if values.shape != array.shape:
            raise ClientError(
                f"the answer's {field} do not fit the rows. Check any cache or proxy on the way."
            )
        array[:] = values


def _answer_bytes_per_row(version: Version, extras: Extras) -> int:
    if version.classes is None:
        return _NUMBER_BYTES * (1 if extras.interval is None else 3)
    longest_label = version.longest_label_bytes + len(",")
    return longest_label + (_NUMBER_BYTES * len(version.classes) if extras.probabilities else 0)
