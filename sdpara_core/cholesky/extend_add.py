"""Where the columns of an update matrix go in the top of the tree."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..data.arrays import I64, owners
from ..schur.distribution import column_starts
from ..schur.panels import Panels
from ..schur.strip_layout import strip_owners, strip_width
from ..schur.subdomains import Shard


class Route(NamedTuple):
    """The arguments of `add_columns` for some columns."""

    columns: int
    base: I64
    start: I64
    rows: I64

    @property
    def length(self) -> int:
        return int(self.start[1::2].sum())


class Delivery(NamedTuple):
    stage: int
    rank: int
    part: slice  # of the update matrix
    route: Route


class _Homes(NamedTuple):
    """The top's columns from first[k] to first[k + 1] have one stage and owner. Column j is stored at base[j]."""

    first: I64
    stage: I64
    owner: I64
    base: I64


def open_panels(shard: Shard) -> Panels:
    """Return the panels of the update matrix, with the boundary numbered from 0."""
    first, start, rows = shard.panels
    closed = shard.closed
    return Panels(
        first[closed:] - shard.interior, start[closed:] - start[closed], rows[start[closed] :] - shard.interior
    )


def _homes(shard: Shard, ranks: int) -> _Homes:
    fronts, starts = shard.fronts, column_starts(shard.top)
    first = shard.top.first[fronts.first]
    base = starts[: first[-1]] - np.repeat(starts[first[:-1]], np.diff(first))
    if not (order := shard.root_order):
        return _Homes(first, fronts.stage, fronts.owner, base)
    width, strips, column = strip_width(order, ranks), strip_owners(order, ranks), np.arange(order)
    return _Homes(
        np.append(first, first[-1] + np.append(column[width::width], order)),
        np.append(fronts.stage, np.full(len(strips), fronts.stages)),
        np.append(fronts.owner, strips),
        np.append(base, (column // (width * ranks) * width + column % width) * order),
    )


def deliveries(shard: Shard, ranks: int) -> Iterator[Delivery]:
    own, top, homes = open_panels(shard), shard.top, _homes(shard, ranks)
    size, places = top.first[-1], shard.boundary[own.rows]
    panel = np.repeat(owners(top.widths)[shard.boundary[own.first[:-1]]], own.heights)
    rows = np.searchsorted(owners(top.heights) * size + top.rows, panel * size + places) - top.start[panel]
    rows = np.where(panel < shard.fronts.first[-1], rows, places - size + shard.root_order)
    start, ends = np.repeat(np.column_stack([own.start[:-1], own.heights]), own.widths, axis=0), column_starts(own)
    cuts = np.searchsorted(shard.boundary, homes.first)
    for k in np.flatnonzero(np.diff(cuts)).tolist():
        first, last = cuts[k : k + 2].tolist()
        route = Route(last - first, homes.base[shard.boundary[first:last]], start[first:last].ravel(), rows)
        yield Delivery(int(homes.stage[k]), int(homes.owner[k]), slice(ends[first], ends[last]), route)
