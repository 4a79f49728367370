"""Each `python -m experiments` command, at a tiny size."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

import conicsp as cs
import problems
from experiments import demo
from experiments.__main__ import COMMANDS, main

pytest.importorskip("cvxpy")

TINY = partial(problems.random_conic, "MCR1")
SWEEP = ["sweep", "MCR1", "markowitz20-0.05", "--scenarios", "5", "--seeds", "1", "--method", "primal"]


def test_the_module_lists_its_commands():
    command = [sys.executable, "-m", "experiments", "--help"]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=True)
    assert all(name in run.stdout for name in COMMANDS)


def test_demo(monkeypatch, capsys):
    monkeypatch.setattr(demo, "INSTANCES", {"A tiny one": partial(TINY, 5)})
    assert main(["demo"]) == 0
    text = capsys.readouterr().out
    assert "A tiny one" in text and "optimal" in text


def test_sweep(capsys):
    assert main([*SWEEP, "--verify"]) == 0
    assert "2 of 2 passed" in capsys.readouterr().out


def test_a_sweep_that_fails_says_so(monkeypatch, capsys):
    monkeypatch.setattr(cs, "solve", partial(cs.solve, time_limit=0))
    assert main(SWEEP) == 1
    assert "0 of 2 passed" in capsys.readouterr().out


@pytest.mark.parametrize("command", ["benchmark", "sweep"])
def test_an_unknown_name_lists_the_known_ones(command, capsys):
    with pytest.raises(SystemExit, match="2"):
        main([command, "nonesuch"])
    assert "choose from" in capsys.readouterr().err
