"""Kernels that walk the graph of doubleton equalities."""

from typing import NamedTuple

from ...data.arrays import F64, I64
from ...runtime.native import kernel

STEEPEST = 1e6  # a variable is at most this multiple of its root, and at least the reciprocal
CANCELLED = 1e-14  # a difference this small, next to its terms, is zero


class Ties(NamedTuple):
    """The ties of vertex u are those from start[u] to start[u + 1]. Each says near x_u + far x_other = constant."""

    start: I64
    other: I64
    near: F64
    far: F64
    constant: F64
    row: I64


class Forest(NamedTuple):
    """x_v = slope[v] x_root[v] + offset[v]. Vertex v hangs from its `parent` by `tie`, which is -1 for a root."""

    root: I64
    parent: I64
    tie: I64
    order: I64  # in which the vertices were reached
    slope: F64
    offset: F64


@kernel
def grow_forest(count: int, ties: Ties, forest: Forest) -> None:
    """Search breadth first. The tree of vertex 0 comes first, and holds the variables that are fixed."""
    done, reached = 0, 0
    for root in range(count):
        if forest.root[root] >= 0:
            continue
        forest.root[root], forest.slope[root], forest.order[reached] = root, 1.0 if root else 0.0, root
        reached += 1
        while done < reached:
            u = forest.order[done]
            done += 1
            for tie in range(ties.start[u], ties.start[u + 1]):
                v = ties.other[tie]
                if forest.root[v] >= 0:
                    continue
                slope = -ties.near[tie] * forest.slope[u] / ties.far[tie]
                if root and not 1 / STEEPEST <= abs(slope) <= STEEPEST:
                    continue
                rest = ties.constant[tie] - ties.near[tie] * forest.offset[u]
                forest.offset[v] = rest / ties.far[tie] if abs(rest) > CANCELLED * abs(ties.constant[tie]) else 0.0
                forest.root[v], forest.parent[v], forest.tie[v], forest.slope[v] = root, u, tie, slope
                forest.order[reached] = v
                reached += 1


@kernel
def back_substitute(count: int, ties: Ties, forest: Forest, residual: F64, multipliers: F64) -> None:
    """Give each vertex's tie the multiplier that removes the vertex's dual residual."""
    for place in range(count - 1, 0, -1):
        v = forest.order[place]
        tie = forest.tie[v]
        if tie >= 0:
            multipliers[v] = residual[v] / ties.far[tie]
            residual[forest.parent[v]] -= ties.near[tie] * multipliers[v]
