"""What mpiexec or srun has told this process. Children inherit that, so it does not make this one a rank."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

_SIZE_AND_RANK = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_JOB_VARIABLE = re.compile(
    r"PMIX?_|HYD(RA|I)_|MPI_LOCAL|MPIR_CVAR_CH3_INTERFACE|SLURM_|PRTE_LAUNCHED"
    r"|OMPI_(COMM_WORLD|UNIVERSE|NUM_APP|APP_CTX|FIRST_RANKS|FILE_LOCATION|COMMAND|ARGV|WORLD)"
    r"|OMPI_MCA_(ess|orte_(?!default_hostfile)|pmix|initial_wdir|num_procs|cpu_type|shmem_RUNTIME)"
)
_MPI_LIBRARY = re.compile(r"lib(mpi|mpich|mpi_\w+)[.\d]*\.(so|dylib)")


class Launch(NamedTuple):
    rank: int
    size: int
    variable: str  # the one that holds the rank

    @property
    def has_pmi(self) -> bool:
        """Whether the launcher offers MPI a way to find the other ranks."""
        return any(name in os.environ for name in ("PMIX_RANK", "PMI_RANK", "OMPI_COMM_WORLD_RANK"))

    def wrappers(self) -> list[Any]:
        """Return the processes between the launcher and this one, the nearest first."""
        import psutil

        found = []
        with suppress(psutil.Error, OSError):
            for process in psutil.Process().parents():
                if process.environ().get(self.variable) != str(self.rank):
                    break
                found.append(process)
        return found

    def belongs_to_a_parent(self) -> bool:
        """Return whether a process above this one has loaded MPI, and so is the rank."""
        import psutil

        with suppress(psutil.Error, OSError, AttributeError):
            return any(_MPI_LIBRARY.search(part.path) for each in self.wrappers() for part in each.memory_maps())
        return False


def this_launch(alone_too: bool = False) -> Launch | None:
    """Return this process's place among several that were started together."""
    for size, rank in _SIZE_AND_RANK:
        words = os.environ.get(rank, ""), os.environ.get(size, "")
        if all(word.isdecimal() for word in words) and (alone_too or int(words[1]) > 1):
            return Launch(int(words[0]), int(words[1]), rank)
    return None


def without_launch(environment: Mapping[str, str]) -> dict[str, str]:
    return {name: value for name, value in environment.items() if not _JOB_VARIABLE.match(name)}
