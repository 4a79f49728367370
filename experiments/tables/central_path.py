"""Runners that follow a solve along the central path."""

import math
from collections.abc import Sequence
from dataclasses import replace

from experiments.tables.instances import Conic
from experiments.tables.report import DASH, Figures
from experiments.tables.solves import Solver


def step_lengths(solver: Solver, instance: Conic) -> Figures:
    run = solver.literal(solver.scale.shrink(instance), line_search=True)
    rows = {}
    for record in run.history:
        damped = 1 / (1 + record.delta)
        lengths = damped, record.max_step, record.step, record.step / damped
        rows[str(record.iteration)] = [f"{record.mu:.2e}", *(f"{length:.2f}" for length in lengths)]
    return Figures(["iteration", "μ", "1 / (1 + δ)", "ϱ", "θ", "θ (1 + δ)"], rows)


def centres(solver: Solver, instance: Conic, scenarios: Sequence[int]) -> Figures:
    rows = {}
    for count in scenarios:
        run = solver.literal(solver.scale.shrink(replace(instance, scenarios=count)))
        for centre in run.centres:
            change = DASH if math.isnan(centre.delta_eta) else f"{centre.delta_eta:.2e}"
            rows[f"{count:,}, {centre.outer}"] = [f"{centre.mu:.1e}", f"{centre.sigma:.3f}", change]
    return Figures(["scenarios, outer iteration", "μ", "σ̂", "Δη"], rows)
