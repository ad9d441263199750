from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import planted

from sdpara_core import solve
from sdpara_core.data.program import Quadratic
from sdpara_core.methods.ipm.plan import Analysis, in_order
from sdpara_core.methods.ipm.scaled_data import ScaledData
from sdpara_core.operators.variables import Variables
from sdpara_core.options import Options
from sdpara_core.runtime.parallel.team import Team
from sdpara_core.runtime.parallel.threads import Threads

SEEDS = st.integers(0, 10**6)
BLOCKS = st.lists(st.tuples(st.sampled_from(["psd", "soc", "diagonal"]), st.integers(2, 5)), min_size=1, max_size=4)


@pytest.mark.parametrize("threads", [1, 2])
def test_full_places_are_kept_as_a_matrix(threads):
    dense = planted(3, 150, (("psd", 50), ("diagonal", 9), ("soc", 4), ("zero", 3)), density=0.6)
    program, rng = dense.program(), np.random.default_rng(0)
    program = in_order(program, Analysis(program, 1).plan(Options())).reduced
    x, Y = rng.standard_normal(program.m), program.combination(1.0, rng.standard_normal(program.m))
    with Threads(threads) as pool:
        data = ScaledData(program, Variables(program.m, Team(), None), pool)
        assert data.dense and len(data.by_matrix.value)
        assert data.products(Y) == pytest.approx(program.products(Y))
        assert data.add_combination(data.zeros(), x, 2.0) == pytest.approx(program.combination(2.0, x))
        data.cone.linearise(*[data.cone.identity()] * 2)
        places = np.arange(data.equalities.start)
        weights = data.cone.diagonal_weights(*program.layout.diagonals_of(places))
        expected = [weights @ program.combination(0.0, unit)[places] ** 2 for unit in np.eye(program.m)]
        assert data.scm_diagonal() == pytest.approx(expected)
    dense.assert_solved(solve(dense.problem(), threads=threads))


@given(seed=SEEDS, blocks=BLOCKS)
def test_new_numbers_give_the_operators_of_their_program(seed, blocks):
    rng, program = np.random.default_rng(seed), planted(seed, 4, [*blocks, ("zero", 2)], density=0.6).program()
    root = rng.standard_normal((4, 4))
    program = replace(program, quadratic=Quadratic(*np.divmod(np.arange(16), 4)[::-1], (root @ root.T).ravel()))
    program = in_order(program, Analysis(program, 1).plan(Options())).reduced
    entries, P = (part._replace(value=part.value * 3) for part in (program.entries, program.quadratic))
    entries.value[:] *= rng.uniform(0.5, 2, len(entries.value))
    new = replace(program, c=rng.standard_normal(4), entries=entries, quadratic=P, constant=2.0)
    x, Y = rng.standard_normal(4), program.combination(1.0, rng.standard_normal(4))
    data = ScaledData(program, Variables(4, Team(), None), Threads(1))
    assert data.reload(new)
    assert data.products(Y) == pytest.approx(new.products(Y))
    assert data.add_combination(data.zeros(), x, 2.0) == pytest.approx(new.combination(2.0, x))
    assert data.slope(x) == pytest.approx(P.times(x))
    assert data.norms[0] == pytest.approx(np.linalg.norm(new.combination(1.0, 0 * x)))
    assert (data.c == new.c).all() and data.constant == 2.0
