"""`sdpara doctor`: what is installed, whether it works, and the command that mends what is missing."""

import os
import platform
import subprocess

from ..errors import SdparaError, gigabytes
from ..problem import Problem
from ..runtime import installed
from ..runtime.cores import usable_cores
from ..runtime.memory import available_bytes
from ..runtime.native.store import cache_folder
from ..runtime.parallel.threads import blas_libraries
from ..solver import solve
from ..version import VERSION


def _two_ranks(cholesky: str) -> str:
    problem = Problem([1.0, 1.0], [[[[0, -1], [-1, 0]]], [[[1, 0], [0, 0]]], [[[0, 0], [0, 1]]]])
    try:
        result = solve(problem, ranks=2, cholesky=cholesky)
    except SdparaError as error:
        return f"FAILS on two ranks: {error}"
    right = result.status == "optimal" and abs(result.primal_objective - 2) < 1e-5
    return "works on two ranks" if right else f"WRONG on two ranks: {result.status}, {result.primal_objective}"


def _mpi_version() -> str:
    try:
        return subprocess.run(["mpiexec", "--version"], capture_output=True, text=True, timeout=20).stdout.split("\n")[
            0
        ]
    except (OSError, subprocess.TimeoutExpired):
        return "mpiexec is not on PATH"


def _mpi_rows() -> list[tuple[str, str]]:
    if missing := [part for part, found in installed.mpi_parts().items() if not found]:
        unavailable = "not available on several ranks"
        return [
            ("MPI", f"missing {', '.join(missing)}; one process works without them"),
            ("ScaLAPACK", unavailable),
            (
                "MUMPS",
                unavailable
                + ("; python-mumps serves one process" if installed.mumps_binding() == "python-mumps" else ""),
            ),
            ("  to install", installed.MPI_INSTALL),
        ]
    rows = [
        ("MPI", f"{_mpi_version()}, mpi4py {installed.version_of('mpi4py')}"),
        ("ScaLAPACK", f"{installed.scalapack_library()}, {_two_ranks('scalapack')}"),
        ("MUMPS", f"PyMUMPS {installed.version_of('PyMUMPS')}, {_two_ranks('mumps')}"),
    ]
    system_blas = os.path.realpath(f"/usr/lib/{platform.machine()}-linux-gnu/libblas.so.3")
    if os.path.basename(os.path.dirname(system_blas)) == "blas":
        rows.append(("  slow", "they run on the reference BLAS; to mend: sudo apt-get install libopenblas0-pthread"))
    return rows


def report() -> str:
    folder = cache_folder()
    writable = os.access(next(path for path in (folder, *folder.absolute().parents) if path.exists()), os.W_OK)
    packages = ("numpy", "scipy", "numba", "cvxpy")
    rows = [
        ("cvxpy-sdpara", f"{VERSION} on Python {platform.python_version()}"),
        ("libraries", ", ".join(f"{name} {installed.version_of(name)}" for name in packages)),
        ("cores", str(usable_cores())),
        ("memory", f"{gigabytes(available_bytes())} available"),
        *(
            ("BLAS", f"{blas.internal_api} {blas.version} ({getattr(blas, 'architecture', '')})")
            for blas in blas_libraries()
        ),
        ("kernel cache", f"{folder}" + ("" if writable else " is not writable; set SDPARA_CACHE to a folder that is")),
        *_mpi_rows(),
    ]
    for name, extra in (("picos", "picos"), ("matplotlib", "plot")):
        rows.append((name, installed.version_of(name) or f"missing; to install: pip install 'cvxpy-sdpara[{extra}]'"))
    return "\n".join(f"{name:14}{text}" for name, text in rows)
