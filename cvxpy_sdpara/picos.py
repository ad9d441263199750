"""Importing this module registers the solver "sdpara" with PICOS."""

import gc
from collections import UserDict
from typing import Any

import cvxopt
import numpy as np
from picos import solvers
from picos.constraints import (
    AffineConstraint,
    DummyConstraint,
    ExpConeConstraint,
    LMIConstraint,
    RSOCConstraint,
    SOCConstraint,
)
from picos.expressions import CONTINUOUS_VARTYPES, AffineExpression
from picos.modeling import options as picos_options
from picos.modeling import solution as states
from picos.modeling.footprint import Specification
from picos.solvers.solver import Solver
from scipy import sparse

from sdpara_core import Status
from sdpara_core.data.arrays import F64, I64
from sdpara_core.data.conic import Conic

from . import picos_entropies
from .models import in_own_sense, mirror_rows, solve_conic, warn_of_dropped_rows
from .statement import cones_of, finite_conic

__all__: list[str] = []

NAME = "sdpara"
PENALTY = 100.0  # far above every other solver's, so that PICOS's default choice stays as it was
PICOS_EPS, OUR_EPS = 1e-8, 1e-7  # by default we aim for PICOS's usual tolerance, and promise ours
_TOLERANCES = (
    "rel_ipm_opt_tol",
    "rel_prim_fsb_tol",
    "rel_dual_fsb_tol",
    "abs_ipm_opt_tol",
    "abs_prim_fsb_tol",
    "abs_dual_fsb_tol",
)
_PREMATURE = (states.SS_PREMATURE, states.SS_PREMATURE, states.PS_UNKNOWN)
_STATUSES = {
    Status.OPTIMAL: (states.SS_OPTIMAL, states.SS_OPTIMAL, states.PS_FEASIBLE),
    Status.INACCURATE: (states.SS_FEASIBLE, states.SS_FEASIBLE, states.PS_FEASIBLE),
    Status.STALLED: (states.SS_FAILURE, states.SS_FAILURE, states.PS_UNKNOWN),
    Status.ITERATION_LIMIT: _PREMATURE,
    Status.TIME_LIMIT: _PREMATURE,
    "infeasible": (states.SS_INFEASIBLE, states.SS_UNKNOWN, states.PS_INFEASIBLE),
    "unbounded": (states.SS_UNKNOWN, states.SS_INFEASIBLE, states.PS_UNBOUNDED),
    "infeasible_or_unbounded": (states.SS_UNKNOWN, states.SS_INFEASIBLE, states.PS_INF_OR_UNB),
}


