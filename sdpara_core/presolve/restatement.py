"""The order in which the reductions are applied, and the choice of form."""

import numpy as np

from ..data.program import Point, Program
from ..verdict.units import Units, natural_units
from .definitions import eliminate_defined_variables, soften
from .dependent import drop_dependent_constraints, drop_dependent_equalities
from .equilibrate import equilibrate, in_units
from .facial import diagonalise_semidefinite_constraint, shrink_to_face
from .far_bounds import drop_slack_variables, set_aside
from .light_cone import enter_light_cone, leave_light_cone
from .noise import drop_noise
from .opposites import merge_opposite_inequalities, merge_split_variables
from .pipeline import Pipeline
from .refocus import Recentring, WithoutObjective, balanced_at
from .split import split_blocks

BASIC = (
    split_blocks,
    merge_opposite_inequalities,
    merge_split_variables,
    drop_dependent_constraints,
    drop_dependent_equalities,
)
CHANGES_OF_BASIS, ROUNDS = 4, 4
TINY_M, TINY_ENTRIES = 40, 5000
# In bits: how far natural units may be from those written, before they replace them.
ODD_FOR_A_MODEL, ODD_FOR_A_FILE = 5.0, 14.0


def _is_odd(program: Program, units: Units) -> bool:
    bits = np.abs(np.log2(np.concatenate([units.variable, units.line]))).max(initial=0.0)
    return not units.tame and bool(bits > (ODD_FOR_A_MODEL if program.is_model else ODD_FOR_A_FILE))


def _is_tiny(program: Program) -> bool:
    """Whether building the other form would take longer than it could save."""
    return program.m <= TINY_M and len(program.entries.value) <= TINY_ENTRIES


def _shrunk(pipeline: Pipeline) -> Pipeline:
    """Return the pipeline after one more round of facial reduction, or itself if no block can shrink."""
    longer = pipeline.then()
    program = pipeline.reduced
    if program.is_model and not program.swapped:  # a face leaves x only nearly feasible, which could hide a duality gap
        if longer.apply([drop_slack_variables]):
            longer.apply(BASIC)
            return longer
        return pipeline
    for _ in range(CHANGES_OF_BASIS):
        if longer.apply([shrink_to_face]):
            longer.apply(BASIC)
            return longer
        if not longer.apply([diagonalise_semidefinite_constraint]):
            break
    return pipeline


class Restatement:
    """`meant` leads from the written program to the one that is judged. All other pipelines start from there."""

    def __init__(self, written: Program) -> None:
        self.written = written
        self.meant = Pipeline(written)
        self.meant.apply([drop_noise, enter_light_cone])
        self.program = self.meant.reduced
        self.units = natural_units(self.program)
        self.odd = _is_odd(self.program, self.units)
        self.known: dict[tuple[object, ...], Pipeline] = {}

    def _tidied(self, objective: bool, far_bounds: bool) -> Pipeline:
        if (key := ("tidied", objective, far_bounds)) in self.known:
            return self.known[key]
        pipeline = Pipeline(self.program)
        if self.odd:  # blocks keep one scale for now, or Hermitian and repeated ones would not be recognised
            pipeline = pipeline.then(in_units(self.program, self.units._replace(objective=1.0), even_within=np.inf))
        if not objective:
            pipeline = pipeline.then(WithoutObjective(pipeline.reduced))
        if self.units.far.any() and not far_bounds:
            pipeline = pipeline.then(set_aside(pipeline.reduced, self.units.far))
            pipeline.repeat(drop_slack_variables, ROUNDS)
        if self.program.is_model:
            pipeline.repeat(eliminate_defined_variables, ROUNDS)
        return self.known.setdefault(key, pipeline)

    def _in_dual_form(self, objective: bool, far_bounds: bool) -> Pipeline:
        from .dual_form.form import DualForm

        if (key := ("dual", objective, far_bounds)) not in self.known:
            tidied = self._tidied(objective, far_bounds)
            self.known[key] = tidied.then(DualForm(tidied.reduced))
        return self.known[key]

    def form(self, objective: bool, far_bounds: bool, other: bool) -> Pipeline:
        """Return the reductions up to the form that was asked for or is cheaper, or up to the `other` one."""
        if (key := ("form", objective, far_bounds, other)) not in self.known:
            dual = self.program.form == "dual"
            if self.program.form == "auto" and not _is_tiny(self._tidied(objective, far_bounds).reduced):
                primal_cost, dual_cost = self.costs(objective, far_bounds)
                dual = dual_cost < primal_cost
            self.known[key] = (self._in_dual_form if dual != other else self._tidied)(objective, far_bounds)
        return self.known[key]

    def costs(self, objective: bool, far_bounds: bool) -> tuple[float, float]:
        """Predict the operations of an iteration in the primal form, and in the dual."""
        from .dual_form.form import iteration_cost

        primal, dual = self._tidied(objective, far_bounds), self._in_dual_form(objective, far_bounds)
        return iteration_cost(primal.reduced), iteration_cost(dual.reduced)

    def presolved(self, objective: bool, far_bounds: bool, other: bool, facial: int) -> Pipeline:
        """Return all reductions that do not depend on an earlier attempt. Equal requests give the same object."""
        if (key := ("presolved", objective, far_bounds, other, facial)) in self.known:
            return self.known[key]
        if facial:
            return self.known.setdefault(key, _shrunk(self.presolved(objective, far_bounds, other, facial - 1)))
        pipeline = self.form(objective, far_bounds, other).then()
        if self.odd:
            pipeline = pipeline.then(in_units(pipeline.reduced, natural_units(pipeline.reduced)))
        pipeline.apply(BASIC)
        return self.known.setdefault(key, pipeline)


def for_iteration(pipeline: Pipeline, focus: Point | None = None) -> Pipeline:
    """Add the last reductions: equilibration, around a point if one is given, and the iteration's own coordinates."""
    pipeline = pipeline.then(equilibrate(pipeline.reduced))
    if focus:
        centre = pipeline.forward(focus)
        pipeline = pipeline.then(Recentring(pipeline.reduced, centre))
        pipeline = pipeline.then(balanced_at(pipeline.reduced, centre))
    pipeline.apply([soften, leave_light_cone])
    return pipeline
