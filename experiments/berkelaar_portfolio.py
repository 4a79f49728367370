"""Table 4 and Figures 3 and 4 of Berkelaar et al.: the guaranteed-return option portfolio."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from problems.guaranteed_options import VOLATILITY, option_portfolio
from problems.index_options import APRIL, JUNE

# Table 4: the index, the April calls and the June calls.
PRINTED_HOLDINGS = (0.13, 1.68, 0, 0.66, 0.21, 0.31, -0.01, 0.41, -3.64, 0, 0, 0, 0, 0, 0)
PRINTED_CASH, PRINTED_VALUE = 1292.36, 1311.41
# The "BS Price" column of Table 2.
APRIL_MODEL_PRICES = np.array([91.33, 71.28, 52.76, 36.76, 23.51, 14.28, 7.53])
JUNE_MODEL_PRICES = np.array([101, 84.38, 68.9, 60.45, 57.63, 54.94, 43.12])
PROPORTIONAL_SPREAD = 0.03  # not in the paper; the market's, for the June call at the money

COUNTS = (10, 20, 30, 40, 50, 75, 100, 150, 200, 300, 500, 1000, 2000)
QUICK_COUNTS = (10, 25, 50, 100)


@dataclass(frozen=True)
class Answer:
    """Its numbers are NaN unless the solve ended optimal."""

    objective: float
    cash: float
    holdings: np.ndarray
    april_index: np.ndarray
    april_value: np.ndarray
    june_value: np.ndarray


def run(quick: bool, output: Path) -> tuple[list[str], bool]:
    """The report's lines, and whether every solve ended optimal."""
    base = _answer()
    panels = {
        title: {label: _answer(**changes) if changes else base for label, changes in variants.items()}
        for title, variants in _variants().items()
    }
    series = {count: _answer(scenarios=(count, 100)) for count in (QUICK_COUNTS if quick else COUNTS)}
    _plot_payoffs(panels).savefig(output / "berkelaar-figure-3.png")
    _plot_convergence(series).savefig(output / "berkelaar-figure-4.png")

    answers = {f"{title}: {label}": each for title, panel in panels.items() for label, each in panel.items()}
    answers |= {f"{count} April scenarios": each for count, each in series.items()}
    lines = ["## Table 4", "", *_first_stage(base), "", "## Figures 3 and 4", ""]
    lines += ["| Model | Objective | Expected value in April | In June |", "|---" * 4 + "|"]
    for label, each in answers.items():
        lines.append(_row(label, each.objective, each.april_value.mean(), each.june_value.mean()))
    return lines, all(np.isfinite(each.objective) for each in answers.values())


def _variants() -> dict[str, dict[str, dict[str, Any]]]:
    def quoted(april: np.ndarray, june: np.ndarray) -> dict[str, Any]:
        return {
            "april": APRIL.quoted_around(april, PROPORTIONAL_SPREAD),
            "june": JUNE.quoted_around(june, PROPORTIONAL_SPREAD),
        }

    return {
        "Prices": {
            "market": {},
            "Black-Scholes, smile": quoted(APRIL_MODEL_PRICES, JUNE_MODEL_PRICES),
            "Black-Scholes, flat": quoted(APRIL.black_scholes(VOLATILITY), JUNE.black_scholes(VOLATILITY)),
        },
        "Spread": {"market": {}, "proportional": quoted(APRIL.mid, JUNE.mid)},
        "Guarantee": {"−5 %": {}, "0 %": {"guarantee": 0.0}, "−10 %": {"guarantee": -0.1}},
        "Chances": {
            "40 % and 50 %": {},
            "20 % and 45 %": {"chances": (0.2, 0.45)},
            "60 % and 60 %": {"chances": (0.6, 0.6)},
        },
    }


def _answer(**changes: Any) -> Answer:
    portfolio = option_portfolio(**changes)
    solution = portfolio.model.solve()

    def value(expression: Any) -> Any:
        if solution.status == "optimal":
            return solution.value(expression)
        return np.full(expression.shape, np.nan)

    return Answer(
        solution.objective if solution.status == "optimal" else np.nan,
        value(portfolio.cash),
        value(portfolio.holdings),
        value(portfolio.april_index),
        value(portfolio.april_value),
        value(portfolio.june_value),
    )


def _first_stage(answer: Answer) -> list[str]:
    names = ["Index", *(f"April {k}" for k in APRIL.strikes), *(f"June {k}" for k in JUNE.strikes)]
    return [
        "| | Ours | Paper |",
        "|---" * 3 + "|",
        _row("Expected value in April", answer.april_value.mean(), PRINTED_VALUE),
        _row("Cash", answer.cash, PRINTED_CASH),
        *(
            _row(name, ours, printed)
            for name, ours, printed in zip(names, answer.holdings, PRINTED_HOLDINGS, strict=True)
            if printed or abs(ours) >= 0.005
        ),
    ]


def _row(label: str, *numbers: float) -> str:
    return "| " + " | ".join([label, *("–" if np.isnan(each) else f"{each:z.2f}" for each in numbers)]) + " |"


def _plot_payoffs(panels: dict[str, dict[str, Answer]]) -> Figure:
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    for ax, (title, panel) in zip(figure.subplots(2, 2, sharex=True).flat, panels.items(), strict=True):
        for (label, answer), style in zip(panel.items(), ("-", "--", ":"), strict=False):
            ax.plot(answer.april_index, answer.april_value, style, label=label)
        ax.set_title(title)
        ax.grid(alpha=0.3)
        ax.legend()
    figure.supxlabel("S&P 500 on 16 April 1999")
    figure.supylabel("value of the portfolio, $")
    return figure


def _plot_convergence(series: dict[int, Answer]) -> Figure:
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    ax = figure.subplots()
    ax.semilogx(list(series), [answer.objective for answer in series.values()], marker="o")
    ax.set(xlabel="April scenarios, each with 100 for June", ylabel="objective, $")
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.grid(alpha=0.3)
    return figure
