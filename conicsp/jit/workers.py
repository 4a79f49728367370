"""Worker processes that compile kernels into the cache, ahead of the process that needs them.

Numba compiles one function at a time in a process. So at the first cache miss, the main process starts
workers. It compiles kernels as it comes to them, while the workers take them from the last one backwards.
Kernels that share helpers are mostly neighbours, and thus fall to one process.

A worker claims a kernel by writing its key as a line to standard output. The main process answers on the
worker's standard input whether the kernel was free. The claim ends with the worker's next line, or with its
life, and a worker ends when its standard input does. Whatever a worker fails to deliver, the main process
compiles itself.
"""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import SimpleQueue
from threading import Event, Lock, Thread

from conicsp.jit import cache as files
from conicsp.jit.fingerprint import PACKAGE
from conicsp.jit.interrupts import holding_ctrl_c
from conicsp.parallel.machine import available_memory
from conicsp.parallel.ranks import Ranks

_MOST_PROCESSES = 16  # beyond which all wait for the largest kernel
_BYTES_FOR_A_PROCESS = 1 << 30  # a worker takes a quarter of this, and the solve needs the rest
_PATIENCE = 120  # seconds for one kernel, after which its worker counts as stuck
_CLAIM, _GRANTED, _REFUSED = b"claim ", b"1", b"0"


class _Team:
    """The main process's side: its workers, and who compiles which kernel."""

    def __init__(self, processes: int, arguments: Callable[[], Sequence[str]]) -> None:
        self._processes, self._arguments = processes, arguments
        self._workers: list[tuple[subprocess.Popen[bytes], Thread]] = []
        self._claims: dict[str, Event] = {}  # each is set when there is nothing more to wait for
        self._lock, self._may_start = Lock(), True

    def wait_or_claim(self, key: str) -> None:
        (own := Event()).set()
        done, deadline = self._claims.setdefault(key, own), time.monotonic() + _PATIENCE
        with self._lock:
            if self._may_start:
                self._may_start = False
                with suppress(OSError, RuntimeError):  # the system has no process or thread to spare
                    self._start()
        while not done.is_set() and time.monotonic() < deadline:
            with holding_ctrl_c():  # whose end lets a Ctrl-C through
                done.wait(0.1)

    def _start(self) -> None:
        if not _can_run_python():
            return
        files.writable_folder()
        processes = min(self._processes, _MOST_PROCESSES, available_memory(Ranks()) / _BYTES_FOR_A_PROCESS)
        # With -P and this path, a worker imports the same files as this process did.
        command = [sys.executable, "-P", *self._arguments()]
        path = os.pathsep.join(os.path.abspath(each) for each in [*sys.path, str(PACKAGE.parent)])
        environment = os.environ | files.environment() | {"PYTHONPATH": path}
        for _ in range(int(processes) - 1):
            worker = subprocess.Popen(
                command,
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=environment,
            )
            thread = Thread(target=self._answer, args=(worker,), name="conicsp", daemon=True)
            self._workers.append((worker, thread))
            thread.start()

    def _answer(self, worker: subprocess.Popen[bytes]) -> None:
        assert worker.stdin and worker.stdout
        done = Event()
        with suppress(OSError, ValueError):  # a pipe has closed
            for line in worker.stdout:
                done.set()
                if line.startswith(_CLAIM):
                    key, done = line.removeprefix(_CLAIM).strip().decode(), Event()
                    worker.stdin.write(_GRANTED if self._claims.setdefault(key, done) is done else _REFUSED)
        done.set()

    def stop(self) -> None:
        with holding_ctrl_c(), self._lock:
            self._may_start = False
            for worker, _ in self._workers:
                worker.kill()
            for worker, thread in self._workers:
                assert worker.stdin and worker.stdout
                worker.stdin.close()
                worker.wait()
                if thread.is_alive():
                    thread.join()
                worker.stdout.close()


def _can_run_python() -> bool:
    """In a frozen or embedding application, `sys.executable` may be that application."""
    return not getattr(sys, "frozen", False) and Path(sys.executable or "").name.lower().startswith("python")


_teams: list[_Team] = []  # one for each open block, of which the oldest serves all threads
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_teams.clear)  # a child has none of the threads that end claims


@contextmanager
def compiling_in_parallel(processes: int, arguments: Callable[[], Sequence[str]]) -> Iterator[None]:
    """Within this block, a cache miss starts workers so that up to `processes` compile, this one included.

    `arguments()` go to a worker's Python, and must lead it to `serve`. No worker outlives the block.
    """
    if processes < 2:
        yield
        return
    _teams.append(team := _Team(processes, arguments))
    try:
        yield
    finally:
        with suppress(ValueError):  # in a forked child
            _teams.remove(team)
            team.stop()


def wait_or_claim(key: str) -> None:
    """After a cache miss: wait if a worker is compiling this kernel, and otherwise keep workers off it."""
    for team in _teams[:1]:
        team.wait_or_claim(key)


def _detached_stdin() -> int:
    """A descriptor of its own for standard input, whose place the null device takes.

    On Windows, a library that inspects standard input as it loads, as SciPy's BLAS does, waits for any thread
    that is reading it.
    """
    pipe = os.dup(sys.stdin.fileno())
    with open(os.devnull, "rb") as null:
        os.dup2(null.fileno(), sys.stdin.fileno())
    return pipe


def serve(jobs: Iterator[tuple[str, Callable[[], object]]]) -> None:
    """A worker's life. A job is a kernel's key, and a function that compiles it into the cache."""
    answers: SimpleQueue[bytes] = SimpleQueue()
    pipe = _detached_stdin()

    def listen() -> None:
        while answer := os.read(pipe, 1):
            answers.put(answer)
        os._exit(0)  # the main process is gone

    Thread(target=listen, daemon=True).start()
    for key, compile_it in jobs:
        if files.read(key) is None:
            os.write(sys.stdout.fileno(), _CLAIM + key.encode() + b"\n")
            if answers.get() == _GRANTED:
                compile_it()
                os.write(sys.stdout.fileno(), b"done\n")
                if files.read(key) is None:
                    return  # the cache takes nothing, so further claims would only hold the others up
