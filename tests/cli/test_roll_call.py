import sys

import pytest
from processes import ENVIRONMENT, start

from sdpara_core.cli import roll_call
from sdpara_core.cli.roll_call import Answer
from sdpara_core.runtime.parallel.launch import Launch


@pytest.mark.parametrize("variable", ["SLURM_RESTART_COUNT", "SLURM_SRUN_COMM_PORT", "SLURM_CLUSTER_NAME"])
def test_a_job_number_that_comes_again_is_a_new_job(variable, monkeypatch, tmp_path):
    monkeypatch.setattr(roll_call, "cache_folder", lambda: tmp_path)
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    launch, answers = Launch(0, 1, "SLURM_PROCID"), []
    for value in "112":
        monkeypatch.setenv(variable, value)
        answers.append(roll_call.roll_call(launch, ["solve", "big.dat-s"]))
    assert answers == [Answer.ALL_THE_SAME, Answer.MPI_IS_SPENT, Answer.ALL_THE_SAME]


def calls_of(tmp_path, ranks):
    """Return the answers to two ranks that call at once. Each is given by its environment."""
    code = (
        "import sys; from sdpara_core.cli.roll_call import *; "
        "print(roll_call(Launch(int(os.environ['OMPI_COMM_WORLD_RANK']), 2, 'OMPI_COMM_WORLD_RANK'), ['solve']))"
    )
    shared = ENVIRONMENT | {"SDPARA_CACHE": str(tmp_path), "PMIX_NAMESPACE": "prterun-host-1@1"}
    copies = [
        start(sys.executable, "-c", code, env=shared | own | {"OMPI_COMM_WORLD_RANK": str(rank)})
        for rank, own in enumerate(ranks)
    ]
    return [copy.communicate()[0].strip() for copy in copies]


def test_a_launchers_name_that_comes_again_is_a_new_job(tmp_path):
    assert [calls_of(tmp_path, [{}, {}]) for _ in range(3)] == [["same", "same"]] * 3


def test_ranks_join_when_only_those_on_other_nodes_are_in_a_slurm_step(tmp_path):
    ranks = [{"SLURM_JOB_ID": "7"}, {"SLURM_JOB_ID": "7", "SLURM_STEP_ID": "0", "SLURM_SRUN_COMM_PORT": "4000"}]
    assert calls_of(tmp_path, ranks) == ["same", "same"]
