"""The API page. Its assets are local and its links relative, for any network and path prefix."""

from functools import cache
from importlib.resources import files

from fastapi.openapi.docs import get_swagger_ui_html

from sorfd.api.answer import Answer, json_answer
from sorfd.api.call import Call
from sorfd.api.keys import Access
from sorfd.api.problems import Problem
from sorfd.api.routing import Endpoint

_ASSETS = {
    "swagger-ui-bundle.js": "text/javascript; charset=utf-8",
    "swagger-ui.css": "text/css; charset=utf-8",
    "favicon.png": "image/png",
}


async def home(call: Call) -> Answer:
    return Answer(status=307, headers={"location": "docs"})


async def page(call: Call) -> Answer:
    html = get_swagger_ui_html(
        openapi_url="openapi.json",
        title="sorfd",
        swagger_js_url="docs/swagger-ui-bundle.js",
        swagger_css_url="docs/swagger-ui.css",
        swagger_favicon_url="docs/favicon.png",
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
    )
    return Answer([html.body], "text/html; charset=utf-8")


async def asset(call: Call) -> Answer:
    name = call.path_params["asset"]
    if name not in _ASSETS:
        raise Problem(404, "there is no such file. Open /docs.")
    return Answer([_read(name)], _ASSETS[name], headers={"cache-control": "max-age=86400"})


async def openapi(call: Call) -> Answer:
    return json_answer(call.app.openapi())


@cache
def _read(name: str) -> bytes:
    return (files("fastapi_offline") / "static" / name).read_bytes()


ENDPOINTS = [
    Endpoint("GET", "/", home, Access.OPEN),
    Endpoint("GET", "/docs", page, Access.OPEN),
    Endpoint("GET", "/docs/{asset}", asset, Access.OPEN),
    Endpoint("GET", "/openapi.json", openapi, Access.OPEN),
]
