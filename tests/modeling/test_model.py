import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import conicsp as cs
from conicsp.problem import drawn
from problems import farmer, markowitz, newsboy


def test_farmer_has_the_published_optimum():
    solution = farmer().solve()
    assert solution.objective == pytest.approx(-108390, rel=1e-7)
    assert solution.x == pytest.approx([170, 80, 250], rel=1e-6)


@pytest.mark.parametrize("options", [{"method": "homogeneous"}, {"method": "primal"}, {"adaptive": True}])
def test_newsboy_orders_the_critical_quantile(options):
    solution = newsboy(512).solve(**options)
    assert solution.x == pytest.approx([125], abs=0.2)
    assert solution.objective == pytest.approx(262.5, rel=1e-3)


def test_markowitz_compiles_to_the_problem_written_by_hand():
    by_hand = drawn(markowitz(6, 50))
    r1, r2 = (-stage.W.dense()[:, 1] for stage in by_hand)
    target1, target2 = (-stage.h.dense()[:, 1] for stage in by_hand)
    Q1, Q2 = ((Q + np.tril(Q, -1).swapaxes(1, 2)) / 2 for Q in (stage.Q.dense() for stage in by_hand))

    model = cs.Model()
    w1 = model.variable("w1", 6)
    model.subject_to(w1.sum() == 1, r1[0] @ w1 >= target1[0])
    later = model.stage(50)
    w2 = later.variable("w2", 6)
    later.subject_to(w2.sum() == 1, later.data(r2) @ w2 >= later.data(target2), cs.norm(w2 - w1) <= 0.25)
    model.minimize(cs.quad_form(w1, Q1[0]) + cs.quad_form(w2, later.data(Q2)))

    for ours, theirs in zip(drawn(model.problem), by_hand, strict=True):
        assert ours.cones == theirs.cones
        for field in ("c", "W", "T", "h", "Q", "lower", "upper"):
            np.testing.assert_array_equal(getattr(ours, field).dense(), getattr(theirs, field).dense())
            assert getattr(ours, field).values.shape == getattr(theirs, field).values.shape


def test_only_what_varies_is_stored_and_bounds_stay_bounds():
    model = cs.Model()
    x = model.variable("x", 50, lower=0)
    stage = model.stage(100_000)
    r = stage.data(np.random.default_rng(0).random((100_000, 2)))
    y = stage.variable("y", 50, lower=0, upper=1)
    stage.subject_to(y <= x, r @ y[:2] >= r[0])
    second = drawn(model.problem)[1]
    varying = [getattr(second, name).values.shape[1] for name in ("c", "W", "T", "h", "Q", "lower", "upper")]
    assert varying == [0, 2, 0, 1, 0, 0, 0]
    assert (second.rows, second.variables, second.T.base.nnz) == (51, 50, 50)


def test_a_large_sample_is_not_drawn_to_compile():
    assert newsboy(2**30).problem.stages[1].scenarios == 2**30


def test_a_large_sparse_matrix_is_never_expanded():
    model, identity = cs.Model(), sp.eye_array(100_000)
    x = model.variable("x", 100_000)
    model.subject_to(identity @ x + x @ identity <= 1)
    model.minimize(cs.quad_form(x, identity))
    first = model.problem.stages[0]
    assert abs(first.W - 2 * identity).max() == abs(first.Q - 2 * identity).max() == 0


def test_names_reach_the_problem():
    model = cs.Model()
    X = model.variable("X", (2, 2), symmetric=True)
    model.subject_to(X >> 0, name="psd")
    model.stage(2)
    last = model.stage(2)
    y = last.variable("y", 2)
    last.subject_to(y <= X[1, 0], y.sum() == 1, name="cap")
    last.subject_to(y[0] >= 0)
    assert [(stage.variable_names, stage.row_names) for stage in model.problem.stages] == [
        (("X[0,0]", "X[0,1]", "X[1,1]"), ("psd[0,0]", "psd[0,1]", "psd[1,1]")),
        (("unused", "X[0,1] from stage 0"), ("carry X[0,1] from stage 0",)),
        (("y[0]", "y[1]"), ("cap 0[0]", "cap 0[1]", "cap 1", "constraint 2")),
    ]


