"""A recorded program does what the same calls would do at once."""

import threading

import numpy as np
from numpy.testing import assert_array_equal

from conicsp.jit import PerThread, Program, in_python, kernel, number


@kernel
def add(factor, shift, flag, nothing, parts, out):
    for i in range(len(out)):
        out[i] += factor[0] * parts[0][i] + shift * flag + parts[1]
    return nothing is None


@kernel
def count(scratch, out):
    scratch[0] += 1
    out[0] = scratch[0]


def test_it_runs_later_in_order_and_reads_its_numbers_anew():
    program, factor, u, out = Program(), number(2), np.arange(3.0), np.zeros(3)
    with program.recording():
        add(factor, 0.5, True, None, (u, 1), out)
        in_python(np.negative, out, out)
        add(factor, 0.5, False, None, (u + 1, 0), out)  # the program keeps this temporary alive
    assert not out.any()
    program.run()
    assert_array_equal(out, [0.5] * 3)
    factor[0], out[:] = 10, 0
    program.run()
    assert_array_equal(out, [8.5] * 3)
    assert add(factor, 0.0, False, None, (u, 0), out) is True


def test_each_thread_gets_its_own_scratch():
    program, out, seen = Program(), np.zeros(1), []
    with program.recording():
        count(PerThread(lambda: np.zeros(1)), out)

    def run():
        program.run()
        seen.append(out[0])

    run()
    run()
    (other := threading.Thread(target=run)).start()
    other.join()
    run()
    assert seen == [1, 2, 1, 3]
