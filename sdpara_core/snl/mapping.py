"""A map from the sensors' own distances. With few anchors the relaxation shrinks a network towards them."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..data.arrays import F64, Mask
from .fitting import fitted, robustly_fitted
from .network import Network

LANDMARKS = 60
JITTER = 1e-3  # lifts a start off a plane of symmetry


def _graph(network: Network) -> sparse.csr_array:
    """Return the distances as a sparse symmetric matrix. Of repeated measurements, it has the shortest."""
    nodes = network.sensors + len(network.anchors)
    a, b, distance = (
        np.minimum(network.sensor, network.other),
        np.maximum(network.sensor, network.other),
        network.distance,
    )
    order = np.argsort(distance)
    own = order[np.unique((a * nodes + b)[order], return_index=True)[1]]
    graph = sparse.csr_array((distance[own] + 1e-12, (a[own], b[own])), (nodes, nodes))
    return graph + graph.T


def plausible(network: Network) -> Mask:
    """Mark the measurements that are not far longer than a way round through a common neighbour."""
    graph = _graph(network)
    scale = 0.05 * float(np.median(graph.data))
    graph.data = np.exp(-np.minimum(graph.data / scale, 300.0))  # sums of products are then nearly the shortest ways
    ways = (graph @ graph)[network.sensor, network.other]
    with np.errstate(divide="ignore"):
        return np.asarray(network.distance < 1.5 * -scale * np.log(ways) + 6 * scale)


def _scaled_from_paths(graph: sparse.csr_array, d: int) -> F64:
    """Classical scaling of the path lengths between landmarks that lie far apart; the others are placed by them."""
    paths, landmarks = [csgraph.dijkstra(graph, indices=0)], [0]
    nearest = paths[0]
    while len(landmarks) < min(LANDMARKS, graph.shape[0]):
        landmarks.append(int(nearest.argmax()))
        paths.append(csgraph.dijkstra(graph, indices=landmarks[-1]))
        nearest = np.minimum(nearest, paths[-1])
    squares = np.array(paths) ** 2
    squares -= squares[:, landmarks].mean(axis=1, keepdims=True)
    squares -= squares.mean(axis=0)
    values, vectors = np.linalg.eigh(-squares[:, landmarks] / 2)
    real = np.flatnonzero(values > 1e-10 * values[-1])[-d:]
    return np.pad(-squares.T @ (vectors[:, real] / np.sqrt(values[real])) / 2, ((0, 0), (0, d - len(real))))


def mapped(network: Network, robust: bool) -> list[F64]:
    """Return the map fitted without anchors and then laid on them, and its mirror image laid on them."""
    count, d = network.sensors, network.anchors.shape[1]
    heard = np.unique(network.other[network.other >= count])
    anchors, other = (
        network.anchors[heard - count],
        np.where(network.other < count, network.other, count + np.searchsorted(heard, network.other)),
    )
    i, j = np.triu_indices(len(anchors), 1)
    near = j - i <= LANDMARKS
    i, j = i[near], j[near]
    free = Network(
        count + len(anchors),
        anchors[:0],
        np.concatenate([network.sensor, count + i]),
        np.concatenate([other, count + j]),
        np.concatenate([network.distance, np.linalg.norm(anchors[i] - anchors[j], axis=1)]),
    )
    start = _scaled_from_paths(_graph(free), d)
    start += JITTER * np.median(free.distance) * np.random.default_rng(0).standard_normal(start.shape)
    shape = robustly_fitted(free, start) if robust else fitted(free, start, steps=20)
    shape = shape - shape[count:].mean(axis=0)
    left, _, right = np.linalg.svd(shape[count:].T @ (anchors - anchors.mean(axis=0)))
    return [
        shape[:count] @ (left * signs) @ right + anchors.mean(axis=0) for signs in (1, np.append(np.ones(d - 1), -1))
    ]
