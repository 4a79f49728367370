"""A chunk's scaling, and the centring term C of the equation G ds + G⁻ᵀdz = C - λ."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from conicsp.cones import block
from conicsp.jit import ABSENT, WIDTH, Array, Number, block_of, empty, in_lanes, kernel, number

if TYPE_CHECKING:
    from conicsp.cones.product import Cones


@dataclass(frozen=True)
class Scaling:
    """The linear map G with G s = G⁻ᵀ z = λ."""

    cones: "Cones"
    G: Array
    lam: Array

    def apply(self, v: Array, *, transpose: bool = False) -> Array:
        return self.cones.scale(self.G, v, transpose=transpose)

    def corrector(
        self, weights: Array, mu: Number, t: Number, scaled_s: Array, scaled_z: Array, out: Array
    ) -> None:
        """The C that aims at μ w, where each node has its own weight w, and corrects for the predictor.

        In a Jordan algebra this is Mehrotra's: λ ∘ C = μ w e - (t λ + G ds) ∘ (t λ + G⁻ᵀdz).
        """
        cones, scratch = self.cones, empty(2, self.cones.rows, WIDTH)
        _products(cones.layout, self.lam, t, number(1), scaled_s, scaled_z, out, scratch)
        _centring(cones.layout, cones.identity, self.lam, weights, mu, out, ABSENT, out)
        for kind in cones.without_algebra:
            kind.centring(self, weights, mu, t, scaled_s, scaled_z, out)

    # These two need a Jordan algebra.

    def products(self, of_lam: Number, length: Number, scaled_s: Array, scaled_z: Array, out: Array) -> None:
        """(of_lam λ + length G ds) ∘ (of_lam λ + length G⁻ᵀdz): s ∘ z after a step."""
        self.cones.require_algebra()
        scratch = empty(2, self.cones.rows, WIDTH)
        _products(self.cones.layout, self.lam, of_lam, length, scaled_s, scaled_z, out, scratch)

    def centring(
        self,
        centre: Array,
        weights: Array,
        mu: Number | float,
        products: Array = ABSENT,
        plus: Array = ABSENT,
        out: Array | None = None,
    ) -> Array:
        """`plus` + the u with λ ∘ u = μ w · centre - products, where each node has its own weight w.

        `out` may be `products`.
        """
        self.cones.require_algebra()
        out = empty(*self.lam.shape) if out is None else out
        _centring(self.cones.layout, centre, self.lam, weights, number(mu), products, plus, out)
        return out


@kernel
def _products(
    cones: block.Layout,
    scaled: Array,
    of_lam: Number,
    length: Number,
    scaled_s: Array,
    scaled_z: Array,
    result: Array,
    scratch: Array,
) -> None:
    s, z = block_of(scratch, 0), block_of(scratch, 1)
    for b in range(len(scaled)):
        lam, ds, dz = block_of(scaled, b), block_of(scaled_s, b), block_of(scaled_z, b)
        for i in range(len(lam)):
            s[i], z[i] = of_lam[0] * lam[i] + length[0] * ds[i], of_lam[0] * lam[i] + length[0] * dz[i]
        block.product(cones, s, z, block_of(result, b))


@kernel
def _centring(
    cones: block.Layout,
    centre: Array,
    scaled: Array,
    weights: Array,
    mu: Number,
    products: Array,
    plus: Array,
    result: Array,
) -> None:
    for b in range(len(scaled)):
        given, earlier = block_of(products, b), block_of(plus, b)
        out, target = block_of(result, b), mu[0] * in_lanes(weights)[b]
        for i in range(len(out)):
            out[i] = target * centre[i, 0] - (given[i] if len(given) else 0.0)
        block.divide(cones, block_of(scaled, b), out, out)
        for i in range(len(earlier)):
            out[i] += earlier[i]
