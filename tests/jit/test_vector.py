import math
import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from conicsp.jit import WIDTH, any_greater, empty, in_lanes, kernel, padded, where_greater, zeros
from conicsp.jit.vector import TILE, outer
from conicsp.jit.view import in_strips, in_tiles

ROOT = Path(__file__).parents[2]
NARROW = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}


@kernel
def _operations(left, right, result):
    u, v, out = in_lanes(left), in_lanes(right), in_lanes(result)
    for block in range(len(u)):
        a, b = u[block], v[block]
        out[0, block], out[1, block], out[2, block], out[3, block] = a + b, a - b, a * b, a / b
        out[4, block], out[5, block], out[6, block] = -a, abs(a), math.sqrt(a)
        out[7, block], out[8, block], out[9, block] = math.copysign(a, b), max(a, b), 2 - a / 4.0
        out[10, block], out[11, block] = where_greater(a, b, 1.0, b), 3.0


@kernel
def _any_greater(left, right):
    return any_greater(in_lanes(left)[0], in_lanes(right)[0])


@kernel
def _outer(left, right, result):
    in_tiles(result)[0] += outer(in_strips(left)[0], in_strips(right)[0])


@pytest.mark.parametrize("special", [0.0, np.nan, np.inf])
@pytest.mark.parametrize("side", [0, 1])
def test_each_lane_computes_what_numpy_does(special, side):
    # The offset also takes the arrays off the registers' alignment.
    a, b = operands = np.random.default_rng(0).standard_normal(6 * WIDTH + 1)[1:].reshape(2, -1)
    operands[side, WIDTH + 1] = special
    out = empty(12, len(a))
    _operations(a, b, out)
    with np.errstate(all="ignore"):
        expected = [a + b, a - b, a * b, a / b, -a, abs(a), np.sqrt(a), np.copysign(a, b), np.maximum(a, b)]
    assert_array_equal(out, [*expected, 2 - a / 4, np.where(a > b, 1, b), np.full(len(a), 3)])


@pytest.mark.parametrize("lane", range(WIDTH))
def test_any_greater_looks_at_every_lane(lane):
    a, b = np.zeros((2, WIDTH))
    for value, expected in (0, False), (1, True), (np.nan, False):
        a[lane] = value
        assert _any_greater(a, b) == expected


def test_a_tile_is_the_outer_product_of_strips():
    a, b = np.random.default_rng(0).standard_normal((2, TILE, WIDTH))
    tile = np.ones((TILE, TILE, WIDTH))
    _outer(a.ravel(), b.ravel(), tile.ravel())
    assert_allclose(tile, 1 + np.einsum("il,jl->jil", a, b), atol=1e-14)


@pytest.mark.parametrize("rows", [1, 3, 1000])
def test_arrays_start_on_a_cache_line(rows):
    array = zeros(rows, WIDTH)
    assert array.ctypes.data % 64 == 0
    assert_array_equal(array, np.zeros((rows, WIDTH)), strict=True)


def test_padding_repeats_the_last_node():
    assert padded(np.array([4, 2])).tolist() == [4] + [2] * (WIDTH - 1)
    assert padded(np.arange(WIDTH)).tolist() == list(range(WIDTH))


@pytest.mark.skipif(platform.machine().lower() not in ("x86_64", "amd64"), reason="needs x86-64")
@pytest.mark.skipif(WIDTH == 4, reason="this run is on 4-wide lanes already")
def test_the_kernel_tests_pass_on_four_lanes():
    folders = [
        f"tests/{name}" for name in ("jit", "linalg", "cones", "kkt") if (ROOT / "tests" / name).is_dir()
    ]
    script = (
        "import sys, pytest; from conicsp.jit import WIDTH; assert WIDTH == 4, WIDTH\n"
        "sys.exit(pytest.main(['-q', '-x', '-p', 'no:cacheprovider', *sys.argv[1:]]))"
    )
    command = [sys.executable, "-c", script, *folders]
    run = subprocess.run(command, cwd=ROOT, env=os.environ | NARROW, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


@kernel
def _indexing(cube, result):
    view, out = in_lanes(cube), in_lanes(result)
    part = view[1:][1, 1][1:99]
    out[0], out[1], out[2], out[3] = view[2, 0, 3], view[1][2][0], part[1], len(part)


def test_a_view_is_indexed_as_an_array_is():
    cube, out = np.random.default_rng(0).random((3, 4, 5, WIDTH)), empty(4, WIDTH)
    _indexing(cube.reshape(3, 4, -1), out.ravel())
    assert_array_equal(out, [cube[2, 0, 3], cube[1, 2, 0], cube[2, 1, 2], np.full(WIDTH, 4)])
