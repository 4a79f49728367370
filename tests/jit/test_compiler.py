"""Compiling and loading tiny kernels, in fresh processes where it takes one."""

import os
import shutil
import signal
import subprocess
import sys
from collections import namedtuple
from pathlib import Path

import numba
import pytest
from llvmlite.binding import ExecutionEngine
from numba.core.compiler import CompileResult
from numba.experimental import jitclass

import conicsp
from conicsp.jit import cache, compiler, helper, kernel

PACKAGE = Path(conicsp.__file__).parent
SCRIPT = """
import sys
import numpy as np
from conicsp.jit import WIDTH, helper, in_lanes, kernel, sum_of_lanes

@helper
def halved(x):
    return x / 2

@kernel
def total(ones, x):
    return halved(sum_of_lanes(in_lanes(ones)[0])) * x / WIDTH

for x in map(eval, sys.argv[1:]):
    assert total(np.ones(WIDTH), x) == x / 2
print(len(total.compiled.stats.cache_misses))
"""


def start(script, *arguments, package=PACKAGE, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    return subprocess.Popen(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", script, *arguments],
        cwd=package.parent,
        env=environment | {name: str(value) for name, value in variables.items()},
        stdout=subprocess.PIPE,
        text=True,
    )


def output(process):
    printed = process.communicate()[0]
    assert process.returncode == 0
    return printed.strip()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path / "cache"])
    compiler._warn_uncached.cache_clear()
    return tmp_path / "cache"


def multiplier(factor=2):
    """A new kernel, which has only the cache to remember by."""

    @helper
    def times(x):
        return factor * x

    @kernel
    def run(x):
        return times(x)

    return run


def test_first_runs_at_once_leave_each_signature_and_processor_its_own_code(tmp_path):
    here = {"NUMBA_CACHE_DIR": tmp_path}
    elsewhere = here | {"NUMBA_CPU_NAME": "generic"}
    firsts = [start(SCRIPT, "3", "0.5", **here), start(SCRIPT, "0.5", "3", **here)]
    assert output(start(SCRIPT, "3", **elsewhere)) == "1"
    for process in firsts:
        output(process)
    assert len(list((tmp_path / "conicsp").iterdir())) == 3
    assert output(start(SCRIPT, "0.5", "3", **here)) == "0"


def test_a_copied_tree_keeps_its_cache_until_the_vector_type_is_edited(tmp_path):
    first, second = tmp_path / "first/conicsp", tmp_path / "second/conicsp"
    shutil.copytree(PACKAGE, first, ignore=shutil.ignore_patterns("*.nb?"))
    assert output(start(SCRIPT, "3", package=first, XDG_CACHE_HOME=tmp_path)) == "1"
    shutil.copytree(first, second, copy_function=shutil.copyfile)  # with new dates
    for name, misses in ("primal/run.py", "0"), ("vector.py", "1"):
        (path,) = second.rglob(name)
        path.write_bytes(path.read_bytes() + b"\npass\n")
        assert output(start(SCRIPT, "3", package=second, XDG_CACHE_HOME=tmp_path)) == misses


def test_a_damaged_file_costs_one_compilation(folder):
    assert multiplier()(3) == 6
    for path in folder.iterdir():
        path.write_bytes(b"")
    for misses in 1, 0:
        run = multiplier()
        assert (run(3), len(run.compiled.stats.cache_misses)) == (6, misses)


def test_functions_and_tuples_of_one_name_keep_their_own_code(folder, monkeypatch):
    """Numba's counter starts anew each time, as it does in another process."""
    counted = numba.core.bytecode.FunctionIdentity
    for _ in "compiled", "loaded":
        for factor in 5, 7:
            monkeypatch.setattr(counted, "_unique_ids", iter(range(10**6, 10**7)))
            assert multiplier(factor)(1) == factor


def test_a_kernel_that_cannot_be_pickled_runs_with_a_warning(folder):
    with pytest.warns(RuntimeWarning, match="could not store"):
        assert kernel(lambda pair: pair.high)(namedtuple("Local", "low high")(1, 2)) == 2


def test_without_a_folder_a_kernel_runs_with_a_warning(folder):
    folder.touch()
    with pytest.warns(RuntimeWarning, match="no folder takes them.*NUMBA_CACHE_DIR"):
        assert multiplier()(3) == 6


