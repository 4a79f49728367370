"""The runner that describes the random problems."""

from collections.abc import Sequence

import problems
from experiments.tables.instances import Conic
from experiments.tables.report import Figures
from experiments.tables.solves import Solver
from problems.conic_families import EQUALITIES


def dimensions(_solver: Solver, instances: Sequence[Conic]) -> Figures:
    rows = {}
    for instance in instances:
        family = problems.FAMILIES[instance.name]
        stages = family.first, family.second
        rows[instance.name] = [
            f"{EQUALITIES},{EQUALITIES}",
            ",".join(str(stage.linear) for stage in stages),
            "".join(f"[{stage.variables + 1},{stage.second_order}]" for stage in stages),
            "".join(f"[{stage.psd_orders[0] ** 2},{stage.psd_orders[1] ** 2}]" for stage in stages),
            ",".join(str(stage.variables) for stage in stages),
        ]
    return Figures(["problem", "equalities", "linear", "second-order", "PSD, order²", "variables"], rows)
