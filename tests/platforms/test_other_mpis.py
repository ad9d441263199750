"""Every way onto ranks, with MPICH from Debian and from PyPI, and Open MPI 4 and 5, as root and not."""

import os
import shutil
import signal
import tempfile
from pathlib import Path

import pytest
from launches import CHECKS
from processes import ENVIRONMENT, MPI_ENVIRONMENT, SAMPLE, run, start, strict_json, wait_until

from sdpara_core.runtime.native.loader import compile_everything
from sdpara_core.runtime.native.store import cache_folder

# Each environment's launcher, and what `doctor` calls its MPI.
MPIS = {
    "mpich": ("mpiexec.mpich", "MPICH 4"),
    "mpich-wheel": ("bin/mpiexec", "MPICH"),
    "openmpi4": ("mpiexec.openmpi", "Open MPI 4"),
    "openmpi5": ("bin/mpiexec", "Open MPI 5"),
}
# Nobody may still read the checkout and the interpreter, wherever they are.
AS_NOBODY = (
    "setpriv --reuid=65534 --regid=65534 --clear-groups --inh-caps=+dac_read_search --ambient-caps=+dac_read_search"
)
PROGRAM = """
import sys, oracle, sdpara_core
where = {"comm": __import__("mpi4py.MPI").MPI.COMM_WORLD} if sys.argv[1] == "comm" else {"ranks": 3}
for scm in "dense", "sparse":
    dense = oracle.chain(links=4)
    dense.assert_solved(result := sdpara_core.solve(dense.problem(), scm=scm, **where))
    assert result.ranks == 3 and (result.cholesky == "scalapack") == (scm == "dense")
print("passed")
"""


class Site:
    def __init__(self, folder, name, user, home):
        launcher, self.vendor = MPIS[name]
        self.python, self.home = folder / "bin/python", home
        self.sdpara = [self.python, "-m", "sdpara_core"]
        self.launcher = folder / launcher if "/" in launcher else launcher
        self.prefix = AS_NOBODY.split() * (user == "user" and os.geteuid() == 0)
        self.own = {"HOME": str(home), "TMPDIR": str(home), "SDPARA_CACHE": str(home / "cache")}

    def alone(self, *command):
        return run(*self.prefix, *command, env=ENVIRONMENT | self.own, cwd=self.home)

    def mpiexec(self, count, *command, how=run):
        if self.prefix:  # Open MPI's test for an executable ignores the capability
            command = ("env", *command)
        return how(*self.prefix, self.launcher, "-n", count, *command, env=MPI_ENVIRONMENT | self.own, cwd=self.home)


@pytest.fixture(params=["root", "user"])
def user(request):
    return request.param


@pytest.fixture(params=MPIS)
def site(request, environments, user):
    compile_everything()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:
        shutil.copytree(cache_folder(), Path(home, "cache"), ignore=shutil.ignore_patterns("jobs"))
        for path in (Path(home), Path(home, "cache")):
            path.chmod(0o777)
        yield Site(environments(request.param), request.param, user, Path(home))


def test_ranks_and_comm(site):
    spawned, launched = (
        site.alone(site.python, "-c", PROGRAM, "ranks"),
        site.mpiexec(3, site.python, "-c", PROGRAM, "comm"),
    )
    assert spawned.stdout == "passed\n", spawned.stderr
    assert launched.stdout.count("passed") == 3, launched.stderr


def test_mpiexec_and_serve(site):
    finished = site.mpiexec(2, *site.sdpara, "solve", SAMPLE, "--json")
    assert strict_json(finished.stdout)["ranks"] == 2, finished.stderr
    with site.mpiexec(2, *site.sdpara, "serve", "job.json", how=start) as server:
        try:
            wait_until((site.home / "job.json").exists)
            result = strict_json(site.alone(*site.sdpara, "solve", SAMPLE, "--json", "--connect", "job.json").stdout)
        finally:
            server.send_signal(signal.SIGTERM)
    assert (result["ranks"], result["primal_objective"]) == (2, pytest.approx(5**0.5))


@pytest.mark.parametrize("user", ["root"])
def test_doctor_names_the_mpi_and_nothing_fails(site):
    report = site.alone(*site.sdpara, "doctor").stdout
    assert site.vendor in report and "ScaLAPACK     works" in report and "FAILS" not in report
    assert "MUMPS         works" in report or "pip install PyMUMPS" in report


@pytest.mark.parametrize("user", ["root"])
@pytest.mark.parametrize("check", CHECKS)
def test_sweeps_children_and_scripts(site, check):
    check(site.mpiexec, site.python, site.home)


@pytest.mark.parametrize("user", ["root"])
@pytest.mark.parametrize("site", ["mpich"], indirect=True)
def test_the_launcher_of_another_mpi_is_noticed(site):
    site.launcher = "mpiexec.openmpi"
    finished = site.mpiexec(2, *site.sdpara, "solve", SAMPLE)
    assert finished.returncode != 0 and "optimal" not in finished.stdout
    assert "cannot find each other" in finished.stderr
