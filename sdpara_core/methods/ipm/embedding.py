"""Directions in the homogeneous self-dual embedding (Ye, Todd and Mizuno 1994; Xu, Hung and Ye 1996).

The embedding adds two scalars τ, κ ≥ 0 with τκ = μ, and asks for

    X = Σ x_k F_k - τ F_0,    F_k•Y = τ c_k,    κ = F_0•Y - c'x.

If τ stays positive, (x, X, Y) / τ tends to a solution. If κ does, Y or x tends to a ray. The system is homogeneous, so
each iterate is scaled back to τ = 1.

Write a direction as d + dτ (x, X, Y). Then d solves the system in `newton`, with η raised by dτ, and with (1 + 2 dτ) Y
in place of Y in its equation (3). So dx is linear in dτ, and the linearised last equation gives dτ before any dY is
formed.
"""

from ...cones.base import Centring
from ...data.arrays import F64
from .newton import Direction, Newton

AFFINE = Centring(0.0, 1.0)


class Embedding:
    """Finds directions at the iterate for which the Newton system has been prepared."""

    def __init__(self, newton: Newton) -> None:
        self.newton, self.data, self.state = newton, newton.data, newton.state
        data = self.data
        state = self.state
        Y = newton.state.point.Y
        self.affine_schur_rhs = newton.schur_rhs(AFFINE, 1.0)
        in_cones = state.products - data.equality_products(Y[data.equalities])
        self.residual_schur_rhs = self.affine_schur_rhs + in_cones  # -F_k•H(R_p)
        self.tau_schur_rhs = self.affine_schur_rhs - in_cones
        self.gap_slope = state.dual_residual + self.residual_schur_rhs[1:]
        self.equality_gap = data.team.total(float(Y[data.equalities] @ state.primal_residual[data.equalities]))
        self._estimate_per_tau()

    def _estimate_per_tau(self) -> None:
        self.per_tau = self.newton.estimate(self.tau_schur_rhs, 1.0)
        self.per_tau_gap = self._gap_change(self.per_tau, self.tau_schur_rhs, 1.0)

    def _gap_change(self, dx: F64, schur_rhs: F64, share: float) -> float:
        """Return c'dx - F_0•dY.

        It is rewritten with F_0 = Σ x_k F_k - X - R_p and H(X) = Y, so that its large terms cancel before any rounding.
        """
        x, r = self.state.point.x, self.state.dual_residual
        inner = self.data.variables.inner
        return float(
            inner(self.gap_slope, dx) + inner(x, schur_rhs[1:] - share * r) - schur_rhs[0] - share * self.equality_gap
        )

    def solve(self, centring: Centring, share: float, slack: float, tau_kappa: float) -> Direction:
        """Return the direction that removes `share` of the infeasibility. `tau_kappa` is a second-order term."""
        newton, data, state = self.newton, self.data, self.state
        x, X, Y, kappa = state.point
        gap, share = state.gap, data.exact(share)
        is_affine = centring.second_order is None and (centring, share) == (AFFINE, 1.0)
        schur_rhs = (
            self.affine_schur_rhs if is_affine else newton.centring_rhs(centring) + share * self.residual_schur_rhs
        )
        dx = newton.estimate(schur_rhs, share)
        # dκ + κ dτ = target - κ, and the residual c'x - F_0•Y + κ shrinks like the others.
        wanted = centring.target - kappa - tau_kappa
        change = share * (gap + kappa) + self._gap_change(dx, schur_rhs, share) + wanted
        tau = data.exact(-change / (self.per_tau_gap + gap - kappa))
        d = newton.complete(dx + tau * self.per_tau, centring._replace(keep=1 + 2 * tau), share + tau, slack)
        if newton.sharpen():
            self._estimate_per_tau()
            return self.solve(centring, share, slack, tau_kappa)
        dX = data.combine_primal(1.0, d.X, tau, X, out=d.X)
        dY = data.combine(1.0, d.Y, tau, Y, out=d.Y)
        return Direction(d.x + tau * x, dX, dY, wanted - kappa * tau, tau)
