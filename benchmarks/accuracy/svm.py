"""The paper's table 2: the test accuracy of a linear SVM on the features."""

from collections.abc import Iterator

import numpy as np
from sklearn.svm import SVC
from sklearn.utils.parallel import Parallel, delayed

from benchmarks.accuracy.data import DataSet, Sets
from benchmarks.timing import print_table
from sorfd import FeatureMap, MapSpec

MULTIPLES = (2, 4, 6, 8, 10)
SEEDS = 5

#: The means and deviations that the paper prints, and its exact kernel's accuracy.
PAPER = {
    "letter": {
        "rff": "76.44 ± 1.04, 81.61 ± 0.46, 85.46 ± 0.56, 86.58 ± 0.99, 87.84 ± 0.59, 90.10",
        "orf": "77.49 ± 0.95, 82.49 ± 1.16, 85.41 ± 0.60, 87.17 ± 0.40, 87.73 ± 0.63, 90.10",
        "sorf": "76.18 ± 1.20, 81.63 ± 0.77, 84.43 ± 0.92, 85.71 ± 0.52, 86.78 ± 0.53, 90.10",
    },
    "usps": {
        "rff": "94.27 ± 0.38, 94.98 ± 0.10, 95.43 ± 0.22, 95.66 ± 0.25, 95.71 ± 0.18, 95.57",
        "orf": "94.21 ± 0.51, 95.26 ± 0.25, 96.46 ± 0.18, 95.52 ± 0.20, 95.76 ± 0.17, 95.57",
        "sorf": "94.45 ± 0.39, 95.20 ± 0.43, 95.51 ± 0.34, 95.46 ± 0.34, 95.67 ± 0.15, 95.57",
    },
}


def table(sets: Sets) -> None:
    for name in PAPER:
        C = _best_C(sets[name])
        header = [f"{name}, C={C}", *(f"D={multiple}d" for multiple in MULTIPLES), "Exact"]
        print_table(header, _rows(sets[name], C))


def _rows(data: DataSet, C: int) -> Iterator[list[object]]:
    machine = SVC(gamma=0.5 / data.sigma**2, C=C).fit(data.X, data.y)
    exact = f"{100 * machine.score(data.X_test, data.y_test):.2f}"
    for method, printed in PAPER[data.name].items():
        jobs = (delayed(_accuracy)(data, method, m, s, C) for m in MULTIPLES for s in range(SEEDS))
        found = np.reshape(Parallel(-1)(jobs), (-1, SEEDS))
        yield [f"`{method}`", *(f"{each.mean():.2f} ± {each.std():.2f}" for each in found), exact]
        yield ["the paper", *printed.split(", ")]


def _best_C(data: DataSet) -> int:
    """The paper gives none, so it is chosen on a fifth of the training rows."""
    held = np.arange(len(data.X)) % 5 == 0
    split = DataSet(data.name, data.X[~held], data.y[~held], data.X[held], data.y[held])
    return max((1, 4, 16), key=lambda C: _accuracy(split, "sorf", 6, 0, C))


def _accuracy(data: DataSet, method: str, multiple: int, seed: int, C: int) -> float:
    spec = MapSpec(method=method, d=data.d, D=multiple * data.d, sigma=data.sigma, seed=seed)
    train, test, kernel = *map(FeatureMap(spec).transform, (data.X, data.X_test)), "linear"
    if spec.D > 256:  # the same machine, but BLAS takes the dot products
        train, test, kernel = train @ train.T, test @ train.T, "precomputed"
    return 100 * SVC(kernel=kernel, C=C).fit(train, data.y).score(test, data.y_test)
