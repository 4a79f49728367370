"""Races against other solvers."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from experiments.benchmark.peers import BACK_ENDS, fastest, time_peers
from experiments.benchmark.tables import print_finishes, print_targets, ratio
from experiments.benchmark.timing import Finish, Sized, all_optimal, time_solve
from experiments.published import instances


@dataclass(frozen=True)
class Target:
    ratio: float  # the peer's time over ours
    peer: str = "Clarabel"
    method: str = "auto"

    def judge(self, ours: Finish, peers: Sequence[Finish]) -> tuple[str, str, str, bool | None]:
        rival = fastest(peers, self.peer)
        met: bool | None = ours.is_solved and rival.seconds >= self.ratio * ours.seconds
        if ours.is_solved and not rival.is_solved and not (met and ratio(rival, ours)):
            met = None
        return f"{rival.solver} over {ours.solver}", ratio(rival, ours), f"{self.ratio:g}×", met


@dataclass(frozen=True)
class Generated(Sized):
    targets: Sequence[Target]
    others: Sequence[str]  # the peers that apply, besides Clarabel
    back_ends: Sequence[str] = BACK_ENDS  # the likely winner first
    optimum: float | None = None

    def run(self, arguments: Namespace) -> bool:
        methods = dict.fromkeys(target.method for target in self.targets)
        ours = {method: time_solve(self.build, self.scenarios, method=method) for method in methods}
        build, objective = partial(self.build, self.scenarios), ours[self.targets[0].method].objective
        peers = time_peers(build, objective, self.back_ends, self.others, arguments.peer_limit)
        print_finishes([*ours.values(), *peers], self.optimum)
        print_targets(*(target.judge(ours[target.method], peers) for target in self.targets))
        return all_optimal(ours.values())


@dataclass(frozen=True)
class Published:
    name: str
    targets: Sequence[Target]
    others: Sequence[str]

    @property
    def title(self) -> str:
        return "read from its SMPS files"

    def run(self, arguments: Namespace) -> bool:
        if arguments.data is None:
            print("Skipped: name the folder of published problems with --data or CONICSP_TEST_DATA.\n")
            return True
        instance = {each.name: each for each in instances(arguments.data)}[self.name]
        # The files fix the number of scenarios.
        race = Generated(
            self.name, lambda _: instance.read(), 0, self.targets, self.others, optimum=instance.objective
        )
        return race.run(arguments)