class _Parameters(UserDict[str, Any]):
    """Holds `sdpara_params`. PICOS hashes the values of a true dict, which fails for a communicator."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(sorted(self)))


class _ParametersOption(picos_options.Option):
    """Each set of options has its own parameters, so that assigning an item in one changes no other."""

    def copy(self) -> Any:
        twin = super().copy()
        twin.value = _Parameters(self.value)
        return twin

    def reset(self) -> None:
        self.value = _Parameters()


def _triangle(n: int) -> sparse.csr_array:
    """Return the map from a matrix, column by column, to the coordinates of its symmetric part."""
    col, row = np.tril_indices(n)
    weights = np.tile(np.where(row == col, 0.5, np.sqrt(0.5)), 2)
    places = (np.tile(np.arange(len(row)), 2), np.concatenate([row + n * col, col + n * row]))
    return sparse.csr_array((weights, places), (len(row), n * n))


def _membership(constraint: Any) -> tuple[str, int, list[Any], sparse.csr_array]:
    """Return a cone's kind and size, and the expressions whose stacked elements a matrix maps into it.

    The transpose of that matrix maps our dual to PICOS's.
    """
    if isinstance(constraint, LMIConstraint):
        return "psd", constraint.size[0], [constraint.psd], _triangle(constraint.size[0])
    if isinstance(constraint, AffineConstraint):
        kind, parts = ("zero", [constraint.lmr]) if constraint.is_equality() else ("diagonal", [constraint.ge0])
        return kind, len(parts[0]), parts, sparse.eye_array(len(parts[0]), format="csr")
    if isinstance(constraint, ExpConeConstraint):
        return "exp", 3, [constraint.element], sparse.csr_array(np.eye(3)[::-1])
    count = len(constraint.ne)
    if isinstance(constraint, SOCConstraint):
        return "soc", count + 1, [constraint.ub, constraint.ne], sparse.eye_array(count + 1, format="csr")
    rotation = sparse.block_diag(
        [sparse.csr_array([[1.0, 1.0], [1.0, -1.0]]), 2 * sparse.eye_array(count)], format="csr"
    )
    return "soc", count + 2, [constraint.ub1, constraint.ub2, constraint.ne], rotation


class SdparaSolver(Solver):
    SUPPORTED = Specification(
        objectives=[AffineExpression],
        variables=CONTINUOUS_VARTYPES,
        constraints=[
            DummyConstraint,
            AffineConstraint,
            SOCConstraint,
            RSOCConstraint,
            LMIConstraint,
            ExpConeConstraint,
            *picos_entropies.CONSTRAINTS,
        ],
    )

    @classmethod
    def supports(cls, footprint: Any, explain: bool = False) -> Any:
        verdict = Solver.supports(footprint, explain)
        if not (verdict[0] if explain else verdict) or footprint in cls.SUPPORTED:
            return verdict
        return (False, cls.SUPPORTED.mismatch_reason(footprint)) if explain else False

    @classmethod
    def default_penalty(cls) -> float:
        return PENALTY

    @classmethod
    def test_availability(cls) -> None:
        """The core is already imported."""

    @classmethod
    def names(cls) -> tuple[str, str, str, None]:
        return NAME, "SDPARA", "cvxpy-sdpara", None

    @classmethod
    def is_free(cls) -> bool:
        return True

    def reset_problem(self) -> None:
        self.int: Conic | None = None

    def _update_problem(self) -> None:
        raise NotImplementedError  # PICOS then imports the problem again

    def _affine(self, expression: Any) -> tuple[sparse.csr_array, F64]:
        matrix, constant = expression.scipy_sparse_matrix_form(varOffsetMap=self.offsets, dense_b=True)
        return sparse.csr_array(matrix), constant

    def _import_problem(self) -> None:
        variables = list(self.ext.variables.values())
        bounds = np.cumsum([0, *(variable.dim for variable in variables)]).tolist()
        self.offsets = dict(zip(variables, bounds))
        self.constraints = [each for each in self.ext.constraints.values() if not isinstance(each, DummyConstraint)]
        self.limits = [variable.bound_constraint for variable in variables if variable.bound_constraint]
        kinds = []
        sizes = []
        parameters = []
        rows = [sparse.csr_array((0, bounds[-1]))]
        constants = [np.zeros(0)]
        self.maps = []
        for constraint in self.constraints + self.limits:
            if isinstance(constraint, picos_entropies.CONSTRAINTS):
                kind, own, expressions, into_cone = picos_entropies.block_of(constraint)
                size = into_cone.shape[0]
                parameters.append(own)
            else:
                kind, size, expressions, into_cone = _membership(constraint)
            matrices, offsets = zip(*map(self._affine, expressions))
            kinds.append(kind)
            sizes.append(size)
            rows.append(into_cone @ sparse.vstack(matrices))
            constants.append(into_cone @ np.concatenate(offsets))
            self.maps.append(into_cone)
        direction, objective = self.ext.no
        sense = -1.0 if direction == "max" else 1.0
        gradient, constant = self._affine(objective)
        c = sense * gradient.toarray().ravel()
        A = -sparse.vstack(rows)
        b = np.concatenate(constants)
        self.int = finite_conic(c, A, b, cones_of(kinds, sizes, (), parameters), constant=sense * float(constant[0]))

    def _mirror(self, conic: Conic) -> I64:
        squares = [
            (int(first), each.size[0])
            for each, first in zip(self.constraints, conic.cones.starts)
            if isinstance(each, AffineConstraint) and each.is_equality() and each.size[0] == each.size[1]
        ]
        return mirror_rows(len(conic.b), squares)

    def _tolerances(self) -> list[float]:
        """Return those that the user has set."""
        given = self.ext.options
        changed = [given[name] for name in _TOLERANCES if not given._options[name].is_default()]
        return list(filter(None, [*changed, given.sdpara_params.get("eps")]))

    def _options(self) -> dict[str, Any]:
        given = self.ext.options
        self._handle_unsupported_options("lp_root_method", "lp_node_method", "treememory", "max_fsb_nodes", "hotstart")
        options = {
            "eps": min(self._tolerances(), default=PICOS_EPS),
            "max_iters": given.max_iterations,
            "time_limit": given.timelimit,
        }
        return options | {"verbose": self.verbosity() > 0} | dict(given.sdpara_params)

    def _duals(self, z: F64) -> dict[Any, Any]:
        assert self.int
        duals = {each: cvxopt.spmatrix([], [], [], each.size) for each in self.ext.constraints.values()}
        for constraint, into_cone, part in zip(self.constraints, self.maps, np.split(z, self.int.cones.starts[1:-1])):
            dual = into_cone.T @ part
            is_entropy = isinstance(constraint, picos_entropies.CONSTRAINTS)
            duals[constraint] = cvxopt.matrix(
                picos_entropies.dual_of(constraint, dual) if is_entropy else dual, constraint.size
            )
        return duals

    def _solve(self) -> Any:
        assert self.int
        options = self._options()
        with self._header(), self._stopwatch():
            outcome, x, z, error, result = solve_conic(self.int, self._mirror(self.int), **options)
        if outcome == Status.INACCURATE and not self._tolerances() and error <= OUR_EPS:
            outcome = Status.OPTIMAL
        constraints = self.constraints + self.limits
        # A complex equality reaches us as one real vector, in which some rows are mere rounding.
        warn_of_dropped_rows(
            result, constraints, self.int.cones.layout.first_row, [len(each) > 1 for each in constraints]
        )
        result = in_own_sense(result, self.ext.no.direction == "max")
        primals = {}
        duals = {}
        value = None
        if x is not None and z is not None:
            gradient, constant = self._affine(self.ext.no.function)
            value = float((gradient @ x + constant)[0])
            if self.ext.options.primals is not False:
                primals = {
                    variable: x[first : first + variable.dim].tolist() for variable, first in self.offsets.items()
                }
            if self.ext.options.duals is not False:
                duals = self._duals(z)
        return self._make_solution(value, primals, duals, *_STATUSES[outcome], {"sdpara_result": result})


def _register() -> None:
    added = (
        picos_options.Option(f"penalty_{NAME}", float, PENALTY, "Penalty for using SDPARA."),
        _ParametersOption(
            f"{NAME}_params", _Parameters, _Parameters({}), "Options passed to SDPARA, such as ranks or form."
        ),
    )
    picos_options.OPTION_OBJS += added
    # Every solve asks for every solver's penalty, so problems made before this import need the new options too.
    for existing in gc.get_objects():
        if type(existing) is picos_options.Options:
            existing._options.update({option.name: option.copy() for option in added})
    solvers._solvers[NAME] = SdparaSolver


if NAME not in solvers._solvers:
    _register()
