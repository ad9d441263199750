"""Solves in extended precision, against optima that are known to any number of digits."""

import json
from dataclasses import replace
from decimal import Decimal, localcontext
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from oracle import interior, planted, planted_ray
from processes import sdpara
from scipy.linalg import hilbert

import cvxpy_sdpara  # noqa: F401
from sdpara_core import InputError, MemoryLimitError, Problem, Solver, read, solve
from sdpara_core.driver.remedies import REMEDIES
from sdpara_core.methods.settings import PlannerSettings, Settings
from sdpara_core.problem import program_of
from sdpara_core.solver import solve_program

EYE = np.eye(2)
# The largest eigenvalue of [[1/10, 1], [1, -1/10]] is √1.01.
EIGENVALUE = Problem([1], [[[["0.1", 1], [1, "-1e-1"]]], [EYE]])
TEXT = "1\n1\n2\n1.0\n0 1 1 1 0.1\n0 1 1 2 1\n0 1 2 2 -1D-1 * a comment, 7\n1 1 1 1 1\n1 1 2 2 1\n"


def root(square):
    with localcontext(prec=400):
        return Fraction(Decimal(square).sqrt())


def error(value, true):
    return abs(Fraction(value) - true)


@pytest.mark.parametrize(("bits", "digits"), [(64, 10), (106, 18), (200, 30), (1024, 150), ("auto", 40)])
def test_the_digits_asked_for_arrive(bits, digits):
    result = solve(EIGENVALUE, precision=bits, eps=10.0**-digits)
    assert result.status == "optimal" and max(map(abs, result.dimacs)) <= 10.0**-digits
    assert result.precision == bits or bits == "auto"
    precise = result.precise
    for value in (precise.x[0], precise.primal_objective, precise.dual_objective):
        assert error(value, root("1.01")) < 4 * 10.0**-digits
    assert error(precise.Y[0][0, 1], 1 / (2 * root("1.01"))) < 100 * 10.0**-digits
    assert result.x[0] == pytest.approx(1.01**0.5, rel=max(1e-15, 4 * 10.0**-digits))


def test_double_precision_has_no_further_digits():
    result = solve(EIGENVALUE)
    assert (result.precision, result.precise, result.bounds) == (53, None, None)


THIRD = Fraction(1, 3)
KINDS = {
    # The distance from the origin to the line u + v = 1/3.
    "soc and zero": (
        Problem(
            [1, 0, 0],
            [[None, [THIRD]], [[1, 0, 0], None], [[0, 1, 0], [1]], [[0, 0, 1], [1]]],
            kinds=["soc", "zero"],
        ),
        THIRD / root(2),
    ),
    "scalars": (Problem(["1/7", Decimal("0.3")], [[[THIRD, 1]], [[1, 0]], [[0, 3]]]), THIRD / 7 + Fraction(1, 10)),
    "hermitian": (Problem([1], [[np.array([[THIRD, 1j], [-1j, -THIRD]], object)], [EYE]]), root(10) / 3),
    "repeated variable": (Problem([1, 1], [[[[0, 1], [1, 1]]], [EYE], [EYE]]), (1 + root(5)) / 2),
    "repeated equality": (Problem([1], [[[THIRD, 2 * THIRD], [0]], [[1, 2], [1]]], kinds=["zero", "diagonal"]), THIRD),
    "large integer": (Problem([1], [[np.array([2**60 + 1])], [[1]]]), 2**60 + 1),
    "huge data": (Problem([10**150], [[[[0, 10**120], [10**120, 0]]], [EYE]]), 10**270),
    "tiny costs": (Problem(["1e-40"], [[[[0, 1], [1, 1]]], [EYE]]), (1 + root(5)) / 2 / 10**40),
}


@pytest.mark.parametrize("name", KINDS)
def test_every_kind_of_block_and_of_number(name):
    problem, true = KINDS[name]
    result = solve(problem, precision=200, eps=1e-30)
    assert result.status == "optimal"
    assert error(result.precise.primal_objective, true) < 1e-28 * true


def chain(n):
    """Return min Σ x_i subject to x_i x_(i+1) ≥ 2 around a ring, whose optimum is n √2."""
    i = np.arange(n)
    matrix, corner = np.r_[0 * i, i + 1, (i + 1) % n + 1], np.r_[0 * i, 0 * i, 0 * i + 1]
    values = np.array([root(2)] * n + [1] * (2 * n), object)
    return Problem.from_entries(
        np.ones(n), [2] * n, matrix, np.tile(i, 3), corner, np.r_[0 * i + 1, corner[n:]], values
    )


