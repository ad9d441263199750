import io

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse
from scipy.io import savemat

from sdpara_core import InputError, read, solve
from sdpara_core.formats.sedumi import parse_sedumi

K = {"f": 2, "l": 2, "q": [3], "r": [4], "s": [3]}
SMALL = {"A": np.ones((1, 2)), "b": [1.0], "c": [1.0, 2.0], "K": {"l": 2}}


def saved(tmp_path, variables):
    savemat(tmp_path / "p.mat", variables)
    return tmp_path / "p.mat"


@pytest.mark.parametrize("spelling", ["A", "At", "A transposed", "dense"])
def test_all_cones_agree_with_clarabel(tmp_path, spelling):
    rng = np.random.default_rng(0)
    inside = np.array([0, 0, 1, 1, 2, 0, 1, 2, 2, 0, 1, *np.eye(3).ravel()])
    A = rng.standard_normal((7, 20))
    b, c = A @ inside, inside + A.T @ rng.standard_normal(7)
    x = cp.Variable(20)
    S = cp.reshape(x[11:], (3, 3), order="F")
    cones = [x[2:4] >= 0, cp.norm(x[5:7]) <= x[4], cp.quad_over_lin(x[9:11], x[7]) <= 2 * x[8], S >> 0, S == S.T]
    expected = cp.Problem(cp.Minimize(c @ x), [A @ x == b, *cones]).solve(solver="CLARABEL")
    matrix = A if spelling == "dense" else sparse.csc_array(A if spelling == "A" else A.T)
    result = solve(read(saved(tmp_path, {"At" if spelling == "At" else "A": matrix, "b": b, "c": c, "K": K})))
    assert result.status == "optimal"
    assert [result.primal_objective, result.dual_objective] == pytest.approx([expected] * 2, rel=1e-5)


def test_infeasibility_is_in_the_files_convention(tmp_path):
    assert solve(read(saved(tmp_path, SMALL | {"b": [-1.0]}))).status == "primal_infeasible"
    unbounded = SMALL | {"A": np.array([[1.0, -1]]), "c": [-1.0, 0]}
    assert solve(read(saved(tmp_path, unbounded))).status == "dual_infeasible"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"c": [1.0, np.nan]}, r"c\(1, 2\) is NaN"),
        ({"A": np.ones((1, 2)) * 1j}, "has complex data"),
        ({"K": {"l": 3}}, "K describes 3"),
        ({"K": {"l": 2, "e": 1}}, "not supported"),
        ({"K": {"l": 2, "scomplex": 1}}, "K.scomplex has 1"),
        ({"K": 2}, "not a structure"),
        ({"K": {"s": 1e9}}, "size 1000000000"),
    ],
)
def test_bad_files(tmp_path, change, cause):
    with pytest.raises(InputError, match=f"p.mat: .*{cause}"):
        read(saved(tmp_path, SMALL | change))


def test_version_7_3_is_named(tmp_path):
    (tmp_path / "p.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(600, b"\0"))
    with pytest.raises(InputError, match="7.3.*'-v7'"):
        read(tmp_path / "p.mat")


@settings(max_examples=150)
@given(st.integers(0, 10**4), st.integers(0, 255), st.booleans(), st.booleans())
def test_damage_gives_a_problem_or_an_error(at, byte, cut, compressed):
    savemat(stream := io.BytesIO(), SMALL, do_compression=compressed)
    content = bytearray(stream.getvalue())
    content[at % len(content) : None if cut else at % len(content) + 1] = [byte]
    try:
        assert parse_sedumi("f", bytes(content)).m == 1
    except InputError as error:
        assert str(error).startswith("f: ")


@pytest.mark.parametrize("zero", [0, 0.0, [], sparse.csc_array((1, 1))])
def test_a_scalar_zero_stands_for_a_vector(tmp_path, zero):
    A = np.array([[1.0, -1, 0], [0, 1, -1]])
    for matrix in ({"A": A}, {"At": A.T}):
        homogeneous = read(saved(tmp_path, matrix | {"b": zero, "c": [1.0, 1, 1], "K": {"l": 3}}))
        assert (homogeneous.m, solve(homogeneous).primal_objective) == (2, pytest.approx(0, abs=1e-6))
        assert solve(read(saved(tmp_path, matrix | {"b": [1.0, 1], "c": zero, "K": {"l": 3}}))).status == "optimal"


def test_a_square_matrix_is_the_transpose_as_in_sedumi(tmp_path):
    variables = {"A": np.array([[1.0, 0], [2, 1]]), "b": [5.0, 2], "c": [1.0, 0], "K": {"l": 2}}
    with pytest.warns(UserWarning, match="columns are taken for the constraints"):
        assert solve(read(saved(tmp_path, variables))).Y[0] == pytest.approx([1, 2], abs=1e-6)


def test_octaves_text_format_gets_the_command_that_converts_it(tmp_path):
    (tmp_path / "p.mat").write_text("# Created by Octave 7.3.0\n# name: b\n# type: scalar\n1\n")
    with pytest.raises(InputError, match="Octave.*-v7"):
        read(tmp_path / "p.mat")


def test_k_z_lists_hermitian_blocks_after_the_real_ones(tmp_path):
    H = np.array([[1, 2 - 1j, 0], [2 + 1j, 0, 3j], [0, -3j, 2]])
    A, c = linalg.block_diag([1], np.eye(3).ravel()), np.append(5, H.ravel("F"))
    result = solve(read(saved(tmp_path, {"A": A, "b": [2.0, 1.0], "c": c, "K": {"s": 1, "z": 3}})))
    assert result.primal_objective == pytest.approx(10 + linalg.eigvalsh(H)[0], rel=1e-6)


def test_a_complex_element_with_a_sign_has_a_free_imaginary_part(tmp_path):
    cones = {"l": 2, "xcomplex": 2, "ycomplex": 1}
    result = solve(read(saved(tmp_path, {"A": [[1.0, 2]], "b": [4 - 6j], "c": [3.0, 1], "K": cones})))
    assert result.status == "optimal" and result.primal_objective == pytest.approx(2, rel=1e-6)
