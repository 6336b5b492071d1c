"""The second pass of training: all that ridge regression needs of the rows is one sum.

A row becomes the vector [features, inputs, targets, 1]. The sum of those vectors' outer products
holds ΦᵀΦ, Φᵀy, yᵀy, every column's total and the number of rows.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import blas, lapack

from sorfd._errors import rows_from
from sorfd.analysis.encoding import named_table
from sorfd.analysis.modelling.examples import Examples
from sorfd.analysis.modelling.target import Target
from sorfd.engine.arrays import Array
from sorfd.features.feature_map import FeatureMap, internals_of, of_matrices
from sorfd.features.spec import MapSpec
from sorfd.inputs.tables.table import Table

#: With more inputs than this, a model has no linear part.
_MOST_SLOPES = 2048
_ROWS_AT_ONCE = 1024
#: So many rows are added up in float32, before their sum is added to the total in float64.
_ROWS_IN_FLOAT32 = 2**14


@dataclass(frozen=True, eq=False)
class Design:
    """Makes the vectors whose products are summed.

    Each is centred on a sample's mean, or else float32 would spend its digits on that mean.
    """

    spec: MapSpec
    target: Target
    #: The factor on each input of the linear part. It is empty if there is no such part.
    slopes: Array
    #: The sample's mean of the features and of those scaled inputs.
    center: Array
    target_center: Array
    target_scale: float

    @classmethod
    def around(
        cls, spec: MapSpec, slopes: Array, target: Target, encoded: Array, targets: Array
    ) -> Self:
        """Make the design for a sample's inputs, and its `Target.matrix`."""
        slopes = slopes[: None if spec.d <= _MOST_SLOPES else 0].astype(np.float32)
        some = encoded[:_ROWS_AT_ONCE]
        features = of_matrices(FeatureMap(spec)).transform(some, threads=1)
        center = np.append(features.mean(axis=0), some.mean(axis=0)[: len(slopes)] * slopes)
        target_center = targets.mean(axis=0)
        scale = float((targets - target_center).std()) or 1.0
        return cls(spec, target, slopes, center, target_center, scale)

    @property
    def width(self) -> int:
        return len(self.center) + len(self.target_center) + 1

    @cached_property
    def feature_map(self) -> FeatureMap:
        return FeatureMap(self.spec)

    def encode(self, table: Table) -> Array:
        """Return the map's inputs. No training row has a value that training lacked."""
        reader, _ = internals_of(self.feature_map)
        assert reader.encoder is not None
        return reader.encoder.encode(named_table(table, self.spec.columns)).rows

    def vectors(self, encoded: Array, values: Array, threads: int | None = None) -> Array:
        """Return the vectors of rows that have these inputs, and these `Target.values`."""
        features = of_matrices(self.feature_map).transform(encoded, threads=threads)
        count = features.shape[1]
        end = len(self.center)
        vectors = np.empty((len(encoded), self.width), np.float32)
        np.subtract(features, self.center[:count], out=vectors[:, :count])
        vectors[:, count:end] = encoded[:, : len(self.slopes)] * self.slopes - self.center[count:]
        vectors[:, end:-1] = (self.target.matrix(values) - self.target_center) / self.target_scale
        vectors[:, -1] = 1
        return vectors

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "feature_map"}


class Sums:
    """Adds up batches, with the same bits however the rows are cut into them.

    `total` is a plain array, so the totals of a table's parts add up too.
    """

    def __init__(self, design: Design, threads: int | None = None) -> None:
        self._design = design
        self._threads = threads
        self.rows = 0
        width = design.width
        self._total = np.zeros(width * (width + 1) // 2)
        self._recent = np.zeros((width, width), np.float32, order="F")
        self._block = np.empty((_ROWS_AT_ONCE, width), np.float32)

    def add(self, examples: Examples) -> None:
        """Raises InputError, with the row within this batch, at a row that the map refuses."""
        design = self._design
        start = 0
        while start < len(examples.target):
            waiting = self.rows % _ROWS_AT_ONCE
            part = examples.take(slice(start, start + _ROWS_AT_ONCE - waiting))
            with rows_from(start):
                values = design.target.values(part.target)
                vectors = design.vectors(design.encode(part.inputs), values, self._threads)
            self._block[waiting : waiting + len(vectors)] = vectors
            start += len(vectors)
            self.rows += len(vectors)
            if self.rows % _ROWS_AT_ONCE == 0:
                self._add_products(self._block)
            if self.rows % _ROWS_IN_FLOAT32 == 0:
                self._widen()

    def total(self) -> Array:
        """End the sum, and return its lower triangle, packed column by column as LAPACK does."""
        if self.rows % _ROWS_AT_ONCE:
            self._add_products(self._block[: self.rows % _ROWS_AT_ONCE])
        self._widen()
        return self._total

    def _add_products(self, vectors: Array) -> None:
        blas.ssyrk(1, vectors.T, beta=1, c=self._recent, lower=1, overwrite_c=1)

    def _widen(self) -> None:
        self._total += lapack.strttp(self._recent, uplo="L")[0]
        self._recent[:] = 0
