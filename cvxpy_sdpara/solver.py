"""The cvxpy solver."""

import os
import re
import textwrap
import warnings
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import cvxpy
import numpy as np
from cvxpy import settings
from cvxpy.constraints import PSD, SOC, ExpCone, PowCone3D
from cvxpy.reductions import Dgp2Dcp, FlipObjective
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import defines, utilities
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

from sdpara_core import Status
from sdpara_core.data.arrays import I64
from sdpara_core.data.conic import Cones, Conic
from sdpara_core.driver.session_cache import SessionCache
from sdpara_core.formats import write_program
from sdpara_core.options import METHODS
from sdpara_core.presolve.dual_form.cost import iteration_cost
from sdpara_core.presolve.dual_form.form import DualForm
from sdpara_core.result import broken_in

from .atoms import hide_placeholders, keep_value_true, take_atoms_unlifted, with_entropies
from .caller import problem_being_solved, problem_being_unpacked
from .errors import as_solver_errors, stalled
from .first_release import existing_checkpoint, finish_restated
from .gradients import Optimum
from .models import LONGEST_NAME, Solved, in_own_sense, mirror_rows, program_in, solve_conic, warn_of_dropped_rows
from .quad_forms import misstated_form
from .statement import cones_of, finite_conic

NAME = "SDPARA"
CITATION = """@misc{yamashita2011sdpara,
  author = {Yamashita, Makoto and Fujisawa, Katsuki and Fukuda, Mituhiro and Nakata, Kazuhide and Nakata, Maho},
  title  = {Parallel solver for semidefinite programming problem having sparse {S}chur complement matrix},
  year   = {2011}
}"""
STATUSES = {
    Status.OPTIMAL: settings.OPTIMAL,
    Status.INACCURATE: settings.OPTIMAL_INACCURATE,
    Status.ITERATION_LIMIT: settings.USER_LIMIT,
    Status.TIME_LIMIT: settings.USER_LIMIT,
    "infeasible": settings.INFEASIBLE,
    "unbounded": settings.UNBOUNDED,
    "infeasible_or_unbounded": settings.INFEASIBLE_OR_UNBOUNDED,
}
_IN_DOUBT = {settings.OPTIMAL: settings.OPTIMAL_INACCURATE, settings.UNBOUNDED: settings.UNBOUNDED_INACCURATE}
# Other solvers' names for our options. When several are given, the strictest value counts.
_SPELLINGS = {
    "eps": ("eps_abs", "eps_rel", "tol", "tol_gap_abs", "tol_gap_rel", "tol_feas", "abstol", "reltol", "feastol"),
    "max_iters": ("max_iter", "maxiters", "max_iterations"),
    "time_limit": ("time_limit_secs",),
    "threads": ("max_threads",),
}


_OFF_AT_ZERO = (*_SPELLINGS["eps"], "time_limit_secs", "max_threads")  # for their owners, 0 means no such criterion
_MIRROR, _IS_QUADRATIC, _HAS_ENTROPIES = "sdpara_mirror", "sdpara_is_quadratic", "sdpara_has_entropies"


@dataclass
class Cache:
    """What a problem's `solver_cache` holds."""

    dims: Any  # cvxpy's description of the cones
    cones: Cones
    sessions: SessionCache
    optimum: Optimum | None = None  # of the last solve, for derivatives


def core_options(given: dict[str, Any]) -> dict[str, Any]:
    options = {name: value for name, value in given.items() if name not in ("use_quad_obj", "accept_unknown")}
    options = {name: value for name, value in options.items() if not (name in _OFF_AT_ZERO and value == 0)}
    for name, spellings in _SPELLINGS.items():
        if values := [value for key in (name, *spellings) if (value := options.pop(key, None)) is not None]:
            options[name] = min(values)
    return options


def _stated(dims: Any) -> Any:
    return getattr(dims, "with_placeholders", dims)


def cones_for(dims: Any) -> Cones:
    dims = _stated(dims)
    counts = {
        "zero": 1,
        "diagonal": 1,
        "soc": len(dims.soc),
        "psd": len(dims.psd),
        "exp": dims.exp,
        "pow": len(dims.p3d),
    }
    sizes = [dims.zero, dims.nonneg, *dims.soc, *dims.psd, *[3] * (dims.exp + len(dims.p3d))]
    return cones_of(np.repeat(list(counts), list(counts.values())), sizes, dims.p3d)


def _conic(data: dict[str, Any], cones: Cones | None = None) -> Conic:
    c, A, b, offset = (data[key] for key in (settings.C, settings.A, settings.B, settings.OFFSET))
    return with_entropies(
        finite_conic(c, A, b, cones or cones_for(data[ConicSolver.DIMS]), data.get(settings.P), offset)
    )


