"""The subspace that some colours stand for: vectors that are equal or opposite within each class."""

import numpy as np

from ...data.arrays import F64, I64, distinct, sums

ROUNDING = 1e-11


class Partition:
    """The classes of some colours, numbered from 0. Members with the colour zero have the sign zero."""

    def __init__(self, colours: I64) -> None:
        sizes = np.abs(colours)
        names = distinct(sizes, 2**63)
        label = np.searchsorted(names, sizes)
        self.sign = np.sign(colours).astype(np.int8)
        self.count = int(np.count_nonzero(names))
        self.label = np.maximum(label - (len(names) - self.count), 0)
        self.sizes = np.maximum(self.sums(self.sign), 1.0)

    def sums(self, values: np.ndarray) -> F64:
        return sums(self.label, self.sign * values, max(self.count, 1))[: self.count]

    def spread(self, values: F64) -> F64:
        return np.asarray(self.sign * np.append(values, 0.0)[self.label])

    def means(self, values: F64) -> F64:
        return self.sums(values) / self.sizes

    def projected(self, values: F64) -> F64:
        return self.spread(self.means(values))

    def holds(self, values: F64) -> bool:
        """Return whether a vector lies in the subspace, but for rounding."""
        return bool(
            np.abs(values - self.projected(values)).max(initial=0.0) <= ROUNDING * np.abs(values).max(initial=0.0)
        )
