"""What every kind of cone must do, with or without a Jordan algebra. A new kind adds a line to `EXAMPLES`.

The solver's kernels and the public class's NumPy code are written apart, so each checks the other.
"""

from dataclasses import dataclass
from typing import get_args

import numpy as np
import pytest
from numpy.testing import assert_allclose

import conicsp as cs
from conicsp.cones import Cones, Scaling
from conicsp.cones.registry import KINDS
from conicsp.jit import ABSENT, WIDTH, aligned, blocked, by_block, number, of_node, plain
from conicsp.problem import Cone
from tests.kkt.forcing import BACKENDS, force

EXAMPLES = [
    cs.Nonnegative(3),
    cs.SecondOrder(1),
    cs.SecondOrder(7),
    cs.PSD(3),
    cs.PSD(33),  # in LAPACK
    cs.Exponential(),
    cs.Power(0.3),
    cs.Power(0.98),
]
NODES = 2 * WIDTH


def interior(cone, rng, dual=False):
    """A vector for each node, half of the interior direction away from the boundary or more."""
    vectors = rng.standard_normal((NODES, cone.rows))
    return vectors + (cone._violations(vectors, dual=dual) + 0.5) * cone._interior_direction()


class Case:
    """A scaled pair in a cone that comes twice, among others, so that its place in every array matters."""

    def __init__(self, cone):
        self.rng = np.random.default_rng(0)
        self.given = [cone, cs.PSD(2), cs.SecondOrder(3), cone, cs.Nonnegative(2)]
        self.cones = Cones(self.given, NODES)
        self.s, self.z = (
            blocked(np.hstack([interior(each, self.rng, dual) for each in self.given]).T[self.cones.order])
            for dual in (False, True)
        )
        self.scaling = self.cones.scaling(self.s, self.z)

    def anywhere(self):
        return blocked(self.rng.standard_normal((self.cones.rows, NODES)))

    def violation(self, block, dual=False):
        ends = np.cumsum([cone.rows for cone in self.given])[:-1]
        parts = np.split(plain(block)[np.argsort(self.cones.order)].T, ends, axis=1)
        return max(cone._violations(v, dual=dual).max() for cone, v in zip(self.given, parts, strict=True))

    def corrector(self, scaling, weights, mu):
        """Without a predictor to correct for."""
        zero, out = 0 * self.s, self.anywhere()
        scaling.corrector(weights, number(mu), number(0), zero, zero, out)
        return out


@pytest.fixture(params=EXAMPLES, ids=str)
def case(request):
    return Case(request.param)


def test_every_public_cone_is_registered_and_has_an_example():
    public = {cone for cone in get_args(Cone) if not cone._is_equality}
    assert public == {kind.cone for kind in KINDS} == set(map(type, EXAMPLES))


def test_the_scaling_takes_s_and_z_to_one_point(case):
    G, u, v = case.scaling, case.anywhere(), case.anywhere()
    assert_allclose(G.apply(case.s), G.lam, atol=1e-10)
    assert_allclose(G.apply(G.lam, transpose=True), case.z, atol=1e-10)
    assert_allclose((u * G.apply(v)).sum(1), (G.apply(u, transpose=True) * v).sum(1), atol=1e-10)


def test_the_scaling_written_out_is_the_same_map(case):
    v = case.anywhere()
    for kind in case.cones.curved:
        matrix = case.cones.written_out(kind, of_node(case.scaling.G, 1))
        assert_allclose(matrix @ of_node(v, 1), of_node(case.scaling.apply(v), 1)[kind.span], atol=1e-10)


def test_the_start_is_interior_and_on_the_central_path(case):
    s, z = case.cones.interior_pair(case.anywhere(), 0.3)
    margin = 1e-3 * case.cones.identity
    assert case.violation(s - margin) == case.violation(z - margin, dual=True) == 0
    assert_allclose((s * z).sum(axis=1), case.cones.degree)
    weights = case.rng.uniform(0.5, 2, NODES)
    scaling = case.cones.scaling(s, aligned(3 * by_block(weights) * z))
    assert_allclose(case.corrector(scaling, weights, 3), scaling.lam, atol=1e-9)


@pytest.mark.parametrize("mu", [1e-8, 1.0])
def test_any_pair_can_be_brought_inside(case, mu):
    s, z = case.cones.centred_pair(case.anywhere(), case.anywhere(), np.full(NODES, mu))
    assert np.isfinite(case.cones.scaling(s, z).lam).all()
    assert case.violation(s) == case.violation(z, dual=True) == 0


def test_the_centring_term_aims_at_a_gap_of_mu_times_the_degree(case):
    weights = case.rng.uniform(0.5, 2, NODES)
    C = case.corrector(case.scaling, weights, 3)
    assert_allclose((case.scaling.lam * C).sum(axis=1).ravel(), 3 * weights * case.cones.degree)


@pytest.mark.parametrize("dual", [False, True])
def test_the_step_ends_on_the_boundary(case, dual):
    G, direction, found = case.scaling, case.anywhere(), number()
    for kind in filter(lambda kind: kind.rows, case.cones.kinds):
        d, zero = 0 * direction, 0 * direction
        d[:, kind.span] = direction[:, kind.span]
        scaled = (zero, d) if dual else (G.apply(d), zero)
        case.cones.largest_inverse_step(G, *scaled, number(0), found)
        point, change = (case.z, G.apply(d, transpose=True)) if dual else (case.s, d)
        assert case.violation(point + 0.999 / found * change, dual) == 0
        assert case.violation(point + 1.001 / found * change, dual) > 0


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("cone", EXAMPLES, ids=str)
def test_every_back_end_finds_a_known_optimum(cone, backend, monkeypatch):
    """The least y with h + y e in the cone is the violation of h."""
    force(monkeypatch, backend)
    e = cone._interior_direction()
    h = np.random.default_rng(0).standard_normal(cone.rows) - 3 * e
    result = cs.solve(cs.Problem([cs.Stage([1], -e[:, None], h, [cone])]), method="homogeneous", threads=1)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(cone._violations(h[None], dual=False).max(), rel=1e-7)


@dataclass(frozen=True)
class Strange:
    rows = 3
    _is_equality = False


def test_a_cone_that_is_not_registered_is_refused():
    with pytest.raises(cs.ProblemError, match=r"no implementation of the cone Strange"):
        Cones([cs.Nonnegative(1), Strange()], 1)


def test_what_needs_a_jordan_algebra_refuses_a_kind_without_one():
    cones, u, one = Cones([cs.Power(0.5)], 1), np.ones((1, 3, WIDTH)), number(1)
    scaling = Scaling(cones, ABSENT, u)
    for call in (
        lambda: cones.product(u, u),
        lambda: cones.eigenvalues(u),
        lambda: cones.barrier(u),
        lambda: cones.barrier_multiplier(u),
        lambda: cones.inverse_step(u, u),
        lambda: scaling.products(one, one, u, u, u),
        lambda: scaling.centring(cones.identity, np.ones(WIDTH), one),
        lambda: cs.jordan.identity([cs.Power(0.5)]),
    ):
        with pytest.raises(cs.ProblemError, match="Jordan algebra") as error:
            call()
        assert "Power" in str(error.value)


def test_a_stage_compiles_only_the_group_of_kinds_that_it_needs():
    cones = cs.Nonnegative(3), cs.SecondOrder(3), cs.PSD(2), cs.Exponential(), cs.Power(0.5)
    assert [len(Cones([cone], 1).layout.get()) for cone in cones] == [1, 3, 3, 5, 5]
