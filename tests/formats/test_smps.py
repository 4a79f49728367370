import re

import numpy as np
import pytest

import conicsp as cs
from conicsp.formats import limits
from conicsp.problem import drawn
from tests.formats.samples import (
    BAKERY,
    BAKERY_FILES,
    STOCK_SCENARIOS,
    STOCK_TIME,
    STOCK_TWO_PERIODS,
    assert_same_problem,
    edited,
    stock,
)

INDEPENDENT = (
    "INDEP DISCRETE\n RHS NEED2 3 T2 0.4\n RHS NEED2 5 T2 0.6\n RHS NEED3 6 T3 .5\n RHS NEED3 9 T3 .5\n"
)


def needs(stage):
    return (-stage.h.dense()[:, 0]).tolist()


def test_the_bakery_is_the_product_of_its_parts():
    problem = cs.read_smps(BAKERY)
    _, day = drawn(problem)
    assert (problem.sense, problem.constant, day.nodes) == ("max", -150, 18)
    assert day.probability[[0, -1]] == pytest.approx([0.25 * 0.2 * 0.75, 0.25 * 0.3 * 0.25])
    assert day.c.dense()[[0, -1], 0].tolist() == [2.75, 3.25]
    assert day.h.dense()[[0, -1], 2].tolist() == [140, 260]
    assert day.upper.dense()[:6, 1].tolist() == [20, 20, 40, 40, 60, 60]
    assert day.T.dense()[:2, 0, 0].tolist() == [-1, -0.9]


def test_scenarios_inherit_from_their_parent_and_rows_reach_back(tmp_path):
    problem = cs.read_smps(stock(tmp_path, STOCK_SCENARIOS))
    _, second, third = drawn(problem)
    assert (needs(second), needs(third)) == ([3, 5], [6, 12, 12])
    assert third.c.dense()[:, 0].tolist() == [4, 4, 4]
    assert second.upper.dense()[:, 0].tolist() == [np.inf, 7]
    assert third.parent.tolist() == [0, 0, 1]
    assert third.probability == pytest.approx([0.6, 0.4, 1])
    assert second.variable_names == ("X2", "X1 from stage 0")
    # Ten now; the missing two at 3 where they are certain, and at 4 where they are not.
    assert cs.solve(problem).objective == pytest.approx(20 + 0.5 * 6 + 0.2 * 8)


def test_the_period_field_says_when_a_value_is_known(tmp_path):
    late = drawn(cs.read_smps(stock(tmp_path, INDEPENDENT)))
    assert (needs(late[1]), needs(late[2]), late[2].parent.tolist()) == ([3, 5], [6, 9, 6, 9], [0, 0, 1, 1])
    early = drawn(cs.read_smps(stock(tmp_path, INDEPENDENT.replace("T3", "T2"))))
    assert (needs(early[1]), early[2].parent.tolist()) == ([3, 3, 5, 5], [0, 1, 2, 3])


@pytest.mark.parametrize(
    "sections",
    [
        INDEPENDENT.replace(" T2", "").replace(" T3", ""),
        "INDEP DISCRETE ADD\n RHS NEED2 -1 T2 0.4\n RHS NEED2 1 T2 0.6\n"
        "BLOCKS DISCRETE MULTIPLY\n BL B T3 .5\n RHS NEED3 0.75\n BL B T3 .5\n RHS NEED3 1.125\n",
        "SCENARIOS\n SC 1 ROOT .4 T2\n RHS NEED2 3\n SC 2 ROOT .6 T2\n RHS NEED2 5\n"
        "INDEP\n RHS NEED3 6 T3 .5\n RHS NEED3 9 T3 .5\n",
    ],
)
def test_other_ways_to_write_a_distribution(tmp_path, sections):
    assert_same_problem(cs.read_smps(stock(tmp_path, sections)), cs.read_smps(stock(tmp_path, INDEPENDENT)))


