"""Looks for symmetry within a budget, and uses as much of it as is predicted to pay."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...data.program import Program
from ...data.structure import block_structure
from ...schur.cost import PASS, block_operations
from ...verdict.units import exact_units
from ..base import Reduction
from ..scaling.equilibrate import Scaling
from ..settings import PresolveSettings
from .refinement import SIGN_ONLY, Classes, Graph, Refinement

if TYPE_CHECKING:
    from .restriction import Restriction

# The lowest bits in which equal numbers may differ: as they are written, and after the fit of their units.
ROUNDED_BITS, FITTED_BITS = 12, 20
# A cheap round, or a step of the fit, passes so often over each entry and each element.
ROUND_PASSES = 6
MOST_FORCED_ROUNDS = 2000
# A solve takes at least so many iterations, each of which passes so often over the entries.
FEWEST_ITERATIONS, ENTRY_PASSES = 15, 50


def iteration_operations(program: Program) -> float:
    """Predict an interior-point iteration, with its work on the blocks."""
    from ..dual_form.cost import iteration_cost

    return iteration_cost(program) + _without_scm(program)


def _without_scm(program: Program) -> float:
    return block_operations(program.layout) + PASS * ENTRY_PASSES * len(program.entries.value)


class _Search:
    def __init__(self, program: Program, forced: bool, settings: PresolveSettings) -> None:
        self.program, self.forced, self.settings = program, forced, settings
        self.graph = Graph(program)
        budget = max(settings.least_search, settings.search_share * FEWEST_ITERATIONS * _without_scm(program))
        round_operations = PASS * (ROUND_PASSES * (len(program.entries.value) + self.graph.elements.size) + 2e4)
        self.rounds_left = MOST_FORCED_ROUNDS if forced else max(budget / round_operations, settings.fewest_rounds)
        self.shrinkage = 1.0 if forced else settings.promising

    @cached_property
    def distinct_rows(self) -> int:
        """The classes of rows that a program without symmetry has, given its Hermitian and its repeated blocks."""
        layout = self.program.layout
        hermitian, original, _ = block_structure(self.program, layout.widths > 0)
        return int((layout.widths // (1 + hermitian))[original == np.arange(layout.count)].sum())

    def _is_promising(self, classes: Classes) -> bool:
        if classes.variables < self.shrinkage * self.program.m:
            return True
        return (
            classes.rows < self.shrinkage * len(self.graph.matrix_rows)
            and classes.rows < self.shrinkage * self.distinct_rows
        )

    def _settled(self, program: Program, ignored_bits: int) -> Refinement | None:
        if self.rounds_left <= 0:
            return None
        refinement = Refinement(self.graph, program, ignored_bits)
        has_settled = refinement.settle(self._is_promising, self.rounds_left)
        self.rounds_left -= refinement.rounds
        return refinement if has_settled else None

    def _in_other_units(self, found: Refinement | None) -> tuple[Scaling, Refinement] | None:
        """If the data's signs are far more symmetric than their sizes, look again in units that ignore spelling."""
        program, shrinkage = self.program, self.settings.promising

        def is_coarser(refinement: Refinement) -> bool:
            return not found or bool((np.array(refinement.classes()) < shrinkage * np.array(found.classes())).any())

        if not (by_signs := self._settled(program, SIGN_ONLY)) or not is_coarser(by_signs):
            return None
        steps = int(min(self.rounds_left, self.settings.most_fit_steps))
        if not (units := exact_units(program, steps)):
            return None
        scaling = Scaling(program, 1 / units[1], units[0], 1.0, 1.0)
        if scaling.reduced.entries.row is not program.entries.row:  # a shear has added entries
            return None
        refinement = self._settled(scaling.reduced, FITTED_BITS)
        return (scaling, refinement) if refinement and is_coarser(refinement) else None

    def steps(self) -> list[Reduction]:
        scaling, found = None, self._settled(self.program, ROUNDED_BITS)
        if rescaled := self._in_other_units(found):
            scaling, found = rescaled
        most_rounds = MOST_FORCED_ROUNDS if self.forced else self.settings.most_rounds
        if not found or not (colours := found.closed(self._is_promising, most_rounds)):
            return []
        from .restriction import Restriction

        restriction = Restriction(found.program, colours)
        self._split_blocks(restriction)
        gain = iteration_operations(self.program) / max(iteration_operations(restriction.reduced), 1.0)
        return [*filter(None, [scaling]), restriction] if self.forced or gain > self.settings.symmetry_gain else []

    def _split_blocks(self, restriction: "Restriction") -> None:
        """Try the largest blocks. A change of basis makes their data denser, so it must be shown to pay."""
        from .diagonalisation import basis_of
        from .restriction import in_small_blocks

        whole, settings, parts = restriction.whole, self.settings, {}
        largest = np.argsort(-whole.layout.widths, kind="stable")[: settings.most_diagonalised]
        for block in largest[
            whole.layout.widths[largest] >= (2 if self.forced else settings.smallest_diagonalised)
        ].tolist():
            colours = restriction.block_colours(block)
            if len(np.unique(colours.diagonal())) == len(colours) or not (basis := basis_of(colours)):
                continue
            if len(basis.sizes) == 1 and basis.sizes[0] == len(colours):
                continue
            if not (small := in_small_blocks(whole, block, basis, settings.most_terms)):
                continue
            before = replace(whole, entries=whole.entries.take(whole.entries.block == block))
            others = block_operations(whole.layout) - block_operations(whole.layout.take(slice(block, block + 1)))
            if self.forced or iteration_operations(small) < iteration_operations(before) - others:
                parts[block] = basis, small
        restriction.split(parts)


def _is_small(program: Program, settings: PresolveSettings) -> bool:
    """Return whether an iteration is cheap as it is, or would be in the dual form."""
    spare = settings.symmetry_from - block_operations(program.layout)
    if spare > 0 and program.m**3 / 3 >= spare and program.form == "auto" and not program.swapped:
        from ..dual_form.cost import least_dual_cost

        return least_dual_cost(program) < spare
    return program.m**3 / 3 < spare


def symmetry_steps(program: Program, choice: str, settings: PresolveSettings) -> list[Reduction]:
    """Return the reductions by symmetry, which are none if there is nothing to gain."""
    if choice == "off" or not program.m or program.layout.functions is not None:
        return []
    if choice == "auto" and (not program.layout.widths.any() or _is_small(program, settings)):
        return []
    return _Search(program, choice == "on", settings).steps()
