"""The helper variables of squares stay out of the decision, wherever it is shown or taken."""

import json
from dataclasses import replace

import numpy as np
import pytest

import conicsp as cs
from conicsp.cli import main

PLAN = np.array([10.0, 20.0])
NAMES = ["order[0]", "order[1]"]


def shop(sampled=False):
    """A shortage costs 4 a unit. Demand is the plan, or 6 more, so the best order is the plan plus 1."""
    model = cs.Model()
    order = model.variable("order", 2, lower=0)
    day = model.stage(8)
    extra = day.sample(lambda u: 6.0 * (u[:, 0] < 0.5)) if sampled else day.data([0, 6] * 4)
    short = day.variable("short", 2, lower=0)
    day.subject_to(order + short >= PLAN + extra)
    model.minimize(cs.sum_squares(order - PLAN) + 4 * short.sum())
    return model, order


@pytest.mark.parametrize("method", ["homogeneous", "primal"])
def test_x_is_the_decision_and_y_is_whole(method):
    problem = shop()[0].problem
    result = cs.solve(problem, method=method, threads=1)
    assert result.x == pytest.approx(PLAN + 1, abs=1e-4)
    assert result.y[0][0] == pytest.approx([*(PLAN + 1), 1, 1], abs=1e-4)
    assert (result.duals[0].shape, result.reduced_costs[0].shape) == ((1, 2), (1, 4))
    assert "order[1] = 21" in repr(result) and "cost term" not in repr(result) and "..." not in repr(result)
    assert cs.verify(problem, result)
    assert cs.solve(cs.Problem(problem.stages), threads=1).x.shape == (2,)


def test_the_variables_of_norms_and_wide_squares_stay_in_x():
    model = cs.Model()
    x = model.variable("x", 2)
    model.minimize(cs.sum_squares(x - [3, 4]) + 2 * cs.norm(x) + cs.sum_squares(x.sum() - 5.6))
    solution = model.solve(threads=1)
    assert solution.x == pytest.approx([2.4, 3.2, 4, 0], abs=1e-3)
    assert cs.evaluate(model.problem, [3, 4, 5, 1.4]).objective == pytest.approx(10 + 1.4**2)


def test_evaluate_works_out_the_helpers():
    problem = shop()[0].problem
    evaluation = cs.evaluate(problem, [12, 23])
    assert evaluation.objective == pytest.approx(4 + 9 + 2 * (4 + 3))
    assert evaluation.y[0].tolist() == [[12, 23, 2, 3]]
    assert cs.evaluate(problem, evaluation.y[0][0]).objective == evaluation.objective
    assert cs.evaluate(problem, [-1, 20]).violations == ("the lower bound of order[0], by 1",)
    with pytest.raises(ValueError, match="2 finite numbers"):
        cs.evaluate(problem, [1, 2, 3])


def test_information_and_estimates():
    problem = shop()[0].problem
    # With foresight, or for the mean demand, each order is 2 over the plan if there is extra demand.
    assert (cs.evpi(problem), cs.vss(problem)) == pytest.approx((22 - 20, 24 - 22), abs=1e-3)
    estimate = cs.estimate(shop(sampled=True)[0].problem, replications=2)
    assert estimate.x == pytest.approx(PLAN + 1, abs=1e-4)
    assert (estimate.lower, estimate.upper) == pytest.approx((22, 22), abs=1e-3)


@pytest.mark.parametrize("sampled", [False, True])
def test_a_blend_appends_its_threshold_to_the_decision(sampled):
    model, order = shop(sampled)
    blend = cs.MeanCVaR(model.problem, weight=1, level=0.75)
    result = cs.solve(blend, threads=1)
    assert result.x == pytest.approx([*(PLAN + 2), 32], abs=1e-3)
    assert "CVaR threshold = 32" in repr(result)
    assert model.read(result).value(order) == pytest.approx(blend.report(result).x)
    assert cs.evaluate(blend, result.x).objective == pytest.approx(8 + 32)


def test_the_barrier_objective_is_differentiated_through_the_helpers():
    problem, x, step = shop()[0].problem, PLAN + 2, np.array([1e-3, 0])
    below, at, above = (cs.barrier_objective(problem, x + k * step, 0.5) for k in (-1, 0, 1))
    assert at.gradient[0] == pytest.approx((above.value - below.value) / 2e-3, rel=1e-4)
    assert at.hessian[0] == pytest.approx((above.gradient - below.gradient) / 2e-3, abs=1e-3)


def test_diagnoses_name_the_models_own_rows_and_variables():
    model = cs.Model()
    x = model.variable("x", 2)
    model.minimize(cs.quad_form(x - 1e3, [[1, -1], [-1, 1]]) - x.sum())
    diagnosis = cs.diagnose(model.problem, model.solve(threads=1))
    assert {move.name for move in diagnosis.ray} == {"x[0]", "x[1]"}
    model.subject_to(x <= 1e3, x.sum() >= 3e3)
    assert "cost term" not in str(cs.diagnose(model.problem, model.solve(threads=1)))


def test_files_and_the_command_line(tmp_path, capsys):
    path = {name: str(tmp_path / name) for name in ("shop.npz", "result.npz", "result.csv")}
    cs.save(shop()[0].problem, path["shop.npz"])
    main(["solve", path["shop.npz"], "--threads", "1", "--json", "--output", path["result.npz"]])
    printed = json.loads(capsys.readouterr().out)
    assert (printed["variable_names"], printed["x"]) == (NAMES, pytest.approx(PLAN + 1, abs=1e-4))
    assert cs.load(path["result.npz"]).x.tolist() == printed["x"]
    main(["solve", path["shop.npz"], "--threads", "1", "--output", path["result.csv"]])
    for text in capsys.readouterr().out, (tmp_path / "result.csv").read_text():
        assert NAMES[1] in text and "cost term" not in text


def test_a_file_without_helpers_does_not_mention_them(tmp_path):
    cs.save(cs.Problem([cs.Stage([1])]), tmp_path / "plain.npz")
    with np.load(tmp_path / "plain.npz") as arrays:
        assert b"helpers" not in arrays["header"].tobytes()


def test_a_result_without_the_helpers_can_be_read():
    model, order = shop()
    result = cs.solve(model.problem, threads=1)
    bare = replace(result, y=(result.x[None], result.y[1]), helpers=None)
    assert model.read(bare).value(order).tolist() == result.x.tolist()


def test_a_helper_written_by_hand_may_be_anywhere():
    stage = cs.Stage([0, 0], [[2, -1]], [-6], [cs.Zero(1)], Q=[[2, 0], [0, 0]], helpers=[0])
    assert cs.solve(cs.Problem([stage]), threads=1).x == pytest.approx([6])
    assert cs.evaluate(cs.Problem([stage]), [10]).objective == 4
    loose = cs.Problem([replace(stage, cones=[cs.Nonnegative(1)])])
    assert cs.evaluate(loose, [10]).objective == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("helpers", [[3], [-1], [0.5], [1, 1], 1, [[1]], [0, 1, 2], "x"])
def test_bad_helpers_are_refused(helpers):
    with pytest.raises(cs.ProblemError, match="stage 0, field helpers"):
        cs.Problem([cs.Stage([1, 1, 1], helpers=helpers)])


def test_a_later_stage_has_no_helpers():
    with pytest.raises(cs.ProblemError, match="only the first stage"):
        cs.Problem([cs.Stage([1]), cs.Stage([1, 1], helpers=[1])])
