"""The scaling and the corrector of the exponential and power cones, against finite differences of barriers
that are written out here.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import conicsp as cs
from conicsp.cones import Cones
from conicsp.jit import WIDTH, block_of, in_every_lane, kernel, number
from conicsp.jit.elementary import exp, log, log1p
from tests.cones.test_conformance import interior

CONES = [cs.Exponential(), cs.Power(0.3), cs.Power(0.5), cs.Power(0.95)]


def barrier(cone, s):
    x, y, z = s
    if isinstance(cone, cs.Exponential):
        return -np.log(y * np.log(z / y) - x) - np.log(y) - np.log(z)
    a, b = cone.alpha, 1 - cone.alpha
    return -np.log(x ** (2 * a) * y ** (2 * b) - z * z) - b * np.log(x) - a * np.log(y)


def gradient(cone, s):
    """By a complex step, which is a finite difference without cancellation."""
    return np.array([barrier(cone, s + 1e-30j * unit).imag * 1e30 for unit in np.eye(3)])


def along(function, s, direction, step=1e-4):
    return (function(s + step * direction) - function(s - step * direction)) / (2 * step)


def hessian(cone, s):
    return np.array([along(lambda v: gradient(cone, v), s, unit, 1e-5) for unit in np.eye(3)])


def scaled(cone, s, z):
    """The scaling, and its G as a matrix."""
    scaling = Cones([cone], 1).scaling(in_every_lane(s), in_every_lane(z))
    return scaling, np.column_stack([scaling.apply(in_every_lane(unit))[0, :, 0] for unit in np.eye(3)])


def pair(cone, seed):
    rng = np.random.default_rng(seed)
    return interior(cone, rng)[0], interior(cone, rng, dual=True)[0]


@pytest.mark.parametrize("cone", CONES, ids=str)
def test_the_central_point_is_its_own_shadow(cone):
    e = Cones([cone], 1).identity[:, 0]
    assert_allclose(-gradient(cone, e), e, atol=1e-14)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("cone", CONES, ids=str)
def test_on_the_central_path_the_scaling_is_the_barriers_hessian(cone, seed):
    s = pair(cone, seed)[0]
    G = scaled(cone, s, -0.3 * gradient(cone, s))[1]
    assert_allclose(G.T @ G, 0.3 * hessian(cone, s), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("cone", CONES, ids=str)
def test_off_the_path_the_scaling_also_takes_one_shadow_to_the_other(cone, seed):
    s, shadow = pair(cone, seed)[0], pair(cone, seed + 10)[0]
    z = -gradient(cone, shadow)
    G = scaled(cone, s, z)[1]
    assert_allclose(G.T @ G @ s, z, atol=1e-12)
    assert_allclose(G.T @ G @ shadow, -gradient(cone, s), atol=1e-10)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("cone", CONES, ids=str)
def test_the_corrector_has_the_barriers_first_and_third_derivatives(cone, seed):
    (s, z), (scaled_s, scaled_z) = pair(cone, seed), np.random.default_rng(seed).normal(size=(2, 3))
    (scaling, G), C = scaled(cone, s, z), in_every_lane(np.zeros(3))
    scaling.corrector(
        np.full(WIDTH, 2.0), number(0.4), number(0.1), *map(in_every_lane, (scaled_s, scaled_z)), C
    )
    ds, dz = 0.1 * s + np.linalg.solve(G, scaled_s), 0.1 * z + G.T @ scaled_z
    v = np.linalg.solve(hessian(cone, s), dz)
    third = along(lambda at: along(lambda u: gradient(cone, u), at, ds), s, v)
    assert_allclose(G.T @ C[0, :, 0], -0.8 * gradient(cone, s) + third / 2, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("cone", CONES, ids=str)
def test_the_scaling_keeps_its_digits_near_the_boundary(cone):
    inside = pair(cone, 0)[0]
    edge = inside - [0, 0, 1] * np.array(excess(cone, inside))
    s, shadow = edge + 1e-10 * inside, edge + 3e-10 * pair(cone, 1)[0]
    z = -1e-10 * gradient(cone, shadow)
    scaling, G = scaled(cone, s, z)
    size = np.sqrt(s @ z)
    assert_allclose(G @ s / size, [1, 0, 0], atol=1e-4)
    assert_allclose(scaling.lam[0, :, 0] / size, [1, 0, 0], atol=1e-4)


def excess(cone, s):
    """What s's last entry must lose to reach the boundary."""
    x, y, z = s
    return z - (
        y * np.exp(x / y) if isinstance(cone, cs.Exponential) else x**cone.alpha * y ** (1 - cone.alpha)
    )


@pytest.mark.parametrize("cone", CONES, ids=str)
def test_a_point_outside_gives_no_scaling(cone):
    s, z = pair(cone, 0)
    for outside in (-s, z), (s, -z):
        assert np.isnan(scaled(cone, *outside)[0].lam[0, 0]).all()


@kernel
def _elementary(x, out):
    for i in range(x.shape[1]):
        value = block_of(x, 0)[i]
        block_of(out, 0)[i], block_of(out, 1)[i], block_of(out, 2)[i] = log(value), log1p(value), exp(value)


def test_the_logarithm_and_exponential_on_lanes_agree_with_numpys():
    rng = np.random.default_rng(0)
    x = np.concatenate(
        [10 ** rng.uniform(-300, 300, 2000), rng.uniform(-1, 3, 4000), rng.uniform(-700, 700, 2000)]
    )
    _elementary(x.reshape(1, -1, WIDTH), out := np.empty((3, len(x) // WIDTH, WIDTH)))
    with np.errstate(all="ignore"):
        expected = np.log(x), np.log1p(x), np.exp(np.minimum(x, 708))
    assert_allclose(out.reshape(3, -1), expected, rtol=7e-16)
