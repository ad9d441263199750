import inspect
import sys

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as helpers
from hypothesis import assume, given, reject
from hypothesis import strategies as st
from oracle import least
from processes import run

import cvxpy_sdpara
from sdpara_core import InputError, Result, read, solve

FORMS = ["auto", "primal", "dual"]
FAMILIES = ("LPs", "QPs", "SOCPs", "SDPs", "ECPs", "PCPs", "MixedCPs", "InfeasibleProblems")
STANDARD = {
    name: test
    for family in FAMILIES
    for name, test in inspect.getmembers(getattr(helpers, f"StandardTest{family}", None), inspect.isroutine)
    if name.startswith("test_") and "_mi_" not in name
}


def solved_directly(build):
    def test(solver):
        (case := build()).solve(solver)
        case.verify_objective(4)
        case.verify_primal_values(4)

    return test


# cvxpy's versions of these import another solver, or read the bounds that we do not take.
STANDARD |= {
    f"test_{name}": solved_directly(getattr(helpers, name))
    for name in ("lp_7", "lp_bound_attr", "qp_bound_attr")
    if hasattr(helpers, name)
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", STANDARD)
def test_cvxpys_own(name, form, monkeypatch):
    def in_form(problem, solver, original=cp.Problem.solve, **options):  # their checks call SCS
        return original(problem, solver, **options | ({"form": form} if solver == "SDPARA" else {}))

    monkeypatch.setattr(cp.Problem, "solve", in_form)
    STANDARD[name](solver="SDPARA")


def flat_dual(constraint):
    dual = constraint.dual_value
    return np.concatenate(dual if isinstance(dual, list) else [dual], axis=None)


def lp():
    rng, x = np.random.default_rng(0), cp.Variable(6)
    return cp.Problem(cp.Minimize(rng.random(6) @ x + 3), [rng.random((3, 6)) @ x >= 1, cp.sum(x) == 4, x >= 0])


def socp():
    rng, x = np.random.default_rng(1), cp.Variable(4)
    ball = cp.SOC(3 + x[0], rng.standard_normal((5, 4)) @ x)
    return cp.Problem(cp.Maximize(rng.standard_normal(4) @ x), [ball, cp.norm(x) <= 2, x[1] == x[2]])


def sdp():
    rng, X = np.random.default_rng(2), cp.Variable((4, 4), symmetric=True)
    return cp.Problem(
        cp.Minimize(cp.trace(rng.standard_normal((4, 4)) @ X)), [X >> 0, cp.diag(X) == 1, X[0, 1] >= -0.2]
    )


def hermitian():
    rng, X = np.random.default_rng(3), cp.Variable((3, 3), hermitian=True)
    C = rng.standard_normal((3, 3)) + 1j * rng.standard_normal((3, 3))
    return cp.Problem(cp.Minimize(cp.real(cp.trace((C + C.conj().T) @ X))), [X >> 0, cp.real(cp.trace(X)) == 1])


def atoms():
    rng, x, S = np.random.default_rng(4), cp.Variable(3, bounds=[0.1, 2]), cp.Variable((3, 3), symmetric=True)
    cost = cp.sum_squares(rng.standard_normal((5, 3)) @ x - 1) + cp.lambda_max(S) - cp.geo_mean(x) + cp.sum_squares(S)
    return cp.Problem(cp.Minimize(cost + cp.norm(S - 1, "nuc")), [cp.diag(S) == x])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("peer", [{"solver": "CLARABEL"}, {"solver": "SCS", "eps": 1e-9}])
@pytest.mark.parametrize("model", [lp, socp, sdp, hermitian, atoms])
def test_values_variables_and_duals_match(model, peer, form):
    ours, theirs = model(), model()
    peer = peer | {"use_quad_obj": False}  # cvxpy before 1.9.3 gives the peers a wrong quadratic objective for `atoms`
    assert ours.solve(solver="SDPARA", form=form) == pytest.approx(theirs.solve(**peer), abs=1e-5)
    assert ours.status == "optimal"
    for mine, other in zip(ours.variables(), theirs.variables()):
        assert mine.value == pytest.approx(other.value, abs=1e-3)
    for mine, other in zip(ours.constraints, theirs.constraints):
        assert flat_dual(mine) == pytest.approx(flat_dual(other), abs=1e-3)


def random_model(seed):
    """Return min c'v with each G v + h in a cone. It may be infeasible or unbounded."""
    rng, n = np.random.default_rng(seed), 9
    v, rows, constraints = cp.Variable(n), [], []
    for kind in rng.choice(["zero", "nonneg", "soc", "psd"], rng.integers(2, 7)):
        size = 6 if kind == "psd" else 3
        G = (
            rng.standard_normal((size, n))
            if rng.random() < 0.6
            else np.eye(n)[rng.permutation(n)[:size]] * rng.uniform(0.5, 2)
        )
        h = rng.standard_normal(size)
        if kind == "psd":
            G, h = (part[[0, 1, 2, 1, 3, 4, 2, 4, 5]] for part in (G, h))
        e = G @ v + h
        constraints.append(
            e == 0 if kind == "zero" else e >= 0 if kind == "nonneg" else cp.SOC(e[0], e[1:]) if kind == "soc"
            else cp.reshape(e, (3, 3), order="C") >> 0
        )  # fmt: skip
        rows.append((kind, G, h))
    c = rng.standard_normal(n)
    return cp.Problem(cp.Minimize(c @ v), constraints), v, c, rows


@pytest.mark.parametrize("form", FORMS)
@given(seed=st.integers(0, 10**6))
def test_random_models_satisfy_kkt(form, seed):
    problem, v, c, rows = random_model(seed)
    try:
        expected, status = problem.solve(solver="CLARABEL"), problem.status
    except cp.SolverError:
        reject()
    # On some unbounded models CLARABEL stops at a huge point and calls it optimal.
    assume("inaccurate" not in status and (v.value is None or np.abs(v.value).max() < 1e4))
    if status == "unbounded" and cp.Problem(cp.Minimize(0), problem.constraints).solve(solver="CLARABEL") == np.inf:
        expected, status = np.inf, "infeasible"
    assert problem.solve(solver="SDPARA", form=form) == pytest.approx(expected, rel=1e-5, abs=1e-5)
    assert problem.status == status
    if status == "unbounded" or (status == "infeasible" and not hasattr(helpers, "StandardTestInfeasibleProblems")):
        return
    duals = [
        flat_dual(constraint) * (-1 if kind == "zero" else 1)
        for constraint, (kind, _, _) in zip(problem.constraints, rows)
    ]
    gradient, constant = (sum(z @ row[part] for z, row in zip(duals, rows)) for part in (1, 2))
    for z, (kind, _, _) in zip(duals, rows):
        assert (
            kind == "zero"
            or least({"nonneg": "diagonal"}.get(kind, kind), z.reshape(3, 3) if kind == "psd" else z, True) > -1e-7
        )
    if status == "infeasible":
        assert constant < 0 and np.abs(gradient).max() < -1e-6 * constant
    else:
        assert gradient == pytest.approx(c, abs=1e-5) and -constant == pytest.approx(expected, rel=1e-5, abs=1e-5)
        assert max(np.max(constraint.violation()) for constraint in problem.constraints) < 1e-5


def spelled(spelling, n):
    """Return a unit-diagonal PSD matrix, written in one of the ways that people write it."""
    attribute = {"psd": "PSD", "twice": "PSD", "hermitian": "hermitian", "negative": "NSD"}.get(spelling, "symmetric")
    X = cp.Variable((n, n), **{} if spelling.startswith("plain") else {attribute: True})
    X = {"shifted": 3 * X + np.eye(n) + 1, "negative": -X}.get(spelling, X)
    constraints = [] if spelling in ("psd", "negative") else [X >> 0]
    constraints += [X == X.T] if spelling == "plain and symmetric" else []
    return X, [
        *constraints,
        cp.multiply(np.eye(n), X) == np.eye(n) if spelling == "matrix equality" else cp.diag(X) == 1,
    ]


@pytest.mark.parametrize(
    "spelling",
    [
        "psd",
        "symmetric",
        "plain",
        "plain and symmetric",
        "hermitian",
        "twice",
        "shifted",
        "negative",
        "matrix equality",
    ],
)
def test_max_cut_has_one_constraint_per_node(spelling):
    n = 11
    laplacian = 2 * np.eye(n) - np.roll(np.eye(n), 1, 0) - np.roll(np.eye(n), -1, 0)
    X, constraints = spelled(spelling, n)
    cut = cp.trace(laplacian @ X) / 4
    problem = cp.Problem(cp.Maximize(cp.real(cut) if spelling == "hermitian" else cut), constraints)
    assert problem.solve(solver="SDPARA") == pytest.approx(n / 2 * (1 + np.cos(np.pi / n)), rel=1e-6)
    assert len(problem.solver_stats.extra_stats.x) == n
    assert np.diag(X.value) == pytest.approx(1, abs=1e-6)


def test_an_lmi_stays_on_the_primal_side_and_a_mixed_model_stays_small():
    rng, x, X = np.random.default_rng(0), cp.Variable(2), cp.Variable((12, 12), PSD=True)
    A, B = (M + M.T for M in rng.standard_normal((2, 12, 12)))
    small = cp.bmat([[x[0], X[0, 1]], [X[0, 1], x[1]]]) >> 0
    for problem, most in (
        (cp.Problem(cp.Minimize(cp.lambda_max(np.eye(12) + x[0] * A + x[1] * B)), [x >= 1]), 3),
        (cp.Problem(cp.Minimize(cp.trace(A @ X) + cp.sum(x)), [cp.trace(X) == 1, small]), 4),
    ):
        assert problem.solve(solver="CLARABEL") == pytest.approx(problem.solve(solver="SDPARA"), abs=1e-5)
        assert len(problem.solver_stats.extra_stats.x) <= most


@pytest.mark.parametrize("form", FORMS)
def test_infinite_bounds_parameters_and_no_constraints(form):
    x, top = cp.Variable(2), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Maximize(x[0] - cp.abs(x[1])), [x <= [np.inf, 5], x >= -np.inf, x[0] <= top])
    for top.value in (1.0, 4.0):
        assert problem.solve(solver="SDPARA", form=form) == pytest.approx(top.value)
        assert problem.constraints[0].dual_value[0] == pytest.approx(0, abs=1e-7)
    assert cp.Problem(cp.Minimize(x[0]), [x >= [0, np.inf]]).solve(solver="SDPARA", form=form) == np.inf
    assert cp.Problem(cp.Minimize(x[0])).solve(solver="SDPARA", form=form) == -np.inf
    assert cp.Problem(cp.Minimize(0 * x[0] + 2)).solve(solver="SDPARA", form=form) == 2


