"""Runs the programs of a stage's chunks side by side.

Waking a thread through Python takes as long as a short stage does. So for short stages, the pool's threads
wait in native code, each at a seat of its own, and the calling thread posts a share of the programs there. It
then takes back any share that nobody has begun, and so never waits for a thread to wake. A thread leaves its
seat when nothing has come for a fraction of a millisecond, or when the pool has other work.
"""

from collections.abc import Sequence
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from conicsp.jit import atomic
from conicsp.jit.compiler import cached, helper
from conicsp.jit.memory import Indices
from conicsp.jit.program import Program, make_calls
from conicsp.parallel.pool import Pool

_PATIENCE = 20_000  # looks at an empty seat
# A seat is a line of words: its state, the address and length of its share, and whether a thread is there.
_STATE, _ADDRESS, _LENGTH, _OCCUPIED, _SEAT = 0, 1, 2, 3, 16
_FREE, _POSTED, _TAKEN = range(3)

_seats: "WeakKeyDictionary[Pool, Indices]" = WeakKeyDictionary()


class SideBySide:
    def __init__(self, programs: Sequence[Program], *, is_short: bool) -> None:
        """A long stage goes through the pool, which balances the load and watches the clock."""
        self.programs, self._is_short = programs, is_short
        self._shares: list[Indices] = []  # for each thread, the calls of its programs
        self._table = np.zeros((0, 2), dtype=np.int64)  # their addresses and lengths

    def run(self, pool: Pool) -> None:
        if len(self.programs) == 1:
            pool.watch(0, 1)
            self.programs[0].run()
            return
        count = min(pool.threads, len(self.programs))
        if count == 1 or not self._is_short or not self._bind(count):
            pool.map(Program.run, self.programs)
            return
        pool.watch(0, 1)
        if (seats := _seats.get(pool)) is None:
            seats = _seats[pool] = np.zeros((pool.threads, _SEAT), dtype=np.int64)
            _wait_for_shares(seats[0], pool.turn, -1)  # returns at once, but is compiled by this thread
        for seat in range(1, count):
            if not seats[seat, _OCCUPIED]:
                seats[seat, _OCCUPIED] = 1
                pool.post(
                    partial(_wait_for_shares, seats[seat], pool.turn, int(pool.turn[0])), threads=count - 1
                )
        _post_and_run(seats, self._table)

    def _bind(self, count: int) -> bool:
        """Whether the programs are native throughout. Each share has scratch space of its own."""
        if len(self._shares) != count and all(program.is_native for program in self.programs):
            cuts = len(self.programs) * np.arange(count + 1) // count
            self._shares = [
                np.concatenate(
                    [program.calls(seat) for program in self.programs[cuts[seat] : cuts[seat + 1]]]
                )
                for seat in range(count)
            ]
            self._table = np.array([(share.ctypes.data, len(share)) for share in self._shares])
        return len(self._shares) == count


@cached
def _post_and_run(seats: Indices, table: Indices) -> None:
    for k in range(len(table)):
        seats[k, _ADDRESS], seats[k, _LENGTH] = table[k, 0], table[k, 1]
        atomic.replace(seats[k], _STATE, _FREE, _POSTED)
    for k in range(len(table)):
        _take(seats[k])
    for k in range(len(table)):
        while atomic.read(seats[k], _STATE) != _FREE:
            atomic.pause()


@cached
def _wait_for_shares(seat: Indices, turn: Indices, own_turn: int) -> None:
    idle = 0
    while idle < _PATIENCE and atomic.read(turn, 0) == own_turn:
        idle = 0 if _take(seat) else idle + 1
        atomic.pause()
    atomic.replace(seat, _OCCUPIED, 1, 0)


@helper
def _take(seat: Indices) -> bool:
    """Run the share that is posted there, unless there is none or another thread is quicker."""
    if atomic.read(seat, _STATE) != _POSTED or not atomic.replace(seat, _STATE, _POSTED, _TAKEN):
        return False
    make_calls(seat[_ADDRESS], seat[_LENGTH])
    return atomic.replace(seat, _STATE, _TAKEN, _FREE)
