"""Reads a CBF file as a model.

x holds the file's scalar variables, then the upper triangle of each PSD variable by columns, then any that a long power
cone or a classical entropy needs. The blocks are the cones of VAR and CON that are not free, then those of PSDVAR
and PSDCON.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ...cones.entropy.matrices import triangle
from ...data.arrays import F64, I64, offsets, owners, ranges, sums
from ...data.entries import MAX_ORDER, Entries
from ...data.hermitian import real_form
from ...data.layout import Kind, Layout
from ...data.program import Program
from ...data.tolerance import OWN_UNITS
from ...runtime.memory import require
from .domains import Blocks, Domain, domains_of, power_weights
from .entropies import parameters_in
from .sections import Section, Table, split_sections

BYTES_PER_SCALAR = 200
_SENSES = {b"MIN": 1, b"MAX": -1}


def _with_matrices(vectors: Layout, entries: Entries, domains: list[Domain]) -> tuple[Layout, Entries]:
    """Turn the packed PSD cones into PSD blocks. A Hermitian one gets its real form."""
    orders = np.array([each.order for each in domains], np.int64)
    hermitian = (orders > 0) & np.array([each.name[0] == "H" for each in domains], bool)
    row, col, value = entries.row.copy(), entries.col.copy(), entries.value.astype(complex)
    for n, is_hermitian in set(zip(orders[orders > 0].tolist(), hermitian[orders > 0].tolist())):
        packed, own = triangle(n, is_hermitian), ((orders == n) & (hermitian == is_hermitian))[entries.block]
        index = entries.row[own]
        row[own], col[own] = packed.row[index], packed.col[index]
        value[own] *= (1j**packed.imaginary / packed.weights)[index]
    kinds, sizes = np.where(orders > 0, Kind.PSD, vectors.kinds), np.where(orders > 0, orders, vectors.sizes)
    layout = vectors.like(slice(None), kinds, sizes)
    _, first, slot = np.unique(np.column_stack([*entries[:2], row, col]), True, True, axis=0)
    slot = slot.ravel()  # NumPy 2.0.0 returns a column
    value = sums(slot, value.real, len(first)) + 1j * sums(slot, value.imag, len(first))
    columns = (entries.matrix[first], entries.block[first], row[first], col[first], value)
    return real_form(columns, layout, hermitian, int(entries.matrix.max(initial=0)))


class _Reader:
    def __init__(self, name: str, content: bytes) -> None:
        self.name = name
        self.sections = sections = split_sections(name, content)
        self._check_solvable()
        weights: dict[str, list[Any]] = {kind: power_weights(sections.get(f"{kind}CONES")) for kind in ("POW", "POW*")}
        weights |= {kind: parameters_in(sections.get(f"{kind}CONES")) for kind in ("QCE", "QKD")}
        variables, rows = (domains_of(sections.get(keyword), weights) for keyword in ("VAR", "CON"))
        self.domains = variables + rows
        self.is_from_qics = any(each.is_from_qics for each in self.domains)
        for keyword, domains in (("VAR", variables), ("CON", rows)):
            if not self.is_from_qics and any(each.order for each in domains):
                raise sections[keyword].fault("the cone 'SVECPSD' is supported only beside QICS's entropy cones")
        self.variables, self.rows = (sum(each.size for each in domains) for domains in (variables, rows))
        self.variable_orders, self.constraint_orders = self._orders("PSDVAR"), self._orders("PSDCON")
        self.triangles = self.variables + offsets(self.variable_orders * (self.variable_orders + 1) // 2)
        scalars = int(self.triangles[-1]) + self.rows
        require(BYTES_PER_SCALAR * scalars, None, f"{name}, with {scalars:,} scalars,", "check VAR, CON and PSDVAR")

    def _check_solvable(self) -> None:
        version = self.sections["VER"]
        if version.number() not in (1, 2, 3, 4):  # what version 4 adds is refused where it is used
            raise version.fault(f"version {version.number():g} is not known; versions 1 to 3 are read", 1)
        if "OBJSENSE" not in self.sections:
            raise version.fault("no OBJSENSE follows; the file seems truncated")
        if not {"VAR", "PSDVAR"} & set(self.sections):
            raise version.fault("neither VAR nor PSDVAR follows; the file seems truncated")
        if self._table("INT", 1).columns.size:
            raise self.sections["INT"].fault(
                "integer variables cannot be solved here; remove it to solve the relaxation"
            )

    def _table(self, keyword: str, width: int) -> Table:
        return Table(self.sections.get(keyword) or Section(self.name, keyword, 0, b"\n0"), width)

    def _orders(self, keyword: str) -> I64:
        table = self._table(keyword, 1)
        orders = table.indices(0, "the order", MAX_ORDER)
        if not orders.all():
            raise table.fault(int(orders.argmin()), "a matrix cannot have order 0")
        return orders

    def sense(self) -> int:
        section = self.sections["OBJSENSE"]
        if (word := section.body.strip().upper()) not in _SENSES:
            raise section.fault("MIN or MAX must follow", 1)
        return _SENSES[word]

    def _element(self, table: Table, matrix: I64, orders: I64) -> tuple[I64, I64]:
        """Return the upper position of an entry that ends with (row, column, value)."""
        row, col = table.indices(-3, "row", orders[matrix]), table.indices(-2, "column", orders[matrix])
        return np.minimum(row, col), np.maximum(row, col)

    def _linear_part(self, prefix: str) -> tuple[I64, I64, F64]:
        """Return (row, variable, coefficient) of the constraints, or with the prefix OBJ of the objective."""
        lead = 0 if prefix else 1
        scalars, matrices = self._table(f"{prefix}ACOORD", lead + 2), self._table(f"{prefix}FCOORD", lead + 4)
        matrix = matrices.indices(lead, "PSD variable", len(self.variable_orders))
        i, j = self._element(matrices, matrix, self.variable_orders)
        parts = []
        for table, variable, factor in (
            (scalars, scalars.indices(lead, "variable", self.variables), 1.0),
            (matrices, self.triangles[matrix] + j * (j + 1) // 2 + i, 1.0 + (i != j)),
        ):
            row = table.indices(0, "constraint", self.rows) if lead else 0 * variable
            table.check_distinct(row, variable)
            parts.append((row, variable, factor * table.columns[-1]))
        row, variable, value = map(np.concatenate, zip(*parts))
        return row, variable, value

    def _scalars(self, count: int) -> sparse.csr_array:
        """Return a row (F_0, F_1, ...) for each variable, each constraint, and then each new variable."""
        row, variable, value = self._linear_part("")
        constants = self._table("BCOORD", 2)
        constant_row = constants.indices(0, "constraint", self.rows)
        constants.check_distinct(constant_row)
        own, new = np.arange(self.variables), np.arange(count - self.variables - self.rows)
        rows = [own, self.variables + row, self.variables + constant_row, self.variables + self.rows + new]
        matrices = [own + 1, variable + 1, 0 * constant_row, self.triangles[-1] + new + 1]
        values = [np.ones(len(own)), value, constants.columns[1] * (1 if self.is_from_qics else -1), np.ones(len(new))]
        shape = (count, self.triangles[-1] + len(new) + 1)
        return sparse.csr_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(matrices))), shape)

    def _psd_variables(self, first_block: int) -> Entries:
        orders = self.variable_orders
        heights = ranges(np.ones_like(orders), orders)
        block, col = owners(orders)[owners(heights)], np.repeat(heights - 1, heights)
        matrix = 1 + self.variables + np.arange(len(col))
        return Entries(matrix, first_block + block, ranges(0 * heights, heights), col, np.ones(len(col)))

    def _psd_constraints(self, first_block: int, constant: bool) -> Entries:
        table = self._table("DCOORD", 4) if constant else self._table("HCOORD", 5)
        block = table.indices(0, "PSD constraint", len(self.constraint_orders))
        matrix = 0 * block if constant else 1 + table.indices(1, "variable", self.variables)
        row, col = self._element(table, block, self.constraint_orders)
        table.check_distinct(matrix, block, row, col)
        return Entries(matrix, first_block + block, row, col, table.columns[-1] * (-1.0 if constant else 1.0))

    def program(self) -> Program:
        blocks = Blocks(self.domains)
        vectors, domain, line, scalar, factor = blocks.in_order()
        scalars = self._scalars(blocks.scalars)
        F = (sparse.csr_array((factor, (line, scalar)), (vectors.rows, blocks.scalars)) @ scalars).tocsc().tocoo()
        index = vectors.row_index[F.row]
        first_constraint = vectors.count + len(self.variable_orders)
        entries = Entries(F.col.astype(np.int64), vectors.row_block[F.row], index, index, F.data)
        if self.is_from_qics:
            vectors, entries = _with_matrices(vectors, entries, [self.domains[each] for each in domain])
        entries = Entries.joined([
            entries,
            self._psd_variables(vectors.count),
            *(self._psd_constraints(first_constraint, constant) for constant in (True, False)),
        ])  # fmt: skip
        orders = np.concatenate([self.variable_orders, self.constraint_orders])
        layout = vectors.followed_by(Layout(np.full(len(orders), Kind.PSD), orders))
        sense = self.sense()
        c = sense * sums(*self._linear_part("OBJ")[1:], scalars.shape[1] - 1)
        constant = self.sections["OBJBCOORD"].number() if "OBJBCOORD" in self.sections else 0.0
        return Program(
            c,
            layout,
            entries.take(entries.value != 0),
            constant=sense * constant,
            form="auto",
            tolerance=OWN_UNITS,
            sense=sense,
            is_rounded=True,
        )


def parse_cbf(name: str, content: bytes) -> Program:
    return _Reader(name, content).program()
