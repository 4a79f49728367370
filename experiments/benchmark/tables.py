"""Markdown tables."""

import math
from collections.abc import Iterable, Sequence

from experiments.benchmark.peers import UNFINISHED
from experiments.benchmark.timing import Finish


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def print_headings(*headings: str) -> None:
    print_row(*headings)
    print("|---" * len(headings) + "|")


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print_headings(*headings)
    for row in rows:
        print_row(*row)
    print(flush=True)


def number(value: float, style: str) -> str:
    return "" if math.isnan(value) else format(value, style)


def seconds(finish: Finish) -> str:
    return ("more than " if finish.status == UNFINISHED else "") + number(finish.seconds, ".3f")


def ratio(rival: Finish, ours: Finish) -> str:
    if rival.status == UNFINISHED:
        return f"more than {rival.seconds / ours.seconds:.2f}×"
    return f"{rival.seconds / ours.seconds:.2f}×" if rival.is_solved else ""


def error(finish: Finish, reference: float) -> str:
    return number(abs(finish.objective - reference) / (abs(reference) or 1), ".1e")


def print_finishes(finishes: Sequence[Finish], optimum: float | None = None) -> None:
    first = finishes[0]
    headings = "solver", "status", "seconds", "over the first", "objective", "error", "residual", "peak MB"
    rows = (
        (
            finish.solver,
            finish.status,
            seconds(finish),
            ratio(finish, first),
            number(finish.objective, ".10g"),
            "" if optimum is None and finish is first else error(finish, optimum or first.objective),
            number(finish.residual, ".1e"),
            number(finish.megabytes, ".0f"),
            number(finish.loading, ".1f"),
        )
        for finish in finishes
    )
    print_table((*headings, "loading s"), rows)


def print_targets(*targets: tuple[str, str, str, bool | None]) -> None:
    """Each is what was measured, its value, the target, and whether that is met, if known."""
    words = {True: "met", False: "MISSED", None: "undecided"}
    print_table(
        ("measure", "measured", "target", "verdict"), ((*each[:3], words[each[3]]) for each in targets)
    )
