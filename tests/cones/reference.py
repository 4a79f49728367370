"""The cone algebra in plain NumPy, one vector at a time, and Hypothesis strategies for cones."""

import numpy as np
from hypothesis import strategies as st

import conicsp as cs

cone_lists = st.lists(
    st.one_of(
        st.builds(cs.Nonnegative, st.integers(0, 4)),
        st.builds(cs.SecondOrder, st.integers(0, 6)),
        st.builds(cs.PSD, st.integers(0, 5)),
    ),
    max_size=5,
)
generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)

# Out of the solver's order, with empty and one-row cones, and an order that goes to LAPACK.
AWKWARD = [
    cs.PSD(33),
    cs.SecondOrder(1),
    cs.PSD(3),
    cs.Nonnegative(0),
    cs.Nonnegative(2),
    cs.PSD(1),
    cs.SecondOrder(4),
    cs.PSD(0),
    cs.Nonnegative(1),
]


def pieces(cones, *vectors):
    start = 0
    for cone in cones:
        if cone.rows:
            yield cone, *(vector[start : start + cone.rows] for vector in vectors)
        start += cone.rows


def joined(parts):
    return np.concatenate([np.zeros(0), *parts])


def anywhere(cones, rng):
    return rng.standard_normal(sum(cone.rows for cone in cones))


def interior(cones, rng, smallest=0.2):
    """Each cone's smallest eigenvalue is `smallest`, and the others lie between 1 and 3."""

    def point(cone):
        values = np.append(smallest, rng.uniform(1, 3, cone.rows))
        if isinstance(cone, cs.PSD):
            frame = np.linalg.qr(rng.standard_normal((cone.order, cone.order))).Q
            return cs.svec(frame * values[: cone.order] @ frame.T)
        if isinstance(cone, cs.Nonnegative) or cone.rows == 1:
            return values[: cone.rows]
        axis = rng.standard_normal(cone.rows - 1)
        return np.append(values[1] + smallest, (values[1] - smallest) * axis / np.linalg.norm(axis)) / 2

    return joined(point(cone) for cone in cones if cone.rows)


def product(cones, u, v):
    def part(cone, a, b):
        if isinstance(cone, cs.PSD):
            return cs.svec(cs.smat(a) @ cs.smat(b) + cs.smat(b) @ cs.smat(a)) / 2
        return a * b if isinstance(cone, cs.Nonnegative) else np.append(a @ b, a[0] * b[1:] + b[0] * a[1:])

    return joined(part(*piece) for piece in pieces(cones, u, v))


def quadratic(cones, u, v):
    def part(cone, a, b):
        if isinstance(cone, cs.PSD):
            return cs.svec(cs.smat(a) @ cs.smat(b) @ cs.smat(a))
        if isinstance(cone, cs.Nonnegative):
            return a * a * b
        J = np.append(1, -np.ones(cone.rows - 1))
        return 2 * (a @ b) * a - (a @ (J * a)) * J * b

    return joined(part(*piece) for piece in pieces(cones, u, v))


def eigenvalues(cones, u):
    def part(cone, a):
        if isinstance(cone, cs.PSD):
            return np.linalg.eigvalsh(cs.smat(a))
        return a if isinstance(cone, cs.Nonnegative) else a[0] + np.array([-1, 1]) * np.linalg.norm(a[1:])

    return joined(part(*piece) for piece in pieces(cones, u))
