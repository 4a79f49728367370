"""Each distribution in a file may miss 1 by 2 %, and their product by more."""

from dataclasses import replace

import pytest

import conicsp as cs
from conicsp.cli import main
from conicsp.problem import drawn
from tests.formats.samples import STOCK_TIME, STOCK_TWO_PERIODS, assert_same_problem, stock

pytestmark = pytest.mark.filterwarnings("ignore:.*used as given")


def two_distributions(folder, total=0.988, time=STOCK_TWO_PERIODS):
    lines = (f" {entry} {value} T2 {total / 2}\n" for entry in ("RHS NEED2", "X2 COST") for value in (3, 4))
    return stock(folder, "INDEP DISCRETE\n" + "".join(lines), time)


def test_one_distribution_is_held_to_two_per_cent(tmp_path):
    with pytest.raises(cs.ProblemError, match=r"line 3: .* sum to 0\.979"):
        cs.read_smps(two_distributions(tmp_path, 0.979))


@pytest.mark.parametrize("time", [STOCK_TWO_PERIODS, STOCK_TIME])
def test_the_product_passes_with_a_warning_wherever_it_goes(tmp_path, time):
    path = two_distributions(tmp_path, time=time)
    problem = cs.read_smps(path)
    assert drawn(problem)[1].probability.sum() == pytest.approx(0.988**2)
    cs.save(problem, saved := tmp_path / "problem.npz")
    for again in lambda: cs.read_smps(path), lambda: cs.load(saved), lambda: cs.Problem(problem.stages):
        with pytest.warns(UserWarning, match=r"sum to 0\.976144"):
            assert_same_problem(again(), problem)

    result = cs.solve(problem)
    assert cs.evaluate(problem, result.x).objective == pytest.approx(result.objective)
    assert (cs.evpi(problem), cs.vss(problem)) == pytest.approx((0, 0), abs=1e-5)
    assert main(["solve", str(saved), "--maximize", "--quiet"]) == 1


def test_a_risk_blend_takes_the_product(tmp_path):
    problem = cs.read_smps(two_distributions(tmp_path))
    assert cs.solve(cs.MeanCVaR(problem, weight=0)).objective == pytest.approx(cs.solve(problem).objective)


def test_the_allowance_does_not_cover_a_users_own_numbers(tmp_path):
    first, second = cs.read_smps(two_distributions(tmp_path)).stages
    for stage in replace(second, probability=[0.24] * 4), cs.Stage([1], probability=second.probability):
        with pytest.raises(cs.ProblemError, match="sum to"):
            cs.Problem([first, stage])
