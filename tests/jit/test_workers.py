"""Workers that compile a tiny kernel, or only pretend to."""

import gc
import os
import signal
import subprocess
import sys
import threading

import numba
import numpy as np
import pytest

from conicsp.jit import Program, cache, kernel, workers
from conicsp.jit.dry_run import kernels_of
from conicsp.jit.workers import compiling_in_parallel, wait_or_claim
from tests.jit.test_compiler import multiplier

COMPILER = """
from conicsp.jit.dry_run import kernels_of
from conicsp.jit.workers import serve
from tests.jit.test_compiler import multiplier
serve(iter(kernels_of([lambda: multiplier(13)(1)]).items()))
"""
# It keeps the answer to its claim in a file, and then does as its last argument says.
CLAIMANT = """
import os, sys, time
os.write(1, b"a greeting\\nclaim key\\n")
open(sys.argv[1] + ".tmp", "wb").write(os.read(0, 1))
os.replace(sys.argv[1] + ".tmp", sys.argv[1])
exec(sys.argv[2])
"""


@pytest.fixture
def started(tmp_path, monkeypatch):
    """The processes that a test starts, with an empty cache."""
    processes, popen = [], subprocess.Popen

    def note(*arguments, **keywords):
        processes.append(popen(*arguments, **keywords))
        return processes[-1]

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(workers, "available_memory", lambda ranks: 2.0**40)
    monkeypatch.setattr(subprocess, "Popen", note)
    yield processes
    assert all(process.poll() is not None for process in processes)


def await_file(path):
    for _ in range(6000):
        if path.exists():
            return path.read_bytes()
        threading.Event().wait(0.01)
    raise TimeoutError(path)


def test_the_main_process_loads_what_a_worker_compiled(started):
    with compiling_in_parallel(2, lambda: ["-c", COMPILER]):
        assert multiplier(12)(1) == 12
        assert started[0].wait() == 0
        run = multiplier(13)
        assert (run(2), len(run.compiled.stats.cache_misses)) == (26, 0)
    assert len(started) == 1 and gc.isenabled()


@pytest.mark.parametrize("ending", ["sys.exit(1)", "os.write(1, b'done\\n'); time.sleep(600)"])
def test_a_claim_holds_until_the_worker_is_done_or_dead(started, tmp_path, ending):
    answer, finished = tmp_path / "answer", tmp_path / "finished"
    then = f"time.sleep(0.2); open({str(finished)!r}, 'w'); {ending}"
    with compiling_in_parallel(2, lambda: ["-c", CLAIMANT, str(answer), then]):
        wait_or_claim("other")
        assert await_file(answer) == b"1"
        wait_or_claim("key")
        assert finished.exists()


def test_a_worker_is_refused_what_the_main_process_has_claimed(started, tmp_path):
    with compiling_in_parallel(2, lambda: ["-c", CLAIMANT, str(tmp_path / "answer"), ""]):
        wait_or_claim("key")
        assert await_file(tmp_path / "answer") == b"0"


def test_ctrl_c_ends_the_wait_and_the_workers(started, tmp_path):
    arguments = ["-c", CLAIMANT, str(tmp_path / "answer"), "time.sleep(600)"]
    with pytest.raises(KeyboardInterrupt), compiling_in_parallel(2, lambda: arguments):
        wait_or_claim("other")
        await_file(tmp_path / "answer")
        with workers.holding_ctrl_c():
            signal.raise_signal(signal.SIGINT)
            wait_or_claim("key")


def test_a_worker_ends_in_mid_job_when_the_main_process_is_gone(tmp_path):
    script = "import time, conicsp.jit.workers as w; w.serve(iter([('key', lambda: time.sleep(600))]))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], env=environment, **pipes) as worker:
        assert worker.stdout.readline() == b"claim key\n"
        assert worker.communicate(b"1", timeout=60) == (b"", b"")


def test_a_job_can_use_standard_input_while_the_worker_listens(tmp_path):
    """As a library does on Windows when it loads. The pipe stays open, so reading that would never end."""
    job = "lambda: print(os.read(0, 1))"
    script = f"import os, conicsp.jit.workers as w; w.serve(iter([('key', {job})]))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen([sys.executable, "-u", "-c", script], env=environment, **pipes) as worker:
        assert worker.stdout.readline() == b"claim key\n"
        worker.stdin.write(b"1")
        assert worker.wait(timeout=60) == 0
        assert worker.stdout.read().split() == [b"b''", b"done"]


@pytest.mark.parametrize("script", ["raise ValueError('broken')", "print('noise')"])
def test_a_failing_worker_costs_nothing_and_says_nothing(started, capfd, script):
    with compiling_in_parallel(3, lambda: ["-c", script]):
        assert multiplier(14)(1) == 14
    assert len(started) == 2 and capfd.readouterr() == ("", "")


@pytest.mark.parametrize("why", ["one core", "warm", "no cache", "no memory", "frozen", "no Python"])
def test_no_worker_starts_where_it_cannot_help(started, monkeypatch, tmp_path, why):
    if why == "warm":
        multiplier(15)(1)
    elif why == "no cache":
        monkeypatch.setattr(cache, "folders", lambda: [tmp_path / "cache"])
        monkeypatch.setattr(os, "access", lambda *_: False)
    elif why == "no memory":
        monkeypatch.setattr(workers, "available_memory", lambda ranks: 2.0**30)
    elif why == "frozen":
        monkeypatch.setattr(sys, "frozen", True, raising=False)
    elif why == "no Python":
        monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    with compiling_in_parallel(1 if why == "one core" else 2, lambda: ["-c", ""]):
        assert multiplier(15)(1) == 15
    assert not started


def test_a_dry_run_finds_direct_and_recorded_calls_and_leaves_no_trace(started):
    @kernel
    def double(values):
        values[0] *= 2

    vector, matrix = np.ones(1), np.ones((1, 1), dtype=np.float32)

    def endless():
        with Program().recording():
            double(matrix)
        while True:
            double(vector)

    _, second = kernels_of([endless]).values()
    assert vector[0] == 1 and not double.compiled.signatures
    second()
    double(vector)
    assert vector[0] == 2 and len(double.compiled.signatures) == 1
