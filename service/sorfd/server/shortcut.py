"""The one place that goes around FastAPI, for the routes that serve single rows.

FastAPI's router and its solver of dependencies take as long as all the rest of such a request.
`Shortcut` is the innermost middleware, and calls the same endpoints. It runs no dependencies, so it
suits only an application that has none.
"""

from fastapi import Request
from starlette.types import ASGIApp, Receive, Scope, Send

from sorfd.api.app import ROUTES
from sorfd.api.routes.inference import infer
from sorfd.api.routes.predict import predict
from sorfd.api.routes.transform import transform

_BUSIEST = [route for route in ROUTES if route.endpoint in (transform, predict, infer)]


class Shortcut:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "POST":
            return await self.app(scope, receive, send)
        for route in _BUSIEST:
            found = route.path_regex.match(scope["path"])
            if found:
                scope["path_params"] = found.groupdict()
                request = Request(scope, receive)
                await route.admit(request)
                response = await route.endpoint(request, found["name"])
                return await response(scope, receive, send)  # type: ignore[no-any-return]
        await self.app(scope, receive, send)
