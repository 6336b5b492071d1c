import pytest
from distributed import Client, LocalCluster


@pytest.fixture(scope="module")
def cluster():
    """The client of two worker processes. Dask uses it by default until the module ends."""
    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **place) as local, Client(local) as client:
        yield client
