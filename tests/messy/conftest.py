import pytest

from tests.messy.routes import CLEAN, numbers


@pytest.fixture(scope="session")
def expected():
    """The clean frame's results."""
    return numbers("ols", CLEAN)
