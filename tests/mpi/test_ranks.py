"""One launch of real ranks runs all of `cases`."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.mpi.cases import CASES, RANKS

pytest.importorskip("mpi4py", reason="the tests with real ranks need mpi4py")
MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
pytestmark = pytest.mark.skipif(not MPIEXEC, reason="the tests with real ranks need mpiexec")
_TIMEOUT = 400  # seconds: enough to compile the kernels first


@pytest.fixture(scope="module")
def launch(tmp_path_factory):
    """Each rank's failures by case, and what the job printed."""
    folder = tmp_path_factory.mktemp("ranks")
    command = [MPIEXEC, "-n", str(RANKS), sys.executable, "-m", "tests.mpi.cases", folder]
    # There may be fewer cores than ranks, so a rank that waits must give way.
    yielding = {
        "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
        "MPIR_CVAR_POLLS_BEFORE_YIELD": "1",
        "OMPI_MCA_mpi_yield_when_idle": "1",
    }
    with (folder / "output").open("w") as output:
        job = subprocess.Popen(
            command,
            cwd=Path(__file__).parents[2],
            env=os.environ | yielding,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )
        try:
            job.wait(_TIMEOUT)
        except subprocess.TimeoutExpired:
            job.terminate()  # unlike a kill, this lets mpiexec end its ranks
            job.wait()
    reports = [
        dict(map(json.loads, path.read_text().splitlines())) for path in sorted(folder.glob("*.jsonl"))
    ]
    return reports, (folder / "output").read_text()


@pytest.mark.parametrize("name", CASES)
def test_on_every_rank(launch, name):
    reports, output = launch
    assert sum(name in report for report in reports) == RANKS, f"the job hung or crashed:\n{output}"
    failures = [f"rank {rank}: {report[name]}" for rank, report in enumerate(reports) if report[name]]
    assert not failures, "\n".join(failures)
