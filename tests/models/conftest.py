import pytest

import sorfd
from tests.mixed import sales


@pytest.fixture(scope="session")
def regressor():
    return sorfd.train(sales(300).drop(columns="grade"), target="value", D=256)


@pytest.fixture(scope="session")
def classifier():
    return sorfd.train(sales(300).drop(columns="value"), target="grade", D=100)
