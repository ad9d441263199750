"""An attempt's last point is mended before a remedy is spent on it."""

import numpy as np
import pytest
from oracle import planted
from scipy.linalg import null_space

from sdpara_core import read, solve
from sdpara_core.driver.incumbent import Incumbent
from sdpara_core.methods.settings import DEFAULTS
from sdpara_core.options import Options
from sdpara_core.presolve import Presolver
from sdpara_core.result import point_of
from sdpara_core.runtime.clock import Clock
from sdpara_core.verdict.dimacs import grade


@pytest.mark.parametrize(("is_last", "status"), [(False, "inaccurate"), (True, "optimal")])
def test_a_point_that_misses_only_the_dual_equations_is_moved_onto_them(is_last, status):
    dense = planted(0, 8, [("psd", 7), ("diagonal", 3)])
    program, point = dense.program(), point_of(solve(dense.problem(), eps=1e-10))

    # Add a combination of the F_k that changes neither the objective nor X•Y.
    F0 = program.combination(1.0, np.zeros(program.m))
    change = program.combination(0.0, null_space([program.products(each)[1:] for each in (F0, point.X)])[:, 0])
    point.Y[:] += change * 2e-7 * (1 + np.abs(program.c).max()) / np.linalg.norm(program.products(change)[1:])
    errors = np.abs(grade(program, point).dimacs)
    assert errors[0] > 1e-7 > errors[1:].max()

    incumbent = Incumbent(Presolver(program, Options(), DEFAULTS.presolve, Clock()))
    incumbent.offer_point(incumbent.presolver.cleaning.forward(point), is_last)
    assert incumbent.judge.status == status


def test_a_truss_gets_nine_digits_in_its_first_attempt(public):
    result = solve(read(public("structural/trto3")), eps=1e-9)
    assert result.status == "optimal" and len(result.attempts) == 1
