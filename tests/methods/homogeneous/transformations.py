"""Rewritings of a planted problem that leave its optimum where it is.

Each changes `planted.stages` in place. `check(name, kind, seed)` runs one case, for sweeps over many seeds.
"""

from functools import partial

import numpy as np
import pytest

import conicsp as cs
from tests.optimality import assert_optimal
from tests.random_problems import random_problem

CONE_KINDS = {"LP": ("linear",), "SOCP": ("linear", "second_order"), "SDP": ("linear", "second_order", "psd")}
NEEDED_CONE = {"LP": cs.Nonnegative, "SOCP": cs.SecondOrder, "SDP": cs.PSD}
STAND_IN = 1e12


def planted_problem(kind, seed, *, quadratic=None, stages=None):
    """A problem with a known optimum, and at least one cone of the kind's own."""
    rng = np.random.default_rng(seed)
    quadratic = seed % 3 == 2 if quadratic is None else quadratic
    stages = stages or int(rng.integers(2, 4))
    while True:
        planted = random_problem(
            rng.integers(2**31), kinds=CONE_KINDS[kind], stages=stages, quadratic=quadratic, verdict="optimal"
        )
        if any(isinstance(cone, NEEDED_CONE[kind]) for stage in planted.stages for cone in stage["cones"]):
            return planted


def transformed(name, kind, seed):
    planted = planted_problem(kind, seed, **NEEDS.get(name, {}))
    TRANSFORMATIONS[name](planted, np.random.default_rng([seed, 1]))
    return planted


def check(name, kind, seed):
    planted = transformed(name, kind, seed)
    problem = planted.problem()
    result = cs.solve(problem, method="homogeneous")
    assert result.status == "optimal", result.message
    assert result.objective == pytest.approx(planted.objective, rel=1e-7, abs=0)
    assert_optimal(problem, result)


def scale_costs(planted, rng, *, factor):
    for stage in planted.stages:
        for name in stage.keys() & {"c", "Q"}:
            stage[name] = factor * stage[name]
    planted.objective *= factor


def rescale_rows(planted, rng):
    """One factor for each cone; a linear row is a cone of its own."""
    for stage in planted.stages:
        sizes = []
        for cone in stage["cones"]:
            sizes += [1] * cone.rows if isinstance(cone, cs.Zero | cs.Nonnegative) else [cone.rows]
        factors = np.repeat(_ten_orders(rng, len(sizes)), sizes)
        stage["h"] = stage["h"] * factors
        for name in stage.keys() & {"W", "T"}:
            stage[name] = stage[name] * factors[:, None]


def rescale_columns(planted, rng):
    for stage, children in _with_children(planted):
        factors = _ten_orders(rng, stage["c"].shape[1])
        stage["c"], stage["W"] = stage["c"] * factors, stage["W"] * factors
        stage["lower"], stage["upper"] = stage["lower"] / factors, stage["upper"] / factors
        if "Q" in stage:
            stage["Q"] = stage["Q"] * np.outer(factors, factors)
        if children:
            children["T"] = children["T"] * factors


def rescale_rows_and_columns(planted, rng):
    rescale_rows(planted, rng)
    rescale_columns(planted, rng)


def one_stand_in_bound(planted, rng):
    stage = planted.stages[rng.integers(len(planted.stages))]
    name, sign = ("upper", 1) if np.isinf(stage["upper"][0, 0]) else ("lower", -1)
    stage[name][:, 0] = sign * STAND_IN


def stand_in_bounds_everywhere(planted, rng):
    for stage in planted.stages:
        for name in "lower", "upper":
            stage[name] = np.clip(stage[name], -STAND_IN, STAND_IN)


def stand_in_right_hand_side(planted, rng):
    for t, stage in enumerate(planted.stages):
        W, T, h = _rows_through_optimum(planted, rng, t, 1)
        _append_rows(stage, cs.Nonnegative(1), W, T, np.full_like(h, STAND_IN))


def infinite_right_hand_side_in_some_scenarios(planted, rng):
    for t, stage in enumerate(planted.stages):
        W, T, h = _rows_through_optimum(planted, rng, t, 2)
        h += rng.uniform(0.1, 1, h.shape)
        h[::2, 0] = h[1::2, 1] = np.inf
        _append_rows(stage, cs.Nonnegative(2), W, T, h)


def tiny_entries_for_zeros(planted, rng):
    for stage in planted.stages:
        for name in sorted(stage.keys() & {"c", "W", "T", "h"}):
            noise = rng.choice([-1e-15, 1e-15], stage[name].shape)
            stage[name] = np.where(stage[name] == 0, noise, stage[name])


def slightly_indefinite_low_rank_q(planted, rng):
    """Adds ½(v'y - v'y*)², which is least at the optimum, and bends it the wrong way across v."""
    for stage, y, reach in zip(planted.stages, planted.y, _reach(planted), strict=True):
        v, across = np.linalg.qr(rng.standard_normal((y.shape[1], 2))).Q.T
        stage["Q"] = np.tile(np.outer(v, v) - 1e-16 * np.outer(across, across), (len(y), 1, 1))
        stage["c"] = stage["c"] - _sign(planted) * np.outer(y @ v, v)
        planted.objective -= _sign(planted) * reach @ (y @ v) ** 2 / 2


def repeated_equalities(planted, rng):
    for t, stage in enumerate(planted.stages):
        rows = _rows_through_optimum(planted, rng, t, 1)
        for _ in range(3):
            _append_rows(stage, cs.Zero(1), *rows)


