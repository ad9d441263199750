import pytest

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
    assert answers == [Answer.ALL_THE_SAME, Answer.DIFFERENT, Answer.ALL_THE_SAME]
