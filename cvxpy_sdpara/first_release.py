"""Takes over the checkpoints that release 0.1.0 wrote for models. Nothing here runs unless a checkpoint file exists.

A checkpoint belongs to one statement of a model, and 0.1.0 stated models differently:

- It saved the form that it solved, which could be the dual form.
- It had cvxpy turn a quadratic objective into a cone.
- It put the bounds on variables last, as one more block, together with bounds that cvxpy had inferred.

The saved point is carried over to today's statement, and the file is rewritten. Only the cone for a quadratic objective
stays, which does not change the model. Inferred bounds can be wrong, so they do not stay.

Up to 0.3.0, cvxpy lifted entropies and `log_det` for us. A checkpoint of such a model is finished in that statement.
"""

import os
from contextlib import suppress
from copy import copy
from typing import Any

import numpy as np
from scipy import sparse

from sdpara_core import InputError
from sdpara_core.cones.catalogue import names_of
from sdpara_core.data.arrays import F64, generic
from sdpara_core.data.conic import Conic
from sdpara_core.data.layout import Kind
from sdpara_core.data.program import Point
from sdpara_core.formats.checkpoint import Checkpoint, CheckpointFile
from sdpara_core.presolve.dual_form.form import DualForm

from .caller import problem_being_solved
from .statement import cones_of, finite_conic

AS_CONE = {"use_quad_obj": False}


def existing_checkpoint(options: dict[str, Any]) -> str | None:
    path = options.get("checkpoint")
    return os.fspath(path) if isinstance(path, str | os.PathLike) and os.path.isfile(path) else None


def _saved_for(path: str, conic: Conic) -> Checkpoint | None:
    """Return the checkpoint in the terms of a statement, if it belongs to either of its forms."""
    program = conic.program("auto")
    with suppress(InputError):
        return CheckpointFile(path, program).load()
    with suppress(InputError):
        form = DualForm(program, conic)
        if saved := CheckpointFile(path, form.reduced).load():
            return saved._replace(point=form.undo(saved.point, ray=False))
    return None


def migrate(path: str, conic: Conic) -> bool:
    """Rewrite a checkpoint of this statement in the model's own terms. Return whether it is one."""
    file = CheckpointFile(path, conic.program("auto"))
    with suppress(InputError):
        file.load()
        return True
    if saved := _saved_for(path, conic):
        file.save(saved)
    return saved is not None


def _with_bounds_last(conic: Conic, lower: F64 | None, upper: F64 | None) -> Conic:
    m, layout = len(conic.c), conic.cones.layout
    limits = np.concatenate(
        [np.full(m, np.inf) if side is None else sign * side for sign, side in ((-1, lower), (1, upper))]
    )
    real = np.flatnonzero(limits != np.inf)
    rows = sparse.vstack([-sparse.eye_array(m), sparse.eye_array(m)], format="csr")[real]
    exponents = layout.exponents[layout.exponents > 0]
    cones = cones_of([*names_of(layout), "diagonal"], [*layout.sizes, len(real)], exponents)
    A, b = sparse.vstack([conic.A, rows]), np.concatenate([conic.b, limits[real]])
    return finite_conic(conic.c, A, b, cones, constant=conic.constant)


def _first_statement(problem: Any, solver: Any) -> Conic:
    import cvxpy

    first = copy(solver)
    first.name = lambda: "SDPARA_0_1_0"
    first.BOUNDED_VARIABLES = hasattr(cvxpy.constraints, "SvecPSD")  # older versions pass no bounds to a conic solver
    data = cvxpy.Problem(problem.objective, problem.constraints).get_problem_data(first, solver_opts=AS_CONE)[0]
    return _with_bounds_last(solver.conic(data), data.get("lower_bounds"), data.get("upper_bounds"))


def _carried_over(point: Point, old: Conic, new: Conic) -> Point | None:
    """The statements differ only in their inequalities, which are matched by their data. A new one starts at 1."""
    old_scalar, new_scalar = old.cones.rows_of(Kind.DIAGONAL), new.cones.rows_of(Kind.DIAGONAL)
    if len(old.c) != len(new.c) or (~old_scalar).sum() != (~new_scalar).sum():
        return None
    probe = generic(len(old.c))
    old_marks, new_marks = (old.A @ probe + old.b)[old_scalar], (new.A @ probe + new.b)[new_scalar]
    _, in_old, in_new = np.intersect1d(old_marks, new_marks, return_indices=True)
    sides = []
    for flat in (point.X, point.Y):
        before, after = old.cones.packed(flat), np.ones(len(new.b))
        after[~new_scalar] = before[~old_scalar]
        after[np.flatnonzero(new_scalar)[in_new]] = before[old_scalar][in_old]
        sides.append(new.cones.unpacked(after))
    return Point(point.x, *sides)


def finish_restated(path: str, conic: Conic, solver: Any, options: dict[str, Any]) -> bool:
    """Solve the model that cvxpy is working on, if the checkpoint belongs to another of its statements.

    Return whether that was so. cvxpy will then take this solve's solution in place of the one that it asks the solver
    for.
    """
    problem, chain = problem_being_solved()
    if migrate(path, conic) or problem is None:
        return False
    twin = type(problem)(problem.objective, problem.constraints)
    solver = solver if conic.cones.layout.functions is None else solver.lifting()
    for statement in ({}, AS_CONE):
        if migrate(path, today := solver.conic(twin.get_problem_data(solver, solver_opts=statement)[0])):
            break
    else:
        first = _first_statement(problem, solver)
        if not (saved := _saved_for(path, first)) or not (point := _carried_over(saved.point, first, today)):
            return False  # the solve refuses the file, and says why
        CheckpointFile(path, today.program("auto")).save(saved._replace(point=point))
    twin.solve(solver=solver, **options | statement)

    def invert_once(*unused: Any) -> Any:
        del chain.invert
        return twin.solution

    chain.invert = invert_once
    return True


def resume_from_0_1(problem: Any, checkpoint: str | os.PathLike[str], **options: Any) -> Any:
    """The same as `problem.solve(solver="SDPARA", checkpoint=checkpoint)`, which takes checkpoints of any release."""
    return problem.solve(solver="SDPARA", checkpoint=checkpoint, **options)
