"""Picks how a stage's nodes are eliminated, from flop counts."""

from dataclasses import dataclass

import numpy as np

from conicsp.kkt.backend import Backend
from conicsp.kkt.dense import DenseBackend, dense_cost
from conicsp.kkt.form import StageForm
from conicsp.kkt.lapack import LapackBackend, lapack_cost
from conicsp.kkt.ports import Ports, ports_cost
from conicsp.kkt.sparse import SparseBackend, sparse_cost_at_least
from conicsp.lanes import WIDTH

_TOO_CHEAP_TO_MATTER = 1e6  # vector multiply-adds for a stage: less than the calls from Python around them
_FEW_PORTS = 3
_CLEARLY = 1.3  # the dense order of pivots is the more accurate, so it wins a close race


@dataclass(frozen=True)
class Elimination:
    form: StageForm  # as the back end sees it
    backend: Backend
    ports: Ports | None = None

    @property
    def cost(self) -> float:
        return self.backend.cost + (ports_cost(*self.ports.matrix.shape) if self.ports else 0)


def choose_elimination(form: StageForm, one_parent: bool) -> Elimination:
    """Ports pay once they are few beside the parent's variables, and those meet many entries of T."""
    ports, used = len(np.unique(form.T.entries.row)), len(form.used)
    if one_parent and 0 < ports <= used / _FEW_PORTS and form.nodes > WIDTH:
        inner, matrix = form.through_ports()
        narrow = Elimination(inner, choose_backend(inner), Ports(matrix))
        if ports_cost(ports, used) < 5 * used**2 + used * (narrow.backend.factor_numbers + 12 * form.pivots):
            return narrow
    return Elimination(form, choose_backend(form))


def choose_backend(form: StageForm) -> Backend:
    on_lanes = dense_cost(form)
    if on_lanes * -(-form.nodes // WIDTH) < _TOO_CHEAP_TO_MATTER:
        return DenseBackend(form)
    by_node = lapack_cost(form)
    to_beat = min(on_lanes, by_node) / _CLEARLY
    if sparse_cost_at_least(form) < to_beat:
        candidate = SparseBackend(form)
        if candidate.cost < to_beat:
            return candidate
    return DenseBackend(form) if on_lanes <= by_node else LapackBackend(form)
