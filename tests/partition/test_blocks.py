import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from oracle import planted

from sdpara_core.partition.blocks import deal_blocks
from sdpara_core.partition.sizes import cone_sizes


@given(seed=st.integers(0, 100), ranks=st.integers(2, 6))
def test_each_line_has_one_owner_and_the_loads_are_even(seed, ranks):
    program = planted(seed, 10, (("psd", 4), ("diagonal", 7), ("soc", 3), ("psd", 2)) * 6).program()
    seconds = cone_sizes(program).seconds
    owners = deal_blocks(seconds, program.layout, ranks)
    assert sorted(owners.rows) == list(range(program.layout.rows))
    assert sum(owners.layout_of(rank).length for rank in range(ranks)) == program.layout.length
    loads = [seconds[owners.rows[owners.rows_of(rank)]].sum() for rank in range(ranks)]
    assert np.ptp(loads) <= 2 * seconds.max()
