"""A list of transforms: down from the user's problem, and back."""

from collections.abc import Sequence

from conicsp.problem.candidate import Candidate
from conicsp.problem.instance import Instance


class Transform:
    """A rewriting of a problem. `restore` and `push` belong to the instance of the last `apply`."""

    def apply(self, instance: Instance) -> Instance:
        raise NotImplementedError

    def restore(self, candidate: Candidate) -> Candidate:
        """A point or a ray of the rewritten problem, as one of the original."""
        return candidate

    def push(self, point: Candidate) -> Candidate:
        """A starting point for the original problem, as one for the rewritten."""
        return point


class Chain(Transform):
    def __init__(self, transforms: Sequence[Transform]) -> None:
        self._transforms = transforms

    def apply(self, instance: Instance) -> Instance:
        for transform in self._transforms:
            instance = transform.apply(instance)
        return instance

    def restore(self, candidate: Candidate) -> Candidate:
        for transform in reversed(self._transforms):
            candidate = transform.restore(candidate)
        return candidate

    def push(self, point: Candidate) -> Candidate:
        for transform in self._transforms:
            point = transform.push(point)
        return point
