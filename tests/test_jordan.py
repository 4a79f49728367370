import numpy as np
import pytest
from hypothesis import example, given
from numpy.testing import assert_allclose, assert_array_equal

import conicsp as cs
from conicsp import jordan
from tests.cones import reference
from tests.cones.reference import AWKWARD, anywhere, cone_lists, generators, interior

ONE_OF_EACH = [cs.Nonnegative(3), cs.SecondOrder(4), cs.PSD(4), cs.PSD(20)]


def for_any_cones(test):
    return given(cone_lists, generators)(example(AWKWARD, np.random.default_rng(0))(test))


@for_any_cones
def test_products(cones, rng):
    u, v = anywhere(cones, rng), anywhere(cones, rng)
    assert_allclose(jordan.product(cones, jordan.identity(cones), u), u, atol=1e-13)
    assert_allclose(jordan.product(cones, u, v), reference.product(cones, u, v), atol=1e-12)
    assert_allclose(jordan.quadratic(cones, u, v), reference.quadratic(cones, u, v), atol=1e-11)


@for_any_cones
def test_eigenvalues_and_log_det(cones, rng):
    u, s = anywhere(cones, rng), interior(cones, rng)
    assert_allclose(jordan.eigenvalues(cones, u), reference.eigenvalues(cones, u), atol=1e-12)
    assert_allclose(jordan.log_det(cones, s), np.log(reference.eigenvalues(cones, s)).sum(), atol=1e-11)


@for_any_cones
def test_square_root(cones, rng):
    root = interior(cones, rng)
    assert_allclose(jordan.sqrt(cones, reference.product(cones, root, root)), root, atol=1e-11)


@for_any_cones
def test_inverse_inside_and_outside_the_cones(cones, rng):
    for u in interior(cones, rng), interior(cones, rng, -0.5):
        inverse = jordan.inverse(cones, u)
        assert_allclose(reference.product(cones, u, inverse), jordan.identity(cones), atol=1e-11)
        assert_allclose(reference.quadratic(cones, u, inverse), u, atol=1e-11)


@for_any_cones
def test_scaling_point(cones, rng):
    s, z = interior(cones, rng), interior(cones, rng)
    w = jordan.scaling_point(cones, s, z)
    assert_allclose(reference.quadratic(cones, w, z), s, atol=1e-10)
    assert (reference.eigenvalues(cones, w) > 0).all()


@for_any_cones
def test_max_step(cones, rng):
    u, du = interior(cones, rng), anywhere(cones, rng)
    step = jordan.max_step(cones, u, du)
    if step == np.inf:
        assert (reference.eigenvalues(cones, du) >= 0).all()
    else:
        assert reference.eigenvalues(cones, u + (1 - 1e-9) * step * du).min() > 0
        assert reference.eigenvalues(cones, u + (1 + 1e-9) * step * du).min() < 0
    assert jordan.max_step(cones, u, interior(cones, rng)) == jordan.max_step(cones, u, 0 * u) == np.inf


@pytest.mark.parametrize("cone", ONE_OF_EACH, ids=str)
def test_points_near_and_on_the_boundary(cone):
    cones, rng = [cone], np.random.default_rng(0)
    near, z, on = interior(cones, rng, 1e-10), interior(cones, rng), interior(cones, rng, 0)
    assert jordan.eigenvalues(cones, near)[0] == pytest.approx(1e-10, rel=1e-4, abs=0)
    assert jordan.max_step(cones, near, -jordan.identity(cones)) == pytest.approx(1e-10, rel=1e-4, abs=0)
    assert_allclose(reference.quadratic(cones, jordan.scaling_point(cones, near, z), z), near, atol=1e-9)
    assert_allclose(jordan.sqrt(cones, reference.product(cones, on, on)), on, atol=1e-6)
    assert not jordan.sqrt(cones, 0 * on).any()


@pytest.mark.parametrize("cone", ONE_OF_EACH, ids=str)
@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_scale_does_not_matter(cone, scale):
    cones, rng = [cone], np.random.default_rng(0)
    s, z = interior(cones, rng), interior(cones, rng)
    assert_allclose(jordan.inverse(cones, scale * s) * scale, jordan.inverse(cones, s), atol=1e-11)
    w = jordan.scaling_point(cones, s, z)
    assert_allclose(jordan.scaling_point(cones, scale * s, z / scale) / scale, w, atol=1e-10)
    assert jordan.max_step(cones, scale * s, -z) / scale == pytest.approx(jordan.max_step(cones, s, -z))


def test_lists_of_integers_and_read_only_arrays_are_vectors_too():
    u = np.array([5.0, 3, 0])
    u.flags.writeable = False
    assert_array_equal(jordan.product((cs.SecondOrder(3),), u, [1, 2, 3]), [11, 13, 15])


def test_cones_may_come_from_a_generator():
    assert_array_equal(jordan.identity(cs.SecondOrder(n) for n in (2, 1)), [1, 0, 1])
    assert_array_equal(jordan.eigenvalues((cs.SecondOrder(2) for _ in "a"), [2, 1]), [1, 3])


ROUND = [cs.SecondOrder(2)]


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (jordan.identity, ([cs.Zero(1)],), "Jordan algebra, not Zero"),
        (jordan.identity, (cs.PSD(2),), "a list of cones"),
        (jordan.product, (ROUND, [1, 0], [1, 0, 0]), r"v has shape \(3,\), but the cones have 2 rows"),
        (jordan.eigenvalues, ([cs.PSD(2)], np.eye(2)), r"u has shape \(2, 2\)"),
        (jordan.eigenvalues, (ROUND, np.array([1j, 0])), "u must hold real numbers"),
        (jordan.eigenvalues, (ROUND, ["a", "b"]), "u must hold real numbers"),
        (jordan.quadratic, (ROUND, [np.nan, 0], [1, 0]), "u has an entry that is not finite"),
        (jordan.max_step, (ROUND, [1, 0], [np.inf, 0]), "du has an entry that is not finite"),
        (jordan.sqrt, (ROUND, [1, 2]), "the eigenvalue -1"),
        (jordan.sqrt, ([cs.Nonnegative(2)], [1e16, -1]), "the eigenvalue -1"),
        (jordan.sqrt, ([cs.SecondOrder(2)] * 2, [1e16, 0, 1, 2]), "the eigenvalue -1"),
        (jordan.inverse, (ROUND, [1, 1]), "no inverse"),
        (jordan.log_det, (ROUND, [-2, 1]), "u must lie strictly inside"),
        (jordan.max_step, (ROUND, [1, 1], [1, 0]), "u must lie strictly inside"),
        (jordan.scaling_point, (ROUND, [1, 0], [1, 1]), "z must lie strictly inside"),
        (jordan.scaling_point, (ROUND, [0, 0], [1, 0]), "s must lie strictly inside"),
    ],
)
def test_bad_input_is_named(function, arguments, message):
    with pytest.raises(cs.ProblemError, match=message):
        function(*arguments)
