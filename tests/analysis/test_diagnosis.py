from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest

import conicsp as cs
from problems import guaranteed_return
from tests.random_problems import random_problem


def solved(problem):
    return cs.solve(problem, method="homogeneous")


def diagnosed(problem, **options):
    return cs.diagnose(problem, solved(problem), **options)


def places(blames):
    return [(blame.stage, blame.scenario, blame.kind, blame.index) for blame in blames]


def shortage(demand, most=5.0):
    """A capacity of at most `most` must serve the demand."""
    serve = cs.Stage(
        c=[2],
        W=[[1], [-1]],
        T=[[-1], [0]],
        h=np.column_stack([np.zeros(len(demand)), np.negative(demand)]),
        cones=[cs.Nonnegative(2)],
        row_names=["capacity", "demand"],
    )
    return cs.Problem([cs.Stage(c=[1], upper=most, variable_names=["plant"]), serve])


def arbitrage(sense="max", **changes):
    """The stock beats the bond in both scenarios, and the bond can be sold short."""
    names = ["stock", "bond", "gold"]
    fields = {"lower": [0, -np.inf, 0], "upper": [np.inf, np.inf, 1], **changes}
    buy = cs.Stage(c=[0, 0, 0], W=[[1, 1, 1]], h=[1], cones=[cs.Zero(1)], variable_names=names, **fields)
    T = [[[-1.1, -1.02, -1]], [[-1.04, -1.02, -1]]]
    c = [1 if sense == "max" else -1]
    sell = cs.Stage(c=c, W=[[1]], T=T, h=[0], cones=[cs.Zero(1)], lower=0, variable_names=["wealth"])
    return cs.Problem([buy, sell], sense=sense)


def test_zhangs_nine_guarantees_come_first():
    diagnosis = diagnosed(guaranteed_return(1.05))
    first = diagnosis.inequalities[:9]
    assert sorted(places(first)) == [(2, scenario, "inequality", 1) for scenario in range(9)]
    assert {blame.name for blame in first} == {diagnosis.totals[0].name} == {"guarantee"}
    assert diagnosis.totals[0].share == pytest.approx(sum(blame.share for blame in first))
    assert {blame.name for blame in diagnosis.equalities} == {"budget", "wealth"}
    assert "row 'guarantee', stage 2, scenario 8" in str(diagnosis)
    with pytest.raises(FrozenInstanceError):
        diagnosis.gain = 1


@pytest.mark.parametrize("seed", range(12))
def test_shares_are_ranked_and_do_not_depend_on_the_units_of_rows(seed):
    planted = random_problem(seed, verdict="infeasible")
    result = solved(planted.problem())
    before = cs.diagnose(planted.problem(), result, limit=10_000)
    assert sum(blame.share for blame in before.inequalities + before.equalities) == pytest.approx(1)
    assert before.involved == len(before.inequalities)
    for ranked in before.inequalities, before.totals, before.equalities, before.scenarios:
        assert [entry.share for entry in ranked] == sorted((entry.share for entry in ranked), reverse=True)

    rng, duals = np.random.default_rng(seed), []
    for stage, z in zip(planted.stages, result.duals, strict=True):
        rows = [cone.rows for cone in stage["cones"]]
        factors = np.repeat(2.0 ** rng.integers(-20, 20, len(rows)), rows)  # exact, so ties stay ties
        stage["h"] = stage["h"] * factors
        stage.update({name: stage[name] * factors[:, None] for name in stage.keys() & {"W", "T"}})
        duals.append(z / factors)
    assert cs.diagnose(planted.problem(), replace(result, duals=tuple(duals)), limit=10_000) == before


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_guarantees_come_first_in_any_unit(unit):
    *early, last = guaranteed_return(1.05).stages
    last = replace(last, W=[[1, 1], [-unit, -unit]], h=[0, -1.05 * unit])
    diagnosis = diagnosed(cs.Problem([*early, last], sense="max"))
    assert [blame.name for blame in diagnosis.inequalities[:9]] == ["guarantee"] * 9


def test_the_one_impossible_scenario_and_the_bound_that_it_meets():
    diagnosis = diagnosed(shortage([1, 2, 9, 3]))
    assert set(places(diagnosis.inequalities[:3])) == {
        (1, 2, "inequality", 1),
        (1, 2, "inequality", 0),
        (0, 0, "upper bound", 0),
    }
    assert (diagnosis.scenarios[0].stage, diagnosis.scenarios[0].scenario) == (1, 2)
    assert "upper bound of variable 'plant', stage 0\n" in str(diagnosis)


def test_many_scenarios_give_a_short_answer():
    count = 100_000
    z = np.full((count, 2), 1e-6)
    z[777] = 1
    demand = np.where(np.arange(count) == 777, 9, 4)
    result = replace(
        solved(shortage([9, 1])),
        y=(np.full((1, 1), np.nan), np.full((count, 1), np.nan)),
        duals=(np.zeros((1, 0)), z),
        reduced_costs=(-z[:, :1].sum(keepdims=True), np.zeros((count, 1))),
    )
    diagnosis = cs.diagnose(shortage(demand), result)
    assert diagnosis.scenarios[0].scenario == 777
    assert len(str(diagnosis).splitlines()) < 50


