"""The homogeneous self-dual method of Berkelaar et al. (2000) and Zhang, for cones and quadratic costs."""

from conicsp.methods.homogeneous.run import solve_homogeneous

__all__ = ["solve_homogeneous"]