@pytest.mark.parametrize("options", [{"threads": 1}, {"threads": 2}, {"ranks": 2}], ids=str)
def test_a_sparse_scm_stays_sparse_on_threads_and_ranks(options):
    result = solve(chain(301), eps=1e-20, **options)
    assert (result.status, result.scm) == ("optimal", "sparse")
    assert error(result.precise.dual_objective, 301 * root(2)) < 1e-17
    assert max(rank.scm_bytes for rank in result.per_rank) < 301**2 * 4
    assert all(rank.elements_seconds > 0 for rank in result.per_rank)


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_that_share_the_panels_of_a_dense_scm_get_the_digits_of_one_process(ranks):
    problem = planted(0, 300, [("psd", 25)]).problem()
    alone, shared = (solve(problem, precision=128, max_iters=3, **where) for where in ({}, {"ranks": ranks}))
    assert shared.scm == "dense" and shared.iterations == 3
    assert list(shared.precise.x) == list(alone.precise.x)


@pytest.mark.parametrize("blocks", [[("psd", 70)], [("psd", 50), ("psd", 12)] * 2], ids=["one block", "uneven blocks"])
def test_ranks_that_share_the_blocks_get_the_digits_of_one_process(blocks):
    problem = planted(0, 10, blocks).problem()
    alone, shared = (solve(problem, precision=256, max_iters=3, **where) for where in ({}, {"ranks": 3}))
    assert shared.iterations == 3 and list(shared.precise.x) == list(alone.precise.x)


def test_ranks_that_divide_many_blocks_differ_from_one_process_only_by_the_order_of_sums():
    problem = planted(0, 10, [("psd", 12)] * 40).problem()
    alone, shared = (solve(problem, precision=256, max_iters=3, **where) for where in ({}, {"ranks": 3}))
    assert shared.iterations == 3
    assert max(error(a, Fraction(b)) for a, b in zip(shared.precise.x, alone.precise.x)) < 1e-70


LINK = [("psd", 4), ("soc", 3), ("diagonal", 2)]


def strictly_feasible(m, blocks, reach):
    """Rounding can make a planted problem infeasible, and extended precision would see that."""
    dense, rng = planted(0, m, blocks, reach=reach), np.random.default_rng(1)
    X, Y = ([interior(rng, *block, dual) for block in blocks] for dual in (False, True))
    F0 = [f - x for f, x in zip(dense.combination(rng.standard_normal(m), 0.0), X)]
    return replace(dense, c=dense.products(Y)[1:], F=[F0, *dense.F[1:]]).problem()


@pytest.mark.parametrize(
    ("m", "blocks", "reach", "ranks"),
    [(10, [("psd", 8)] * 9, None, 3), (200, LINK * 40, 5, 3), (120, [*LINK * 12, ("zero", 2), *LINK * 12], 5, 2)],
    ids=["dense", "chain", "chain with equalities"],
)
def test_ranks_that_divide_blocks_and_subtrees_reach_the_optimum_of_one_process(m, blocks, reach, ranks):
    problem = strictly_feasible(m, blocks, reach)
    alone, shared = (solve(problem, eps=1e-25, **where) for where in ({}, {"ranks": ranks}))
    assert alone.status == shared.status == "optimal" and abs(alone.iterations - shared.iterations) <= 2
    assert error(shared.precise.primal_objective, Fraction(alone.precise.primal_objective)) < 1e-21


@pytest.mark.parametrize("status", ["primal_infeasible", "dual_infeasible"])
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_problem_with_equalities_gets_its_ray(status, ranks):
    problem = planted_ray(0, status, blocks=[*LINK * 12, ("zero", 2)]).problem()
    assert solve(problem, precision=200, ranks=ranks).status == status


def test_a_checkpoint_with_all_digits_is_continued_on_ranks_that_divide_the_blocks(tmp_path):
    options, seen = {"eps": 1e-30, "ranks": 2, "checkpoint": tmp_path / "saved"}, []
    whole = solve(chain(60), eps=1e-30)
    assert solve(chain(60), max_iters=whole.iterations - 2, **options).status == "iteration_limit"
    assert solve(chain(60), callback=seen.append, **options).status == "optimal" and len(seen) <= 5


def test_rays_have_all_digits():
    result = solve(Problem([1], [[[[1, 0], [0, "0.1"]]], [[[1, 0], [0, -3]]]]), precision=200, eps=1e-30)
    Y = result.precise.Y[0]
    assert result.status == "primal_infeasible"
    assert abs(Fraction(Y[0, 0]) - 3 * Fraction(Y[1, 1])) < 1e-29 and result.precise.dual_objective == pytest.approx(1)
    assert solve(Problem([-1], [[EYE], [EYE]]), precision=200).status == "dual_infeasible"
    assert solve(Problem([1], [[[1, 2]], [[1, 1]]], kinds=["zero"]), precision=200).status == "primal_infeasible"


