from dataclasses import replace

import numpy as np
import pytest
from oracle import planted

from sdpara_core.cones.base import Centring
from sdpara_core.data.program import Quadratic
from sdpara_core.methods.ipm.embedding import Embedding
from sdpara_core.methods.ipm.loop import iterates
from sdpara_core.methods.ipm.method import InteriorPoint
from sdpara_core.methods.ipm.start import starting_point
from sdpara_core.methods.settings import DEFAULTS
from sdpara_core.options import Options
from sdpara_core.presolve import Presolver
from sdpara_core.runtime.clock import Clock
from sdpara_core.runtime.parallel.team import Team
from sdpara_core.runtime.parallel.threads import Threads


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("rank", [0, 3])
@pytest.mark.parametrize(("sigma", "share"), [(0.0, 1.0), (0.3, 0.7)])
def test_a_direction_satisfies_the_embedded_newton_equations(seed, rank, sigma, share):
    clock, root = Clock(), np.random.default_rng(seed).standard_normal((8, rank))
    row, col = np.nonzero(P := root @ root.T)
    stated = replace(planted(seed).program(), quadratic=Quadratic(row, col, P[row, col]))
    method, presolver = (
        InteriorPoint(Options(), DEFAULTS, Team()),
        Presolver(stated, Options(), DEFAULTS.presolve, clock),
    )
    attempt = method.first_attempt(presolver).with_choices(facial=0)
    setup = method.set_up(attempt)
    with Threads(1) as threads, np.errstate(all="ignore"):
        workspace, program = setup.local_problem(0).workspace(Team(), threads, clock, None), setup.pipeline.reduced
        (newton := workspace.newton).restart(single=False)
        start = starting_point(workspace.data, attempt.variant, DEFAULTS.ipm)
        path = iterates(newton, start, attempt.variant, 1, lambda: False, clock)
        state = [next(path)[0] for _ in range(3)][-1]
        assert newton.prepare(state)
        d = Embedding(newton).solve(Centring(sigma * state.mu, 1.0), share, 1e-4, 0.0)
    products, kappa, slope = program.products(d.Y), state.point.kappa, program.quadratic.times(state.point.x)
    assert program.combination(-d.tau, d.x) - d.X == pytest.approx(-share * state.primal_residual, abs=1e-5)
    wanted = share * state.dual_residual + program.quadratic.times(d.x)
    assert products[1:] - d.tau * program.c == pytest.approx(wanted, abs=1e-5)
    assert d.kappa + kappa * d.tau == pytest.approx(sigma * state.mu - kappa)
    gap = state.primal_objective - state.dual_objective + kappa
    change = (program.c + 2 * slope) @ d.x - slope @ state.point.x * d.tau - products[0] + d.kappa
    assert change == pytest.approx(-share * gap, abs=1e-2 * state.mu)
