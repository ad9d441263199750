import os
import re
import shutil
import sys
import tarfile
import zipfile

import pytest
from processes import ROOT, SAMPLE, run

CLEAN = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
ON_AN_OLDER_PROCESSOR = """
import sys
from sdpara_core import read, solve
from sdpara_core.runtime.native import machine
features = machine.host_features() - {sys.argv[1]}
machine.host_features = lambda: features
ways = {}, {"scm": "sparse"}, {"method": "admm"}, {"eps": 1e-20, "rigorous": True}, {"symmetry": "on", "chordal": "on"}
print(all(abs(solve(read(sys.argv[2]), **way).primal_objective ** 2 - 5) < 1e-5 for way in ways))
"""


def succeed(*command, **options):
    finished = run(*command, **{"env": CLEAN} | options)
    assert finished.returncode == 0, finished.stdout[-3000:] + finished.stderr[-3000:]
    return finished.stdout


def test_install_from_a_wheel_and_from_git_without_mpi(tmp_path):
    source, python = tmp_path / "source", tmp_path / "env/bin/python"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "dist", "*.egg-info", "__pycache__"))
    for step in ("init -q", "add -A", "-c user.name=test -c user.email=test@example.invalid commit -qm source"):
        succeed("git", *step.split(), cwd=source)
    succeed(sys.executable, "-m", "build", source, "--outdir", tmp_path)
    (wheel,), (archive,) = tmp_path.glob("*.whl"), tmp_path.glob("*.tar.gz")
    with zipfile.ZipFile(wheel) as zipped, tarfile.open(archive) as tar:
        assert all(
            sum(name.endswith("/py.typed") for name in names) == 2 for names in (zipped.namelist(), tar.getnames())
        )

    succeed(sys.executable, "-m", "venv", tmp_path / "env")
    no_cache = CLEAN | {"SDPARA_CACHE": str(tmp_path / "cache")}
    example = re.search(r"(?ms)^```python\n(.*?)^```", (ROOT / "README.md").read_text())[1]
    for target in ([wheel, "--no-compile"], [f"git+file://{source}", "--force-reinstall", "--no-deps"]):
        succeed(python, "-m", "pip", "install", "-q", *target)
        assert succeed(python, "-c", example, cwd=tmp_path, env=no_cache).splitlines() == re.findall(
            r"(?m)^print.*  # (.*)$", example
        )
    for lacking in ("nothing", "avx512f", "fma"):
        assert succeed(python, "-c", ON_AN_OLDER_PROCESSOR, lacking, SAMPLE, cwd=tmp_path, env=no_cache) == "True\n"
    assert not (tmp_path / "cache").exists() and not wheel.name.endswith("-any.whl")
    refused = run(tmp_path / "env/bin/sdpara", "solve", SAMPLE, "--ranks", 2, env=CLEAN)
    assert refused.returncode == 2 and refused.stderr.count("\n") == 1
    assert "apt-get install" in refused.stderr and "cvxpy-sdpara[mpi]" in refused.stderr
    assert "cvxpy-sdpara[mpi]" in succeed(tmp_path / "env/bin/sdpara", "doctor")


@pytest.fixture
def old_python():
    return os.environ.get("SDPARA_OLD_PYTHON") or pytest.skip("`make test` sets up the second environment")


def test_cvxpy_1_6(old_python):
    assert succeed(old_python, "-c", "import cvxpy; print(cvxpy.__version__)").startswith("1.6.")
    assert "passed" in succeed(
        old_python,
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        *(f"tests/plugins/test_{name}.py" for name in ("cvxpy", "derivatives", "default")),
        "tests/plugins/test_entropies.py::test_closed_forms_in_any_units_and_either_form",
        cwd=ROOT,
    )


def test_python_mumps(old_python):
    code = """
import oracle, sdpara_core.runtime.installed
print(sdpara_core.runtime.installed.mumps_binding())
for dense in oracle.chain(), oracle.disguised(oracle.planted(3), 3, decades=0):
    dense.assert_solved(result := sdpara_core.solve(dense.problem(), cholesky="mumps", presolve="off"))
print(result.cholesky)
"""
    assert succeed(old_python, "-c", code, cwd=ROOT / "tests") == "python-mumps\nmumps\n"
