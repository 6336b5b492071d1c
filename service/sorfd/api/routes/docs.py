"""The API page. Its assets are local and its links relative, for any network and path prefix."""

from functools import cache
from importlib.resources import files
from urllib.parse import urlencode

import orjson
from fastapi import APIRouter, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html

from sorfd.api.answer import Answer
from sorfd.api.exchange import exchange_of
from sorfd.api.problems import Problem
from sorfd.api.routers import OpenRoute

router = APIRouter(route_class=OpenRoute, include_in_schema=False)

_ASSETS = {
    "swagger-ui-bundle.js": "text/javascript; charset=utf-8",
    "swagger-ui.css": "text/css; charset=utf-8",
    "favicon.png": "image/png",
}


@router.get("/")
async def home(request: Request) -> Response:
    return Answer(status=307, headers={"location": "docs" + _host_query(request)})


@router.get("/docs")
async def page(request: Request) -> Response:
    query = _host_query(request)
    return get_swagger_ui_html(
        openapi_url=f"openapi.json{query}",
        title="sorfd",
        swagger_js_url=f"docs/swagger-ui-bundle.js{query}",
        swagger_css_url=f"docs/swagger-ui.css{query}",
        swagger_favicon_url=f"docs/favicon.png{query}",
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
    )


@router.get("/docs/{asset}")
async def page_asset(asset: str) -> Response:
    if asset not in _ASSETS:
        raise Problem(404, "there is no such file. Open /docs.")
    return Answer([_read(asset)], _ASSETS[asset], headers={"cache-control": "max-age=86400"})


@router.get("/openapi.json")
async def openapi(request: Request) -> Response:
    return Answer([orjson.dumps(request.app.openapi())])


def _host_query(request: Request) -> str:
    """Return the query that links must pass on: what a host's dependencies read, like a token."""
    names = exchange_of(request).host_parameters
    given = [(name, text) for name, text in request.query_params.items() if name in names]
    return f"?{urlencode(given)}" if given else ""


@cache
def _read(name: str) -> bytes:
    return (files("fastapi_offline") / "static" / name).read_bytes()
