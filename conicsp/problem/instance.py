"""A problem as one solve works on it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from conicsp.problem.inputs import Linking
from conicsp.problem.problem import Problem
from conicsp.problem.stored import StageData


@dataclass(frozen=True)
class Instance:
    """Minimise `sign` times the objective. Scenarios are drawn, and under MPI only this rank's are here."""

    stages: Sequence[StageData]
    sign: float = 1.0
    constant: float = 0.0
    linking: Linking | None = None
    scaling_sample: Sequence[StageData] | None = None
    """What to choose scale factors from, where this rank's scenarios may be unlike the others."""
    least_weight: float = 0.0
    """In a method's sums over a stage, no node counts for less than this times an equal share."""

    def with_stages(self, change: Callable[[int, StageData], StageData]) -> "Instance":
        """With `change(t, stage)` for each stage t, in the sample too."""
        stages = [change(t, stage) for t, stage in enumerate(self.stages)]
        sample = self.scaling_sample and [change(t, stage) for t, stage in enumerate(self.scaling_sample)]
        return replace(self, stages=stages, scaling_sample=sample)


def sign_of(problem: Problem) -> float:
    return -1.0 if problem.sense == "max" else 1.0
