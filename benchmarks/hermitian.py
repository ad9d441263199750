"""Hermitian blocks in the interior-point method: complex arithmetic beside the real form."""

import math
import sys

import cvxpy as cp
import numpy as np
from common import header, per_iteration, row, warm_up
from models import normal

from cvxpy_sdpara import SDPARA
from cvxpy_sdpara.models import program_in
from sdpara_core.methods.settings import IpmSettings, Settings
from sdpara_core.solver import solve_program

ORDERS, REPEATS = (100, 400, 800), 2


def hermitian(n: int) -> np.ndarray:
    G = normal(n, n, 2) @ [1, 1j]
    return G + G.conj().T


def phase_cut(n: int) -> cp.Problem:
    """The complex counterpart of the max-cut relaxation."""
    X = cp.Variable((n, n), hermitian=True)
    return cp.Problem(cp.Maximize(cp.real(cp.sum(cp.multiply(hermitian(n), X)))), [X >> 0, cp.real(cp.diag(X)) == 1])


def main() -> None:
    warm_up()
    header("order", "complex, s", "real form, s", "ratio", "per iteration")
    for n in map(int, sys.argv[1:] or ORDERS):
        program = program_in(SDPARA().conic(phase_cut(n).get_problem_data("SDPARA")[0]), "auto")
        settings = (Settings(), Settings(ipm=IpmSettings(complex_pays=math.inf))) * REPEATS
        runs = [solve_program(program, {"method": "ipm"}, each) for each in settings]
        assert all(run.status == "optimal" for run in runs)
        ours, real = (min(runs[first::2], key=lambda run: run.seconds.total) for first in (0, 1))
        ratios = (real.seconds.total / ours.seconds.total, per_iteration(real) / per_iteration(ours))
        row(n, f"{ours.seconds.total:.2f}", f"{real.seconds.total:.2f}", *(f"{ratio:.2f}×" for ratio in ratios))


if __name__ == "__main__":
    main()