def test_an_explicit_time_file(tmp_path):
    time = "TIME\nPERIODS EXPLICIT\n T1\n T2\n T3\nROWS\n NEED3 T3\n ROOM T1\n NEED2 T2\nCOLUMNS\n"
    time += " X3 T3\n X1 T1\n X2 T2\nENDATA\n"
    explicit = cs.read_smps(stock(tmp_path, INDEPENDENT, time))
    assert_same_problem(explicit, cs.read_smps(stock(tmp_path, INDEPENDENT)))


def test_a_header_may_count_the_periods(tmp_path):
    path = stock(tmp_path, INDEPENDENT, STOCK_TIME.replace("PERIODS", "PERIODS 3"))
    assert len(cs.read_smps(path).stages) == 3


def test_a_block_takes_omitted_values_from_its_first_outcome(tmp_path):
    block = "BLOCKS\n BL B T2 .5\n RHS NEED2 1\n X2 COST 7\n"
    block += " BL B T2 .25\n X2 COST 8\n BL B T2 .25\n RHS NEED2 2\n"
    second = drawn(cs.read_smps(stock(tmp_path, block)))[1]
    assert (needs(second), second.c.dense()[:, 0].tolist()) == ([1, 1, 2], [7, 8, 7])


def test_random_ranges_and_coefficients_of_ranged_rows(tmp_path):
    block = "BLOCKS\n BL B T2 .5\n RNG NEED2 1\n X2 NEED2 2\n BL B T2 .5\n RNG NEED2 -3\n X2 NEED2 4\n"
    second = drawn(cs.read_smps(stock(tmp_path, block)))[1]
    assert second.row_names[:2] == ("NEED2 (upper)", "NEED2 (lower)")
    assert second.h.dense()[:, :2].tolist() == [[5, -4], [7, -4]]
    assert second.W.dense()[:, :2, 0].tolist() == [[2, -2], [4, -4]]


def test_samples_follow_their_distributions(tmp_path):
    sections = "INDEP NORMAL\n RHS NEED2 4 T2 9\nINDEP UNIFORM MULTIPLY\n X2 COST 1 T2 2\n"
    sections += "INDEP DISCRETE\n X3 COST 1 T2 .25\n X3 COST 7 T2 0\n X3 COST 2 T2 .75\n"
    path = stock(tmp_path, sections, STOCK_TWO_PERIODS)
    problem = cs.read_smps(path, scenarios=1024, seed=3)
    assert isinstance(problem.stages[1], cs.Sampled)
    second = drawn(problem)[1]
    costs = second.c.dense()
    assert (np.mean(needs(second)), np.std(needs(second))) == pytest.approx((4, 3), abs=0.02)
    assert (costs[:, 0].min(), costs[:, 0].max()) == pytest.approx((3, 6), abs=0.01)
    assert np.bincount(costs[:, 1].astype(int)).tolist() == [0, 256, 768]
    assert needs(drawn(cs.read_smps(path, scenarios=8, seed=3))[1]) == needs(second)[:8]
    with pytest.raises(cs.ProblemError, match=r"stock\.sto, line 3: a continuous .* --scenarios"):
        cs.read_smps(path)


def test_a_sampled_tree_draws_children_given_their_parent(tmp_path):
    _, second, third = drawn(cs.read_smps(stock(tmp_path, STOCK_SCENARIOS), scenarios=1024))
    assert (second.nodes, third.nodes) == (32, 1024)
    before, after = np.array(needs(second))[third.parent], np.array(needs(third))
    assert set(after[before == 5]) == {12}
    assert np.mean(after[before == 3] == 6) == pytest.approx(0.6, abs=0.03)


