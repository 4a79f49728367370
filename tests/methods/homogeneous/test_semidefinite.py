"""Published semidefinite programs, and one large block with sparse data."""

import csv
from decimal import Decimal

import numpy as np
import pytest
from scipy import sparse

import conicsp as cs
from tests.methods.homogeneous.sdpa import read_sdpa
from tests.optimality import assert_infeasible, assert_optimal, assert_unbounded


def solve_published(data_folder, name):
    """The problem, our result, and the published answer as it is printed."""
    with (data_folder / "sdplib" / "optima.tsv").open() as table:
        (entry,) = (row for row in csv.DictReader(table, delimiter="\t") if row["name"] == name)
    problem = read_sdpa(data_folder / "sdplib" / entry["file"])
    return problem, cs.solve(problem, method="homogeneous", tol=1e-7), entry["objective"]


@pytest.mark.parametrize("name", ["truss1", "truss3", "control1", "theta1", "mcp100"])
def test_sdplib_optima(data_folder, name):
    problem, result, published = solve_published(data_folder, name)
    assert_optimal(problem, result, tol=1e-6)
    rounding = 0.5 * 10.0 ** Decimal(published).as_tuple().exponent
    assert abs(result.objective - float(published)) <= rounding + 1e-7 * abs(float(published))


def test_sdplib_ill_posed(data_folder):
    _, result, published = solve_published(data_folder, "hinf1")
    assert result.status in ("optimal", "inaccurate")
    assert result.objective == pytest.approx(float(published), rel=1e-4)


@pytest.mark.parametrize("name", ["infp1", "infd1"])
def test_sdplib_verdicts(data_folder, name):
    problem, result, published = solve_published(data_folder, name)
    {"primal_infeasible": assert_infeasible, "dual_infeasible": assert_unbounded}[published](problem, result)


def max_cut_of_two_cycles(first, second):
    """The relaxation's dual: minimise Σ y such that diag(y) - L/4 is PSD, for the graph's Laplacian L."""
    cycles = [np.roll(np.eye(size), 1, axis=0) for size in (first, second)]
    order, edges = first + second, sparse.block_diag(cycles).toarray()
    laplacian = 2 * np.eye(order) - edges - edges.T
    diagonal = np.flatnonzero(cs.svec(np.eye(order)))
    W = sparse.csr_array((-np.ones(order), (diagonal, np.arange(order))))
    return cs.Problem([cs.Stage(c=np.ones(order), W=W, h=-cs.svec(laplacian) / 4, cones=[cs.PSD(order)])])


def test_a_large_block_with_sparse_data():
    problem = max_cut_of_two_cycles(23, 37)
    result = cs.solve(problem, method="homogeneous")
    assert_optimal(problem, result)
    odd_cycles = sum(size * (1 + np.cos(np.pi / size)) / 2 for size in (23, 37))
    assert result.objective == pytest.approx(odd_cycles, rel=1e-7)
