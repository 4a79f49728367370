import numpy as np
import pytest
from scipy import stats

import conicsp as cs
from tests.analysis.examples import farmer, newsboy


def test_intervals_cover_the_closed_form_optimum():
    intervals = [cs.estimate(newsboy(16), replications=3, seed=seed) for seed in range(5)]
    assert sum(interval.lower <= -90 <= interval.upper for interval in intervals) >= 4
    assert len({interval.lower for interval in intervals}) == 5


def test_the_bounds_are_students_and_follow_the_sense():
    cost, profit = (
        cs.estimate(newsboy(64, sense), replications=4, confidence=0.9) for sense in ("min", "max")
    )
    lower, upper = (stats.t.interval(0.9, 3, v.mean(), stats.sem(v)) for v in (cost.optima, cost.evaluations))
    assert (cost.lower, cost.upper) == pytest.approx((lower[0], upper[1]))
    assert (profit.lower, profit.upper) == pytest.approx((-cost.upper, -cost.lower))
    assert profit.x == pytest.approx([60], abs=1.5)


def test_a_decision_that_fails_fresh_scenarios_bounds_nothing():
    def cover(u):
        return cs.Stage([0], [[0]], -u, [cs.Nonnegative(1)], T=[[-1]], lower=0, upper=1)

    interval = cs.estimate(cs.Problem([cs.Stage([1]), cs.Sampled(cover, 1, 8)]), replications=6)
    assert 0.8 < interval.lower < 1
    assert interval.upper == np.inf
    assert 0 < interval.infeasible_share <= 1 / 8
    assert "infeasible" in repr(interval)


def test_unbounded_samples_are_an_error():
    problem = cs.Problem([cs.Stage([-1]), cs.Sampled(lambda u: cs.Stage([1], lower=u), 1, 4)])
    with pytest.raises(cs.AnalysisError, match="every sample is unbounded"):
        cs.estimate(problem, replications=2)


@pytest.mark.parametrize("bad", [{"replications": 1}, {"confidence": 95}, {"seed": -1}])
def test_bad_arguments(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        cs.estimate(newsboy(4), **bad)


def test_listed_scenarios_are_refused():
    with pytest.raises(cs.ProblemError, match="Sampled"):
        cs.estimate(farmer())


@pytest.mark.parametrize(
    ("core", "optimum", "width"),
    [("lsw-gbd/gbd.cor", 1655.6278, 0.01), ("lsw-lands/lands.cor", 225.6294, 0.002)],
)
def test_published_optima(data_folder, core, optimum, width):
    interval = cs.estimate(
        cs.read_smps(data_folder / "smps" / core, scenarios=1024), replications=4, confidence=0.99
    )
    assert interval.lower <= optimum <= interval.upper < interval.lower + width * optimum
