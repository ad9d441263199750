"""The chain rule between a model's variables or parameters, and the real vectors of its cone program.

cvxpy has its own, but some versions count an element of a symmetric matrix twice, or drop imaginary parts.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from cvxpy.reductions import Dgp2Dcp
from scipy import sparse

from sdpara_core.data.arrays import F64


class Part(NamedTuple):
    """A leaf's real or imaginary part, as a slice of the program's vector."""

    where: slice
    basis: sparse.csr_array  # orthogonal columns that span the values it can have, listed column by column
    factor: Any  # the leaf's derivative by this part: 1, i, or its value if the part is its logarithm

    @property
    def is_packed(self) -> bool:
        """Whether the slice holds coordinates in that basis, and not all elements."""
        return bool(self.where.stop - self.where.start == self.basis.shape[1])

    def coordinates(self, flat: F64) -> F64:
        return np.asarray(self.basis.T @ flat / self.basis.power(2).sum(axis=0))

    def projected(self, flat: F64) -> F64:
        return np.asarray(self.basis @ self.coordinates(flat))

    def gradient(self, inner: F64) -> F64:
        """Return the gradient among the leaf's values, given that for the slice."""
        if self.is_packed:
            return np.asarray(self.basis @ (inner / self.basis.power(2).sum(axis=0)))
        return self.projected(inner)


def _basis(leaf: Any, is_imaginary: bool) -> sparse.csr_array:
    places, attributes = np.arange(leaf.size).reshape(leaf.shape, order="F"), leaf.attributes
    if any(attributes[name] for name in ("symmetric", "PSD", "NSD", "hermitian")):
        row, col = np.triu_indices(leaf.shape[-1], int(is_imaginary))
        first, second = (places[..., i, j].ravel(order="F") for i, j in ((row, col), (col, row)))
    elif attributes["diag"]:
        first = second = places.diagonal()
    else:
        first = second = places[leaf.sparse_idx] if attributes["sparsity"] else places.ravel(order="F")
    values = np.append(np.ones(len(first)), (first != second) * (-1.0 if is_imaginary else 1.0))
    columns = np.tile(np.arange(len(first)), 2)
    return sparse.csr_array((values, (np.append(first, second), columns)), (leaf.size, len(first)))


def flat(value: Any, leaf: Any) -> np.ndarray:
    return np.broadcast_to(value.toarray() if sparse.issparse(value) else value, leaf.shape).ravel(order="F")


def _successors(reduction: Any, inverse: Any) -> Iterator[tuple[int, int, complex]]:
    """Yield the id of each leaf that a reduction replaces, that of a new leaf, and i if it is the imaginary part."""
    holders = reduction, getattr(reduction, "canon_methods", None)
    for holder, name in product(holders, ("_variables", "_parameters")):
        for old, new in getattr(holder, name, {}).items():
            pair = zip(new if isinstance(new, tuple) else [new], (1, 1j))
            yield from ((old.id, each.id, unit) for each, unit in pair if each is not None)
    for old, new in getattr(inverse, "real2imag", {}).items():  # before cvxpy 1.9
        yield old, new, 1j


class Leaves:
    def __init__(self, problem: Any) -> None:
        cache = problem._cache
        self.program, self.steps = cache.param_prog, []
        for reduction, inverse in zip(cache.solving_chain.reductions, cache.inverse_data):
            new: dict[int, list[tuple[int, complex]]] = {}
            for old, key, unit in _successors(reduction, inverse):
                new.setdefault(old, []).append((key, unit))
            self.steps.append((new, isinstance(reduction, Dgp2Dcp)))

    def _parts(self, leaf: Any, starts: dict[int, int], inner: dict[int, Any]) -> list[Part]:
        found: dict[int, tuple[complex, bool]] = {leaf.id: (1, False)}
        for new, takes_logarithm in self.steps:
            for old, (unit, is_logarithm) in list(found.items()):
                found |= {key: (unit * more, is_logarithm or takes_logarithm) for key, more in new.get(old, ())}
        return [
            Part(
                slice(starts[key], starts[key] + inner[key].size),
                _basis(leaf, unit == 1j),
                flat(leaf.value, leaf) if is_logarithm else unit,
            )
            for key, (unit, is_logarithm) in found.items()
            if key in starts and key in inner
        ]

    def of_variable(self, variable: Any) -> list[Part]:
        return self._parts(variable, self.program.var_id_to_col, self.program.id_to_var)

    def of_parameter(self, parameter: Any) -> list[Part]:
        return self._parts(parameter, self.program.param_id_to_col, self.program.id_to_param)