def _cache_in(solver_cache: dict[str, Any] | None, data: dict[str, Any]) -> Cache | None:
    """Only a model with parameters is likely to come again with other numbers, so no other holds on to memory."""
    if solver_cache is None:
        return None
    # Without DPP, cvxpy has replaced the parameters by their values.
    if not data[settings.PARAM_PROB].parameters and not (
        (problem := problem_being_solved()[0]) and problem.parameters()
    ):
        return None
    cache, dims = solver_cache.get(NAME), _stated(data[ConicSolver.DIMS])
    if not cache or cache.dims is not dims:
        cache = solver_cache[NAME] = Cache(dims, cones_for(dims), cache.sessions if cache else SessionCache())
    cache.optimum = None
    return cache


def _sense(steps: list[tuple[Any, Any]]) -> tuple[bool, bool]:
    """Return whether the model is a maximisation, and whether cvxpy has taken its logarithm."""
    kinds = {type(reduction) for reduction, _ in steps}
    return FlipObjective in kinds, Dgp2Dcp in kinds


def _may_be_noise(problem: Any, equalities: list[Any]) -> list[bool]:
    """Mark the equalities that stand for complex ones. Those have rows of mere rounding, as on a Hermitian diagonal."""
    real = {each.id for each in problem.constraints if not any(side.is_complex() for side in each.args)}
    return [each.id not in real for each in equalities] if len(real) < len(problem.constraints) else []


def _checked(solution: Solution, with_objective: bool, problem: Any, steps: list[tuple[Any, Any]]) -> Solution:
    """Take back a status that holds only for cvxpy's statement of the model."""
    if (form := misstated_form(problem, with_objective, solution, steps)) is None:
        return solution
    warnings.warn(
        f"cvxpy has dropped the smallest pivots of {textwrap.shorten(str(form), LONGEST_NAME)}, which changes the "
        "answer. Write it as sum_squares of a factor of its matrix, or rescale its variables",
        stacklevel=2,
    )
    solution.status = _IN_DOUBT[solution.status]
    return solution


def _mirror(equalities: list[Any], count: int) -> I64:
    firsts = np.cumsum([0, *(each.size for each in equalities)]).tolist()
    shapes = (each.shape for each in equalities)
    return mirror_rows(count, [(at, shape[0]) for at, shape in zip(firsts, shapes) if shape == shape[:1] * 2 != ()])


