"""Whether the iterates still bring a verdict nearer."""

import math

from conicsp.methods.homogeneous import tuning
from conicsp.methods.quality import Quality

_GAIN = 0.9  # of the least value so far, below which a new one is progress


class Progress:
    def __init__(self) -> None:
        self.steady_steps = 0  # in a row, of which each has halved the objective's uncertainty
        self._uncertainty = math.inf
        self.stalls = 0  # steps in a row without progress
        self.rejections = 0  # proposals in a row that came no nearer to being accepted
        self.jammed_steps = 0
        self._least = dict.fromkeys(("point", "farkas ray", "improving ray", "mu", "excess"), math.inf)

    @property
    def least_ray_error(self) -> float:
        return self._least["improving ray"]

    def note_step(self, quality: Quality, length: float) -> None:
        self.steady_steps = self.steady_steps + 1 if quality.uncertainty < self._uncertainty / 2 else 0
        self._uncertainty = quality.uncertainty
        self.jammed_steps += length < tuning.JAMMED_STEP
        # A smaller μ is progress only while it holds up the gap, or hides a cost.
        needs_less_mu = quality.complementarity > 0.01 * quality.uncertainty or not quality.sees_every_cost
        gains = [
            self._is_gain("point", quality.error),
            self._is_gain("farkas ray", quality.farkas_error),
            self._is_gain("improving ray", quality.ray_error),
            needs_less_mu and self._is_gain("mu", quality.complementarity),
        ]
        is_far = max(quality.residuals.primal, quality.residuals.dual, quality.uncertainty) > tuning.FAR
        self.stalls = 0 if any(gains) or (is_far and length > tuning.FAIR_STEP) else self.stalls + 1

    def note_proposal(self, excess: float) -> None:
        self.rejections = 0 if self._is_gain("excess", excess) else self.rejections + 1

    def _is_gain(self, name: str, value: float) -> bool:
        if is_gain := value < _GAIN * self._least[name]:
            self._least[name] = value
        return is_gain
