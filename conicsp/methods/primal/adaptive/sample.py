"""Nested samples of the scenarios, and coordinates in which like scenarios lie close."""

from collections.abc import Callable

import numpy as np

from conicsp.jit import Array, Indices
from conicsp.problem import StageData
from conicsp.standard_form.scaling import some_nodes

_DIMENSIONS = 6  # k-d trees slow down quickly beyond a few
_NEGLIGIBLE = 1e-6  # of the first component's spread
_GOLDEN = (np.sqrt(5) - 1) / 2


def _coordinates(data: StageData) -> Array:
    """The scenarios in the leading principal components of their standardised varying values."""
    fields = [field.values for field in (data.c, data.W, data.T, data.h, data.Q, data.lower, data.upper)]
    fitted = some_nodes(data.nodes)
    sample = np.nan_to_num(np.hstack([values[fitted] for values in fields]), posinf=0, neginf=0)
    spread = sample.std(axis=0)
    spread[spread == 0] = np.inf
    standard = (sample - sample.mean(axis=0)) / spread
    axes = (standard.T @ np.linalg.eigh(standard @ standard.T)[1][:, -_DIMENSIONS:]) / spread[:, None]
    axes /= np.maximum(np.linalg.norm(axes * np.where(np.isinf(spread), 0, spread)[:, None], axis=0), 1e-6)
    parts = np.split(axes, np.cumsum([values.shape[1] for values in fields[:-1]]))
    coordinates = sum(values @ part for values, part in zip(fields, parts, strict=True))
    coordinates = np.nan_to_num(coordinates, posinf=0, neginf=0)
    spreads = coordinates[fitted].std(axis=0)
    kept = spreads >= _NEGLIGIBLE * spreads.max()
    return (coordinates[:, kept] - coordinates[fitted][:, kept].mean(axis=0)) / (spreads.max() or 1)


class NestedSamples:
    """The sample of size N is `order[:N]`.

    Sobol points are in that order already. Listed scenarios may come sorted, and with unequal
    probabilities. They get a priority sample (Duffield, Lund and Thorup, 2007), in which likely scenarios
    come first, and whose random numbers are spread evenly over the scenarios' coordinates.
    """

    def __init__(self, data: StageData, probability: Array, *, sobol: bool) -> None:
        from scipy.spatial import KDTree

        self._probability, self.coordinates = probability, _coordinates(data)
        self.order: Indices = np.arange(data.nodes)
        self._priority = probability
        if not sobol:
            uniform = np.empty(data.nodes)
            uniform[KDTree(self.coordinates, leafsize=1).indices] = (self.order + 1) * _GOLDEN % 1
            self._priority = probability / uniform
            self.order = np.argsort(-self._priority, kind="stable")

    def weights(self, size: int) -> Callable[[Indices], Array]:
        """Of the scenarios in the sample of this size. In the full sample, their probabilities."""
        threshold = self._priority[self.order[size]] if size < len(self.order) else 0.0
        total = np.maximum(self._probability[self.order[:size]], threshold).sum()
        factor = self._probability.sum() / total if threshold else 1.0
        return lambda nodes: np.maximum(self._probability[nodes], threshold) * factor
