"""The grade of an answer. Peers err too, so their word alone never makes a verdict false."""

import math
from dataclasses import dataclass

import numpy as np

from experiments.differential.cases import Case
from experiments.differential.description import Answer, Point
from experiments.differential.evaluation import Evaluation

GRADES = RIGHT, FALSE, CRASH, MISSING, NOBODY, UNJUDGED = (
    "right",
    "false",
    "crash",
    "missing",  # no verdict, where a peer has the right one
    "nobody",  # no verdict from anyone
    "unjudged",  # nothing refutes our optimum, and no peer confirms it
)
TOL = 1e-6
_LEEWAY = 1e-7  # for the arguments of atoms at our point
_FEASIBLE = 1e-10  # a point that refutes ours must not owe its gain to a violation


@dataclass(frozen=True)
class Grade:
    name: str
    reason: str = ""


def grade(case: Case, answer: Answer) -> Grade:
    if answer.status not in ("optimal", "infeasible", "unbounded"):
        name = MISSING if any(_is_verdict(case, peer) for peer in case.twin.peers()) else NOBODY
        return Grade(name, f"{answer.status}, not {case.status}: {answer.message}")
    if answer.status != case.status:
        return Grade(FALSE, f"{answer.status}, but it is {case.status} by construction")
    return _grade_optimum(case, answer) if answer.status == "optimal" else Grade(RIGHT)


def _grade_optimum(case: Case, answer: Answer) -> Grade:
    claim = f"optimal at {answer.objective:.9g}"
    if not math.isfinite(answer.objective):
        return Grade(FALSE, claim)
    ours = Evaluation(case.description, case.settings, answer.point, _LEEWAY)
    violation, constraint = ours.worst_violation()
    if violation > TOL:
        return Grade(FALSE, f"{claim}, but its point breaks {constraint} by {violation:.1e}")
    margin = TOL * max(abs(answer.objective), 1)
    if ours.objective() > answer.objective + margin:
        return Grade(FALSE, f"{claim}, but its point costs {ours.objective():.9g}")
    if (bound := _upper_bound(case, answer.point)) < answer.objective - margin:
        return Grade(FALSE, f"{claim}, but a feasible point beside its own costs {bound:.9g}")
    for peer in case.twin.peers():
        if not peer.point:
            continue
        bound = _upper_bound(case, peer.point)
        if bound < answer.objective - margin:
            return Grade(FALSE, f"{claim}, but a peer's feasible point costs {bound:.9g}")
        if peer.status.startswith("optimal") and abs(answer.objective - peer.objective) <= margin:
            return Grade(RIGHT)
        if peer.status == "optimal" and answer.objective <= peer.objective:
            return Grade(RIGHT)
    return Grade(UNJUDGED, f"{claim}, and Clarabel is {peer.status} at {peer.objective:.9g}")


def _upper_bound(case: Case, point: Point) -> float:
    """The cost of the first feasible point on the way from this one to the plant."""
    for share in 0, *np.logspace(-9, 0, 10):
        mixed = {
            x.name: np.clip(
                (1 - share) * point[x.name] + share * case.description.plant[x.name], x.lower, x.upper
            )
            for x in case.description.variables
        }
        evaluation = Evaluation(case.description, case.settings, mixed)
        if evaluation.worst_violation()[0] <= _FEASIBLE:
            return evaluation.objective()
    raise AssertionError(f"the plant of {case.name} is not feasible")


def _is_verdict(case: Case, peer: Answer) -> bool:
    """Whether a peer has the true status, and with an optimum a point that holds."""
    if peer.status != "optimal" or case.status != "optimal":
        return peer.status == case.status
    return Evaluation(case.description, case.settings, peer.point, _LEEWAY).worst_violation()[0] <= TOL
