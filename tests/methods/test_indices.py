import numpy as np
import pytest

from sdpara_core import MemoryLimitError, Problem, pop
from sdpara_core.methods.ipm import plan
from sdpara_core.methods.ipm.memory import check_indices_fit
from sdpara_core.methods.ipm.plan import Analysis
from sdpara_core.options import Options
from sdpara_core.problem import program_of


@pytest.mark.parametrize(
    ("cholesky", "m", "ranks", "enough"),
    [("scalapack", 47_000, 1, 2), ("scalapack", 150_000, 2, 11), ("mumps", 95_000, 2, 3)],
)
def test_a_share_beyond_32_bits_is_refused_with_the_ranks_that_would_do(cholesky, m, ranks, enough):
    def check(count):
        check_indices_fit(Analysis(program, count).plan(Options(cholesky=cholesky)), lambda: np.zeros(m))

    row, col = (index[:m] for index in np.triu_indices(600))
    program = program_of(Problem.from_entries(np.ones(m), [600], 1 + np.arange(m), 0 * row, row, col, np.ones(m)))
    with pytest.raises(MemoryLimitError, match=f"32 bits; use {enough} ranks"):
        check(ranks)
    check(enough)


def test_mumps_gets_the_separators_only_if_it_can_count_their_entries(monkeypatch):
    program = program_of(pop.relax(*pop.family("BroydenBand", 12)[:3]).problem)
    monkeypatch.setattr(plan, "MUMPS_MARGIN", 0.0)
    monkeypatch.setattr(plan, "MUMPS_SLOWER", 0.0)
    monkeypatch.setattr(plan, "MUMPS_CALLS", -1.0)
    assert Analysis(program, 2).plan(Options(cholesky="supernodal")).top_in_mumps
    monkeypatch.setattr(plan, "LARGEST_INDEX", 1000)
    assert not Analysis(program, 2).plan(Options(cholesky="supernodal")).top_in_mumps
