"""Measure every target of speed and memory, and print Markdown tables.

- Every solver aims at a relative accuracy of 1e-8, and may use all cores.
- Our time includes building or reading the problem and drawing its scenarios. It is the best of three warm
  runs when a run takes under 2 s, and otherwise of one. "loading s" is the small solve before them, which
  loads or compiles the kernels.
- A peer's time is its solver time alone on the extensive form, in one run. Clarabel's faster back end
  counts: the second gets only the time that the first took.
- The error is relative to the published optimum, or without one to the objective in the table's first row.
  The residual is the largest of our own relative residuals.
- Each solver runs in a forked process, whose peak resident memory is shown. It includes Python and the
  libraries, and for a peer CVXPY's copy of the problem.
"""

import argparse
import traceback
from pathlib import Path

from experiments.benchmark.races import ON_REQUEST, RACES
from experiments.published import add_data_option


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    choices = f"from {', '.join(RACES)}; default: all but {', '.join(ON_REQUEST)}"
    add("names", nargs="*", type=_race_name, help=choices)
    add_data_option(parser)
    add("--peer-limit", type=float, default=30.0, metavar="SECONDS", help="of SCS, PIQP, HiGHS (default: 30)")
    add("--plot", type=Path, metavar="PATH", help="where to draw the growth race, as a PNG")
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> bool:
    """Whether every solve of ours ended optimal. A missed target depends on the machine, and only prints."""
    print(__doc__.partition("\n\n")[2])
    passed = True
    for name in arguments.names or [name for name in RACES if name not in ON_REQUEST]:
        print(f"## {name}: {RACES[name].title}\n", flush=True)
        try:
            passed &= RACES[name].run(arguments)
        except Exception:  # one broken race must not cost the others
            print(f"FAILED\n\n```\n{traceback.format_exc()}```\n", flush=True)
            passed = False
    return passed


def _race_name(name: str) -> str:
    if name not in RACES:
        raise argparse.ArgumentTypeError(f"unknown race {name!r}: choose from {', '.join(RACES)}")
    return name
