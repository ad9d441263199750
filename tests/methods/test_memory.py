import pytest
from oracle import planted

from sdpara_core import MemoryLimitError, Problem, pop, solve
from sdpara_core.methods.ipm.inspection import predict
from sdpara_core.options import Options
from sdpara_core.problem import program_of


def test_what_cannot_fit_is_refused_before_it_is_allocated():
    with pytest.raises(MemoryLimitError, match=r"needs about .* but memory_limit is 1 MB; try"):
        solve(planted(0).problem(), memory_limit="1MB")
    with pytest.raises(MemoryLimitError, match="order 900,000"):
        solve(Problem.from_entries([1], [900_000], [1], [0], [0], [0], [1]))


def test_a_refusal_names_the_fewest_ranks_that_would_do():
    problem = pop.relax(*pop.family("BroydenBand", 40)[:3]).problem
    with pytest.raises(MemoryLimitError, match="more ranks would not do"):
        solve(problem, memory_limit="100MB")
    with pytest.raises(MemoryLimitError, match="; 2 ranks would do"):
        solve(problem, memory_limit="500MB")
    result = solve(problem, memory_limit="500MB", ranks=2, max_iters=1)
    facts = predict(program_of(problem), Options(ranks=2))
    assert facts["back_end_seconds"]["supernodal"] < facts["back_end_seconds"]["mumps"]
    for used, predicted in zip(result.per_rank, facts["per_rank"], strict=True):
        assert predicted["scm_bytes"] == pytest.approx(used.scm_bytes, rel=0.25)
