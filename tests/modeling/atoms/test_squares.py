"""Squares whose expansion would cancel, against closed forms.

Each model is written around targets of a given size, and its optimum does not depend on that size. The
targets and most data are multiples of 1/8, so that the data holds no rounding of its own.
"""

from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import conicsp as cs

SIZES = [1, 1e3, 1e6, 1e9]


def eighths(values):
    return np.round(8 * np.asarray(values)) / 8


def targets(rng, size, count):
    return eighths(size * rng.uniform(1, 3, count))


def definite(rng, order):
    root = rng.normal(size=(order, order))
    return root @ root.T + np.eye(order)


def over_budget(rng, size, P, cost):
    """The least d'Pd with sum(d) ≥ 3 is 9 / (1'P⁻¹1), at a multiple of P⁻¹1."""
    model, target = cs.Model(), targets(rng, size, len(P))
    x = model.variable("x", len(P))
    model.subject_to(x.sum() >= target.sum() + 3)
    direction = np.linalg.solve(P, np.ones(len(P)))
    return model, cost(x - target), target + 3 * direction / direction.sum(), 9 / direction.sum()


def plain(rng, size):
    return over_budget(rng, size, np.eye(4), cs.sum_squares)


def weighted(rng, size):
    w = 2.0 ** rng.integers(-3, 4, 4)
    return over_budget(rng, size, np.diag(w**2), lambda miss: cs.sum_squares(w * miss))


def one_by_one(rng, size):
    w = rng.uniform(0.1, 10, 3)
    return over_budget(rng, size, np.diag(w), lambda d: sum(w[k] * cs.sum_squares(d[k]) for k in range(3)))


def quadratic_form(rng, size):
    P = definite(rng, 4)
    return over_budget(rng, size, P, lambda miss: cs.quad_form(miss, P))


def at_a_bound(rng, size):
    model, target = cs.Model(), targets(rng, size, 3)
    x = model.variable("x", 3, lower=0, upper=np.add(target, [-0.5, 5, -1]))
    return model, cs.sum_squares(x - target), np.add(target, [-0.5, 0, -1]), 1.25


def differences(rng, size):
    """A path between fixed ends is smoothest when it is straight. There is no offset in the square."""
    model, start = cs.Model(), targets(rng, size, 1)[0]
    x = model.variable("x", 5)
    model.subject_to(x[0] == start, x[4] == start + 2)
    steps = x[1:] - x[:-1]
    return model, cs.sum_squares(cs.hstack([steps, steps[::-1]])), start + np.arange(5) / 2, 2


