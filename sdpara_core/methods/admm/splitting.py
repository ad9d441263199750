"""ADMM, written as Douglas-Rachford splitting (Lions and Mercier 1979) of  min f(x)  subject to  Ax - b in the cone K.

The state is one vector z. With the penalty σ and the projection Π onto K, it gives

    X = Π(z),    Y = σ (X - z),
    x = argmin f(x) + σ/2 ‖Ax - b - (2X - z)‖²,
    g(z) = Ax - b - X.

X lies in K, Y lies in its dual, and X•Y = 0. The primal residual is g and the dual one is -σ A'g, so g = 0 at a
solution. A plain step is z ← z + α g, and never increases ‖g‖. Two things make it faster:

- `anderson` combines the last few steps.
- A semismooth Newton step for g(z) = 0 (Ali, Wong and Kolter 2017) replaces Π, in the PSD blocks, by its linearisation
  at the last point. The same accelerated steps then solve the Newton system, at a fraction of the cost of an
  eigendecomposition. A Newton step gets more of them for as long as the linearisation predicts g well.

The method gives up the interior-point method's steady count of iterations. It crawls on ill-conditioned problems.
"""

import math

import numpy as np

from ...cones.projection import Projection
from ...data.arrays import F64
from ...runtime.clock import Clock
from ...runtime.parallel.team import Team
from ...runtime.parallel.threads import Threads
from ..settings import AdmmSettings
from .anderson import Anderson
from .data import Constraints, Objective, Product
from .linear_system import LinearSystem

ROUNDING = 1e-15


class Splitting:
    """The state and the steps of ADMM.

    Each rank has its own blocks of z, and all of x. Only rank 0 has the `system`.
    """

    def __init__(
        self,
        objective: Objective,
        constraints: Constraints,
        system: LinearSystem | None,
        settings: AdmmSettings,
        team: Team,
        threads: Threads,
        clock: Clock,
    ) -> None:
        self.objective, self.b, self.system, self.settings = objective, constraints.b, system, settings
        self.team, self.threads, self.clock = team, threads, clock
        self.A, self.adjoint = Product(constraints.A, threads), Product(constraints.A.T, threads)
        self.cone = Projection(constraints.packing, threads, constraints.weights)
        self.has_matrices = team.total(self.cone.matrices.stop) > 0
        self.anderson = Anderson(len(self.b), settings, team, threads)
        self.z, self.X, self.g, self.fallback = np.zeros((4, len(self.b)))
        self.penalty = 0.0
        self.single = True  # whether eigendecompositions are in single precision
        self.projections = self.linear_steps = 0
        self.newton_length = 0.0  # the steps that the next Newton step gets

    def inner(self, u: F64, v: F64) -> float:
        return self.team.total(float(u @ v))

    def norm(self, v: F64) -> float:
        return math.sqrt(self.inner(v, v))

    def solve(self, own: F64) -> F64:
        """Solve the linear system, given this rank's part of the right-hand side."""
        with self.clock.timing("solve"):
            rhs = self.team.sum(own)
            return self.team.broadcast_array(self.system.solve(rhs) if self.system else rhs)

    def restart(self, X: F64, Y: F64, penalty: float) -> None:
        objective = self.objective
        if (system := self.system) and (not system.penalty or (objective.is_quadratic and system.penalty != penalty)):
            system.factor(penalty, self.threads, self.clock)
        self.penalty = penalty
        self.constant = self.adjoint(self.b) + self.team.leads * (objective.S.T @ objective.s - objective.c) / penalty
        self._start_at(X - Y / penalty)

    def _start_at(self, z: F64) -> None:
        self.z[:] = z
        self.anderson.forget()
        self._evaluate(exact=True, is_step=False)

    def _evaluate(self, exact: bool, is_step: bool) -> None:
        """Find X, x and g at z."""
        with self.clock.timing("blocks"):
            if exact:
                self.cone.project(self.z, self.X, self.single)
            else:
                self.cone.extrapolate(self.z, self.X)
        self.projections += exact
        self.linear_steps += not exact
        self.x = self.solve(self.adjoint.of_reflection(self.X, self.z, self.constant))
        self.A.plus(self.x, -1.0, self.b, -1.0, self.X, self.g)
        self.residual = self.norm(self.g)
        if not is_step:
            self.anderson.record(self.z, self.g, is_step=False)

    def _step(self, exact: bool) -> None:
        before = self.residual
        accelerated = self.anderson.propose(self.z)
        self._evaluate(exact, is_step=True)
        if accelerated and not self.residual <= self.settings.safeguard * before:
            self.anderson.forget()
            self.anderson.propose(self.z)
            self._evaluate(exact, is_step=True)
        self.anderson.record(self.z, self.g, is_step=True)

    def _newton_step(self) -> None:
        settings, before, length = self.settings, self.residual, int(self.newton_length)
        self.fallback[:] = self.anderson.memory.image
        for _ in range(length):
            self._step(exact=False)
        predicted, miss = self.residual, self.g.copy()
        self._evaluate(exact=True, is_step=False)
        miss -= self.g
        error = self.norm(miss)
        if error < settings.good_prediction * predicted:
            self.newton_length = min(settings.longest_newton, length * settings.lengthening)
        else:
            self.newton_length = length / settings.lengthening
        if not self.residual <= settings.safeguard * before:
            self.newton_length = length / settings.lengthening**2
            self._start_at(self.fallback)

    def advance(self, steps: int) -> None:
        """Take at least so many steps. The last one has an exact projection."""
        end, settings = self.projections + self.linear_steps + steps, self.settings
        while self.projections + self.linear_steps < end and 0 < self.residual < math.inf:
            if self.has_matrices and self.newton_length >= settings.shortest_newton:
                self._newton_step()
            else:
                self._step(exact=True)
                self.newton_length += settings.newton_retry
            if self.single and self.residual < settings.single_down_to * self.norm(self.z):
                self.single = False

    def rays(self) -> tuple[F64, F64, F64]:
        """Return the x, X and Y of a ray in x and of one in Y, at most one of which is likely to be more than noise.

        If there is no solution, g settles at X - Y for such rays (Banjac, Goulart, Stellato and Boyd 2019), but slowly.
        The rays solve the problem with b = 0 and c = 0, so the same steps on that problem, started at g, refine them.
        """
        problem, z = (self.b, self.constant), self.z.copy()
        self.b, self.constant, self.single = np.zeros(len(z)), 0 * self.constant, False
        self._start_at(self.g / self.residual)
        for _ in range(self.settings.ray_iterations):
            before = self.residual
            self.advance(self.settings.steps)
            if not ROUNDING < self.residual < self.settings.least_gain * before:
                break
        rays = self.x, self.X.copy(), self.X - self.z
        self.b, self.constant = problem
        self._start_at(z)
        return rays
