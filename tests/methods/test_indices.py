from dataclasses import replace

import numpy as np
import pytest

from sdpara_core import MemoryLimitError, Problem, pop
from sdpara_core.methods.ipm.memory import check_indices_fit
from sdpara_core.methods.ipm.plan import Analysis
from sdpara_core.methods.settings import PlanSettings
from sdpara_core.options import Options
from sdpara_core.problem import program_of


@pytest.mark.parametrize(
    ("cholesky", "m", "ranks", "enough"),
    [("scalapack", 47_000, 1, 2), ("scalapack", 150_000, 2, 11), ("mumps", 95_000, 2, 3)],
)
def test_a_share_beyond_32_bits_is_refused_with_the_ranks_that_would_do(cholesky, m, ranks, enough):
    def check(count):
        check_indices_fit(Analysis(program, count).plan(Options(cholesky=cholesky)), lambda: np.zeros(m), 2**31 - 1)

    row, col = (index[:m] for index in np.triu_indices(600))
    program = program_of(Problem.from_entries(np.ones(m), [600], 1 + np.arange(m), 0 * row, row, col, np.ones(m)))
    with pytest.raises(MemoryLimitError, match=f"32 bits; use {enough} ranks"):
        check(ranks)
    check(enough)


def test_mumps_gets_the_separators_only_if_it_can_count_their_entries():
    program = program_of(pop.relax(*pop.family("BroydenBand", 12)[:3]).problem)
    fast_mumps = PlanSettings(mumps_margin=0.0, mumps_slower=0.0, mumps_seconds=-1.0)
    options = Options(cholesky="supernodal")
    assert Analysis(program, 2, settings=fast_mumps).plan(options).top_in_mumps
    assert not Analysis(program, 2, settings=replace(fast_mumps, largest_index=1000)).plan(options).top_in_mumps
