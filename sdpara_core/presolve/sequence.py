"""The order in which the reductions are applied, and the choice of form."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..data.arrays import Mask
from ..data.layout import Kind
from ..data.program import Point, Program
from ..data.tolerance import OWN_UNITS
from ..verdict.units import Units, natural_units, objective_power
from .base import Reduction
from .facial.dual_side import dual_face
from .facial.primal_side import primal_face
from .linear.bounds import drop_slack_variables, set_aside
from .linear.definitions import eliminate_defined_variables, soften
from .linear.dependent import Differences, drop_dependent_constraints, drop_dependent_equalities
from .linear.epigraphs import tighten_epigraphs
from .linear.noise import drop_small_entries
from .linear.opposites import merge_opposite_inequalities, merge_split_variables
from .linear.split import split_blocks
from .linear.ties import eliminate_ties
from .pipeline import Pipeline
from .scaling.equilibrate import Scaling, equilibrate, in_units
from .scaling.light_cone import leave_light_cone
from .scaling.log_det import by_costs_of_diagonals
from .scaling.refocus import Recentring, WithoutObjective, balanced_at
from .settings import PresolveSettings
from .symmetry.search import iteration_operations, symmetry_steps

BASIC = (
    split_blocks,
    merge_opposite_inequalities,
    merge_split_variables,
    drop_dependent_constraints,
    drop_dependent_equalities,
)
ALL_FACES = 100  # rounds of facial reduction, which is more than any problem has needed


class Choices(NamedTuple):
    """What an attempt may ask of presolve."""

    objective: bool = True  # or look for any feasible point
    other_units: bool = False  # the written ones if they seem odd, and else the fitted ones; it keeps small entries
    facial: int = 0  # the most rounds of facial reduction
    other_form: bool = False
    as_stated: bool = False  # keep the primal form, unless the user has asked for the dual one


def _may_hide_a_face(program: Program) -> bool:
    """Whether some equality has no constant. In the dual form it may be a semidefinite F_k that costs nothing."""
    layout = program.layout
    has_constant = np.bincount(program.rows[0][program.entries.matrix == 0], minlength=layout.rows) > 0
    return bool(layout.widths.any() and ((layout.row_kind == Kind.ZERO) & ~has_constant).any())


def _on_faces(
    pipeline: Pipeline, rounds: int, face: Callable[[Program], list[Reduction]], tidy: Callable[[Pipeline], object]
) -> Pipeline:
    """Return the pipeline with facial reduction run to its end, or itself if no block can shrink."""
    for _ in range(rounds):
        if not (steps := face(pipeline.reduced)):
            break
        tidy(pipeline := pipeline.then(*steps))
    return pipeline


def _slack_variables(program: Program) -> list[Reduction]:
    pipeline = Pipeline(program)
    pipeline.apply([drop_slack_variables])
    return pipeline.steps


def _either_face(program: Program) -> list[Reduction]:
    return dual_face(program) or primal_face(program)


def _has_like_sizes(program: Program, other: Program, settings: PresolveSettings) -> bool:
    """Return whether the units that were fitted to one program will do for another with the same pattern."""
    for new, old in zip(*((each.c, each.entries.value, each.quadratic.value) for each in (program, other))):
        changed = np.flatnonzero(new != old)
        new, old = np.abs(new[changed]), np.abs(old[changed])
        if len(changed) and not (new.all() and old.all()):
            return False
        if len(changed):
            bits = np.abs(np.log2(new / old))
            if bits.max() > settings.refit_for_one or 4 * np.count_nonzero(bits > settings.refit_for_many) > len(bits):
                return False
    return True


class Reductions:
    """Builds and caches the pipelines of one program, for each set of `Choices`.

    Choices that lead to the same reductions get the same object. Without `reduces`, a pipeline only scales the program,
    and changes its form if that is asked for.
    """

    units: Units

    def __init__(self, program: Program, reduces: bool, symmetry: str, settings: PresolveSettings) -> None:
        self.symmetry = symmetry if reduces or symmetry == "on" else "off"
        self.program, self.reduces, self.settings = program, reduces, settings
        self.active: Mask = np.full(program.layout.rows, not reduces)  # the big-M bounds that are not set aside
        self.fit_units(self.active)

    def fit_units(self, bounds: Mask) -> None:
        """Fit the units, with the marked big-M bounds brought back. If some already are, all are brought back."""
        self.active = self.active | (self.units.big_m if self.active.any() and self.reduces else bounds)
        self.units, self.fitted_to = natural_units(self.program, self.active), self.program
        self._assess_units()

    @property
    def sets_bounds_aside(self) -> bool:
        return bool(self.units.big_m.any())

    def _assess_units(self) -> None:
        units = self.units
        bits = np.abs(np.log2(np.concatenate([units.variable, units.row]))).max(initial=0.0)
        self.odd = not units.tame and bool(bits > self.program.tolerance.odd_units)
        self.has_two_units = self.odd or bool(bits > OWN_UNITS.odd_units)
        self.has_small_entries = (
            self.reduces and self.program.tolerance.in_own_units and bool(drop_small_entries(self.program))
        )
        self.known: dict[tuple[object, ...], Pipeline] = {}

    @property
    def has_other_form(self) -> bool:
        """Whether the form is ours to change. The dual form has an equation for each element of X."""
        program = self.program
        is_dense = program.layout.length <= self.settings.sparsest_for_dual_form * len(program.entries.value)
        return self.reduces and (program.form == "auto" or (program.form is None and is_dense))

    def uses_fitted_units(self, choices: Choices) -> bool:
        return self.odd != (choices.other_units and self.has_two_units)

    def _substitute(self, pipeline: Pipeline) -> None:
        pipeline.repeat(eliminate_ties, self.settings.rounds)
        pipeline.repeat(eliminate_defined_variables, self.settings.rounds)

    def _in_units(self, choices: Choices) -> Pipeline:
        objective, fitted = choices.objective, self.uses_fitted_units(choices)
        is_cleaned = self.has_small_entries and not choices.other_units
        if (key := ("units", objective, fitted, is_cleaned)) in self.known:
            return self.known[key]
        program, odd = self.program, self.settings.odd_objective
        pipeline = Pipeline(program)
        pipeline.apply([drop_small_entries] * is_cleaned)
        program = pipeline.reduced
        if fitted:  # blocks keep one scale for now, or Hermitian and repeated ones would not be recognised
            pipeline = pipeline.then(in_units(program, self.units, even_within=np.inf))
        elif not 1 / odd < (power := objective_power(program)) < odd:
            pipeline = pipeline.then(Scaling(program, np.ones(program.layout.rows), np.ones(program.m), 1.0, 1 / power))
        if not objective:
            pipeline = pipeline.then(WithoutObjective(pipeline.reduced))
        if self.units.big_m.any():
            pipeline = pipeline.then(set_aside(pipeline.reduced, self.units.big_m))
            pipeline.repeat(drop_slack_variables, self.settings.rounds)
        return self.known.setdefault(key, pipeline)

    def _scaled(self, choices: Choices) -> Pipeline:
        """Return the program in its units, after the reductions that pick no pivots."""
        if (key := ("scaled", start := self._in_units(choices))) in self.known:
            return self.known[key]
        program, pipeline = self.program, start.then()
        if program.tolerance.keeps_x_feasible and self.reduces:
            pipeline.apply([tighten_epigraphs])
            pipeline.repeat(eliminate_ties, self.settings.rounds)
        if program.layout.functions is not None and self.reduces:
            from .entropies.restriction import drop_implied_blocks, take_cheaper_cones

            pipeline.apply([drop_implied_blocks])
            pipeline.repeat(take_cheaper_cones, self.settings.rounds)
        return self.known.setdefault(key, pipeline)

    def _symmetric(self, pipeline: Pipeline) -> Pipeline:
        """Return the pipeline followed by the reductions by symmetry, or itself if there are none."""
        if (key := ("symmetric", pipeline)) not in self.known:
            steps = symmetry_steps(pipeline.reduced, self.symmetry, self.settings)
            self.known[key] = pipeline.then(*steps) if steps else pipeline
        return self.known[key]

    def has_symmetry(self, choices: Choices) -> bool:
        scaled = self._scaled(choices)
        return self._symmetric(scaled) is not scaled

    def _in_primal_form(self, choices: Choices, symmetric: bool = True) -> Pipeline:
        """Symmetry goes before the reductions that pick pivots, as those would hide it."""
        start = self._scaled(choices)
        start = self._symmetric(start) if symmetric else start
        if not self.program.tolerance.keeps_x_feasible or not self.reduces:
            return start
        if (defined := ("defined", start)) not in self.known:
            self.known[defined] = start.then()
            self.known[defined].repeat(eliminate_defined_variables, self.settings.rounds)
        if (key := ("primal", start, choices.facial)) not in self.known:
            self.known[key] = _on_faces(self.known[defined], choices.facial, primal_face, self._substitute)
        return self.known[key]

    def _in_standard_form(self, choices: Choices) -> Pipeline | None:
        """Return the dual form of a large model with few constraints on plain matrix variables, or else None.

        That form is by far the cheaper, so the other is never reduced.
        """
        from .dual_form.matrix_variables import MatrixVariables, is_in_standard_form

        program = self.program
        has_few = program.m > max(self.settings.tiny_entries, 10 * int(program.layout.row_is_scalar.sum()))
        if not (has_few and self.reduces and program.tolerance.keeps_x_feasible):
            return None
        start = self._in_units(choices)
        if (key := ("standard", start)) not in self.known:
            self.known[key] = start.then()
            self.known[key].apply([MatrixVariables] * is_in_standard_form(start.reduced))
        return self.known[key] if len(self.known[key].steps) > len(start.steps) else None

    def _in_dual_form(self, choices: Choices) -> Pipeline:
        """Merged variables would each add equations to the dual form, so its symmetry is found anew."""
        from .dual_form.form import DualForm

        if standard := self._in_standard_form(choices):
            return self._symmetric(standard)
        primal = self._in_primal_form(choices, symmetric=False)
        if (key := ("dual", primal)) not in self.known:
            self.known[key] = primal.then(DualForm(primal.reduced))
        return self._symmetric(self.known[key]) if self.has_symmetry(choices) else self.known[key]

    def _prefers_dual_form(self, choices: Choices) -> bool:
        if self._in_standard_form(choices):
            return True
        primal, settings = self._in_primal_form(choices).reduced, self.settings
        is_tiny = primal.m <= settings.tiny_m and len(primal.entries.value) <= settings.tiny_entries
        if self.has_symmetry(choices) and self.is_cheap(choices):
            return False
        if choices.facial and _may_hide_a_face(primal) and dual_face(self._in_dual_form(choices).reduced):
            primal_cost, dual_cost = self.costs(choices)
            return is_tiny or dual_cost < settings.face_pays * primal_cost
        # With many more rows than variables, the dual form would have more variables too.
        if is_tiny or (primal.layout.rows > 10 * primal.m and self.is_cheap(choices)):
            return False
        primal_cost, dual_cost = self.costs(choices)
        return dual_cost < primal_cost

    def form(self, choices: Choices) -> Pipeline:
        """Return the pipeline up to the choice of form. That is the user's or the cheaper one, unless `other_form` is
        set.
        """
        if (key := ("form", choices)) not in self.known:
            form = self.program.form
            dual = (
                self.reduces and not choices.as_stated and self._prefers_dual_form(choices)
                if form == "auto"
                else form == "dual"
            )
            self.known[key] = (self._in_dual_form if dual != choices.other_form else self._in_primal_form)(choices)
        return self.known[key]

    def costs(self, choices: Choices) -> tuple[float, float]:
        """Predict the operations of an iteration in the primal form, and in the dual."""
        from .dual_form.cost import iteration_cost

        cost = iteration_operations if self.has_symmetry(choices) else iteration_cost  # it may change the blocks too
        return cost(self._in_primal_form(choices).reduced), cost(self._in_dual_form(choices).reduced)

    def is_cheap(self, choices: Choices) -> bool:
        """Return whether an iteration in the primal form costs less than the dual form would to build."""
        building = self.settings.dual_form_per_entry * len(self.program.entries.value)
        return iteration_operations(self._in_primal_form(choices).reduced) < building

    def presolved(self, choices: Choices) -> Pipeline:
        """Return all reductions that do not depend on an earlier attempt."""
        if (replayed := self.known.get(("replayed", choices))) is not None:
            return replayed
        form = self.form(choices)
        if (key := ("basic", form)) not in self.known:
            pipeline = form.then()
            if self.uses_fitted_units(choices):
                every_bound = np.full(pipeline.reduced.layout.rows, self.active.any())
                pipeline = pipeline.then(in_units(pipeline.reduced, natural_units(pipeline.reduced, every_bound)))
            pipeline.apply(BASIC if self.reduces else ())
            for _ in range(self.settings.rounds):  # differences may be nearly dependent in their turn
                has_differences = any(isinstance(step, Differences) for step in pipeline.steps[-2:])
                if not has_differences or not pipeline.apply([drop_dependent_constraints]):
                    break
            self.known[key] = pipeline
        return self._on_its_faces(self.known[key], choices.facial * self.reduces)

    def replay(self, program: Program, choices: Choices, longer: Pipeline) -> Pipeline | None:
        """Take a program with other numbers, and repeat on it a pipeline that begins with `presolved(choices)`.

        Return None if that is not possible, or if the units no longer suit. This object must then be dropped.
        """
        lengths = {"form": len(self.form(choices).steps), "replayed": len(self.presolved(choices).steps)}
        if not program.has_pattern_of(self.program) or not _has_like_sizes(program, self.fitted_to, self.settings):
            return None
        self.program = self.program.with_numbers_of(program)
        if pipeline := longer.again(self.program):
            self.known = {(name, choices): Pipeline(self.program, pipeline.steps[:n]) for name, n in lengths.items()}
        return pipeline

    def _on_its_faces(self, basic: Pipeline, rounds: int) -> Pipeline:
        """Apply facial reduction in the chosen form.

        Further rounds go on from the first, which is often all there is.
        """
        if (key := ("faces", basic, rounds)) not in self.known:
            # A face of a model's own Y leaves x only nearly feasible, which could hide a duality gap.
            face = (
                (dual_face if basic.reduced.swapped else _slack_variables)
                if self.program.tolerance.keeps_x_feasible
                else _either_face
            )
            start, left = basic, rounds
            if rounds > 1:
                start = self._on_its_faces(basic, 1)
                left = 0 if start is basic else rounds - 1
            self.known[key] = _on_faces(start, left, face, lambda longer: longer.apply(BASIC))
        return self.known[key]


def for_iteration(pipeline: Pipeline, focus: Point | None = None) -> Pipeline:
    """Add the last reductions: equilibration, around a point if one is given, and the iteration's own coordinates."""
    pipeline = pipeline.then(*filter(None, [by_costs_of_diagonals(pipeline.reduced)]))
    pipeline = pipeline.then(equilibrate(pipeline.reduced))
    if focus:
        centre = pipeline.forward(focus)
        pipeline = pipeline.then(Recentring(pipeline.reduced, centre))
        pipeline = pipeline.then(balanced_at(pipeline.reduced, centre))
    pipeline.apply([soften, leave_light_cone])
    return pipeline
