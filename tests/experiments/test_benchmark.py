"""Each kind of race, at a tiny size."""

import signal
from dataclasses import replace
from functools import partial

import pytest

import conicsp as cs
import problems
from experiments.__main__ import main
from experiments.benchmark import machine, timing
from experiments.benchmark.isolation import isolated
from experiments.benchmark.peer_races import Target
from experiments.benchmark.races import RACES
from experiments.benchmark.timing import Finish

pytest.importorskip("cvxpy")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")

TINY = partial(problems.markowitz, 3)


@pytest.fixture(scope="module")
def kernels():
    """Loaded once here, and not in every fork."""
    for method in "primal", "homogeneous":
        cs.solve(TINY(8), method=method)


@pytest.fixture
def race(kernels, monkeypatch, capsys):
    """Runs a race with some fields changed, and returns its rows' cells by the first of them."""
    monkeypatch.setattr(machine, "DGEMM_ORDER", 50)
    monkeypatch.setattr(timing, "_REPEAT_UNDER", 0)

    def run(name, /, *flags, **changes):
        monkeypatch.setitem(RACES, name, replace(RACES[name], **changes))
        assert main(["benchmark", name, *flags]) == 0
        lines = [line[2:-2].split(" | ") for line in capsys.readouterr().out.splitlines() if line[:2] == "| "]
        return {first: cells for first, *cells in lines}

    return run


def test_the_peers_agree_on_a_maximum(race):
    rows = race("cvar50", build=lambda scenarios: problems.newsboy(scenarios).problem, scenarios=8)
    for peer in "Clarabel qdldl", "HiGHS", "SCS":
        status, _, _, _, error, _, megabytes, _ = rows[peer]
        assert status == "optimal" and float(error) < 1e-6 and float(megabytes) > 10


def test_a_published_race_reads_its_files(race, data_folder):
    rows = race("4node-1024", "--data", str(data_folder), name="lands", others=["HiGHS"])
    assert float(rows["HiGHS"][4]) < 1e-6


def test_a_published_race_is_skipped_without_its_files(monkeypatch, capsys):
    monkeypatch.delenv("CONICSP_TEST_DATA", raising=False)
    assert main(["benchmark", "stormg2-125"]) == 0
    assert "Skipped" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "changes", "measure", "target"),
    [
        ("mcr3-adaptive", {"build": TINY, "scenarios": 8}, "time saved", "50%"),
        ("threads", {"build": TINY, "scenarios": 8}, "one thread over two", "1.8×"),
        ("elimination", {"build": TINY, "scenarios": 8}, "share of the dgemm rate", "50%"),
        ("memory", {"build": TINY, "sizes": (4, 8), "adaptive": [True]}, "peak memory", "under 1 GB"),
        ("startup", {"ours": "", "theirs": ""}, "conicsp, empty cache, over CVXPY", "at most 30×"),
    ],
)
def test_a_race_prints_its_target(race, name, changes, measure, target):
    assert race(name, **changes)[measure][1] == target


def test_growth_is_drawn(race, tmp_path):
    pytest.importorskip("matplotlib")
    rows = race("growth", "--plot", str(tmp_path / "growth.png"), build=TINY, sizes=(4, 8))
    assert float(rows["8"][7]) < 1e-6
    assert (tmp_path / "growth.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("status", "seconds", "ratio", "met"),
    [
        ("optimal", 1, "1.00×", False),
        ("unfinished", 3, "more than 3.00×", True),
        ("unfinished", 1, "more than 1.00×", None),
        ("solver_error", 3, "", None),
    ],
)
def test_a_peer_without_an_answer_gives_at_most_a_bound(status, seconds, ratio, met):
    verdict = Target(2, "HiGHS").judge(Finish("conicsp", "optimal", 1), [Finish("HiGHS", status, seconds)])
    assert verdict[1:] == (ratio, "2×", met)


def test_a_process_that_never_ends_is_cut_short():
    ending = isolated(signal.pause, 0.01)
    assert ending.is_late and ending.value is None
