"""Probes, metrics, and what this server can do."""

import asyncio

from sorfd import __version__
from sorfd.api import openapi as doc
from sorfd.api.answer import Answer, json_answer
from sorfd.api.call import Call
from sorfd.api.keys import Access
from sorfd.api.problems import RETRY_SOON, Problem
from sorfd.api.routing import Endpoint
from sorfd.features.kernels import KERNELS
from sorfd.features.methods import METHODS
from sorfd.formats.bodies import FORMATS


async def health(call: Call) -> Answer:
    return json_answer({"status": "ok"})


async def readiness(call: Call) -> Answer:
    """Ready from the self-check until SIGTERM, even while the registry's database is down."""
    if not call.service.ready:
        raise Problem(503, "the server is shutting down. Use another replica.", RETRY_SOON)
    registry = "up" if call.service.registry.healthy else "down"
    return json_answer({"status": "ready", "registry": registry})


async def metrics(call: Call) -> Answer:
    call.service.take_stock()
    text = await asyncio.to_thread(call.service.metrics.exposition)
    return Answer([text], "text/plain; version=0.0.4; charset=utf-8")


async def info(call: Call) -> Answer:
    settings = vars(call.service.settings)
    return json_answer(
        {
            "version": __version__,
            "recipes": [1],
            "methods": list(METHODS),
            "kernels": list(KERNELS),
            "formats": [format.media_types[0] for format in FORMATS],
            "limits": {k: v for k, v in settings.items() if k.startswith("max_")},
        }
    )


_STATUS = doc.json_content(doc.record({"status": doc.STRING}, {"registry": doc.STRING}))
_NAMES = dict.fromkeys(("methods", "kernels", "formats"), doc.array(doc.STRING))
_LIMITS = {"type": "object", "additionalProperties": doc.NUMBER}
_INFO = doc.json_content(doc.record({"version": doc.STRING, "limits": _LIMITS} | _NAMES))
_TEXT = {"text/plain": {"schema": doc.STRING}}

ENDPOINTS = [
    Endpoint("GET", path, handler, access, doc.operation(summary, {200: ("The answer.", content)}))
    for path, handler, access, summary, content in (
        ("/healthz", health, Access.OPEN, "Liveness", _STATUS),
        ("/readyz", readiness, Access.OPEN, "Readiness", _STATUS),
        ("/metrics", metrics, Access.OPEN, "Prometheus metrics", _TEXT),
        ("/v1/info", info, Access.USE, "Version and limits", _INFO),
    )
]
