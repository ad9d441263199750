"""Joins the copies of a command that mpiexec or srun has started, if they are meant as one job."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import InputError
from ..runtime.installed import require_mpi
from ..runtime.parallel import mpi
from ..runtime.parallel.launch import Launch, this_launch, without_launch
from ..runtime.parallel.team import Team
from .roll_call import Answer, roll_call, signature


def _is_one_job(launch: Launch, words: list[str]) -> bool:
    if launch.size == 1 or "--no-one-job" in words:
        return False
    if "--one-job" in words:
        return True
    if launch.belongs_to_a_parent():
        return False
    answer = roll_call(launch, words)
    if answer is Answer.MPI_IS_SPENT:
        print(
            f"sdpara: copy {launch.rank} of {launch.size} works alone, as MPI can be started only once in each rank. "
            "For one job, start the launcher again",
            file=sys.stderr,
        )
    if answer is not Answer.SOME_MISSING:
        return answer is Answer.ALL_THE_SAME
    # The hosts may share no folder. If the launcher was given this very command, then all ranks run it.
    if launch.has_pmi and all(each.cmdline()[-len(words) :] == words for each in launch.wrappers()[-1:]):
        return True
    print(
        f"sdpara: this is copy {launch.rank} of {launch.size}, but it cannot find the others, so it works alone. "
        "Say which is meant with --one-job (with srun, add --mpi=pmix) or --no-one-job",
        file=sys.stderr,
    )
    return False


def _strangers(launch: Launch, cause: str) -> InputError:
    return InputError(
        f"{launch.size} copies of this command were started, but they cannot find each other, and each would solve "
        f"the same problem. {cause}"
    )


def _alone() -> Team:
    """Forget the launcher, or starting MPI for a back end would claim a rank in its job."""
    for name in os.environ.keys() - without_launch(os.environ).keys():
        del os.environ[name]
    return Team()


@contextmanager
def job(words: list[str]) -> Iterator[Team]:
    """Yield the team of all ranks that were started with this command."""
    if not (launch := this_launch(alone_too=True)):
        yield Team()
        return
    if not _is_one_job(launch, words):
        yield _alone()
        return
    if not launch.has_pmi:
        raise _strangers(launch, "Give srun --mpi=pmix or --mpi=pmi2, or start one task")
    require_mpi("running under mpiexec")
    world = mpi.library().COMM_WORLD
    if world.Get_size() != launch.size:
        raise _strangers(launch, f"The launcher does not belong to {mpi.vendor()}, which mpi4py has loaded")
    if len(set(world.allgather(signature(words)))) > 1:
        if "--one-job" in words:
            raise InputError("with --one-job all copies must have the same command and folder; only threads may differ")
        yield _alone()
        return
    with mpi.team_on(world) as team:
        yield team