def test_habits(capsys):
    problem = sdp()
    problem.solve(solver="SDPARA", verbose=True, eps_abs=1e-9, eps_rel=1e-4, max_iters=10**5, warm_start=True)
    stats = problem.solver_stats
    assert isinstance(stats.extra_stats, Result) and max(stats.extra_stats.dimacs) <= 1e-9
    assert (stats.solver_name, stats.num_iters) == ("SDPARA", stats.extra_stats.iterations) and stats.solve_time > 0
    assert "DIMACS errors" in capsys.readouterr().out
    data, chain, inverse = problem.get_problem_data("SDPARA")
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.unpack_results(chain.solve_via_data(problem, data, solver_opts={"max_iter": 2}), chain, inverse)
    assert problem.status == "user_limit" and "Yamashita" in chain.solver.cite(data)
    for options, cause in (({"rank": 2}, "did you mean 'ranks'"), ({"form": "both"}, "form must be")):
        with pytest.raises(InputError, match=cause):
            problem.solve(solver="SDPARA", **options)


def test_integers_are_refused():
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(cp.norm(cp.Variable(2, integer=True)))).solve(solver="SDPARA")


def test_a_stall_raises_with_the_errors_and_advice():
    Q, x = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0], cp.Variable(2)
    gap = Q @ cp.bmat([[0, x[0], 0], [x[0], x[1], 0], [0, 0, x[0] + 1]]) @ Q.T  # a duality gap of 1
    with pytest.raises(cp.SolverError, match="DIMACS errors.*Try"):
        cp.Problem(cp.Minimize(x[0]), [gap >> 0, 1e9 * x[1] >= -1]).solve(solver="SDPARA", form="primal", precision=53)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("model", [lp, socp, sdp, hermitian])
