import pytest

from sorfd.inputs import rows as library
from sorfd.inputs.tables.table import Expected
from sorfd_client import _arrays as sdk


@pytest.fixture(params=[library, sdk], ids=["library", "SDK"])
def table(request):
    """Turns rows into the matrix for a map with this d and these columns."""
    return lambda X, d=None, columns=None: request.param.matrix_of(X, Expected(d, columns))
