from contextlib import ExitStack

import httpx
import pytest
from fastapi.testclient import TestClient

from sorfd.asgi import create_app
from tests.servers import Hosted


@pytest.fixture(
    scope="session",
    params=[
        "sorfd serve",
        pytest.param("uvicorn", marks=pytest.mark.slow),
        pytest.param("granian", marks=pytest.mark.slow),
        pytest.param("mounted", marks=pytest.mark.slow),
        "TestClient",
        "TestClient, no lifespan",
    ],
)
def anywhere(request, tmp_path_factory):
    """An HTTP client of the application, in each way that it can be run."""
    with ExitStack() as stack:
        if request.param.startswith("TestClient"):
            http = TestClient(
                create_app(registry=tmp_path_factory.mktemp("app") / "maps.db"),
                follow_redirects=False,
                raise_server_exceptions=False,
            )
            yield http if "no lifespan" in request.param else stack.enter_context(http)
        elif request.param == "sorfd serve":
            yield request.getfixturevalue("http")
        else:
            mounted = request.param == "mounted"
            server = (
                Hosted("uvicorn", "tests.api.hosts:mounted") if mounted else Hosted(request.param)
            )
            url = stack.enter_context(server).url + "/ml/features" * mounted
            yield stack.enter_context(httpx.Client(base_url=url, timeout=60))
