"""Let the scenarios wait for the last μ, where trials on smaller samples show that to pay.

The pilot sample goes down to the last μ alone, and grows there, about eightfold each time. Each growth is a
trial of the next: it measures which warm start is best, and what a new scenario and the recentring of x
cost. Together the trials hold a seventh of the scenarios. The descent measures the alternative, which is to
follow the path with all of them.

A cost is the mean number of factorisations for a scenario, so no decision depends on the clock.
"""

import math
from collections.abc import Callable
from functools import partial

from conicsp.methods.outcome import Stop, StopReason
from conicsp.methods.primal.adaptive.supply import ScenarioSupply
from conicsp.methods.primal.path import Path

_GROWTH = 8
_LEAST_GROWTH = 3  # of the first trial
_LEAST_SIZE = 1e5  # variables and rows of all scenarios. Below it, calls from Python take all that is saved.
_STEPS_FOR_A_MU = 8  # beyond which the recourse is too kinked for a sample to stand for all scenarios
_FIRST_CENTRE = 3  # the cost of a scenario at the first μ
_LEAST_RECENTRING = 3  # the cost of a Hessian, a joint step and another Hessian
_JOINT_STEPS, _JOINT_STEPS_ON_TRIAL = 12, 5
_COST_OVER_TRIAL = 0.8  # per scenario: after the trial, new scenarios have nearer neighbours to start from


def is_worth_trying(pilot: int, total: int, size: int) -> bool:
    """For `total` scenarios with this many variables and rows each."""
    return total >= _GROWTH * pilot and total * size >= _LEAST_SIZE


class LateAddition:
    """`path` is at its first centre, with the pilot sample."""

    def __init__(self, path: Path, supply: ScenarioSupply, total: int) -> None:
        self._path, self._supply, self._total = path, supply, total
        self.schedule = [supply.size]  # the sample's size in each outer iteration so far

    def attempt(self, next_mu: Callable[[], float | None], rival_cost: float) -> str:
        """Why it does not pay; empty if all scenarios are now centred for the last μ.

        `next_mu` gives None at the last μ. `rival_cost` is that of another method, if there is one.
        """
        try:
            descent = _FIRST_CENTRE + self._cost(partial(self._descend, next_mu))
            if descent == math.inf:
                return "kinks in the recourse cut its steps short"
            return self._grow(descent, rival_cost)
        except Stop as stop:
            if stop.reason is not StopReason.stalled:
                raise
            return stop.message

    def _cost(self, action: Callable[[], bool]) -> float:
        """Infinite if the action fails."""
        recourse = self._path.recourse
        before = recourse.factorisations
        if not action():
            return math.inf
        return float(recourse.pool.sum([recourse.factorisations - before])) / recourse.scenarios

    def _descend(self, next_mu: Callable[[], float | None]) -> bool:
        while (mu := next_mu()) is not None:
            self.schedule.append(self._supply.size)
            self._path.lower(mu)
            if not self._path.centre_briskly(_STEPS_FOR_A_MU):
                return False
        return True

    def _grow(self, descent: float, rival_cost: float) -> str:
        path, supply, total = self._path, self._supply, self._total
        trials = math.floor(math.log(total / (_LEAST_GROWTH * supply.size), _GROWTH))
        for still_to_come in range(trials, -1, -1):
            self.schedule.append(size := math.ceil(total / _GROWTH**still_to_come))
            grow = partial(supply.grow, size, path.recourse.batches, trial=still_to_come > 0)
            # Many joint steps mean that single scenarios hold x back. That slows the primal method down on
            # any schedule, so only another method can do better.
            steps = _JOINT_STEPS_ON_TRIAL if still_to_come and rival_cost < math.inf else _JOINT_STEPS
            cost = _COST_OVER_TRIAL * self._cost(partial(path.absorb, grow, steps))
            if cost == math.inf:
                return "new scenarios moved x too far"
            addition = supply.choose_warm_start() if still_to_come else 0
            if still_to_come == 1 and (cost > rival_cost or addition + _LEAST_RECENTRING > descent):
                return f"a new scenario would cost {cost:.0f} factorisations"
        return ""
