"""An answer goes down through each transform and comes back, and is an answer on both sides."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import conicsp as cs
from conicsp.parallel.ranks import Ranks
from conicsp.problem.candidate import Kind
from conicsp.problem.rotated import RotatedCones, with_row_duals
from conicsp.transforms.balance import Balance, Sides
from conicsp.transforms.chain import Chain
from conicsp.transforms.linking import LinkingSums
from conicsp.transforms.parent_equalities import ParentEqualities
from conicsp.transforms.presolve import KeptReductions, Presolve
from conicsp.transforms.related import Recession, Relaxation, WithoutCosts
from experiments.forced_presolve import forced
from tests.certify.candidates import candidate, instance_of, plant_of
from tests.random_problems import ALL_KINDS, random_problem
from tests.transforms.presolve.test_cost_carriers import tree


def sides_of(instance):
    return [Sides(stage, RotatedCones.of(stage)) for stage in instance.stages]


def random_balance(instance, seed):
    rng, sides = np.random.default_rng(seed), sides_of(instance)
    return Balance(sides, [2.0 * rng.integers(-4, 5, len(each)) for each in sides])


def dense(field):
    return np.asarray(field.dense())


def slacks(instance, y):
    """h - W y - T x, for each stage."""
    parts = []
    for t, stage in enumerate(instance.stages):
        s = dense(stage.h) - np.einsum("kij,kj->ki", dense(stage.W), y[t])
        if t:
            x = y[t - 1][stage.parent, : stage.T.shape[1]]
            s -= np.einsum("kij,kj->ki", dense(stage.T), x)
        parts.append(s)
    return parts


def priced_rows(instance, y, duals):
    """Each node's zᵀs. If two sets of rows and multipliers agree on it for all y, they say the same."""
    pairs = zip(slacks(instance, y), duals, strict=True)
    return np.concatenate([(np.where(np.isinf(s), 0, s) * z).sum(axis=1) for s, z in pairs])


def elsewhere(point):
    rng = np.random.default_rng(0)
    return [rng.normal(size=part.shape) for part in point.y]


def assert_comes_back(transform, instance, point):
    back = transform.restore(transform.push(point))
    back = with_row_duals(back, [RotatedCones.of(stage) for stage in instance.stages])
    for name in "y", "duals", "reduced_costs":
        for ours, theirs in zip(getattr(back, name), getattr(point, name), strict=True):
            assert_allclose(ours, theirs, atol=1e-7)
    assert_allclose(back.linking_duals, point.linking_duals)


def optimum_of(problem):
    result = cs.solve(problem)
    assert result.status == "optimal"
    return candidate(problem, Kind.point, result.y, result.duals, result.reduced_costs)


def curved():
    model = cs.Model()
    x, later = model.variable("x", 2, lower=0), model.stage(3)
    y = later.variable("y")
    later.subject_to(y <= cs.sqrt(x[0]), cs.exp(y) <= later.data([2, 3, 4]) + x[1])
    model.minimize(x[0] + x[1] ** 1.5 - 3 * y)
    return model.problem


@pytest.mark.parametrize("seed", range(4))
def test_a_balance_keeps_what_the_multipliers_say_of_the_rows(seed):
    instance, point = instance_of(curved()), optimum_of(curved())
    balance = random_balance(instance, seed)
    balanced, y = balance.apply(instance), elsewhere(point)
    assert balance.distance(Balance(balance.sides, [0 * bits for bits in balance.bits])) > 0
    assert_allclose(
        priced_rows(balanced, y, balance.push(point).duals), priced_rows(instance, y, point.duals)
    )
    assert_comes_back(balance, instance, point)


@pytest.mark.parametrize("seed", range(6))
def test_a_chain_undoes_its_transforms_in_reverse(seed):
    planted = random_problem(seed, kinds=ALL_KINDS, stages=3, verdict="optimal", linking=True)
    instance = instance_of(planted.problem())
    chain = Chain([random_balance(instance, seed), LinkingSums(Ranks())])
    rewritten = chain.apply(instance)
    assert rewritten.linking is None
    assert chain.push(plant_of(planted)).y[0].shape == (1, rewritten.stages[0].variables)
    assert_comes_back(chain, instance, plant_of(planted))


