"""Picks a stage's back end from its flop counts."""

from conicsp.kkt.backend import Backend
from conicsp.kkt.dense import DenseBackend, dense_cost
from conicsp.kkt.form import StageForm
from conicsp.kkt.lapack import LapackBackend, lapack_cost
from conicsp.kkt.sparse import SparseBackend, sparse_cost_at_least
from conicsp.lanes import WIDTH

_TOO_CHEAP_TO_MATTER = 1e6  # vector multiply-adds for a stage: less than the calls from Python around them
_CLEARLY = 1.3  # the dense order of pivots is the more accurate, so it wins a close race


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
