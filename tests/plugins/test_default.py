import cvxpy as cp
import numpy as np
import pytest

import cvxpy_sdpara


def solver_of(problem, **options):
    problem.solve(**options)
    return problem.solver_stats.solver_name


@pytest.mark.parametrize("spelling", ["constraint", "attribute", "atom"])
def test_a_bare_solve_of_a_semidefinite_model_is_ours_within_the_block(spelling):
    X = cp.Variable((3, 3), **{"PSD" if spelling == "attribute" else "symmetric": True})
    rule = {"constraint": X >> 0, "attribute": X[0, 0] <= 2, "atom": cp.lambda_min(X) >= 0}[spelling]
    problem = cp.Problem(cp.Minimize(cp.sum(X)), [cp.diag(X) == 1, rule])
    usual = solver_of(problem)
    with cvxpy_sdpara.make_default():
        with cvxpy_sdpara.make_default():
            assert solver_of(problem, eps=1e-6, verbose=False) == "SDPARA"
        assert (solver_of(problem), solver_of(problem, solver="CLARABEL")) == ("SDPARA", "CLARABEL")
        assert solver_of(problem, acceleration_lookback=0) == usual
    assert solver_of(problem) == usual != "SDPARA"


def test_other_models_keep_cvxpys_choice():
    x = cp.Variable(2)
    with cvxpy_sdpara.make_default():
        assert solver_of(cp.Problem(cp.Minimize(cp.norm(x - np.ones(2))))) != "SDPARA"
