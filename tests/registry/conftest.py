from contextlib import closing

import pytest

from sorfd.registry.store import Store


@pytest.fixture
def store(location):
    with closing(Store(location)) as opened:
        opened.open()
        yield opened
