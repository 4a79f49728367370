"""Candidates that no method has touched, and what the certifier makes of them."""

import numpy as np

from conicsp.certify import Certifier
from conicsp.parallel.ranks import Ranks
from conicsp.problem import drawn
from conicsp.problem.candidate import Candidate, Kind
from conicsp.problem.instance import Instance, sign_of
from conicsp.problem.rotated import RotatedCones

KINDS = {"optimal": Kind.point, "infeasible": Kind.farkas_ray, "unbounded": Kind.improving_ray}


def instance_of(problem):
    return Instance(drawn(problem), sign_of(problem), problem.constant, problem.linking)


def candidate(problem, kind, y=(), duals=(), reduced_costs=(), linking_duals=()):
    """With copies of the vectors, and zeros for those that are not given."""
    stages = drawn(problem)

    def filled(parts, size):
        zeros = [np.zeros((stage.nodes, getattr(stage, size))) for stage in stages]
        return [zero + part for zero, part in zip(zeros, parts or zeros, strict=True)]

    linking = np.array(linking_duals) if len(linking_duals) else np.zeros(stages[0].linking_rows)
    return Candidate(
        kind, filled(y, "variables"), filled(duals, "rows"), filled(reduced_costs, "variables"), linking
    )


def plant_of(planted):
    vectors = planted.y, planted.duals, planted.reduced_costs, planted.linking_duals
    return candidate(planted.problem(), KINDS[planted.verdict], *vectors)


def certify(problem, proposal, origin=None, tol=1e-8):
    instance = instance_of(problem)
    rotated = [RotatedCones.of(stage) for stage in instance.stages]
    return Certifier(instance, rotated, tol, Ranks()).certify(proposal, origin)
