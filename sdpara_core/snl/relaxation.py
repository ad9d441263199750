"""The relaxation: min Σ |error in a squared distance|, with [[I, U'], [U, G]] PSD on each clique of sensors.

x holds the positions U, then the entries of the Gram matrix G that the cliques use, then a bound on each error.
"""

import numpy as np

from ..data.arrays import owners, ranges
from ..data.entries import Entries
from ..data.layout import Kind, Layout
from ..data.program import Program
from ..graphs.chordal import chordal_cliques
from ..problem import Problem, problem_of
from .network import Network


def build(network: Network) -> Problem:
    count, anchors, sensor, other, distance = network
    d = anchors.shape[1]
    mutual = other < count
    cliques = chordal_cliques(count, zip(sensor[mutual].tolist(), other[mutual].tolist())).cliques
    sizes = np.array([len(clique) for clique in cliques], np.int64)
    member = np.array([v for clique in cliques for v in clique], np.int64)
    block = owners(sizes)
    index = ranges(0 * sizes, sizes)
    left = owners(sizes[block] - index)
    right = ranges(np.arange(len(member)), sizes[block] - index)
    pairs, gram = np.unique(member[left] * count + member[right], return_inverse=True)
    first_gram = 1 + count * d
    first_error = 1 + count * d + len(pairs)
    parts: list[tuple[np.ndarray, ...]] = []

    def add(*columns: np.ndarray | float) -> None:
        parts.append(tuple(np.ravel(column) for column in np.broadcast_arrays(*columns)))

    axis = np.arange(d)[:, None]
    add(0, np.arange(len(sizes)), axis, axis, -1.0)
    add(1 + member * d + axis, block, axis, d + index, 1.0)
    add(first_gram + gram, block[left], d + index[left], d + index[right], 1.0)

    def gram_of(i: np.ndarray, j: np.ndarray) -> np.ndarray:
        return first_gram + np.searchsorted(pairs, np.minimum(i, j) * count + np.maximum(i, j))

    edge = np.arange(len(sensor))
    anchor = anchors[other[~mutual] - count].T
    constant = distance**2
    constant[~mutual] -= (anchor**2).sum(axis=0)
    for sign, row in ((1.0, 2 * edge), (-1.0, 2 * edge + 1)):  # bound ± error >= 0
        for matrix, at, value in (
            (0, row, constant),
            (gram_of(sensor, sensor), row, 1.0),
            (gram_of(other[mutual], other[mutual]), row[mutual], 1.0),
            (gram_of(sensor[mutual], other[mutual]), row[mutual], -2.0),
            (1 + sensor[~mutual] * d + axis, row[~mutual], -2 * anchor),
        ):
            add(matrix, len(sizes), at, at, sign * value)  # type: ignore[arg-type, operator]
        add(first_error + edge, len(sizes), row, row, 1.0)

    entries = Entries.joined(parts)
    layout = Layout(np.append(np.full(len(sizes), Kind.PSD), Kind.DIAGONAL), np.append(d + sizes, 2 * len(edge)))
    c = np.append(np.zeros(first_error - 1), np.ones(len(edge)))
    return problem_of(Program(c, layout, entries.take(entries.value != 0)))