def test_the_limit_cuts_every_list():
    diagnosis = diagnosed(guaranteed_return(1.05), limit=2)
    lists = diagnosis.inequalities, diagnosis.totals, diagnosis.equalities, diagnosis.scenarios
    assert [len(ranked) for ranked in lists] == [2] * 4
    assert f"and {diagnosis.involved - 2} more" in str(diagnosis)


def test_a_cone_counts_as_one_constraint_and_bystanders_are_left_out():
    W = [[0, 0, -1], [0, 0, 0], [-1, 0, 0], [0, -1, 0]]
    cones = [cs.Nonnegative(1), cs.SecondOrder(3)]
    stage = cs.Stage(c=[0, 0, 1], W=W, h=[0, 1, 0, 0], cones=cones, lower=[2, -np.inf, -np.inf])
    diagnosis = diagnosed(cs.Problem([stage]))
    assert set(places(diagnosis.inequalities)) == {(0, 0, "cone", 1), (0, 0, "lower bound", 0)}
    assert "cone at row 1, stage 0" in str(diagnosis)
    assert diagnosis.scenarios == ()


def test_equalities_alone():
    diagnosis = diagnosed(cs.Problem([cs.Stage(c=[0], W=[[1], [1]], h=[1, 2], cones=[cs.Zero(2)])]))
    assert (diagnosis.inequalities, len(diagnosis.equalities)) == ((), 2)
    assert "the equalities below contradict" in str(diagnosis)


def test_a_row_without_coefficients():
    stage = cs.Stage(c=[1], W=[[0], [-1]], h=[-1, 0], cones=[cs.Nonnegative(2)])
    assert places(diagnosed(cs.Problem([stage])).inequalities)[0] == (0, 0, "inequality", 0)


def test_a_lower_bound_above_the_upper():
    problem = cs.Problem([cs.Stage(c=[1], lower=0), cs.Stage(c=[1], lower=[[0], [2], [0]], upper=1)])
    assert places(diagnosed(problem).inequalities) == [(1, 1, "lower bound", 0), (1, 1, "upper bound", 0)]


def test_a_row_of_rounding_errors_does_not_spoil_a_ray():
    def stages(entry):
        return [cs.Stage(c=[-1], W=[[-1], [entry]], h=[0, 1], cones=[cs.Nonnegative(2)])]

    assert cs.diagnose(cs.Problem(stages(1e-15)), solved(cs.Problem(stages(0)))).gain == 1


def test_a_sampled_stage():
    def draw(u):
        return cs.Stage(c=[0], W=[[0]], T=[[-1]], h=-10 * u, cones=[cs.Nonnegative(1)], row_names=["cover"])

    problem = cs.Problem([cs.Stage(c=[1], upper=5), cs.Sampled(draw, 1, 64)])
    assert diagnosed(problem).totals[0].name == "cover"


@pytest.mark.parametrize("sense", ["max", "min"])
def test_an_arbitrage(sense):
    diagnosis = diagnosed(arbitrage(sense))
    stock = next(move.amount for move in diagnosis.ray if move.name == "stock")
    moves = {(move.name, move.scenario): move.amount / stock for move in diagnosis.ray}
    expected = {("stock", 0): 1, ("bond", 0): -1, ("wealth", 0): 0.08, ("wealth", 1): 0.02}
    assert stock > 0
    assert moves == pytest.approx(expected, rel=1e-5)
    assert diagnosis.gain == pytest.approx(0.05 * stock, rel=1e-5)
    assert [entry.share for entry in diagnosis.scenarios] == pytest.approx([0.8, 0.2], rel=1e-5)
    assert "-1  variable 'bond', stage 0" in str(diagnosis)


@pytest.mark.parametrize("seed", range(8))
def test_planted_rays_are_accepted(seed):
    diagnosis = diagnosed(random_problem(seed, verdict="unbounded").problem())
    assert diagnosis.gain > 0
    assert len(diagnosis.ray) == min(10, diagnosis.involved) > 0


@pytest.mark.parametrize("status", sorted(set(cs.Status) - {"infeasible", "unbounded"}))
def test_other_statuses_are_refused(status):
    problem = guaranteed_return()
    with pytest.raises(ValueError, match=f"this one is {status}"):
        cs.diagnose(problem, replace(solved(problem), status=status))


@pytest.mark.parametrize(
    ("original", "other", "complaint"),
    [
        (shortage([1, 9]), shortage([1, 9, 1]), "nodes, variables, rows"),
        (shortage([1, 9]), guaranteed_return(1.05), "nodes, variables, rows"),
        (guaranteed_return(1.05), guaranteed_return(1.0), "does not prove this problem infeasible"),
        (shortage([1, 9]), shortage([1, 9], most=np.inf), "does not prove this problem infeasible"),
        (arbitrage(), arbitrage(lower=0), "does not prove this problem unbounded"),
        (arbitrage(), arbitrage(Q=np.eye(3)), "does not prove this problem unbounded"),
        (arbitrage(), cs.Problem(arbitrage().stages), "does not prove this problem unbounded"),
    ],
)
def test_the_result_of_another_problem_is_refused(original, other, complaint):
    with pytest.raises(ValueError, match=f"belongs to another problem.*{complaint}"):
        cs.diagnose(other, solved(original))


def test_bad_arguments():
    problem = shortage([1, 9])
    result = solved(problem)
    with pytest.raises(TypeError, match="problem must be"):
        cs.diagnose(result, problem)
    with pytest.raises(ValueError, match="limit must be"):
        cs.diagnose(problem, result, limit=0)
