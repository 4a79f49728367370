"""The interface of a kind of cone.

A kind is a file with a subclass of `Kind` and the helpers below, and a line in `registry`. An instance holds
all of a stage's cones of that kind, K, whose dual cones are K*.

The scaling of an interior pair s ∈ K, z ∈ K* is a linear map G, with a block for each cone, such that

    G s = G⁻ᵀz = λ.                                                                        (1)

How G is stored is the kind's own affair, and it may keep more there, such as s and z. With the kind's
barrier f, the central path is z = -μ ∇f(s), and Newton's equation for it takes the form

    G ds + G⁻ᵀdz = C - λ.                                                                  (2)

Helpers run inside kernels, on one block of lanes. Each takes the kind's `argument` first, then whole vectors
of a node's cone rows, and touches only the rows and the numbers of G that the kind's table gives it.
One that calls a lot of code compiles faster as `inlined`.

    scale(at, G, v, transpose, out)         out = G v or Gᵀv. `out` may be `v`.
    scaling(at, s, z, G, lam)               Fill in (1); NaN in a node whose s or z is not interior.
    limit_step(at, G, lam, d, dual, least)  The larger of `least` and 1 / t. Here t is the longest step with
                                            G⁻¹(λ + t d) in K or, if `dual`, with Gᵀ(λ + t d) in K*.

The dense back end also calls `scale` with several columns of a matrix in each entry of v, a strip. A kind
whose `scale` cannot take those has the helper `scale_strips(at, G, A)`, which works in place.

A `JordanKind` is self-dual, with G K = K, and has these too. The frame of u is stored as G is.

    product(at, u, v, out)                  out = u ∘ v
    divide(at, lam, v, out)                 Solve λ ∘ out = v, for a λ from `scaling`. `out` may be `v`.
    decompose(at, u, eigenvalues, frame)    u = Σ eigenvalues[i] · frame[i]
    compose(at, eigenvalues, frame, out)    The reverse
    determinant_factors(at, u, out)         As many numbers as eigenvalues, whose product is det u
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import scipy.sparse as sp

from conicsp.jit import Array, Indices, Number

if TYPE_CHECKING:
    from conicsp.cones.scaling import Scaling

# A table has a line for each cone: how many rows, numbers of G and eigenvalues it has, and where they start.
ROWS, NUMBERS, RANK, FIRST_ROW, FIRST_NUMBER, FIRST_EIGENVALUE = range(6)
NO_CONES = np.zeros((0, 6), dtype=np.int64)

# NumPy's booleans, because Numba would compile the callee anew for each of Python's.
UNTRANSPOSED, TRANSPOSED = np.False_, np.True_


class Kind(ABC):
    cone: ClassVar[type]  # the public class

    # Structure that the back ends can use. Without it they need only `scale`.
    is_low_rank: ClassVar[bool] = False  # G is stored as `low_rank` describes
    forms_gram: ClassVar[bool] = False  # it has `add_gram` and `gram_cost`
    trace_weight: ClassVar[float] = 1.0  # tr(u ∘ v) / uᵀv, if it has a Jordan algebra

    def __init__(
        self, cones: Sequence[Any], nodes: int, start: Indices, repeats: Sequence[int] | int = 1
    ) -> None:
        """`start` counts the rows, numbers of G and eigenvalues of the kinds before this one.

        A public cone that stands for several has as many lines of the table: its `repeats`.
        """
        self.cones = cones
        self.table: Indices = NO_CONES
        self.end: Indices = start
        if cones:
            sizes = np.array([self.sizes(cone) for cone in cones], dtype=np.int64).repeat(repeats, axis=0)
            ends = start + sizes.cumsum(axis=0)
            self.table, self.end = np.concatenate([sizes, ends - sizes], axis=1), ends[-1]
        self.span = slice(int(start[ROWS]), int(self.end[ROWS]))
        self.rows = self.span.stop - self.span.start

    @staticmethod
    @abstractmethod
    def sizes(cone: Any) -> tuple[int, int, int]:
        """One cone's rows, numbers of G, and eigenvalues. Only a Jordan algebra has eigenvalues."""

    @staticmethod
    def sort_key(cone: Any) -> int:
        """Orders the kind's cones. Ties keep the user's order."""
        return 0

    @abstractmethod
    def central_point(self) -> Array:
        """The e for which s = z = e is on the central path at μ = 1. eᵀe is the degree of the cones."""

    def argument(self) -> Any:
        """What the helpers take first. It is made for each thread, so it may hold scratch space."""
        return self.table

    def strip_argument(self, table: Indices) -> Any:
        """The same for scaling strips, in the cones and at the rows of this table."""
        return table

    def centring(
        self, scaling: "Scaling", weights: Array, mu: Number, t: Number, ds: Array, dz: Array, out: Array
    ) -> None:
        """Write the kind's rows of C in (2), by a kernel of its own: G⁻ᵀ(-μ w ∇f(s)) less a correction.

        Each node has its weight w. The correction is for the predictor, whose scaled directions are
        t λ + ds and t λ + dz. The Jordan kinds share one formula, in `Scaling.corrector`, instead.
        """
        raise NotImplementedError(f"{type(self).__name__} has neither a Jordan algebra nor `centring`")

    def near_path(self, s: Array, z: Array, mu: Array) -> tuple[Array, Array]:
        """An interior pair close to s and z, which may be anywhere, whose products are about each node's μ.

        The arrays hold the kind's rows alone. The Jordan kinds share `Cones.centred_pair` instead.
        """
        raise NotImplementedError(f"{type(self).__name__} has neither a Jordan algebra nor `near_path`")

    # Cones that the helpers leave out, as too large for the lanes, are finished here through `in_python`.

    def finish_scaling(self, s: Array, z: Array, G: Array, lam: Array) -> None:
        return

    def finish_steps(self, lam: Array, directions: Sequence[Array], inverse_steps: Array) -> None:
        return

    # For the choice of a back end, and for the one that works node by node. Costs are in multiply-adds.

    @property
    def block_cost(self) -> float:
        """Of one product with each of the dense matrices that G is made of."""
        return 0.0 if self.is_low_rank else float(np.sum(self.table[:, ROWS] ** 2.0))

    def add_gram(self, K: Array, A: sp.csr_array, G: Array) -> None:
        """K += AᵀGᵀGA over the kind's rows. A has all of one node's cone rows, and G is that node's."""
        raise NotImplementedError

    def gram_cost(self, row: Indices, column: Indices) -> float:
        """Of `add_gram` for an A with these entries, which are sorted by row."""
        raise NotImplementedError


class JordanKind(Kind):
    """The cone of squares of a Euclidean Jordan algebra. Its scaling is Nesterov and Todd's, its central
    point is the algebra's identity, and its barrier is -ln det s.
    """

    def finish_decompose(self, u: Array, eigenvalues: Array, frame: Array) -> None:
        return

    def finish_determinant_factors(self, u: Array, out: Array) -> None:
        return
