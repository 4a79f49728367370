"""A model whose parameters were set gives what a new one with those numbers gives."""

import copy
import pickle

import numpy as np
import pytest

import conicsp as cs


def rebalancing(returns, old, aversion, make):
    """`make(stage, value)` turns numbers into parameters, or into plain data."""
    model = cs.Model()
    w = model.variable("w", 4, lower=0)
    model.subject_to(w.sum() == 1)
    given = [make(model.stage(len(returns)), returns), make(model, old), make(model, aversion)]
    returns, old, aversion = given
    risk = aversion * cs.cvar(-(returns @ w), 0.9) + (1 - aversion) * cs.square(returns @ w)
    model.minimize(risk + 0.01 * cs.norm(w - old, 1) + aversion**2 * cs.sum_squares(w - old) + aversion)
    return model, w, given


def as_parameter(stage, value):
    return stage.parameter(value)


def as_data(stage, value):
    return value if isinstance(stage, cs.Model) else stage.data(value)


def test_a_back_test_equals_fresh_solves():
    history, old = np.random.default_rng(0).normal(0.1, 1, (120, 4)), np.full(4, 0.25)
    model, w, parameters = rebalancing(history[:100], old, 0.5, as_parameter)
    for day, aversion in enumerate([0.5, 0.5, 0.6, 0.6, 0.0, 1.0]):
        values = history[day : day + 100], old, aversion
        for parameter, value in zip(parameters, values, strict=True):
            parameter.value = value
        solution, fresh = model.solve(threads=1), rebalancing(*values, as_data)[0].solve(threads=1)
        assert solution.status == "optimal"
        assert solution.objective == pytest.approx(fresh.objective, rel=1e-7)
        assert solution.x == pytest.approx(fresh.x[:4], abs=1e-4)
        old = solution.value(w)


def test_a_solve_starts_warm_just_after_a_parameter_was_set():
    returns = np.random.default_rng(0).normal(0.1, 1, (50, 4))
    model, _, (_, _, aversion) = rebalancing(returns, np.full(4, 0.25), 0.5, as_parameter)
    first = model.solve(threads=1)
    assert model.solve(threads=1).x.tolist() == first.x.tolist()
    aversion.value = 0.5
    assert model.solve(threads=1).iterations < first.iterations
    aversion.value = 0.5
    assert model.solve(threads=1, warm_start=False).x.tolist() == first.x.tolist()


@pytest.mark.parametrize("is_sampled", [False, True])
def test_earlier_problems_and_solutions_keep_their_values(is_sampled):
    model = cs.Model()
    scale, day = model.parameter(2), model.stage(8)
    demand = scale * (day.sample(lambda u: 1.0 + (u[:, 0] < 0.5)) if is_sampled else day.data([1, 2] * 4))
    model.maximize(day.variable("sold", upper=demand))
    problem, before = model.problem, model.solve(threads=1)
    scale.value = 4
    assert model.solve(threads=1).objective == pytest.approx(6)
    assert cs.solve(problem, threads=1).objective == pytest.approx(3)
    assert (before.value(scale), before.value(np.sqrt(demand**2)).mean()) == (2, 3)


def test_a_zero_that_becomes_nonzero_may_reach_across_a_stage():
    model = cs.Model()
    x, weight = model.variable("x", lower=0, upper=1), model.parameter(0)
    model.stage(2)
    last = model.stage(2)
    y = last.variable("y")
    last.subject_to(y <= 1 + weight * last.data([1, 2, 3, 4]) * x)
    model.maximize(y + x)
    for weight.value in 0, 2, 0:
        assert model.solve(threads=1).objective == pytest.approx(2 + 2.5 * weight.value)


def test_a_limit_may_turn_impossible_or_infinite_and_come_back():
    model = cs.Model()
    x, radius = model.variable("x", 2, upper=5), model.parameter(1)
    model.subject_to(cs.norm(x) <= radius)
    model.maximize(x[0])
    for radius.value, best in (1, 1), (-1, -np.inf), (2, 2), (np.inf, 5), (1, 1):
        assert model.solve(threads=1).objective == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        ("p * abs(x).sum()", "not convex.*value of Parameter..p"),
        ("cs.expectation(p * abs(y))", "not convex"),
        ("cs.sum_squares(abs(x) + p)", "sum_squares of this"),
        ("cs.quad_form(x, np.eye(2) + (1 - p) * np.eye(2)[::-1])", "quad_form: is not positive semidefinite"),
        ("x[0] * cs.log(p)", "not finite"),
    ],
)
def test_signs_and_semidefiniteness_are_checked_at_each_solve(cost, message):
    model = cs.Model()
    x, y, p = model.variable("x", 2), model.stage(2).variable("y"), model.parameter(1.0, "p")
    model.minimize(eval(cost, {"cs": cs, "np": np, "x": x, "y": y, "p": p}) + cs.sum_squares(x))
    best = model.solve(threads=1).objective
    p.value = -1
    with pytest.raises(cs.ProblemError, match=message):
        model.solve(threads=1)
    p.value = 1
    assert model.solve(threads=1).objective == pytest.approx(best, abs=1e-7)


def test_a_value_is_copied_and_cannot_be_changed_in_place():
    given = np.ones(2)
    parameter = cs.Model().parameter(given)
    given[0] = 5
    with pytest.raises(ValueError, match="read-only"):
        parameter.value[0] = 3
    assert parameter.value.tolist() == [1, 1]


@pytest.mark.parametrize("copier", [copy.deepcopy, lambda parts: pickle.loads(pickle.dumps(parts))])
def test_a_copy_of_a_solved_model_has_parameters_of_its_own(copier):
    returns, old = np.random.default_rng(0).normal(0.1, 1, (20, 4)), np.full(4, 0.25)
    model, _, parameters = rebalancing(returns, old, 0.5, as_parameter)
    first = model.solve(threads=1).objective
    twin, (*_, aversion) = copier((model, parameters))
    aversion.value = 0.9
    expected = rebalancing(returns, old, 0.9, as_data)[0].solve(threads=1).objective
    assert twin.solve(threads=1).objective == pytest.approx(expected, rel=1e-7)
    assert model.solve(threads=1).objective == first
