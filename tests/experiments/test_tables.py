"""Each runner of `python -m experiments tables` at a tiny size, and the cache behind them."""

import csv
from dataclasses import replace
from functools import partial

import pytest

import conicsp as cs
from experiments.__main__ import main
from experiments.tables import command, solves
from experiments.tables.cache import Cache
from experiments.tables.catalogue import TABLES, Table
from experiments.tables.instances import Conic, Scale
from experiments.tables.report import DASH, Figures, Report, printed
from experiments.tables.solves import Solver

TINY = Scale(power=0.4, largest_size=1, betas=(1,))
SMALLEST = Conic("MCR{}", 1, 6)


@pytest.fixture(autouse=True)
def short_solves(monkeypatch):
    """Few digits and no trial starts, since a tiny solve's time goes by its iterations."""
    monkeypatch.setattr(cs, "solve", partial(cs.solve, tol=1e-4))
    monkeypatch.setattr(cs.PrimalOptions, "literal", partial(cs.PrimalOptions.literal, trial_starts=False))
    monkeypatch.setattr(solves, "AGREEMENT", 1e-2)


@pytest.fixture(scope="module")
def solver(tmp_path_factory):
    return Solver(TINY, Cache(tmp_path_factory.mktemp("cache")), 1, lambda work: None)


def rows_of(number, solver, **changes):
    """Our rows, once they are known to fit the printed table."""
    figures = TABLES[number].runner(solver, **changes)
    assert figures.rows.keys() & printed()[number].keys()
    assert Report(number, "", figures, []).markdown().startswith(f"## Table {number}\n")
    return figures.rows


def test_all_tables_are_declared_and_printed():
    assert list(TABLES) == list(printed()) == list(range(1, 27))


def test_sizes_differ_from_the_printed_ones_only_at_the_misprints(solver):
    differing = {name for name, row in rows_of(2, solver).items() if row != printed()[2][name]}
    assert differing == {f"MCR{stage}{size}" for stage in "SF" for size in range(3, 7)}


def test_the_counting_runners_agree_on_the_runs_that_they_share(solver):
    instance = Conic("MCR{}", 1)
    rule, search = TABLES[11].runner(solver, instances=[instance]).rows["MCR1"]
    steps = TABLES[6].runner(solver, instances=[instance], steps={"4": {"alpha": 4}})
    grid = TABLES[8].runner(solver, instance=instance, values=[1])
    assert steps.rows["MCR1, 4"][2] == grid.rows["1"][0] == rule != DASH
    assert rows_of(1, solver)["MCR1"][2:] == [search, "yes"]
    assert len(rows_of(5, solver, instance=instance)) == int(search)


def test_clarabel_finds_our_objective(solver):
    pytest.importorskip("cvxpy")
    ours, _, primal, dual, _ = map(float, rows_of(9, solver)["MCR1"])
    assert [primal, dual] == pytest.approx([ours, ours], rel=1e-3)


def test_mu_falls_tenfold_between_centres(solver):
    mu = [float(row[0]) for row in rows_of(13, solver, scenarios=[100]).values()]
    assert mu[1:] == pytest.approx([value / 10 for value in mu[:-1]])


def test_the_sampling_error_falls_with_the_sample_size(solver):
    rows = rows_of(14, solver, shifts=10, mu=0.02)
    assert float(rows["5,000"][0]) < float(rows["10"][0])
    assert float(rows["κ"][0]) > 0


def test_adaptive_runs_end_with_all_scenarios_and_the_same_objective(solver):
    study = TABLES[16].runner.keywords["study"]
    study = replace(study, strategies=study.strategies[::2])  # Runs 1, 3, 5 and 7
    assert TABLES[15].runner(solver, study=study).rows["1"][1:] == ["40", "6", "40", "6"]
    rows = TABLES[16].runner(solver, study=study).rows
    assert rows["additions"] == ["40"] * 4
    assert float(rows["objective"][1]) == pytest.approx(float(rows["objective"][0]), rel=1e-3)
    assert int(rows["inner iterations"][2]) < int(rows["inner iterations"][0])


def test_the_latest_markowitz_run_keeps_its_first_sample(solver):
    study = TABLES[25].runner.keywords["study"]
    small = replace(
        study, instances=[replace(study.instances[0], assets=4)], strategies=study.strategies[::4]
    )
    _, plain, late = zip(*TABLES[25].runner(solver, study=small).rows.values(), strict=True)
    assert late.count("6") == plain.count("47") - 2


@pytest.mark.parametrize(
    ("limit", "value", "reason"), [("MAX_INNER", 1, "not centred"), ("AGREEMENT", 0, "off")]
)
def test_a_failed_run_is_a_dash_with_a_reason(tmp_path, monkeypatch, limit, value, reason):
    monkeypatch.setattr(solves, limit, value)
    solver = Solver(TINY, Cache(tmp_path), 1, lambda work: None)
    assert TABLES[8].runner(solver, values=[1]).rows == {"1": [DASH, DASH]}
    assert reason in solver.take_remarks()[0]


def test_a_solve_runs_once_unless_the_cache_is_fresh(tmp_path):
    def work_done(fresh):
        work = []
        solver = Solver(TINY, Cache(tmp_path, fresh=fresh), 1, work.append)
        assert solver.literal(SMALLEST).x == solver.literal(SMALLEST, beta=1).x
        return len(work)

    assert [work_done(fresh) for fresh in (False, False, True)] == [2, 0, 2]


def test_an_interrupted_solve_is_not_cached_and_finished_tables_stay(tmp_path, monkeypatch):
    solve = cs.solve
    monkeypatch.setattr(cs, "solve", lambda problem, **given: solve(problem, callback=lambda record: True))
    monkeypatch.setattr(command, "QUICK", TINY)
    assert main(["tables", "2", "13", "--quick", "--output", str(tmp_path)]) == 1
    assert {path.name for path in tmp_path.iterdir()} == {"table-02.md", "table-02.csv", "tables.md"}


def test_the_combined_file_gathers_separate_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(TABLES, 14, Table("", lambda solver: Figures(["N", "RMS"], {})))
    for number in "14", "2":
        assert main(["tables", number, "--quick", "--threads", "1", "--output", str(tmp_path)]) == 0
    assert "Reduced run" in capsys.readouterr().out
    lines = (tmp_path / "tables.md").read_text(encoding="utf-8").splitlines()
    assert [line for line in lines if line.startswith("## ")] == ["## Table 2", "## Table 14"]


def test_rows_that_only_one_side_has_are_kept():
    report = Report(14, "", Figures(["N", "RMS"], {"10": ["1"], "20": ["2"]}), [])
    assert list(csv.reader(report.csv().splitlines()))[:4] == [
        ["N", "RMS (ours)", "RMS (paper)"],
        ["10", "1", "2.254958e-01"],
        ["20", "2", ""],
        ["50", "", "5.581944e-02"],
    ]


@pytest.mark.parametrize("arguments", [["27"], ["two"], ["--threads", "0"]])
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(SystemExit, match="2"):
        main(["tables", *arguments])
