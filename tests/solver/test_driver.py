"""One budget for all attempts, and the policy that chooses them."""

from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import pytest

import conicsp as cs
from conicsp.methods import outcome
from conicsp.methods.outcome import ASKED_FOR, Outcome, StopReason
from conicsp.solver.attempts import Finished, Goal, Plan, Start, iterations_left, next_attempt
from conicsp.transforms.balance import Balance
from tests.random_problems import random_problem
from tests.transforms.test_balance import log_floor

HOMOGENEOUS, PRIMAL = cs.HomogeneousOptions(max_iterations=50), cs.PrimalOptions(max_iterations=30)
BETTER = Balance([], [])
TWO_ATTEMPTS = {
    "optimal": log_floor(1e10, 0)[0].problem,
    "unbounded": random_problem(1, stages=2, verdict="unbounded").problem(),
}


@pytest.mark.parametrize("status", TWO_ATTEMPTS)
def test_the_attempts_iterations_add_up(status):
    result = cs.solve(TWO_ATTEMPTS[status])
    assert result.status == status and len(result.attempts) > 1
    assert sum(each.iterations for each in result.attempts) == result.iterations == len(result.history)


@pytest.mark.parametrize("status", TWO_ATTEMPTS)
def test_max_iterations_bounds_the_whole_call(status):
    whole = cs.solve(TWO_ATTEMPTS[status])
    first = whole.attempts[0].iterations
    for limit in 1, 10, first - 1, first, first + 1, whole.iterations:
        result = cs.solve(TWO_ATTEMPTS[status], options=cs.HomogeneousOptions(max_iterations=limit))
        assert sum(each.iterations for each in result.attempts) == result.iterations <= limit
        assert result.status == status or (result.status, result.iterations) == ("iteration_limit", limit)
    assert result.status == status


@pytest.mark.parametrize("status", TWO_ATTEMPTS)
def test_time_limit_bounds_the_whole_call(status, monkeypatch):
    """On this clock, an iteration takes a second."""
    first, seen = cs.solve(TWO_ATTEMPTS[status]).attempts[0].iterations, []
    monkeypatch.setattr(outcome, "time", SimpleNamespace(perf_counter=lambda: float(len(seen))))
    result = cs.solve(TWO_ATTEMPTS[status], time_limit=first + 0.5, callback=seen.append)
    assert (result.status, result.iterations, len(result.attempts)) == ("time_limit", first + 1, 2)


def ended(plan=None, reason=StopReason.stalled, **clues):
    return Finished(plan or Plan(HOMOGENEOUS), Outcome(reason), **{"iterations": 5} | clues)


def after(*done):
    return next_attempt(done, [HOMOGENEOUS])


def test_a_verdict_or_the_user_or_the_budget_ends_the_solve():
    assert after(ended(better_balance=BETTER)) is not None
    assert after(ended(better_balance=BETTER, has_verdict=True)) is None
    assert after(ended(better_balance=BETTER, iterations=50)) is None
    for reason in ASKED_FOR:
        assert next_attempt([ended(Plan(PRIMAL), reason)], [PRIMAL, HOMOGENEOUS]) is None


def test_each_clue_has_its_remedy():
    cold = Plan(HOMOGENEOUS)
    assert after(ended()) is None
    assert after(ended(replace(cold, start=Start.warm))) == cold
    assert after(ended(has_improving_ray=True)) == replace(cold, goal=Goal.feasible_point)
    assert after(ended(rows_to_leave_out=[])) == replace(cold, goal=Goal.farkas_ray, relaxed=[])
    assert after(ended(suspects_rare_nodes=True)) == replace(cold, start=Start.reweighted)
    assert after(ended(was_reduced=True)) == replace(cold, start=Start.unreduced)
    assert after(ended(better_balance=BETTER)) == replace(cold, start=Start.rebalanced, balance=BETTER)
    suspicious = Finished(cold, Outcome(StopReason.stalled, suspects_ray=True))
    assert after(suspicious) == replace(cold, goal=Goal.improving_ray)


def test_an_attempt_that_made_way_in_vain_gets_its_full_turn():
    slow = ended(reason=StopReason.slow_progress, better_balance=BETTER)
    failed = ended(after(slow))
    assert after(slow, failed) == replace(slow.plan, may_make_way=False)
    assert after(slow, failed, ended(after(slow, failed))) is None


def test_the_next_method_has_its_own_iterations():
    done = [ended(Plan(PRIMAL), StopReason.iteration_limit, iterations=30)]
    assert next_attempt(done, [PRIMAL, HOMOGENEOUS]) == Plan(HOMOGENEOUS)
    assert (iterations_left(done, PRIMAL), iterations_left(done, HOMOGENEOUS)) == (0, 50)


@pytest.mark.parametrize("reason", [StopReason.stalled, StopReason.slow_progress, StopReason.rejected])
def test_the_policy_ends_even_if_no_attempt_takes_an_iteration(reason):
    for start, suspects_ray, has_ray, is_rare in product([Start.cold, Start.warm], *[[False, True]] * 3):
        clues = {"has_improving_ray": has_ray, "suspects_rare_nodes": is_rare, "better_balance": BETTER}
        done, plan = [], Plan(HOMOGENEOUS, start=start)
        while plan and len(done) < 20:
            done.append(Finished(plan, Outcome(reason, suspects_ray=suspects_ray), **clues))
            plan = after(*done)
        assert plan is None
