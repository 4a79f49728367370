"""A problem's size and coefficient ranges, as lines of text."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from conicsp.problem import PSD, Field, Nonnegative, SecondOrder, StageData, Zero

_LOOKED_AT = 1024  # nodes of each stage, for the ranges


def _range(fields: Sequence[Field]) -> str:
    parts = [f.base.data if sp.issparse(f.base) else f.base for f in fields]
    parts += [f.values[:: 1 + len(f.values) // _LOOKED_AT].ravel() for f in fields]
    sizes = abs(np.concatenate(parts))
    sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
    return f"[{sizes.min():.0e}, {sizes.max():.0e}]" if len(sizes) else "none"


def describe_stages(stages: Sequence[StageData]) -> list[str]:
    headings = ("stage", "nodes", "variables", "equalities", "linear", "second-order", "PSD")
    lines = ["".join(f"{heading:>{max(len(heading), 7) + 2}}" for heading in headings)]
    for t, stage in enumerate(stages):
        rows = [
            sum(c.rows for c in stage.cones if isinstance(c, kind))
            for kind in (Zero, Nonnegative, SecondOrder, PSD)
        ]
        cells = zip((t, stage.nodes, stage.variables, *rows), headings, strict=True)
        lines.append("".join(f"{cell:>{max(len(heading), 7) + 2}}" for cell, heading in cells))
    groups = {"matrix": "WT", "costs": "cQ", "right-hand sides": "h", "bounds": ("lower", "upper")}
    ranges = (
        f"{title} {_range([getattr(s, name) for s in stages for name in names])}"
        for title, names in groups.items()
    )
    return [*lines, "ranges: " + ", ".join(ranges)]
