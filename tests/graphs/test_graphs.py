import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from sdpara_core.graphs import dissection
from sdpara_core.graphs.search_kernels import components


@given(st.integers(0, 1000), st.integers(1, 60))
def test_components_are_scipys(seed, count):
    a, b = np.random.default_rng(seed).integers(count, size=(2, count // 2))
    expected = sparse.csgraph.connected_components(sparse.coo_array((np.ones(len(a)), (a, b)), (count, count)))[1]
    components(len(a), a, b, count, labels := np.arange(count))
    assert (np.unique(labels, return_inverse=True)[1] == expected).all()


def test_without_metis_our_own_order_puts_a_hub_last(monkeypatch):
    monkeypatch.setattr(dissection, "has_metis", lambda: False)
    start, neighbours = np.append(0, 9 + np.arange(10)), np.append(np.arange(1, 10), np.zeros(9, int))
    order = dissection.fill_reducing_order(start, neighbours)
    assert sorted(order) == list(range(10)) and 0 in order[-2:]
