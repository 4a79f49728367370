"""Mehrotra and Özevin's primal interior decomposition (2005). Equations are numbered as there.

The paper maximises. Here the objective is minimised, so η is convex and its signs are reversed.
"""

from conicsp.methods.primal.evaluation import evaluate_barrier
from conicsp.methods.primal.run import solve_primal

__all__ = ["evaluate_barrier", "solve_primal"]
