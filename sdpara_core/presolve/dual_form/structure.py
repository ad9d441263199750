"""Finds PSD constraints that repeat another, and those that are the real form of a Hermitian constraint."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...data.arrays import F64, I64, Mask
from .conic import Conic, triangle_index

AGREEMENT = 1e-13


def probe(count: int) -> F64:
    """Return fixed, generic numbers. Rows that have the same product with them are very likely equal."""
    return np.random.default_rng(0).uniform(1.0, 2.0, count)


def _augmented(conic: Conic) -> sparse.csr_array:
    return sparse.hstack([conic.A, sparse.csr_array(conic.b[:, None])], format="csr")


def _differ(rows: sparse.csr_array, these: I64, those: I64, factor: F64) -> Mask:
    """Mark where a row in `these` is not `factor` times its partner."""
    own = rows[these]
    return abs(own - sparse.diags_array(factor) @ rows[those]).sum(axis=1) > AGREEMENT * abs(own).sum(axis=1)


def repeated_blocks(conic: Conic) -> Mask:
    """Mark the PSD blocks that are positive multiples of an earlier one."""
    cones = conic.cones
    count = len(conic.cones.layout.sizes)
    if cones.square.sum() < 2:
        return np.zeros(count, bool)
    rows = _augmented(conic)
    block = cones.coordinates.block
    index = np.arange(len(block)) - cones.starts[block]
    size = np.bincount(block, abs(rows).sum(axis=1), count)
    mark = np.bincount(block, (rows @ probe(rows.shape[1])) * probe(int(cones.lengths.max()))[index], count)
    blocks = np.flatnonzero(cones.square & (size > 0))
    keys = np.column_stack([cones.layout.sizes[blocks], np.round(mark[blocks] / size[blocks], 11)])
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    leader = np.arange(count)
    leader[blocks] = blocks[first[group.ravel()]]
    these = np.flatnonzero(leader[block] != block)
    own = block[these]
    other = leader[block[these]]
    wrong = _differ(rows, these, cones.starts[other] + index[these], size[own] / size[other])
    return (leader != np.arange(count)) & (np.bincount(own, wrong, count) == 0)


class Twins(NamedTuple):
    """In a block [[R, -I], [I, R]], row i equals sign[i] times row twin[i]. Elsewhere a row is its own twin."""

    twin: I64
    sign: F64

    def project(self, z: F64) -> F64:
        return (z + self.sign * z[self.twin]) / 2


def hermitian_twins(conic: Conic) -> Twins:
    cones, (block, row, col) = conic.cones, conic.cones.coordinates
    twin, sign = np.arange(len(block)), np.ones(len(block))
    these = np.flatnonzero((cones.square & (cones.layout.sizes % 2 == 0))[block])
    if len(these):
        half = cones.layout.sizes[block[these]] // 2
        i, j = (row[these] + half) % (2 * half), (col[these] + half) % (2 * half)
        those = cones.starts[block[these]] + triangle_index(np.minimum(i, j), np.maximum(i, j))
        signs = np.where((i < half) == (j < half), 1.0, -1.0)
        failures = np.bincount(block[these], _differ(_augmented(conic), these, those, signs))
        hermitian = failures[block[these]] == 0
        twin[these[hermitian]], sign[these[hermitian]] = those[hermitian], signs[hermitian]
    return Twins(twin, sign)
