import os
import sys

import pytest
from launches import CHECKS
from processes import ENVIRONMENT, SAMPLE, SDPARA, mpiexec, sdpara, start, strict_json


@pytest.mark.parametrize("check", CHECKS)
def test_under_open_mpi(tmp_path, check):
    check(mpiexec, sys.executable, tmp_path)


def test_each_task_of_a_sweep_may_start_its_own_ranks():
    finished = mpiexec(
        2, "sh", "-c", f"exec {' '.join(SDPARA)} solve {SAMPLE} --json --ranks 2 --max-iters 5$OMPI_COMM_WORLD_RANK"
    )
    assert [strict_json(line)["ranks"] for line in finished.stdout.splitlines()] == [2, 2], finished.stderr


def test_copies_that_cannot_find_each_other_say_so():
    step = ENVIRONMENT | {"SLURM_STEP_NUM_TASKS": "2", "SLURM_JOB_ID": os.urandom(8).hex(), "SLURM_STEP_ID": "0"}
    copies = [start(*SDPARA, "solve", SAMPLE, env=step | {"SLURM_PROCID": rank}) for rank in "01"]
    (out, said), (_, other) = (copy.communicate() for copy in copies)
    assert [copy.returncode for copy in copies] == [2, 2] and not out and not other
    assert "cannot find each other" in said and "--mpi=pmix" in said


def test_without_scalapack_ranks_still_work_and_the_log_says_what_to_install():
    finished = sdpara("solve", SAMPLE, "--ranks", 2, env=ENVIRONMENT | {"SDPARA_SCALAPACK": "absent"})
    assert finished.returncode == 0 and "strips, ranks = 2" in finished.stdout
    assert "apt-get install libscalapack-openmpi-dev" in finished.stdout
    refused = sdpara(
        "solve", SAMPLE, "--ranks", 2, "--cholesky", "scalapack", env=ENVIRONMENT | {"SDPARA_SCALAPACK": "absent"}
    )
    assert (refused.returncode, refused.stderr.count("\n"), "MUMPS" in refused.stderr) == (2, 1, False)


@pytest.mark.parametrize(("flag", "ranks"), [("--one-job", [2]), ("--no-one-job", [1, 1])])
def test_a_flag_says_whether_copies_form_one_job(flag, ranks):
    finished = mpiexec(2, *SDPARA, "solve", SAMPLE, "--json", flag)
    assert [strict_json(line)["ranks"] for line in finished.stdout.splitlines()] == ranks, finished.stderr


def test_a_second_solve_in_the_same_ranks_says_that_it_works_alone():
    solve = f"{' '.join(SDPARA)} solve {SAMPLE} --json"
    finished = mpiexec(2, "sh", "-c", f"{solve}; {solve}; true")
    assert sorted(strict_json(line)["ranks"] for line in finished.stdout.splitlines()) == [1, 1, 2]
    assert finished.stderr.count("works alone") == 2
