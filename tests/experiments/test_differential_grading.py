"""The differential experiment's plants, twins and grades, checked against the peers and not our solver."""

from dataclasses import replace

import numpy as np
import pytest

from experiments.differential import routes
from experiments.differential.atoms import ATOMS
from experiments.differential.cases import case, sequence
from experiments.differential.command import run
from experiments.differential.description import Answer
from experiments.differential.evaluation import Evaluation
from experiments.differential.grading import grade


@pytest.mark.parametrize("atom", ATOMS, ids=repr)
def test_an_atom_has_the_same_value_in_cvxpy_and_numpy(atom):
    Z = np.random.default_rng(0).uniform(-1, 2, (4, 3))
    Z[:, atom.domain] = abs(Z[:, atom.domain])
    assert atom.twin(Z).value == pytest.approx(atom.numpy(Z))
    if atom.degree is not None:
        assert atom.numpy(3 * Z) == pytest.approx(3**atom.degree * atom.numpy(Z))


@pytest.mark.parametrize("seed", range(12))
def test_a_peers_answer_is_right_and_a_spoiled_one_is_false(seed):
    each = case(seed)
    answer = each.twin.solve("CLARABEL")
    assert grade(each, answer).name == "right"
    assert grade(each, Answer("inaccurate")).name == "missing"
    spoiled = [replace(answer, status=s) for s in {"optimal", "infeasible", "unbounded"} - {answer.status}]
    if answer.status == "optimal":
        error = 1e-4 * max(abs(answer.objective), 1)
        plant = each.description.plant
        spoiled += [
            replace(answer, objective=answer.objective + error),
            replace(answer, objective=answer.objective - error),
            replace(answer, point=answer.point | {"x0": answer.point["x0"] + 10}),
            Answer("optimal", Evaluation(each.description, each.settings, plant).objective(), plant),
        ]
    assert {grade(each, wrong).name for wrong in spoiled} == {"false"}


def test_a_sequence_passes_through_zero_and_infeasibility_and_back():
    steps = list(sequence(0))
    statuses = [step.twin.solve("CLARABEL").status for step in steps]
    assert statuses == [step.status for step in steps]
    assert statuses[statuses.index("infeasible") + 1] == "optimal"
    assert any(not any(step.settings.values()) for step in steps)


@pytest.mark.parametrize(
    ("solve", "owes_verdict", "passes"),
    [
        (lambda each: each.twin.solve("CLARABEL"), True, True),
        (lambda each: Answer("inaccurate"), False, True),
        (lambda each: Answer("inaccurate"), True, False),
        (lambda each: Answer("unbounded"), False, False),
        (lambda each: 1 / 0, False, False),
    ],
)
def test_a_run_fails_on_a_false_or_missing_verdict_or_a_crash(monkeypatch, solve, owes_verdict, passes):
    monkeypatch.setitem(routes.ROUTES, "other", routes.Route(solve, owes_verdict))
    assert run(range(2), routes=["other"]) == passes
