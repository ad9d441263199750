"""Finds out, without MPI, whether the copies that a launcher has started all run the same command.

Starting MPI to ask would hang when only some ranks run us, and fail when one runs us twice. So each copy leaves an
empty file, named for its rank and its command, and looks at those of the others.

A launcher's name for its job can come again, as in containers, where process numbers repeat. So each file also names
the process that the launcher started. A rank that finds its own number under another process's name is in a later job,
and moves on to the next folder.
"""

import hashlib
import itertools
import os
import re
import shutil
import socket
import tempfile
import time
from contextlib import suppress
from enum import StrEnum
from pathlib import Path

from ..errors import InputError
from ..runtime.atomic import check_writable
from ..runtime.native.store import cache_folder
from ..runtime.parallel.launch import Launch

PATIENCE_SECONDS = 5.0  # after the last arrival
_JOB_NAMES = (
    "SLURM_CLUSTER_NAME",
    "SLURM_JOB_ID",
    "SLURM_RESTART_COUNT",  # a requeued job keeps its number
    "PMIX_NAMESPACE",
    "OMPI_MCA_orte_precondition_transports",
)
# Under mpiexec in an allocation, only the ranks on other nodes than the launcher's have these.
_STEP_NAMES = ("SLURM_STEP_ID", "SLURM_SRUN_COMM_PORT")
CLOCK_SKEW_SECONDS = 300.0  # between a host and the file server
KEPT_SECONDS = 7 * 86400


class Answer(StrEnum):
    ALL_THE_SAME = "same"
    DIFFERENT = "different"
    SOME_MISSING = "missing"
    MPI_IS_SPENT = "spent"  # these ranks have formed a job before, and MPI can be started only once for each


def signature(words: list[str]) -> str:
    """Identify a command. Ranks of one job may differ in their threads."""
    command = re.sub(r"(--threads|-numThreads)[\0=]\d+\0?", "", "\0".join([os.getcwd(), *words, ""]))
    return hashlib.sha256(os.fsencode(command)).hexdigest()[:16]


def _job_name(launch: Launch) -> str:
    import psutil

    by_mpiexec = "OMPI_COMM_WORLD_RANK" in os.environ or "MPI_LOCALNRANKS" in os.environ
    names = [os.environ.get(name, "") for name in (*_JOB_NAMES, *(() if by_mpiexec else _STEP_NAMES))]
    with suppress(psutil.Error, OSError):
        starter = [psutil.Process(), *launch.wrappers()][-1].parent()
        if "--control-port" in (words := starter.cmdline()):  # MPICH's launcher, the same on all hosts
            names.append(words[words.index("--control-port") + 1])
        if not any(names) or os.environ.get("MPI_LOCALNRANKS") == str(launch.size):
            names.append(f"{starter.pid} {starter.create_time()}")
    return hashlib.sha256(repr([launch.size, *names]).encode()).hexdigest()[:16]


def _rank_process(launch: Launch) -> tuple[str, float]:
    """Return a name for the process that the launcher started as this rank, and when it was started."""
    import psutil

    process = [psutil.Process(), *launch.wrappers()][-1]
    started = process.create_time()
    return hashlib.sha256(f"{socket.gethostname()} {process.pid} {started}".encode()).hexdigest()[:16], started


def _jobs_folder(launch: Launch) -> Path:
    """Return where copies leave their files: in the cache, which is usually in a home folder that all hosts share."""
    try:
        (jobs := cache_folder() / "jobs").mkdir(mode=0o700, parents=True, exist_ok=True)
        check_writable(jobs / "probe")
    except (OSError, InputError):
        (jobs := Path(tempfile.gettempdir(), f"sdpara-job-{_job_name(launch)}")).mkdir(0o700, exist_ok=True)
        return jobs
    with suppress(OSError):
        for old in jobs.iterdir() if launch.rank == 0 else ():
            if old.is_dir() and time.time() - old.stat().st_mtime > KEPT_SECONDS:
                shutil.rmtree(old, ignore_errors=True)
    return jobs


def _meeting_place(launch: Launch, process: str, started: float) -> Path:
    """Return the first folder of this job's name that no earlier job has used."""
    jobs, name = _jobs_folder(launch), _job_name(launch)
    for turn in itertools.count():
        (folder := jobs / f"{name}-{turn}").mkdir(exist_ok=True)
        own = [path.name for path in folder.glob(f"{launch.rank}-*")]
        ended_before = (folder / "answer").is_symlink() and folder.stat().st_mtime < started - CLOCK_SKEW_SECONDS
        if any(process in each for each in own) or not (own or ended_before):
            break
    return folder


def _agreed(folder: Path, proposal: Answer) -> Answer:
    """Record a decision unless another copy has recorded one, and return the one that stands."""
    with suppress(FileExistsError):
        (folder / "answer").symlink_to(proposal)
    return Answer(os.readlink(folder / "answer"))


def _call(folder: Path, launch: Launch, process: str, own: str) -> Answer:
    if any(folder.glob(f"{launch.rank}-*")):  # this rank has run us before
        joined = _agreed(folder, Answer.DIFFERENT) is Answer.ALL_THE_SAME
        return Answer.MPI_IS_SPENT if joined else Answer.DIFFERENT
    (folder / f"{launch.rank}-{process}-{own}").touch()
    seen, deadline = 0, 0.0
    while "answer" not in (names := os.listdir(folder)):
        if any(not name.endswith(own) for name in names):
            return _agreed(folder, Answer.DIFFERENT)
        if len(names) == launch.size:
            return _agreed(folder, Answer.ALL_THE_SAME)
        if len(names) > seen:
            seen = len(names)
            deadline = time.monotonic() + PATIENCE_SECONDS
        if time.monotonic() > deadline:
            break
        time.sleep(0.02 + 1e-3 * launch.size)
    return _agreed(folder, Answer.SOME_MISSING)


def roll_call(launch: Launch, words: list[str]) -> Answer:
    import psutil

    try:
        process, started = _rank_process(launch)
        return _call(_meeting_place(launch, process, started), launch, process, signature(words))
    except (OSError, psutil.Error):
        return Answer.SOME_MISSING