def dependent_equalities(planted, rng):
    for t, stage in enumerate(planted.stages):
        W, T, h = _rows_through_optimum(planted, rng, t, 2)
        mix = rng.standard_normal((4, 2))
        _append_rows(stage, cs.Zero(4), mix @ W, mix @ T, h @ mix.T)


def rows_on_the_parent_alone(planted, rng):
    """An equality and a binding inequality, which every sibling repeats."""
    for t, stage in enumerate(planted.stages[1:], 1):
        for cone in cs.Zero(1), cs.Nonnegative(1):
            _append_rows(stage, cone, *_rows_through_optimum(planted, rng, t, 1, own=0))


def opposed_inequalities(planted, rng):
    for t, stage in enumerate(planted.stages):
        W, T, h = _rows_through_optimum(planted, rng, t, 1)
        _append_rows(stage, cs.Nonnegative(1), W, T, h)
        _append_rows(stage, cs.Nonnegative(1), -W, -T, -h)


def fixed_variables(planted, rng):
    for stage, y in zip(planted.stages, planted.y, strict=True):
        fixed = rng.permutation(y.shape[1])[: y.shape[1] // 2]
        stage["lower"][:, fixed] = stage["upper"][:, fixed] = y[:, fixed]


def empty_cones(planted, rng):
    for stage in planted.stages:
        for cone in cs.Zero(0), cs.Nonnegative(0), cs.SecondOrder(0), cs.PSD(0):
            stage["cones"].insert(rng.integers(len(stage["cones"]) + 1), cone)


def first_stage_without_rows(planted, rng):
    root = planted.stages[0]
    root["T"] = np.zeros((*root["h"].shape, 1))
    planted.stages.insert(0, {"c": [_sign(planted)], "lower": 0})


def last_stage_without_rows(planted, rng):
    parents = len(planted.stages[-1]["c"])
    planted.stages.append({"c": [_sign(planted)], "lower": 0, "parent": np.repeat(np.arange(parents), 2)})


def unused_free_variable(planted, rng):
    for stage, children in _with_children(planted):
        for name, value in ("c", 0), ("lower", -np.inf), ("upper", np.inf):
            stage[name] = np.pad(stage[name], [(0, 0), (0, 1)], constant_values=value)
        stage["W"] = np.pad(stage["W"], [(0, 0), (0, 0), (0, 1)])
        if "Q" in stage:
            stage["Q"] = np.pad(stage["Q"], [(0, 0), (0, 1), (0, 1)])
        if children:
            children["T"] = np.pad(children["T"], [(0, 0), (0, 0), (0, 1)])


def one_scenario(planted, rng):
    """The whole problem becomes the only child of a root that has nothing to decide."""
    root = planted.stages[0]
    root["T"], root["probability"] = np.zeros((*root["h"].shape, 1)), [1]
    planted.stages.insert(0, {"c": [_sign(planted)], "W": [[-1]], "h": [0], "cones": [cs.Nonnegative(1)]})


def count_that_does_not_fill_the_lanes(planted, rng):
    """Splits the leaves into copies that share their probability."""
    leaves = planted.stages[-1]
    nodes = len(leaves["c"])
    source = np.append(np.arange(nodes), rng.integers(nodes, size=rng.choice([17, 31, 67]) - nodes))
    leaves["probability"] = leaves["probability"] / np.bincount(source)
    for name in leaves.keys() - {"cones"}:
        leaves[name] = leaves[name][source]


TRANSFORMATIONS = {
    "tiny_costs": partial(scale_costs, factor=1e-11),
    "huge_costs": partial(scale_costs, factor=1e8),
    **{
        transformation.__name__: transformation
        for transformation in (
            rescale_rows,
            rescale_columns,
            rescale_rows_and_columns,
            one_stand_in_bound,
            stand_in_bounds_everywhere,
            stand_in_right_hand_side,
            infinite_right_hand_side_in_some_scenarios,
            tiny_entries_for_zeros,
            slightly_indefinite_low_rank_q,
            repeated_equalities,
            dependent_equalities,
            rows_on_the_parent_alone,
            opposed_inequalities,
            fixed_variables,
            empty_cones,
            first_stage_without_rows,
            last_stage_without_rows,
            unused_free_variable,
            one_scenario,
            count_that_does_not_fill_the_lanes,
        )
    },
}
NEEDS = {"slightly_indefinite_low_rank_q": {"quadratic": False}, "one_scenario": {"stages": 1}}


def _sign(planted):
    return 1 if planted.sense == "min" else -1


def _with_children(planted):
    return zip(planted.stages, [*planted.stages[1:], None], strict=True)


def _reach(planted):
    reach = [np.ones(1)]
    for stage in planted.stages[1:]:
        reach.append(reach[-1][stage["parent"]] * stage["probability"])
    return reach


def _ten_orders(rng, count):
    """Factors from 1e-5 to 1e5. Both ends occur, given two factors."""
    return 10.0 ** rng.permutation(np.append(rng.permutation([-5, 5]), rng.uniform(-5, 5, count))[:count])


def _rows_through_optimum(planted, rng, t, rows, *, own=1):
    """W, T and h of new rows of stage t that the planted optimum meets with no slack."""
    y = planted.y[t]
    x = planted.y[t - 1][planted.stages[t]["parent"]] if t else np.zeros((1, 0))
    W, T = own * rng.standard_normal((rows, y.shape[1])), rng.standard_normal((rows, x.shape[1]))
    return np.tile(W, (len(y), 1, 1)), np.tile(T, (len(y), 1, 1)), y @ W.T + x @ T.T


def _append_rows(stage, cone, W, T, h):
    stage["cones"].append(cone)
    for name, rows in ("W", W), ("T", T), ("h", h):
        if name in stage:
            stage[name] = np.concatenate([stage[name], rows], axis=1)
