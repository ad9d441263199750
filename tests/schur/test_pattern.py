import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import chain, planted
from scipy import sparse

from sdpara_core import Problem, pop, solve
from sdpara_core.methods.ipm.plan import Analysis
from sdpara_core.options import Options
from sdpara_core.problem import program_of


def listed(panels):
    pattern = np.zeros((panels.first[-1],) * 2, bool)
    for p in range(len(panels.widths)):
        pattern[panels.rows[panels.start[p] : panels.start[p + 1]], panels.first[p] : panels.first[p + 1]] = True
    return np.tril(pattern)


@given(st.integers(0, 1000), st.integers(1, 40), st.floats(0.02, 0.3))
def test_pattern_and_fill_equal_a_naive_elimination(seed, m, density):
    touches = np.random.default_rng(seed).random((m, 25)) < density
    k, block = np.nonzero(touches)
    problem = Problem.from_entries(np.ones(m), [2] * 25, k + 1, block, 0 * k, 0 * k + 1, np.ones(len(k)))
    analysis = Analysis(program_of(problem), 1)
    given_to_mumps, plan = (analysis.plan(Options(cholesky=name)) for name in ("mumps", "supernodal"))
    S = (touches @ touches.T | np.eye(m, dtype=bool))[np.ix_(plan.constraints, plan.constraints)]
    assert (listed(given_to_mumps.panels) == np.tril(S)).all()
    assert analysis.cliques.nonzeros == np.tril(S).sum()
    for j in range(m):
        S[j:, j:] |= np.outer(S[j:, j], S[j:, j])
    assert plan.factor_nonzeros == np.tril(S).sum()
    assert listed(plan.panels)[np.tril(S)].all()


def test_a_chain_has_no_fill_and_two_ends():
    analysis = Analysis(program_of(pop.relax(*pop.family("ChainedSingular", 200)[:3]).problem), 2)
    assert analysis.tree.nonzeros == analysis.cliques.nonzeros
    assert analysis.tree.seconds(2) < 0.55 * analysis.tree.seconds(1)


def test_automatic_path():
    assert Analysis(chain(links=60).program(), 1).plan(Options()).cholesky == "supernodal"
    assert Analysis(planted(0, 250, [("psd", 25)], 0.02).program(), 2).plan(Options()).cholesky == "scalapack"


@pytest.mark.parametrize("kind", ["soc", "diagonal", "zero"])
def test_one_wide_constraint_does_not_fill_the_scm(kind):
    m = 3000
    c, box = np.random.default_rng(0).uniform(1, 2, m), sparse.eye_array(m)
    if kind == "soc":  # |x| <= 1 and x >= -1
        G, h, sizes, optimum = (
            [sparse.csr_array((1, m)), box, box],
            [1, *[0] * m, *[1] * m],
            [m + 1, m],
            -np.linalg.norm(c),
        )
    else:  # sum x >= 1, or = 1, and x >= 0
        G, h, sizes, optimum = [np.ones((1, m)), box], [-1, *[0] * m], [1, m], c.min()
    F = sparse.hstack([-np.array(h, float)[:, None], sparse.vstack(G)], format="coo")
    block, line = 1 * (F.row >= sizes[0]), np.where(F.row >= sizes[0], F.row - sizes[0], F.row)
    result = solve(Problem.from_entries(c, sizes, F.col, block, line, line, F.data, kinds=[kind, "diagonal"]))
    assert (result.status, result.scm) == ("optimal", "sparse")
    assert result.per_rank[0].scm_bytes < 100 * m
    assert result.primal_objective == pytest.approx(optimum, rel=1e-6)
