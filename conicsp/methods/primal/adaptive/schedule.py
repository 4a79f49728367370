"""Section 6: how many scenarios each outer iteration uses."""

import math

import numpy as np

from conicsp.jit import Array
from conicsp.methods.primal.evaluation import scenario_barrier_values
from conicsp.methods.primal.pilot import PilotResult
from conicsp.options import PrimalOptions
from conicsp.parallel.pool import Pool
from conicsp.problem import SampledData, StageData

_SHIFTS = 12
_SIZES = (8, 16, 32, 64, 128)


def sampling_error(pilot: PilotResult, options: PrimalOptions, kappa: float, scenarios: int) -> float:
    """The bound z σ̂ / N^κ of section 6.1."""
    return options.z_alpha * pilot.sigma / scenarios**kappa


def schedule(
    pilot: PilotResult, options: PrimalOptions, kappa: float, least: int, total: int
) -> tuple[int, ...]:
    """Sizes that end with `total`.

    By (6.4), a sample's error should match the next outer iteration's Δη. The paper's own schedules
    leave out that equation's factor 2, and so does this.
    """
    sizes = [min(size, total) for size in options.schedule or ()]
    mu, error = pilot.mu, sampling_error(pilot, options, kappa, 1)
    while options.schedule is None and total not in sizes and error > 0:
        mu *= options.gamma
        needed = math.log(error / (pilot.delta_eta_over_mu * mu)) / kappa
        # Once half of them are needed, another round of additions would cost more than it saves.
        sizes.append(total if needed >= math.log(total / 2) else max(least, math.ceil(math.exp(needed))))
    sizes = [*sizes, total]
    sizes = [min(least, sizes[0])] * (options.delay or 0) + sizes
    return tuple(sizes[: sizes.index(total) + 1])


def estimate_kappa(
    pool: Pool, first: StageData, sampled: SampledData, sign: float, x: Array, mu: float
) -> float:
    """The slope of log RMS (6.2) against log N, over random shifts of the Sobol points (section 6.3)."""
    shifts = np.random.default_rng(0).random((_SHIFTS, 1, sampled.dimension))
    points = ((sampled.points(0, _SIZES[-1]) + shifts) % 1).clip(1e-12, 1 - 1e-12)
    second = sampled.at(points.reshape(-1, sampled.dimension))
    rho = scenario_barrier_values(pool, (first, second), sign, x, mu).reshape(_SHIFTS, -1)
    rms = np.array([rho[:, :size].mean(axis=1).std(ddof=1) for size in _SIZES])
    if not (rms > 0).all():
        return 1.0
    return float(np.clip(-np.polyfit(np.log(_SIZES), np.log(rms), 1)[0], 0.5, 1))
