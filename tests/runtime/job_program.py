"""Runs under mpiexec on three ranks. Each rank asserts for itself."""

import cvxpy as cp
import picos
import pytest
from mpi4py import MPI
from oracle import chain

import cvxpy_sdpara.picos  # noqa: F401
from sdpara_core import InputError, MemoryLimitError, WorkerError, solve
from sdpara_core.runtime.parallel import mpi
from sdpara_core.schur.elements import Elements

world = MPI.COMM_WORLD
part = world.Split(world.rank % 2, -world.rank)
dense = chain(seed=world.rank % 2, links=4)
for scm in ("dense", "sparse"):
    result = solve(dense.problem(), comm=part, scm=scm)
    dense.assert_solved(result)
    assert result.ranks == part.size

dense, compute = chain(links=4), Elements.compute
for fault, expected in ((ZeroDivisionError, WorkerError), (MemoryError, MemoryLimitError), (KeyboardInterrupt,) * 2):

    def fail(*arguments, fault=fault, **named):
        raise fault

    Elements.compute = fail if world.rank == 1 else compute
    for scm in ("dense", "sparse"):
        with pytest.raises(expected, match=None if fault is KeyboardInterrupt else "rank 1"):
            solve(dense.problem(), comm=world, scm=scm)
Elements.compute = compute

result = solve(None if world.rank == 1 else dense.problem(), comm=world)
if world.rank == 1:
    assert result is None
else:
    dense.assert_solved(result)
with pytest.raises(InputError, match="not NoneType"):
    solve(dense.problem() if world.rank else None, comm=world)
with pytest.raises(InputError, match="eps"):
    solve(dense.problem(), comm=world, eps=-1.0 if world.rank == 2 else 1e-7)

mpi.LONGEST_MESSAGE = 100  # as if X did not fit in one message
dense.assert_solved(solve(dense.problem(), comm=world, cholesky="supernodal"))
dense.assert_solved(solve(dense.problem(), comm=world, precision=106))  # sums the whole SCM

x = cp.Variable(2)
assert cp.Problem(cp.Minimize(cp.norm(x - 3)), [x <= [0, -1]]).solve(solver="SDPARA", comm=world) == pytest.approx(5)
model, y = picos.Problem(), picos.RealVariable("y", 2, upper=[0, -1])
model.minimize = abs(y - 3)
model.solve(solver="sdpara", sdpara_params={"comm": world})
assert model.value == pytest.approx(5)
print("passed")
