"""Each atom against CVXPY's, and the size of what it compiles to."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import minimize_scalar

import conicsp as cs
from conicsp.problem import drawn

POINT = np.array([[0.5, -2.0, 1.5], [3.0, 0.25, -1.0]])
BAND = sp.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(3, 3))
CALLS = """
    sum(X) | sum(X, axis=0) | sum(X, 1, True) | sum([X[0], X[1]]) | cumsum(X) | cumsum(X, 1)
    diff(X) | diff(X, 2, 1) | diag(X[0]) | diag(X[0], 1) | diag(X[:, 1:]) | trace(X[:, :2])
    multiply(POINT[0], X[1])
    abs(X) | pos(X) | neg(X) | maximum(X, X[::-1], 1) | minimum(X, 1) | max(X) | max(X, 0) | min(X, 1, True)
    norm(X, 1) | norm(X, "inf") | norm(X, "fro") | norm(X[0], 1) | norm(X[0], "inf") | norm(X, 1, 1)
    norm(X, 2, 0) | norm(X, 2, 1, True) | norm(X, "inf", 0)
    square(X) | sum_squares(X) | sum_squares(X, 1) | sqrt(X + 3)
    quad_over_lin(X[0], X[1, 0]) | quad_over_lin(X, 2)
    quad_form(X[0], BAND) | quad_form(X[0], -BAND) | quad_form(X[0], POINT.T @ POINT)
    power(X, 0) | power(X, 1) | power(X + 3, -1) | power(X + 3, -2.5) | power(X + 3, 0.3)
    power(X + 3, 3) | power(X, 4)
    exp(X) | log(X + 3) | entr(X + 3) | rel_entr(X + 3, 4 - X) | log_sum_exp(X) | log_sum_exp(X, 1)
