"""The battery for projections. Moreau's conditions define a projection, and differences check its derivative."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import ALPHA, least, random_block

from sdpara_core.cones.catalogue import CONES
from sdpara_core.cones.jacobian import Jacobian
from sdpara_core.cones.packing import Packing
from sdpara_core.cones.projection import Projection
from sdpara_core.data.layout import Kind, Layout
from sdpara_core.runtime.parallel.threads import Threads

PLAIN_CONES = [kind for kind in CONES if not kind.couples_sides]
CASES = [pytest.param(kind, False, id=kind.name) for kind in PLAIN_CONES] + [
    pytest.param(CONES[0], True, id="hermitian")
]


def packing_and_points(kind, hermitian, seed, count):
    rng, sizes = np.random.default_rng(seed), [kind.only_size or n for n in (2, 26, 4)]
    layout = Layout(np.full(3, kind.code), np.array(sizes), np.full(3, ALPHA * kind.has_exponent))

    def block(n):
        if not hermitian:
            return random_block(rng, kind.name, n)
        real, imaginary = random_block(rng, "psd", n // 2), np.triu(rng.standard_normal((n // 2, n // 2)), 1)
        return np.block([[real, imaginary.T - imaginary], [imaginary - imaginary.T, real]])

    points = [np.concatenate([block(n) for n in sizes], axis=None) for _ in range(count)]
    return Packing(layout, np.full(3, hermitian)), points


def projected(packing, *points, threads=1):
    """Project the first point, and extrapolate to the others."""
    with Threads(threads) as pool:
        projection, out = Projection(packing, pool), np.empty((len(points), packing.length))
        for number, z in enumerate(packing.packed(*points)):
            (projection.extrapolate if number else projection.project)(z, out[number])
    return packing.unpacked(*out)


@pytest.mark.parametrize(("kind", "hermitian"), CASES)
def test_packing_keeps_values_and_inner_products(kind, hermitian):
    packing, (U, V) = packing_and_points(kind, hermitian, 0, 2)
    u, v = packing.packed(U, V)
    assert u @ v == pytest.approx(U @ V) and packing.unpacked(u)[0] == pytest.approx(U)
    assert len(packing.rows()) == packing.length


@pytest.mark.parametrize(("kind", "hermitian"), CASES)
@given(seed=st.integers(0, 10**4), size=st.sampled_from([1e-9, 1.0, 1e9]), threads=st.integers(1, 2))
def test_a_point_splits_into_the_cone_and_its_polar(kind, hermitian, seed, size, threads):
    packing, (Z,) = packing_and_points(kind, hermitian, seed, 1)
    X = projected(packing, size * Z, threads=threads)[0] / size
    for x, y in zip(*map(packing.layout.split, (X, X - Z))):
        assert least(kind.name, x, False) > -1e-9 and least(kind.name, y, True) > -1e-9
        assert np.sum(x * y) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("kind", "hermitian"), CASES)
@given(seed=st.integers(0, 100))
def test_extrapolation_is_exact_to_first_order(kind, hermitian, seed):
    packing, (Z, D) = packing_and_points(kind, hermitian, seed, 2)
    here, predicted = projected(packing, Z, Z + 1e-7 * D)
    change = projected(packing, Z + 1e-7 * D)[0] - here
    assert predicted - here == pytest.approx(change, abs=1e-10)
    assert kind.code != Kind.PSD or np.abs(change).max() > 1e-9


@pytest.mark.parametrize("kind", PLAIN_CONES, ids=lambda kind: kind.name)
@pytest.mark.parametrize("seed", range(5))
def test_the_jacobian_agrees_with_differences(kind, seed):
    packing, (Z, D) = packing_and_points(kind, False, seed, 2)
    z, d = packing.packed(Z, D)
    with Threads(1) as threads:
        product = Jacobian(packing, z, 0.0, threads).function(lambda slope, _: slope)
    change = (projected(packing, Z + 1e-6 * D)[0] - projected(packing, Z - 1e-6 * D)[0]) / 2e-6
    assert packing.unpacked(product(d))[0] == pytest.approx(change, abs=1e-4)
