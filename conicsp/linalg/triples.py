"""Vectors of three lanes as tuples, which stay in registers. A matrix is a tuple of three such rows."""

from typing import Any

from conicsp.jit.compiler import helper

Triple = tuple[Any, Any, Any]


@helper
def load(v: Any, first: int) -> Triple:
    return v[first], v[first + 1], v[first + 2]


@helper
def store(out: Any, first: int, v: Triple) -> None:
    out[first], out[first + 1], out[first + 2] = v


@helper
def load_matrix(v: Any, first: int) -> Triple:
    return load(v, first), load(v, first + 3), load(v, first + 6)


@helper
def store_matrix(out: Any, first: int, M: Triple) -> None:
    for i in range(3):
        store(out, first + 3 * i, M[i])


@helper
def times(factor: Any, v: Triple) -> Triple:
    return factor * v[0], factor * v[1], factor * v[2]


@helper
def plus(u: Triple, factor: Any, v: Triple) -> Triple:
    """u + factor · v."""
    return u[0] + factor * v[0], u[1] + factor * v[1], u[2] + factor * v[2]


@helper
def dot(u: Triple, v: Triple) -> Any:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@helper
def cross(u: Triple, v: Triple) -> Triple:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@helper
def applied(M: Triple, v: Triple) -> Triple:
    """M v."""
    return dot(M[0], v), dot(M[1], v), dot(M[2], v)


@helper
def combined(M: Triple, v: Triple) -> Triple:
    """Mᵀv: the rows, weighted by v."""
    return plus(plus(times(v[0], M[0]), v[1], M[1]), v[2], M[2])
