"""Publishing, promoting, describing and deleting models and their versions."""

import asyncio
import json
import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import orjson
from fastapi import Request, Response

from sorfd.api.answer import Answer
from sorfd.api.body import decoded, read_body
from sorfd.api.exchange import Exchange, exchange_of
from sorfd.api.lookup import expected_fingerprint
from sorfd.api.model_lookup import find_model, find_version, mark_version, version_in_path
from sorfd.api.model_schemas import (
    ModelDescription,
    ModelName,
    ModelPage,
    Promotion,
    Published,
    PublishOptions,
    VersionInPath,
)
from sorfd.api.problems import Problem
from sorfd.api.routers import AdminRoute, UserRoute, router_of
from sorfd.api.routes.maps import PageOptions
from sorfd.api.schemas import MAP_FILE, SAFETENSORS, content_of, reads
from sorfd.formats.json.documents import Json, read_document
from sorfd.inputs.tables.table import Expected
from sorfd.models.parts import Parts
from sorfd.registry.entry import check_name
from sorfd.registry.model_entry import ModelEntry, Version
from sorfd.registry.store import Store
from sorfd.runtime import work
from sorfd.runtime.limits import check_model

T = TypeVar("T")

router = router_of(UserRoute, tag="Models")
admin = router_of(AdminRoute, tag="Models")

_JSON = Json({})
_PAGE_BYTES = 2**23
#: Nanoseconds to describe a byte of a version's outline.
_DESCRIBING_COST = 100


class _ModelFile(Json):
    """The costs of reading a model's file, whose header is JSON that is checked value by value."""

    def cost(self, body: bytes, expected: Expected) -> float:
        return 1e6 + 4 * len(body) + 500 * _header_size(body)

    def expansion_of(self, body: bytes, expected: Expected) -> int:
        return 4 + 32 * _header_size(body) // max(1, len(body))


def _header_size(file: bytes) -> int:
    return min(len(file), int.from_bytes(file[:8], "little"))


@admin.post(
    "/v1/models/{name}/versions",
    summary="Publish a version",
    response_model=Published,
    response_description="The model already had this version.",
    responses={201: {"description": "It is new.", "model": Published}},
    openapi_extra=reads(MAP_FILE, PublishOptions),
)
async def publish(request: Request, name: ModelName) -> Response:
    """The body is the file of `Model.save` or `sorfd train`. A refusal stores nothing."""
    exchange = exchange_of(request)
    job = exchange.job
    check_name(name)
    job.model_name = name
    options = PublishOptions.checked(exchange.options(PublishOptions.model_fields))

    def read(body: bytes) -> Parts:
        parts = Parts.from_file(body)
        check_model(parts, len(body), job.settings)
        if expected_fingerprint(exchange) not in (None, parts.fingerprint):
            raise Problem(412, "the file does not have your Sorfd-Fingerprint. Check which it is.")
        return parts

    def add(store: Store) -> tuple[ModelEntry, int, bool]:
        room = job.settings.room
        number, is_new = store.publish(name, parts, data, options.live, options.force, *room)
        return store.models[name], number, is_new

    data = await read_body(request, "Raise SORFD_MAX_BODY_BYTES, or train with a smaller D.")
    parts = await work.decode(job, _ModelFile({}), data, read)
    registry = job.service.registry
    entry, number, is_new = await job.run(math.inf, partial(registry.on_own_connection, add))
    version = entry.version(number)
    mark_version(exchange, version)
    await registry.refresh()
    job.service.models.load(version, parts)
    published = Published(name=name, version=number, live=entry.live, fingerprint=parts.fingerprint)
    return Answer([published.model_dump_json().encode()], status=201 if is_new else 200)


@admin.put(
    "/v1/models/{name}/live",
    summary="Promote or roll back",
    response_model=ModelDescription,
    openapi_extra=reads(content_of(Promotion, {"version": 1})),
)
async def promote(request: Request, name: ModelName) -> Response:
    """Every replica follows within two seconds. A version that would break callers gets 409."""
    exchange = exchange_of(request)
    fields = exchange.options(["force"])
    asked = Promotion.checked(fields | await decoded(request, _JSON, read_document))
    await find_version(exchange, name, asked.version, fresh=True)
    entry = await _change(exchange, lambda store: store.promote(name, asked.version, asked.force))
    return Answer([await _described(exchange, entry)])


