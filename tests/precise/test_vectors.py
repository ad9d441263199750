"""Extended precision against exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpara_core.precise.array import Vector, limbs_for, rounding_unit
from sdpara_core.precise.blocks import Blocks
from sdpara_core.precise.factor import SupernodalMatrix, narrow_panels
from sdpara_core.precise.workers import Workers
from sdpara_core.runtime.parallel.threads import Threads

NUMBERS = st.builds(
    lambda top, bottom, power: Fraction(top, bottom) * Fraction(2) ** power,
    st.integers(-(10**40), 10**40),
    st.integers(1, 10**9),
    st.integers(-300, 300),
)


def exact(vector):
    return np.array([vector[i] for i in range(len(vector))], object)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.lists(st.tuples(NUMBERS, NUMBERS), min_size=2, max_size=6), st.sampled_from([54, 106, 200, 1024]))
def test_each_operation_keeps_its_bits(pairs, bits):
    u, v = (Vector.of_fractions(part, limbs_for(bits)) for part in zip(*pairs))
    a, b, unit = exact(u), exact(v), Fraction(4 * u.limbs, 2**bits)
    assert (abs(a - np.array(pairs, object)[:, 0]) <= unit * abs(a)).all()
    assert (abs(exact(u - v) - (a - b)) <= unit * (abs(a) + abs(b))).all()
    assert (abs(exact(u * v) - a * b) <= unit * abs(a * b)).all()
    assert abs(u @ v - a @ b) <= unit * len(a) * max(abs(a * b))
    assert (abs(exact(np.sqrt(u * u)) - abs(a)) <= 8 * unit * abs(a)).all()
    assert (abs(exact(u / v) * b - a * (b != 0)) <= 8 * unit * abs(a)).all()
    assert ((u > v) == (a > b)).all()
    assert (abs(np.array(list(map(Fraction, u.decimals())), object) - a) <= unit * abs(a)).all()


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False, max_value=1e308, min_value=-1e308), min_size=1))
def test_doubles_convert_exactly_and_back(values):
    vector = Vector.of_doubles(np.array(values), limbs_for(54))
    assert list(exact(vector)) == list(map(Fraction, values))
    assert vector.rounded().tolist() == values


@pytest.mark.parametrize("bits", [88, 200, 1024])
def test_products_of_graded_blocks_stay_within_the_bound_that_proofs_use(bits):
    rng, limbs, orders = np.random.default_rng(bits), limbs_for(bits), np.array([1, 3, 7, 45])
    with Threads(2) as threads:
        blocks = Blocks(orders, Workers(limbs, threads))
        values = rng.standard_normal((2, blocks.layout.length)) * 10.0 ** rng.integers(-9, 9, (2, blocks.layout.length))
        A, B = (Vector.of_doubles(part, limbs) / 3 for part in values)
        C = blocks.product(A, B)
    for a, b, c in zip(*(blocks.layout.split(exact(each)) for each in (A, B, C))):
        rows = slice(0, None, 9)
        sizes = np.outer(abs(a[rows]).max(axis=1), abs(b).max(axis=0))
        assert (abs(c[rows] - a[rows] @ b) <= Fraction(rounding_unit(limbs)) * len(a) * sizes).all()


def test_a_factor_gives_the_inverse_and_notices_an_eigenvalue_of_minus_1e_40():
    with Threads(2) as threads:
        blocks = Blocks(np.array([2, 110]), Workers(limbs_for(200), threads))
        G = Vector.of_doubles(np.random.default_rng(0).standard_normal(blocks.layout.length), limbs_for(200))
        S = blocks.product(G, G, transposed=True)
        barely = S.copy()
        barely[:4] = Vector.of_fractions([Fraction(1)] * 3 + [1 - Fraction(2, 10**40)], S.limbs)
        good, bad = blocks.factors([S, barely], inverts=True)
        W = good.inverse_root()
        miss = blocks.product(S, blocks.product(W, W, transposed=True))
    miss[blocks.layout.diagonal] -= 1
    assert good.is_definite and not bad.is_definite
    assert miss.largest() < 1e-52


@pytest.mark.parametrize(("m", "band"), [(5, 5), (300, 300), (200, 6)])
def test_the_supernodal_factor_solves_a_dense_or_a_banded_system(m, band):
    rng, limbs = np.random.default_rng(m), limbs_for(200)
    A = np.tril(np.triu(rng.integers(-9, 10, (m, m)), -band), -1)
    A = A + A.T + 10 * m * np.eye(m, dtype=int)
    first = np.array([0, m]) if band == m else np.arange(0, m + 1, 4)
    rows = [np.arange(start, min(m, end + band)) for start, end in zip(first, first[1:])]
    x = rng.integers(-99, 99, m)
    with Threads(2) as threads:
        panels = narrow_panels(first, np.cumsum([0, *map(len, rows)]), np.concatenate(rows))
        matrix = SupernodalMatrix(panels, Workers(limbs, threads))
        row, col = (index.copy() for index in np.nonzero(np.tril(A)))
        matrix.values[matrix.places(row, col)] = A[row, col]
        assert matrix.factor()
        assert (matrix.solve(Vector.of_doubles(A @ x, limbs)) - x).largest() < 1e-58
