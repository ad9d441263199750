import sys

import numpy as np
import picos
import pytest
from processes import run

import cvxpy_sdpara.picos  # noqa: F401


def mixed():
    rng, model = np.random.default_rng(0), picos.Problem()
    x, X = picos.RealVariable("x", 3, lower=-1), picos.SymmetricVariable("X", 3)
    model.maximize = (rng.standard_normal((3, 3)) | X) + (rng.standard_normal(3) | x) + 2
    model.add_list_of_constraints(
        [X >> 0, picos.maindiag(X) == x + 1, abs(x) <= 1.5, abs(x[:2]) ** 2 <= (x[2] + 1) * (X[0, 0] + 1), x[0] <= 0.5]
    )
    return model


def quantum():
    model, rho = picos.Problem(), picos.HermitianVariable("rho", 3)
    model.minimize = (picos.Constant([[1, 1j, 0], [-1j, 0, 2 - 1j], [0, 2 + 1j, -1]]) | rho).real
    model.add_list_of_constraints([rho >> 0, picos.trace(rho) == 1])
    return model


@pytest.mark.parametrize("form", ["auto", "primal", "dual"])
@pytest.mark.parametrize("build", [mixed, quantum])
def test_values_and_duals_match_cvxopt(build, form):
    ours, theirs = build(), build()
    assert ours.solve(solver="sdpara", sdpara_params={"form": form}).claimedStatus == "optimal"
    theirs.solve(solver="cvxopt")
    assert ours.value == pytest.approx(theirs.value, abs=1e-6)
    for name, variable in ours.variables.items():
        assert variable.np == pytest.approx(theirs.variables[name].np, abs=1e-3)
    for mine, other in zip(ours.constraints.values(), theirs.constraints.values()):
        assert np.array(mine.dual) == pytest.approx(np.array(other.dual), abs=1e-3)


@pytest.mark.parametrize("form", ["primal", "dual"])
def test_exponential_cones(form):
    model, x, y = picos.Problem(), picos.RealVariable("x", 3), picos.RealVariable("y", 4)
    model.minimize = x[0] + picos.kldiv(y)
    cone = model.add_constraint(x << picos.expcone())
    model.add_list_of_constraints([x[1:] == [1, 2], picos.sum(y) == 1])
    model.solve(solver="sdpara", sdpara_params={"form": form}, duals=None)
    assert model.value == pytest.approx(np.e**2 - np.log(4))
    assert np.ravel(cone.dual) == pytest.approx([1, np.e**2, -(np.e**2)], rel=1e-5)


def test_statuses_options_and_changes():
    model, x = picos.Problem(), picos.RealVariable("x")
    model.minimize = x
    assert model.solve(solver="sdpara", primals=None).problemStatus == "unbounded"
    model += x >= 2
    assert max(model.solve(solver="sdpara", rel_ipm_opt_tol=1e-10).info["sdpara_result"].dimacs) <= 1e-10
    assert x.value == pytest.approx(2)
    assert mixed().solve(solver="sdpara", max_iterations=1, primals=None).claimedStatus == "premature"
    model += x <= 1
    assert model.solve(solver="sdpara", primals=None).problemStatus == "infeasible"


def test_the_default_solver_is_unchanged_also_for_older_problems():
    code = """
import picos
def model():
    problem, x = picos.Problem(), picos.RealVariable("x", 2, lower=1)
    problem.minimize = abs(x)
    return problem
before, older = model().solve().solver, model()
import cvxpy_sdpara.picos
print(before == older.solve().solver == model().solve().solver, older.solve(solver="sdpara").solver)
"""
    assert run(sys.executable, "-c", code).stdout == "True sdpara\n"


def test_parameters_can_be_assigned_by_item():
    model, x = picos.Problem(), picos.RealVariable("x", lower=2)
    model.minimize = x
    model.options.sdpara_params["threads"] = 1
    assert model.solve(solver="sdpara").info["sdpara_result"].threads == 1
    assert not picos.Problem().options.sdpara_params
