"""Which optional parts are installed, and the commands that install the others. Nothing here starts MPI."""

import importlib.util
import os
import shutil
import sys
from functools import cache
from pathlib import Path

from ..errors import InputError

MPI_INSTALL = (
    "sudo apt-get install gcc python3-dev openmpi-bin libopenmpi-dev libscalapack-openmpi-dev libmumps-dev "
    "libopenblas0-pthread && pip install 'cvxpy-sdpara[mpi]'"
)
MUMPS_INSTALL = "sudo apt-get install libmumps-seq-dev && pip install 'cvxpy-sdpara[mumps]'"


def version_of(distribution: str) -> str | None:
    import importlib.metadata

    try:
        return importlib.metadata.version(distribution)
    except importlib.metadata.PackageNotFoundError:
        return None


@cache
def scalapack_library() -> str | None:
    """Return the library to load: the one named by SDPARA_SCALAPACK, this environment's, or the system's."""
    import ctypes.util

    if chosen := os.environ.get("SDPARA_SCALAPACK"):
        return chosen
    if (own := Path(sys.prefix, "lib", "libscalapack.so")).exists():
        return str(own)
    return next(
        filter(None, map(ctypes.util.find_library, ("scalapack-openmpi", "scalapack", "scalapack-mpich"))), None
    )


def mumps_binding() -> str | None:
    """PyMUMPS and python-mumps both import as `mumps`. Return which one is there."""
    spec = importlib.util.find_spec("mumps")
    if not spec or not spec.origin:
        return None
    return "PyMUMPS" if any(Path(spec.origin).parent.glob("_dmumps*")) else "python-mumps"


def mpi_parts() -> dict[str, bool]:
    return {
        "an MPI installation": bool(shutil.which("mpiexec") or Path(sys.prefix, "bin", "mpiexec").exists()),
        "mpi4py": bool(importlib.util.find_spec("mpi4py")),
        "ScaLAPACK": bool(scalapack_library()),
        "scalapack4py": bool(importlib.util.find_spec("scalapack4py")),
        "PyMUMPS": mumps_binding() == "PyMUMPS",
    }


def require_mpi(purpose: str, *needed: str) -> None:
    """Raise unless the named parts, or all parts, are installed."""
    if missing := [part for part, found in mpi_parts().items() if not found and (part in needed or not needed)]:
        raise InputError(f"{purpose} needs {', '.join(missing)}. On Debian or Ubuntu run: {MPI_INSTALL}")


def launched_rank() -> int | None:
    """Return this process's rank if mpiexec or srun started it as one of several."""
    for size, rank in (
        ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
        ("PMI_SIZE", "PMI_RANK"),
        ("SLURM_STEP_NUM_TASKS", "PMIX_RANK"),
    ):
        if os.environ.get(size, "1") != "1" and rank in os.environ:
            return int(os.environ[rank])
    return None
