"""The supernodal factorization of a sparse matrix that is given by its elements, and is not an SCM."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..data.arrays import F64, inverse, owners
from ..data.entries import Entries
from ..data.layout import Layout
from ..data.program import Program, Quadratic
from ..runtime.parallel.threads import Threads
from ..schur.cliques import Cliques
from ..schur.distribution import column_starts
from ..schur.ordering import Elimination, choose_order
from ..schur.panels import Panels, factor_panels
from ..schur.terms import Terms
from .supernodal import Supernodal

WIDEST = 6000  # the band of a graph, beyond which finding an order is not worth its time


class Pattern:
    """A symmetric pattern without its diagonal, and what its factorization would cost."""

    def __init__(self, graph: Any) -> None:
        self.graph, self.n = graph, graph.shape[0]

    @cached_property
    def banded_order(self) -> np.ndarray:
        return np.asarray(csgraph.reverse_cuthill_mckee(self.graph, symmetric_mode=True))

    @cached_property
    def _analysis(self) -> tuple[Cliques, Elimination] | None:
        row, col = owners(np.diff(self.graph.indptr)), self.graph.indices.astype(np.int64)
        place = inverse(self.banded_order)
        if len(row) and np.quantile(np.abs(place[row[::7]] - place[col[::7]]), 0.8) > WIDEST:
            return None
        none = np.zeros(0, np.int64)
        program = Program(
            np.zeros(self.n),
            Layout(none, none),
            Entries(none, none, none, none, np.zeros(0)),
            Quadratic(row, col, np.ones(len(row))),
        )
        cliques = Cliques(program, Terms(program), np.zeros(0, bool))
        return cliques, choose_order(cliques, 1)

    @property
    def tree(self) -> Elimination | None:
        return self._analysis and self._analysis[1]

    @cached_property
    def panels(self) -> tuple[np.ndarray, Panels, np.ndarray]:
        """The order of the rows, and the factor's panels with their tree."""
        assert self._analysis
        cliques, tree = self._analysis
        return np.argsort(inverse(tree.order)[cliques.group], kind="stable"), *factor_panels(cliques, tree)


class SparseCholesky:
    """Factors one matrix, plus changes. The rows are in the order of the `panels`."""

    def __init__(self, panels: Panels, parent: np.ndarray, threads: Threads) -> None:
        self.panels, self.threads, self.back_end = panels, threads, Supernodal(panels, parent, threads)
        self.n = int(panels.first[-1])
        self.keys = owners(panels.heights) * self.n + panels.rows
        self.base = column_starts(panels)[:-1]

    def places(self, row: np.ndarray, col: np.ndarray) -> np.ndarray:
        """Return where some elements of the lower triangle are stored."""
        panel = owners(self.panels.widths)[col]
        return np.asarray(self.base[col] + np.searchsorted(self.keys, panel * self.n + row) - self.panels.start[panel])

    def elements_of(self, matrix: Any) -> tuple[np.ndarray, F64]:
        lower = sparse.tril(sparse.csc_array(matrix), format="coo")
        return self.places(lower.row, lower.col), lower.data

    def factor(self, *parts: tuple[np.ndarray, F64 | float]) -> bool:
        """Factor the sum of some elements at their places. Return whether it is positive definite."""

        def fill(batch: int, values: F64) -> None:
            values[:] = 0.0
            for places, elements in parts:
                values[places] += elements

        return self.back_end.factor(fill)

    def solve(self, rhs: F64) -> None:
        """Solve in place for each column."""
        self.back_end.solve_columns(rhs)