@pytest.mark.parametrize("name", ["_reduce", "_rebuild"])
def test_a_numba_without_a_private_method_costs_only_time(folder, monkeypatch, name):
    monkeypatch.delattr(CompileResult, name)
    with pytest.warns(RuntimeWarning, match=name):
        assert multiplier()(3) == multiplier()(3) == 6


def test_a_numba_without_the_private_options_costs_only_time(folder, monkeypatch):
    monkeypatch.setattr(compiler, "_is_option", lambda name: False)
    assert multiplier(11)(3) == 33


def test_numbas_runtime_is_set_up_only_for_cached_code_that_needs_it(tmp_path):
    script = """
import sys
import numpy as np
from numba.core.runtime import rtsys
from conicsp.jit import compiler, kernel

if sys.argv[1] == "counted":
    compiler._is_option = lambda name: False
first = kernel(lambda x: x[0])
print(first(np.ones(2)), len(first.compiled.stats.cache_misses), rtsys._init)
"""
    for references, is_set_up in ("uncounted", False), ("counted", True):
        runs = [output(start(script, references, NUMBA_CACHE_DIR=tmp_path / references)) for _ in range(2)]
        assert runs == ["1.0 1 True", f"1.0 0 {is_set_up}"]


def test_a_kernel_cannot_call_a_cached_function(folder):
    inner = compiler.cached(lambda x: x + 1)
    with pytest.raises(TypeError, match="make it a `helper`"):
        kernel(lambda x: inner(x))(1)


@pytest.mark.parametrize("is_cached", [False, True])
@pytest.mark.parametrize("error", [KeyboardInterrupt, SystemExit])
def test_ctrl_c_inside_a_callback_of_llvm_is_not_lost(folder, monkeypatch, is_cached, error):
    if is_cached:
        multiplier()(3)
    find, presses = ExecutionEngine._find_module_ptr, [signal.SIGINT]

    def find_and_press(engine, pointer):
        if presses:
            signal.raise_signal(presses.pop())
        return find(engine, pointer)

    monkeypatch.setattr(ExecutionEngine, "_find_module_ptr", find_and_press)
    handler = signal.default_int_handler if error is KeyboardInterrupt else lambda *_: sys.exit()
    run, before = multiplier(), signal.signal(signal.SIGINT, handler)
    try:
        with pytest.raises(error):
            run(3)
    finally:
        after = signal.signal(signal.SIGINT, before)
    assert after is handler and run(3) == 6


@pytest.mark.parametrize("place", ["terminal", "notebook", "file"])
def test_the_notice_shows_once_and_only_to_a_person(folder, monkeypatch, capsys, place):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: place == "terminal")
    if place == "notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", sys)
    compiler._announce.cache_clear()
    multiplier(2)(1), multiplier(3)(1)
    assert capsys.readouterr().err.count("compiling kernels") == (place != "file")
    compiler._announce.cache_clear()
    multiplier(2)(1)
    assert not capsys.readouterr().err


def test_other_numba_code_compiles_after_ours(folder):
    assert multiplier()(3) == 6

    @jitclass([("level", numba.float64)])
    class Reservoir:
        def __init__(self, level):
            self.level = level

    without_module = eval("lambda x: max(x, 2, 3)", {})
    assert Reservoir(3.0).level == numba.njit(without_module)(1) == 3


def test_the_command_names_a_disabled_compiler():
    script = "import sys; from conicsp.cli import main; sys.stderr = sys.stdout; assert main() == 2"
    printed = output(start(script, "solve", "problems/smps/bakery.cor", NUMBA_DISABLE_JIT=1))
    assert "NUMBA_DISABLE_JIT" in printed and "unset it" in printed


@pytest.mark.skipif(sys.byteorder != "little", reason="needs the low half of an integer first")
def test_a_blas_with_64_bit_integers_gets_its_sizes(tmp_path):
    script = """
import ctypes
import numpy as np
from llvmlite import binding
from conicsp.jit import kernel
from conicsp.linalg import blas

@ctypes.CFUNCTYPE(None, *[ctypes.POINTER(ctypes.c_int64)] * 13)
def dgemm(*arguments):
    print(*(arguments[position][0] for position in (2, 3, 4, 7, 9, 12)))

binding.add_symbol("conicsp_dgemm", ctypes.cast(dgemm, ctypes.c_void_p).value)
kernel(lambda A, B, C: blas.times_transposed(A, B, C))(np.ones((2, 5)), np.ones((3, 5)), np.ones((2, 3)))
"""
    assert output(start(script, NUMBA_CACHE_DIR=tmp_path)) == "3 2 5 5 5 3"
