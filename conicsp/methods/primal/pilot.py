"""Sections 4.1 to 4.1.2, the preprocessing: learn M, the starting μ and the starting point from a sample."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from conicsp.kkt.chunk import Chunk, Point
from conicsp.methods.outcome import ASKED_FOR, Stop
from conicsp.methods.primal.first_stage import FirstStage
from conicsp.methods.primal.path import Path
from conicsp.methods.primal.recourse import Batch, Recourse
from conicsp.options import PrimalOptions

_SCENARIOS = 100
_ROUGH, _OPTIMAL = 1e-3, 1e-8  # relative gaps: what the default needs, and what the paper solves to
_RANGE = 1e-3  # how far μ may fall beyond that, in case the objective is zero
_MAX_ITERATIONS = 60  # for three digits
_NEAR = 5  # δ at the start
_SAFETY = 10  # on the M that served the sample
_VANISHED = 1e-10  # an artificial variable, in section 4.1

NewSample = Callable[[PrimalOptions, float], Recourse]


@dataclass(frozen=True)
class PilotResult:
    """In scaled units."""

    M: float
    mu: float
    start: Point
    donors: list[Batch]  # the sample, centred for `start`
    iterations: int
    sigma: float = math.inf  # σ̂ of (6.3)
    delta_eta_over_mu: float = 1.0  # Δη of (6.1) is proportional to μ


@dataclass(frozen=True, eq=False)
class _Centre:
    first: FirstStage
    batches: list[Batch]


def pilot_size(options: PrimalOptions, scenarios: int) -> int:
    usual = _SCENARIOS if options.trial_starts else min(_SCENARIOS, max(1, scenarios // 10))
    return min(scenarios, options.preprocessing_scenarios or usual)


class Pilot:
    """`new_sample(rules, M)` gives the pilot's scenarios, not yet centred."""

    def __init__(self, root: Chunk, new_sample: NewSample, options: PrimalOptions) -> None:
        self._root, self._new_sample, self._options = root, new_sample, options
        self._rules = PrimalOptions(barrier_weights=options.barrier_weights, max_iterations=_MAX_ITERATIONS)
        if options.trial_starts:
            # Section 2.3 starts both weightings of the barrier from the same point.
            usual = replace(options, line_search=False, barrier_weights="probability")
            self._rules = replace(usual, max_iterations=PrimalOptions.max_iterations)
        self._iterations = 0

    def run(self, interior: Point, M: float, mu: float | None) -> PilotResult:
        """`M` is a first guess, and `mu` the starting μ if the user chose one."""
        options = self._options
        path = self._path(interior, M)
        first_mu = max(1.0, float(abs(self._root.c).max()), M / max(path.degree, 1), mu or 0)
        to_optimality = options.trial_starts and None in (options.M, mu)
        centres, finished = self._follow(path, first_mu, _OPTIMAL if to_optimality else _ROUGH, raise_mu=True)
        accurate = [centre for centre in centres if _has_gap(path, centre.first, _ROUGH)]
        if not (finished or accurate):
            # A sample can be unbounded though the whole problem is not. It then teaches nothing.
            return PilotResult(_SAFETY * M, mu or first_mu, interior, [], self._iterations)

        last = centres[-1].first
        M = _SAFETY * (_least_M(last, M) if to_optimality else path.recourse.M)
        measured = centres[: centres.index(accurate[0]) + 1] if accurate else centres
        if mu is None and options.trial_starts and (winner := self._best_trial(centres, M)):
            centres, measured, mu = winner, winner[:3], winner[0].first.mu  # section 6.4 measures at μ³
        if mu is None and not accurate:  # the sample's optimum is zero, which says nothing of the whole's
            mu = centres[0].first.mu
        if mu is None:
            # One digit of accuracy, but no more than the sample itself can vouch for.
            noise = last.recourse.sigma / math.sqrt(path.recourse.scenarios)
            gap = max(0.1 * abs(last.objective), noise, last.mu)
            mu = _nearest(centres, gap / max(path.degree, 1)).first.mu
        start = _nearest(centres, mu)
        sigma, slope = measured[-1].first.recourse.sigma, _delta_eta_over_mu(path, measured)
        return PilotResult(M, mu, start.first.point, start.batches, self._iterations, sigma, slope)

    def _path(self, start: Point, M: float) -> Path:
        return Path(self._root, start, self._new_sample(self._rules, M), self._rules, lambda step: None)

    def _follow(
        self, path: Path, mu: float, gap: float, *, raise_mu: bool = False
    ) -> tuple[list[_Centre], bool]:
        """The centres on the way down to a relative gap, and whether the path got there."""
        centres: list[_Centre] = []
        try:
            path.start(path.point, mu)
            if raise_mu:
                path.raise_mu_until(_NEAR)
            least_mu = _RANGE * gap * min(path.here.mu, 1 / max(path.degree, 1))
            while True:
                path.centre()
                centres.append(_Centre(path.here, [replace(batch) for batch in path.recourse.batches]))
                if path.here.mu <= least_mu or _has_gap(path, path.here, gap):
                    return centres, True
                path.lower(path.options.gamma * path.here.mu)
        except Stop as stop:
            if stop.reason in ASKED_FOR:
                raise
            return centres, False
        finally:
            self._iterations += path.iterations

    def _best_trial(self, centres: list[_Centre], M: float) -> list[_Centre]:
        """Section 4.1.2: the centres of the quickest of three solves, from 0.1, 1 and 10 times z / ν."""
        guess = abs(centres[-1].first.objective) / max(self._root.form.cones.rank, 1) or centres[0].first.mu
        start, fewest, winner = _nearest(centres, 10 * guess).first.point, math.inf, []
        for mu in 0.1 * guess, guess, 10 * guess:
            found, finished = self._follow(path := self._path(start, M), mu, _OPTIMAL)
            if finished and path.iterations < fewest:
                fewest, winner = path.iterations, found
        return winner


def _has_gap(path: Path, centre: FirstStage, gap: float) -> bool:
    return centre.mu * path.degree <= gap * abs(centre.objective)


def _least_M(optimum: FirstStage, unit: float) -> float:
    """The least multiple of `unit` by a power of ten that leaves every artificial variable below 1e-10.

    The paper tries each M in turn. There is no need, as an artificial variable is μ / (M - eᵀz) at a centre.
    """
    needed = max(optimum.recourse.M_in_use, 0) + optimum.mu / _VANISHED
    return unit * 10.0 ** math.ceil(math.log10(needed / unit))


def _delta_eta_over_mu(path: Path, centres: list[_Centre]) -> float:
    """Δη of (6.1) at the last of the centres, over its μ."""
    if len(centres) < 2:
        return float(path.degree)
    behind, last = centres[-2:]
    path.recourse.batches = [replace(batch) for batch in behind.batches]
    path.begin(behind.first.point, last.first.mu)
    return max((path.here.eta - last.first.eta) / last.first.mu, 1.0)


def _nearest(centres: list[_Centre], mu: float) -> _Centre:
    return min(centres, key=lambda centre: abs(math.log(centre.first.mu / mu)))
