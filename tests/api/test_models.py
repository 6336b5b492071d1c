"""Publishing, promoting, describing and deleting."""

import json

import httpx
import pytest

import sorfd
from tests.api.publishing import ROWS, TABLE, VECTORS, of_table, of_vectors, publish, published
from tests.servers import Sorfd


def live_version(http, path):
    return http.post(f"{path}/predict", json={"rows": ROWS[:1]}).json()["version"]


def test_only_the_first_version_goes_live_unasked(anywhere, name):
    http = anywhere
    first = publish(http, name, of_table())
    fields = {"name": name, "version": 1, "live": 1, "fingerprint": of_table().fingerprint}
    assert (first.status_code, first.json()) == (201, fields)
    again = publish(http, name, of_table())
    assert (again.status_code, again.json()) == (200, fields)
    assert publish(http, name, of_table(seed=1)).json().items() >= {"version": 2, "live": 1}.items()
    assert live_version(http, f"/v1/models/{name}") == 1
    assert publish(http, name, of_table(seed=2), live=True).json()["live"] == 3
    assert live_version(http, f"/v1/models/{name}") == 3


def test_a_promotion_and_a_rollback_show_at_once(http, name):
    models = {1: of_table(), 2: of_table(seed=1)}
    path = published(http, name, *models.values())
    for number in (2, 1, 2):
        assert http.put(f"{path}/live", json={"version": number}).json()["live"] == number
        answer = http.post(f"{path}/predict", json={"rows": ROWS})
        assert answer.json()["predictions"] == models[number].predict(TABLE).tolist()
        assert answer.headers["sorfd-version"] == str(number)
        assert answer.headers["sorfd-fingerprint"] == models[number].fingerprint


def test_a_version_that_needs_another_column_takes_force(http, name):
    path = published(http, name, of_table(without=("town",)))
    refused = publish(http, name, of_table(), live=True)
    assert refused.status_code == 409
    assert "'town'" in refused.json()["detail"]
    assert len(http.get(path).json()["versions"]) == 1
    publish(http, name, of_table())
    assert http.put(f"{path}/live", json={"version": 2}).status_code == 409
    assert http.put(f"{path}/live", json={"version": 2, "force": True}).json()["live"] == 2


def test_a_description_has_each_versions_columns_and_report(http, name):
    model = of_table("grade")
    described = http.get(published(http, name, model, of_vectors())).json()
    first, second = described.pop("versions")
    assert described == {"name": name, "live": 1}
    assert first["report"] == model.report.to_document()
    assert (first["task"], first["classes"]) == ("classification", ["low", "mid", "top"])
    assert first["columns"][-1] == {"name": "photo", "kind": "vector", "width": 3}
    assert (second["version"], second["classes"]) == (2, None)
    assert second["columns"][0] == {"kind": "number"}


def test_the_list_is_paged_by_name(http):
    names = [f"zz-paged-{letter}" for letter in "abc"]
    for name in reversed(names):
        published(http, name, of_vectors())
    page = http.get("/v1/models", params={"after": "zz-paged", "limit": 2}).json()
    assert page["models"] == [http.get(f"/v1/models/{name}").json() for name in names[:2]]
    last = http.get("/v1/models", params={"after": page["next"]}).json()
    assert ([each["name"] for each in last["models"]], last["next"]) == (names[2:], None)


def test_a_version_is_downloaded_and_deleted_and_its_number_is_not_used_again(http, name):
    path = published(http, name, of_table(), of_table(seed=1))
    assert http.get(f"{path}/versions/2").content == of_table(seed=1).__sorfd_file__()
    assert http.delete(f"{path}/versions/1").status_code == 409
    assert http.delete(path, params={"version": 2}).status_code == 422
    assert http.delete(f"{path}/versions/2").status_code == 204
    assert http.post(f"{path}/predict?version=2", json={"rows": ROWS}).status_code == 404
    assert http.delete(path).status_code == 204
    assert http.post(f"{path}/predict", json={"rows": ROWS}).status_code == 404
    assert publish(http, name, of_table()).json()["version"] == 3


@pytest.mark.parametrize("number", ["0", "9", "-1", "x", "1.0", "9" * 30, "²"])
def test_a_path_with_no_such_version_gets_404(http, name, number):
    path = published(http, name, of_vectors())
    for answer in (http.request(verb, f"{path}/versions/{number}") for verb in ("GET", "DELETE")):
        assert answer.status_code == 404
        assert "version" in answer.json()["detail"]


@pytest.mark.parametrize(
    "body", [{}, {"version": "1"}, {"version": True}, {"version": 10**30}, {"version": 1, "x": 1}]
)
def test_a_bad_promotion_is_refused(http, name, body):
    path = published(http, name, of_vectors())
    assert http.put(f"{path}/live", content=json.dumps(body)).status_code == 422


