"""The primal method on many scenarios: what adaptive addition saves, and the memory it takes."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass

from experiments.benchmark.tables import print_finishes, print_table, print_targets
from experiments.benchmark.timing import Build, Sized, all_optimal, time_solve

_ALLOWED_GROWTH = 0.25  # of the time per scenario


@dataclass(frozen=True)
class Adaptive(Sized):
    saving: float

    def run(self, arguments: Namespace) -> bool:
        adaptive = time_solve(self.build, self.scenarios, adaptive=True)
        full = time_solve(self.build, self.scenarios, method="primal")
        saving, solved = 1 - adaptive.seconds / full.seconds, all_optimal([adaptive, full])
        print_finishes([adaptive, full])
        print_targets(("time saved", f"{saving:.1%}", f"{self.saving:.0%}", solved and saving >= self.saving))
        return solved


@dataclass(frozen=True)
class Memory:
    name: str
    build: Build
    sizes: Sequence[int]
    adaptive: Sequence[bool]
    gigabytes: float

    @property
    def title(self) -> str:
        return f"{self.name} as a Sampled stage, by the primal method"

    def run(self, arguments: Namespace) -> bool:
        passed = [self._run(adaptive) for adaptive in self.adaptive]
        return all(passed)

    def _run(self, adaptive: bool) -> bool:
        finishes = [time_solve(self.build, size, method="primal", adaptive=adaptive) for size in self.sizes]
        each = [finish.seconds / size for finish, size in zip(finishes, self.sizes, strict=True)]
        rows = (
            (
                f"{size:,}",
                str(adaptive),
                run.status,
                f"{run.seconds:.2f}",
                f"{1e6 * share:.0f}",
                f"{run.residual:.1e}",
                f"{run.megabytes:.0f}",
            )
            for size, run, share in zip(self.sizes, finishes, each, strict=True)
        )
        print_table(
            ("scenarios", "adaptive", "status", "seconds", "µs a scenario", "residual", "peak MB"), rows
        )
        peak, growth, solved = finishes[-1].megabytes / 1e3, each[-1] / each[0] - 1, all_optimal(finishes)
        targets = [
            (
                "peak memory",
                f"{peak:.2f} GB",
                f"under {self.gigabytes:g} GB",
                solved and peak < self.gigabytes,
            )
        ]
        if len(self.sizes) > 1:
            met = solved and growth < _ALLOWED_GROWTH
            targets.append(
                ("growth of the time a scenario", f"{growth:.1%}", f"under {_ALLOWED_GROWTH:.0%}", met)
            )
        print_targets(*targets)
        return solved
