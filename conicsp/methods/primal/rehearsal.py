"""Find out on a small sample whether scenarios can wait for the last μ.

Where a neighbour's iterate is a good start even there, adding them last saves all the outer iterations
before. Where it is not, a late addition costs far more than it saves.
"""

from dataclasses import replace
from functools import partial

from conicsp.kkt.chunk import Chunk
from conicsp.methods.outcome import ASKED_FOR, Stop
from conicsp.methods.primal.path import Path
from conicsp.methods.primal.preprocessing import Lessons
from conicsp.methods.primal.recourse import Recourse, Work
from conicsp.methods.primal.supply import Supply

_STEPS_FOR_A_MU = 2  # on average; a sample that needs more is not smooth enough
_FACTORISATIONS = 2  # that an outer iteration takes of each scenario, at the least


def can_wait(
    root: Chunk, supply: Supply, like: Recourse, lessons: Lessons, size: int, mus: list[float], saved: int
) -> bool:
    """Take the preprocessing's `size` scenarios down the `mus`, and add as many again at the last.

    Whether that addition costs less than the `saved` outer iterations would.
    """
    options = replace(like.options, max_iterations=_STEPS_FOR_A_MU * len(mus))
    sample = Recourse(like.pool, options, like.M)
    sample.add([replace(batch) for batch in lessons.donors], sample.recentre, supply.weights(size))
    path = Path(root, lessons.start, sample, options, lambda step: None)
    start = supply.from_neighbours(list(sample.batches))
    try:
        path.begin(lessons.start, mus[0])
        for mu in mus[1:-1]:
            path.centre()
            path.lower(mu)
        path.centre()
        sample.work, before = Work(), path.iterations
        path.lower(
            mus[-1], partial(sample.add, supply.batches(size, 2 * size), start, supply.weights(2 * size))
        )
        path.centre()
    except Stop as stop:
        if stop.status in ASKED_FOR:
            raise
        return False
    steps, added = like.pool.sum([[sample.work.addition_steps, sample.work.additions]])
    return bool(steps / added + _FACTORISATIONS * (path.iterations - before - 1) <= _FACTORISATIONS * saved)
