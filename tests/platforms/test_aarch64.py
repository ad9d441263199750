import pytest
from processes import ENVIRONMENT, ROOT, run

PROGRAM = """
import platform, oracle, sdpara_core
for scm in "dense", "sparse":
    dense = oracle.chain(links=3)
    dense.assert_solved(sdpara_core.solve(dense.problem(), scm=scm, threads=2))
print(platform.machine(), sdpara_core.solve(sdpara_core.read("examples/pentagon.dat-s")).primal_objective)
"""


def test_a_solve_under_emulation(environments):
    folder = environments("aarch64")
    settings = ENVIRONMENT | {"PYTHONPATH": f"{ROOT}:{ROOT}/tests:{folder}/site", "SDPARA_CACHE": str(folder / "cache")}
    finished = run(folder / "python", "-c", PROGRAM, env=settings, cwd=ROOT, timeout=3000)
    assert finished.returncode == 0, finished.stderr
    machine, value = finished.stdout.split()
    assert (machine, float(value)) == ("aarch64", pytest.approx(5**0.5))