"""
CALLS = [call.strip() for call in CALLS.replace("\n", "|").split("|") if call.strip()]


def called(library, call, X):
    name, rest = call.split("(", 1)
    return eval(f"function({rest}", globals(), {"function": getattr(library, name), "X": X})


def optimum(model):
    return cs.to_cvxpy(model.problem).solve("CLARABEL")


@pytest.mark.parametrize("call", CALLS)
def test_an_atom_has_the_value_of_cvxpys_in_a_result_in_a_problem_and_on_data(call):
    theirs = called(cp, call, cp.Variable(POINT.shape, value=POINT))
    model = cs.Model()
    X = model.variable("X", POINT.shape, lower=POINT, upper=POINT)
    data = model.stage(2).data([POINT, POINT])
    solution, ours = model.solve(threads=1), called(cs, call, X)
    assert ours.shape == theirs.shape
    assert solution.value(ours) == pytest.approx(theirs.value, abs=1e-5)
    assert solution.value(called(cs, call, cs.vstack(POINT))) == pytest.approx(theirs.value)
    assert np.allclose(solution.value(called(cs, call, data)), theirs.value)

    # Once as a cost, and once as the only atom of an inequality.
    sign, weights = 1 if theirs.is_convex() else -1, 1 + np.arange(ours.size).reshape(ours.shape)
    expected = pytest.approx(sign * np.sum(weights * theirs.value), rel=1e-6)
    model.minimize(sign * (weights * ours).sum())
    assert optimum(model) == expected
    bound = model.variable("bound", ours.shape)
    model.subject_to(sign * weights * ours <= bound)
    model.minimize(bound.sum())
    assert optimum(model) == expected


def test_a_star_import_shadows_no_built_in():
    assert not {"abs", "max", "min", "sum"} & set(cs.__all__) and "pos" in cs.__all__


def portfolio(days=30):
    model, returns = cs.Model(), np.random.default_rng(0).normal(0.1, 1, (days, 3))
    w = model.variable("w", 3, lower=0)
    model.subject_to(w.sum() == 1)
    return model, w, model.stage(days).data(returns) @ w, returns


@pytest.mark.parametrize(
    ("cost", "limit", "sizes", "linking"),
    [
        ("cs.cvar(-gain, 0.9)", None, [(4, 1), (1, 1)], 0),
        ("cs.evar(-gain, 0.9)", None, [(5, 1), (1, 3)], 0),
        ("cs.cvar(-gain, 0.9) + cs.cvar(-gain, 0.5) - cs.expectation(gain)", None, [(5, 1), (2, 2)], 0),
        ("cs.expectation(cs.pos(-gain))", None, [(3, 1), (1, 1)], 0),
        ("cs.square(cs.neg(gain))", None, [(3, 1), (1, 1)], 0),
        ("cs.expectation(cs.square(gain - cs.expectation(gain)))", None, [(3, 1), (1, 1)], 0),
        ("cs.worst_case(-gain)", None, [(4, 1), (1, 1)], 0),
        ("(risk := cs.cvar(-gain, 0.9))", "risk <= 1", [(4, 1), (1, 1)], 1),
        ("(short := cs.neg(gain))", "cs.expectation(short) <= 1", [(3, 1), (1, 1)], 1),
        ("w[0]", "cs.expectation(gain) >= 0", [(3, 2), (1, 0)], 0),
        ("w[0]", "cs.norm(cs.vstack([w, w[::-1]]), axis=0) <= 1", [(3, 10), (1, 0)], 0),
        ("w[0]", "abs(w) <= 1", [(3, 7), (1, 0)], 0),
    ],
)
def test_the_problem_is_lean(cost, limit, sizes, linking):
    model, w, gain, _ = portfolio()
    names = {"cs": cs, "w": w, "gain": gain}
    model.minimize(eval(cost, names))
    if limit:
        model.subject_to(eval(limit, names))
    problem = model.problem
    assert [(stage.variables, stage.rows) for stage in drawn(problem)] == sizes
    assert (len(problem.linking.h) if problem.linking else 0) == linking
    assert sizes[0][0] - len(problem.stages[0].helpers if sizes[0][0] > 3 else ()) == 3


def test_a_vector_of_cones_is_one_cone_object():
    model = cs.Model()
    x = model.variable("x", 5)
    model.maximize((cs.log(x) + x**0.3).sum())
    assert set(model.problem.stages[0].cones) == {cs.Exponential(5), cs.Power(0.3, 5)}


def test_x_shows_the_variables_of_norms_in_the_order_of_the_sum():
    model = cs.Model()
    x = model.variable("x", lower=1)
    first, second = cs.norm(cs.hstack([x, 0])), cs.norm(cs.hstack([3 * x, 4]))
    model.minimize(second + abs(x) + first)
    assert model.solve(threads=1).x == pytest.approx([1, 5, 1], abs=1e-5)


def test_the_value_of_an_atom_is_true_where_its_helper_is_slack():
    model, w, gain, returns = portfolio()
    short = cs.neg(gain)
    model.subject_to(cs.worst_case(short) <= 100)
    model.maximize(w[0])
    solution, loss = model.solve(threads=1), -returns[:, 0]
    assert solution.x == pytest.approx([1, 0, 0], abs=1e-6)
    assert solution.value(short) == pytest.approx(np.maximum(loss, 0), abs=1e-6)
    entropic = minimize_scalar(lambda t: t * np.log(np.exp(loss / t).mean() / 0.25), bounds=(0.05, 50)).fun
    tail = (np.sort(loss)[-7:].sum() + np.sort(loss)[-8] / 2) / 7.5
    measures = [cs.expectation(-gain), cs.cvar(-gain, 0), cs.cvar(-gain, 0.75), cs.evar(-gain, 0.75)]
    measures += [cs.evar(-gain, 0.99), cs.worst_case(-gain)]
    expected = [loss.mean(), loss.mean(), tail, entropic, loss.max(), loss.max()]
    assert solution.value(cs.hstack(measures)) == pytest.approx(expected, abs=1e-6)


def test_measures_of_data_are_constants():
    model = cs.Model()
    x = model.variable("x", upper=1)
    model.stage(probability=[0.25, 0.75])
    price = model.stage(3, probability=[0.5, 0.5, 0]).data([8, 4, 100, 2, 0, 0])
    model.maximize(x * (cs.expectation(price) + cs.cvar(price, 0.75) + cs.worst_case(price)))
    assert model.solve(threads=1).objective == pytest.approx(2.25 + 6 + 100)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
def test_a_quadratic_limit_keeps_its_digits_in_any_unit(unit):
    model, P, c = cs.Model(), unit**2 * BAND.toarray(), np.array([1.0, 2, 3])
    x = model.variable("x", 3)
    limit = model.subject_to(cs.quad_form(x, P) <= 4 * unit**2)
    model.maximize(c @ x)
    solution, best = model.solve(threads=1), 2 * np.sqrt(c @ np.linalg.solve(BAND.toarray(), c))
    assert solution.objective == pytest.approx(best, rel=1e-7)
    assert solution.dual(limit) == pytest.approx(best / (8 * unit**2), rel=1e-4)


def test_a_large_sparse_quadratic_limit_stays_sparse():
    P = sp.block_diag([sp.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(999, 999)), [[0]]])
    model = cs.Model()
    model.subject_to(cs.quad_form(model.variable("x", 1000), P) <= 1)
    root = model.problem.stages[0].W / 2
    assert root.nnz < 3000 and abs(root.T @ root - P).max() < 1e-12


def test_a_negative_lower_bound_on_a_root_binds_nothing():
    model = cs.Model()
    x = model.variable("x")
    model.subject_to(cs.sqrt(x) >= -2)
    model.minimize(x)
    assert model.solve(threads=1).objective == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("size", [lambda y: y.sum(), cs.norm, lambda y: cs.norm(y, 1), cs.max])
def test_a_limit_may_be_infinite(size):
    model = cs.Model()
    day = model.stage(2)
    y = day.variable("y", 1, upper=9)
    limit = day.subject_to(size(y) <= day.data([4, np.inf]))
    day.subject_to(y >= -np.inf, cs.hstack([y, y]) <= [np.inf, 8])
    model.maximize(y[0])
    solution = model.solve(threads=1)
    assert solution.value(y[0]) == pytest.approx([4, 8], abs=1e-6)
    assert solution.dual(limit) == pytest.approx([1, 0], abs=1e-6)


def test_a_sampled_weight_is_checked_as_it_is_drawn():
    model = cs.Model()
    x = model.variable("x")
    model.minimize(model.stage(256).sample(lambda u: u[:, 0] - 0.01) * abs(x))
    with pytest.raises(cs.ProblemError, match="not convex"):
        model.solve(threads=1)


def test_a_long_chain_of_atoms_needs_no_recursion():
    model = cs.Model()
    queue = x = model.variable("x", lower=600)
    for _ in range(500):
        queue = cs.pos(queue - 1)
    model.minimize(queue + x)
    assert model.solve(threads=1).value(queue) == pytest.approx(100, abs=1e-4)


def test_numpys_elementwise_functions_are_the_atoms():
    model = cs.Model()
    x = model.variable("x", 2, lower=[1, 4], upper=[1, 4])
    solution, data = model.solve(threads=1), model.stage(1).data([2])
    for function in np.abs, np.square, np.sqrt, np.exp, np.log, np.negative, lambda x: np.maximum(2, x) ** 3:
        assert solution.value(function(x)) == pytest.approx(function(np.array([1, 4])), abs=1e-5)
    assert np.minimum(data, x).level is data.level


def test_a_measure_along_an_axis_is_pointed_to_a_stage():
    model = cs.Model()
    w = model.variable("w", 3)
    model.subject_to(cs.cvar(-POINT @ w, 0.5) <= 1)
    with pytest.warns(UserWarning, match=r"cvar leaves each entry as it is.*model\.stage"):
        assert model.problem.stages[0].W.shape == (2, 3)


def test_an_impossible_limit_on_cvar_is_named_first():
    model, _, gain, _ = portfolio()
    model.subject_to(cs.cvar(-gain, 0.9) <= -5, name="risk")
    solution = model.solve(threads=1)
    text = str(cs.diagnose(model, solution))
    assert solution.status == "infeasible" and "risk" in text.split("constraint 0")[0].split("excess")[0]


def test_limits_across_a_sample_equal_those_across_its_list():
    def solved(listed):
        model = cs.Model()
        w, day = model.variable("w", 2, lower=0), model.stage(64)
        r = day.sample(lambda u: [1, 4] * (2 * u - 0.7), 2) if listed is None else day.data(listed)
        limits = model.subject_to(cs.expectation(r * w + r) <= [9, 2], cs.cvar(-(r @ w), 0.8) <= 2, w <= 20)
        model.maximize(r @ w - cs.norm(cs.expectation(r * w) - 1) / 2 - cs.worst_case(abs(r @ w)) / 100)
        solution = model.solve(threads=1)
        return solution.value(r), [
            solution.objective,
            *solution.x[:2],
            *np.hstack([*map(solution.dual, limits)]),
        ]

    sample, sampled = solved(None)
    assert sampled == pytest.approx(solved(sample)[1], abs=1e-4)
