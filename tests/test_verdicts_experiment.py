from dataclasses import replace

import pytest

import conicsp as cs
from experiments import verdicts
from experiments.__main__ import main
from problems import guaranteed_return


@pytest.mark.parametrize("seed", [*range(24), 16, 57, 61, 97, 129, 243, 387, 1249])
def test_unplanted_problems_get_a_checked_verdict(seed):
    assert verdicts.judge("unplanted", seed, peer=False) == {"conicsp": verdicts.Judgement("right")}


def test_false_and_missing_answers_are_noticed():
    problem = guaranteed_return()
    result = cs.solve(problem, method="homogeneous")

    def grade(truth=None, **changes):
        return verdicts.judge_result(problem, replace(result, **changes), truth).grade

    assert grade() == "right"
    assert grade(verdicts.Answer("optimal", 1.06)) == "wrong"
    assert grade(objective=1.06) == grade(status=cs.Status.infeasible) == "wrong"
    assert grade(status=cs.Status.inaccurate) == "no verdict"


def test_the_command_prints_totals_for_both_solvers(capsys):
    assert main(["verdicts", "--count", "2", "--start", "1", "--kinds", "planted", "unplanted"]) == 0
    totals = [line.split()[:3] for line in capsys.readouterr().out.splitlines()[-4:]]
    assert totals == [
        [kind, solver, "2"] for kind in ("planted", "unplanted") for solver in ("conicsp", "Clarabel")
    ]


def test_a_variable_with_small_terms_is_priced_right():
    assert verdicts.judge("planted", 154, peer=False) == {"conicsp": verdicts.Judgement("right")}
