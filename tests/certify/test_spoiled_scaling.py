"""Wild scale factors or a wild balance can lose a verdict, but never falsify one."""

from dataclasses import replace

import numpy as np
import pytest

import conicsp as cs
from conicsp.kkt import scaled
from conicsp.solver import driver
from conicsp.transforms.balance import Balance
from experiments.differential.cases import case
from experiments.differential.grading import CRASH, FALSE, RIGHT
from experiments.differential.routes import judge
from tests.random_problems import ALL_KINDS, VERDICTS, random_problem

BITS = [3, 10, 20, 40]
FEW = cs.HomogeneousOptions(max_iterations=60)


class Spoiler:
    """Multiplies the scale factors, or the cones' ratios, by random powers of two up to 2^±`bits`."""

    def __init__(self):
        self.rng, self.bits, self.spoiled = np.random.default_rng(0), 0, 0

    def exponents(self, count):
        exponents = self.rng.integers(-self.bits, self.bits + 1, count)
        self.spoiled += np.count_nonzero(exponents)
        return exponents

    def scales(self, scales, stages):
        rows = []
        for stage, factors in zip(stages, scales.rows, strict=True):
            blocks = [
                cone._block_rows for cone in stage.cones for _ in range(0, cone.rows, cone._block_rows or 1)
            ]
            rows.append(
                factors * np.exp2(self.exponents(len(blocks))).repeat(blocks)
            )  # a cone has one factor
        columns = [factors * np.exp2(self.exponents(len(factors))) for factors in scales.columns]
        return replace(scales, rows=rows, columns=columns, cost=scales.cost * np.exp2(self.exponents(1))[0])

    def balance(self, balance):
        return Balance(balance.sides, [bits + self.exponents(len(bits)) // 2 * 2 for bits in balance.bits])


@pytest.fixture(params=["scale factors", "balance"])
def spoiler(request, monkeypatch):
    spoiler, equilibrate, expected_balance = Spoiler(), scaled.equilibrate, driver.expected_balance
    if request.param == "balance":
        monkeypatch.setattr(driver, "expected_balance", lambda *of: spoiler.balance(expected_balance(*of)))
    else:
        monkeypatch.setattr(scaled, "equilibrate", lambda stages: spoiler.scales(equilibrate(stages), stages))
    yield spoiler
    assert spoiler.spoiled


def test_random_models(spoiler):
    grades = {}
    for seed in range(8):
        spoiler.bits = BITS[seed % len(BITS)]
        grades[seed] = judge(case(seed), options=FEW)
    assert {seed: grade for seed, grade in grades.items() if grade.name in (FALSE, CRASH)} == {}
    assert sum(grade.name == RIGHT for grade in grades.values()) >= 2


@pytest.mark.parametrize("verdict", VERDICTS)
def test_planted_problems(spoiler, verdict):
    claims = []
    for seed in range(4):
        spoiler.bits = BITS[seed % len(BITS)]
        planted = random_problem(seed, kinds=ALL_KINDS, verdict=verdict)
        if (result := cs.solve(planted.problem(), options=FEW)).status in VERDICTS:
            claims.append(((result.status, result.objective), planted.objective))
    assert claims
    for claim, objective in claims:
        assert claim == (verdict, pytest.approx(objective, rel=1e-7))


@pytest.mark.parametrize("cost", [(0, 0), (1, 0), (1, -1)])
def test_an_infeasible_problem_has_no_feasible_point_far_out_on_a_ray(spoiler, cost):
    """Along x = y the terms of both rows grow without limit, and would drown their contradiction."""
    model = cs.Model()
    x, y = model.variable("x", lower=0), model.variable("y", lower=0)
    t = model.variable("t", lower=1)
    model.subject_to(x - y >= 1, x - y <= 0.99, cs.exp(-x) <= t)
    model.minimize(cost[0] * t + cost[1] * x)
    statuses = set()
    for spoiler.bits in BITS * 2:
        statuses.add(cs.solve(model.problem, options=FEW).status)
    assert statuses - {"inaccurate", "iteration_limit"} == {"infeasible"}
