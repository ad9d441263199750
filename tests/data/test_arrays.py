import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sdpara_core.data.arrays import balanced_cuts


@given(st.lists(st.floats(0.1, 10), min_size=1, max_size=200), st.integers(1, 9))
def test_cost_based_distribution_is_even_to_within_one_item(costs, parts):
    cuts = balanced_cuts(np.array(costs), parts)
    loads = [sum(costs[low:high]) for low, high in zip(cuts, cuts[1:])]
    assert (cuts[0], cuts[-1], len(loads)) == (0, len(costs), parts)
    assert max(abs(load - sum(costs) / parts) for load in loads) <= max(costs) + 1e-9
