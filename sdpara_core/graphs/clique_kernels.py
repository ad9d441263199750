"""The minimum degree ordering (Tinney and Walker 1967) of a sparse block, and the merging of its cliques."""

from typing import NamedTuple

from ..data.arrays import F64, I32, I64
from ..runtime.native import device, kernel
from ..runtime.rates import CALL, FLOP, SPARSE_FLOP, WORD

BATCH = "chordal conversion"
NO_FILL, CAPPED, SWEEPS = 1, 3, 5  # the sweeps of `merge` before which each rule ends


class Graph(NamedTuple):
    """Adjacency lists that can grow.

    Vertex v has degree[v] neighbours from pool[start[v]], and space for capacity[v].
    """

    start: I64
    degree: I64
    capacity: I64
    pool: I32
    used: int
    pool_length: int


class Buckets(NamedTuple):
    """The vertices of each degree up to `limit`, in doubly linked rings. Ring d starts at item `vertices` + d."""

    vertices: int
    limit: int
    next: I64
    previous: I64


@device
def _unlink(buckets: Buckets, v: int) -> None:
    buckets.next[buckets.previous[v]] = buckets.next[v]
    buckets.previous[buckets.next[v]] = buckets.previous[v]


@device
def _link(buckets: Buckets, v: int, degree: int) -> None:
    head = buckets.vertices + min(degree, buckets.limit)
    buckets.next[v], buckets.previous[v] = buckets.next[head], head
    buckets.previous[buckets.next[head]] = v
    buckets.next[head] = v


@device
def _join(graph: Graph, u: int, v: int, marks: I64, stamp: int) -> None:
    """Replace v, among the neighbours of u, by its own."""
    own, others, count = graph.pool[graph.start[u] :], graph.pool[graph.start[v] :], 0
    marks[u] = stamp
    for e in range(graph.degree[u]):
        marks[own[e]] = stamp
        own[count] = own[e]
        count += own[e] != v
    for e in range(graph.degree[v]):
        if marks[others[e]] != stamp:
            own[count] = others[e]
            count += 1
    graph.degree[u] = count


@kernel
def minimum_degree(graph: Graph, buckets: Buckets, marks: I64, place: I64) -> None:
    """Write each vertex's `place` in a minimum degree order. The buckets must be empty.

    It stops when all remaining vertices have a degree of `buckets.limit` or more, or when the pool is full.
    """
    for v in range(buckets.vertices - 1, -1, -1):
        _link(buckets, v, graph.degree[v])
    used, least, stamp, number = graph.used, 0, 0, 0
    while least < buckets.limit:
        v = buckets.next[buckets.vertices + least]
        if v >= buckets.vertices:
            least += 1
            continue
        _unlink(buckets, v)
        place[v] = number
        number += 1
        for e in range(graph.degree[v]):
            u = graph.pool[graph.start[v] + e]
            needed = graph.degree[u] + graph.degree[v]
            if needed > graph.capacity[u]:
                if used + 2 * needed > graph.pool_length:
                    return
                for f in range(graph.degree[u]):
                    graph.pool[used + f] = graph.pool[graph.start[u] + f]
                graph.start[u], graph.capacity[u] = used, 2 * needed
                used += 2 * needed
            stamp += 1
            _join(graph, u, v, marks, stamp)
            _unlink(buckets, u)
            _link(buckets, u, graph.degree[u])
        least = max(least - 1, 0)


class Nodes(NamedTuple):
    """A tree of cliques, children first. Each has vertices of its `own`, and some `shared` with its parent."""

    parent: I64
    own: F64
    shared: F64
    rows: F64  # of a block, for each vertex: 2 in the real form of a Hermitian block
    overlaps: F64  # the variables that tie it to its parent
    touching: F64  # all variables that have an entry in it


@device
def _seconds(vertices: float, rows: float, touching: float, overlaps: float) -> float:
    """Predict a clique's share of an iteration: its block, ELEMENTS, CHOLESKY and the solves."""
    n = vertices * rows
    block = 24 * FLOP * n**3 + 90 * WORD * n * n + 40 * CALL
    elements = WORD * touching * (touching * (0.5 + rows * rows) + 100)
    factor = SPARSE_FLOP * (touching**3 - overlaps**3) / 3 + 4 * WORD * (touching**2 - overlaps**2)
    return block + elements + factor


@device
def _node_seconds(nodes: Nodes, v: int) -> float:
    return _seconds(nodes.own[v] + nodes.shared[v], nodes.rows[v], nodes.touching[v], nodes.overlaps[v])


@kernel
def merge(count: int, nodes: Nodes, cap: int, into: I64, seconds: F64) -> None:
    """Merge cliques into their parents, in several sweeps.

    The first sweeps merge where that adds no fill, and with a `cap` of zero they are the only ones. The next merge
    where it saves time, up to `cap` own vertices, as a clique that grew one vertex at a time would grow too large. The
    last have no cap.

    `into` starts as 0, 1, 2, ..., and gets each vertex's clique. `seconds` gets the time of each clique.
    """
    for sweep in range(SWEEPS if cap else NO_FILL):
        for v in range(count):
            p = nodes.parent[v]
            if into[v] != v or p < 0:
                continue
            while into[p] != p:
                into[p] = into[into[p]]
                p = into[p]
            own, touching = nodes.own[v] + nodes.own[p], nodes.touching[v] + nodes.touching[p] - 2 * nodes.overlaps[v]
            if sweep < NO_FILL:
                worthwhile = nodes.shared[v] == nodes.own[p] + nodes.shared[p]
            else:
                merged = _seconds(own + nodes.shared[p], nodes.rows[p], touching, nodes.overlaps[p])
                worthwhile = merged < _node_seconds(nodes, v) + _node_seconds(nodes, p)
            if worthwhile and (own <= cap or not NO_FILL <= sweep < CAPPED):
                into[v], nodes.own[p], nodes.touching[p] = p, own, touching
    for v in range(count - 1, -1, -1):
        seconds[v] = _node_seconds(nodes, v) if into[v] == v else 0.0
        into[v] = into[into[v]]


@kernel
def add_upwards(count: int, parent: I64, values: F64) -> None:
    """Turn values into the sums of their subtrees. Children come first."""
    for v in range(count):
        if parent[v] >= 0:
            values[parent[v]] += values[v]