def test_a_name_is_a_maps_or_a_models(http, name):
    spec = {"d": 2, "D": 2, "sigma": 1}
    published(http, name, of_vectors())
    assert http.put(f"/v1/maps/{name}", json=spec).status_code == 409
    assert "/v1/models" in http.get(f"/v1/maps/{name}").json()["detail"]
    http.put(f"/v1/maps/{name}-map", json=spec).raise_for_status()
    assert publish(http, f"{name}-map", of_vectors()).status_code == 409
    assert "/v1/maps" in http.get(f"/v1/models/{name}-map").json()["detail"]


def test_what_is_no_whole_model_is_refused(http, name):
    file = of_table().__sorfd_file__()
    for body in (b"", b"{}", file[:-1], file[:-1] + bytes([file[-1] ^ 1])):
        assert http.post(f"/v1/models/{name}/versions", content=body).status_code == 422
    assert publish(http, "no name", of_table()).status_code == 422
    assert http.get(f"/v1/models/{name}").status_code == 404


def test_another_fingerprint_than_the_expected_gets_412(http, name):
    path = published(http, name, of_table(), of_table(seed=1))
    second = {"sorfd-fingerprint": of_table(seed=1).fingerprint}
    body = {"rows": ROWS[:1]}
    assert http.post(f"{path}/predict", json=body, headers=second).status_code == 412
    assert http.post(f"{path}/predict?version=2", json=body, headers=second).status_code == 200
    assert http.post(f"{path}/predict", json=body | {"version": 2}, headers=second).is_success
    assert http.delete(path, headers=second).status_code == 412


@pytest.fixture(scope="module")
def guarded():
    limits = {"max_frequencies": 16, "max_answer_bytes": 6000, "max_body_bytes": 50_000}
    with Sorfd(api_keys="user", admin_keys="admin", **limits) as server:
        yield server


def with_key(server, key):
    return httpx.Client(base_url=server.url, headers={"authorization": f"Bearer {key}"})


def test_changes_and_downloads_take_an_admin_key(guarded, name):
    with with_key(guarded, "admin") as admin, with_key(guarded, "user") as user:
        path = published(admin, name, of_table())
        changes = [("POST", "/versions"), ("PUT", "/live"), ("DELETE", "")]
        changes += [("GET", "/versions/1"), ("DELETE", "/versions/1")]
        assert {user.request(verb, path + end).status_code for verb, end in changes} == {403}
        assert user.get(path).is_success
        assert live_version(user, path) == 1
    for end in ("predict", "stream"):
        assert httpx.post(f"{guarded.url}{path}/{end}", json={"rows": ROWS}).status_code == 401


def test_uploads_and_answers_are_held_to_the_limits(guarded, name):
    with with_key(guarded, "admin") as http:
        wide = publish(http, name, sorfd.train(VECTORS, VECTORS.sum(axis=1), D=32))
        assert wide.status_code == 422
        assert "SORFD_MAX_FREQUENCIES" in wide.text
        assert http.post(f"/v1/models/{name}/versions", content=bytes(50_001)).status_code == 413
        path = published(http, name, of_vectors(tuple(range(6))))
        body = {"rows": VECTORS.tolist()}
        assert http.post(f"{path}/predict", json=body).status_code == 200
        large = http.post(f"{path}/predict?probabilities=true", json=body)
        assert (large.status_code, large.headers["sorfd-version"]) == (413, "1")
        tensor = {"name": "x", "datatype": "FP32", "shape": [120, 4], "data": body["rows"]}
        assert http.post(f"/v2/models/{name}/infer", json={"inputs": [tensor]}).status_code == 413


@pytest.mark.slow
def test_requests_are_counted_and_logged_by_model_and_version(server, http, name):
    path = published(http, name, of_table(), of_table(seed=1))
    http.post(f"{path}/predict", json={"rows": ROWS[:5]})
    http.post(f"{path}/predict?version=2", json={"rows": [ROWS[0] | {"town": "Graz"}] * 2})
    http.post(f"{path}/predict?version=2", json={"rows": [{}]})
    http.put(f"{path}/live", json={"version": 2})

    def of(metric, version, **labels):
        return server.metric(f"sorfd_model_{metric}", model=name, version=version, **labels)

    assert [of("rows_total", number) for number in "12"] == [5, 2]
    assert [of("requests_total", "2", status=status) for status in ("200", "422")] == [1, 1]
    assert of("request_seconds_count", "2") == 2
    assert of("unseen_values_total", "2", column="town", what="unseen") == 2
    assert server.metric("sorfd_model_live_version", model=name) == 2
    lines = [json.loads(line) for line in server.log().splitlines() if f'"{name}"' in line]
    logged = [(each["model"], each["version"]) for each in lines if "predict" in each["route"]]
    assert logged == [(name, 1), (name, 2), (name, 2)]
    http.delete(path)
    assert server.metric("sorfd_model_live_version", model=name) == 0
