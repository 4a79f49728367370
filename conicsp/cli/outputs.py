"""The files that `conicsp solve` writes."""

import argparse
from pathlib import Path

from conicsp.cli.terminal import complain
from conicsp.formats import save
from conicsp.formats.atomic import replacing
from conicsp.formats.csv import write_csv
from conicsp.plots.plots import import_matplotlib, plot_convergence, plot_costs
from conicsp.problem import Problem
from conicsp.result import Result

_ENDINGS = {"output": (".npz", ".csv"), "plot": (".png", ".pdf", ".svg")}


def check(arguments: argparse.Namespace) -> None:
    """Before the solve, so that a slip does not cost its time."""
    for option, endings in _ENDINGS.items():
        path = getattr(arguments, option)
        if path is None:
            continue
        if path.suffix.lower() not in endings:
            raise ValueError(f"--{option} {path}: the name must end in {' or '.join(endings)}")
        if not path.parent.is_dir():
            raise ValueError(f"--{option} {path}: there is no folder {path.parent}")
        if path.is_dir() or path.resolve() == arguments.file.resolve():
            raise ValueError(f"--{option} {path}: is a folder or the input file; choose another name")
    if arguments.plot:
        import_matplotlib("figure")


def write(arguments: argparse.Namespace, problem: Problem, result: Result) -> None:
    path = arguments.output
    if path and path.suffix.lower() == ".npz":
        save(result, path)
    elif path and result.has_decision:
        write_csv(result, path)
    elif path:
        complain("warning", f"{path} is not written: there is no decision")
    if arguments.plot:
        _write_plot(problem, result, arguments.plot)


def _write_plot(problem: Problem, result: Result, path: Path) -> None:
    panels = 2 if result.has_decision and len(result.y) > 1 else 1
    figure = import_matplotlib("figure").Figure(figsize=(6 * panels, 5), layout="constrained")
    plot_convergence(result, figure.add_subplot(1, panels, 1))
    if panels == 2:
        plot_costs(problem, result, ax=figure.add_subplot(1, panels, 2))
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)
