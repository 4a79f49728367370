"""`conicsp compile`."""

import argparse
import warnings

from conicsp.cli.terminal import say
from conicsp.jit.cache import writable_folder
from conicsp.jit.compiler import UncachedWarning
from conicsp.options import require_count
from conicsp.parallel.machine import available_cores
from conicsp.parallel.ranks import Ranks
from conicsp.solver.warm_up import compile_all


def run(arguments: argparse.Namespace) -> bool:
    processes = available_cores(Ranks()) if arguments.processes is None else arguments.processes
    require_count("--processes", processes)
    folder = writable_folder()
    try:
        with warnings.catch_warnings(action="error", category=UncachedWarning):
            compile_all(processes)
    except UncachedWarning as warning:
        raise OSError(str(warning)) from None
    say(f"the kernels for this processor are compiled; the cache is {folder}")
    return True
