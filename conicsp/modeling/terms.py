"""The coefficients of a flat expression. Their number does not depend on the number of scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from conicsp.modeling.data import Data, derived, flat
from conicsp.modeling.level import Numbering
from conicsp.problem.arrays import distinct

_COLUMN_BITS = 32


@dataclass(frozen=True, eq=False)
class Terms:
    """Entry i is the sum over k of `matrix[i, k]` times parameter k times column k.

    `keys` packs those two numbers of each product, and is sorted. Every product is used.
    """

    matrix: Any
    keys: np.ndarray

    @classmethod
    def of(cls, size: int, entry: Any, parameter: Any, column: Any, weight: Any) -> "Terms":
        """From a list of terms, whose four parts broadcast. Like terms add up."""
        entry, parameter, column, weight = np.broadcast_arrays(entry, parameter, column, weight)
        keys, place = np.unique(parameter.astype(np.int64) << _COLUMN_BITS | column, return_inverse=True)
        return _pruned(sp.csr_array((weight, (entry, place)), shape=(size, len(keys)), dtype=float), keys)

    @property
    def parameters(self) -> np.ndarray:
        return self.keys >> _COLUMN_BITS

    @property
    def columns(self) -> np.ndarray:
        return self.keys & (2**_COLUMN_BITS - 1)

    def listed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The entry, parameter, column and weight of each term."""
        entry = np.repeat(np.arange(self.matrix.shape[0]), np.diff(self.matrix.indptr))
        return (
            entry,
            self.parameters[self.matrix.indices],
            self.columns[self.matrix.indices],
            self.matrix.data,
        )

    def taken(self, entries: np.ndarray) -> "Terms":
        return _pruned(self.matrix[entries], self.keys)

    def mapped(self, linear_map: Any) -> "Terms":
        return _pruned(sp.csr_array(linear_map @ self.matrix), self.keys)

    def __add__(self, other: "Terms") -> "Terms":
        keys = distinct(self.keys, other.keys)
        return _pruned(self._widened(keys) + other._widened(keys), keys)

    def _widened(self, keys: np.ndarray) -> Any:
        matrix, place = self.matrix, np.searchsorted(keys, self.keys)
        return sp.csr_array((matrix.data, place[matrix.indices], matrix.indptr), (matrix.shape[0], len(keys)))

    def constant(self) -> np.ndarray:
        """The part with neither variables nor data."""
        return self.matrix @ (self.keys == 0).astype(float)

    def as_data(self, numbering: Numbering) -> Data:
        """The flat values of terms with data and without variables."""
        offset, first = self.constant(), int(self.keys[0] == 0)
        sources = numbering.sources(self.parameters[first:])
        matrix = self.matrix[:, first:]
        # Usually each entry is a multiple of one number, and copying is much faster than a sparse product.
        is_selection = (np.diff(matrix.indptr) == 1).all()
        is_in_order = np.array_equal(matrix.indices, np.arange(matrix.shape[1]))
        has_offset = offset.any()

        def combine(*arrays: np.ndarray) -> np.ndarray:
            parts = [
                flat(array) if len(used) == data.size else flat(array).take(used, axis=1)
                for array, (data, used) in zip(arrays, sources, strict=True)
            ]
            nodes = max(map(len, parts))
            parts = [np.broadcast_to(part, (nodes, part.shape[1])) for part in parts]
            table = parts[0] if len(parts) == 1 else np.hstack(parts)
            if is_selection:
                values = (table if is_in_order else table.take(matrix.indices, axis=1)) * matrix.data
            else:
                values = table @ matrix.T
            if has_offset:
                values += offset
            return values

        return derived(combine, [data for data, _ in sources])

    def times_data(self, data: Data, size: int, target: np.ndarray, factor: np.ndarray) -> "Terms":
        """`size` entries: entry k of these terms, times `factor[k]` of `data`, is added to `target[k]`."""
        numbering = data.level.numbering
        entry, old, column, weight = self.listed()
        new = numbering.parameters(data)[factor[entry]]
        # A product of two parameters is data of its own, known when the later of the two is.
        stages = numbering.parameter_stages(old)
        for stage in np.unique(stages[old > 0]):
            chosen = stages == stage
            pairs, place = np.unique([old[chosen], new[chosen]], axis=1, return_inverse=True)
            left, right = (Terms.of(len(each), np.arange(len(each)), each, 0, 1.0) for each in pairs)
            product = left.as_data(numbering) * right.as_data(numbering)
            new[chosen] = numbering.parameters(product)[place.ravel()]
        return Terms.of(size, target[entry], new, column, weight)


def concatenated(parts: Sequence[Terms]) -> Terms:
    keys = distinct(*(part.keys for part in parts))
    return Terms(sp.vstack([part._widened(keys) for part in parts], format="csr"), keys)


def _pruned(matrix: Any, keys: np.ndarray) -> Terms:
    matrix.eliminate_zeros()
    used = np.bincount(matrix.indices, minlength=len(keys)) > 0
    return Terms(matrix, keys) if used.all() else Terms(matrix[:, used], keys[used])
