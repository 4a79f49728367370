"""Picks a stage's back end from its flop counts."""

from conicsp.kkt.backend import Backend
from conicsp.kkt.dense import DenseBackend, dense_cost
from conicsp.kkt.form import StageForm
from conicsp.kkt.lapack import LapackBackend, lapack_cost
from conicsp.kkt.sparse import SparseBackend, sparse_cost_at_least

_TOO_CHEAP_TO_MATTER = 2e4  # vector multiply-adds for a block, less than the calls from Python around them


def choose_backend(form: StageForm) -> Backend:
    on_lanes = dense_cost(form)
    if on_lanes < _TOO_CHEAP_TO_MATTER:
        return DenseBackend(form)
    by_node = lapack_cost(form)
    if sparse_cost_at_least(form) < min(on_lanes, by_node):
        candidate = SparseBackend(form)
        if candidate.cost < min(on_lanes, by_node):
            return candidate
    return DenseBackend(form) if on_lanes <= by_node else LapackBackend(form)
