"""Runners that count iterations over problems and parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from experiments.tables.instances import BETAS, Conic, Instance
from experiments.tables.report import DASH, Figures
from experiments.tables.solves import Run, Solver

STEP_CHOICES: dict[str, dict[str, Any]] = {
    "step rule": {"line_search": False},
    "line search": {"line_search": True},
}
SYMBOLS = {"nu": "ν", "gamma": "γ"}
# The average that goes with each parameter: ν governs the recentring, and γ the outer iterations.
AVERAGES: dict[str, tuple[str, Callable[[Run], float]]] = {
    "nu": ("the Newton steps per recentring", lambda run: run.steps_per_recentring),
    "gamma": ("their number per outer iteration", lambda run: run.iterations / len(run.centres)),
}


def _count(run: Run) -> str:
    return DASH if run.failure else str(run.iterations)


def barrier_weights(solver: Solver, instances: Sequence[Conic]) -> Figures:
    """A failed run keeps its count, as in the paper: the next column gives the verdict."""
    sections = {"2.1": "uniform", "2.2": "probability"}
    rows: dict[str, list[str]] = {}
    for instance in solver.scale.within_reach(instances):
        runs = [solver.literal(instance, line_search=True, barrier_weights=w) for w in sections.values()]
        rows[instance.name] = [
            cell for run in runs for cell in (str(run.iterations), "no" if run.failure else "yes")
        ]
    columns = [f"section {section}: {what}" for section in sections for what in ("iterations", "converged")]
    return Figures(["problem", *columns], rows)


def beta_against(
    solver: Solver, instance: Conic, parameter: str, values: Sequence[float], line_search: bool
) -> Figures:
    shrunk, (average_name, average) = solver.scale.shrink(instance), AVERAGES[parameter]

    def cells(beta: float, value: float) -> tuple[str, str]:
        changes: dict[str, Any] = {"beta": beta, parameter: value, "line_search": line_search}
        run = solver.literal(shrunk, **changes)
        return _count(run), DASH if run.failure else f"{average(run):.2f}"

    columns = [name for value in values for name in (f"{SYMBOLS[parameter]} = {value}", "average")]
    rows = {
        f"{beta:.3g}": [cell for value in values for cell in cells(beta, value)]
        for beta in solver.scale.betas
    }
    return Figures(["β", *columns], rows, [f"Each count of inner iterations is followed by {average_name}."])


def beta_against_steps(
    solver: Solver, instances: Sequence[Conic], steps: Mapping[str, Mapping[str, Any]]
) -> Figures:
    def count(instance: Instance, **changes: Any) -> str:
        run = solver.literal(instance, line_search=True)
        if changes != {"beta": 1, "line_search": True}:
            run = solver.literal(instance, initial_mu=run.history[0].mu, **changes)
        return _count(run)

    rows = {
        f"{instance.name}, {step}": [
            count(instance, beta=beta, **changes) if beta in solver.scale.betas else "" for beta in BETAS
        ]
        for instance in solver.scale.within_reach(instances)
        for step, changes in steps.items()
    }
    note = "All runs of a problem start from the μ that its preprocessing chose for β = 1."
    return Figures(["problem, α", *(f"β = {beta:.3g}" for beta in BETAS)], rows, [note])


def rule_against_search(
    solver: Solver, instances: Sequence[Conic], scenarios: Sequence[int] = (100,)
) -> Figures:
    rows: dict[str, list[str]] = {}
    for count in scenarios:
        for instance in solver.scale.within_reach(replace(each, scenarios=count) for each in instances):
            runs = [solver.literal(instance, **changes) for changes in STEP_CHOICES.values()]
            rows.setdefault(instance.name, []).extend(map(_count, runs))
    return Figures(["problem", *(f"{count:,}: {step}" for count in scenarios for step in STEP_CHOICES)], rows)