class SDPARA(ConicSolver):
    """Takes linear, second-order, PSD, exponential and power cones, entropies, and a quadratic objective."""

    EXP_CONE_ORDER = [0, 1, 2]
    BOUNDED_VARIABLES = False  # or cvxpy 1.9 would add bounds that it infers for its own variables, some of them wrong

    # PSD constraints come as scaled upper triangles, as for Clarabel. How to ask for that depends on cvxpy's version.
    if hasattr(cvxpy.constraints, "SvecPSD"):
        SUPPORTED_CONSTRAINTS = [*ConicSolver.SUPPORTED_CONSTRAINTS, SOC, ExpCone, PowCone3D, cvxpy.constraints.SvecPSD]
        PSD_TRIANGLE_KIND, PSD_SQRT2_SCALING = CLARABEL.PSD_TRIANGLE_KIND, CLARABEL.PSD_SQRT2_SCALING
        extract_dual_value = staticmethod(utilities.extract_dual_value)
    else:
        SUPPORTED_CONSTRAINTS = [*ConicSolver.SUPPORTED_CONSTRAINTS, SOC, ExpCone, PowCone3D, PSD]
        psd_format_mat = staticmethod(CLARABEL.psd_format_mat)
        extract_dual_value = staticmethod(CLARABEL.extract_dual_value)

    def name(self) -> str:
        return NAME

    def import_solver(self) -> None:
        """The core is already imported."""

    def cite(self, data: dict[str, Any]) -> str:
        return CITATION

    def supports_quad_obj(self) -> bool:
        """Older versions hand over a wrong matrix for a symmetric or diagonal variable, so they must make a cone."""
        return tuple(map(int, re.findall(r"\d+", cvxpy.__version__)[:3])) >= (1, 9, 3)

    def apply(self, problem: Any) -> tuple[dict[str, Any], Any]:
        data, inverse_data = super().apply(problem)
        data[settings.OFFSET] = float(np.sum(inverse_data[settings.OFFSET]))
        inverse_data[_IS_QUADRATIC] = data.get(settings.P) is not None
        data[_MIRROR] = _mirror(inverse_data[self.EQ_CONSTR], len(data[settings.B]))
        hide_placeholders(data)
        inverse_data[_HAS_ENTROPIES] = _stated(data[self.DIMS]) is not data[self.DIMS]
        return data, inverse_data

    def lifting(self) -> "SDPARA":
        """Return this solver under another name, for which cvxpy lifts entropies and `log_det`."""
        other = copy(self)
        other.name = lambda: f"{NAME}_LIFTED"  # type: ignore[method-assign]
        return other

    def conic(self, data: dict[str, Any]) -> Conic:
        return _conic(data)

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: Any = None,
    ) -> tuple[Solved, float] | None:
        cache = _cache_in(solver_cache, data)
        conic, path = _conic(data, cache.cones if cache else None), existing_checkpoint(solver_opts)
        if path and finish_restated(path, conic, self, {"verbose": verbose} | solver_opts):
            return None
        options = core_options({"verbose": verbose, "warm_start": warm_start} | solver_opts)
        with as_solver_errors():
            solved = solve_conic(conic, data[_MIRROR], cache.sessions if cache else None, **options)
        if cache and solved.x is not None and solved.z is not None and solved.outcome != Status.STALLED:
            cache.optimum = Optimum(conic, solved.x, solved.z)
        if solved.outcome == Status.STALLED and solver_opts.get("accept_unknown"):
            solved = solved._replace(outcome=Status.INACCURATE)
        x = solved.x
        with np.errstate(all="ignore"):
            return solved, 0.0 if x is None else float((conic.c + conic.quadratic.times(x) / 2) @ x)

    def invert(self, solution: tuple[Solved, float], inverse_data: Any) -> Solution:
        (outcome, x, z, error, result), value = solution
        if outcome not in STATUSES:
            raise stalled(result, error)
        equalities = inverse_data[self.EQ_CONSTR]
        problem, steps = problem_being_unpacked()
        result = in_own_sense(result, *_sense(steps))
        if broken_in(result).rows:
            first_rows = np.cumsum([0, *(each.size for each in equalities)])
            warn_of_dropped_rows(result, equalities, first_rows, _may_be_noise(problem, equalities) if problem else [])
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
            found = failure_solution(STATUSES[outcome], stats)
            found.dual_vars = duals
        else:
            value += inverse_data[settings.OFFSET]
            if problem and inverse_data[_HAS_ENTROPIES]:
                keep_value_true(problem)
            found = Solution(STATUSES[outcome], value, {inverse_data[self.VAR_ID]: x}, duals, stats)
        if problem and inverse_data[self.DIMS].soc and found.status in _IN_DOUBT:
            return _checked(found, not inverse_data[_IS_QUADRATIC], problem, steps)
        return found


def _solve_by(method: str, problem: cvxpy.Problem, solver: Any = NAME, *arguments: Any, **options: Any) -> Any:
    """cvxpy keeps the keyword `method` to itself, and looks its value up among registered functions such as this."""
    if not isinstance(solver, SDPARA) and str(solver).upper() != NAME:
        raise ValueError(f"method={method!r} is an option of {NAME}, but the solver is {solver}")
    return problem._solve(solver, *arguments, method=method, **options)


def register() -> None:
    """Add the solver last, so that cvxpy's default choice stays as it was."""
    defines.SOLVER_MAP_CONIC[NAME] = SDPARA()
    for names in (defines.CONIC_SOLVERS, defines.INSTALLED_SOLVERS, defines.INSTALLED_CONIC_SOLVERS):
        if NAME not in names:
            names.append(NAME)
    take_atoms_unlifted(NAME)
    for method in METHODS:
        if method not in cvxpy.Problem.REGISTERED_SOLVE_METHODS:
            cvxpy.Problem.register_solve(method, partial(_solve_by, method))


def write(problem: cvxpy.Problem, path: str | os.PathLike[str], form: str = "auto") -> tuple[float, float]:
    """Write a model as a CBF file if the name ends in .cbf or .cbf.gz, else as an SDPA sparse file.

    Return (scale, offset): the model's value is scale * the file's optimum + offset.
    """
    conic = _conic(problem.get_problem_data(SDPARA().lifting(), solver_opts={"use_quad_obj": False})[0])
    primal = chosen = program_in(conic, form)
    if form != "primal":
        dual = DualForm(primal, conic).reduced
        chosen = dual if form == "dual" else min(primal, dual, key=iteration_cost)
    # An SDPA file has no sense and no constant, so both are returned for either format.
    write_program(replace(chosen, swapped=False, constant=0.0), path)
    scale = (-1.0 if isinstance(problem.objective, cvxpy.Maximize) else 1.0) * (-1.0 if chosen.swapped else 1.0)
    return scale, scale * chosen.constant
