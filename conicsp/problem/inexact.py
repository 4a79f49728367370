"""Probabilities that miss 1 by more than a user's may, because they are products of ones that passed."""

from dataclasses import dataclass

import numpy as np

from conicsp.problem.inputs import Stage

# A sum that is exactly at a limit in decimal can be just past it in binary.
_ROUNDING = 1e-12
WARNING_MISS = 1e-6 + _ROUNDING
ERROR_MISS = 0.02 + _ROUNDING


@dataclass(frozen=True, eq=False, kw_only=True)
class InexactStage(Stage):
    allowed_miss: float


def vouched_for(stage: Stage) -> Stage:
    """The stage, in a form that `Problem` accepts with the sums of probabilities that it has now."""
    if stage.probability is None:
        return stage
    miss = float(abs(np.bincount(stage.parent, stage.probability) - 1).max(initial=0))
    return stage if miss <= ERROR_MISS else InexactStage(**vars(stage), allowed_miss=miss + _ROUNDING)


def allowed_miss(stage: Stage) -> float:
    return stage.allowed_miss if isinstance(stage, InexactStage) else ERROR_MISS