def test_a_model_written_to_a_file_has_the_same_value(tmp_path, model, form):
    scale, offset = cvxpy_sdpara.write(model(), tmp_path / "m.dat-s", form)
    expected = model().solve(solver="CLARABEL")
    assert scale * solve(read(tmp_path / "m.dat-s")).primal_objective + offset == pytest.approx(expected, abs=1e-5)


def test_the_default_solver_is_unchanged():
    code = """
import cvxpy as cp
def defaults():
    x, X = cp.Variable(2), cp.Variable((2, 2), PSD=True)
    for cost in cp.norm(x, 1), cp.sum_squares(x), cp.norm(x), cp.trace(X):
        (problem := cp.Problem(cp.Minimize(cost), [x >= 1])).solve()
        yield problem.solver_stats.solver_name
before = list(defaults())
import cvxpy_sdpara
print(before == list(defaults()), "SDPARA" in cp.installed_solvers())
"""
    assert run(sys.executable, "-c", code).stdout == "True True\n"


@pytest.mark.parametrize("form", FORMS)
def test_batched_psd_constraints(form):
    C, X = np.random.default_rng(0).standard_normal((3, 4, 4)), cp.Variable((3, 4, 4))
    if not hasattr(cp.constraints, "SvecPSD"):  # older cvxpy has no batches, and says so itself
        with pytest.raises(Exception, match="square"):
            X >> 0  # noqa: B015
        return
    C += C.transpose(0, 2, 1)
    cone = X >> 0
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(C, X))), [cone, *(cp.trace(X[b]) == 1 for b in range(3))])
    lowest = np.linalg.eigvalsh(C)[:, 0]
    assert problem.solve(solver="SDPARA", form=form, canon_backend="SCIPY") == pytest.approx(lowest.sum(), abs=1e-5)
    assert cone.dual_value == pytest.approx(C - lowest[:, None, None] * np.eye(4), abs=1e-4)


@pytest.mark.parametrize("form", FORMS)
def test_attributes_bound_variables(form):
    x, y = cp.Variable(2, bounds=[np.array([1, -np.inf]), 3]), cp.Variable(nonneg=True)
    X = cp.Variable((2, 2), PSD=True)
    problem = cp.Problem(cp.Minimize(x[0] - x[1] + y + cp.trace(X)), [X[0, 1] == x[0]])
    assert problem.solve(solver="SDPARA", form=form) == pytest.approx(0, abs=1e-6)
    assert x.value == pytest.approx([1, 3], abs=1e-6)
