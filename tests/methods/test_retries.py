"""Each symptom selects its remedy."""

from dataclasses import replace

import numpy as np
import pytest
from oracle import planted

from sdpara_core import Problem, solve
from sdpara_core.methods.base import Attempt, Outcome, Symptoms
from sdpara_core.methods.history import History, Trial, remedies
from sdpara_core.methods.ipm.retries import RETRIES
from sdpara_core.methods.ipm.variant import Variant
from sdpara_core.methods.settings import DEFAULTS
from sdpara_core.options import Options
from sdpara_core.presolve import ALL_FACES, Choices, Presolver
from sdpara_core.problem import program_of
from sdpara_core.runtime.clock import Clock

FIRST = Attempt("ipm", Choices(facial=ALL_FACES), Variant())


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
    program = replace(planted(0).program(), form="auto" if is_model else None)
    history = History(Presolver(program, Options(), DEFAULTS.presolve, Clock()), DEFAULTS)
    history.trials.append(Trial(FIRST, Outcome(Symptoms(**symptoms), 0.0, 0.0), error))
    first = next(retry.attempt for retry in remedies(RETRIES, history) if not retry.attempt.choices.other_units)
    chosen = first._asdict() | first.choices._asdict() | first.variant._asdict()
    assert {name: chosen[name] for name in change} == change


def test_a_far_bound_in_the_way_is_brought_back(capsys):
    result = solve(Problem([-1, 0], [[[1, -1e12, -2]], [[1, -1, 0]], [[1, 0, -1]]]), verbose=True)
    assert result.status == "optimal" and result.primal_objective == pytest.approx(-1e12)
    assert "a big-M bound matters after all" in capsys.readouterr().out


def test_a_file_that_got_one_round_of_facial_reduction_gets_the_rest():
    F = np.zeros((4, 4, 4))
    F[1, 0, 0] = F[2, 1, 1] = F[2, 0, 2] = F[2, 2, 0] = 1.0  # F_2 is semidefinite only once F_1 has removed row 0
    F[0], F[3] = -np.ones((4, 4)), np.eye(4)
    program = program_of(Problem([0, 0, 1], [[matrix] for matrix in F]))
    history = History(Presolver(program, Options(), DEFAULTS.presolve, Clock()), DEFAULTS)
    history.trials.append(Trial(FIRST.with_choices(facial=1), Outcome(Symptoms(size=1e3), 0.0, 0.0), 1e-3))
    assert next(remedies(RETRIES, history)).attempt.choices.facial == ALL_FACES
