import os
import signal
import sys
from pathlib import Path

import psutil
import pytest
from oracle import planted
from processes import MPI_ENVIRONMENT, SAMPLE, SDPARA, mpiexec, run, sdpara, start, strict_json

from sdpara_core import pop, write


def test_communicators_and_faults_inside_a_job():
    finished = mpiexec(3, sys.executable, "-m", "mpi4py", Path(__file__).with_name("job_program.py"))
    assert finished.stdout.count("passed") == 3, finished.stderr


def test_the_thread_level_of_mpi_is_respected():
    code = f"""
import concurrent.futures, mpi4py, sdpara_core
mpi4py.rc.thread_level = "single"
from mpi4py import MPI
solve = lambda: sdpara_core.solve(sdpara_core.read("{SAMPLE}"), comm=MPI.COMM_WORLD)
print(solve().threads, concurrent.futures.ThreadPoolExecutor().submit(solve).exception())
"""
    finished = mpiexec(1, sys.executable, "-c", code)
    assert finished.stdout.startswith("1 MPI was started for calls from its main thread only"), finished.stderr


def test_the_command_is_one_job_with_one_output(tmp_path):
    finished = mpiexec(3, *SDPARA, "solve", SAMPLE, "--json", "--solution", tmp_path / "s")
    assert (finished.returncode, strict_json(finished.stdout)["ranks"]) == (0, 3)
    assert (tmp_path / "s").exists()
    assert mpiexec(2, *SDPARA, SAMPLE, tmp_path / "out").stdout.count("pdOPT") == 1
    failed = mpiexec(2, *SDPARA, "solve", tmp_path / "absent")
    assert (failed.returncode, failed.stderr.count("cannot read"), "Traceback" in failed.stderr) == (2, 1, False)


def test_sigterm_on_every_rank_saves_a_checkpoint(tmp_path):
    write(pop.relax(*pop.family("BroydenBand", 7)[:3]).problem, tmp_path / "p.dat-s")
    command = ["solve", tmp_path / "p.dat-s", "--checkpoint", tmp_path / "c"]
    with start("mpiexec", "-n", 2, *SDPARA, *command, env=MPI_ENVIRONMENT) as job:
        next(line for line in job.stdout if line.split()[:1] == ["1"])
        for rank in psutil.Process(job.pid).children():
            rank.send_signal(signal.SIGTERM)
        assert "interrupted" in job.communicate()[0]
    assert "resuming" in sdpara(*command).stdout


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    """Two network namespaces joined by a veth pair. Yields the way into the first, and the host file."""
    if os.geteuid() != 0 and not os.environ.get("CI"):
        pytest.skip("network namespaces need root")
    folder, names = tmp_path_factory.mktemp("hosts"), [f"sdp{os.getpid()}{letter}" for letter in "ab"]
    (folder / "etc-hosts").write_text(
        "127.0.0.1 localhost\n" + "".join(f"10.77.0.{i} {name}\n" for i, name in enumerate(names, 1))
    )
    (folder / "hostfile").write_text("".join(f"{name} slots=1\n" for name in names))
    agent = folder / "agent"
    agent.write_text(
        '#!/bin/sh\nhost=$1; shift\nexec ip netns exec "$host" unshare --uts sh -c '
        f'"hostname $host; mount --bind {folder}/etc-hosts /etc/hosts; $*"\n'
    )
    agent.chmod(0o755)
    try:
        for name in names:
            run("ip", "netns", "add", name, check=True)
        run(
            "ip",
            "link",
            "add",
            "wire",
            "netns",
            names[0],
            "type",
            "veth",
            "peer",
            "name",
            "wire",
            "netns",
            names[1],
            check=True,
        )
        for i, name in enumerate(names, 1):
            for step in (f"addr add 10.77.0.{i}/24 dev wire", "link set wire up", "link set lo up"):
                run("ip", "-n", name, *step.split(), check=True)
        settings = MPI_ENVIRONMENT | {"OMPI_MCA_plm_rsh_agent": str(agent), "OMPI_MCA_btl": "tcp,self"}
        yield (lambda *command: run(agent, names[0], *command, env=settings)), folder / "hostfile", names
    finally:
        for name in names:
            run("ip", "netns", "delete", name)


@pytest.mark.parametrize("scm", ["dense", "sparse"])
@pytest.mark.parametrize("way", ["mpiexec", "spawn"])
def test_two_hosts(hosts, tmp_path, way, scm):
    on_first_host, hostfile, names = hosts
    write(pop.relax(*pop.family("BroydenTri", 12)[:3]).problem, tmp_path / "p.dat-s")
    command = [*SDPARA, "solve", tmp_path / "p.dat-s", "--json", "--scm", scm, "--threads", 1]
    if way == "mpiexec":
        finished = on_first_host("mpiexec", "-n", 2, "--hostfile", hostfile, *command)
    else:
        finished = on_first_host(*command, "--ranks", 2, "--hostfile", hostfile)
    assert finished.returncode == 0, finished.stderr
    result = strict_json(finished.stdout)
    assert sorted(rank["host"] for rank in result["per_rank"]) == names
    assert result["primal_objective"] == pytest.approx(-12, abs=1e-5)


def test_two_hosts_solve_a_single_block(hosts, tmp_path):
    on_first_host, hostfile, _ = hosts
    dense = planted(1, 60, (("psd", 130),))
    write(dense.problem(), path := tmp_path / "p.dat-s")
    finished = on_first_host("mpiexec", "-n", 2, "--hostfile", hostfile, *SDPARA, "solve", path, "--json")
    assert finished.returncode == 0, finished.stderr
    assert strict_json(finished.stdout)["primal_objective"] == pytest.approx(dense.optimum, rel=1e-6)
