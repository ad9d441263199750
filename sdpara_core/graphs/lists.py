"""Lists of lists in flat arrays."""

import numpy as np

from ..data.arrays import I64, offsets, owners, ranges
from .elimination_kernels import Lists
from .search_kernels import distribute

COUNT_FROM = 2000


def stable_order(keys: I64) -> I64:
    """Return the order that sorts keys, which are not negative. Counting is ten times as fast as NumPy's merging."""
    if len(keys) >= COUNT_FROM and (keys[1:] >= keys[:-1]).all():
        return np.arange(len(keys))
    if len(keys) < COUNT_FROM or keys.max() > 8 * len(keys):
        return np.argsort(keys, kind="stable")
    keys, order = np.ascontiguousarray(keys, np.int64), np.empty(len(keys), np.int64)
    distribute(len(keys), keys, offsets(np.bincount(keys)), order)
    return order


def lists_by(keys: I64, items: I64, count: int) -> Lists:
    """Group items by key, keeping their order."""
    return Lists(count, offsets(np.bincount(keys, minlength=count)), items[stable_order(keys)])


def transposed(lists: Lists, count: int) -> Lists:
    return lists_by(lists.items, owners(np.diff(lists.start)), count)


def reordered(lists: Lists, order: I64) -> Lists:
    lengths = np.diff(lists.start)[order]
    return Lists(len(order), offsets(lengths), lists.items[ranges(lists.start[order], lengths)])
