"""The solver's side of the algebra, with a different point in every lane."""

import numpy as np
import pytest
from hypothesis import example, given
from numpy.testing import assert_allclose

import conicsp as cs
from conicsp.cones import Cones, Scaling
from conicsp.jit import ABSENT, WIDTH, blocked, by_block, number, plain
from tests.cones import reference
from tests.cones.reference import AWKWARD, anywhere, cone_lists, generators, interior

NODES = 2 * WIDTH
ONE_OF_EACH = [cs.Nonnegative(3), cs.SecondOrder(1), cs.SecondOrder(4), cs.PSD(1), cs.PSD(4), cs.PSD(33)]


class Lanes:
    """Moves vectors, one for each node, to and from the solver's layout."""

    def __init__(self, cones, rng):
        self.given, self.rng, self.cones = cones, rng, Cones(cones, NODES)

    def draw(self, point, *args):
        vectors = np.array([point(self.given, self.rng, *args) for _ in range(NODES)])
        return blocked(vectors.T[self.cones.order])

    def plain(self, block):
        return plain(block)[np.argsort(self.cones.order)].T

    def each(self, function, *blocks):
        return np.array([function(self.given, *v) for v in zip(*map(self.plain, blocks), strict=True)])


def for_any_cones(test):
    return given(cone_lists, generators)(example(AWKWARD, np.random.default_rng(0))(test))


@for_any_cones
def test_product_and_eigenvalues(cones, rng):
    lanes = Lanes(cones, rng)
    u, v = lanes.draw(anywhere), lanes.draw(anywhere)
    assert_allclose(lanes.plain(lanes.cones.product(u, v)), lanes.each(reference.product, u, v), atol=1e-12)
    expected = lanes.each(reference.eigenvalues, u)
    assert_allclose(np.sort(plain(lanes.cones.eigenvalues(u)).T), np.sort(expected), atol=1e-12)
    assert_allclose(lanes.cones.spectral(np.square, u), lanes.cones.product(u, u), atol=1e-11)


@for_any_cones
def test_nesterov_todd_scaling(cones, rng):
    lanes = Lanes(cones, rng)
    s, z, u, v = lanes.draw(interior), lanes.draw(interior), lanes.draw(anywhere), lanes.draw(anywhere)
    G = lanes.cones.scaling(s, z)
    assert_allclose(G.apply(s), G.lam, atol=1e-10)
    assert_allclose(G.apply(G.lam, transpose=True), z, atol=1e-10)
    assert_allclose((u * G.apply(v)).sum(1), (G.apply(u, transpose=True) * v).sum(1), atol=1e-10)
    weights = rng.random(NODES)
    side = G.centring(lanes.cones.identity, weights, 3.0, v, plus=u) - u
    assert_allclose(
        lanes.cones.product(G.lam, side), 3 * by_block(weights) * lanes.cones.identity - v, atol=1e-9
    )
    G.products(number(2), number(3), u, v, products := u.copy())
    assert_allclose(products, lanes.cones.product(2 * G.lam + 3 * u, 2 * G.lam + 3 * v), atol=1e-9)
    assert (lanes.each(reference.eigenvalues, G.lam) > 0).all()


@pytest.mark.parametrize("mu", [1e-4, 1e-10])
@pytest.mark.parametrize("cone", ONE_OF_EACH, ids=str)
def test_scaling_on_the_central_path_near_the_boundary(cone, mu):
    lanes = Lanes([cone], np.random.default_rng(0))
    s = lanes.draw(interior, mu)
    lam = lanes.cones.scaling(s, mu * lanes.cones.spectral(np.reciprocal, s)).lam
    assert_allclose(lam / np.sqrt(mu) - lanes.cones.identity, 0, atol=1e-13 / mu)


