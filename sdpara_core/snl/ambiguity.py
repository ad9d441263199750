"""Finds the sensors whose place the measurements do not settle."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..data.arrays import F64, Mask, offsets, ranges
from .fitting import factored, jacobian, misfits
from .mirrors import mirrors, outer, sums_by
from .network import Network

FLAT = 1e-6  # squared thickness, over squared extent
SIGNIFICANT = 9.0  # variances of the noise, by which one fit must beat another
ELSEWHERE = 0.25  # of a typical distance
NULL, IN_KERNEL, REFINEMENTS = 1e-11, 1e-3, 3
MIRRORED_UP_TO = 12  # neighbours


def _trilaterated(network: Network, positions: F64) -> Mask:
    """Mark the sensors that can be placed one after another, each from neighbours that are not in a line or plane."""
    (count, d), (sensor, neighbour, _) = positions.shape, network.both_ways()
    nodes = np.vstack([positions, network.anchors])
    heard_by, start = (
        sensor[np.argsort(neighbour, kind="stable")],
        offsets(np.bincount(neighbour, minlength=len(nodes))),
    )
    placed, front = np.zeros(count, bool), np.arange(count, len(nodes))
    moments = np.zeros((count, d + 1, d + 1))
    while len(front):
        lengths = start[front + 1] - start[front]
        listener, speaker = heard_by[ranges(start[front], lengths)], np.repeat(front, lengths)
        listener, speaker = listener[~placed[listener]], speaker[~placed[listener]]
        waiting, index = np.unique(listener, return_inverse=True)
        seen = np.column_stack([np.ones(len(index)), nodes[speaker] - nodes[listener]])
        moments[waiting] += sums_by(index, outer(seen), len(waiting))
        own = moments[waiting]
        spread = np.linalg.eigvalsh(own[:, 1:, 1:] - outer(own[:, 0, 1:]) / own[:, :1, :1])
        front = waiting[spread[:, 0] > FLAT * np.trace(own[:, 1:, 1:], axis1=1, axis2=2)]
        placed[front] = True
    return placed


def _in_stress_kernel(network: Network, positions: F64) -> Mask:
    """Mark the sensors that another placement with the same distances could move.

    Such a placement differs by a vector in the kernel of every equilibrium stress matrix (Connelly 2005; Gortler, Healy
    and Thurston 2010). A random stress stands for all.
    """
    count, random, J = network.sensors, np.random.default_rng(0), jacobian(network, positions)
    normal, stress = factored(J.T @ J, 1e-12), random.standard_normal(J.shape[0])
    for _ in range(REFINEMENTS):
        stress -= J @ normal.solve(J.T @ stress)
    lengths = np.maximum(misfits(network, positions) + network.distance, 1e-9)
    edge, mutual = np.arange(len(stress)), network.other < count
    ends = np.concatenate([edge, edge[mutual]]), np.concatenate([network.sensor, network.other[mutual]])
    incidence = sparse.csr_array(
        (np.concatenate([np.ones(len(edge)), -np.ones(mutual.sum())]), ends), (len(edge), count)
    )
    matrix = incidence.T @ sparse.diags_array(stress * np.median(lengths) / lengths) @ incidence
    factor, vectors = (
        splu(sparse.csc_array(matrix + NULL * sparse.eye_array(count))),
        random.standard_normal((count, 3)),
    )
    for _ in range(2):
        vectors = NULL * factor.solve(vectors)
    return np.asarray(np.abs(vectors).max(axis=1) > IN_KERNEL / np.sqrt(count))


def _are_uncertain(network: Network, positions: F64, variance: float, far: float) -> Mask:
    """Mark the sensors that the noise moves far, as it does when the anchors are close together."""
    J = jacobian(network, positions)
    noise = np.sqrt(variance) * np.random.default_rng(0).standard_normal((J.shape[0], 8))
    moves = factored(J.T @ J, 1e-12).solve(J.T @ noise).reshape(network.sensors, -1)
    return np.asarray(np.sqrt((moves**2).sum(axis=1) / 8) > far)


def ambiguous(network: Network, positions: F64, rivals: list[F64]) -> tuple[Mask, bool]:
    """Return those sensors, and whether one of the `rivals` is a different map that fits as well."""
    errors, far = misfits(network, positions), ELSEWHERE * float(np.median(network.distance))
    variance = max(float(errors @ errors) / max(len(errors) - positions.size, 1), 1e-20)
    unsettled, has_rival = np.zeros(network.sensors, bool), False
    for rival in rivals:
        if (misfits(network, rival) ** 2).sum() < errors @ errors + SIGNIFICANT * variance:
            unsettled |= np.linalg.norm(rival - positions, axis=1) > far
            has_rival |= unsettled.mean() > 0.5
    if (loose := ~_trilaterated(network, positions)).any():
        part = network.around(positions, loose)
        unsettled[loose] |= _in_stress_kernel(part, positions[loose]) | _are_uncertain(
            part, positions[loose], variance, 2 * far
        )
    if (few := np.bincount(network.both_ways()[0], minlength=network.sensors) <= MIRRORED_UP_TO).any():
        position, cost = mirrors(network.around(positions, few), positions[few])
        unsettled[few] |= (cost < SIGNIFICANT * variance) & (np.linalg.norm(position - positions[few], axis=1) > far)
    return unsettled, has_rival
