"""Which optional parts are installed, and the commands that install the others. Nothing here starts MPI."""

import importlib.util
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError

MPI_INSTALL = (
    "sudo apt-get install gcc python3-dev openmpi-bin libopenmpi-dev libscalapack-openmpi-dev libmumps-dev "
    "libopenblas0-pthread && pip install 'cvxpy-sdpara[mpi]'"
)
MPI_ALONE_INSTALL = "pip install mpi4py mpich"
MUMPS_INSTALL = "sudo apt-get install libmumps-seq-dev && pip install 'cvxpy-sdpara[mumps]'"


def version_of(distribution: str) -> str | None:
    import importlib.metadata

    try:
        return importlib.metadata.version(distribution)
    except importlib.metadata.PackageNotFoundError:
        return None


def scalapack_candidates(family: str) -> Iterator[str]:
    """Yield the libraries to try for an MPI family: SDPARA_SCALAPACK alone, or this environment's and the system's."""
    import ctypes.util

    if chosen := os.environ.get("SDPARA_SCALAPACK"):
        yield chosen
        return
    yield from map(str, sorted(Path(sys.prefix, "lib").glob("libscalapack.*"))[:1])
    yield from filter(None, map(ctypes.util.find_library, (f"scalapack-{family}", "scalapack")))


def scalapack_install(family: str) -> str:
    return f"sudo apt-get install libscalapack-{family}-dev libopenblas0-pthread && pip install scalapack4py"


def pymumps_install(family: str) -> str:
    if family == "openmpi":
        return "sudo apt-get install gcc python3-dev libmumps-dev && pip install PyMUMPS, with the system's Open MPI"
    return "conda install -c conda-forge 'mumps-mpi' mpich && pip install PyMUMPS (Debian's MUMPS is for Open MPI)"


def mumps_binding() -> str | None:
    """PyMUMPS and python-mumps both import as `mumps`. Return which one is there."""
    spec = importlib.util.find_spec("mumps")
    if not spec or not spec.origin:
        return None
    return "PyMUMPS" if any(Path(spec.origin).parent.glob("_dmumps*")) else "python-mumps"


def missing_for_mpi() -> list[str]:
    launcher = any(shutil.which(name) for name in ("mpiexec", "srun")) or Path(sys.prefix, "bin", "mpiexec").exists()
    parts = {"an MPI installation": launcher, "mpi4py": importlib.util.find_spec("mpi4py")}
    return [part for part, found in parts.items() if not found]


def require_mpi(purpose: str) -> None:
    if missing := missing_for_mpi():
        raise InputError(
            f"{purpose} needs {' and '.join(missing)}. Run: {MPI_ALONE_INSTALL}. Or, with ScaLAPACK and MUMPS, on "
            f"Debian or Ubuntu: {MPI_INSTALL}"
        )
