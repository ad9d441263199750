import os
import resource
import signal
import sys
import time

import numpy as np
import psutil
import pytest
from oracle import chain, planted, planted_ray
from processes import SAMPLE, SDPARA, alive, run, sdpara, start, strict_json, wait_until, workers_of

from sdpara_core import InputError, Problem, SdparaError, WorkerError, pop, read, solve, write


def slow_problem():
    return pop.relax(*pop.family("BroydenBand", 8)[:3]).problem


@pytest.mark.parametrize("ranks", [2, 3, 4, 5])
def test_ranks_agree_on_both_paths(ranks):
    dense, tiny, ray = chain(links=4), planted(0, 1, [("psd", 2)]), planted_ray(0, "primal_infeasible")
    for scm, cholesky in (("dense", "scalapack"), ("sparse", "supernodal")):
        for threads in (1, 2)[: 2 if ranks < 4 else 1]:
            result = solve(dense.problem(), ranks=ranks, scm=scm, threads=threads)
            dense.assert_solved(result)
            assert (result.ranks, len(result.per_rank), result.cholesky, result.threads) == (
                ranks,
                ranks,
                cholesky,
                threads,
            )
        tiny.assert_solved(solve(tiny.problem(), ranks=ranks, scm=scm))
    ray.assert_ray(solve(ray.problem(), ranks=ranks), "primal_infeasible")


@pytest.mark.parametrize("cholesky", ["strips", "scalapack"])
def test_no_rank_holds_the_whole_scm(cholesky):
    m, k = 3000, np.arange(3000)
    problem = Problem.from_entries(np.ones(m), [-m], k + 1, 0 * k, k, k, np.ones(m))
    shares = [rank.scm_bytes for rank in solve(problem, ranks=2, cholesky=cholesky, max_iters=1).per_rank]
    assert all(0.4 < share / (8 * m * m) < 0.6 for share in shares)


def test_workers_are_kept_sleep_and_survive_bad_input():
    solve(read(SAMPLE), ranks=2)
    workers = workers_of(os.getpid())
    with pytest.raises(InputError, match="one process"):
        solve(read(SAMPLE), ranks=2, cholesky="lapack")
    assert solve(read(SAMPLE), ranks=2).status == "optimal"
    assert len(workers) == 2 and workers_of(os.getpid()) == workers
    job = psutil.Process().children(recursive=True)
    used = lambda: sum(sum(process.cpu_times()[:2]) for process in job)  # noqa: E731
    before = used()
    time.sleep(2)
    assert used() - before < 0.4


@pytest.mark.parametrize("fault", ["kill rank 0", "kill rank 1", "no memory", "ctrl-c"])
def test_a_fault_ends_the_solve_and_the_next_one_works(fault, request):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts by ignoring it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    solve(read(SAMPLE), ranks=2)
    job = psutil.Process().children(recursive=True)
    workers = sorted(workers_of(os.getpid()), key=lambda worker: worker.environ()["OMPI_COMM_WORLD_RANK"])

    def strike(progress):
        if progress.iteration == 1 and fault == "ctrl-c":
            os.kill(os.getpid(), signal.SIGINT)
        elif progress.iteration == 1 and fault.startswith("kill"):
            workers[int(fault[-1])].kill()

    if fault == "no memory":
        workers[1].rlimit(resource.RLIMIT_AS, (workers[1].memory_info().vms + 5_000_000,) * 2)
    with pytest.raises({"ctrl-c": KeyboardInterrupt, "no memory": SdparaError}.get(fault, WorkerError)):
        solve(slow_problem(), ranks=2, callback=strike)
    wait_until(lambda: not alive(job), 10)
    assert solve(read(SAMPLE), ranks=2).status == "optimal"


@pytest.mark.parametrize("ending", ["killed", "worker killed", "finishes"])
def test_nothing_outlives_the_command(tmp_path, ending):
    write(slow_problem(), tmp_path / "p.dat-s")
    with start(*SDPARA, "solve", tmp_path / "p.dat-s", "--ranks", 2, "--max-iters", 4) as caller:
        next(line for line in caller.stdout if line.split()[0] == "0")
        job = psutil.Process(caller.pid).children(recursive=True)
        if ending != "finishes":
            (caller if ending == "killed" else workers_of(caller.pid)[0]).kill()
        errors = caller.communicate()[1]
    assert caller.returncode == {"killed": -9, "worker killed": 3, "finishes": 1}[ending]
    assert "Traceback" not in errors and ("died" in errors) == (ending == "worker killed")
    wait_until(lambda: not alive(job), 10)


def test_from_a_plain_script_and_the_command_line(tmp_path):
    (tmp_path / "script.py").write_text(
        "import os, sys, cvxpy as cp, cvxpy_sdpara\n"
        "before, x = dict(os.environ), cp.Variable(2)\n"
        "print(round(cp.Problem(cp.Minimize(cp.norm(x - 3)), [x <= [0, -1]]).solve(solver='SDPARA', ranks=2), 5))\n"
        "print('mpi4py' in sys.modules, before == dict(os.environ))\n"
    )
    assert run(sys.executable, tmp_path / "script.py").stdout == "5.0\nFalse True\n"
    assert strict_json(sdpara("solve", SAMPLE, "--ranks", 2, "--json").stdout)["ranks"] == 2