def fit(rng, size, P):
    """The misfit e has A'Pe = 0, so the planted coefficients are the best ones."""
    half, coefficients = rng.integers(-4, 5, (len(P) // 2, 3)), targets(rng, size, 3)
    noise = eighths(rng.normal(size=len(half)))
    A, e = np.vstack([half, half]), np.append(noise, -noise)
    model = cs.Model()
    residual = A @ model.variable("x", 3) - (A @ coefficients + e)
    return model, cs.quad_form(residual, P), coefficients, e @ P @ e


def least_squares(rng, size):
    return fit(rng, size, np.eye(200))


def weighted_least_squares(rng, size):
    return fit(rng, size, np.diag(np.tile(rng.integers(0, 100, 30), 2)))


def generalised_least_squares(rng, size):
    return fit(rng, size, np.kron(np.eye(2), definite(rng, 10)))


def forecasts(rng, size):
    """The best order is the mean demand, and costs its variance."""
    model, level, swing = cs.Model(), targets(rng, size, 2), eighths(rng.uniform(-2, 2, (20, 2)))
    order = model.variable("order", 2, lower=0)
    cost = cs.sum_squares(order - model.stage(20).data(level + swing))
    return model, cost, level + swing.mean(axis=0), swing.var(axis=0).sum()


def sampled_forecasts(rng, size):
    """Half of the Sobol points are below ½. The order is pulled equally to the plan and to the demand."""
    model, plan = cs.Model(), targets(rng, size, 1)
    order = model.variable("order", 1, lower=0)
    demand = model.stage(32).sample(lambda u: plan + np.where(u < 0.5, 0, 4))
    return model, cs.sum_squares(order - plan) + cs.sum_squares(order - demand), plan + 1, 6


def random_weights(rng, size):
    model, target, P = cs.Model(), targets(rng, size, 2), np.array([definite(rng, 2) for _ in range(5)])
    x = model.variable("x", 2, lower=target + 1, upper=target + 1)
    later = model.stage(5)
    y = later.variable("y", 2)
    later.subject_to(y.sum() >= x.sum())
    optimum = np.mean(4 / np.linalg.inv(P).sum(axis=(1, 2)))
    return model, cs.quad_form(y - target, later.data(P)), target + 1, optimum


def tree(rng, size):
    """A chain of four equal springs from one target to a random other, revealed at the end."""
    model, start, swing = cs.Model(), targets(rng, size, 1), np.array([1, 3, -1, 5] * 2)
    x = model.variable("x", 1)
    y = model.stage(2).variable("y", 1)
    z = model.stage(2).variable("z", 1)
    end = model.stage(2).data(start + swing)
    cost = sum(cs.sum_squares(step) for step in (x - start, y - x, z - y, end - z))
    return model, cost, start + 0.5, 2**2 / 4 + swing.var()


def later_target(rng, size):
    model, target, extra = cs.Model(), targets(rng, size, 2), np.array([1, 2, 6])
    x = model.variable("x", 1, lower=1, upper=1)
    later = model.stage(3)
    y = later.variable("y", 2)
    later.subject_to(y.sum() >= target.sum() + later.data(extra) * x)
    return model, cs.sum_squares(y - target), [1], np.mean(extra**2) / 2


FAMILIES = [
    plain,
    weighted,
    one_by_one,
    quadratic_form,
    at_a_bound,
    differences,
    least_squares,
    weighted_least_squares,
    generalised_least_squares,
    forecasts,
    sampled_forecasts,
    random_weights,
    tree,
    later_target,
]


def planted(family, size):
    """Every other size is maximised."""
    seed = SIZES.index(size) + FAMILIES.index(family)
    model, cost, x, optimum = family(np.random.default_rng(seed), size)
    sign = (-1) ** seed
    (model.minimize if sign > 0 else model.maximize)(sign * cost)
    # Doubles near the targets are this far apart, and the misses are about 1.
    return model, cost, x, sign, pytest.approx(optimum, rel=1e-7 + 4 * np.spacing(3.0 * size))


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("family", FAMILIES)
def test_the_solve_keeps_the_digits(family, size):
    model, cost, x, sign, optimum = planted(family, size)
    solution = model.solve(threads=1)
    if size == 1e9 and family in (random_weights, quadratic_form):
        # A weight times x rounds by 1e-7 of the miss, so only a lucky rounding leaves eight digits.
        assert solution.status in ("optimal", "inaccurate") and solution.residuals.gap < 1e-6
    else:
        assert solution.status == "optimal"
    assert sign * solution.objective == optimum
    assert np.mean(solution.value(cost)) == optimum
    assert solution.x == pytest.approx(x, rel=0, abs=1e-3)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("family", FAMILIES)
def test_evaluate_keeps_the_digits(family, size):
    model, _, x, sign, optimum = planted(family, size)
    assert sign * cs.evaluate(model.problem, x).objective == optimum


def awkward_fits():
    rng = np.random.default_rng(0)
    years, groups = np.arange(1990.0, 2030), np.eye(4)[rng.integers(4, size=40)]
    A, centring = rng.normal(size=(40, 3)), np.eye(40) - 1 / 40
    yield pytest.param(np.vander(years, 4), np.eye(40), 4, id="ill-conditioned")
    yield pytest.param(np.column_stack([groups, np.ones(40)]), np.eye(40), 4, id="collinear")
    yield pytest.param(A * [1e-12, 1, 1e12], np.eye(40), 3, id="unlike units")
    yield pytest.param(A, np.diag(10.0 ** rng.integers(-8, 9, 40)), 3, id="unlike weights")
    yield pytest.param(A, centring, 3, id="singular weights")
    yield pytest.param(A, np.zeros((40, 40)), 0, id="no weights")
    yield pytest.param(A[:, :1] * groups[:, :1] + groups, np.diag(1 - groups[:, 1]), 4, id="zero weights")


@pytest.mark.parametrize(("A", "P", "rank"), list(awkward_fits()))
def test_a_tall_fit_shrinks_to_its_rank_and_keeps_its_value(A, P, rank):
    rng, model = np.random.default_rng(1), cs.Model()
    x = 1e6 * rng.normal(size=A.shape[1]) / abs(A).max(axis=0)
    b = A @ x + rng.normal(size=len(A))
    model.minimize(cs.quad_form(A @ model.variable("x", len(x)) - b, P))
    assert len(model.problem.stages[0].h) == rank
    exact = np.vectorize(Fraction, otypes=[object])
    residual = exact(A) @ exact(x) - exact(b)
    expected = float(residual @ exact(P) @ residual)
    assert cs.evaluate(model.problem, x).objective == pytest.approx(expected, rel=1e-8)


def sparse_fits():
    rng, rows = np.random.default_rng(0), 1500
    one, other = (sp.eye_array(100, format="csr")[rng.integers(100, size=rows)] for _ in range(2))
    identity = sp.eye_array(rows)
    banded = sp.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(rows, rows))
    twin = sp.diags_array(1 + 1e-8 * rng.normal(size=rows)) @ one[:, :1]
    yield pytest.param((one + other / 2) * np.logspace(-9, 9, 100), identity, 100, id="unlike units")
    yield pytest.param(sp.hstack([one, other]), identity, 199, id="collinear")
    yield pytest.param(one[:, 1:] - other[:, 1:], banded, 99, id="banded weights")
    yield pytest.param(sp.hstack([one, twin]), identity, 101, id="ill-conditioned")


@pytest.mark.parametrize(("A", "P", "rank"), list(sparse_fits()))
def test_a_sparse_fit_shrinks_to_its_rank_and_keeps_its_value(A, P, rank):
    rng, model = np.random.default_rng(1), cs.Model()
    x = 1e6 * rng.normal(size=A.shape[1]) / abs(A.toarray()).max(axis=0)
    b = A @ x + rng.normal(size=A.shape[0])
    model.minimize(cs.quad_form(A @ model.variable("x", len(x)) - b, P))
    assert len(model.problem.stages[0].h) == rank
    assert cs.evaluate(model.problem, x).objective == pytest.approx((A @ x - b) @ P @ (A @ x - b), rel=1e-8)


def fit_with_twins(rng, rows, columns, twins):
    """Two entries a row. The last columns are nearly the first ones."""
    index = np.arange(rows).repeat(2), rng.integers(columns - twins, size=2 * rows)
    A = sp.csr_array((rng.normal(size=2 * rows), index))
    return sp.hstack([A, sp.diags_array(1 + 1e-5 * rng.normal(size=rows)) @ A[:, :twins]], format="csr")


@pytest.mark.parametrize("size", [1, 1e6])
@pytest.mark.parametrize(
    ("rows", "columns", "twins"), [(900, 200, 0), (390, 100, 0), (900, 200, 2), (1200, 500, 240)]
)
def test_a_sparse_fit_gets_few_sparse_rows_and_its_optimum(rows, columns, twins, size):
    rng, model = np.random.default_rng(0), cs.Model()
    A, noise = fit_with_twins(rng, rows, columns, twins), rng.normal(size=rows)
    centre = size * rng.normal(size=A.shape[1])
    centre[columns - twins :] = 0
    x = model.variable("x", len(centre), lower=centre - 1, upper=centre + 1)
    model.minimize(cs.sum_squares(A @ x - (A @ centre + noise)))
    first = model.problem.stages[0]
    assert first.W.shape[0] <= columns and first.W.nnz <= (2 + twins) * columns
    assert (first.helpers is None) == (size == 1 and twins != 2)
    solution = model.solve(threads=1)
    assert solution.status == "optimal"
    move = cp.Variable(columns, bounds=[-1, 1])
    best = cp.Problem(cp.Minimize(cp.sum_squares(A @ move - noise))).solve("CLARABEL")
    assert solution.objective == pytest.approx(best, rel=1e-7)


def test_a_collinear_fit_whose_weights_have_no_sparse_root_keeps_its_digits_near_the_solution():
    rng, model = np.random.default_rng(0), cs.Model()
    half, x = sp.eye_array(20, format="csr")[rng.integers(20, size=500)], np.tile(targets(rng, 1e7, 20), 2)
    A, P = sp.hstack([half, half]), sp.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(500, 500))
    noise = eighths(rng.normal(size=500))
    model.minimize(cs.quad_form(A @ model.variable("x", 40) - (A @ x + noise), P))
    assert cs.evaluate(model.problem, x).objective == pytest.approx(noise @ P @ noise, rel=1e-8)


def test_a_direction_that_a_fit_does_not_see_stays_free():
    A, model = np.random.default_rng(0).integers(-5, 6, (50, 2)), cs.Model()
    x = model.variable("x", 3)
    model.minimize(cs.sum_squares(np.column_stack([A, A.sum(axis=1)]) @ x - 1) + x[2])
    assert model.solve(threads=1).status == "unbounded"


def test_a_large_smoothing_stays_sparse():
    model = cs.Model()
    x = model.variable("x", 5000)
    model.minimize(cs.sum_squares(cs.hstack([x - 1e6, x[1:] - x[:-1], x[2:] - x[:-2]])))
    assert model.problem.stages[0].W.nnz < 8 * 5000


def test_squares_that_cannot_cancel_need_no_helpers():
    model, P = cs.Model(), definite(np.random.default_rng(0), 3)
    x = model.variable("x", 3)
    model.minimize(cs.quad_form(x, P) + cs.sum_squares([1, 2, 3] * x[::-1]))
    first = model.problem.stages[0]
    assert first.helpers is None
    assert (first.Q - sp.diags_array([18.0, 8, 2])).toarray() == pytest.approx(2 * P)
