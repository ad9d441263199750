"""The manual's script on a real Slurm with one node, in a network namespace that has only loopback."""

import os
import re
import sys
from pathlib import Path

import psutil
import pytest
from launches import check_sweeps
from processes import ENVIRONMENT, ROOT, SAMPLE, SDPARA, run, start, wait_until

from sdpara_core import pop, write

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/node.pid
SlurmctldLogFile={folder}/controller.log
SlurmdLogFile={folder}/node.log
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SlurmdParameters=config_overrides
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 State=UNKNOWN
PartitionName=all Nodes=ALL Default=YES State=UP
"""
DAEMONS = """
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # or the resolver would take IPv4 for absent
hostname localhost
mungekey --create --keyfile key
munged --foreground --force --key-file key --socket munge.socket --pid-file munge.pid --seed-file seed &
until [ -S munge.socket ]; do sleep 0.1; done
slurmctld -D &
slurmd -D &
wait
"""


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    if os.geteuid() != 0:
        pytest.skip("Slurm's daemons need root")
    folder = tmp_path_factory.mktemp("slurm")
    (folder / "slurm.conf").write_text(CONFIGURATION.format(host="localhost", folder=folder))
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin"
    settings = ENVIRONMENT | {"SLURM_CONF": str(folder / "slurm.conf"), "PATH": path}
    with open(folder / "daemons.log", "w") as log:
        daemons = start(
            "unshare", "--net", "--uts", "sh", "-c", DAEMONS, env=settings, cwd=folder, stdout=log, stderr=log
        )

    def inside(*command, **options):
        return run("nsenter", "--target", daemons.pid, "--net", "--uts", *command, env=settings, **options)

    try:
        wait_until((folder / "munge.socket").exists, 20)
        wait_until(lambda: "idle" in inside("sinfo").stdout, 60)
        yield inside
    finally:
        for process in [*psutil.Process(daemons.pid).children(recursive=True), daemons]:
            process.kill()


def test_the_script_is_signalled_saves_and_resumes(slurm, tmp_path):
    script = re.search(r"(?m)^    #!/bin/bash\n(    .*\n)+", (ROOT / "docs/cluster.md").read_text())[0]
    (tmp_path / "job.sh").write_text(re.sub(r"(?m)^    ", "", script))
    write(pop.relax(*pop.family("BroydenBand", 150)[:3]).problem, tmp_path / "big.dat-s")
    small = ["sbatch", "--wait", "--nodes=1", "--ntasks-per-node=2", "--cpus-per-task=1"]
    # With 15 minutes in all, the script's warning 900 s before the end comes at Slurm's first check.
    slurm(*small, "--time=15", "--output=first", "job.sh", cwd=tmp_path)
    first = (tmp_path / "first").read_text()
    assert "interrupted" in first and "ranks = 2" in first and (tmp_path / "big.checkpoint").exists(), first
    assert slurm(*small, "--output=second", "job.sh", cwd=tmp_path).returncode == 0
    second = (tmp_path / "second").read_text()
    assert "resuming" in second and (tmp_path / "big.sol").exists()
    assert float(re.search(r"primal objective  (\S+)\n", second)[1]) == pytest.approx(-150, rel=1e-5)


def test_without_pmi_copies_say_so_and_a_sweep_works(slurm, tmp_path):
    finished = slurm("srun", "--mpi=none", "-n", 2, *SDPARA, "solve", SAMPLE)
    assert (finished.returncode, finished.stdout, finished.stderr.count("cannot find each other")) == (2, "", 1)
    check_sweeps(lambda count, *command: slurm("srun", "--mpi=none", "-n", count, *command), sys.executable, tmp_path)
