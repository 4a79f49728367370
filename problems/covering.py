"""A two-stage semidefinite program: a circle that is enlarged, at a price, to cover a random ellipse."""

import numpy as np

import conicsp as cs


def random_ellipses(count: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Centres and axes. Ellipse k is the set of `centres[k] + axes[k] @ u` with |u| ≤ 1."""
    rng = np.random.default_rng(seed)
    return rng.normal([2, 1], [1, 0.5], (count, 2)), rng.normal(0, 0.5, (count, 2, 2))


def covering_circle(centres: np.ndarray, axes: np.ndarray, late_price: float = 4.0) -> cs.Model:
    """Site a transmitter and buy its range at 1 a unit; buy more at `late_price` once the target is known.

    The decision is the centre and then the radius. In more dimensions the circle is a ball.
    """
    count, dimension = centres.shape
    model = cs.Model()
    centre, radius = model.variable("centre", dimension), model.variable("radius", lower=0)

    target = model.stage(count)
    extra, multiplier = target.variable("extra", lower=0), target.variable("multiplier")
    reach, offset = radius + extra, (target.data(centres) - centre).reshape((dimension, 1))
    shape, identity, zeros = target.data(axes), np.eye(dimension), np.zeros((dimension, 1))
    # By the S-lemma, this is semidefinite for some multiplier exactly when the ellipse is within reach.
    containment = cs.bmat(
        [
            [(reach - multiplier).reshape((1, 1)), zeros.T, offset.T],
            [zeros, multiplier * identity, shape.T],
            [offset, shape, reach * identity],
        ]
    )
    target.subject_to(containment >> 0, name="cover")
    model.minimize(radius + late_price * extra)
    return model
