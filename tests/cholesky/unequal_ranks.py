"""Run under mpiexec: every back end, on ranks that differ in their threads and in their BLAS kernels."""

import os

RANK = int(os.environ.get("OMPI_COMM_WORLD_RANK") or os.environ["PMI_RANK"])
if RANK % 2 and os.uname().machine == "x86_64":
    os.environ["OPENBLAS_CORETYPE"] = "Nehalem"

import numpy as np  # noqa: E402
from mpi4py import MPI  # noqa: E402

from sdpara_core import Problem, pop, solve  # noqa: E402
from sdpara_core.runtime.parallel.mpi import MpiTeam  # noqa: E402

MpiTeam.default_threads = lambda team: 1 if RANK else 8


def theta_of_a_cycles_complement(n):
    """For odd n the Lovász number is 1 + 1 / cos(π / n)."""
    i, j = np.triu_indices(n, 2)
    i, j = i[j - i < n - 1], j[j - i < n - 1]
    row, col = np.triu_indices(n)
    matrix = np.concatenate([0 * row, np.ones(n, int), 2 + np.arange(len(i))])
    where = (np.concatenate([row, np.arange(n), i]), np.concatenate([col, np.arange(n), j]))
    problem = Problem.from_entries(np.eye(1, 1 + len(i))[0], [n], matrix, 0 * matrix, *where, np.ones(len(matrix)))
    return problem, 1 + 1 / np.cos(np.pi / n)


def long_cone(m):
    """The least sum in a ball, whose cone ties all variables together."""
    k = np.arange(m + 1)
    return Problem.from_entries(np.ones(m), [m + 1], k, 0 * k, k, k, np.where(k, 1, -1), kinds=["soc"]), -(m**0.5)


chain = pop.relax(*pop.family("Rosenbrock", 60)[:3])
for (problem, value), back_ends in (
    (theta_of_a_cycles_complement(61), ("scalapack", "strips", "mumps")),
    ((chain.problem, 1 - chain.constant), ("supernodal", "mumps")),
    (long_cone(600), ("supernodal", "mumps")),
):
    for cholesky in back_ends:
        result = solve(problem, comm=MPI.COMM_WORLD, cholesky=cholesky)
        assert abs(result.primal_objective / value - 1) < 1e-5, (cholesky, result)
print("passed")