def test_limits_and_a_checkpoint_that_keeps_the_digits(tmp_path):
    options = {"precision": 300, "eps": 1e-40, "checkpoint": tmp_path / "saved"}
    whole = solve(EIGENVALUE, precision=300, eps=1e-40).iterations
    assert solve(EIGENVALUE, max_iters=whole - 4, **options).status == "iteration_limit"
    seen = []
    resumed = solve(EIGENVALUE, callback=seen.append, **options)
    assert resumed.status == "optimal" and len(seen) <= 6 and seen[0].gap < 1e-25
    assert solve(EIGENVALUE, checkpoint=options["checkpoint"]).status == "optimal"
    assert solve(EIGENVALUE, precision=300, time_limit=0).status == "time_limit"
    with pytest.raises(MemoryLimitError, match="extended precision"):
        solve(EIGENVALUE, precision=300, memory_limit="1MB")


def test_a_checkpoint_in_double_precision_is_continued_on_ranks(tmp_path):
    solve(EIGENVALUE, max_iters=4, checkpoint=tmp_path / "saved")
    assert solve(EIGENVALUE, eps=1e-30, max_iters=9, ranks=2, checkpoint=tmp_path / "saved").status == "iteration_limit"
    assert (
        error(solve(EIGENVALUE, eps=1e-30, ranks=2, checkpoint=tmp_path / "saved").precise.x[0], root("1.01")) < 1e-29
    )


def test_an_update_brings_its_own_digits():
    solver = Solver(EIGENVALUE, eps=1e-30)
    solver.update(c=["0.1"])
    assert error(solver.solve().precise.primal_objective, root("1.01") / 10) < 1e-29
    solver.update(F=[None, [[["0.1", 0], [0, "0.1"]]]])
    assert error(solver.solve().precise.primal_objective, root("1.01")) < 1e-29


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"precision": 52}, "from 53"),
        ({"precision": 1e-9}, "bits"),
        ({"precision": "high"}, "'auto'"),
        ({"precision": 100, "method": "admm"}, "ADMM"),
    ],
)
def test_bad_precisions_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        solve(EIGENVALUE, **options)


@pytest.mark.parametrize("number", ["one", "1/0", "nan", "1e999", "1e99999999", None])
def test_bad_numbers_are_refused(number):
    with pytest.raises(InputError, match=r"F\[0\]\[0\] must hold finite numbers"):
        Problem([1], [[[number, 1]], [[1, 1]]])


def test_other_cones_are_refused_by_name_and_stay_in_double_precision_unasked():
    problem = Problem([1], [[[-1, -1, 0]], [[0, 0, 1]]], kinds=["exp"])
    with pytest.raises(InputError, match="'exp' cones"):
        solve(problem, precision=106)
    assert solve(problem, eps=1e-14).x[0] == pytest.approx(np.e)


def test_files_keep_their_digits_both_ways(tmp_path):
    (path := tmp_path / "p.dat-s").write_text(TEXT.replace("0 1 1 2 1\n", f"0 1 2 1 1.{'0' * 24}1\n"))
    true = root(Decimal("1.0100000000000000000000002"))
    done = sdpara("solve", path, "--eps", "1e-35", "--solution", tmp_path / "out", "--json")
    assert json.loads(done.stdout)["precision"] == 233
    assert error(Decimal((tmp_path / "out").read_text().split()[0]), true) < 1e-34
    path.write_text("1\n1\n2\n{1}\n{{0.1, 1}, {1, -0.1}}\n{{1, 0}, {0, 1}}\n")
    assert error(solve(read(path), eps=1e-30).precise.x[0], root("1.01")) < 1e-29
    path.write_text(TEXT + "1 1 1 2 1e-400\n")
    with pytest.raises(InputError, match="1e-400 is below the range"):
        solve(read(path), eps=1e-30)


