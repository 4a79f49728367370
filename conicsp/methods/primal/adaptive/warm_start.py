"""Starting points for new scenarios, from the iterates of those that are centred already."""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from conicsp.jit import Array, Indices, blocked, plain
from conicsp.kkt.chunk import Chunk, Point
from conicsp.methods.primal.recourse import Batch
from conicsp.methods.projection import on_central_path

_MAX_DONORS = 16384
_MAX_DEGREE, _MAX_TERMS = 5, 30
_DONORS_FOR_A_TERM = 4


class Neighbours:
    """Warm-start-1: a scenario takes the iterate of the nearest donor.

    `coordinates` has a row for every scenario, and the donors are the scenarios of some centred batches.
    """

    def __init__(self, coordinates: Array, batches: Sequence[Batch]) -> None:
        from scipy.spatial import KDTree

        enough = np.searchsorted(np.cumsum([batch.chunk.count for batch in batches]), _MAX_DONORS) + 1
        donors = [(batch.chunk, batch.point) for batch in batches[: int(enough)] if batch.point]
        self._coordinates = coordinates
        self._nodes = np.concatenate([chunk.nodes[: chunk.count] for chunk, _ in donors])
        self._tree = KDTree(coordinates[self._nodes])
        # A row (y, s, z) for each donor.
        self._iterates = np.concatenate(
            [plain(np.hstack([point.y, point.s, point.z])).T[: chunk.count] for chunk, point in donors]
        )

    def _guess(self, nodes: Indices) -> Array:
        return self._iterates[self._tree.query(self._coordinates[nodes], eps=0.5)[1]]

    def start(self, chunk: Chunk, mu: Array) -> Point:
        ends = np.cumsum([chunk.form.variables, chunk.form.cones.rows])
        return Point(*map(blocked, np.split(self._guess(chunk.nodes).T, ends)))


class Regression(Neighbours):
    """The nearest donor's iterate, moved by the change in a polynomial that is fitted to all the donors'.

    That is far nearer where the iterates are smooth in a few random numbers, and worse where they are not.
    """

    def __init__(self, coordinates: Array, batches: Sequence[Batch]) -> None:
        super().__init__(coordinates, batches)
        dimension = coordinates.shape[1]
        terms = min(_MAX_TERMS, max(len(self._nodes) // _DONORS_FOR_A_TERM, 1))
        degree = max(k for k in range(_MAX_DEGREE + 1) if math.comb(dimension + k, k) <= terms)
        # A monomial is a product of `degree` columns of the coordinates with a column of ones.
        self._monomials = np.array([*combinations_with_replacement(range(dimension + 1), degree)], dtype=int)
        design = self._design(self._nodes)
        self._coefficients = np.linalg.pinv(design) @ self._iterates
        self._iterates -= design @ self._coefficients

    def _design(self, nodes: Indices) -> Array:
        columns = np.column_stack([np.ones(len(nodes)), self._coordinates[nodes]])
        return columns[:, self._monomials].prod(axis=2)

    def _guess(self, nodes: Indices) -> Array:
        return super()._guess(nodes) + self._design(nodes) @ self._coefficients

    def start(self, chunk: Chunk, mu: Array) -> Point:
        return on_central_path(chunk, super().start(chunk, mu), mu)
