"""What all rules have in common."""

from conicsp.transforms.presolve.core import Core
from conicsp.transforms.presolve.postsolve import Solution


class Undo:
    """The way back from a reduction, with the numbers that it needs. This one leaves all at zero."""

    def restore(self, solution: Solution) -> None:
        """From a solution of the problem after the reduction to one of the problem before it."""

    def push(self, start: Solution) -> None:
        """The other way, for a starting point."""


class Reduction:
    """A rule at one place. It has no numbers, so it can be tried on new data, and on another rank's.

    A reduction never holds where it would show infeasibility or unboundedness: the method finds the ray.
    """

    def holds(self, core: Core) -> bool:
        """In every node. It assumes nothing about the reductions before it."""
        raise NotImplementedError

    def apply(self, core: Core) -> Undo:
        raise NotImplementedError
