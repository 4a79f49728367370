"""The certifier alone, on points and rays that are planted or written by hand."""

import numpy as np
import pytest

import conicsp as cs
from conicsp.problem.candidate import Kind
from tests.certify.candidates import candidate, certify, plant_of
from tests.random_problems import ALL_KINDS, random_problem


def planted_problem(seed, verdict):
    return random_problem(
        seed, kinds=ALL_KINDS, verdict=verdict, linking=seed % 3 == 1, zero_probabilities=seed % 4 == 2
    )


def linear(c, W, h, **bounds):
    return cs.Problem([cs.Stage(c, W, h, [cs.Nonnegative(len(h))], **bounds)])


@pytest.mark.parametrize("seed", range(20))
def test_a_planted_optimum_is_accepted_with_its_objective(seed):
    planted = planted_problem(seed, "optimal")
    certificate = certify(planted.problem(), plant_of(planted))
    assert certificate.status == "optimal", certificate.residuals
    assert certificate.objective == pytest.approx(planted.objective, rel=1e-12)


@pytest.mark.parametrize("part", ["y", "duals"])
@pytest.mark.parametrize("seed", range(10))
def test_a_perturbed_optimum_is_rejected(seed, part):
    planted, rng = planted_problem(seed, "optimal"), np.random.default_rng(seed)
    point = plant_of(planted)
    for vectors in getattr(point, part):
        vectors += 1e-3 * rng.normal(size=vectors.shape)
    assert certify(planted.problem(), point).status is None


@pytest.mark.parametrize("seed", range(20))
def test_a_planted_farkas_ray_is_accepted(seed):
    planted = planted_problem(seed, "infeasible")
    assert certify(planted.problem(), plant_of(planted)).status == "infeasible"


@pytest.mark.parametrize("seed", range(20))
def test_a_planted_improving_ray_holds_but_is_no_verdict_alone(seed):
    planted = planted_problem(seed, "unbounded")
    certificate = certify(planted.problem(), plant_of(planted))
    assert certificate.excess <= 1 and certificate.status is None


@pytest.mark.parametrize("kind", [Kind.farkas_ray, Kind.improving_ray])
@pytest.mark.parametrize("seed", range(10))
def test_an_optimum_is_no_ray(seed, kind):
    planted = planted_problem(seed, "optimal")
    vectors = [planted.y] if kind is Kind.improving_ray else [(), planted.duals, planted.reduced_costs]
    ray = candidate(planted.problem(), kind, *vectors)
    assert certify(planted.problem(), ray, origin=plant_of(planted)).status is None


@pytest.mark.parametrize("tol", [1e-8, 1e-2])
@pytest.mark.parametrize(("miss", "status"), [(-1e-6, None), (0, None), (1e-15, None), (1e-6, "infeasible")])
def test_a_farkas_ray_needs_a_gain_above_its_rounding(miss, status, tol):
    problem = linear([0], [[1], [-1]], [1, -1 - miss])  # 1 + miss ≤ y ≤ 1
    assert certify(problem, candidate(problem, Kind.farkas_ray, duals=[[1, 1]]), tol=tol).status == status


@pytest.mark.parametrize(("gain", "status"), [(-1e-6, None), (0, None), (1e-15, None), (1e-6, "unbounded")])
def test_an_improving_ray_needs_a_gain_above_its_rounding(gain, status):
    problem = linear([1, -1 - gain], [[-1, 1]], [0], lower=0)
    ray, origin = candidate(problem, Kind.improving_ray, [[1, 1]]), candidate(problem, Kind.point)
    assert certify(problem, ray, origin).status == status


@pytest.mark.parametrize(("start", "status"), [(1, "unbounded"), (0.999, None)])
def test_an_improving_ray_needs_a_feasible_origin(start, status):
    problem = linear([-1, 0], [[0, -1]], [-1])
    ray = candidate(problem, Kind.improving_ray, [[1, 0]])
    assert certify(problem, ray, candidate(problem, Kind.point, [[1e12, start]]), tol=1e-2).status == status


@pytest.mark.parametrize("small", [1e-6, 1e-12, 1e-30])
def test_a_huge_solution_is_no_ray(small):
    far_floor = linear([1], [[-small]], [-1])
    assert certify(far_floor, candidate(far_floor, Kind.farkas_ray, duals=[[1]])).status is None
    for far_optimum in linear([-1], [[small]], [1]), cs.Problem([cs.Stage([-1], Q=[[small]])]):
        ray = candidate(far_optimum, Kind.improving_ray, [[1]])
        assert certify(far_optimum, ray, candidate(far_optimum, Kind.point)).status is None


@pytest.mark.parametrize("kind", list(Kind))
@pytest.mark.parametrize("entry", [np.nan, np.inf, -np.inf])
def test_a_candidate_that_is_not_finite_proves_nothing(kind, entry):
    problem = linear([1], [[-1]], [-1])
    origin = candidate(problem, Kind.point, [[1]])
    assert certify(problem, candidate(problem, kind, [[entry]], [[entry]]), origin).status is None


def test_crossed_bounds_are_infeasible_and_have_no_optimum():
    problem = cs.Problem([cs.Stage([1], lower=0), cs.Stage([1], lower=[[0], [2]], upper=1)])
    assert certify(problem, candidate(problem, Kind.farkas_ray)).status == "infeasible"
    point = candidate(problem, Kind.point, [[0], [[0], [2]]], reduced_costs=[1, 1])
    assert certify(problem, point).status is None


def test_bounds_that_touch_are_not_crossed():
    problem = cs.Problem([cs.Stage([1], lower=2, upper=2)])
    assert certify(problem, candidate(problem, Kind.farkas_ray)).status is None
    assert certify(problem, candidate(problem, Kind.point, [[2]], reduced_costs=[1])).status == "optimal"


@pytest.mark.parametrize("far", [1, 1e4, 1e7, 1e11])
@pytest.mark.parametrize("miss", [-0.01, 0.01])
def test_a_point_far_out_on_a_ray_hides_no_contradiction(miss, far):
    for gain, status in (0, "optimal"), (1, "unbounded"):
        problem = linear([-gain, 0], [[-1, 1], [1, -1]], [-1, 1 - miss], lower=0)  # 1 ≤ x - y ≤ 1 - miss
        point = candidate(problem, Kind.point, [[far + 1, far]])
        ray = candidate(problem, Kind.improving_ray, [[1, 1]])
        certificate = certify(problem, ray, point) if gain else certify(problem, point)
        assert certificate.status == (status if miss < 0 else None)


@pytest.mark.parametrize(("miss", "status"), [(-0.01, "optimal"), (0.01, None)])
def test_a_point_far_out_on_a_ray_of_no_cost_hides_no_contradiction(miss, status):
    problem = linear([0, 0, 1], [[-1, 1, 0], [1, -1, 0]], [-1, 1 - miss], lower=[0, 0, 1])
    point = candidate(problem, Kind.point, [[1e8 + 1, 1e8, 1]], reduced_costs=[[0, 0, 1]])
    assert certify(problem, point).status == status
