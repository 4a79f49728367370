import pytest

from experiments.forced_presolve import forced


@pytest.fixture
def always_presolve():
    with forced():
        yield
