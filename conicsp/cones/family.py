"""What the solver asks of each kind of cone."""

from typing import Protocol

from conicsp.lanes import Array


class Family(Protocol):
    """All the cones of one kind in a node, one after another.

    Vectors are `(rows, nodes)` arrays. The Nesterov-Todd scaling of a pair (s, z) is the linear map G
    with G s = G⁻ᵀ z = λ.
    """

    rows: int
    rank: int  # eigenvalues of a vector
    scaling_rows: int  # numbers that describe G
    barrier_weight: float  # the barrier -weight · log det s has the gradient -s⁻¹

    def identity(self) -> Array:
        """e, as a plain vector."""

    def product(self, u: Array, v: Array, out: Array) -> None:
        """u ∘ v."""

    def divide(self, lam: Array, v: Array, out: Array) -> None:
        """The u with λ ∘ u = v, for a λ that `nesterov_todd` made."""

    def nesterov_todd(self, s: Array, z: Array, G: Array, lam: Array) -> None:
        """Fill in G and λ; NaN in a node whose s or z is not interior."""

    def scale(self, G: Array, v: Array, transpose: bool, out: Array) -> None:
        """G v or Gᵀ v."""

    def raise_rate(self, u: Array, du: Array, rate: Array) -> None:
        """Raise `rate` to 1 / (the step along du from the interior u to the boundary) where that is more.

        It has an entry for each node, or one block whose largest entry stands for all of them.
        """

    def decompose(self, u: Array) -> tuple[Array, Array]:
        """The eigenvalues of u, and its Jordan frame."""

    def compose(self, eigenvalues: Array, frame: Array, out: Array) -> None:
        """The inverse of `decompose`."""
