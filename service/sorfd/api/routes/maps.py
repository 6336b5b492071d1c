"""Registering, listing and deleting maps."""

import math
from functools import partial

from fastapi import Request, Response
from pydantic import BaseModel, Field

from sorfd._validation import Options
from sorfd.api.answer import Answer
from sorfd.api.body import read_body
from sorfd.api.exchange import exchange_of
from sorfd.api.lookup import expected_fingerprint, find_map, require_expected_map
from sorfd.api.problems import Problem
from sorfd.api.routers import AdminRoute, UserRoute, router_of
from sorfd.api.schemas import MAP_FILE, SAFETENSORS, Map, MapName, Spec, content_of, reads
from sorfd.features.spec import MapSpec, has_arrays
from sorfd.features.storage.map_files import read_fitted_map
from sorfd.features.storage.weights import is_weights_file
from sorfd.formats.json.documents import Json, read_document
from sorfd.inputs.tables.table import Expected
from sorfd.registry.entry import Entry, check_name
from sorfd.registry.store import ConflictError, Store
from sorfd.runtime import work
from sorfd.runtime.limits import check_spec, file_size

router = router_of(UserRoute)
admin = router_of(AdminRoute)

_LONGEST_NAMES = 2**24
_EXAMPLE = {"method": "sorf", "d": 4, "D": 4, "sigma": 2.0, "seed": 0}


class PageOptions(Options):
    after: str = ""
    limit: int = Field(100, ge=1, le=1000)


class Page(BaseModel):
    maps: list[Map]
    next: str | None


class _SpecBody(Json):
    """The costs of decoding a body that is a spec."""

    decode_cost = 200  # a sigma for each column is checked one by one
    expansion = 32

    def cost(self, body: bytes, expected: Expected) -> float:
        return self.decode_cost * len(body)


class _FileBody(Json):
    """The costs of decoding a body that is a fitted map's file."""

    decode_cost = 4  # the file is copied and hashed
    expansion = 3


@admin.put(
    "/v1/maps/{name}",
    summary="Register a map",
    response_model=Map,
    response_description="The name already meant this map.",
    responses={201: {"description": "It is new.", "model": Map}},
    openapi_extra=reads(content_of(Spec, _EXAMPLE) | MAP_FILE),
)
async def register(request: Request, name: MapName) -> Response:
    """A name never changes its meaning: another spec under the same name gets 409.

    A fitted map's body is its safetensors file. Its spec is enough if the weights are stored.
    """
    exchange = exchange_of(request)
    job = exchange.job
    registry = job.service.registry
    settings = job.settings
    check_name(name)
    exchange.query(())

    def read(body: bytes) -> Entry:
        if is_weights_file(body):
            spec = read_fitted_map(body)[0]
        else:
            # The constants and levels of `inputs` may fill the whole body.
            longest = max(_LONGEST_NAMES, len(body) if b'"inputs"' in body else 0)
            spec = MapSpec.from_document(read_document(body, longest_rest=longest))
        check_spec(spec, settings)
        return Entry.of(name, spec)

    def add_fitted(store: Store) -> bool:
        store.sync()
        if entry.upload and not has_arrays(entry.upload) and name not in store.mirror:
            store.check_units(entry.upload)
        return bool(store.add([entry], *settings.room))

    body = await read_body(request, "Raise SORFD_MAX_BODY_BYTES, or give the map to --maps.")
    format = _FileBody({}) if is_weights_file(body) else _SpecBody({})
    entry = await work.decode(job, format, body, read)
    if expected_fingerprint(exchange) not in (None, entry.fingerprint):
        require_expected_map(exchange, name, entry)
    try:
        if entry.upload:
            created = await job.run(math.inf, partial(registry.on_own_connection, add_fitted))
        else:
            created = await registry.add(entry, settings.max_maps)
    except ConflictError:
        holder = await registry.find(name, None)
        if holder:
            require_expected_map(exchange, name, holder)
        raise
    if not created and entry.spec.columns:  # The stored map may be the same without `columns`.
        entry = await registry.find(name, None) or entry
    require_expected_map(exchange, name, entry)
    return Answer([entry.described()], status=201 if created else 200)


@router.get("/v1/maps/{name}", summary="Describe a map", response_model=Map)
async def describe(request: Request, name: MapName) -> Response:
    """The answer is accepted back as a spec, here and by `sorfd transform --spec`."""
    entry = await find_map(exchange_of(request), name, fresh=True)
    return Answer([entry.described()])


@admin.get(
    "/v1/maps/{name}/weights",
    summary="Download a fitted map",
    response_class=Response,
    responses={200: {"description": "Its safetensors file.", "content": MAP_FILE}},
)
async def weights(request: Request, name: MapName) -> Response:
    """It takes an admin key, because landmarks can be training rows."""
    exchange = exchange_of(request)
    job = exchange.job
    entry = await find_map(exchange, name)
    if not entry.spec.weights:
        raise Problem(404, f"a {entry.spec.method} map has no weights. Its spec is all of it.")
    job.hold("bytes", 2 * file_size(entry.spec))
    feature_map = await job.built(entry)
    file = await job.run(math.inf, feature_map.__sorfd_file__)
    disposition = {"content-disposition": f'attachment; filename="{name}.safetensors"'}
    return Answer([file or b""], SAFETENSORS, headers=disposition)


@admin.delete("/v1/maps/{name}", summary="Delete a map", status_code=204)
async def delete(request: Request, name: MapName) -> Response:
    """Every replica stops serving the name within two seconds."""
    exchange = exchange_of(request)
    await find_map(exchange, name, fresh=True)
    removed = await exchange.job.service.registry.remove(name, expected_fingerprint(exchange))
    # The name may have come to mean another map since it was found.
    require_expected_map(exchange, name, removed)
    return Answer(status=204)


@router.get(
    "/v1/maps", summary="List maps", response_model=Page, openapi_extra=reads(None, PageOptions)
)
async def list_maps(request: Request) -> Response:
    """In the order of their names. Pass a page's `next` as `after` to get the following one."""
    exchange = exchange_of(request)
    options = PageOptions.checked(exchange.options(PageOptions.model_fields))
    entries, more = await exchange.job.service.registry.page(options.after, options.limit)
    following = f'"{entries[-1].name}"'.encode() if more else b"null"
    described = b",".join(entry.described() for entry in entries)
    return Answer([b'{"maps":[', described, b'],"next":%b}' % following])