@router.get("/v1/models/{name}", summary="Describe a model", response_model=ModelDescription)
async def describe(request: Request, name: ModelName) -> Response:
    """Its versions, with their columns and reports, and which of them is live."""
    exchange = exchange_of(request)
    exchange.query(())
    await find_version(exchange, name, fresh=True)
    entry = await find_model(exchange, name)
    mark_version(exchange, entry.version())
    return Answer([await _described(exchange, entry)])


@router.get(
    "/v1/models",
    summary="List models",
    response_model=ModelPage,
    openapi_extra=reads(None, PageOptions),
)
async def list_models(request: Request) -> Response:
    """In the order of their names. Pass a page's `next` as `after` to get the following one."""
    exchange = exchange_of(request)
    options = PageOptions.checked(exchange.options(PageOptions.model_fields))
    registry = exchange.job.service.registry
    await registry.refresh()
    models = registry.models
    names = sorted(name for name in models if name > options.after)
    page: list[bytes] = []
    size = 0
    for name in names[: options.limit]:
        page.append(await _described(exchange, models[name]))
        size += len(page[-1])
        if size > _PAGE_BYTES:
            break
    following = names[len(page) - 1] if len(page) < len(names) else None
    return Answer([b'{"models":[', b",".join(page), b'],"next":%b}' % orjson.dumps(following)])


@admin.delete("/v1/models/{name}", summary="Delete a model", status_code=204)
async def delete(request: Request, name: ModelName) -> Response:
    """All its versions go. Their numbers are never used again."""
    exchange = exchange_of(request)
    exchange.query(())  # Above all, ?version= must not be taken to mean the whole model.
    await find_version(exchange, name, fresh=True)
    await _change(exchange, lambda store: store.remove_model(name))
    return Answer(status=204)


@admin.get(
    "/v1/models/{name}/versions/{version}",
    summary="Download a version",
    response_class=Response,
    responses={200: {"description": "The file that was published.", "content": MAP_FILE}},
)
async def download(request: Request, name: ModelName, version: VersionInPath) -> Response:
    exchange = exchange_of(request)
    job = exchange.job
    exchange.query(())
    found = await find_version(exchange, name, version_in_path(version))
    job.hold("bytes", 2 * found.size)
    read = partial(job.service.registry.on_own_connection, lambda store: store.model_file(found))
    file = await job.run(math.inf, read)
    disposition = f'attachment; filename="{name}-{found.number}.safetensors"'
    return Answer([file], SAFETENSORS, headers={"content-disposition": disposition})


@admin.delete("/v1/models/{name}/versions/{version}", summary="Delete a version", status_code=204)
async def delete_version(request: Request, name: ModelName, version: VersionInPath) -> Response:
    """The live version gets 409. A stream that has begun on a version goes on."""
    exchange = exchange_of(request)
    exchange.query(())
    found = await find_version(exchange, name, version_in_path(version), fresh=True)
    await _change(exchange, lambda store: store.remove_version(name, found.number))
    return Answer(status=204)


async def _change(exchange: Exchange, change: Callable[[Store], T]) -> T:
    """Change the registry, and show the change on this worker at once.

    This takes no lane, so that a rollback never waits behind long work.
    """
    registry = exchange.job.service.registry
    result = await asyncio.to_thread(registry.on_own_connection, change)
    await registry.refresh()
    return result


async def _described(exchange: Exchange, entry: ModelEntry) -> bytes:
    """Return the JSON of a `ModelDescription`."""
    job = exchange.job
    versions = entry.versions.values()
    size = sum(len(version.outline.text) for version in versions)
    job.hold("bytes", 8 * size)  # A report has a longer line for each column.
    reports = await job.service.registry.reports(versions)

    def write() -> bytes:
        listed = b",".join(_version_json(each, reports.get(each.number)) for each in versions)
        return b'{"name":"%b","live":%d,"versions":[%b]}' % (
            entry.name.encode(),
            entry.live,
            listed,
        )

    return await job.run(_DESCRIBING_COST * size, write)


def _version_json(version: Version, report: bytes | None) -> bytes:
    fields = {
        "version": version.number,
        "fingerprint": version.fingerprint,
        "task": version.task,
        "classes": version.classes or None,
        "columns": [column.to_document() for column in version.columns],
    }
    text = json.dumps(fields, separators=(",", ":"))  # orjson would refuse a huge whole label.
    return text.encode()[:-1] + b',"report":%b}' % (report or b"null")
