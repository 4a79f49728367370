import pytest

from tests.methods.homogeneous.transformations import CONE_KINDS, TRANSFORMATIONS, check


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", CONE_KINDS)
@pytest.mark.parametrize("name", TRANSFORMATIONS)
def test_the_optimum_is_unchanged(name, kind, seed):
    check(name, kind, seed)
