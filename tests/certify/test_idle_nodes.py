"""A node or a variable that costs nothing can drift far, and must not lend its size to the others."""

import numpy as np
import pytest

import conicsp as cs
from conicsp.certify import Certifier
from conicsp.parallel.ranks import Ranks
from conicsp.problem import drawn
from conicsp.problem.candidate import Candidate, Kind
from conicsp.problem.instance import Instance
from conicsp.problem.rotated import RotatedCones


def verdict(second, y, reduced_costs):
    stages = drawn(cs.Problem([cs.Stage([0.0], lower=0, upper=1), second]))
    rotated = [RotatedCones.of(stage) for stage in stages]
    certifier = Certifier(Instance(stages, 1.0, 0.0, None, None), rotated, 1e-8, Ranks(None))
    point = Candidate(
        Kind.point,
        y=[np.array([[0.5]]), np.array(y)],
        duals=[np.zeros((1, 0)), np.zeros((len(y), stages[1].rows))],
        reduced_costs=[np.zeros((1, 1)), np.array(reduced_costs)],
    )
    return certifier.certify(point).status


@pytest.mark.parametrize("drift", [1.0, 1e9, 1e18])
@pytest.mark.parametrize(("y", "status"), [(0.0, "optimal"), (1e-4, None)])
def test_only_the_optimum_passes_however_far_a_node_of_probability_zero_is(drift, y, status):
    """Minimise E[y] over y ≥ 0, where the data give y no size."""
    second = cs.Stage([1.0], lower=0, probability=[1.0, 0.0])
    assert verdict(second, [[y], [drift]], [[1.0], [0.0]]) == status


@pytest.mark.parametrize("drift", [1.0, 1e9, 1e18])
@pytest.mark.parametrize(("y", "status"), [(0.0, "optimal"), (1e-4, None)])
def test_only_the_optimum_passes_however_far_a_variable_without_a_cost_is(drift, y, status):
    assert verdict(cs.Stage([1.0, 0.0], lower=0), [[y, drift]], [[1.0, 0.0]]) == status


@pytest.mark.parametrize("drift", [1.0, 1e9])
@pytest.mark.parametrize(("y", "status"), [(0.0, "optimal"), (1e-4, None)])
def test_a_row_without_a_limit_must_hold_however_far_another_variable_is(drift, y, status):
    """The row is y ≤ 0. A huge limit on a further variable gives the data a wide range of sizes."""
    bounds = {"lower": [-np.inf, 0, 0, 0], "upper": [np.inf, np.inf, 1, 1e8]}
    second = cs.Stage(np.zeros(4), W=[[1, 0, 0, 0]], h=[0], cones=[cs.Nonnegative(1)], **bounds)
    assert verdict(second, [[y, drift, 0.5, 0.5]], np.zeros((1, 4))) == status
