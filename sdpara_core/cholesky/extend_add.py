"""The extend-add maps of the multifrontal method: where each column of an update matrix goes among the separators."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..data.arrays import I64, owners
from ..schur.distribution import column_starts
from ..schur.panels import Panels
from ..schur.strip_layout import strip_owners, strip_width
from ..schur.subdomains import Subdomain


class ExtendAdd(NamedTuple):
    """The map for some columns of an update matrix, in the form that `assembly_kernels.add_columns` takes."""

    columns: int
    base: I64
    start: I64
    rows: I64

    @property
    def length(self) -> int:
        return int(self.start[1::2].sum())


class Delivery(NamedTuple):
    level: int
    rank: int
    part: slice  # of the update matrix
    extend_add: ExtendAdd


class _Homes(NamedTuple):
    """Where the separators' columns are stored.

    The columns from first[k] to first[k + 1] are in tree level level[k], on rank owner[k]. Column j starts at base[j].
    """

    first: I64
    level: I64
    owner: I64
    base: I64


def open_panels(subdomain: Subdomain) -> Panels:
    """Return the panels of the update matrix, with the boundary numbered from 0."""
    first, start, rows = subdomain.panels
    closed = subdomain.closed
    return Panels(
        first[closed:] - subdomain.interior, start[closed:] - start[closed], rows[start[closed] :] - subdomain.interior
    )


def _homes(subdomain: Subdomain, ranks: int) -> _Homes:
    fronts, starts = subdomain.fronts, column_starts(subdomain.top)
    first = subdomain.top.first[fronts.first]
    base = starts[: first[-1]] - np.repeat(starts[first[:-1]], np.diff(first))
    if not (order := subdomain.root_order):
        return _Homes(first, fronts.level, fronts.owner, base)
    width, strips, column = strip_width(order, ranks), strip_owners(order, ranks), np.arange(order)
    return _Homes(
        np.append(first, first[-1] + np.append(column[width::width], order)),
        np.append(fronts.level, np.full(len(strips), fronts.levels)),
        np.append(fronts.owner, strips),
        np.append(base, (column // (width * ranks) * width + column % width) * order),
    )


def deliveries(subdomain: Subdomain, ranks: int) -> Iterator[Delivery]:
    own, top, homes = open_panels(subdomain), subdomain.top, _homes(subdomain, ranks)
    size, places = top.first[-1], subdomain.boundary[own.rows]
    panel = np.repeat(owners(top.widths)[subdomain.boundary[own.first[:-1]]], own.heights)
    rows = np.searchsorted(owners(top.heights) * size + top.rows, panel * size + places) - top.start[panel]
    rows = np.where(panel < subdomain.fronts.first[-1], rows, places - size + subdomain.root_order)
    start, ends = np.repeat(np.column_stack([own.start[:-1], own.heights]), own.widths, axis=0), column_starts(own)
    cuts = np.searchsorted(subdomain.boundary, homes.first)
    for k in np.flatnonzero(np.diff(cuts)).tolist():
        first, last = cuts[k : k + 2].tolist()
        extend_add = ExtendAdd(
            last - first, homes.base[subdomain.boundary[first:last]], start[first:last].ravel(), rows
        )
        yield Delivery(int(homes.level[k]), int(homes.owner[k]), slice(ends[first], ends[last]), extend_add)
