"""Finds out, without MPI, whether the copies that a launcher has started all run the same command.

Starting MPI to ask would hang when only some ranks run us, and fail when one runs us twice. So each copy leaves an
empty file, named for its rank and its command, and looks at those of the others.
"""

import hashlib
import os
import re
import shutil
import tempfile
import time
from contextlib import suppress
from enum import StrEnum
from pathlib import Path

from ..runtime.native.store import cache_folder
from ..runtime.parallel.launch import Launch

PATIENCE_SECONDS = 5.0  # after the last arrival
_JOB_NAMES = (
    "SLURM_CLUSTER_NAME",
    "SLURM_JOB_ID",
    "SLURM_RESTART_COUNT",  # a requeued job keeps its number
    "SLURM_STEP_ID",
    "SLURM_SRUN_COMM_PORT",  # and a reinstalled Slurm counts from 1 again
    "PMIX_NAMESPACE",
    "OMPI_MCA_orte_precondition_transports",
)
KEPT_SECONDS = 7 * 86400


class Answer(StrEnum):
    ALL_THE_SAME = "same"
    DIFFERENT = "different"
    SOME_MISSING = "missing"


def signature(words: list[str]) -> str:
    """Identify a command. Ranks of one job may differ in their threads."""
    command = re.sub(r"(--threads|-numThreads)[\0=]\d+\0?", "", "\0".join([os.getcwd(), *words, ""]))
    return hashlib.sha256(os.fsencode(command)).hexdigest()[:16]


def _job_name(launch: Launch) -> str:
    import psutil

    names = [os.environ.get(name, "") for name in _JOB_NAMES]
    with suppress(psutil.Error, OSError):
        starter = [psutil.Process(), *launch.wrappers()][-1].parent()
        if "--control-port" in (words := starter.cmdline()):  # MPICH's launcher, the same on all hosts
            names.append(words[words.index("--control-port") + 1])
        if not any(names) or os.environ.get("MPI_LOCALNRANKS") == str(launch.size):
            names.append(f"{starter.pid} {starter.create_time()}")
    return hashlib.sha256(repr(names).encode()).hexdigest()[:16]


def _meeting_place(launch: Launch) -> Path:
    """Prefer the cache, which is usually in a home folder that all hosts share."""
    try:
        (jobs := cache_folder() / "jobs").mkdir(mode=0o700, parents=True, exist_ok=True)
        (folder := jobs / _job_name(launch)).mkdir(exist_ok=True)
    except OSError:
        (folder := Path(tempfile.gettempdir(), f"sdpara-job-{_job_name(launch)}")).mkdir(0o700, exist_ok=True)
        return folder
    with suppress(OSError):
        for old in jobs.iterdir() if launch.rank == 0 else ():
            if time.time() - old.stat().st_mtime > KEPT_SECONDS:
                shutil.rmtree(old, ignore_errors=True)
    return folder


def _agreed(folder: Path, proposal: Answer) -> Answer:
    """The first copy to decide does so for all."""
    with suppress(FileExistsError):
        (folder / "answer").symlink_to(proposal)
    return Answer(os.readlink(folder / "answer"))


def _call(folder: Path, launch: Launch, own: str) -> Answer:
    if any(folder.glob(f"{launch.rank}-*")):  # MPI can be started only once for each rank
        return Answer.DIFFERENT
    (folder / f"{launch.rank}-{own}").touch()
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
    try:
        return _call(_meeting_place(launch), launch, signature(words))
    except OSError:
        return Answer.SOME_MISSING
