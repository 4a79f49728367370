"""Helpers that apply an operation of `kind` to all of a node's cones, on one block of lanes.

Each takes a layout first: for each of the first few kinds of the registry, how many cones it has, and its
`argument`. Numba cannot loop over functions, so a helper is written out as a call for each kind:

    def scale(cones, G, v, transpose, out):
        if len(cones) > 0:
            if cones[0][0]: helper_0(cones[0][1], G, v, transpose, out)
        if len(cones) > 1:
        ...

The length of a tuple is part of its type, so the kinds beyond it are not even compiled.
"""

import sys
from typing import Any

from conicsp.cones.kind import UNTRANSPOSED, Kind
from conicsp.cones.registry import JORDAN_KINDS, KINDS
from conicsp.jit import small_helper

Layout = tuple[Any, ...]


def _helper_of(kind: type[Kind], name: str) -> Any:
    return getattr(sys.modules[kind.__module__], name)


def _written_out(name: str, parameters: str, calls: dict[int, tuple[Any, str]], result: str = "_") -> Any:
    """`calls` has a helper and its arguments for some places of the layout. Each call sets `result`."""
    scope = {"__name__": __name__, "UNTRANSPOSED": UNTRANSPOSED}
    lines = [f"def {name}(cones, {parameters}):"]
    for place, (function, arguments) in calls.items():
        scope[f"helper_{place}"] = function
        lines.append(f"    if len(cones) > {place}:")
        lines.append(
            f"        if cones[{place}][0]: {result} = helper_{place}(cones[{place}][1], {arguments})"
        )
    if result != "_":
        lines.append(f"    return {result}")
    exec("\n".join(lines), scope)
    return small_helper(scope[name])  # type: ignore[arg-type]


def _over(kinds: tuple[type[Kind], ...], name: str, parameters: str, result: str = "_") -> Any:
    calls = {KINDS.index(kind): (_helper_of(kind, name), parameters) for kind in kinds}
    return _written_out(name, parameters, calls, result)


def _strip_call(kind: type[Kind]) -> tuple[Any, str]:
    if hasattr(sys.modules[kind.__module__], "scale_strips"):
        return _helper_of(kind, "scale_strips"), "G, A"
    return _helper_of(kind, "scale"), "G, A, UNTRANSPOSED, A"


scale = _over(KINDS, "scale", "G, v, transpose, out")
scaling = _over(KINDS, "scaling", "s, z, G, lam")
limit_step = _over(KINDS, "limit_step", "G, lam, d, dual, least", result="least")

# These pass over the rows of the kinds without a Jordan algebra.
product = _over(JORDAN_KINDS, "product", "u, v, out")
divide = _over(JORDAN_KINDS, "divide", "lam, v, out")
decompose = _over(JORDAN_KINDS, "decompose", "u, eigenvalues, frame")
compose = _over(JORDAN_KINDS, "compose", "eigenvalues, frame, out")
determinant_factors = _over(JORDAN_KINDS, "determinant_factors", "u, out")

# This one takes `Cones.strip_layout`, which leaves out the orthant.
scale_strips = _written_out("scale_strips", "G, A", dict(enumerate(map(_strip_call, KINDS[1:]))))
