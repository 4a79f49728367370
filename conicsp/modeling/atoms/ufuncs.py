"""Tells expressions which atom stands for each of NumPy's elementwise functions."""

import numpy as np

from conicsp.modeling.atoms import exponentials, piecewise, powers, quadratics
from conicsp.modeling.expressions.dispatch import ATOMS

ATOMS.update(
    {
        np.absolute: piecewise.abs,
        np.maximum: piecewise.maximum,
        np.minimum: piecewise.minimum,
        np.power: powers.power,
        np.sqrt: powers.sqrt,
        np.square: quadratics.square,
        np.exp: exponentials.exp,
        np.log: exponentials.log,
    }
)
