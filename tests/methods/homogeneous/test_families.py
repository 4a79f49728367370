"""Every verdict is right, and an optimal objective is right to the tolerance, relative to itself."""

import numpy as np
import pytest

import conicsp as cs
from tests.methods.homogeneous.families import FAMILIES, many_optima, zero_optimum
from tests.optimality import assert_unbounded

ALLOWED = 2e-8  # the default tolerance, and as much again for the reference


def assert_right(problem, optimum, result):
    if optimum == -np.inf:
        assert_unbounded(problem, result)
        return
    assert result.status == "optimal", result.message
    assert max(result.residuals.primal, result.residuals.dual, result.residuals.gap) <= 1e-8
    assert result.objective == pytest.approx(optimum, rel=ALLOWED, abs=0)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("name", [name for name in FAMILIES if name not in ("zero_optimum", "many_optima")])
def test_the_verdict_and_the_optimum(name, seed):
    pytest.importorskip("cvxpy")
    problem, optimum = FAMILIES[name](np.random.default_rng(seed))
    assert_right(problem, optimum, cs.solve(problem))


@pytest.mark.parametrize("seed", range(24))
def test_an_optimum_of_zero_is_found_down_to_rounding(seed):
    problem, _ = zero_optimum(np.random.default_rng(seed))
    result = cs.solve(problem)
    assert result.status == "optimal", result.message
    size = max(abs(np.nan_to_num(stage.h.dense(), posinf=0)).max() for stage in cs.problem.drawn(problem))
    assert abs(result.objective) <= 1e-9 * max(size, abs(result.x).max())


def test_problems_with_many_optima_end_optimal():
    for problem, optimum in map(many_optima, np.random.default_rng(1).spawn(34)):
        result = cs.solve(problem)
        assert result.status == "optimal", result.message
        assert result.objective == pytest.approx(optimum, rel=ALLOWED)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("method", "name"),
    [
        *(("primal", name) for name in ("forecasts", "small_gain")),
        *(("lshaped", name) for name in ("small_gain", "small_gain_without_limit", "dust")),
    ],
)
def test_the_other_methods_find_the_verdict_too(method, name, seed):
    problem, optimum = FAMILIES[name](np.random.default_rng(seed))
    assert_right(problem, optimum, cs.solve(problem, method=method))


@pytest.mark.parametrize("seed", range(4))
def test_the_primal_method_has_no_rays_but_points_to_a_small_gain_without_limit(seed):
    problem, _ = FAMILIES["small_gain_without_limit"](np.random.default_rng(seed))
    result = cs.solve(problem, method="primal")
    assert result.status == "inaccurate" and "may be unbounded" in result.message


@pytest.mark.parametrize("seed", range(4))
def test_the_primal_method_claims_a_shared_small_gain_only_with_the_right_value(seed):
    problem, optimum = FAMILIES["shared_small_gain"](np.random.default_rng(seed))
    result = cs.solve(problem, method="primal")
    if result.status == "optimal":
        assert_right(problem, optimum, result)
    else:
        assert result.status == "inaccurate" and "try the homogeneous method" in result.message
        assert result.objective > optimum and result.residuals.gap > 1e-8


@pytest.mark.parametrize("seed", range(4))
def test_the_l_shaped_method_finds_the_value_of_a_shared_small_gain(seed):
    """The gain can be below the tolerance of HiGHS, whose multipliers then prove nothing."""
    problem, optimum = FAMILIES["shared_small_gain"](np.random.default_rng(seed))
    result = cs.solve(problem, method="lshaped")
    assert result.objective == pytest.approx(optimum, rel=ALLOWED, abs=0)
    assert result.status == ("optimal" if result.residuals.dual <= 1e-8 else "inaccurate")


@pytest.mark.parametrize("target", [1e6, 1e7])
def test_digits_that_cancel_in_the_users_own_data_are_reported_missing(target):
    # (x - target)² + 4, multiplied out
    problem = cs.Problem([cs.Stage([-2 * target], Q=[[2]], lower=0)], constant=target**2 + 4)
    result = cs.solve(problem)
    assert result.status == "inaccurate" and result.objective == pytest.approx(4, rel=0.1)
    assert f"the relative gap is {result.residuals.gap:.1e}" in result.message
    assert "times the tolerance" in result.message and "sum_squares" in result.message


def test_the_tolerance_that_an_inaccurate_result_suggests_is_met():
    problem = cs.Problem([cs.Stage([-2e5], Q=[[2]], lower=0)], constant=1e10 + 4)
    suggested = float(cs.solve(problem).message.partition("pass tol=")[2].split()[0])
    result = cs.solve(problem, tol=suggested)
    assert result.status == "optimal" and result.objective == pytest.approx(4, rel=suggested)


@pytest.mark.parametrize("penalty", [1e8, 1e9, 1e10, 1e11, 1e12])
def test_a_huge_solution_is_not_taken_for_a_ray(penalty):
    m = cs.Model()
    x = m.variable("x", lower=0, upper=150)
    later = m.stage(3)
    short, sold = later.variable("short", lower=0), later.variable("sold", lower=0)
    later.subject_to(sold <= x, sold + short == later.data([100, 140, 180]))
    m.minimize(x + sold + penalty * short)
    result = cs.solve(cs.MeanCVaR(m.problem, level=0.5))
    assert result.status == "optimal" or (penalty > 1e11 and result.status == "inaccurate")
    allowed = ALLOWED if result.status == "optimal" else 1e-6
    assert result.objective == pytest.approx(15 * penalty + 290, rel=allowed)


@pytest.mark.parametrize("size", 10.0 ** np.arange(5, 13))
def test_a_norm_about_a_far_target_is_right_or_says_that_it_is_not(size):
    target = size * np.array([1, 1.25, 1.5, 1.75])
    m = cs.Model()
    x = m.variable("x", 4, lower=0)
    m.subject_to(x.sum() >= target.sum() + 1)
    m.minimize(cs.norm(x - target))
    result = cs.solve(m.problem)
    assert result.status == "optimal" or (size > 1e8 and "far smaller than its terms" in result.message)
    allowed = 1e-15 * (min(size, 1e8) if result.status == "optimal" else size)
    assert result.objective == pytest.approx(0.5, rel=max(ALLOWED, allowed))
