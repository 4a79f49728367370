"""Sections 4.1 to 4.1.2: learn M, the starting μ and the starting point from a small sample."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from conicsp.kkt.chunk import Chunk, Point
from conicsp.methods.outcome import ASKED_FOR, Stop
from conicsp.methods.primal.first_stage import FirstStage
from conicsp.methods.primal.path import Path
from conicsp.methods.primal.recourse import Batch, Recourse
from conicsp.options import PrimalOptions

_ACCURACY = 1e-3  # relative, to which the sample is solved
_MAX_OUTER = 12
_MAX_ITERATIONS = 60
_NEAR = 5  # δ at the start
_SAFETY = 10  # on the M that served the sample

NewSample = Callable[[PrimalOptions, float], Recourse]


@dataclass(frozen=True)
class Lessons:
    """In scaled units."""

    M: float
    mu: float
    start: Point
    donors: list[Batch]  # the sample, centred for `start`
    iterations: int
    sigma: float = math.inf  # σ̂ of (6.3)
    delta_eta_over_mu: float = 1.0  # Δη of (6.1) is proportional to μ
    objective: float = math.nan  # the sample's
    degree: float = math.nan  # the duality gap on the central path, over μ


@dataclass(frozen=True)
class _Centre:
    first: FirstStage
    batches: list[Batch]


def _follow(path: Path, mu: float, centres: list[_Centre], *, free: bool = False) -> bool:
    """Solve the sample roughly, keeping the centres on the way. Whether that worked."""
    try:
        path.begin(path.point, mu)
        if free:
            path.raise_mu_until(_NEAR)
        while True:
            path.centre()
            centres.append(_Centre(path.here, [replace(batch) for batch in path.recourse.batches]))
            mu = path.here.mu
            if path.outer >= _MAX_OUTER or mu * path.degree <= _ACCURACY * abs(path.here.objective):
                return True
            path.lower(path.options.gamma * mu)
    except Stop as stop:
        if stop.status in ASKED_FOR:
            raise
        return False


def preprocess(
    root: Chunk, interior: Point, new_sample: NewSample, options: PrimalOptions, M: float, mu: float | None
) -> Lessons:
    """`M` is a first guess, and `mu` the starting μ if the user chose one."""
    quick = PrimalOptions(barrier_weights=options.barrier_weights, max_iterations=_MAX_ITERATIONS)
    path = Path(root, interior, new_sample(quick, M), quick, lambda step: None)
    first_mu = max(1.0, float(abs(root.c).max()), M / max(path.degree, 1), mu or 0)
    centres: list[_Centre] = []
    if not _follow(path, first_mu, centres, free=True):
        # A sample can be unbounded though the whole problem is not. It then teaches nothing.
        return Lessons(_SAFETY * M, mu or first_mu, interior, [], path.iterations)

    iterations, last = path.iterations, path.here
    sigma, slope = last.recourse.sigma, float(path.degree)
    if len(centres) > 1:
        behind = centres[-2].first.point
        path.begin(behind, last.mu)
        slope = max((path.here.eta - last.eta) / last.mu, 1.0)

    if mu is None and options.trial_starts:
        guess = abs(last.objective) / max(root.form.cones.degree, 1) or first_mu
        counts, common = {}, _nearest(centres, 10 * guess).first.point
        for trial in 0.1 * guess, guess, 10 * guess:
            rules = replace(options, line_search=False, max_iterations=_MAX_ITERATIONS)
            attempt = Path(
                root,
                common,
                new_sample(rules, path.recourse.M),
                rules,
                lambda step: None,
            )
            counts[trial] = attempt.iterations if _follow(attempt, trial, []) else math.inf
            iterations += attempt.iterations
        mu = min(counts, key=counts.__getitem__)
    elif mu is None:
        # One digit of accuracy, but no more than the sample itself can vouch for.
        noise = sigma / math.sqrt(path.recourse.scenarios)
        mu = _nearest(
            centres,
            max(0.1 * abs(last.objective), noise, last.mu) / max(path.degree, 1),
        ).first.mu
    start = _nearest(centres, mu)
    return Lessons(
        _SAFETY * path.recourse.M,
        mu,
        start.first.point,
        start.batches,
        iterations,
        sigma,
        slope,
        last.objective,
        path.degree,
    )


def _nearest(centres: list[_Centre], mu: float) -> _Centre:
    return min(centres, key=lambda centre: abs(math.log(centre.first.mu / mu)))
