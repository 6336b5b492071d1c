import numpy as np
import pytest
from sklearn.metrics.pairwise import rbf_kernel

from sorfd import estimate_sigma
from sorfd.formats.bodies import FORMATS


def test_the_kernel_with_its_exact_values(http, name, local, rows):
    x, y = rows[:4], rows[4:6]
    body = {"x": x.tolist(), "y": y.tolist(), "exact": True}
    found = http.post(f"/v1/maps/{name}/kernel", json=body).json()
    estimate, exact = local.transform(x) @ local.transform(y).T, rbf_kernel(x, y, gamma=1 / 8)
    np.testing.assert_allclose(found["kernel"], estimate, atol=1e-6)
    np.testing.assert_allclose(found["exact"], exact, atol=1e-6)
    assert found["rmse"] == pytest.approx(np.square(estimate - exact).mean() ** 0.5, abs=1e-6)


@pytest.mark.parametrize(
    ("body", "shape"),
    [
        ({"x": [[1, 2, 3]] * 2}, (2, 2)),
        ({"x": [[1, 2, 3]] * 2, "y": None, "mode": "pairs"}, (2,)),
        ({"x": [1, 2, 3], "y": [], "exact": True}, (1, 0)),
        ({"x": []}, (0,)),
    ],
)
def test_the_kernel_s_shapes(http, name, local, body, shape):
    assert np.shape(http.post(f"/v1/maps/{name}/kernel", json=body).json()["kernel"]) == shape


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ({"x": [[1, 2, 3]], "y": [], "mode": "pairs"}, 422, "equally many"),
        ({"x": [[1, 2, 3]], "y": [[1, None, 3]]}, 422, "row 0, column 1: in y"),
        ({"x": [], "mode": "both"}, 422, "matrix, pairs"),
        ({"x": [[0, 0, 0]] * 20_000}, 413, "mode pairs"),
    ],
)
def test_a_bad_kernel_request_is_explained(http, name, local, body, status, words):
    answer = http.post(f"/v1/maps/{name}/kernel", json=body)
    assert answer.status_code == status
    assert words in answer.json()["detail"]


@pytest.mark.parametrize("format", FORMATS)
def test_every_format_can_hold_a_kernel_with_no_columns(http, name, local, format):
    request = {"json": {"x": [1, 2, 3], "y": []}, "headers": {"accept": format.media_types[0]}}
    assert http.post(f"/v1/maps/{name}/kernel", **request).headers["sorfd-shape"] == "1,0"


def test_sigma_is_the_library_s(http, rows):
    found = http.post("/v1/sigma", json={"vectors": rows.tolist(), "rule": "median"}).json()
    sigma = estimate_sigma(rows, "median")
    assert found == pytest.approx({"sigma": sigma, "gamma": 0.5 / sigma**2})
    assert http.post("/v1/sigma", json={"vectors": [[1, 1]] * 10}).status_code == 422


def test_the_recommended_spec_can_be_registered(http, name, rows):
    body = {
        "vectors": rows.tolist(),
        "methods": ["sorf", "qmc"],
        "D": [16, 1024],
        "target_rmse": 0.02,
    }
    found = http.post("/v1/evaluate", json=body).json()
    assert len(found["results"]) == 4
    assert http.put(f"/v1/maps/{name}", json=found["recommended"]).status_code == 201
    excess = body | {"methods": ["circulant"], "D": list(range(10**6, 10**6 + 64))}
    assert http.post("/v1/evaluate", json=excess).status_code == 413
