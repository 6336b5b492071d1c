"""Probes, metrics, and what this server can do."""

import asyncio

from fastapi import Request, Response
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel

from sorfd import __version__
from sorfd.api.answer import Answer
from sorfd.api.exchange import exchange_of
from sorfd.api.problems import RETRY_SOON, Problem
from sorfd.api.routers import OpenRoute, UserRoute, router_of, started
from sorfd.features.kernels import KERNELS
from sorfd.features.methods import METHODS
from sorfd.formats.bodies import FORMATS

router = router_of(UserRoute)
probes = router_of(OpenRoute)


class Health(BaseModel):
    status: str


class Readiness(Health):
    registry: str


class Info(BaseModel):
    version: str
    recipes: list[int]
    methods: list[str]
    kernels: list[str]
    formats: list[str]
    limits: dict[str, int | float]


@probes.get("/healthz", summary="Liveness")
async def health() -> Health:
    return Health(status="ok")


@probes.get("/readyz", summary="Readiness")
async def readiness(request: Request) -> Readiness:
    """Ready from the self-check until SIGTERM, even while the registry's database is down.

    A replica that has been unable to read the registry's schema for 30 seconds is not ready.
    """
    service = await started(exchange_of(request))
    if reason := service.why_not_ready:
        raise Problem(503, reason, RETRY_SOON)
    return Readiness(status="ready", registry="up" if service.registry.healthy else "down")


@probes.get("/metrics", summary="Prometheus metrics", response_class=PlainTextResponse)
async def metrics(request: Request) -> Response:
    service = exchange_of(request).job.service
    service.take_stock()
    text = await asyncio.to_thread(service.exposition)
    return Answer([text], "text/plain; version=0.0.4; charset=utf-8")


@router.get("/v1/info", summary="Version and limits")
async def info(request: Request) -> Info:
    settings = vars(exchange_of(request).job.settings)
    return Info(
        version=__version__,
        recipes=[1],
        methods=list(METHODS),
        kernels=list(KERNELS),
        formats=[format.media_types[0] for format in FORMATS],
        limits={name: value for name, value in settings.items() if name.startswith("max_")},
    )
