"""The kernels against SymPy's derivatives of the barriers."""

import numpy as np
import pytest
import sympy
from oracle import ALPHA, interior

from sdpara_core.cones import ProductCone
from sdpara_core.cones.base import Centring
from sdpara_core.cones.catalogue import codes_of
from sdpara_core.data.layout import Layout
from sdpara_core.runtime.parallel.team import Team
from sdpara_core.runtime.parallel.threads import Threads

x, y, z = SYMBOLS = sympy.symbols("x y z")
log = sympy.log
BARRIERS = {
    "exp": -log(y * log(z / y) - x) - log(y) - log(z),
    "pow": -log(x ** (2 * ALPHA) * y ** (2 - 2 * ALPHA) - z**2) - (1 - ALPHA) * log(x) - ALPHA * log(y),
}


@pytest.mark.parametrize("kind", BARRIERS)
def test_the_shadows_the_scaling_and_the_corrector(kind):
    derivatives = [BARRIERS[kind]]
    for _ in range(3):
        derivatives.append(sympy.derive_by_array(derivatives[-1], SYMBOLS))
    first, second, third = (sympy.lambdify([SYMBOLS], each.tolist()) for each in derivatives[1:])
    layout = Layout(codes_of([kind]), np.array([3]), np.array([ALPHA * (kind == "pow")]))
    for rng in map(np.random.default_rng, range(10)):
        X, other, (dX, dY) = interior(rng, kind, 3), interior(rng, kind, 3), rng.standard_normal((2, 3))
        Y = -np.array(first(other))
        with Threads(1) as threads:
            cone = ProductCone(layout, np.arange(3), Team(), threads)
            assert cone.linearise(X, Y) == (True, True)
            assert -cone.apply_scaling(0 * X, Centring(1.0, 0.0)) == pytest.approx(first(X))
            assert cone.apply_scaling(other, Centring(0.0, 0.0)) == pytest.approx(first(X))
            assert cone.second_order(dX, dY) == pytest.approx(
                -np.array(third(X)) @ dX @ np.linalg.solve(second(X), dY) / 2
            )
            cone.linearise(X, -2 * np.array(first(X)))
            assert -cone.apply_scaling(dX, Centring(0.0, 0.0)) == pytest.approx(2 * np.array(second(X)) @ dX)
