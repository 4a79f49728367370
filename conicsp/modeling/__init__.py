"""Variables, expressions and constraints, compiled to a `Problem`."""

from conicsp.modeling.atoms import norm, quad_form, sum_squares
from conicsp.modeling.model import Model
from conicsp.modeling.stacking import bmat, hstack, vstack

__all__ = ["Model", "bmat", "hstack", "norm", "quad_form", "sum_squares", "vstack"]
