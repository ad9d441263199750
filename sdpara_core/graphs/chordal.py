"""The maximal cliques of a chordal extension, for the relaxations that `pop` and `snl` build."""

import heapq
from collections.abc import Iterable, Sequence
from typing import NamedTuple


class CliqueTree(NamedTuple):
    cliques: list[list[int]]  # each sorted
    shared: list[int]  # how many vertices each clique has in common with its parent
    position: list[int]  # of each vertex in the elimination
    home: list[int]  # the clique that holds each vertex with all its later neighbours

    def containing(self, vertices: Iterable[int]) -> int:
        """Return a clique that holds the given, mutually adjacent, vertices."""
        return self.home[min(vertices, key=self.position.__getitem__)]


def chordal_cliques(count: int, groups: Iterable[Sequence[int]]) -> CliqueTree:
    """Extend by minimum degree the graph in which the vertices of each group are all adjacent."""
    adjacent: list[set[int]] = [{v} for v in range(count)]
    for group in groups:
        for v in group:
            adjacent[v].update(group)
    tree = CliqueTree([], [], [-1] * count, [-1] * count)
    open_cliques: list[list[int]] = [[] for _ in range(count)]  # the cliques that each vertex already lies in
    queue = [(len(neighbours), v) for v, neighbours in enumerate(adjacent)]
    heapq.heapify(queue)
    eliminated = 0
    while queue:
        degree, v = heapq.heappop(queue)
        if tree.position[v] >= 0 or degree != len(adjacent[v]):
            continue
        tree.position[v], eliminated = eliminated, eliminated + 1
        # What is left of an older clique is still a clique around v. If it is all of v's neighbours, v adds nothing.
        left = (c for c in open_cliques[v] if tree.shared[c] == degree and adjacent[v].issubset(tree.cliques[c]))
        tree.home[v] = home = next(left, len(tree.cliques))
        if home == len(tree.cliques):
            tree.cliques.append(sorted(adjacent[v]))
            tree.shared.append(degree)
            for u in adjacent[v]:
                open_cliques[u].append(home)
        tree.shared[home] -= 1
        for u in adjacent[v] - {v}:
            adjacent[u] |= adjacent[v]
            adjacent[u].remove(v)
            heapq.heappush(queue, (len(adjacent[u]), u))
        adjacent[v] = set()
    return tree
