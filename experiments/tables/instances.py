"""The paper's test problems, and how a quick run shrinks them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import conicsp as cs
import problems

BETAS = ((2 - math.sqrt(3)) / 2, 0.5, 1, 3, 5)


@dataclass(frozen=True)
class Conic:
    """A line of Table 2. `family` has a place for the size, as in "MCL{}3"."""

    family: str
    size: int
    scenarios: int = 100
    seed: int = 0

    @property
    def name(self) -> str:
        return self.family.format(self.size)

    def problem(self) -> cs.Problem:
        return problems.random_conic(self.name, self.scenarios, self.seed)

    def __str__(self) -> str:
        return f"{self.name}-{self.scenarios:,}"


@dataclass(frozen=True)
class Markowitz:
    assets: int
    tau: float
    scenarios: int
    seed: int = 0

    @property
    def name(self) -> str:
        return f"{self.assets} assets"

    def problem(self) -> cs.Problem:
        return problems.markowitz(self.assets, self.scenarios, self.tau, self.seed)

    def __str__(self) -> str:
        return f"Markowitz{self.assets}-{self.scenarios:,} (τ = {self.tau})"


Instance = Conic | Markowitz


def all_sizes(*families: str) -> list[Conic]:
    return [Conic(family, size) for family in families for size in range(1, 7)]


@dataclass(frozen=True)
class Scale:
    """Counts are raised to `power`, which keeps them in order and cuts the large ones most."""

    power: float
    largest_size: int
    betas: tuple[float, ...]

    def count(self, printed: int) -> int:
        return round(printed**self.power)

    def shrink(self, instance: Instance) -> Instance:
        if isinstance(instance, Conic):
            instance = replace(instance, size=min(instance.size, self.largest_size))
        return replace(instance, scenarios=self.count(instance.scenarios))

    def within_reach(self, instances: Iterable[Conic]) -> list[Instance]:
        """For tables with a row for each size, where a smaller stand-in would only repeat a row."""
        return [self.shrink(instance) for instance in instances if instance.size <= self.largest_size]

    def reductions(self) -> str:
        counts = ", ".join(f"{count:,} to {self.count(count):,}" for count in (10, 100, 1000, 10_000, 25_000))
        return (
            f"Reduced run: numbers of scenarios and of shifts are cut ({counts}), though labels keep the "
            f"paper's. Problems above size {self.largest_size} of their family are left out, or replaced by "
            f"that size in a table of one problem. Only β = {' and '.join(map(str, self.betas))} is run."
        )


FULL = Scale(power=1, largest_size=6, betas=BETAS)
QUICK = Scale(power=2 / 3, largest_size=2, betas=(1,))