@for_any_cones
def test_the_boundary_rate_leads_to_the_boundary(cones, rng):
    lanes = Lanes(cones, rng)
    u, du = lanes.draw(interior), lanes.draw(anywhere)
    inverse_step = lanes.cones.inverse_step(u, du)
    lowest = lanes.each(reference.eigenvalues, by_block(inverse_step) * u + du).min(axis=1, initial=np.inf)
    assert (inverse_step >= 0).all() and (lowest > -1e-6).all()
    assert_allclose(lowest[inverse_step > 0], 0, atol=1e-6)
    lanes.cones.largest_inverse_step(Scaling(lanes.cones, ABSENT, u), du, u, number(0), largest := number())
    assert_allclose(largest, inverse_step.max(), rtol=1e-9)
    assert not lanes.cones.inverse_step(u, lanes.draw(interior)).any()


@for_any_cones
def test_the_barrier_is_minus_the_log_determinant(cones, rng):
    lanes = Lanes(cones, rng)
    s, ds, barrier = lanes.draw(interior), lanes.draw(anywhere), lanes.cones.barrier
    slope = (barrier(s + 1e-6 * ds) - barrier(s - 1e-6 * ds)) / 2e-6
    assert_allclose(slope, -(lanes.cones.barrier_multiplier(s) * ds).sum(axis=1).ravel(), atol=1e-6)
    assert_allclose(barrier(s) - barrier(np.e * s), lanes.cones.rank, atol=1e-10)
    assert_allclose(barrier(s), -np.log(lanes.each(reference.eigenvalues, s)).sum(axis=1).ravel(), atol=1e-10)


@for_any_cones
def test_a_centred_pair_has_the_given_difference(cones, rng):
    lanes = Lanes(cones, rng)
    difference, mu = lanes.draw(anywhere), 10.0 ** rng.uniform(-9, 1, NODES)
    s, z = lanes.cones.centred_pair(difference, 0 * difference, mu)
    assert_allclose(s - z, difference, atol=1e-12)
    assert_allclose(lanes.cones.product(s, z), by_block(mu) * lanes.cones.centre, atol=1e-12)
    assert all((lanes.each(reference.eigenvalues, u) > 0).all() for u in (s, z))


@pytest.mark.parametrize("cone", ONE_OF_EACH, ids=str)
@pytest.mark.parametrize("factor", [np.nan, -1], ids=["nan", "outside"])
def test_a_breakdown_stays_in_its_lane(cone, factor):
    lanes = Lanes([cone], np.random.default_rng(0))
    s, z = lanes.draw(interior), lanes.draw(interior)
    spoiled, others = s.copy(), np.arange(NODES) != 1
    spoiled[0, :, 1] *= factor

    def results(s):
        cones = lanes.cones
        with np.errstate(all="ignore"):
            found = [
                plain(cones.scaling(s, z).lam),
                plain(cones.spectral(np.sqrt, s)),
                cones.barrier(s)[None],
            ]
            return [*found, cones.inverse_step(s, -z)[None]] if np.isnan(factor) else found

    for found, expected in zip(results(spoiled), results(s), strict=True):
        assert np.isnan(found[:, 1]).any()
        assert_allclose(found[:, others], expected[:, others], atol=1e-7)


def test_lapack_fills_spare_lanes_with_the_last_node():
    cones, rng = [cs.PSD(20)], np.random.default_rng(0)
    s, z = (blocked(np.array([interior(cones, rng) for _ in range(WIDTH)]).T) for _ in range(2))
    by_lapack, by_jacobi = (Cones(cones, nodes).scaling(s, z).lam[0] for nodes in (2, WIDTH))
    assert_allclose(np.sort(by_lapack.T)[:2], np.sort(by_jacobi.T)[:2], atol=1e-10)
    assert (by_lapack[:, 2:] == by_lapack[:, 1:2]).all()


def test_rows_are_ordered_by_kind_without_the_equalities():
    cones = Cones([cs.PSD(2), cs.Zero(2), cs.SecondOrder(2), cs.Nonnegative(2), cs.PSD(1)], 1)
    assert cones.order.tolist() == [7, 8, 5, 6, 9, 0, 1, 2]
    assert cones.starts.tolist() == [0, 1, 2, 4, 5, 8]
