import re

import jsonschema
import pytest
from fastapi.openapi.models import OpenAPI

from sorfd import MapSpec
from tests.api.publishing import of_table, of_vectors, publish


@pytest.fixture(scope="module")
def document(http):
    return http.get("/openapi.json").json()


@pytest.mark.slow
def test_every_example_works_and_its_answer_fits_the_schema(anywhere):
    http = anywhere
    document = http.get("/openapi.json").json()
    OpenAPI.model_validate(document)
    operations = [(m, p, op) for p, item in document["paths"].items() for m, op in item.items()]
    operations.sort(
        key=lambda each: {"put": len(each[1]), "delete": 200 - len(each[1])}.get(each[0], 100)
    )
    for method, template, operation in operations:
        if template.startswith("/v1/models/"):
            continue
        path = template.format(name="described", version="1")
        bodies = operation.get("requestBody", {"content": {"": {"example": ""}}})["content"]
        examples = {kind: body["example"] for kind, body in bodies.items() if "example" in body}
        assert examples, path
        for kind, example in examples.items():
            body = {"content" if isinstance(example, str) else "json": example}
            answer = http.request(method, path, headers={"content-type": kind}, **body)
            if answer.status_code >= 400:  # the example's map cannot be of every kind
                assert re.search("has no weights|too few|an angular map", answer.text)
                continue
            described = operation["responses"][str(answer.status_code)].get("content", {})
            if answer.headers.get("content-type") == "application/json":
                schema = described["application/json"]["schema"]
                jsonschema.validate(answer.json(), schema | {"components": document["components"]})


def test_a_default_is_told_in_words_and_its_field_is_optional(document):
    schemas = document["components"]["schemas"]
    for schema in schemas.values():
        jsonschema.Draft202012Validator.check_schema(schema)
        assert not any("default" in field for field in schema.get("properties", {}).values())
    assert schemas["Spec"]["required"] == ["d", "D"]
    fields = schemas["Spec"]["properties"]
    spec = MapSpec(d=1, D=1, sigma=1)
    assert fields["method"]["description"].endswith(f'. By default `"{spec.method}"`.')
    assert fields["seed"]["description"].endswith(f". By default `{spec.seed}`.")


def test_fields_that_are_always_there_are_required(document):
    schemas = document["components"]["schemas"]
    assert {"method", "seed", "kernel", "dtype", "version"} < set(schemas["Map"]["required"])
    assert {"versions", "platform"} < set(schemas["Model"]["required"])
    for kind in ("Vector", "Number", "Time", "Category"):
        assert "kind" in schemas[kind]["required"]


def test_a_json_answer_has_no_other_content(document):
    for path, operations in document["paths"].items():
        for operation in operations.values():
            for answer in operation["responses"].values():
                content = answer.get("content", {})
                assert "application/json" not in content or len(content) == 1, path


def test_the_other_formats_that_an_answer_names_can_be_had(document, http, name, local):
    answer = document["paths"]["/v1/maps/{name}/transform"]["post"]["responses"]["200"]
    named = re.findall("`(.+?)`", answer["description"])
    assert {"text/csv", "application/x-npy"} < set(named)
    for media_type in named:
        given = http.post(
            f"/v1/maps/{name}/transform", json={"rows": [1, 2, 3]}, headers={"accept": media_type}
        )
        assert given.headers["content-type"].startswith(media_type)


def test_the_examples_of_models_work_and_their_answers_fit_the_schemas(document, http, name):
    def check(method, template, answer):
        described = document["paths"][template][method]["responses"][str(answer.status_code)]
        assert answer.headers["content-type"] in str(described)
        if answer.headers["content-type"] == "application/json":
            schema = described["content"]["application/json"]["schema"]
            schema = schema | {"components": document["components"]}
            jsonschema.validate(answer.json(), schema)

    for model in (of_vectors(), of_vectors(("a", "b")), of_table()):
        check("post", "/v1/models/{name}/versions", publish(http, name, model))
    for template in ("/v1/models", "/v1/models/{name}", "/v1/models/{name}/versions/{version}"):
        check("get", template, http.get(template.format(name=name, version=1)))
    asked = [("put", "live", "")]
    for query in ("interval=0.8", "version=2&probabilities=true"):
        asked += [("post", "predict", query), ("post", "stream", query)]
    for method, ending, query in asked:
        template = "/v1/models/{name}/" + ending
        for kind, body in document["paths"][template][method]["requestBody"]["content"].items():
            if example := body.get("example"):
                sent = {"content" if isinstance(example, str) else "json": example}
                url = f"/v1/models/{name}/{ending}?{query}"
                answer = http.request(method, url, headers={"content-type": kind}, **sent)
                check(method, template, answer)


def test_the_page_needs_only_relative_links(anywhere):
    http = anywhere
    page = http.get("/", follow_redirects=True).text
    links = re.findall(r"""(?:href=|src=|url: )["']([^"']+)""", page)
    assert len(links) == 4
    for link in links:
        assert not re.match(r"/|\w+:", link)
        assert http.get(link).status_code == 200


@pytest.mark.parametrize(
    ("route", "options"),
    [
        ("fit", {"D": 8, "columns": ["007", "a, b"], "sigma": [2, 3]}),
        ("fit", {"D": 8, "gamma": [1, 2, 2]}),
        ("evaluate", {"D": [8, 16], "methods": ["sorf2", "rff"], "sigma": [1, 2, 3]}),
    ],
)
def test_a_list_in_the_query_may_repeat_its_name_as_openapi_has_it(http, rows, route, options):
    table = [dict(zip(["a, b", "c", "007"], row, strict=True)) for row in rows.tolist()]
    in_query = http.post(f"/v1/{route}", params=options, json={"rows": table})
    in_body = http.post(f"/v1/{route}", json={"rows": table, **options})
    assert b"," not in in_query.request.url.query
    answers = [answer.raise_for_status().json() for answer in (in_query, in_body)]
    for answer in answers:
        answer.pop("recommended", None)  # It depends on timing, as do the results' other fields.
        answer["results"] = [(each["method"], each["D"]) for each in answer.get("results", [])]
    assert answers[0] == answers[1]
