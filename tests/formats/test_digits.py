"""Printed numbers read back as the same values."""

import json

import numpy as np

from sorfd.formats.digits import printed


def test_every_kind_of_float32_reads_back_to_the_bit():
    random = np.random.default_rng(0).integers(0, 2**32, 500_000, np.uint32).view(np.float32)
    edges = np.float32([*np.ldexp(1.0, np.arange(-149, 128)), *10.0 ** np.arange(-44, 39), 0])
    values = np.hstack(
        [random, edges, -edges, np.nextafter(edges, 0), np.nextafter(edges, 2 * edges[-2])]
    )
    values = values[np.isfinite(values)]
    assert np.float32(json.loads(printed(values))).tobytes() == values.tobytes()


def test_features_get_the_digits_that_numpy_prints():
    values = np.sin(np.arange(20_000, dtype=np.float32)) / 32
    same = np.equal(json.loads(printed(values)), values.astype(str).astype(float))
    assert same.mean() > 0.999  # at the very edge of an interval, we keep one more


def test_the_layout_is_json_s():
    matrix = np.float32([[0, -0.0, 1], [0.5, -0.00012345679, 1e-7]])
    assert printed(matrix) == b"[[0.0,-0.0,1.0],[0.5,-0.00012345679,1.0e-07]]"
    assert printed(matrix[:, :1].copy()) == b"[[0.0],[0.5]]"