def test_the_new_variables_of_linking_rows_are_the_expected_sums():
    later = cs.Stage([1], L=[[[2]], [[4]]], probability=[0.25, 0.75])
    problem = cs.Problem([cs.Stage([1], L=[[3]]), later], linking=cs.Linking([50], [cs.Nonnegative(1)]))
    transform = LinkingSums(Ranks())
    rewritten = transform.apply(instance_of(problem))
    point = transform.push(candidate(problem, Kind.point, [[1], [[10], [5]]], linking_duals=[7.0]))
    assert_allclose(point.y[0], [[1, 3 + 5 + 15]])
    assert_allclose(slacks(rewritten, point.y)[0], [[50 - 23]])
    assert_array_equal(point.duals[0], [[7]])


@pytest.mark.parametrize("sense", ["min", "max"])
def test_cost_carriers_come_back_with_their_multipliers(sense):
    problem, transform = tree(1, sense=sense), Presolve(KeptReductions(), Ranks(), print)
    with forced():
        transform.apply(instance := instance_of(problem))
    point = optimum_of(problem)
    assert transform.push(point).y[-1].shape == (6, 1)
    assert_comes_back(transform, instance, point)


def test_an_equality_in_the_parent_s_variables_becomes_two_inequalities():
    later = cs.Stage([1], [[0], [1]], [[2, 1], [2, 3]], [cs.Zero(2)], T=[[1], [1]])
    problem, transform = cs.Problem([cs.Stage([1]), later]), ParentEqualities(Ranks())
    rewritten = transform.apply(instance := instance_of(problem))
    assert rewritten.stages[1].cones == (cs.Zero(1), cs.Nonnegative(2))
    point = candidate(problem, Kind.point, [[2], [[-1], [1]]], [0, [[-4, 5], [6, -7]]])
    pushed, y = transform.push(point), elsewhere(point)
    assert_array_equal(pushed.duals[1], [[5, 0, 4], [-7, 6, 0]])
    assert_allclose(priced_rows(rewritten, y, pushed.duals), priced_rows(instance, y, point.duals))
    assert_comes_back(transform, instance, point)


def test_the_multipliers_of_a_relaxation_say_the_same_of_the_given_rows():
    instance, point = instance_of(curved()), candidate(curved(), Kind.farkas_ray)
    masks = [np.zeros(z.shape, dtype=bool) for z in point.duals]
    masks[1][0] = True
    relaxation, rng = Relaxation(sides_of(instance), masks), np.random.default_rng(0)
    relaxed, y = relaxation.apply(instance), elsewhere(point)
    assert not dense(relaxed.stages[1].W)[0, : instance.stages[1].rows].any()
    duals = [rng.normal(size=(stage.nodes, stage.rows)) for stage in relaxed.stages]
    restored = relaxation.restore(replace(point, duals=duals))
    duals[1][0, : instance.stages[1].rows] = 0
    assert_allclose(priced_rows(instance, y, restored.duals), priced_rows(relaxed, y, duals))


def test_the_recession_problem_has_zero_limits_and_rows_for_the_squares():
    stage = cs.Stage([-1, 0], [[1, 2]], [5], [cs.Nonnegative(1)], Q=[[1, -1], [-1, 1]], lower=[3, -np.inf])
    instance = instance_of(problem := cs.Problem([stage]))
    recession = Recession(sides_of(instance), Ranks())
    rewritten = recession.apply(instance)
    assert_array_equal(slacks(rewritten, [np.array([[3.0, 1]])])[0], [[-5, -2, 2]])
    assert_array_equal(dense(rewritten.stages[0].lower), [[0, -np.inf]])
    assert not dense(rewritten.stages[0].Q).any()
    ray = replace(candidate(problem, Kind.improving_ray), duals=[np.ones((1, 3))])
    assert_array_equal(recession.restore(ray).duals[0], [[0]])


def test_without_costs_the_rows_stay():
    planted = random_problem(0, stages=2, quadratic=True, verdict="optimal")
    instance = instance_of(planted.problem())
    rewritten = WithoutCosts().apply(instance)
    assert not any(dense(stage.c).any() or dense(stage.Q).any() for stage in rewritten.stages)
    for ours, theirs in zip(slacks(rewritten, planted.y), slacks(instance, planted.y), strict=True):
        assert_array_equal(ours, theirs)
