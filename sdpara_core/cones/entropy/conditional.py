"""The quantum conditional entropy.

    φ(X) = -S(X) + S(Tr X),     barrier -w log(t - φ) - log det X,

where S(M) = -tr M log M, and Tr traces out some subsystems. `differences` has the derivatives.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...data.arrays import I64
from .differences import Difference, Selections


def rows_by_state(dimensions: Sequence[int], subsystems: Sequence[int]) -> I64:
    """List the rows of a matrix on a product of spaces. Each line has those with one state of the `subsystems`."""
    rows = np.arange(math.prod(dimensions)).reshape(dimensions)
    states = math.prod(dimensions[k] for k in subsystems)
    return np.moveaxis(rows, subsystems, range(len(subsystems))).reshape(states, -1)


class ConditionalEntropy(Difference):
    name = "conditional_entropy"

    def __init__(self, dimensions: Sequence[int], traced: Sequence[int], hermitian: bool) -> None:
        self.dimensions, self.traced, n = list(dimensions), sorted(traced), math.prod(dimensions)
        super().__init__(n, hermitian, None, [Selections(rows_by_state(dimensions, self.traced)[None], n)])

    def parameters(self) -> dict[str, Any]:
        return super().parameters() | {"dimensions": self.dimensions, "traced": self.traced}
