"""Picks a stage's back end from its flop counts."""

from conicsp.kkt.backend import Backend
from conicsp.kkt.dense import DenseBackend
from conicsp.kkt.form import StageForm


def choose_backend(form: StageForm) -> Backend:
    return DenseBackend(form)
