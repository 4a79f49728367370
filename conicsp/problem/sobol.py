"""Random access to a scrambled Sobol sequence."""

import numpy as np

_BITS = 30
MAX_POINTS = 2**_BITS
MAX_DIMENSION = 21201


class SobolSequence:
    """SciPy's sequence, with each point moved to the middle of its cell, so that none touches a face."""

    def __init__(self, dimension: int, seed: int) -> None:
        # scipy.stats takes longer to import than a small problem takes to solve.
        from scipy.stats import qmc

        # The engine can only walk the sequence in order. Its direction numbers give any point at once.
        engine = qmc.Sobol(dimension, bits=_BITS, rng=seed)
        self._directions = np.ascontiguousarray(engine._sv.T)
        self._shift = engine._shift

    def points(self, start: int, stop: int) -> np.ndarray:
        if not 0 <= start <= stop <= MAX_POINTS:
            raise ValueError(f"points {start} to {stop} are not a range within 0 to {MAX_POINTS}")
        # Point k adds to the shift the directions in k's Gray code, which changes in k's lowest set bit.
        gray_code = start ^ (start >> 1)
        first = self._directions[[bit for bit in range(_BITS) if gray_code >> bit & 1]]
        later = np.arange(start + 1, stop)
        cells = np.empty((stop - start, len(self._shift)), dtype=self._shift.dtype)
        cells[:1] = self._shift ^ np.bitwise_xor.reduce(first, axis=0)
        cells[1:] = self._directions[np.bitwise_count(~later & (later - 1))]
        np.bitwise_xor.accumulate(cells, axis=0, out=cells)
        points = cells + 0.5
        points /= MAX_POINTS
        return points
