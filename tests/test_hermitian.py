"""Hermitian blocks, against eigenvalues and against cvxpy with another solver."""

import cvxpy as cp
import numpy as np
import picos
import pytest
from oracle import solve_with
from scipy import io, sparse

import cvxpy_sdpara.picos  # noqa: F401
from sdpara_core import InputError, Problem, Solver, read, solve, write
from sdpara_core.data.structure import block_structure
from sdpara_core.problem import program_of


def hermitian(seed, n=5):
    M = np.random.default_rng(seed).standard_normal((n, n, 2)) @ [1, 1j]
    return M + M.conj().T


@pytest.mark.parametrize("options", [{}, {"method": "admm"}, {"ranks": 2}])
@pytest.mark.parametrize("kinds", [None, ["hermitian", "diagonal"]])
def test_the_largest_eigenvalue_comes_with_its_complex_eigenvector(kinds, options):
    C = hermitian(0)
    problem = Problem([1], [[sparse.csr_array(C), [-1]], [np.eye(5), [1]]], kinds)
    result = solve(problem, **options)
    values, vectors = np.linalg.eigh(C)
    assert (problem.kinds, problem.sizes, result.status) == (["hermitian", "diagonal"], [5, 1], "optimal")
    assert result.X[0] == pytest.approx(values[-1] * np.eye(5) - C, abs=1e-5)
    assert result.Y[0] == pytest.approx(np.outer(vectors[:, -1], vectors[:, -1].conj()), abs=1e-5)


@pytest.mark.parametrize(("n", "options"), [(3, {}), (40, {"threads": 1}), (90, {"threads": 2}), (160, {"threads": 3})])
@pytest.mark.parametrize("band", [1, 200])
def test_complex_products_follow_the_path_of_the_real_form(n, band, options):
    C = np.tril(np.triu(hermitian(n, n), -band), band)
    units = [[sparse.csr_array(([1.0], ([k], [k])), (n, n)), np.eye(3) * (k == 0)] for k in range(n)]
    problem = Problem(np.ones(n), [[C, -np.eye(3)], *units])
    options = options | {"presolve": "off", "method": "ipm"}
    ours, real = (solve_with(problem, options, complex_pays=pays) for pays in (0, np.inf))
    assert ours.status == real.status == "optimal" and abs(ours.iterations - real.iterations) <= 1
    assert ours.primal_objective == pytest.approx(real.primal_objective, rel=1e-6)
    assert np.linalg.eigvalsh(np.diag(ours.x) - C)[0] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_large_block_is_solved_again_with_real_data(ranks):
    C = hermitian(2, 80)
    solver = Solver(Problem([1], [[C], [np.eye(80)]]), ranks=ranks)
    for data in (C, 2 * C + np.eye(80), C.real):
        solver.update(F=[[data], [np.eye(80)]])
        assert solver.solve().x[0] == pytest.approx(np.linalg.eigvalsh(data)[-1])


def test_entries_may_be_in_either_triangle_and_are_written_in_real_form(tmp_path):
    problem = Problem.from_entries([1], [2], [0, 0, 1, 1], [0] * 4, [0, 1, 0, 1], [1, 0, 0, 1], [3 + 4j, 3 - 4j, 1, 1])
    assert solve(problem).X[0] == pytest.approx(np.array([[5, -3 - 4j], [-3 + 4j, 5]]), abs=1e-5)
    write(problem, tmp_path / "real.dat-s")
    assert solve(read(tmp_path / "real.dat-s")).primal_objective == pytest.approx(5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Problem([1], [[[[0, 1j], [1j, 0]]], [np.eye(2)]]), "not Hermitian"),
        (lambda: Problem([1], [[hermitian(0)], [np.eye(5)]], ["psd"]), "must hold real numbers"),
        (lambda: Problem.from_entries([1], [2], [1], [0], [0], [0], [1j]), "entry 0: the value is complex"),
        (lambda: Problem.from_entries([1], [2], [1, 1], [0, 0], [0, 1], [1, 0], [1j, 1j]), "conflicting"),
        (lambda: Problem.from_entries([1], [2], [1], [0], [0], [1], [complex(0, np.nan)]), "NaN"),
    ],
)
def test_data_that_are_not_hermitian_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_picos_gets_a_complex_state():
    C, X, model = hermitian(1), picos.HermitianVariable("X", 5), picos.Problem()
    model.minimize = (picos.Constant(C) | X).real
    model.add_list_of_constraints([X >> 0, picos.trace(X) == 1])
    model.solve(solver="sdpara")
    assert model.value == pytest.approx(np.linalg.eigvalsh(C)[0])


def test_sedumis_own_complex_example(public):
    problem = read(public("complex/quantum"))
    result = solve(problem)
    assert problem.kinds == ["hermitian"] * 2 and result.primal_objective == pytest.approx(-0.75395345, abs=1e-7)


@pytest.mark.parametrize("transposed", [False, True])
def test_a_sedumi_file_with_every_complex_part(transposed, tmp_path):
    """x is one free element, a cone of three and a Hermitian block of order 2."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((3, 8, 2)) @ [1, 1j]
    A[2, [1, 3]] = A[2, [1, 3]].real
    b = A @ [1j, 3, 1j, 1, 2, 0, 0, 2]
    b[2] = b[2].real
    c = np.array([0, 2, 0.5j, 0.5, 3, 1j, -1j, 3])
    K = {"f": 1, "q": 3, "s": 2, "scomplex": 1, "xcomplex": [1, 3], "ycomplex": [1, 2]}
    io.savemat(tmp_path / "p.mat", {"b": b, "c": c, "K": K} | ({"At": A.conj().T} if transposed else {"A": A}))
    free, t, w, u, X = (
        cp.Variable(1, complex=True),
        cp.Variable(1),
        cp.Variable(1, complex=True),
        cp.Variable(1),
        cp.Variable((2, 2), hermitian=True),
    )
    x = cp.hstack([free, t, w, u, cp.vec(X, order="F")])
    rules = [A[:2] @ x == b[:2], cp.real(A[2] @ x) == b[2].real, cp.norm(cp.hstack([w, u])) <= t, X >> 0]
    expected = cp.Problem(cp.Minimize(cp.real(c.conj() @ x)), rules).solve(solver="CLARABEL")
    result = solve(read(tmp_path / "p.mat"))
    assert result.primal_objective == pytest.approx(expected, rel=1e-6)
    assert result.Y[2] == pytest.approx(X.value, abs=1e-3)


def test_blocks_with_one_element_each_are_not_taken_for_copies():
    unit = np.diag([1.0, 0.0])
    problem = Problem([1, 1], [[None, None], [unit, 2 * unit], [3 * unit, 5 * unit]])
    assert block_structure(program_of(problem), np.ones(2, bool)).original.tolist() == [0, 1]
