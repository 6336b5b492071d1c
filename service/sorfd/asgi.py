"""The service as a FastAPI application, for any ASGI server or to be mounted in another."""

from collections.abc import Sequence
from typing import Any

from fastapi import FastAPI, params

from sorfd.api.app import build_app
from sorfd.runtime.service import Service
from sorfd.runtime.settings import Settings

__all__ = ["create_app"]


def create_app(*, dependencies: Sequence[params.Depends] = (), **settings: Any) -> FastAPI:
    """Return the service as a new FastAPI application.

    The application starts with its lifespan. A mounted application gets no lifespan, and starts on
    its first request instead. The registry is not opened until then.

    Args:
        dependencies: FastAPI dependencies to run on every route, such as your own authentication.
        **settings: The settings of `sorfd serve`, each as a value or as text, such as
            `registry="maps.db"` or `max_body_bytes="8MiB"`. A setting that is left out comes from
            its SORFD_* variable, or else has its default. `sorfd serve --help` describes them.

            - Storage: `registry`, `maps`.
            - Access: `api_keys`, `admin_keys`, `api_keys_file`, `admin_keys_file`, `cors_origins`.
            - Limits on maps: `max_d`, `max_frequencies`, `max_weight_bytes`, `max_maps`,
              `max_stored_bytes`.
            - Limits on a request: `max_body_bytes`, `max_answer_bytes`, `max_spool_bytes`,
              `max_seconds`, `upload_timeout`, `idle_timeout`.
            - Limits on a process: `threads`, `max_requests`, `max_streams`, `max_inflight_bytes`,
              `cache_bytes`, and `workers`, among which the CPU quota is shared by default.
            - Monitoring: `drift_window`, `access_log`.
            - Accepted, but used only by `sorfd serve`: `host`, `port`, `allow_anonymous`,
              `drain_delay`, `drain_timeout`.

    Returns:
        An application to give to an ASGI server, or to mount in another application.

    Raises:
        SpecError: If a setting is unknown or has a bad value, or a file of maps or keys is faulty.

    Example:
        >>> from fastapi import FastAPI
        >>> from sorfd.asgi import create_app
        >>> features = create_app(registry="maps.db", max_body_bytes="8MiB")
        >>> features.title
        'sorfd'
        >>> host = FastAPI()
        >>> host.mount("/features", features)
    """
    return build_app(Service(Settings.from_environment(**settings)), dependencies=dependencies)
