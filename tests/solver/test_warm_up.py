"""The warm-up solves, `conicsp compile`, and when a solve asks for workers."""

import gc
import json
import subprocess
import sys
from contextlib import nullcontext

import pytest

import conicsp as cs
from conicsp.cli import main
from conicsp.jit import cache, compiler
from conicsp.jit.dry_run import kernels_of
from conicsp.jit.fingerprint import fingerprint
from conicsp.jit.program import Kernel
from conicsp.solver import call as solver_call
from conicsp.solver import compile_ahead
from conicsp.solver.warm_up import WarmUp, warm_ups
from experiments.benchmark.startup import Startup


@pytest.fixture
def called(monkeypatch):
    """The kernels that a test calls, each with a signature."""
    calls, call = set(), Kernel.__call__

    def note(self, *arguments):
        calls.add((self, self.signature(arguments)))
        return call(self, *arguments)

    monkeypatch.setattr(Kernel, "__call__", note)
    return calls


def test_the_command_reaches_every_kernel_and_names_the_cache(called, capsys):
    assert main(["compile", "--processes", "1"]) == 0
    assert str(cache.writable_folder()) in capsys.readouterr().out
    ours = {
        each for each in gc.get_objects() if type(each) is Kernel and each.__module__.startswith("conicsp")
    }
    assert {f"{each.__module__}.{each.__name__}" for each in ours - {each for each, _ in called}} == set()
    assert all(cache.read(fingerprint(each.compiled, signature)) for each, signature in called)


@pytest.mark.parametrize("each", warm_ups(), ids=lambda each: "-".join(map(str, each)))
def test_a_warm_up_is_solvable(each):
    assert each.run().status == "optimal"


@pytest.mark.parametrize("cones", ["linear", "symmetric"])
def test_a_dry_run_foresees_nearly_all_kernels_of_a_solve(called, cones):
    each = WarmUp("homogeneous", cones, "dense")
    each.run()
    needed = {fingerprint(kernel.compiled, signature) for kernel, signature in called}
    assert len(needed & kernels_of([each.run]).keys()) >= 0.85 * len(needed) > 0


@pytest.mark.parametrize(
    ("threads", "cores", "cones", "processes"),
    [(1, 4, "symmetric", 1), (None, 4, "all", 4), (8, 2, "linear", 2)],
)
def test_a_solve_compiles_on_its_threads_and_cores(monkeypatch, threads, cores, cones, processes):
    asked = []

    def note(count, arguments):
        asked.append((count, json.loads(arguments()[-1])[0]))
        return nullcontext()

    monkeypatch.setattr(solver_call, "available_cores", lambda ranks: cores)
    monkeypatch.setattr(compile_ahead, "compiling_in_parallel", note)
    cs.solve(WarmUp("homogeneous", cones, "coupled").problem(), threads=threads)
    assert asked == [(processes, [["homogeneous", cones, "dense"]])]


def test_a_small_solve_with_a_warm_cache_imports_nothing_slow_that_it_does_not_use():
    exec(Startup.ours, {})  # fills the cache
    script = f"{Startup.ours}\nimport sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    unused = "scipy.sparse.csgraph", "scipy.sparse.linalg", "scipy.special", "scipy.stats", "rich", "pandas"
    numbas_compiler = "numba.np.linalg"
    assert "numba" in loaded
    assert not {*unused, numbas_compiler} & set(loaded)


def test_the_command_fails_if_it_cannot_store_kernels(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(WarmUp, "run", lambda self: compiler._warn_uncached(f"{tmp_path} is full"))
    assert main(["compile"]) == 2 and "is full" in capsys.readouterr().err
    (tmp_path / "file").touch()
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path / "file"])
    assert main(["compile"]) == 2 and "NUMBA_CACHE_DIR" in capsys.readouterr().err
    assert main(["compile", "--processes", "0"]) == 2 and "--processes" in capsys.readouterr().err
