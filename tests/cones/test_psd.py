import numpy as np
import pytest
from oracle import interior, least, random_block

from sdpara_core.cones import ProductCone
from sdpara_core.cones.base import Centring
from sdpara_core.cones.catalogue import codes_of
from sdpara_core.data.layout import Layout
from sdpara_core.runtime.parallel.team import Team
from sdpara_core.runtime.parallel.threads import Threads


def flat(blocks):
    return np.concatenate(blocks, axis=None)


@pytest.fixture(params=[1, 2])
def threads(request):
    with Threads(request.param) as pool:
        yield pool


def linearised(kind, sizes, threads, density=1.0):
    rng, layout = np.random.default_rng(0), Layout(codes_of([kind] * len(sizes)), np.array(sizes))
    X, Y = ([interior(rng, kind, n) for n in sizes] for _ in range(2))
    dX, dY = ([random_block(rng, kind, n, share) for n in sizes] for share in (density, 1.0))
    if density < 1:  # X shares the pattern of dX
        X = [d * x + np.diag(1 + np.abs(d * x).sum(axis=1)) for x, d in zip(X, dX)]
    cone = ProductCone(layout, np.flatnonzero(flat(dX)), Team(), threads)
    assert cone.linearise(flat(X), flat(Y)) == (True, True)
    return cone, X, Y, dX, dY


@pytest.mark.parametrize(
    ("sizes", "density", "sparse_factors"),
    [([2, 7, 30], 1.0, 0), ([150, 5], 1.0, 0), ([203, 90, 160], 0.005, 2), ([610], 0.002, 1), ([400, 130], 0.02, 1)],
)
def test_hkm_response(threads, sizes, density, sparse_factors):
    cone, X, Y, dX, dY = linearised("psd", sizes, threads, density)
    assert cone.parts[0][0].sparse.chosen.sum() == sparse_factors
    assert np.abs(cone.left - flat([np.linalg.inv(x) for x in X])).max() < 1e-9
    raw = [np.linalg.solve(x, 0.3 * np.eye(len(x)) - d @ y - d @ e) - 0.7 * y for x, y, d, e in zip(X, Y, dX, dY)]
    expected = flat([(block + block.T) / 2 for block in raw])
    centring = Centring(0.3, 0.7, cone.second_order(flat(dX), flat(dY)))
    assert np.abs(cone.apply_scaling(flat(dX), centring) - expected).max() < 1e-9
    pattern = np.flatnonzero(flat(dX))
    sampled = cone.apply_scaling(flat(dX), centring, sampled=True)
    assert sampled[pattern] @ flat(dX)[pattern] == pytest.approx(expected @ flat(dX))


@pytest.mark.parametrize(
    ("kind", "sizes", "density"),
    [
        ("psd", [4] * 50, 1.0),
        ("psd", [100, 80, 9], 1.0),
        ("psd", [300, 140], 0.005),
    ],
)
def test_steps_reach_the_boundary(threads, kind, sizes, density):
    cone, X, Y, dX, dY = linearised(kind, sizes, threads, density)
    for step, points, changes in zip(cone.max_steps(flat(dX), flat(dY), 50.0), (X, Y), (dX, dY)):
        inside, outside = (
            min(least(kind, p + f * step * d, False) for p, d in zip(points, changes)) for f in (0.999, 1.01)
        )
        assert inside > 0 > outside
    assert cone.max_steps(flat(X), 0 * flat(Y), 2.0) == (2.0, 2.0)
    assert cone.linearise(-flat(X), flat(Y)) == (False, True)
