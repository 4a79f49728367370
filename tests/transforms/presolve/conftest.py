import pytest

from tests.transforms.presolve.examples import forced


@pytest.fixture
def always_presolve():
    with forced():
        yield
