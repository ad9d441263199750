"""Lists of lists in flat arrays."""

import numpy as np

from ..data.arrays import I64, offsets, owners, ranges
from .elimination_kernels import Lists


def lists_by(keys: I64, items: I64, count: int) -> Lists:
    """Group items by key, keeping their order."""
    return Lists(count, offsets(np.bincount(keys, minlength=count)), items[np.argsort(keys, kind="stable")])


def transposed(lists: Lists, count: int) -> Lists:
    return lists_by(lists.items, owners(np.diff(lists.start)), count)


def reordered(lists: Lists, order: I64) -> Lists:
    lengths = np.diff(lists.start)[order]
    return Lists(len(order), offsets(lengths), lists.items[ranges(lists.start[order], lengths)])
