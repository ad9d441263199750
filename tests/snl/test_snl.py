import numpy as np
import pytest

from sdpara_core import InputError, snl


def error(network, **options):
    return np.sqrt(np.mean(np.sum((snl.locate(*network[:3], **options).positions - network.positions) ** 2, axis=1)))


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("noise", "bound"), [(0.0, 1e-5), (0.1, 1e-2)])
def test_a_thousand_sensors(noise, bound, seed):
    assert error(snl.random_network(1000, 100, 0.1, noise, seed=seed)) < bound


def test_three_dimensions_and_other_units():
    anchors, between, anchored, truth = network = snl.random_network(150, 20, 0.4, dimension=3)
    assert error(network) < 1e-6
    located = snl.locate(1000 * anchors + 5e6, between * [1, 1, 1000], anchored * [1, 1, 1000])
    assert np.abs(located.positions - 1000 * truth - 5e6).max() < 1e-3


def test_the_relaxation_alone_is_exact_without_noise():
    assert error(snl.random_network(100, 10, 0.35), polish=False, eps=1e-8) < 1e-3


def test_sensors_that_cannot_be_placed_are_reported():
    anchors, to_anchors = [[0, 0], [4, 0], [0, 3]], [[1, 0, 5], [1, 1, 3], [1, 2, 4]]
    with pytest.warns(UserWarning, match="0, 2, 4"):
        located = snl.locate(anchors, [[0, 2, 1.0], [3, 1, 1.0]], to_anchors, sensors=5)
    assert (located.unanchored.tolist(), located.ambiguous.tolist()) == ([0, 2, 4], [3])
    assert np.isnan(located.positions[[0, 2, 4]]).all() and located.positions[1] == pytest.approx([4, 3])


@pytest.mark.parametrize(
    ("between", "anchored", "cause"),
    [
        ([], [[0, 1, 1.0]], "row 0 of anchor_pairs names no anchor"),
        ([[0, 1, 1], [0, 0, 1]], [[0, 0, 1]], "row 1 of sensor_pairs joins a sensor to itself"),
        ([[0, 1, -1]], [[0, 0, 1]], "negative"),
        ([[0, 1, np.nan]], [[0, 0, 1]], "NaN"),
        ([[0, 1]], [[0, 0, 1]], "shape"),
        ([[0, 1, 1]], [], "none can be placed"),
    ],
)
def test_bad_input(between, anchored, cause):
    with pytest.raises(InputError, match=cause):
        snl.locate([[0, 0]], between, anchored)