def test_probabilities_are_used_as_written(tmp_path):
    path = stock(tmp_path, INDEPENDENT.replace("0.6", "0.59"))
    with pytest.warns(UserWarning, match="sum to 0.99"):
        assert drawn(cs.read_smps(path))[1].probability.tolist() == [0.4, 0.59]
    with pytest.warns(UserWarning, match="sampled in proportion"):
        cs.read_smps(path, scenarios=4)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ("CHANCE\n G CC NEED2 0.9\n", "line 2: section CHANCE: chance constraints"),
        ("INDEP GAMMA\n", "line 2: INDEP 'GAMMA' is not supported"),
        (
            "INDEP\n RHS NEED2 1 T2 0.5\n",
            "line 3: the probabilities of the right-hand side of row 'NEED2' sum",
        ),
        ("INDEP\n RHS NEED2 1 T2 -1\n", "line 3: the probability -1 is negative"),
        ("INDEP\n RHS NEED2 1 T9 1\n", "line 3: unknown period 'T9'"),
        ("INDEP\n X9 NEED2 1 T2 1\n", "line 3: unknown column or right-hand side 'X9'"),
        ("INDEP\n X3 NEED2 1 T2 1\n", "line 3: row 'NEED2' of period 'T2' uses column 'X3' of the later"),
        ("INDEP\n RHS COST 1 T2 1\n", "line 3: a random objective constant"),
        ("INDEP NORMAL\n RHS NEED2 1 T2 -1\n", "line 3: the variance is negative"),
        ("INDEP NORMAL\n RHS NEED2 1 T3 1\n", "line 3: the right-hand side of row 'NEED2' is needed in"),
        (
            "INDEP\n RHS ROOM 1 T1 .5\n RHS ROOM 2 T1 .5\n",
            "line 4: the right-hand side of row 'ROOM' is needed",
        ),
        ("BLOCKS\n RHS NEED2 1\n", "line 3: expected a line that starts with BL"),
        ("BLOCKS\n BL B T2 1\n RHS NEED2 1 NEED2 2\n", "line 4: the right-hand side of row 'NEED2' has two"),
        ("SCENARIOS\n SC A B 1 T2\n", "line 3: unknown scenario 'B'"),
        (
            STOCK_SCENARIOS.replace("B 0.5 T2", "B 0.5 T3"),
            "line 8: the right-hand side of row 'NEED2' is needed",
        ),
        (STOCK_SCENARIOS + INDEPENDENT, "line 12: the right-hand side of row 'NEED2' already has another"),
    ],
)
def test_stoch_refusals(tmp_path, sections, message):
    with pytest.raises(cs.ProblemError, match=re.escape(f"stock.sto, {message}")):
        cs.read_smps(stock(tmp_path, sections))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("X3 NEED3", "X1 NEED3", "line 5: this period starts before"),
        (" X1 ROOM T1\n", "", "column 'X1' is in no period"),
        ("X2 NEED2 T2\n X3", "X2 NEED3 T2\n X3", "row 'NEED2' of period 'T1' uses column 'X2'"),
    ],
)
def test_time_refusals(tmp_path, old, new, message):
    with pytest.raises(cs.ProblemError, match=rf"stock\.tim, .*{message}"):
        cs.read_smps(stock(tmp_path, INDEPENDENT, STOCK_TIME.replace(old, new)))


@pytest.mark.parametrize("lines", [1, 2, 8, 10, 13, 16])
def test_a_stoch_file_that_is_plainly_cut_off(tmp_path, lines):
    core = edited(tmp_path, BAKERY_FILES)
    stoch = core.with_suffix(".sto")
    stoch.write_text("".join(stoch.read_text().splitlines(keepends=True)[:lines]))
    with pytest.raises(cs.ProblemError, match="cut off"):
        cs.read_smps(core)


def test_companions_must_be_there_and_unambiguous(tmp_path):
    core = edited(tmp_path, BAKERY_FILES[:2])
    with pytest.raises(cs.ProblemError, match=r"no stoch file bakery\.sto beside it"):
        cs.read_smps(core)
    assert_same_problem(cs.read_smps(core, stoch=BAKERY_FILES[2]), cs.read_smps(BAKERY))
    (tmp_path / "bakery.time").touch()
    with pytest.raises(cs.ProblemError, match=r"bakery\.tim or bakery\.time"):
        cs.read_smps(core)


def test_limits_say_what_to_do(monkeypatch):
    monkeypatch.setattr(limits, "MAX_SCENARIOS", 17)
    with pytest.raises(cs.ProblemError, match=r"has 18 scenarios.*--scenarios"):
        cs.read_smps(BAKERY)
    with pytest.raises(cs.ProblemError, match="more than the limit of 8 GiB; ask for fewer"):
        cs.read_smps(BAKERY, scenarios=10**9)