def test_branches_repeat_their_probabilities_under_each_parent():
    model = cs.Model()
    model.stage(2)
    model.stage(probability=[0.2, 0.3, 0.5])
    last = model.problem.stages[2]
    assert last.parent.tolist() == [0, 0, 0, 1, 1, 1]
    assert last.probability.tolist() == [0.2, 0.3, 0.5] * 2


def test_a_cost_revealed_later_stays_in_its_scenario():
    model = cs.Model()
    x = model.variable("x", lower=1)
    price = model.stage(2).data([2, 6])
    model.minimize(price * x + price + 10)
    solution = model.solve()
    assert solution.objective == pytest.approx(18)
    assert solution.y[1] @ model.problem.stages[1].c == pytest.approx([4, 12])


def test_a_model_can_change_between_solves_and_old_solutions_stay_readable():
    model = cs.Model()
    x = model.variable("x", lower=1)
    model.minimize(cs.norm(x + 1))
    before = model.solve()
    floor = model.subject_to(x >= 3)
    late = model.variable("late", lower=0)
    model.maximize(-2 * x - late)
    after = model.read(cs.solve(model.problem))
    assert (before.value(x), after.value(x), after.dual(floor)) == pytest.approx((1, 3, 2), abs=1e-6)
    assert model.problem.stages[0].variable_names == ("x", "late")
    with pytest.raises(cs.ProblemError, match="before this solve"):
        before.dual(floor)
    with pytest.raises(cs.ProblemError, match="after this solve"):
        before.value(late)
    with pytest.raises(cs.ProblemError, match="shapes"):
        model.read(farmer().solve())


@pytest.mark.parametrize("is_sampled", [False, True])
def test_a_rank_reads_the_data_of_its_own_scenarios(is_sampled):
    model = cs.Model()
    stage = model.stage(8)
    floor = stage.sample(lambda u: u[:, 0]) if is_sampled else stage.data(np.arange(8))
    y = stage.variable("y", lower=floor)
    model.minimize(y)
    whole = cs.solve(model.problem)
    share = model.read(replace(whole, y=(whole.y[0], whole.y[1][5:]), scenarios=np.arange(5, 8)))
    assert share.value(y - floor) == pytest.approx([0, 0, 0], abs=1e-6)


def test_a_schur_complement_written_with_bmat():
    model = cs.Model()
    t, x = model.variable("t"), model.variable("x", 2, lower=[3, 4])
    model.subject_to(cs.bmat([[np.eye(2), x[:, None]], [x, t]]) >> 0)
    model.minimize(t)
    assert model.solve().objective == pytest.approx(25)


def test_symmetric_matrices_take_repeated_equalities_and_share_multipliers():
    model = cs.Model()
    X, Y = (model.variable(name, (2, 2), symmetric=True, lower=0) for name in "XY")
    C = np.array([[1, 2], [2, 3]])
    model.subject_to(Y == C)
    model.minimize((C * (X + Y)).sum())
    solution = model.solve()
    assert solution.objective == pytest.approx(18)
    assert solution.reduced_cost(X) == pytest.approx(C)


def test_an_infeasible_model_has_a_ray_and_no_values():
    model = cs.Model()
    x = model.variable("x", upper=1)
    stage = model.stage(2)
    cover = stage.subject_to(x >= stage.data([0, 2]), name="cover")
    solution = model.solve()
    assert solution.dual(cover) @ [-1, 1] > 0
    assert "cover" in str(cs.diagnose(model.problem, solution))
    with pytest.raises(ValueError, match="infeasible"):
        solution.value(x)


def test_building_a_model_imports_nothing_heavy():
    script = (
        "import sys, problems; problems.farmer().problem;"
        "print({'numba', 'cvxpy', 'scipy.stats'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
