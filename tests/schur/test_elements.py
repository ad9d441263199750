from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import Dense, interior, planted, random_block

from sdpara_core import solve
from sdpara_core.runtime.parallel.pool import ByWorker
from sdpara_core.runtime.parallel.threads import Threads
from sdpara_core.schur.cost import formula_seconds
from sdpara_core.schur.elements import Elements
from sdpara_core.schur.panels import Storage, dense_panel
from sdpara_core.schur.submatrix_kernels import F1, F1_IN_LANES, F2, F2_IN_LANES, F3, F3_IN_LANES, FULL_FROM, TERM
from sdpara_core.schur.terms import Terms
from sdpara_core.schur.workload import Workload


def naive_scm(dense, left, right):
    def H(kind, D, L, R):
        if kind == "soc":
            return R * (2 * L * (L @ D) - np.append(D[0], -D[1:]))
        return L @ D @ R if kind == "psd" else L * D * R if kind == "diagonal" else D * R

    return np.array([dense.products(list(map(H, dense.kinds, F, left, right)))[1:] for F in dense.F[1:]])


@pytest.mark.parametrize("formula", [F1, F2, F3, F1_IN_LANES, F2_IN_LANES, F3_IN_LANES, None])
@given(
    seed=st.integers(0, 1000), density=st.sampled_from([0.05, 0.3, 1.0]), ranks=st.integers(1, 3), long=st.booleans()
)
def test_formula_equals_the_definition(formula, seed, density, ranks, long):
    blocks, m, rng = (("psd", 9), ("soc", 4), ("diagonal", 5), ("psd", 2), ("zero", 2)), 11, np.random.default_rng(seed)
    dense = planted(seed, m, blocks, density)
    for k in range(1, 4):  # these have entries only in k of their rows and columns
        outside = rng.permutation(9)[k:]
        dense.F[k][0][np.ix_(outside, outside)] = 0.0
    left = [interior(rng, kind if kind == "psd" else "diagonal", n) for kind, n in blocks]
    right = [interior(rng, kind, n) if kind == "psd" else np.full(n, rng.uniform(1, 2)) for kind, n in blocks]
    terms = Terms(problem := dense.program())
    workload = Workload(problem, terms, terms.longer_than(3 if long else np.inf))
    assert density < 1 or workload.ranks[:4].tolist() == [2, 4, 6, 9]
    if formula:
        workload.formula[workload.formula != TERM] = formula
    computed = np.zeros((m, m))
    with Threads(2) as threads:
        for rank in range(ranks):
            own = np.arange(rank, m, ranks)
            storage, values = (
                Storage(dense_panel(m), own, np.arange(len(own)) * m, np.array([0, len(own)])),
                np.ones(len(own) * m),
            )
            elements = Elements(workload, storage, True, threads)
            elements.load(np.concatenate(left, axis=None), np.concatenate(right, axis=None))
            elements.compute(0, values)
            computed[own] = values.reshape(-1, m)
    assert np.triu(computed) == pytest.approx(np.triu(naive_scm(dense, left, right)), abs=1e-9)


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("density", [0.5, 0.99, 1.0])
def test_long_rows_with_and_without_gaps_add_their_outer_products(density, single):
    m, rng = 150, np.random.default_rng(0)
    A, weights = rng.standard_normal((m, 7)) * (rng.random((m, 7)) < density), rng.uniform(1, 2, 7)
    program = Dense(np.ones(m), [[row] for row in (np.ones(7), *A)], ["diagonal"], 0.0).program()
    terms, values = Terms(program), np.ones(m * m)
    storage = Storage(dense_panel(m), np.arange(m), np.arange(m) * m, np.array([0, m]))
    elements = Elements(Workload(program, terms, terms.longer_than(np.inf)), storage, True, Threads(1))
    elements.load(np.ones(7), weights)
    elements.compute(0, values, single)
    computed = (values.view(np.float32)[: m * m] if single else values).reshape(m, m)
    assert np.triu(computed) == pytest.approx(np.triu(A * weights @ A.T), abs=1e-4 if single else 1e-12)


