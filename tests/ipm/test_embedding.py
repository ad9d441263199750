import numpy as np
import pytest
from oracle import planted

from sdpara_core.cones.base import Centring
from sdpara_core.driver.preparation import Preparation
from sdpara_core.driver.workspace import Stage
from sdpara_core.ipm.embedding import Embedding
from sdpara_core.ipm.loop import iterates
from sdpara_core.ipm.start import starting_point
from sdpara_core.ipm.strategy import ATTEMPTS
from sdpara_core.options import Options
from sdpara_core.runtime.clock import Clock
from sdpara_core.runtime.parallel.team import Team
from sdpara_core.runtime.parallel.threads import Threads


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("sigma", "share"), [(0.0, 1.0), (0.3, 0.7)])
def test_a_direction_satisfies_the_embedded_newton_equations(seed, sigma, share):
    clock, strategy = Clock(), ATTEMPTS[1]
    prepared = Preparation(planted(seed).problem(), Options(), 1, 1, clock).for_strategy(strategy)
    with Threads(1) as threads, np.errstate(all="ignore"):
        stage, problem = Stage(prepared, Team(), threads, clock), prepared.program
        path = iterates(stage.newton, starting_point(stage.model, strategy), strategy, 1, lambda: False, clock)
        state = [next(path)[0] for _ in range(3)][-1]
        assert stage.newton.prepare(state)
        d = Embedding(stage.newton).solve(Centring(sigma * state.mu, 1.0), share, 1e-4, 0.0)
    products, kappa = problem.products(d.Y), state.point.kappa
    assert problem.combination(-d.tau, d.x) - d.X == pytest.approx(-share * state.primal_residual, abs=1e-5)
    assert products[1:] - d.tau * problem.c == pytest.approx(share * state.dual_residual, abs=1e-5)
    assert d.kappa + kappa * d.tau == pytest.approx(sigma * state.mu - kappa)
    gap = state.primal_objective - state.dual_objective + kappa
    assert problem.c @ d.x - products[0] + d.kappa == pytest.approx(-share * gap, abs=1e-2 * state.mu)
