"""The Python SDK of sorfd. It needs only httpx, narwhals and numpy.

Start with `Client`, or with `AsyncClient` for asyncio. Their `register`, `fit` and `map` return
a handle on a map, whose `transform` turns rows into features.
"""

from sorfd_client._async import AsyncClient, AsyncRemoteMap
from sorfd_client._errors import (
    AuthError,
    ClientError,
    ConflictError,
    DataWarning,
    InputError,
    MapChangedError,
    NotFoundError,
    TooLargeError,
    UnavailableError,
)
from sorfd_client._handle import KernelComparison
from sorfd_client._library.sets.summary import Drift, Summary
from sorfd_client._sync import Client, RemoteMap

__version__ = "1.1.0"

__all__ = [
    "AsyncClient",
    "AsyncRemoteMap",
    "AuthError",
    "Client",
    "ClientError",
    "ConflictError",
    "DataWarning",
    "Drift",
    "InputError",
    "KernelComparison",
    "MapChangedError",
    "NotFoundError",
    "RemoteMap",
    "Summary",
    "TooLargeError",
    "UnavailableError",
]
