"""Fixtures that run a test with each of the two clients."""

import asyncio
import inspect

import pytest

import sorfd_client
from sorfd_client import AsyncClient, Client


class Blocking:
    """An async client or handle, dressed as a sync one."""

    def __init__(self, inner, runner):
        self.inner, self.runner = inner, runner

    def __getattr__(self, name):
        value = getattr(self.inner, {"close": "aclose"}.get(name, name))
        return (lambda *a, **k: self.result(value(*a, **k))) if callable(value) else value

    def result(self, value):
        if inspect.isasyncgen(value):
            return self.items(value)
        value = self.runner.run(value) if inspect.iscoroutine(value) else value
        if isinstance(value, list):
            return [self.result(each) for each in value]
        is_handle = isinstance(value, sorfd_client.AsyncRemoteMap | sorfd_client.AsyncRemoteModel)
        return Blocking(value, self.runner) if is_handle else value

    def items(self, generator):
        loop = self.runner.get_loop()
        try:
            while (item := loop.run_until_complete(anext(generator, None))) is not None:
                yield item
        finally:
            loop.run_until_complete(generator.aclose())


@pytest.fixture(params=["sync", "async"])
def connect(request):
    opened = []

    def new(url, **options):
        sync = request.param == "sync"
        opened.append(
            Client(url, **options) if sync else Blocking(AsyncClient(url, **options), runner)
        )
        return opened[-1]

    with asyncio.Runner() as runner:
        yield new
        for each in opened:
            each.close()


@pytest.fixture
def sdk(connect, strict):
    return connect(strict.url)
