"""Solves from threads, from worker processes, and where the system offers less than Linux does."""

import shutil
import sys
import zipfile

import pytest
from processes import ENVIRONMENT, ROOT, SAMPLE, run

from sdpara_core import read, solve
from sdpara_core.runtime.native.store import cache_folder

BOTH_PATHS = f"""
import sdpara_core
for scm in "dense", "sparse":
    print(round(sdpara_core.solve(sdpara_core.read("{SAMPLE}"), scm=scm, threads=2).primal_objective ** 2, 4))
"""


def printed(code, *options, **settings):
    finished = run(sys.executable, *options, "-c", code, **settings)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout.split()


@pytest.mark.parametrize("cholesky", ["lapack", "supernodal", "scalapack", "mumps"])
def test_solves_from_several_threads_at_once(cholesky):
    code = f"""
import threadpoolctl, oracle, sdpara_core, scipy.linalg
from concurrent.futures import ThreadPoolExecutor

limits = lambda: {{blas["num_threads"] for blas in threadpoolctl.threadpool_info() if "scipy" in blas["prefix"]}}
inside = set()

def work(seed):
    dense = oracle.chain(seed)
    callback = lambda progress: progress.iteration == 2 and inside.update(limits())
    dense.assert_solved(sdpara_core.solve(dense.problem(), cholesky="{cholesky}", threads=1, callback=callback))

with threadpoolctl.threadpool_limits(2):  # this thread now owns the limits, for threadpoolctl
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(8)))
    print(*inside, *limits())
sdpara_core.solve(oracle.chain().problem())
with ThreadPoolExecutor(1) as pool:
    print(*pool.submit(lambda: threadpoolctl.threadpool_limits(3) and limits()).result())
"""
    assert printed(code) == ["1", "2", "3"]


def test_more_threads_than_blas_was_built_for():
    code = """
import numpy as np, sdpara_core
n, count = 200, 300
block, line = np.divmod(np.arange(n * count), n)
i, j = (np.tile(index, count) for index in np.nonzero(np.triu(np.random.default_rng(0).random((n, n)) < 0.1, 1)))
where = np.r_[block + 1, 0 * i], np.r_[block, np.sort(np.arange(len(i)) % count)], np.r_[line, i], np.r_[line, j]
problem = sdpara_core.Problem.from_entries(np.ones(count), [n] * count, *where, np.ones(len(where[0])))
result = sdpara_core.solve(problem, threads=256)
print(result.status, result.threads)
"""
    finished = run(sys.executable, "-c", code)
    assert (finished.stdout, "OpenBLAS" in finished.stderr) == ("optimal 64\n", False)


@pytest.mark.parametrize("pool", ["joblib", "fork", "spawn", "forkserver"])
def test_solves_in_worker_processes(tmp_path, pool):
    (tmp_path / "sweep.py").write_text(f"""
import multiprocessing, cvxpy as cp, joblib

def work(top):
    import cvxpy_sdpara

    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.norm(x - 3)), [x <= [0, top]])
    problem.solve(solver="SDPARA", threads=2)
    return round(problem.value, 4), problem.solver_stats.extra_stats

if __name__ == "__main__":
    work(0)
    if "{pool}" == "joblib":
        answers = joblib.Parallel(2)(joblib.delayed(work)(top) for top in (-1, 3))
    else:
        with multiprocessing.get_context("{pool}").Pool(2) as workers:
            answers = workers.map(work, (-1, 3))
    print(*(f"{{value}} {{result.status}}" for value, result in answers))
""")
    assert run(sys.executable, tmp_path / "sweep.py").stdout == "5.0 optimal 3.0 optimal\n"


def test_a_zipped_install(tmp_path):
    with zipfile.ZipFile(tmp_path / "site.zip", "w") as archive:
        for path in (ROOT / "sdpara_core").rglob("*.py"):
            archive.write(path, path.relative_to(ROOT))
    solve(read(SAMPLE), scm="sparse", threads=2)
    shutil.copytree(cache_folder(), tmp_path / "cache", ignore=shutil.ignore_patterns("combine_*", "jobs"))
    settings = ENVIRONMENT | {"PYTHONPATH": str(tmp_path / "site.zip"), "SDPARA_CACHE": str(tmp_path / "cache")}
    code = BOTH_PATHS + "print('.zip' in sdpara_core.__file__)"
    assert printed(code, env=settings, cwd=tmp_path) == ["5.0", "5.0", "True"]
    assert any((tmp_path / "cache").glob("combine_*"))


def test_nothing_needs_linux(tmp_path):
    hiding = """
import builtins, io, mmap, os, select, sys
import numpy, psutil, scipy.linalg, subprocess, llvmlite.binding, threadpoolctl  # these know their own platforms
sys.modules["fcntl"] = sys.modules["resource"] = None
del os.sched_getaffinity, os.register_at_fork, mmap.MAP_PRIVATE, mmap.MADV_NOHUGEPAGE, select.poll

def no_kernel_files(path, *more, plain=open, **options):
    if str(path).startswith(("/proc", "/sys")) and "threadpoolctl" not in sys._getframe(1).f_code.co_filename:
        raise FileNotFoundError(path)
    return plain(path, *more, **options)

builtins.open = io.open = no_kernel_files
"""
    solve(read(SAMPLE), scm="sparse", threads=2)
    shutil.copytree(cache_folder(), tmp_path / "cache", ignore=shutil.ignore_patterns("combine_*", "jobs"))
    code = hiding + BOTH_PATHS + f"from sdpara_core.cli import main; print(main(['inspect', '{SAMPLE}']))"
    words = printed(code, env=ENVIRONMENT | {"SDPARA_CACHE": str(tmp_path / "cache")})
    assert (words[:2], words[-1]) == (["5.0", "5.0"], "0")
