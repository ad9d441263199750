"""conda-forge's Open MPI, ScaLAPACK and MUMPS."""

import os

import pytest
from processes import MPI_ENVIRONMENT, ROOT, run


def test_every_back_end_works(environments):
    if not (programs := environments("conda") / "bin").exists():
        pytest.skip("conda is not installed")
    environment = MPI_ENVIRONMENT | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
    assert run(programs / "sdpara", "doctor", env=environment).stdout.count("works on two ranks") == 2
    script = ROOT / "tests/cholesky/unequal_ranks.py"
    finished = run(programs / "mpiexec", "-n", 4, programs / "python", script, env=environment)
    assert finished.stdout.count("passed") == 4, finished.stderr[-3000:]
