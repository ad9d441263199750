"""Entropy blocks in a `Problem`, and QICS's cones in CBF files."""

import numpy as np
import pytest
import qics
from entropies import entropy, functions, state

from sdpara_core import InputError, Problem, Solver, read, solve, write

PUBLIC = {  # by QICS, at the tolerance 1e-10
    "qrd_sr_16_5": 1.46659604735,
    "qrd_08_5": 0.69203391064,
}
KEY = """VER
4
OBJSENSE
MIN
QKDCONES
1 4
2 1 2 2 0
0 0 0 1.0
0 1 1 1.0
2 2 2 2 0
0 0 0 1.0
1 1 1 1.0
VAR
4 1
@0:SVECQKD 4
CON
2 1
L= 2
OBJACOORD
1
0 1.0
ACOORD
3
0 1 1.0
0 3 1.0
1 2 1.0
BCOORD
2
0 1.0
1 0.5
"""


def epigraph(name, hermitian):
    """Return min t subject to t >= φ(z) for a constant z, and its value."""
    (function, definition), rng = functions(hermitian)[name], np.random.default_rng(0)
    matrices = [state(rng, n, hermitian) for n in function.orders]
    F = [[np.append(0.0, -function.packed(matrices))], [np.eye(function.size)[0]]]
    return Problem([1.0], F, [function.name], parameters=[function.parameters()]), definition(*matrices)


@pytest.mark.parametrize("hermitian", [False, True])
@pytest.mark.parametrize("name", ["relative", "entropy", "log_det", "conditional", "pinching", "kraus"])
def test_a_problem_is_solved_and_its_file_means_the_same_to_us_and_to_qics(name, hermitian, tmp_path):
    problem, value = epigraph(name, hermitian)
    write(problem, path := tmp_path / "problem.cbf")
    assert (read(path).kinds, read(path).parameters) == (problem.kinds, problem.parameters)
    for result in (solve(problem), solve(read(path))):
        assert (result.status, result.primal_objective) == ("optimal", pytest.approx(value, abs=1e-6))
    if name in ("relative", "entropy", "conditional") or (name, hermitian) == ("kraus", False):  # QICS takes these
        theirs = qics.Solver(qics.io.read_cbf(str(path)), verbose=0).solve()
        assert theirs["p_obj"] == pytest.approx(value, abs=1e-6)


def test_ranks_get_the_parameters_and_an_update_keeps_them():
    problem, value = epigraph("kraus", True)
    solver = Solver(problem, ranks=2)
    solver.update(c=[2.0])
    assert solver.solve().primal_objective == pytest.approx(2 * value, abs=1e-6)


@pytest.mark.parametrize("name", PUBLIC)
def test_public_problems(public, name):
    result = solve(read(public(f"quantum/{name}")))
    assert (result.status, result.primal_objective) == ("optimal", pytest.approx(PUBLIC[name], rel=2e-7))


def test_a_file_of_qics_subtracts_its_constants(tmp_path):
    (path := tmp_path / "key.cbf").write_text(KEY)
    expected = np.log(2) - entropy(np.diag([0.5 + 0.5**1.5, 0.5 - 0.5**1.5]))
    assert solve(read(path)).primal_objective == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("@0:SVECQKD 4", "@1:SVECQKD 4", "line 15: VAR: .* names no cone of QKDCONES"),
        ("@0:SVECQKD 4", "@0:HVECQKD 4", r"line 15: VAR: this HVECQKD cone: its size must be 1 \+ n²"),
        ("@0:SVECQKD 4", "SVECORE 4", "line 15: VAR: the cone 'SVECORE' is not supported"),
        ("@0:SVECQKD 4", "SVECPSD 4", "line 15: VAR: this SVECPSD cone cannot have size 4"),
        ("2 1 2 2 0", "2 1 2 3 0", "line 15: .* Kraus operators must be a list of matrices with 2 columns"),
        ("0 1 1 1.0\n2 2", "0 2 1 1.0\n2 2", "line 9: QKDCONES: this entry lies outside the Kraus operators"),
        ("0 1 1 1.0\n2 2", "0 1 1 nan\n2 2", "line 15: .* must be finite"),
        ("1 1 1 1.0", "1 1 1 0.5", "line 12: QKDCONES: the pinching must be diagonal"),
        ("1 1 1 1.0\n", "", "QKDCONES: expected an entry of the pinching; the file seems truncated"),
    ],
)
def test_a_bad_file_gets_its_line(old, new, message, tmp_path):
    (path := tmp_path / "key.cbf").write_text(KEY.replace(old, new))
    with pytest.raises(InputError, match=message):
        read(path)


@pytest.mark.parametrize(
    ("kind", "size", "parameters", "message"),
    [
        ("log_det", 6, {}, r"its size must be 2 \+ n\(n \+ 1\)/2 for some order n, not 6"),
        ("log_det", 5, {"complex": True}, "'complex' is not among its parameters"),
        ("conditional_entropy", 11, {"dimensions": [2, 3], "traced": 0}, "their product must be the order, 4"),
        ("conditional_entropy", 11, {"dimensions": [2, 2], "traced": 2}, "distinct subsystems from 0 to 1"),
        ("conditional_entropy", 11, {}, "dimensions must be a list of whole numbers"),
        ("key_distribution", 4, {"pinching": [0, 1, 1]}, "a label for each of 2 rows, not 3"),
        ("key_distribution", 4, {"pinching": [0], "kraus": [[[1j, 0]]]}, "so the matrix must be Hermitian"),
        ("key_distribution", 4, {"pinching": [0], "kraus": [[[1, 0]], [[1]]]}, "all of one shape"),
    ],
)
def test_bad_parameters_name_their_block(kind, size, parameters, message):
    with pytest.raises(InputError, match=f"block 1 is '{kind}': .*{message}"):
        Problem([1.0], [[None, None], [[1.0], np.ones(size)]], ["diagonal", kind], parameters=[parameters])
