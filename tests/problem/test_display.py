import pickle
from pathlib import Path

import numpy as np
import pytest

import conicsp as cs
import problems
from conicsp.problem import drawn
from conicsp.solver.log import answer_withheld
from conicsp.solver.summary import describe_stages

LINKED = cs.Problem(
    [cs.Stage([1]), cs.Stage([[1], [2]], cones=[cs.Exponential(2), cs.Zero(1)], L=[[4]])],
    linking=cs.Linking([500], [cs.Nonnegative(1)]),
)


def test_the_summary_has_the_linking_rows_and_only_the_new_cones_in_use():
    heading, _, second, linking, ranges = describe_stages(drawn(LINKED), LINKED.linking)
    assert heading.split()[-2:] == ["PSD", "exponential"]
    assert second.split() == list("12110006")
    assert linking.split() == ["linking", *"--01000"]
    assert "matrix [4e+00, 4e+00]" in ranges
    assert "right-hand sides [5e+02, 5e+02]" in ranges


def test_a_notebook_shows_a_problem_as_a_table():
    html = LINKED._repr_html_()
    assert html.count("<tr>") == 4
    assert "Exponential 6, Zero 1" in html


def test_a_notebook_shows_a_short_result_with_its_names_escaped():
    names = ["<b>", *map(str, range(29))]
    html = cs.solve(cs.Problem([cs.Stage(np.ones(30), lower=2, variable_names=names)]))._repr_html_()
    assert "&lt;b&gt;" in html
    assert "and 10 more" in html


def test_a_log_can_leave_the_answer_to_its_caller(capsys):
    with answer_withheld():
        cs.solve(cs.Problem([cs.Stage([1], lower=0)]), verbose=True)
    assert capsys.readouterr().out.splitlines()[-1].startswith("homogeneous method, ")


def test_a_sampled_file_pickles():
    problem = cs.read_smps(Path(problems.__file__).parent / "smps/bakery.cor", scenarios=16)
    assert cs.solve(pickle.loads(pickle.dumps(problem))).objective == cs.solve(problem).objective


@pytest.mark.parametrize("c", [[[1, 2], [3, None]], np.ma.masked_equal([[1, 2], [3, 0]], 0)])
def test_a_missing_entry_is_located(c):
    with pytest.raises(cs.ProblemError, match=r"at \[1, 1\]"):
        cs.Problem([cs.Stage([1]), cs.Stage(c)])
