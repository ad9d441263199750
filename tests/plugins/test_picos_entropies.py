"""PICOS's quantum functions, and their duals, against QICS."""

import numpy as np
import picos
import pytest
from entropies import gaussian, state

import cvxpy_sdpara.picos  # noqa: F401


def bounded(name, hermitian):
    """Return a model with one bound on an entropy, that bound, and the cost of X."""
    rng, t, problem = np.random.default_rng(0), picos.RealVariable("t"), picos.Problem()
    X, Y = ((picos.HermitianVariable if hermitian else picos.SymmetricVariable)(each, 4) for each in "XY")
    A, B = (picos.Constant(state(rng, 4, hermitian)) for _ in range(2))
    bound = {
        "relative": lambda: picos.quantrelentr(X, Y) <= t,
        "entropy": lambda: picos.quantentr(X) >= -t,
        "conditional": lambda: picos.quantcondentr(X, 1, (2, 2)) >= -t,
        "pinching": lambda: picos.quantkeydist(X, 1, (2, 2)) <= t,
        "kraus": lambda: picos.quantkeydist(X, 0, (2, 2), list(gaussian(rng, (2, 4, 4), hermitian) / 3)) <= t,
    }[name]()
    problem.minimize = t + (X | A).real + ((Y | B).real if name == "relative" else 0)
    problem.add_list_of_constraints([bound, picos.trace(X).real == 1])
    return problem, bound, np.array(A.value)


@pytest.mark.parametrize("hermitian", [False, True])
@pytest.mark.parametrize("name", ["relative", "entropy", "conditional", "pinching", "kraus"])
def test_values_and_duals_agree_with_qics(name, hermitian):
    (ours, bound, cost), (theirs, other, _) = bounded(name, hermitian), bounded(name, hermitian)
    assert ours.solve(solver="sdpara").claimedStatus == "optimal"
    theirs.solve(solver="qics")
    assert ours.value == pytest.approx(theirs.value, abs=1e-6)
    dual, expected = np.array(bound.dual).ravel(), np.array(other.dual).ravel()
    if name == "entropy":  # of the constant identity's multiplier, QICS gives only the trace
        dual, expected = (np.append(each[:17], each[17::5].sum()) for each in (dual, expected))
    assert dual.real == pytest.approx(expected.real, abs=1e-3)
    # QICS conjugates some duals. The multiplier of X must be its cost, but for that of the trace.
    assert np.triu(dual[1:17].reshape(4, 4).T - cost, 1) == pytest.approx(0, abs=1e-6)
