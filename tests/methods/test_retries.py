"""Each symptom selects its remedy."""

import numpy as np
import pytest

from sdpara_core import Problem, solve
from sdpara_core.methods.ipm.retries import FIRST, Trial, remedies
from sdpara_core.methods.ipm.termination import Symptoms

QUIET = Symptoms(converged=False, inexact=0, infeasibility=np.inf, size=1.0, growth=1.0, cut_short=False)


@pytest.mark.parametrize(
    ("symptoms", "error", "is_model", "change"),
    [
        ({"cut_short": True}, 1e-4, False, {"embedded": False}),
        ({"converged": True}, 1e-3, True, {"facial": 0}),
        ({}, 1.0, True, {"objective": False}),
        ({"infeasibility": 1e-6}, 1e-3, True, {"objective": False}),
        ({"inexact": 3}, 1e-5, True, {"shortcuts": False}),
        ({}, 1e-5, False, {"facial": 0}),
        ({"size": 1e3}, 1e-5, True, {"unattained": True}),
        ({"size": 1e3, "growth": 10.0}, 1e-3, False, {"embedded": False}),
        ({}, 1e-5, True, {"focus": 1}),
    ],
)
def test_a_symptom_selects_its_remedy(symptoms, error, is_model, change):
    offered = remedies([Trial(FIRST, QUIET._replace(**symptoms), error, 0.0, 0.0)], False, is_model)
    recipes = [remedy.recipe for remedy in offered]
    assert FIRST._replace(other_units=True) in recipes
    first = next(recipe for recipe in recipes if not recipe.other_units)
    assert {name: getattr(first, name) for name in change} == change


def test_a_far_bound_in_the_way_is_brought_back(capsys):
    result = solve(Problem([-1, 0], [[[1, -1e12, -2]], [[1, -1, 0]], [[1, 0, -1]]]), verbose=True)
    assert result.status == "optimal" and result.primal_objective == pytest.approx(-1e12)
    assert "a far bound matters after all" in capsys.readouterr().out
