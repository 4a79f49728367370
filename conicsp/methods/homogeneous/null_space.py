"""Rays in the null space of the Newton matrix, which the regularisation would keep the iterates from.

Dependent equalities that contradict each other, such as supplies that miss the demands, have a z with Wᵀz = 0
and hᵀz < 0. Likewise, free variables may have a y with W y = 0, Q y = 0 and cᵀy < 0. The first Newton step is
then huge along that vector, and inverse iteration with the same factors removes the rest.
"""

from collections.abc import Sequence

from conicsp.jit import ABSENT, zeros
from conicsp.kkt.chunk import Chunk, Point
from conicsp.kkt.node import RightHandSide, multiples, solve_tree
from conicsp.kkt.scaled import ScaledProblem
from conicsp.methods.homogeneous import tuning
from conicsp.methods.homogeneous.workspace import Workspace
from conicsp.methods.quality import measure
from conicsp.methods.rays import error_of, propose_ray
from conicsp.methods.task import Task
from conicsp.problem.candidate import Kind


def has_ray_in_null_space(task: Task, problem: ScaledProblem, work: Workspace) -> bool:
    """Whether the certifier accepts one. The workspace holds the factors and the Newton step at the start."""
    tree, scales = work.tree, problem.scales
    for kind, usual in (Kind.farkas_ray, scales.size_of_z), (Kind.improving_ray, scales.size_of_y):
        if _size(work, work.direction, kind) <= tuning.HUGE_STEP * usual:
            continue
        points = _part_of(work, work.direction, kind)
        for _ in range(2):  # an even number, as the equalities' pivots are negative
            sides = [RightHandSide(each.y, each.z, ABSENT, multiples(dual=1, primal=1)) for each in points]
            points = _part_of(work, solve_tree(tree, work.nodes, sides), kind)
        error = error_of(kind, measure(problem, tree, points))
        if error <= tuning.NEAR_RAY and propose_ray(task, problem, tree, points, kind, error) <= 1:
            return True
    return False


def _size(work: Workspace, steps: Sequence[Point], kind: Kind) -> float:
    def visit(chunk: Chunk, step: Point) -> float:
        part = step.z[:, : chunk.form.equalities] if kind is Kind.farkas_ray else step.y
        return float(abs(part).max(initial=0))

    return float(work.tree.max(work.tree.map(visit, steps)))


def _part_of(work: Workspace, steps: Sequence[Point], kind: Kind) -> list[Point]:
    """The equalities' multipliers alone, or else the variables, with 1 for the largest."""
    size = _size(work, steps, kind)

    def visit(chunk: Chunk, step: Point) -> Point:
        part, e = Point(*(zeros(*each.shape) for each in (step.y, step.s, step.z))), chunk.form.equalities
        if kind is Kind.farkas_ray:
            part.z[:, :e] = step.z[:, :e] / size
        else:
            part.y[:] = step.y / size
        return part

    return work.tree.map(visit, steps)
