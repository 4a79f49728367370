"""A least-squares fit of the scale factors' logarithms (Curtis and Reid, 1972), with reweighting.

With r, s and k for log₂ of the factors of the rows, the variables and the objective, the residuals are log₂
of the scaled numbers:

    log₂|Aᵢⱼ| + rᵢ + sⱼ,   log₂|cⱼ| + k + sⱼ,   log₂ Qⱼⱼ + k + 2 sⱼ,   log₂|hᵢ| + rᵢ,   log₂|boundⱼ| - sⱼ.

Their weighted squares are minimised. That gives the same scaled problem whatever units the user measures in.
The fit is then repeated with less weight on small entries, and on outlying costs and limits. The three
rows of a power cone may have factors of their own, with the residual α r₁ + (1 - α) r₂ - r₃. The skew r₂ - r₃
is a residual too, of little weight. Without it, the costs of g + g^1.01 / 10⁴ would be matched at g = 10⁴⁰⁰.
"""

import numpy as np

from conicsp.jit import Array, kernel
from conicsp.linalg.terms import Positions, positions
from conicsp.standard_form.magnitudes import COST, Magnitudes, Sizes

_FIRST_WEIGHT = 0.1**2  # of costs and limits beside a matrix entry's 1, until their outliers are known
_REWEIGHTINGS = 3
_OUTLYING = 4  # bits from 1, at which a scaled cost or limit has half its weight
_TIE, _NEXT = 100, [1, 2, 0]  # the weight of a power cone's residual, and the order that pairs its rows
_SKEW = 0.1  # the weight of that skew, beside a cost's or a limit's
_RIDGE = 1e-8  # keeps a factor that no number determines at 1
_TOLERANCE, _MAX_ITERATIONS = 1e-4, 200  # of conjugate gradients; the logarithms are rounded in the end
_LEAST_GAIN = 1e-8  # in the mean squared residual. A long chain would go on drifting, to no effect.


def fit_logs(magnitudes: Magnitudes) -> tuple[Array, np.ndarray]:
    """log₂ of the scale factors, and a mask of the limits that the fit has left out as negligible."""
    A, residuals = magnitudes.matrix, _Residuals(magnitudes)
    logs, weights = np.zeros(magnitudes.count), np.full(len(residuals.constant), _FIRST_WEIGHT)
    skews = slice(len(A), len(A) + len(magnitudes.tied))
    weights[: len(A)] = 1
    weights[skews] *= _SKEW
    residuals.minimise(weights, logs, residuals.constant)
    negligible = magnitudes.negligible_limits(logs)
    for _ in range(_REWEIGHTINGS):
        # An entry is measured against the largest in its row and column, and a cost or limit against 1.
        scaled = residuals.at(logs)
        entries, others = scaled[: len(A)], scaled[len(A) :]
        largest = magnitudes.largest_entries(entries)
        below = np.maximum(largest[A.first], largest[A.second]) - entries
        weights = 1 / (1 + np.concatenate([below, others / _OUTLYING]) ** 2)
        weights[skews] *= _SKEW
        weights[len(weights) - len(negligible) :][negligible] = 0
        residuals.minimise(weights, logs, scaled)
    return logs, negligible


class _Residuals:
    """constant + a · logs[first] + b · logs[second], for the matrix, the skews, c, Q and the limits."""

    def __init__(self, magnitudes: Magnitudes) -> None:
        parts = A, skews, costs, Q, limits = (
            magnitudes.matrix,
            Sizes(magnitudes.tied[:, 1], magnitudes.tied[:, 2], np.ones(len(magnitudes.tied))),
            magnitudes.costs,
            magnitudes.curvature,
            magnitudes.limits,
        )
        self.constant = np.log2(np.concatenate([part.size for part in parts]))
        self._first = np.concatenate([A.first, skews.first, costs.first, np.full(len(Q), COST), limits.first])
        self._second = np.concatenate([part.second for part in parts])
        self._a = np.where(magnitudes.is_column[self._first], -1.0, 1.0)
        self._b = np.array([1.0, -1.0, 1.0, 2.0, 0.0]).repeat([len(part) for part in parts])
        coupled = len(self.constant) - len(limits)  # the residuals that have two unknowns
        self._coupled, self._tied, self._exponents = coupled, magnitudes.tied, magnitudes.exponents
        ends = (self._first, self._tied), (self._second, self._tied[:, _NEXT])
        self._pairs = [positions(np.append(own[:coupled], tied)) for own, tied in ends]

    def at(self, logs: Array) -> Array:
        return self.constant + self._a * logs[self._first] + self._b * logs[self._second]

    def minimise(self, weights: Array, logs: Array, now: Array) -> None:
        """Minimise Σ weights · residual² by the normal equations, in `logs`, whose residuals are `now`."""

        def by_factor(of_first: Array, of_second: Array) -> np.ndarray:
            count = len(logs)
            return np.bincount(self._first, of_first, count) + np.bincount(self._second, of_second, count)

        a, b = weights * self._a, weights * self._b
        diagonal = _RIDGE + by_factor(weights, b * self._b)  # a is ±1
        gradient = _RIDGE * logs + by_factor(a * now, b * now)
        off_diagonal, p = (a * self._b)[: self._coupled], self._exponents
        if len(p):
            off_diagonal = np.append(off_diagonal, _TIE * p * p[:, _NEXT])
            diagonal[self._tied] += _TIE * p * p
            gradient[self._tied] += _TIE * p * (p * logs[self._tied]).sum(axis=1, keepdims=True)
        _conjugate_gradients(*self._pairs, off_diagonal, diagonal, logs, gradient, *np.zeros((2, len(logs))))


@kernel
def _conjugate_gradients(
    first: Positions,
    second: Positions,
    off_diagonal: Array,
    diagonal: Array,
    x: Array,
    gradient: Array,
    direction: Array,
    product: Array,
) -> None:
    """Minimise a quadratic with Hessian H, preconditioned by H's `diagonal`. Updates x and its `gradient`.

    `off_diagonal[k]` adds to H at (first[k], second[k]) and at its mirror image. The last two arrays are
    workspace, and start at zero.
    """
    previous = 1.0
    for _ in range(_MAX_ITERATIONS):
        squared_norm = rho = 0.0
        for i in range(len(x)):
            squared_norm += gradient[i] * gradient[i]
            rho += gradient[i] * gradient[i] / diagonal[i]
        if squared_norm < _TOLERANCE * _TOLERANCE:
            break
        beta, previous = rho / previous, rho
        for i in range(len(x)):
            direction[i] = beta * direction[i] - gradient[i] / diagonal[i]
            product[i] = diagonal[i] * direction[i]
        # No pair has one factor twice, so a run of equal first ones can sum in a register.
        row, total = 0, product[0]
        for k in range(len(first)):
            if first[k] != row:
                product[row], row = total, first[k]
                total = product[row]
            total += off_diagonal[k] * direction[second[k]]
            product[second[k]] += off_diagonal[k] * direction[row]
        product[row] = total
        curvature = 0.0
        for i in range(len(x)):
            curvature += direction[i] * product[i]
        step = rho / curvature
        if step * rho < _LEAST_GAIN * len(first):
            break
        for i in range(len(x)):
            x[i] += step * direction[i]
            gradient[i] += step * product[i]
