"""Array types, and index arithmetic that replaces Python loops."""

import numpy as np
from numpy.typing import NDArray

F64 = NDArray[np.float64]
F32 = NDArray[np.float32]
I64 = NDArray[np.int64]
I32 = NDArray[np.int32]
U8 = NDArray[np.uint8]
Mask = NDArray[np.bool_]


def aligned(length: int) -> F64:
    """Return scratch space that begins on a cache line, so that no vector of lanes straddles two."""
    buffer = np.empty(length + 8)
    return buffer[-buffer.ctypes.data // 8 % 8 :]


def claimed(length: int) -> F64:
    """Return zeros that are paged in now, so that a lack of memory shows at once and not late in a long solve."""
    return np.full(length, 0.0)


def offsets(counts: NDArray) -> I64:
    """Return where each run starts, and where the last one ends."""
    result = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=result[1:])
    return result


def owners(counts: NDArray) -> I64:
    """Return, for each item of consecutive runs, the number of its run."""
    return np.repeat(np.arange(len(counts)), counts)


def ranges(starts: NDArray, counts: NDArray) -> I64:
    """Concatenate arange(start, start + count) over all runs."""
    bounds = offsets(counts)
    return np.arange(bounds[-1]) + np.repeat(starts - bounds[:-1], counts)


def run_bounds(keys: NDArray) -> I64:
    """Return the offsets of the runs of equal keys."""
    if not len(keys):
        return np.zeros(1, np.int64)
    return np.concatenate([[0], np.flatnonzero(keys[1:] != keys[:-1]) + 1, [len(keys)]])


def inverse(order: NDArray, size: int | None = None) -> I64:
    """Return the place of each index in `order`, or -1 where it is absent."""
    place = np.full(len(order) if size is None else size, -1, np.int64)
    place[order] = np.arange(len(order))
    return place


def windows(flat: NDArray, length: int) -> NDArray:
    """Return a writable view whose row i is the run of elements from i on."""
    return np.lib.stride_tricks.as_strided(flat, (len(flat) - length + 1, length), flat.strides * 2)


def sums(index: NDArray, values: NDArray, size: int) -> F64:
    """Add up values by index."""
    return np.bincount(index, values, size).astype(np.float64, copy=False)


def accurate_sums(index: NDArray, values: F64, size: int) -> F64:
    """Add up values by index, as if in twice the precision (Rump, Ogita and Oishi 2008)."""
    # Adding and subtracting a large power of two leaves parts whose sum has no rounding error.
    large = np.ldexp(2.0, np.frexp(sums(index, np.abs(values), size))[1])[index]
    leading = (values + large) - large
    return sums(index, leading, size) + sums(index, values - leading, size)


def maxima(index: NDArray, values: NDArray, size: int) -> F64:
    """Return the largest value at each index, and at least zero."""
    result = np.zeros(size)
    np.maximum.at(result, index, values)
    return result


def cuts_at(costs: NDArray, targets: NDArray) -> I64:
    """Cut a sequence where its running cost is nearest to each target, and at both ends."""
    middles = np.cumsum(costs, dtype=np.float64) - 0.5 * costs
    return np.concatenate([[0], np.searchsorted(middles, targets), [len(costs)]])


def balanced_cuts(costs: NDArray, parts: int) -> I64:
    """Cut a sequence into consecutive parts whose total costs are as close to equal as its items allow."""
    return cuts_at(costs, np.arange(1, parts) * (costs.sum() / parts)) if parts > 1 else np.array([0, len(costs)])


def scramble(keys: NDArray) -> NDArray[np.uint64]:
    """Hash integers, so that a sum of hashes identifies a set of them."""
    mixed = keys.astype(np.uint64)
    odd = np.uint64(0x9E3779B97F4A7C15)
    for shift in (31, 29, 32):  # without the addition, doubling a key would often double its hash
        mixed = (mixed + odd) * odd
        mixed ^= mixed >> np.uint64(shift)
    return mixed


def back_and_forth(places: I64, takers: int) -> I64:
    """Return who gets each place in a queue of shrinking items, so that the takers' loads stay even."""
    turn = places % (2 * takers)
    return np.minimum(turn, 2 * takers - 1 - turn)


def distinct(keys: I64, size: int) -> I64:
    """Return in order the keys that occur, all of which are below `size`."""
    if size > 16 * len(keys):
        keys = np.sort(keys)
        return keys[run_bounds(keys)[:-1]]
    seen = np.zeros(size, bool)
    seen[keys] = True
    return np.flatnonzero(seen)


def upper_pairs(counts: I64) -> tuple[I64, I64]:
    """Return all pairs i <= j of items that lie in the same one of consecutive runs."""
    item = np.arange(counts.sum())
    later = np.repeat(offsets(counts)[1:], counts) - item
    return owners(later), ranges(item, later)


def numbered(keys: I64) -> tuple[I64, I64]:
    """Return the distinct keys in order, and the number of each key among them."""
    size = int(keys.max(initial=-1)) + 1
    if size > 16 * len(keys):
        return np.unique(keys, return_inverse=True)
    names = distinct(keys, size)
    return names, inverse(names, size)[keys]


def generic(count: int) -> F64:
    """Return fixed numbers between 1 and 2 with no relation among them.

    Rows with equal products are very likely equal.
    """
    return 1 + (scramble(np.arange(count)) >> np.uint64(11)) * 2.0**-53
