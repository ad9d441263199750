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


@pytest.mark.filterwarnings("ignore:the anchors")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("anchors", "noise", "bound"), [(3, 0.0, 1e-6), (4, 0.05, 0.05)])
def test_few_anchors(anchors, noise, bound, seed):
    assert error(snl.random_network(200, anchors, 0.2, noise, seed=seed)) < bound


def measured(nodes, sensors, pairs):
    table = np.array([(i, j, np.linalg.norm(nodes[i] - nodes[j])) for i, j in pairs])
    return nodes[sensors:], table[table[:, 1] < sensors], table[table[:, 1] >= sensors] - [0, sensors, 0]


@pytest.mark.parametrize("tags", [1, 5])
def test_tags_below_a_ceiling_are_not_put_in_it(tags):
    below = np.random.default_rng(0).uniform(0.5, 2, (tags, 3))
    nodes = np.vstack([below, [[0, 0, 3], [5, 0, 3], [0, 4, 3], [5, 4, 3]]])
    with pytest.warns(UserWarning, match="in a line or a plane"):
        located = snl.locate(*measured(nodes, tags, [(i, j) for i in range(tags) for j in range(i + 1, tags + 4)]))
    assert located.ambiguous.tolist() == list(range(tags))
    assert np.abs(located.positions - [0, 0, 3]) == pytest.approx(np.abs(below - [0, 0, 3]), abs=1e-6)


@pytest.mark.parametrize(("hinges", "ambiguous"), [(2, [8, 9, 10, 11]), (3, [])])
def test_a_group_that_can_flip_is_named(hinges, ambiguous):
    nodes = np.random.default_rng(1).random((15, 2))
    held = [(i, j) for i in range(8) for j in (12, 13, 14)]
    group = [(i, j) for j in range(8, 12) for i in (*range(hinges), *range(8, j))]
    assert snl.locate(*measured(nodes, 12, held + group)).ambiguous.tolist() == ambiguous


def test_outliers_are_found_or_warned_of():
    anchors, between, anchored, truth = snl.random_network(200, 20, 0.2, 0.02)
    wrong = np.flatnonzero(np.random.default_rng(0).random(len(between) + len(anchored)) < 0.03)
    between[wrong[wrong < len(between)], 2] += 0.4
    anchored[wrong[wrong >= len(between)] - len(between), 2] += 0.4
    located = snl.locate(anchors, between, anchored, loss="robust")
    assert located.outliers.tolist() == wrong.tolist()
    assert np.abs(located.positions - truth).max() < 0.02 and located.residual < 0.004
    with pytest.warns(UserWarning, match="loss='robust'"):
        snl.locate(anchors, between, anchored)
    with pytest.raises(InputError, match="loss must be"):
        snl.locate(anchors, between, anchored, loss="huber")
