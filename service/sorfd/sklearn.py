"""A scikit-learn transformer that gives the same features as the server."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from sorfd._errors import SpecError, extra
from sorfd.features.arrays import Array
from sorfd.features.bandwidth import estimate_sigma
from sorfd.features.feature_map import FeatureMap
from sorfd.features.spec import MapSpec

with extra("sklearn", "sorfd.sklearn"):
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.utils.validation import check_is_fitted, validate_data

__all__ = ["RandomFeatures"]

_RULES = {"auto": "knn", "knn": "knn", "median": "median", "scale": "scale"}
_SHARED_WITH_SPEC = (
    "method",
    "seed",
    "kernel",
    "nu",
    "alpha",
    "dtype",
    "rounds",
    "block",
    "version",
)


class RandomFeatures(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Random features whose dot products approximate a kernel (Yu et al., 2016).

    Args:
        n_frequencies: the spec's D. The output has twice as many columns, or as many if angular.
        sigma: the bandwidth, or one for each column; or `auto` (the same as `knn`), `median` or
            `scale` to have `fit` estimate it.
        method, seed, kernel, nu, alpha, dtype, rounds, block, version: as in `sorfd.MapSpec`.
        threads: at most this many; by default, the available CPUs.

    Attributes:
        spec_: the fitted `sorfd.MapSpec`. Register it, and a server gives these features.
    """

    def __init__(
        self,
        n_frequencies: int = 256,
        *,
        sigma: Any = "auto",
        method: str = "sorf",
        seed: int = 0,
        kernel: str = "gaussian",
        nu: float | None = None,
        alpha: float | None = None,
        dtype: str = "float32",
        rounds: int | None = None,
        block: int | None = None,
        version: int = 1,
        threads: int | None = None,
    ) -> None:
        self.n_frequencies = n_frequencies
        self.sigma = sigma
        self.method = method
        self.seed = seed
        self.kernel = kernel
        self.nu = nu
        self.alpha = alpha
        self.dtype = dtype
        self.rounds = rounds
        self.block = block
        self.version = version
        self.threads = threads

    @classmethod
    def from_spec(cls, spec: MapSpec | Mapping[str, Any], *, threads: int | None = None) -> Self:
        """A fitted transformer for a spec, such as the server's description of a map."""
        spec = spec if isinstance(spec, MapSpec) else MapSpec.from_document(spec)
        shared = {name: getattr(spec, name) for name in _SHARED_WITH_SPEC}
        transformer = cls(spec.D, sigma=spec.sigma, threads=threads, **shared)
        transformer._map, transformer.n_features_in_ = FeatureMap(spec), spec.d
        return transformer

    @property
    def spec_(self) -> MapSpec:
        check_is_fitted(self)
        return self._map.spec

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the width of X, and sigma if it is to be estimated."""
        X = self._validated(X, reset=True)
        sigma = self.sigma
        if isinstance(sigma, str):
            if sigma not in _RULES:
                raise SpecError(f"sigma: give a number, or one of {', '.join(_RULES)}.")
            angular = str(self.kernel).lower() == "angular"
            sigma = (
                None
                if angular
                else estimate_sigma(X, _RULES[sigma], kernel=self.kernel, seed=self.seed)
            )
        shared = {name: getattr(self, name) for name in _SHARED_WITH_SPEC}
        self._map = FeatureMap(MapSpec(d=X.shape[1], D=self.n_frequencies, sigma=sigma, **shared))
        return self

    def transform(self, X: Any) -> Array:
        """The features of X, of shape (n, `spec_.n_features`)."""
        check_is_fitted(self)
        return self._map.transform(self._validated(X, reset=False), threads=self.threads)

    @property
    def _n_features_out(self) -> int:
        return self._map.n_features

    def _validated(self, X: Any, reset: bool) -> Any:
        return validate_data(self, X, reset=reset, accept_sparse="csr")

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_map")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = [np.dtype(self.dtype).name]
        return tags
