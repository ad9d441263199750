"""The cvxpy solver."""

import os
from typing import Any

import cvxpy
from cvxpy import settings
from cvxpy.constraints import PSD, SOC
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import defines, utilities
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

import sdpara_core
from sdpara_core import Status

from .conic import Cones, Conic, finite_conic, with_bounds
from .forms import Answer, choose_form, solve_conic
from .structure import hermitian_twins

NAME = "SDPARA"
CITATION = """@misc{yamashita2011sdpara,
  author = {Yamashita, Makoto and Fujisawa, Katsuki and Fukuda, Mituhiro and Nakata, Kazuhide and Nakata, Maho},
  title  = {Parallel solver for semidefinite programming problem having sparse {S}chur complement matrix},
  year   = {2011}
}"""
_STATUSES = {
    Status.OPTIMAL: settings.OPTIMAL,
    Status.INACCURATE: settings.OPTIMAL_INACCURATE,
    Status.ITERATION_LIMIT: settings.USER_LIMIT,
    Status.TIME_LIMIT: settings.USER_LIMIT,
    "infeasible": settings.INFEASIBLE,
    "unbounded": settings.UNBOUNDED,
    "infeasible_or_unbounded": settings.INFEASIBLE_OR_UNBOUNDED,
}
# Other solvers' names for our options. When several are given, the strictest value counts.
_SPELLINGS = {
    "eps": ("eps_abs", "eps_rel", "tol", "tol_gap_abs", "tol_gap_rel", "tol_feas", "abstol", "reltol", "feastol"),
    "max_iters": ("max_iter", "maxiters", "max_iterations"),
    "time_limit": ("time_limit_secs",),
    "threads": ("max_threads",),
}


def _core_options(given: dict[str, Any]) -> dict[str, Any]:
    options = {name: value for name, value in given.items() if name != "use_quad_obj"}
    for name, spellings in _SPELLINGS.items():
        if values := [value for key in (name, *spellings) if (value := options.pop(key, None)) is not None]:
            options[name] = min(values)
    return options


def _conic(data: dict[str, Any]) -> Conic:
    dims = data[ConicSolver.DIMS]
    cones = Cones.of(dims.zero, dims.nonneg, dims.soc, dims.psd)
    conic = finite_conic(data[settings.C], data[settings.A], data[settings.B], cones)
    return with_bounds(conic, data.get(settings.LOWER_BOUNDS), data.get(settings.UPPER_BOUNDS))


class SDPARA(ConicSolver):
    """Takes zero, non-negative, second-order and PSD cones."""

    # PSD constraints come as scaled upper triangles, as for Clarabel. How to ask for that depends on cvxpy's version.
    if hasattr(cvxpy.constraints, "SvecPSD"):
        SUPPORTED_CONSTRAINTS = [*ConicSolver.SUPPORTED_CONSTRAINTS, SOC, cvxpy.constraints.SvecPSD]
        PSD_TRIANGLE_KIND, PSD_SQRT2_SCALING = CLARABEL.PSD_TRIANGLE_KIND, CLARABEL.PSD_SQRT2_SCALING
        extract_dual_value = staticmethod(utilities.extract_dual_value)
        BOUNDED_VARIABLES = True  # older versions do not pass bounds on to a conic solver
    else:
        SUPPORTED_CONSTRAINTS = [*ConicSolver.SUPPORTED_CONSTRAINTS, SOC, PSD]
        psd_format_mat = staticmethod(CLARABEL.psd_format_mat)
        extract_dual_value = staticmethod(CLARABEL.extract_dual_value)

    def name(self) -> str:
        return NAME

    def import_solver(self) -> None:
        """The core is already imported."""

    def cite(self, data: dict[str, Any]) -> str:
        return CITATION

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: Any = None,
    ) -> tuple[Answer, float]:
        conic = _conic(data)
        answer = solve_conic(conic, **_core_options({"verbose": verbose} | solver_opts))
        return answer, 0.0 if answer.x is None else float(conic.c @ answer.x)

    def invert(self, solution: tuple[Answer, float], inverse_data: Any) -> Solution:
        (outcome, x, z, result), value = solution
        if outcome not in _STATUSES:
            errors = ", ".join(f"{error:.1e}" for error in result.dimacs)
            raise cvxpy.SolverError(
                f"{NAME} stalled after {result.iterations} iterations, with DIMACS errors {errors}. The model may be "
                "weakly infeasible, have an optimum that is not attained, or have a duality gap. Try bounding its "
                "variables, rescaling its data, or forcing the other form with form='primal' or form='dual'."
            )
        duals: dict[int, Any] = {}
        if z is not None:
            zero = inverse_data[self.DIMS].zero
            for part, key in ((z[:zero], self.EQ_CONSTR), (z[zero:], self.NEQ_CONSTR)):
                duals |= utilities.get_dual_values(part, self.extract_dual_value, inverse_data[key])
        stats = {
            settings.SOLVE_TIME: result.seconds["total"],
            settings.NUM_ITERS: result.iterations,
            settings.EXTRA_STATS: result,
        }
        if x is None:
            failure = failure_solution(_STATUSES[outcome], stats)
            failure.dual_vars = duals
            return failure
        return Solution(
            _STATUSES[outcome], value + inverse_data[settings.OFFSET], {inverse_data[self.VAR_ID]: x}, duals, stats
        )


def register() -> None:
    """Add the solver last, so that cvxpy's default choice stays as it was."""
    defines.SOLVER_MAP_CONIC[NAME] = SDPARA()
    for names in (defines.CONIC_SOLVERS, defines.INSTALLED_SOLVERS, defines.INSTALLED_CONIC_SOLVERS):
        if NAME not in names:
            names.append(NAME)


def write(problem: cvxpy.Problem, path: str | os.PathLike[str], form: str = "auto") -> tuple[float, float]:
    """Write a model as an SDPA sparse file.

    Return (scale, offset): the model's value is scale * the file's optimum + offset.
    """
    data, _, inverse_data = problem.get_problem_data(NAME)
    conic = _conic(data)
    chosen = choose_form(conic, hermitian_twins(conic), form)
    sdpara_core.write(chosen.problem(), path)
    sense = -1.0 if isinstance(problem.objective, cvxpy.Maximize) else 1.0
    return sense * chosen.sign, sense * (chosen.offset + float(inverse_data[-1][settings.OFFSET]))
