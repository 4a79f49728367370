"""Scenario addition, sections 6 and 7."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import conicsp as cs
import problems
from tests.methods.primal.examples import by_outer, mixed, newsboy, newsboy_cost, run, solved

COUNT = 200
PROBLEM = problems.random_conic("MCR1", COUNT)


@pytest.fixture(scope="module")
def full():
    return solved(PROBLEM)


@pytest.fixture(scope="module")
def adaptive():
    return solved(PROBLEM, adaptive=True)


def sizes(result):
    return [records[0].scenarios for records in by_outer(result)]


def planned(**settings):
    return run(PROBLEM, adaptive=True, max_iterations=1, **settings).preprocessing.schedule


def test_it_ends_on_the_same_optimum_with_less_recentring(full, adaptive):
    assert adaptive.objective == pytest.approx(full.objective, rel=2e-8)
    assert_allclose(adaptive.x, full.x, atol=1e-4)
    assert sizes(adaptive)[0] < COUNT == sizes(adaptive)[-1] == len(adaptive.y[1])
    assert sum(record.additions for record in adaptive.history) == COUNT
    assert sum(r.recentrings for r in adaptive.history) < sum(r.recentrings for r in full.history)


def test_it_follows_the_schedule_that_it_reports(adaptive):
    schedule = list(adaptive.preprocessing.schedule)
    assert sizes(adaptive)[: len(schedule)] == schedule == sorted(schedule)


def test_the_schedule_grows_as_equation_6_4_says():
    settings = {"gamma": 0.7, "preprocessing_scenarios": 10, "initial_mu": 0.1}
    for kappa in 0.5, 1:
        growing = np.array([size for size in planned(kappa=kappa, **settings) if 20 <= size < COUNT])
        assert len(growing) >= 2
        assert_allclose(growing[1:] / growing[:-1], 0.7 ** (-1 / kappa), rtol=0.06)
    assert len(planned(z_alpha=20, **settings)) < len(planned(**settings))


@pytest.mark.parametrize(
    ("schedule", "expected"),
    [((1, 50, 50, 101), [1, 50, 50, 101, COUNT]), ((40, 10**6), [40, COUNT, COUNT])],
)
def test_an_explicit_schedule(schedule, expected):
    assert sizes(solved(PROBLEM, adaptive=True, schedule=schedule))[: len(expected)] == expected


def test_a_schedule_longer_than_the_solve_still_ends_with_every_scenario():
    assert sizes(solved(PROBLEM, adaptive=True, schedule=(20,) * 50))[-1] == COUNT


def test_a_delay_puts_the_schedule_off(adaptive):
    schedule = adaptive.preprocessing.schedule
    assert tuple(sizes(solved(PROBLEM, adaptive=True, delay=2))[2 : 2 + len(schedule)]) == schedule


def test_the_statistical_stop_comes_early_and_claims_no_more(full, adaptive):
    result = run(PROBLEM, adaptive=True, statistical_stop=True)
    assert result.status == "inaccurate" and "statistical accuracy" in result.message
    assert result.iterations < adaptive.iterations and sizes(result)[-1] == COUNT
    assert abs(result.objective - full.objective) < 1.96 * full.history[-1].sigma / np.sqrt(COUNT)


def test_warm_start_2_centres_the_later_scenarios_at_the_start():
    def early_steps(warm_start):
        result = solved(PROBLEM, adaptive=True, schedule=(30, 100), warm_start=warm_start)
        return sum(record.addition_steps for record in by_outer(result)[0])

    assert early_steps("stored") > early_steps("neighbour")


def test_a_new_scenario_needs_few_steps_from_its_neighbour(adaptive):
    steps = sum(record.addition_steps for record in adaptive.history)
    assert 0 < steps / COUNT < 5


def test_kappa_is_estimated_from_shifted_samples(adaptive):
    assert adaptive.preprocessing.kappa == 0.85
    kappa = solved(PROBLEM, adaptive=True, kappa="estimate").preprocessing.kappa
    assert 0.6 < kappa <= 1 and kappa != 0.85  # Sobol points beat Monte Carlo's 0.5
    with pytest.raises(cs.ProblemError, match="Sampled"):
        run(newsboy(), adaptive=True, kappa="estimate")


@pytest.mark.parametrize("equal", [True, False])
def test_listed_scenarios_may_come_sorted(equal):
    demand = np.linspace(10, 200, 201)
    odds = np.ones(201) if equal else np.exp(-demand / 50)
    probability = odds / odds.sum()
    result = solved(newsboy(demand, probability), adaptive=True, schedule=(40,) * 4)
    best = min(newsboy_cost(x, demand, probability) for x in demand)
    assert result.objective == pytest.approx(best, rel=2e-8)
    # The first 40 as listed would miss it by more than half.
    assert by_outer(result)[3][-1].objective == pytest.approx(best, rel=0.2)


@pytest.mark.parametrize("warm_start", ["neighbour", "stored"])
def test_listed_scenarios_with_every_field_varying(warm_start):
    result = solved(mixed(45), adaptive=True, schedule=(5, 20), warm_start=warm_start)
    assert sizes(result)[:3] == [5, 20, 45]


@pytest.mark.parametrize("count", [1, 30])
def test_scenarios_that_are_all_the_same(count):
    assert solved(newsboy([50] * count, None), adaptive=True).objective == pytest.approx(-150)


def test_scenarios_wait_for_the_last_mu_where_a_rehearsal_shows_that_to_be_cheap():
    problem = problems.markowitz(10, 1200, tau=1.0)
    late, on_time = (solved(problem, adaptive=True, preprocessing_scenarios=32, delay=d) for d in (None, 0))
    assert late.status == on_time.status == "optimal"
    assert late.objective == pytest.approx(on_time.objective, rel=1e-7)
    assert set(late.preprocessing.schedule[:-1]) == {32}

    def work(result):
        return sum(each.recentring_steps + each.addition_steps for each in result.history)

    assert work(late) < 0.7 * work(on_time)


def test_scenarios_come_on_time_where_a_late_start_is_poor():
    problem = problems.random_conic("MCH1", 1200)
    chosen, on_time = (solved(problem, adaptive=True, preprocessing_scenarios=32, delay=d) for d in (None, 0))
    assert chosen.preprocessing.schedule == on_time.preprocessing.schedule
    assert chosen.objective == on_time.objective
