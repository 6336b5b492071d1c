"""Bias and variance against z = ‖x - y‖ / sigma, by simulation with D = d."""

import numpy as np

from benchmarks.accuracy.data import Sets
from benchmarks.pictures import picture
from sorfd import FeatureMap, MapSpec

Z = np.linspace(0.1, 4, 27)
SEEDS = 4000


def against_z(_: Sets) -> None:
    exact = np.exp(-(Z**2) / 2)
    with picture("bias", 2, 2) as panels:
        for d, bias, variance in zip((16, 64), panels[:2], panels[2:], strict=True):
            direction = np.random.default_rng(0).standard_normal(d)
            differences = np.outer(Z, direction / np.linalg.norm(direction))
            for method in ("rff", "orf", "orf_fixed", "sorf"):
                spec = MapSpec(method=method, d=d, D=d, sigma=1, dtype="float64")
                maps = (FeatureMap(spec.replace(seed=seed)) for seed in range(SEEDS))
                found = np.array([each.kernel(np.zeros(d), differences)[0] for each in maps])
                bias.plot(Z, found.mean(axis=0) - exact, label=method)
                variance.plot(Z, found.var(axis=0) * 2 * d / (1 - exact**2) ** 2)
            bias.plot(Z, -exact * Z**4 / (4 * d), "k:", label="bias of z⁴/4d")
            predicted = 1 - (d - 1) * exact**2 * Z**4 / (d * (1 - exact**2) ** 2)
            variance.plot(Z, predicted, "k--", label="equation 3")
            bias.set(title=f"D = d = {d}", xlabel="z", ylabel="bias")
            variance.set(xlabel="z", ylabel="variance over RFF's")
