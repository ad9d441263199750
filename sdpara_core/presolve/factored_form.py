"""The statement of a problem for the low-rank method. It is made from the entries, before any other presolve."""

from ..cholesky.sparse_matrix import Pattern
from ..data.program import Program
from ..operators.one_block import OneBlock
from .dual_form.matrix_variables import MatrixVariables, has_matrix_variables


class FactoredForm:
    sets_bounds_aside = False

    def __init__(self, program: Program, model: MatrixVariables | None) -> None:
        self.model, self.data = model, OneBlock(program)
        self.pattern = Pattern(self.data.graph)


def factored_form(program: Program, fullest: float = 1.0) -> FactoredForm | None:
    """Return None if the method cannot take the problem, or if more than a share of its elements have entries."""
    if not OneBlock.takes(program):
        return None
    in_own_units = program.tolerance.in_own_units
    model = MatrixVariables(program) if in_own_units and has_matrix_variables(program) else None
    if in_own_units and not model:
        return None
    program = model.reduced if model else program
    is_sparse = fullest >= 1 or len(program.entries.value) <= fullest * program.layout.length / 2
    return FactoredForm(program, model) if is_sparse else None
