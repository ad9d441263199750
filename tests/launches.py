"""What must hold under any launcher. `start(count, *command)` runs a command under it and returns the result."""

import shlex

import pytest
from processes import strict_json

RANK = "${OMPI_COMM_WORLD_RANK:-${PMI_RANK:-$SLURM_PROCID}}"


def own_files(folder, count):
    """Problem k has the optimum k + 1."""
    for k in range(count):
        (folder / f"p{k}.dat-s").write_text(f"1\n1\n2\n1\n0 1 1 2 {k + 1}\n1 1 1 1 1\n1 1 2 2 1\n")


def assert_each_solved_its_own(folder, count):
    for k in range(count):
        result = strict_json((folder / f"out{k}").read_text())
        assert (result["primal_objective"], result["ranks"]) == (pytest.approx(k + 1), 1)


def check_sweeps(start, python, folder):
    own_files(folder, 4)
    solve = f"{shlex.quote(str(python))} -m sdpara_core solve {folder}/p$k.dat-s --json > {folder}/out$k"
    for script, count in (
        (f"k={RANK}; exec {solve}", 2),
        (f"for k in {RANK} $(({RANK} + 2)); do {solve}; done; true", 4),
        (f"k={RANK}; if [ $k = 0 ]; then {solve}; fi; true", 1),
    ):
        finished = start(2, "sh", "-c", script)
        assert finished.returncode == 0, finished.stderr
        assert_each_solved_its_own(folder, count)
        for path in folder.glob("out*"):
            path.unlink()


def check_children_of_ranks(start, python, folder):
    own_files(folder, 2)
    code = f"""
import subprocess, sys
from mpi4py import MPI
k = MPI.COMM_WORLD.rank
for name in "p0", f"p{{k}}":
    with open(f"{folder}/out{{k}}", "w") as out:
        command = [sys.executable, "-m", "sdpara_core", "solve", f"{folder}/{{name}}.dat-s", "--json"]
        subprocess.run(command, stdout=out, check=True)
MPI.COMM_WORLD.Barrier()
"""
    finished = start(2, python, "-c", code)
    assert finished.returncode == 0, finished.stderr
    assert_each_solved_its_own(folder, 2)


def check_one_job_behind_a_script(start, python, folder):
    own_files(folder, 2)
    finished = start(2, "sh", "-c", f"{python} -m sdpara_core solve {folder}/p1.dat-s --json; true")
    assert strict_json(finished.stdout)["ranks"] == 2, finished.stderr


CHECKS = (check_sweeps, check_children_of_ranks, check_one_job_behind_a_script)
