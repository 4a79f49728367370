import math

import pytest

from conicsp.methods.primal.line_search import line_search

SLOPES = {
    "a barrier": (lambda t: -50 + 1 / (2 - t), 2, 1.98),
    "a parabola": (lambda t: t - 7, math.inf, 7),
    "a barrier and a parabola": (lambda t: t - 2 + 1 / (3 - t), 3, (5 - math.sqrt(5)) / 2),
    "a kink": (lambda t: -1 + 1e6 * (t > 0.3), 5, 0.3),
    "failures past the minimum": (lambda t: t - 0.1 if t < 0.2 else math.inf, 5, 0.1),
}


@pytest.mark.parametrize("name", SLOPES)
def test_it_finds_three_digits_of_the_minimum(name):
    slope, boundary, expected = SLOPES[name]
    assert line_search(slope, slope(0), boundary, 1.0) == pytest.approx(expected, rel=2e-3)


def test_a_smooth_slope_takes_few_trials():
    trials, (slope, boundary, _) = [], SLOPES["a barrier and a parabola"]
    line_search(lambda t: trials.append(t) or slope(t), slope(0), boundary, 1.0)
    assert len(trials) <= 4


def test_a_slope_that_never_turns_gives_a_finite_step():
    assert line_search(lambda t: -1 + 1e-12 * t, -1.0, math.inf, 1.0) == 1e3
