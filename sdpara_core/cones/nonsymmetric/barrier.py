"""The barriers of degree 3, for kernels. An exponent α of zero stands for the exponential cone; β = 1 - α.

    exponential   f = -log(m - x) - log y - log z,                        m = y log(z / y)
    power         f = -log(m - z) - log(m + z) - β log x - α log y,       m = x^α y^β

In both, the Hessian of m is -κ n n'.
"""

import math

from ...runtime.native import device
from .triples import EMPTY, Factor, Triple, each, inner, plus, scaled, with_outer

NEWTON_STEPS, SETTLED = 40, 1e-9  # the last step squares that error
DEEPEST = 300.0  # a logarithm; further inside the dual cone nothing changes


@device
def is_inside(alpha: float, point: Triple, dual: bool) -> bool:
    x, y, z = point
    if alpha == 0.0:
        if dual:
            x, y, z = -y, -x, math.e * z
        return y > 0.0 and z > 0.0 and y * math.log(z / y) > x
    if dual:
        x, y = x / alpha, y / (1 - alpha)
    return x > 0.0 and y > 0.0 and y * math.pow(x / y, alpha) > abs(z)


@device
def _mean(alpha: float, X: Triple) -> tuple[float, Triple, float, Triple, Triple]:
    """Return m, its gradient, κ, its gradient, and n."""
    x, y, z = X
    if alpha == 0.0:
        logarithm = math.log(z / y)
        return y * logarithm, (0.0, logarithm - 1, y / z), y, (0.0, 1.0, 0.0), (0.0, 1 / y, -1 / z)
    m = y * math.pow(x / y, alpha)
    slope = (alpha * m / x, (1 - alpha) * m / y, 0.0)
    both = alpha * (1 - alpha)
    return m, slope, both * m, scaled(both, slope), (1 / x, -1 / y, 0.0)


@device
def _shape(alpha: float) -> tuple[int, Triple, Triple]:
    """Return what tells the two barriers apart.

    That is the number of terms -log(m ∓ a'X), the vector a, and the weights of the terms -log X_i.
    """
    if alpha == 0.0:
        return 1, (1.0, 0.0, 0.0), (0.0, 1.0, 1.0)
    return 2, (0.0, 0.0, 1.0), (1 - alpha, alpha, 0.0)


@device
def derivatives(alpha: float, X: Triple) -> tuple[Triple, Factor]:
    """Return -f'(X), which plays the part of X⁻¹, and f''(X)."""
    m, slope, kappa, _, n = _mean(alpha, X)
    sheets, axis, weights = _shape(alpha)
    shadow = each(weights, (abs(n[0]), abs(n[1]), abs(n[2])))
    hessian = (EMPTY[0], each(weights, each(n, n)))
    for sheet in range(sheets):
        sign = 2.0 * sheet - 1
        margin = m + sign * inner(axis, X)
        normal = scaled(1 / margin, plus(slope, sign, axis))
        shadow = plus(shadow, 1.0, normal)
        hessian = with_outer(with_outer(hessian, kappa / margin, n), 1.0, normal)
    return shadow, hessian


@device
def third_derivative(alpha: float, X: Triple, p: Triple, q: Triple) -> Triple:
    """Return f'''(X)[p, q]."""
    m, slope, kappa, kappa_slope, n = _mean(alpha, X)
    sheets, axis, weights = _shape(alpha)
    reciprocal = (abs(n[0]), abs(n[1]), abs(n[2]))
    n_p, n_q = inner(n, p), inner(n, q)
    turn = each(each(n, reciprocal), plus(scaled(n_q, p), n_p, q))
    bend = plus(scaled(n_p * n_q, kappa_slope), -kappa, turn)  # minus the third derivative of m
    total = scaled(-2.0, each(each(weights, reciprocal), each(each(n, p), each(n, q))))
    for sheet in range(sheets):
        sign = 2.0 * sheet - 1
        margin = m + sign * inner(axis, X)
        normal = scaled(1 / margin, plus(slope, sign, axis))
        out_p, out_q = inner(normal, p), inner(normal, q)
        total = plus(total, 1 / margin, plus(bend, -kappa * (out_p * n_q + out_q * n_p), n))
        total = plus(total, -kappa * n_p * n_q / margin - 2 * out_p * out_q, normal)
    return total


@device
def _exponential_conjugate(Y: Triple) -> Triple:
    """Solve -f'(X) = Y for the exponential cone.

    With r = -Y_0 and q = 1 / (r y), the three equations reduce to q + log(1 + q) = depth, which Newton's method solves.
    """
    r, v, w = -Y[0], Y[1], Y[2]
    depth = v / r + 1 + math.log(w / r)
    q = depth / 2
    for _ in range(NEWTON_STEPS):
        step = (depth - q - math.log1p(q)) * (1 + q) / (2 + q)
        q += step
        if not abs(step) > SETTLED * q:
            break
    y = 1 / (q * r)
    return y * (v / r + 1 - 2 * q), y, (1 + q) / (q * w)


@device
def _power_conjugate(alpha: float, Y: Triple) -> Triple:
    """Solve -f'(X) = Y for the power cone.

    With k = (m² - z²) / z², the three equations reduce to one that is nearly linear in log(1 + k).
    """
    u, v, w = Y
    beta = 1 - alpha
    a, b = (1 + alpha) / (2 * alpha), (1 + beta) / (2 * beta)
    dual_mean = v / beta * math.pow(u * beta / (v * alpha), alpha)
    depth = min(2 * math.log(dual_mean / abs(w)), DEEPEST)
    level = depth / 2
    for _ in range(NEWTON_STEPS):
        k = math.expm1(level)
        excess = 2 * alpha * math.log1p(a * k) + 2 * beta * math.log1p(b * k) - level - depth
        step = excess / ((1 + k) * ((1 + alpha) / (1 + a * k) + (1 + beta) / (1 + b * k)) - 1)
        level -= step
        if not abs(step) > SETTLED * level:
            break
    s = 1 / math.expm1(level)
    x, y = 2 * alpha * (s + a) / u, 2 * beta * (s + b) / v
    m = y * math.pow(x / y, alpha)
    return x, y, -w * m * m / (2 + 2 * s)


@device
def conjugate(alpha: float, Y: Triple) -> Triple:
    """Return the X at which -f'(X) = Y."""
    return _exponential_conjugate(Y) if alpha == 0.0 else _power_conjugate(alpha, Y)
