"""The homogeneous self-dual method of Berkelaar et al. (2000) and Zhang, for cones and quadratic costs.

`step` states the embedding and takes one iteration, from the passes of `workspace`. `run` repeats that until
the certifier accepts an iterate. `tuning` holds the constants.
"""

from conicsp.methods.homogeneous.run import solve_homogeneous

__all__ = ["solve_homogeneous"]
