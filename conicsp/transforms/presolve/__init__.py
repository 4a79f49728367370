"""Presolve by rules that hold in every node of a stage, so that the nodes keep one shape.

`core` is the problem that the rules work on, and `postsolve` the solution that they restore. `search` finds
the reductions, and `transform` ties it all to a solve. Each file in `rules` has a rule and its postsolve.
"""

from conicsp.transforms.presolve.transform import KeptReductions, Presolve

__all__ = ["KeptReductions", "Presolve"]
