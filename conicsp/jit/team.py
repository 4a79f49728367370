"""Runs the programs of a stage's chunks side by side.

Waking a thread through Python takes as long as a short stage does. So for short stages, the pool's threads
wait in native code, each at a thread slot of its own, and the calling thread posts a share of the programs
there. It then takes back any share that nobody has begun, and so never waits for a thread to wake. A thread
leaves its slot when nothing has come for a fraction of a millisecond, or when the pool has other work.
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

_PATIENCE = 20_000  # looks at an empty slot
# A slot is a line of words: its state, the address and length of its share, and whether a thread is there.
_STATE, _ADDRESS, _LENGTH, _OCCUPIED, _SLOT_WORDS = 0, 1, 2, 3, 16
_FREE, _POSTED, _TAKEN = range(3)

_slots: "WeakKeyDictionary[Pool, Indices]" = WeakKeyDictionary()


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
        if (slots := _slots.get(pool)) is None:
            slots = _slots[pool] = np.zeros((pool.threads, _SLOT_WORDS), dtype=np.int64)
            _wait_for_shares(slots[0], pool.turn, -1)  # returns at once, but is compiled by this thread
        for slot in range(1, count):
            if not slots[slot, _OCCUPIED]:
                slots[slot, _OCCUPIED] = 1
                pool.post(
                    partial(_wait_for_shares, slots[slot], pool.turn, int(pool.turn[0])), threads=count - 1
                )
        _post_and_run(slots, self._table)

    def _bind(self, count: int) -> bool:
        """Whether the programs are native throughout. Each share has scratch space of its own."""
        if len(self._shares) != count and all(program.is_native for program in self.programs):
            cuts = len(self.programs) * np.arange(count + 1) // count
            self._shares = [
                np.concatenate(
                    [program.calls(slot) for program in self.programs[cuts[slot] : cuts[slot + 1]]]
                )
                for slot in range(count)
            ]
            self._table = np.array([(share.ctypes.data, len(share)) for share in self._shares])
        return len(self._shares) == count


@cached
def _post_and_run(slots: Indices, table: Indices) -> None:
    for k in range(len(table)):
        slots[k, _ADDRESS], slots[k, _LENGTH] = table[k, 0], table[k, 1]
        atomic.replace(slots[k], _STATE, _FREE, _POSTED)
    for k in range(len(table)):
        _take(slots[k])
    for k in range(len(table)):
        while atomic.read(slots[k], _STATE) != _FREE:
            atomic.pause()


@cached
def _wait_for_shares(slot: Indices, turn: Indices, own_turn: int) -> None:
    idle = 0
    while idle < _PATIENCE and atomic.read(turn, 0) == own_turn:
        idle = 0 if _take(slot) else idle + 1
        atomic.pause()
    atomic.replace(slot, _OCCUPIED, 1, 0)


@helper
def _take(slot: Indices) -> bool:
    """Run the share that is posted there, unless there is none or another thread is quicker."""
    if atomic.read(slot, _STATE) != _POSTED or not atomic.replace(slot, _STATE, _POSTED, _TAKEN):
        return False
    make_calls(slot[_ADDRESS], slot[_LENGTH])
    return atomic.replace(slot, _STATE, _TAKEN, _FREE)
