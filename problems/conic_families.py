"""The random two-stage conic programs of Mehrotra and Özevin (2005), section 3.2 and Table 2."""

from dataclasses import dataclass

import numpy as np

import conicsp as cs

L = 2.5  # every base entry is uniform on [-L, L]
EQUALITIES = 3
PERTURBED_BLOCKS = 11  # f, R, U, and four cone blocks in each of W and T


@dataclass(frozen=True)
class Size:
    """One stage's half of a line of Table 2. The norm ball has `variables + 1` rows and is not listed."""

    variables: int
    linear: int
    second_order: int
    psd_orders: tuple[int, int]

    @property
    def cones(self) -> list[cs.Zero | cs.Nonnegative | cs.SecondOrder | cs.PSD]:
        return [
            cs.Zero(EQUALITIES),
            cs.Nonnegative(self.linear),
            cs.SecondOrder(self.variables + 1),
            cs.SecondOrder(self.second_order),
            *(cs.PSD(order) for order in self.psd_orders),
        ]

    @property
    def block_rows(self) -> list[np.ndarray]:
        """The row numbers of each cone."""
        triangles = [order * (order + 1) // 2 for order in self.psd_orders]
        ends = np.cumsum([EQUALITIES, self.linear, self.variables + 1, self.second_order, *triangles])
        return np.split(np.arange(ends[-1]), ends[:-1])


@dataclass(frozen=True)
class Family:
    first: Size
    second: Size
    randomness: float  # the paper's p%, as a fraction
    dimension: int = 2  # of the Sobol sequence: the paper's t
    entries: int = 2  # perturbed in each block


_EQUAL_SIZES = [
    Size(10, 2, 5, (4, 4)),
    Size(20, 3, 10, (4, 5)),
    Size(30, 5, 15, (4, 6)),
    Size(50, 5, 25, (6, 8)),
    Size(100, 10, 50, (10, 9)),
    Size(150, 15, 75, (10, 13)),
]
_GROWING_SIZES = [
    Size(20, 3, 10, (4, 5)),
    Size(30, 5, 15, (4, 6)),
    Size(30, 5, 25, (4, 6)),
    Size(50, 10, 50, (6, 8)),
    Size(100, 15, 75, (10, 9)),
    Size(150, 25, 200, (10, 13)),
]

FAMILIES: dict[str, Family] = {
    **{f"MCR{k}": Family(size, size, 0.05) for k, size in enumerate(_EQUAL_SIZES, 1)},
    **{f"MCL{k}": Family(size, size, 0.5) for k, size in enumerate(_EQUAL_SIZES, 1)},
    **{f"MCH{k}": Family(size, size, 5.0) for k, size in enumerate(_EQUAL_SIZES, 1)},
    **{
        f"MCL{k}3": Family(size, size, 0.5, dimension=33, entries=3) for k, size in enumerate(_EQUAL_SIZES, 1)
    },
    **{f"MCRS{k}": Family(_GROWING_SIZES[0], size, 0.05) for k, size in enumerate(_GROWING_SIZES, 1)},
    **{f"MCRF{k}": Family(size, _GROWING_SIZES[0], 0.05) for k, size in enumerate(_GROWING_SIZES, 1)},
}


def random_conic(name: str, scenarios: int, seed: int = 0) -> cs.Problem:
    """The maximisation (3.3)-(3.5) for the family `name` of Table 2, such as "MCR3".

    The right-hand sides are built around a planted pair (x, y), whose slack is the identity of each
    cone in every scenario. The seed fixes both the base data and the Sobol scrambling.

    The paper's data was never published, so its objective values cannot be matched. Where it is silent:

    - the second stage's base data and the planted pair are uniform on [-L, L], like the first stage's;
    - a PSD block's columns are symmetric matrices with such entries, and a perturbed entry is one of
      their `svec`;
    - the perturbed entries are chosen at random, once for all scenarios;
    - each norm ball has twice the planted point's norm as its radius.

    In MCRS3-6 and MCRF3-6 the table's size for the norm ball contradicts the number of variables; the
    number of variables is followed.
    """
    if name not in FAMILIES:
        raise ValueError(f"unknown family {name!r}: choose from {', '.join(FAMILIES)}")
    family = FAMILIES[name]
    rng = np.random.default_rng(seed)
    x, b, A, c = _planted_stage(rng, family.first)
    y, f, W, h = _planted_stage(rng, family.second)
    T = _random_rows(rng, family.second, len(x))
    h += T @ x

    equalities, linear, _ball, *curved = family.second.block_rows
    blocks = [equalities, linear, *curved]
    f_index = (rng.choice(len(y), family.entries, replace=False),)
    W_index = _random_entries(rng, blocks, len(y), family.entries)
    T_index = _random_entries(rng, blocks, len(x), family.entries)
    h_rows = np.union1d(W_index[0], T_index[0])
    # How far a unit change of each perturbed entry moves the rows of W y + T x at the planted pair.
    W_effect = (W_index[0][:, None] == h_rows) * y[W_index[1], None]
    T_effect = (T_index[0][:, None] == h_rows) * x[T_index[1], None]
    # With t = 2 every block takes the same two coordinates of omega; with t = 33 each has its own three.
    coordinates = np.arange(PERTURBED_BLOCKS * family.entries) % family.dimension
    cuts = [family.entries, family.entries * (1 + len(blocks))]

    def draw(u: np.ndarray) -> cs.Stage:
        omega = family.randomness * L * (1 - 2 * u)
        df, dW, dT = np.split(omega[:, coordinates], cuts, axis=1)
        return cs.Stage(
            c=cs.Varying(f, f_index, f[f_index] + df),
            W=cs.Varying(W, W_index, W[W_index] + dW),
            T=cs.Varying(T, T_index, T[T_index] + dT),
            h=cs.Varying(h, (h_rows,), h[h_rows] + dW @ W_effect + dT @ T_effect),
            cones=family.second.cones,
        )

    first = cs.Stage(c=b, W=A, h=c, cones=family.first.cones)
    return cs.Problem([first, cs.Sampled(draw, family.dimension, scenarios, seed=seed)], sense="max")


def _planted_stage(rng: np.random.Generator, size: Size) -> tuple[np.ndarray, ...]:
    """A point, and the cost, matrix and right-hand side of a stage in which it is strictly feasible."""
    point, cost = rng.uniform(-L, L, (2, size.variables))
    matrix = _random_rows(rng, size, size.variables)
    _equalities, linear, ball, second_order, *psd = size.block_rows
    rhs = matrix @ point
    rhs[linear] += 1
    rhs[second_order[0]] += 1
    for rows, order in zip(psd, size.psd_orders, strict=True):
        rhs[rows] += cs.svec(np.eye(order))
    rhs[ball[0]] = 2 * np.linalg.norm(point)
    matrix[ball[1:]] = -np.eye(size.variables)
    return point, cost, matrix, rhs


def _random_rows(rng: np.random.Generator, size: Size, columns: int) -> np.ndarray:
    """A dense matrix over all the stage's rows, zero in those of the norm ball."""
    _equalities, _linear, ball, _second_order, *psd = size.block_rows
    matrix = rng.uniform(-L, L, (psd[-1][-1] + 1, columns))
    matrix[ball] = 0
    for rows, order in zip(psd, size.psd_orders, strict=True):
        matrix[rows] *= cs.svec(np.ones((order, order)))[:, None]
    return matrix


def _random_entries(
    rng: np.random.Generator, blocks: list[np.ndarray], columns: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of `count` distinct entries in each block."""
    flat = [rows[0] * columns + rng.choice(len(rows) * columns, count, replace=False) for rows in blocks]
    return np.divmod(np.concatenate(flat), columns)
