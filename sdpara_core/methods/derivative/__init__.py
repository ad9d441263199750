"""The derivative of a solution, from the linearised optimality conditions (Agrawal and others 2019).

The problem is min x'Px / 2 + c'x subject to s = b - Ax in the cone, with the dual y. With z = s - y, the solution has
s = Π(z) and y = Π(z) - z. Let D be the Jacobian of the projection Π. Then changes δc and δb of the data give

    P dx + A'(D - I) dz = -δc,    A dx + D dz = δb,    dy = (D - I) dz.

The map from (-δc, δb) to (dx, dy) is symmetric, so it serves the adjoint too. It is built on the model as it was
stated, and so does not depend on the method, the form or presolve.

D is right only if the solution is accurate in each constraint's own units, which `eps` does not promise. So the same
system first refines the solution, by the semismooth Newton method.
"""

from typing import NamedTuple

import numpy as np

from ...cones.catalogue import in_tail
from ...cones.jacobian import Jacobian
from ...data.arrays import F64, maxima
from ...data.conic import Conic
from ...runtime.parallel.threads import Threads
from .entropies import with_quadratic_models
from .scaling import Scaled, balancing, scaled_at
from .system import System

NEWTON_STEPS, FAILURES = 12, 3  # the refinement ends after so many steps, or so many that gain nothing
REFINED = 1e-13  # of each equation's terms
RESOLUTION = 1e-10  # of a constraint's terms; a slack and a multiplier below this are both zero
AT_KINK = 1e-5  # of dz
SINGULAR = 1e-2  # the solution's error times the system's gain, from which the answer means nothing


class Change(NamedTuple):
    x: F64
    y: F64
    trouble: str | None  # why the solution is not differentiable in this direction


def _refined(data: Scaled, x: F64, z: F64, threads: Threads) -> tuple[float, F64, F64]:
    """Return the best error that Newton's method reaches, with its x and z."""
    best, failures = (np.inf, x, z), 0
    for _ in range(NEWTON_STEPS):
        D = Jacobian(data.packing, z, 0.0, threads)
        s = D.projected
        residual = np.append(-data.c - data.P @ x - data.A.T @ (s - z), data.b - data.A @ x - s)
        error = float(np.abs(residual / data.unit).max(initial=0.0))
        failures += not error < best[0] / 2
        best = min(best, (error, x, z), key=lambda each: each[0])
        if not REFINED < error < np.inf or failures == FAILURES:
            break
        step = System(data, D, threads).newton_step(residual)
        x, z = x + step[: len(x)], z + step[len(x) :]
    return best


def _without_idle_tails(data: Scaled, z: F64, s: F64, resolution: float) -> F64:
    """At the apex of a second-order cone, a multiplier's tail may act on no variable. Then zero serves as well."""
    layout, rows, m = data.packing.layout, data.packing.rows(), len(data.c)
    is_apex = maxima(layout.row_cone[rows], np.abs(s) / data.unit[m:], layout.rows) <= resolution
    tails = (s - z) * (in_tail(layout) & is_apex[layout.row_cone])[rows]
    return np.where(tails != 0, 0.0, z) if (np.abs(data.A.T @ tails) <= 1e-6 * data.unit[:m]).all() else z


class Derivative:
    def __init__(self, conic: Conic, x: F64, y: F64) -> None:
        m, rows, has_entropies = len(x), len(y), conic.cones.layout.functions is not None
        for _ in range(1 + has_entropies):  # the second model is made at the refined solution
            x, y = self._linearise(*with_quadratic_models(conic, x, y) if has_entropies else (conic, x, y))
            self.x, self.y = x, y = x[:m], y[:rows]

    def _linearise(self, conic: Conic, x: F64, y: F64) -> tuple[F64, F64]:
        """Return the refined solution."""
        self.T, inverse = balancing(conic)
        conic, y = conic._replace(A=self.T @ conic.A, b=self.T @ conic.b), inverse.T @ y
        self.data, self.threads = (data := scaled_at(conic, x, y)), Threads(1)
        with self.threads, np.errstate(all="ignore"):
            z = data.row * (conic.b - conic.A @ x) - y / data.row
            self.error, x, z = _refined(data, x / data.column, z, self.threads)
            unit, resolution = data.unit[len(x) :], max(RESOLUTION, min(10 * self.error, 1e-4))
            z = _without_idle_tails(data, z, Jacobian(data.packing, z, 0.0, self.threads).projected, resolution)
            self.D = Jacobian(data.packing, z / unit, resolution, self.threads)
            self.system = System(data, self.D, self.threads)
        return data.column * x, self.T.T @ (data.row * (unit * self.D.projected - z))

    def solve(self, for_x: F64, for_y: F64) -> Change:
        """Return dx and dy, given -δc and δb."""
        data, m = self.data, len(self.data.c)
        for_x, for_y = np.pad(for_x, (0, m - len(for_x))), np.pad(for_y, (0, len(data.b) - len(for_y)))
        rhs = np.append(data.column * for_x, data.row * (self.T @ for_y))
        with self.threads, np.errstate(all="ignore"):
            v, is_solved = self.system.solve(rhs, SINGULAR / max(self.error, 1e-15))
        dx, dz, trouble = v[:m], v[m:], None
        at_kinks = np.abs(self.D.function(lambda _, kink: kink)(dz) / data.unit[m:]).max(initial=0.0)
        if not is_solved:
            trouble = "it is not unique, or is ill-conditioned"
        elif at_kinks > AT_KINK * np.abs(v / data.unit).max(initial=0.0):
            trouble = "a constraint is active with a zero multiplier"
        dy = self.T.T @ (data.row * (self.system.times_D(dz) - dz))
        return Change((data.column * dx)[: len(self.x)], dy[: len(self.y)], trouble)
