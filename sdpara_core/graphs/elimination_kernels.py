"""Kernels for the symbolic analysis. A graph is given by its cliques, and vertices are eliminated in order."""

from typing import NamedTuple

from ..data.arrays import F64, I32, I64
from ..runtime.native import device, kernel

TALL = 32  # rows below a leaf


class Lists(NamedTuple):
    """List i is items[start[i]:start[i + 1]]."""

    count: int  # type: ignore[assignment]
    start: I64
    items: I64


@kernel
def count_neighbours(cliques: Lists, members: Lists, weight: I64, marks: I64) -> int:
    """Return the number of non-zeros of the whole symmetric pattern."""
    total = 0
    for v in range(cliques.count):
        marks[v], reached, seen = v, weight[v], 1
        for e in range(cliques.start[v], cliques.start[v + 1]):
            if seen == cliques.count:
                break
            for f in range(members.start[cliques.items[e]], members.start[cliques.items[e] + 1]):
                u = members.items[f]
                if marks[u] != v:
                    marks[u] = v
                    reached += weight[u]
                    seen += 1
        total += weight[v] * reached
    return total


@kernel
def maximum_cardinality(cliques: Lists, members: Lists, root: int, number: I64, work: I64) -> None:
    """Number the vertices backwards, always taking the clique with the most numbered ones (Tarjan and Yannakakis).

    If the cliques form a tree there is no fill, and the clique `root` comes last. `work` starts as zeros.
    """
    entries = members.start[members.count]
    counts, top = work, work[members.count :]  # a stack of cliques for each count; stale items are skipped
    stacked = top[cliques.count + 1 :]
    below = stacked[entries + 1 :]
    remaining, pushed, level, unvisited, clique = cliques.count, 0, 0, 0, root
    while clique < members.count:
        counts[clique] = -1
        for e in range(members.start[clique], members.start[clique + 1]):
            v = members.items[e]
            if number[v] < 0:
                remaining -= 1
                number[v] = remaining
                for f in range(cliques.start[v], cliques.start[v + 1]):
                    other = cliques.items[f]
                    if counts[other] >= 0:
                        counts[other] += 1
                        pushed += 1
                        stacked[pushed], below[pushed] = other, top[counts[other]]
                        top[counts[other]] = pushed
                        level = max(level, counts[other])
        while level > 0 and (top[level] == 0 or counts[stacked[top[level]]] != level):
            if top[level] == 0:
                level -= 1
            else:
                top[level] = below[top[level]]
        while level == 0 and unvisited < members.count and counts[unvisited] < 0:
            unvisited += 1
        clique = stacked[top[level]] if level > 0 else unvisited
    for v in range(cliques.count):
        if number[v] < 0:
            remaining -= 1
            number[v] = remaining


@kernel
def elimination_tree(cliques: Lists, weight: I64, first: I64, parent: I64, below: I64, work: I64) -> None:
    """Find each vertex's parent, the weight below it in its column of the factor, and each clique's first vertex.

    `below` starts as zeros and the other outputs as -1.
    """
    for v in range(cliques.count):
        work[v] = v
        for e in range(cliques.start[v], cliques.start[v + 1]):
            if first[cliques.items[e]] < 0:
                first[cliques.items[e]] = v
            u = first[cliques.items[e]]
            while work[u] != v:  # row v of the factor is the subtree that joins these first vertices to v
                work[u] = v
                below[u] += weight[v]
                if parent[u] < 0:
                    parent[u] = v
                u = parent[u]


class Subtrees(NamedTuple):
    size: I64
    cost: F64
    path: F64  # the costliest chain that ends at each vertex
    place: I64  # in a postorder


@kernel
def sum_subtrees(count: int, parent: I64, cost: F64, sums: Subtrees, free: I64) -> None:
    """Find each subtree's size, total cost and costliest path, and each vertex's place in a postorder.

    Children must come before their parents, and `sums` must start as zeros.
    """
    for v in range(count):
        sums.size[v] += 1
        sums.cost[v] += cost[v]
        sums.path[v] += cost[v]
        if parent[v] >= 0:
            sums.size[parent[v]] += sums.size[v]
            sums.cost[parent[v]] += sums.cost[v]
            sums.path[parent[v]] = max(sums.path[parent[v]], sums.path[v])
    free[count] = count
    for v in range(count - 1, -1, -1):
        owner = parent[v] if parent[v] >= 0 else count
        sums.place[v] = free[v] = free[owner] - 1
        free[owner] -= sums.size[v]


@device
def _tolerable(zeros: int, width: int, below: int) -> bool:
    size = width * (below + (width + 1) // 2)
    return zeros <= size * (0.5 if width <= 8 else 0.25 if width <= 32 else 0.04)


@kernel
def amalgamate(count: int, parent: I64, weight: I64, below: I64, opens: I64) -> None:
    """Mark the vertices that open a supernode. The vertices are in postorder.

    A parent joins the one before it if that adds few zeros. So does a tall leaf whose sibling is one too, as each would
    otherwise update their parent by a product of rank one.
    """
    width = zeros = 0
    for v in range(count):
        p = parent[v]
        if v > 0 and parent[v - 1] == v:
            zeros += width * (weight[v] + below[v] - below[v - 1])
            if _tolerable(zeros, width + weight[v], below[v]):
                width += weight[v]
                continue
        elif v > 1 and p >= 0 and parent[v - 1] == p and parent[v - 2] != v - 1:
            height = weight[p] + below[p]
            is_tall = height >= TALL and min(below[v], below[v - 1]) > 0.8 * height
            if is_tall and width + weight[v] <= height // 4:
                zeros += width * weight[v]
                width += weight[v]
                continue
        opens[v], width, zeros = 1, weight[v], 0


@kernel
def panel_rows(
    cliques: Lists, home: I64, parent: I64, panel: I64, cursor: I64, write: int, rows: I32, marks: I64
) -> None:
    """Count the rows of each panel of the factor in `cursor` and, with `write`, store them in `rows`.

    `cliques` lists the cliques of each row, and `home` is the first panel of each clique.
    """
    for row in range(cliques.count):
        for e in range(cliques.start[row] - 1, cliques.start[row + 1]):
            p = panel[row] if e < cliques.start[row] else home[cliques.items[e]]
            while marks[p] != row:
                marks[p] = row
                if write:
                    rows[cursor[p]] = row
                cursor[p] += 1
                if p != panel[row]:
                    p = parent[p]


@kernel
def cut_tree(count: int, parent: I64, cost: F64, target: float, leaf_target: float, subdomain: I64) -> None:
    """Cut a tree into connected subdomains of about `target`, or `leaf_target` for those with no cut below them.

    `subdomain` starts as zeros, and gets the last vertex of each vertex's subdomain. `cost` is overwritten.
    """
    for v in range(count):
        above_cut = subdomain[v]
        ends = parent[v] < 0 or cost[v] >= (target if above_cut else leaf_target)
        if parent[v] >= 0:
            subdomain[parent[v]] |= above_cut | ends
            cost[parent[v]] += 0.0 if ends else cost[v]
        subdomain[v] = v if ends else -1
    for v in range(count - 1, -1, -1):
        subdomain[v] = subdomain[parent[v]] if subdomain[v] < 0 else v
