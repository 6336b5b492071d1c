"""One version of a model: the rows that it takes, and the labels that it gives."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from sorfd_client._arrays import Array, Rows, matrix_of, stack_rows
from sorfd_client._json_rows import JsonRows, as_json_rows, expected_of, read_dense
from sorfd_client._library.tables.table import Matrix


class Version:
    """A version's entry in the server's description of a model. A version never changes."""

    def __init__(self, name: str, document: dict[str, Any]) -> None:
        self.name = name
        self.document = document
        self.number: int = document["version"]
        self.fingerprint: str = document["fingerprint"]
        #: With this header, the server refuses to answer from any other model.
        self.pin_header = {"sorfd-fingerprint": self.fingerprint}
        self.labels: list[Any] = list(document.get("classes") or ())
        #: The labels as an array, or None for regression.
        self.classes = _as_array(self.labels) if self.labels else None
        self.longest_label_bytes = max(map(len, map(json.dumps, self.labels)), default=0)
        self.expected = expected_of(document["columns"])
        kinds = [column["kind"] for column in document["columns"]]
        has_plain_numbers = set(kinds) == {"number"} and not self.expected.columns
        self._takes_a_matrix = has_plain_numbers or kinds == ["vector"]

    def read(self, X: Any) -> Rows:
        """Return a matrix if the rows are only numbers and need no names, or else JSON rows."""
        given = read_dense(X, self.expected)
        is_plain_matrix = isinstance(given, Matrix) and not given.names and given.rows.size > 0
        if self._takes_a_matrix and is_plain_matrix:
            return matrix_of(given, self.expected).rows
        return as_json_rows(given, self.expected)

    def stack(self, parts: list[Rows]) -> Rows:
        """Join several results of `read`. They become JSON rows if any of them is."""
        if any(isinstance(part, JsonRows) for part in parts):
            parts = [
                part if isinstance(part, JsonRows) else as_json_rows(part, self.expected)
                for part in parts
            ]
        return stack_rows(parts)

    def is_same(self, other: "Version") -> bool:
        return self.number == other.number and self.fingerprint == other.fingerprint

    def __reduce__(self) -> tuple[Any, ...]:
        return Version, (self.name, self.document)


def _as_array(labels: Sequence[Any]) -> Array:
    """Give the labels the dtype of `sorfd.Model.classes`.

    Text, huge numbers and mixed types are kept as Python objects.
    """
    types = set(map(type, labels))
    are_int64 = types == {int} and all(-(2**63) <= label < 2**63 for label in labels)
    array = np.array(labels, None if are_int64 or types in ({bool}, {float}) else object)
    array.setflags(write=False)
    return array
