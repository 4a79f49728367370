"""The one operation that both interior-point methods spend their time in.

With G the Nesterov-Todd scaling of a node's cones, its Newton equations are

    Q dy + Wᵀ dz + E[Tᵀ dz over its children] = dual
    W dy + T dx + ds                          = primal      (ds = 0 in an equality)
    G ds + G⁻ᵀ dz                             = centring
"""

from dataclasses import dataclass

import numpy as np

from conicsp.cones import Scaling
from conicsp.kkt.backend import NodeNumbers, Regularisation
from conicsp.kkt.chunk import Chunk, Point
from conicsp.kkt.form import StageForm
from conicsp.lanes import Array

_SHIFT = 1e-12  # of every pivot, in scaled units
_NOISE = 1e-15  # of a pivot's terms


@dataclass(frozen=True)
class RightHandSide:
    """None stands for zero."""

    dual: Array | None
    primal: Array | None
    centring: Array | None


@dataclass(frozen=True)
class Direction(Point):
    scaled_s: Array  # G ds
    scaled_z: Array  # G⁻ᵀ dz

    def plus(self, factor: float, other: "Direction") -> "Direction":
        sums = [factor * theirs for theirs in vars(other).values()]
        for total, mine in zip(sums, vars(self).values(), strict=True):
            total += mine
        return Direction(*sums)


@dataclass(frozen=True)
class Condensed:
    """A right-hand side on its way: the node waits for its parent's step."""

    rhs: RightHandSide
    state: Array


def _regularisation(form: StageForm, strength: float, balance: float) -> Regularisation:
    sizes = [_SHIFT * balance, _SHIFT / balance]
    return Regularisation(strength * np.repeat(sizes, [form.variables, form.equalities]), strength * _NOISE)


class NodeSystem:
    """The factored equations of a chunk.

    `strength` multiplies the regularisation. `balance` is the size of the multipliers over that of the
    variables, which is the unit that the regularisation is measured in.
    """

    def __init__(
        self,
        chunk: Chunk,
        scaling: Scaling,
        children: Array | None = None,
        strength: float = 1,
        balance: float = 1,
    ) -> None:
        self.chunk, self.scaling = chunk, scaling
        children = np.zeros((0, len(chunk.nodes))) if children is None else children
        numbers = NodeNumbers(chunk.values, scaling.G, children, chunk.link, chunk.width)
        self._factor = chunk.backend.factor(numbers, _regularisation(chunk.form, strength, balance))

    @property
    def schur(self) -> Array:
        """What the nodes add to their parents' Q: weighted, on the parent's side."""
        return self._factor.schur

    def condense(self, rhs: RightHandSide, children: Array | None = None) -> tuple[Condensed, Array]:
        """Eliminate a right-hand side. Also returns what the nodes add to their parents' `dual`."""
        chunk, form, kept = self.chunk, self.chunk.form, self.chunk.backend.kept
        n, e = form.variables, form.equalities
        reduced = np.zeros((form.pivots + len(kept), len(chunk.nodes)))
        if rhs.dual is not None:
            reduced[:n] = rhs.dual
        if children is not None:
            reduced[form.handed_down] += children
        dz, scaled_z = np.zeros_like(chunk.h), rhs.centring  # as they would be if y and x stayed
        if rhs.primal is not None:
            reduced[n : n + e] = rhs.primal[:e]
            scaled_z = (0 if scaled_z is None else scaled_z) - self.scaling.apply(rhs.primal[e:])
            if chunk.backend.squares_equalities:
                dz[:e] = -rhs.primal[:e]
        assert scaled_z is not None
        self.scaling.apply(scaled_z, transpose=True, out=dz[e:])
        if len(kept):
            reduced[n + e :], dz[e + kept] = -scaled_z[kept], 0
        reduced[:n] -= chunk.W_transposed(dz)
        state, share = self._factor.condense(reduced)
        share -= chunk.T_transposed(dz)
        return Condensed(rhs, state), share

    def expand(self, condensed: Condensed, dx: Array) -> Direction:
        """Finish the solve, given the parents' step in the variables that T uses."""
        chunk, rhs, kept = self.chunk, condensed.rhs, self.chunk.backend.kept
        n, e = chunk.form.variables, chunk.form.equalities
        solution = self._factor.expand(condensed.state, dx)
        ds = chunk.rows_times(solution[:n], dx)[e:]
        np.subtract(0.0 if rhs.primal is None else rhs.primal[e:], ds, ds)
        scaled_s = self.scaling.apply(ds)
        if len(kept):
            # Their dz comes from the factors. Found from dy, it would take the error of dy times 1 / μ.
            scaled_s[kept] = (0 if rhs.centring is None else rhs.centring[kept]) - solution[n + e :]
            ds[kept] = scaled_s[kept] / self.scaling.G[kept]
        scaled_z = -scaled_s if rhs.centring is None else rhs.centring - scaled_s
        dz = np.empty_like(chunk.h)
        dz[:e] = solution[n : n + e]
        self.scaling.apply(scaled_z, transpose=True, out=dz[e:])
        return Direction(solution[:n], ds, dz, scaled_s, scaled_z)
