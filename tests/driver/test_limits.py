import numpy as np
from oracle import planted

from sdpara_core import solve


def test_limits_return_the_best_iterate():
    dense = planted(0)
    early, later = (solve(dense.problem(), max_iters=count) for count in (2, 4))
    assert (early.status, early.iterations) == ("iteration_limit", 2)
    assert np.abs(dense.dimacs(later)).max() < np.abs(dense.dimacs(early)).max()
    assert solve(dense.problem(), time_limit=0).status == "time_limit"


def test_an_unreachable_tolerance_is_not_optimal():
    result = solve(planted(1).problem(), eps=1e-18, precision=53)
    assert result.status == "inaccurate"
    assert max(map(abs, result.dimacs)) < 1e-9