def test_the_parameter_file_of_sdpa_gmp(tmp_path):
    (tmp_path / "p.dat-s").write_text(TEXT)
    lines = [
        200,
        1e-30,
        1e4,
        2.0,
        -1e5,
        1e5,
        0.1,
        0.3,
        0.9,
        1e-30,
        "256 precision;",
        "%+50.40Fe",
        "NOPRINT",
        "%+8.3Fe",
        "%+.35Fe",
    ]
    (tmp_path / "gmp").write_text("\n".join(map(str, lines)))
    done = sdpara("-ds", tmp_path / "p.dat-s", "-o", tmp_path / "out", "-p", tmp_path / "gmp")
    text = (tmp_path / "out").read_text()
    assert "256 bits" in done.stdout and "pdOPT" in text
    assert error(Decimal(text.split("objValPrimal =")[1].split()[0]), root("1.01")) < 1e-29
    assert error(Decimal(text.split("xVec = \n{")[1].split("}")[0]), root("1.01")) < 1e-29


def test_a_hilbert_matrix_is_not_too_near_to_singular():
    """The optimum is the last pivot of Hilbert's matrix, as its doubles have it."""
    n, corner = 11, np.diag(np.arange(11) == 10) * 1.0
    exact = np.array([list(map(Fraction, row)) for row in hilbert(n).tolist()], object)
    while len(exact) > 1:
        exact = exact[1:, 1:] - np.outer(exact[1:, 0], exact[0, 1:]) / exact[0, 0]
    result = solve(Problem([-1e12], [[-hilbert(n)], [-corner]]), precision=212)
    assert result.status == "optimal" and result.x[0] == pytest.approx(float(exact[0, 0]), rel=1e-6)


def test_a_model_gets_the_status_of_its_rounded_answer():
    x, X = cp.Variable(3), cp.Variable((2, 2), PSD=True)
    problem = cp.Problem(
        cp.Minimize(cp.sum_squares(x - [1, 2, 3]) + cp.trace(X)), [cp.sum(x) == 1, X[0, 1] == x[0], cp.norm(x) <= 9]
    )
    usual = problem.solve(solver="CLARABEL")
    assert problem.solve(solver="SDPARA", precision=128, eps=1e-13) == pytest.approx(usual, rel=1e-7)
    assert problem.status == "optimal" and problem.solver_stats.extra_stats.precision == 128
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver="SDPARA", eps=1e-25)
    assert problem.value == pytest.approx(9, rel=1e-14)
    for constraints, status in (([X[0, 0] <= -1], "infeasible"), ([], "unbounded")):
        (problem := cp.Problem(cp.Maximize(X[0, 1]), constraints)).solve(solver="SDPARA", precision=128)
        assert problem.status == status


def test_a_huge_solution_is_not_taken_for_a_ray():
    """The least eigenvalue of Hilbert's matrix of order 10 is 1.0931e-13."""
    result = solve(Problem([1], [[np.eye(10)], [hilbert(10)]]), precision=200)
    assert result.status == "optimal" and result.x[0] == pytest.approx(1 / 1.0931e-13, rel=1e-3)


def test_more_bits_are_a_remedy_where_double_precision_falls_short():
    """The least 1 / x has the infimum 0, and a gap of 1e-12 needs iterates that doubles cannot factor."""
    rotation = np.array([[3, 4], [-4, 3]])
    F = [[rotation @ np.array(block) @ rotation.T] for block in ([[0, 1], [1, 0]], [[1, 0], [0, 0]], [[0, 0], [0, 1]])]
    options = {"eps": 1e-8, "presolve": "off"}
    assert solve(Problem([1, 0], F), precision=53, **options).status != "optimal"
    result = solve(Problem([1, 0], F), **options)
    assert result.status == "optimal" and result.precision > 53


def test_a_split_problem_is_finished_from_its_last_iterate(public):
    settings = Settings(
        planner=PlannerSettings(switched_off=frozenset(each.name for each in REMEDIES) - {"a finish in more bits"})
    )
    result = solve_program(program_of(read(public("power/opf118"))), {"eps": 1e-12}, settings)
    assert result.status == "optimal" and 53 < result.precision < 106


def test_long_rows_stay_out_of_a_sparse_scm():
    """The largest Σ x_i in the unit ball is √n. The last variable is in nothing but a long equality."""
    n = 600
    i = np.arange(n)
    entries = (np.r_[0, i + 1, i + 1, n + 1], np.r_[0, 0 * i, 0 * i + 1, 1], *[np.r_[0, i + 1, 0 * i, 0]] * 2)
    values = np.r_[-1, np.ones(2 * n), -1]
    problem = Problem.from_entries(-np.eye(1, n + 1, n)[0], [n + 1, 1], *entries, values, kinds=["soc", "zero"])
    result = solve(problem, eps=1e-20)
    assert (result.status, result.scm) == ("optimal", "sparse") and result.per_rank[0].scm_bytes < n**2 * 10
    assert error(result.precise.primal_objective, -root(n)) < 1e-18