@pytest.mark.parametrize("formula", [F1, F2, F3, F1_IN_LANES, F2_IN_LANES, F3_IN_LANES])
@pytest.mark.parametrize(("m", "n"), [(1, 101), (19, 101), (19, 31)])
@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_either_precision_stays_within_its_scratch(formula, m, n, precision):
    rng = np.random.default_rng(m)
    matrices = np.zeros((m + 1, n, n))
    for k, F in enumerate(matrices):
        F[*rng.integers(n, size=(2, 1 + k % 3))] = rng.standard_normal()
    if n >= FULL_FROM:
        matrices[m, 1:, 1:] = rng.standard_normal((n - 1, n - 1)) / n
    dense = Dense(np.ones(m), [[F + F.T] for F in matrices], ["psd"])
    terms = Terms(program := dense.program())
    workload = Workload(program, terms, terms.longer_than(np.inf))
    workload.formula[:] = formula
    X_inverse, Y, computed = interior(rng, "psd", n), interior(rng, "psd", n), np.zeros(m * m)
    room, storage = np.zeros(10**6), Storage(dense_panel(m), np.arange(m), m * np.arange(m), np.array([0, m]))
    room[workload.scratch_length() :] = 7.0
    with Threads(1) as threads:
        elements = Elements(workload, storage, True, threads)
        elements.scratch = ByWorker([elements.scratch.values[0]._replace(matrices=room)])
        elements.load(X_inverse.ravel(), Y.ravel())
        elements.compute(0, computed, precision == np.float32)
    expected = np.triu(naive_scm(dense, [X_inverse], [Y]))
    error = 100 * np.finfo(precision).eps * expected.max()
    assert np.triu(computed.view(precision)[: m * m].reshape(m, m)) == pytest.approx(expected, abs=error)
    assert (room[workload.scratch_length() :] == 7.0).all()


@pytest.mark.parametrize(
    ("n", "own", "rank", "entries", "tiles", "formula"),
    [
        (300, 5000, 200, 3e4, 5000, F1),
        (2000, 1, 1, 100, 100, F3),
        (300, 60, 20, 1e6, 5000, F1_IN_LANES),
        (300, 60, 10, 3000, 3000, F2_IN_LANES),
        (300, 1, 2, 3000, 3000, F3_IN_LANES),
    ],
)
def test_the_cheapest_formula(n, own, rank, entries, tiles, formula):
    assert F1 + formula_seconds(*np.array([n, own, rank, entries, 10.0, tiles])).argmin() == formula


@pytest.mark.parametrize("scm", ["dense", "sparse"])
def test_dense_data_of_low_rank_are_kept_as_factors(scm):
    rng, n = np.random.default_rng(0), 60
    a, b, c = rng.standard_normal((3, 6, n))
    a[0, ::3] = 0.0
    low = [np.outer(u, u) for u in a] + [np.outer(u, v) + np.outer(v, u) for u, v in zip(b, c)]
    nearly = np.outer(c[2], c[2]) + 1e-9 * np.eye(n)
    matrices = [np.diag(c[0]), *low[:5], nearly, random_block(rng, "psd", n), *low[5:], np.diag(c[1])]
    dense = Dense(np.array([np.trace(F) for F in matrices]), [[-np.eye(n)], *([F] for F in matrices)], ["psd"])
    terms, m = Terms(program := dense.program()), len(matrices)
    workload = Workload(program, terms, terms.longer_than(np.inf))
    assert workload.submatrices.factor_rank.tolist() == [0, *[1] * 5, 0, 0, 1, *[2] * 6, 0]
    X_inverse, Y, computed = interior(rng, "psd", n), interior(rng, "psd", n), np.zeros(m * m)
    with Threads(1) as threads:
        elements = Elements(
            workload, Storage(dense_panel(m), np.arange(m), m * np.arange(m), np.array([0, m])), True, threads
        )
        elements.load(X_inverse.ravel(), Y.ravel())
        elements.compute(0, computed)
    expected = [[np.sum(X_inverse @ F @ Y * G) for G in matrices] for F in matrices]
    assert np.triu(computed.reshape(m, m)) == pytest.approx(np.triu(expected))
    dense.assert_solved(solve(dense.problem(), scm=scm))


@pytest.mark.parametrize(("n", "density"), [(6, 0.5), (60, 0.002)])
@pytest.mark.parametrize("long_from", [3, np.inf])
def test_new_numbers_give_the_scm_of_their_program(n, density, long_from):
    blocks, m, rng = (("psd", n), ("soc", 4), ("diagonal", 5), ("zero", 2)), 11, np.random.default_rng(n)
    old = planted(n, m, blocks, density)
    new = replace(old, F=[[block * rng.uniform(0.5, 2) for block in F] for F in old.F])
    left = [interior(rng, kind if kind == "psd" else "diagonal", n) for kind, n in blocks]
    right = [interior(rng, kind, n) if kind == "psd" else np.full(n, rng.uniform(1, 2)) for kind, n in blocks]
    terms = Terms(program := old.program())
    workload = Workload(program, terms, terms.longer_than(long_from))
    workload.formula[workload.formula != TERM] = F1_IN_LANES
    storage, values = Storage(dense_panel(m), np.arange(m), np.arange(m) * m, np.array([0, m])), np.ones(m * m)
    elements = Elements(workload, storage, True, Threads(1))
    for dense in (old, new):
        assert elements.reload(dense.program())
        elements.load(np.concatenate(left, axis=None), np.concatenate(right, axis=None))
        elements.compute(0, values)
        assert np.triu(values.reshape(m, m)) == pytest.approx(np.triu(naive_scm(dense, left, right)), abs=1e-9)
    assert bool(len(workload.tiles.value)) == (n == 60)
