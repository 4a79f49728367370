"""What cannot fit is refused, and before it is allocated."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import conicsp as cs
from conicsp.kkt.backends.dense import DenseBackend
from conicsp.kkt.backends.joint import JointBackend
from conicsp.kkt.backends.sparse import SparseBackend
from conicsp.parallel import machine
from conicsp.parallel.machine import TooLargeError
from tests.kkt.forcing import force
from tests.kkt.test_long_factorisations import max_cut

MEMORY = 2**29


@pytest.fixture
def refused(monkeypatch):
    monkeypatch.setattr(machine, "_physical_memory", lambda: MEMORY)

    def check(call, what):
        tracemalloc.start()
        try:
            with pytest.raises(TooLargeError, match=rf"{what}.* would need about .* there are 0.5 GiB: \w"):
                call()
            _, peak = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
        assert peak < MEMORY / 2

    return check


def test_a_large_semidefinite_variable(refused):
    problem = max_cut(150)
    refused(lambda: cs.solve(problem), "node factors")


@pytest.mark.parametrize("backend", [DenseBackend, SparseBackend, JointBackend])
def test_the_analysis_of_each_back_end(refused, monkeypatch, backend):
    problem = max_cut(150)
    force(monkeypatch, backend)
    refused(lambda: cs.solve(problem), "node")


def stages(*branches, **last):
    model = cs.Model()
    model.minimize(model.variable("x", lower=0))
    for count in branches[:-1]:
        model.stage(count)
    return model, model.stage(branches[-1], **last)


def deep_data():
    model, second = stages(100)
    wide, third = second.data(np.ones((100, 1000))), model.stage(1000)
    return wide + third.data(np.ones(100_000))


@pytest.mark.parametrize(
    ("call", "what"),
    [
        (lambda: stages(10**5, 10**5), "10,000,000,000 nodes of stage 2"),
        (lambda: stages(2, 10**400), "nodes of stage 2"),
        (lambda: stages(10**10, 2, probability=[0.5, 0.5]), "nodes of stage 2"),
        (lambda: stages(10**10, None, parent=[0, 1]), "nodes of stage 1"),
        (lambda: stages(10**10)[0].problem, "nodes of stage 1"),
        (lambda: cs.Model().variable("X", (10**5, 10**5)), "the variable 'X'"),
        (lambda: cs.Model().variable("x", (10**4, 1)) + np.ones(10**5), r"shape \(10000, 100000\)"),
        (lambda: cs.Model().variable("x", (10**4, 1)) @ np.ones((1, 10**5)), r"shape \(10000, 100000\)"),
        (lambda: cs.Model().variable("x", 10**4).sum() + np.ones(10**5), "terms"),
        (lambda: stages(10**5)[1].data(np.ones(10**5)) * np.ones(10**4), "in 100,000 nodes"),
        (deep_data, "data in 100,000 nodes"),
    ],
)
def test_modelling_calls(refused, call, what):
    refused(call, what)


def test_the_time_limit_holds_in_the_estimate(monkeypatch):
    """The close estimate orders a sparse stage, before the solve itself begins."""
    rows = sp.eye_array(3000) + sp.eye_array(3000, k=1)
    second = cs.Stage(np.ones(3000), rows, np.ones((16, 3000)), [cs.Nonnegative(3000)], lower=0)
    problem = cs.Problem([cs.Stage([1], lower=0), second])
    monkeypatch.setattr(machine, "_physical_memory", lambda: MEMORY)
    monkeypatch.setattr("conicsp.kkt.plan.likely_joint", lambda *_: 0)
    monkeypatch.setattr("conicsp.kkt.sparsity.ordering.minimum_degree", lambda *_: pytest.fail("too late"))
    assert cs.solve(problem, time_limit=0).status == "time_limit"
