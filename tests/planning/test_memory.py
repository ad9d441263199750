import pytest
from oracle import planted

from sdpara_core import MemoryLimitError, Problem, solve


def test_what_cannot_fit_is_refused_before_it_is_allocated():
    with pytest.raises(MemoryLimitError, match=r"needs about .* but memory_limit is 1 MB; try"):
        solve(planted(0).problem(), memory_limit="1MB")
    with pytest.raises(MemoryLimitError, match="order 900,000"):
        solve(Problem.from_entries([1], [900_000], [1], [0], [0], [0], [1]))
