"""Binary codes: the error of the angle θ/π, and the recall of nearest neighbours."""

import numpy as np
from sklearn.metrics.pairwise import cosine_similarity

from benchmarks.accuracy.data import Sets
from benchmarks.pictures import picture, size_axis
from benchmarks.timing import print_table
from sorfd import FeatureMap, MapSpec

CODES = {
    "sorf": "sorf",
    "rff": "rff (LSH)",
    "circulant": "circulant (CBE)",
    "kronecker": "kronecker (KBE)",
}
BITS = [256, 512, 1024, 2048, 4096]
NEIGHBOURS, SEEDS = 10, 5


def compare(sets: Sets) -> None:
    rows = []
    with picture("codes", 2, 2) as panels:
        for name, errors, recalls in zip(("mnist", "cifar10"), panels[:2], panels[2:], strict=True):
            data = sets[name]
            mean = data.X.mean(axis=0)
            base, queries = data.X[:4000] - mean, data.sample(200) - mean
            for method, label in CODES.items():
                mse, recall = np.transpose([_measure(base, queries, method, D) for D in BITS])
                errors.plot(BITS, mse, ".-", label=label)
                recalls.plot(BITS, recall, ".-")
                rows.append([name, f"`{method}`", f"{mse[-1]:.2e}", recall[-1]])
            errors.set(title=f"{name}, centred", yscale="log", ylabel="angular MSE")
            recalls.set(ylabel=f"recall of {NEIGHBOURS} in {NEIGHBOURS}")
        for panel in panels:
            size_axis(panel, BITS, "bits")
    print_table([f"{BITS[-1]} bits", "Method", "Angular MSE", "Recall"], rows)


def _measure(base: np.ndarray, queries: np.ndarray, method: str, D: int) -> np.ndarray:
    def nearest(distances: np.ndarray) -> np.ndarray:
        return np.argsort(distances, kind="stable")[:, :NEIGHBOURS]

    angles = np.arccos(cosine_similarity(queries, base).clip(-1, 1)) / np.pi
    truth, results = nearest(angles), []
    for seed in range(SEEDS):
        spec = MapSpec(kernel="angular", method=method, d=base.shape[1], D=D, seed=seed)
        hamming = (1 - FeatureMap(spec).kernel(queries, base)) / 2
        found = (nearest(hamming)[:, :, None] == truth[:, None, :]).any(axis=2)
        results.append([np.mean((hamming - angles) ** 2), found.mean()])
    return np.mean(results, axis=0)
