"""Whether a PostgreSQL registry of many long specs, or of one huge map, is restored and served."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.timing import print_table
from sorfd import FeatureMap, MapSpec
from sorfd.features.spec import with_arrays
from sorfd.features.storage.weights import UNTRAINED, arrays_to_store, digest_of
from sorfd_client import Client
from tests.servers import Postgres, Sorfd

RNG = np.random.default_rng(0)


def restore_serve_and_export() -> None:
    registries = {
        "4,000 standardized maps of d=10,000": _many_long_specs,
        "One fitted map of 937 MiB": _one_huge_map,
    }
    print_table(
        ["Registry", "Restore, s", "Start, s", "Export, s"],
        ([name, *_timed(write)] for name, write in registries.items()),
    )


def _many_long_specs(folder: Path) -> tuple[list[dict], FeatureMap]:
    units = {"sigma": (1 + RNG.random(10_000)).tolist(), "center": RNG.random(10_000).tolist()}
    fields = {"method": "sorf2", "d": 10_000, "D": 8, **units}
    maps = [{"name": f"m{seed}", "seed": seed, **fields} for seed in range(4000)]
    return maps, FeatureMap(fields)


def _one_huge_map(folder: Path) -> tuple[list[dict], FeatureMap]:
    """Its frequencies are random, since only their size matters here."""
    spec = MapSpec(method="cnm", d=60_000, D=4096, sigma=250, weights=UNTRAINED)
    arrays = arrays_to_store(
        spec, {"frequencies": RNG.standard_normal((spec.D, spec.d), np.float32)}
    )
    feature_map = FeatureMap(with_arrays(spec.replace(weights=digest_of(arrays)), arrays))
    feature_map.save(folder / "huge.safetensors")
    return [{"name": "m0", "file": "huge.safetensors"}], feature_map


def _timed(write: Callable[[Path], tuple[list[dict], FeatureMap]]) -> list[float]:
    """The seconds to restore, to start again and to export. Raises if the features differ."""
    with Postgres() as database, tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        maps, first_map = write(folder)
        with (folder / "maps.json").open("w") as file:
            json.dump({"maps": maps}, file)
        location = database.new_database()
        row = RNG.standard_normal(first_map.spec.d)
        moments = [time.monotonic()]
        for settings in ({"maps": folder / "maps.json"}, {}):
            server = Sorfd(registry=location, **settings)
            server.start_seconds = 900
            with server, Client(server.url) as client:
                moments.append(time.monotonic())
                served = client.map("m0").transform(row)
            np.testing.assert_allclose(served, first_map.transform(row), atol=1e-5)
        export = ["export", "--registry", location, "-o", folder / "export.json"]
        subprocess.run([sys.executable, "-m", "sorfd", *export], check=True)
        moments.append(time.monotonic())
    return np.diff(moments).tolist()
