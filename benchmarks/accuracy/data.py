"""The data sets: npz files with X_train, y_train, X_test and y_test."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import click
import numpy as np

from sorfd import estimate_sigma

NAMES = ("letter", "covertype", "usps", "mnist", "cifar10", "gisette")


@dataclass
class DataSet:
    name: str
    X: np.ndarray
    y: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray

    @property
    def d(self) -> int:
        return self.X.shape[1]

    @property
    def padded(self) -> int:
        return 1 << (self.d - 1).bit_length()

    @cached_property
    def sigma(self) -> float:
        return estimate_sigma(self.X)

    def sample(self, size: int = 300) -> np.ndarray:
        """Test rows, which Nyström's method has not seen."""
        return np.random.default_rng(0).permutation(self.X_test)[:size].astype(np.float64)


class Sets(dict[str, DataSet]):
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __missing__(self, name: str) -> DataSet:
        paths = sorted(self.folder.glob(f"{name}*.npz"))
        if not paths:
            raise click.ClickException(f"{self.folder} has no {name}.npz. See docs/accuracy.md.")
        with np.load(paths[0]) as file:
            X, X_test = (file[key].astype(np.float32) for key in ("X_train", "X_test"))
            if name == "covertype":  # its columns have unlike units
                low, span = X.min(axis=0), np.maximum(np.ptp(X, axis=0), 1)
                X, X_test = (X - low) / span, (X_test - low) / span
            self[name] = DataSet(name, X, file["y_train"], X_test, file["y_test"])
        return self[name]
