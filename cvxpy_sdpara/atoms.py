"""Has cvxpy hand over its entropies and `log_det` as they are, and not lifted to PSD and exponential cones.

cvxpy has no such cones. So for our solver alone, each atom becomes a *placeholder*: a second-order cone whose tail is
the entropy block, and whose head is a constant that names its kind. That constant is negative, so no true constraint
has it, and no solver could take the placeholder for a feasible one. Its row becomes the inequality 1 >= 0.
"""

import math
from copy import copy
from functools import cache, partial
from typing import Any

import cvxpy
import numpy as np
from cvxpy import settings
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS

from sdpara_core.cones.catalogue import with_functions
from sdpara_core.cones.entropy.linear_maps import unpacking
from sdpara_core.cones.entropy.matrices import triangle
from sdpara_core.cones.soc import SecondOrder
from sdpara_core.data.conic import Cones, Conic
from sdpara_core.data.layout import Kind

from .caller import solver_being_compiled_for

# Each atom's kind of block, the sign of t in its value, and the scalars before its matrices.
ATOMS = {
    cvxpy.log_det: ("log_det", -1, [1.0]),
    cvxpy.von_neumann_entr: ("quantum_entropy", -1, [1.0]),
    cvxpy.quantum_rel_entr: ("quantum_relative_entropy", 1, []),
}
HEADS = {-(2.0**80) * (math.pi + number): kind for number, (kind, _, _) in enumerate(ATOMS.values())}


def _canonicalize(atom: type, lifted: Any, name: str, expression: Any, arguments: list[Any], **context: Any) -> Any:
    # Before 1.8, cvxpy does not tell a canonicalizer the solver.
    target = getattr(context["solver_context"], "solver_name", None) if context else solver_being_compiled_for()
    if target != name or not arguments[0].size:
        return lifted(expression, arguments, **context)
    kind, sign, scalars = ATOMS[atom]
    head = cvxpy.Constant(next(head for head in HEADS if HEADS[head] == kind))
    t, packing = cvxpy.Variable(1), unpacking(triangle(math.isqrt(arguments[0].size), False)).T
    matrices = [cvxpy.Constant(packing) @ cvxpy.vec(each, order="F") for each in arguments]
    return sign * t[0], [cvxpy.SOC(head, cvxpy.hstack([t, *map(np.atleast_1d, scalars), *matrices]))]


def take_atoms_unlifted(solver_name: str) -> None:
    for atom in ATOMS:
        CANON_METHODS[atom] = partial(_canonicalize, atom, CANON_METHODS[atom], solver_name)  # it must pickle


def hide_placeholders(data: dict[str, Any]) -> None:
    """Leave the placeholders out of the cones that `data` lists, so that any other solver refuses it."""
    dims = data["dims"]
    heads = data[settings.B][dims.zero + dims.nonneg + np.cumsum([0, *dims.soc])[:-1]]
    if (is_placeholder := np.isin(heads, list(HEADS))).any():
        data["dims"] = shown = copy(dims)
        shown.soc, shown.with_placeholders = np.array(dims.soc)[~is_placeholder].tolist(), dims


def with_entropies(conic: Conic) -> Conic:
    """Turn the placeholders into entropy blocks. All rows keep their places."""
    layout, heads = conic.cones.layout, conic.cones.starts[:-1]
    is_placeholder = (layout.kinds == SecondOrder.code) & (conic.b[heads] < -(2.0**80))
    if not is_placeholder.any() or not (is_placeholder := is_placeholder & np.isin(conic.b[heads], list(HEADS))).any():
        return conic
    source = np.repeat(np.arange(layout.count), 1 + is_placeholder)
    tails = np.flatnonzero(np.diff(source) == 0) + 1
    kinds, sizes, names = layout.kinds[source], layout.sizes[source], np.full(len(source), "", object)
    kinds[tails - 1], kinds[tails], sizes[tails - 1], sizes[tails] = Kind.DIAGONAL, Kind.ENTROPY, 1, sizes[tails] - 1
    b = conic.b.copy()
    names[tails], b[heads[is_placeholder]] = [HEADS[head] for head in b[heads[is_placeholder]].tolist()], 1.0
    return conic._replace(b=b, cones=Cones(with_functions(layout.like(source, kinds, sizes), names, ())))


@cache
def _assumes_unit_trace() -> bool:
    """Tell whether this cvxpy normalises the first argument when it evaluates a relative entropy."""
    matrix = cvxpy.Constant(np.eye(2))
    return abs(cvxpy.quantum_rel_entr(matrix, matrix).value) > 0.1


def keep_value_true(problem: Any) -> None:
    """cvxpy is about to evaluate the objective. Give it our value where its own is wrong.

    An eigenvalue that rounds below zero makes its value infinite.
    """

    def unpack_once(solution: Any) -> None:
        del problem.unpack
        with np.errstate(all="ignore"):
            problem.unpack(solution)
        if problem._value is not None and (not np.isfinite(problem._value) or _assumes_unit_trace()):
            problem._value = solution.opt_val

    problem.unpack = unpack_once
