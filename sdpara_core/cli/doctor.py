"""`sdpara doctor`: what is installed, whether it works, and the command that mends what is missing."""

import os
import platform
import subprocess
import sys

from ..errors import InputError, SdparaError, gigabytes
from ..graphs.dissection import has_metis
from ..problem import Problem
from ..runtime import installed
from ..runtime.cores import default_threads, usable_cores
from ..runtime.memory import available_bytes
from ..runtime.native.loader import not_prebuilt
from ..runtime.native.machine import best_instruction_set, blas_integer_bits
from ..runtime.native.store import cache_folder
from ..runtime.parallel import blas, mpi
from ..solver import solve
from ..version import VERSION

_WITHOUT = {
    "scalapack": "a dense factor scales only to a few ranks",
    "mumps": "the ranks share only the last separator between them",
}


def _two_ranks(cholesky: str) -> str:
    problem = Problem([1.0, 1.0], [[[[0, -1], [-1, 0]]], [[[1, 0], [0, 0]]], [[[0, 0], [0, 1]]]])
    try:
        result = solve(problem, ranks=2, cholesky=cholesky)
    except InputError as error:
        return f"missing, so {_WITHOUT[cholesky]}; {error}"
    except SdparaError as error:
        return f"FAILS on two ranks: {error}"
    right = result.status == "optimal" and abs(result.primal_objective - 2) < 1e-5
    return "works on two ranks" if right else f"WRONG on two ranks: {result.status}, {result.primal_objective}"


def _mpi_version() -> str:
    code = f"import mpi4py; mpi4py.rc.initialize = False; from {mpi.__name__} import vendor; print(vendor())"
    asked = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    return (asked.stdout or asked.stderr or "unknown").splitlines()[-1].rpartition("Error: ")[2]


def _mpi_rows() -> list[tuple[str, str]]:
    if missing := installed.missing_for_mpi():
        alone = "python-mumps serves one process" if installed.mumps_binding() == "python-mumps" else "not available"
        return [
            ("MPI", f"missing {' and '.join(missing)}; one process works without them"),
            ("  to install", installed.MPI_ALONE_INSTALL),
            ("ScaLAPACK", "not available"),
            ("MUMPS", alone),
            ("  to install", installed.MPI_INSTALL),
        ]
    rows = [
        ("MPI", f"{_mpi_version()}, mpi4py {installed.version_of('mpi4py')}"),
        ("ScaLAPACK", _two_ranks(cholesky="scalapack")),
        ("MUMPS", _two_ranks(cholesky="mumps")),
    ]
    system_blas = os.path.realpath(f"/usr/lib/{platform.machine()}-linux-gnu/libblas.so.3")
    if os.path.basename(os.path.dirname(system_blas)) == "blas":
        rows.append(("  slow", "they run on the reference BLAS; to mend: sudo apt-get install libopenblas0-pthread"))
    return rows


def _describe(library: blas.Library) -> str:
    found = library.controller
    limit = f", up to {library.most_callers} threads" * (library.most_callers < blas.ANY_NUMBER)
    return f"{found.internal_api} {found.version} ({getattr(found, 'architecture', '')}){limit}"


def _source_of_kernels() -> str:
    if not not_prebuilt():
        return "built into the package"
    folder = cache_folder()
    writable = os.access(next(path for path in (folder, *folder.absolute().parents) if path.exists()), os.W_OK)
    advice = "" if writable else ", which is not writable; set SDPARA_CACHE to a folder that is"
    return f"compiled on first use into {folder}{advice}"


def report() -> str:
    packages = ("numpy", "scipy", "numba", "cvxpy")
    rows = [
        ("cvxpy-sdpara", f"{VERSION} on Python {platform.python_version()}"),
        ("libraries", ", ".join(f"{name} {installed.version_of(name)}" for name in packages)),
        ("cores", f"{usable_cores()}, of which a solve uses {min(default_threads(), blas.most_callers())}"),
        ("memory", f"{gigabytes(available_bytes())} available"),
        *(("BLAS", _describe(library)) for library in blas.libraries()),
        ("  integers", f"{blas_integer_bits()} bits in SciPy's"),
        ("kernels", f"{best_instruction_set()}, {_source_of_kernels()}"),
        (
            "ordering",
            "METIS" if has_metis() else "our own minimum degree; with a compiler, `pip install pymetis` adds METIS",
        ),
        *_mpi_rows(),
    ]
    for name, extra in (("picos", "picos"), ("matplotlib", "plot")):
        rows.append((name, installed.version_of(name) or f"missing; to install: pip install 'cvxpy-sdpara[{extra}]'"))
    return "\n".join(f"{name:14}{text}" for name, text in rows)
