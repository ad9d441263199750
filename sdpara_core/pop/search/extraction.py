"""Finds candidate minimizers in a relaxation's moments: the atoms of their measure, or samples from a Gaussian."""

import numpy as np

from ...data.arrays import F64, I64
from ..relax.moments import Moments

RANK = 1e-4  # of the largest eigenvalue
SAME = 0.05  # atoms of two cliques that differ by less on their common variables belong together


def mean_and_spread(moments: Moments, x: F64) -> tuple[F64, F64]:
    each = 1 + np.arange(moments.statement.count)[:, None]
    mean, second = np.nan_to_num(moments.values(x, each)), moments.values(x, each, each)
    used = np.isin(each[:, 0] - 1, [v for clique in moments.cliques for v in clique])
    return mean, np.sqrt(np.nan_to_num(second - mean**2).clip(0.0)) * used


def _atoms(moments: Moments, x: F64, clique: list[int], degree: int, random: np.random.Generator) -> F64:
    """Return the atoms of a measure, if monomials up to a degree tell them apart (Henrion and Lasserre).

    On the range of their moment matrix, multiplying by each variable is a matrix. These commute, and their common
    eigenvectors belong to the atoms.
    """
    basis, variables = moments.monomials.bases([clique], [degree])[0], 1 + np.array(clique)[:, None, None, None]
    plain = moments.values(x, basis[:, None], basis[None])
    shifted = moments.values(x, basis[:, None], basis[None], variables)

    # Drop monomials from the basis until the relaxation has all moments that are needed.
    known = np.ones(len(basis), bool)
    lacking = np.isnan(plain) | np.isnan(shifted[np.isfinite(shifted[:, 0, 0])]).any(axis=0)
    while (counts := (lacking & known & known[:, None]).sum(axis=1)).any():
        known[len(counts) - 1 - counts[::-1].argmax()] = False

    # W whitens the moment matrix on its range.
    values, vectors = np.linalg.eigh(plain[np.ix_(known, known)])
    W = vectors[:, values > RANK * values[-1]] / np.sqrt(values[values > RANK * values[-1]])
    multiplications = W.T @ np.nan_to_num(shifted[:, known][:, :, known]) @ W

    # A random combination of commuting matrices has their common eigenvectors.
    common = np.linalg.eigh(np.tensordot(random.standard_normal(len(clique)), multiplications, 1))[1]
    return np.asarray(np.einsum("ia,vij,ja->av", common, multiplications, common))


def glued_atoms(moments: Moments, x: F64, degree: int, most: int, random: np.random.Generator) -> F64:
    """Join the cliques' atoms where they agree, from the root of the clique tree down."""
    points, known = np.zeros((1, moments.statement.count)), np.zeros(moments.statement.count, bool)
    for clique in reversed(moments.cliques):
        atoms, index = _atoms(moments, x, clique, degree, random), np.array(clique)
        shared = known[index]
        distance = np.abs(points[:, None, index[shared]] - atoms[:, shared]).max(axis=2, initial=0.0)
        point, atom = (each[:most] for each in np.nonzero(distance <= distance.min(axis=1, keepdims=True) + SAME))
        points = points[point]
        points[:, index[~shared]] = atoms[atom][:, ~shared]
        known[index] = True
    return points


def samples(moments: Moments, x: F64, count: int, random: np.random.Generator) -> F64:
    """Draw from the Gaussian that has the moments of degree 1 and 2, clique by clique. For signs, round."""
    mean = mean_and_spread(moments, x)[0]
    offset, known = np.zeros((count, len(mean))), np.zeros(len(mean), bool)
    for clique in reversed(moments.cliques):
        index: I64 = np.array(clique)
        second = moments.values(x, 1 + index[:, None, None], 1 + index[None, :, None])
        C, old = np.nan_to_num(second - np.outer(mean[index], mean[index])), known[index]
        gain = C[~old][:, old] @ np.linalg.pinv(C[old][:, old], RANK, hermitian=True) if old.any() else C[:, :0]
        values, vectors = np.linalg.eigh(C[~old][:, ~old] - gain @ C[old][:, ~old])
        fresh = random.standard_normal((count, len(values))) * np.sqrt(values.clip(0.0)) @ vectors.T
        offset[:, index[~old]] = offset[:, index[old]] @ gain.T + fresh
        known[index] = True
    return mean + offset
