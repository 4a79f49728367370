"""Shares the panels of a factorisation among threads. The cuts depend on the matrix alone."""

from itertools import pairwise

import numpy as np

from conicsp.jit import Indices
from conicsp.jit.compiler import cached
from conicsp.linalg.supernodal import Panels
from conicsp.parallel.checkpoints import stretches

_TASK = 3e6  # multiply-adds in BLAS, which dwarf the waking of a thread
_SCALAR = 30  # of those, for a product's entry that is put in its place
_MOST_TASKS = 8
_IN_A_VECTOR_STEP = 4  # multiply-adds that BLAS does in the time of one on the lanes
_PANEL, _END_OF_ROWS = 0, 2  # columns of a table of jobs


def schedule(panels: Panels, above: Indices) -> list[list[list[Indices]]]:
    """Phases of tasks that can run side by side. A task is tables of jobs for `supernodal.factor`, each short
    enough to run between two checkpoints.
    """
    heights, widths = np.diff(panels.row_starts), np.diff(panels.firsts)
    work = (heights * widths * (widths + _SCALAR)).astype(float)
    work[: panels.short] = 0  # `supernodal.start` has taken them
    _add_updates(panels, work)

    def tables(jobs: Indices) -> list[Indices]:
        of_jobs = work[jobs[:, _PANEL]] / _IN_A_VECTOR_STEP
        return [jobs[first:end] for first, end in stretches(of_jobs)]

    return [[tables(jobs) for jobs in phase] for phase in _phases(panels, above, work)]


def _phases(panels: Panels, above: Indices, work: np.ndarray) -> list[list[Indices]]:
    """The jobs of each task in each phase.

    Subtrees of panels go first, whole. Near the root those are too few, so a large panel's rows are shared.
    """
    heights, widths = np.diff(panels.row_starts), np.diff(panels.firsts)
    # Each panel updates all its rows, from 0 to its height, and is then factored.
    jobs = np.column_stack([np.arange(len(above)), np.zeros_like(above), heights, np.ones_like(above)])
    if work.sum() < 2 * _TASK:
        return [[jobs[panels.short :]]]
    task = np.empty(len(above), dtype=np.int64)
    _assign_subtrees(above, work.copy(), max(work.sum() / _MOST_TASKS, _TASK), task)
    jobs, work, task = jobs[panels.short :], work[panels.short :], task[panels.short :]
    phases = [[jobs[task == k] for k in np.unique(task[task >= 0])]]
    serial: list[Indices] = []
    for top in np.split(jobs[task < 0], np.flatnonzero(work[task < 0] > 2 * _TASK)):
        if len(top) and (parts := min(2 * int(work[top[0, _PANEL] - panels.short] / _TASK / 2), _MOST_TASKS)):
            panel = top[0, _PANEL]
            # The first task takes the whole diagonal square, since it sums the pivots' magnitudes.
            cuts = np.maximum(heights[panel] * np.arange(1, parts + 1) // parts, widths[panel])
            phases += [[np.concatenate(serial)]] if serial else []
            phases.append([np.array([[panel, *rows, 0]]) for rows in pairwise([0, *np.unique(cuts)])])
            serial, top[0, _END_OF_ROWS] = [], 0  # what is left of its job is to factor it
        serial.append(top)
    return [phase for phase in (*phases, [np.concatenate(serial)]) if phase]


@cached
def _add_updates(panels: Panels, work: np.ndarray) -> None:
    for panel in range(len(work)):
        for update in range(panels.update_starts[panel], panels.update_starts[panel + 1]):
            source = panels.updates[update, 0]
            first, end = panels.row_starts[source] + panels.updates[update, 1], panels.row_starts[source + 1]
            width, last = panels.firsts[source + 1] - panels.firsts[source], first
            while last < end and panels.rows[last] < panels.firsts[panel + 1]:
                last += 1
            work[panel] += (end - first) * (last - first) * (width + _SCALAR)


@cached
def _assign_subtrees(above: Indices, work: np.ndarray, share: float, task: Indices) -> None:
    """Fill tasks with subtrees of at most this `share` of the work. A panel above those gets -1."""
    for panel in range(len(above)):
        if above[panel] >= 0:
            work[above[panel]] += work[panel]
    current, filled = 0, 0.0
    for panel in range(len(above) - 1, -1, -1):
        if work[panel] > share:
            task[panel] = -1
        elif above[panel] >= 0 and task[above[panel]] >= 0:
            task[panel] = task[above[panel]]
        else:
            if filled + work[panel] > share:
                current, filled = current + 1, 0.0
            task[panel], filled = current, filled + work[panel]
