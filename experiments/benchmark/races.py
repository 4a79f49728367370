"""The races and their targets."""

from argparse import Namespace
from functools import partial
from typing import Protocol

import problems
from experiments.benchmark.growth import Growth
from experiments.benchmark.machine import Elimination, Threads
from experiments.benchmark.peer_races import Generated, Published, Target
from experiments.benchmark.scale import Adaptive, Memory
from experiments.benchmark.startup import Startup


class Race(Protocol):
    @property
    def title(self) -> str: ...

    def run(self, arguments: Namespace) -> bool:
        """Print the race's tables, and say whether our solves ended optimal."""


_MCR3, _MCR5 = partial(problems.random_conic, "MCR3"), partial(problems.random_conic, "MCR5")
_MARKOWITZ = partial(problems.markowitz, 40, tau=0.25)
_CONIC, _LINEAR = ("SCS",), ("HiGHS", "PIQP", "SCS")
_SMPS = (Target(12), Target(2, peer="HiGHS"))

RACES: dict[str, Race] = {
    "mcr3": Generated("MCR3", _MCR3, 1_000, (Target(50), Target(10, method="primal")), _CONIC),
    "mcr5": Generated("MCR5", _MCR5, 100, (Target(12),), _CONIC, back_ends=("faer", "qdldl")),
    "markowitz40": Generated(
        "Markowitz 40", _MARKOWITZ, 1_000, (Target(30), Target(5, method="primal")), _CONIC
    ),
    "cvar50": Generated("CVaR 50", partial(problems.cvar, 50), 20_000, (Target(25),), _LINEAR),
    "stormg2-125": Published("stormg2-125", _SMPS, _LINEAR),
    "4node-1024": Published("4node-1024", _SMPS, _LINEAR),
    "mcr3-adaptive": Adaptive("MCR3", _MCR3, 10_000, saving=0.5),
    "markowitz40-adaptive": Adaptive("Markowitz 40 at τ = 0.25", _MARKOWITZ, 15_000, saving=0.8),
    "threads": Threads("MCR3", _MCR3, 4_096, gain=1.8),
    "elimination": Elimination("MCR3", _MCR3, 1_000, share=0.5),
    "startup": Startup(warm=1.5, cold=30),
    "growth": Growth(
        "Markowitz 20", partial(problems.markowitz, 20), (100, 300, 1_000, 3_000, 10_000, 30_000)
    ),
    "memory": Memory("MCR3", _MCR3, (16_384, 131_072), adaptive=(False, True), gigabytes=1),
    "million": Memory("MCR3", _MCR3, (1_048_576,), adaptive=(True,), gigabytes=8),
}
ON_REQUEST = ("million",)
