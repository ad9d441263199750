"""A sparse SCM divided among ranks: each has subtrees of the elimination tree, and all share the *top* above."""

from typing import NamedTuple

import numpy as np

from ..data.arrays import F64, I64, Mask, inverse, offsets, owners, ranges, run_bounds
from .levels import ALL, Schedule
from .mapping import TOP
from .panels import Panels


class Fronts(NamedTuple):
    """A *front* is what one rank factors of the top in one level: the panels from first[k] to first[k + 1].

    Any panels after the last front are the root, which all ranks share.
    """

    first: I64
    level: I64
    owner: I64

    @property
    def levels(self) -> int:
        return int(self.level.max(initial=-1)) + 1


class Subdomain(NamedTuple):
    """A rank's variables are the *interior* of its subtrees, and then its *boundary*: those of the top that it touches.

    Its panels are numbered alike. The first `closed` are its subtrees; the others collect what it adds to the top.
    """

    variables: I64  # by their numbers in the whole program
    interior: int
    boundary: I64  # by their places in the top
    counted: Mask  # each variable is counted on one rank
    panels: Panels
    parent: I64
    closed: int
    top: Panels
    top_parent: I64
    fronts: Fronts

    @property
    def root_order(self) -> int:
        return int(self.top.first[-1] - self.top.first[self.fronts.first[-1]])

    def in_top(self, values: F64) -> F64:
        """Return a vector on all variables of the top, with the given values on this rank's boundary and zeros
        elsewhere.
        """
        spread = np.zeros(self.top.first[-1])
        spread[self.boundary] = values
        return spread

    def front(self, number: int) -> "Subdomain":
        """Return a front as a subdomain of its own. Its variables are numbered as in the top."""
        top, (first, last) = self.top, self.fronts.first[number : number + 2].tolist()
        rows = top.rows[top.start[first] : top.start[last]].astype(np.int64)
        interior, boundary = np.arange(top.first[first], top.first[last]), np.unique(rows[rows >= top.first[last]])
        variables = np.append(interior, boundary)
        own = _restricted(top, self.top_parent, variables, owners(top.widths))
        counted = variables < top.first[last]
        return Subdomain(
            variables, len(interior), boundary, counted, *own, last - first, top, self.top_parent, self.fronts
        )


def _restricted(panels: Panels, parent: I64, variables: I64, panel: I64) -> tuple[Panels, I64]:
    """Return the rows and columns of some variables, renumbered in their order, and their tree."""
    number = inverse(variables, len(panel))
    own = panel[variables]
    first = np.flatnonzero(np.diff(own, prepend=-1))
    kept = own[first]
    rows = number[panels.rows[ranges(panels.start[kept], panels.heights[kept])]]
    heights = np.bincount(owners(panels.heights[kept])[rows >= 0], minlength=len(kept))
    part = Panels(np.append(first, len(variables)), offsets(heights), rows[rows >= 0].astype(np.int32))
    return part, np.append(inverse(kept, len(parent)), -1)[parent[kept]]


class TreePartition:
    """The subdomains of all ranks. `owner` gives each panel's rank, or TOP.

    Rank touching[i] has data for the variable touched[i], which must therefore be in its boundary. The top's variables
    are numbered front by front.
    """

    def __init__(
        self, panels: Panels, parent: I64, owner: I64, schedule: Schedule, touching: I64, touched: I64
    ) -> None:
        self.panels, self.parent = panels, parent
        self.panel = owners(panels.widths)
        self.variable_owner = owner[self.panel]

        # Order the top by level and owner. Each run of one level and owner is a front.
        order = np.lexsort((schedule.owner, schedule.level))
        top, level, rank = np.flatnonzero(owner == TOP)[order], schedule.level[order], schedule.owner[order]
        bounds = run_bounds((level * (rank.max(initial=0) + 1) + rank)[rank != ALL])
        self.fronts = Fronts(bounds, level[bounds[:-1]], rank[bounds[:-1]])
        self.top_variables = ranges(panels.first[top], panels.widths[top])
        self.top, self.top_parent = _restricted(panels, parent, self.top_variables, self.panel)

        # A rank's boundary has the top's rows that its subtrees reach, and the variables that its data touch.
        roots = np.flatnonzero((owner != TOP) & (parent >= 0) & (owner[parent] == TOP))
        rows = panels.rows[ranges(panels.start[roots], panels.heights[roots])]  # those of a subtree are among them
        rank = np.concatenate([np.repeat(owner[roots], panels.heights[roots]), touching])
        place = inverse(self.top_variables, len(self.panel))[np.concatenate([rows, touched])]
        count = max(len(self.top_variables), 1)
        untouched = np.setdiff1d(np.arange(len(self.top_variables)), place)  # they go to rank 0
        keys = np.unique(np.concatenate([(rank * count + place)[place >= 0], untouched]))
        self.border_rank, self.border_place = np.divmod(keys, count)
        self.counts = np.zeros(len(keys), bool)
        self.counts[np.unique(self.border_place, return_index=True)[1]] = True

    def variable_counts(self, ranks: int) -> I64:
        return np.bincount(
            np.append(self.variable_owner[self.variable_owner != TOP], self.border_rank), minlength=ranks
        )

    def subdomain(self, rank: int) -> Subdomain:
        interior = np.flatnonzero(self.variable_owner == rank)
        own = slice(*np.searchsorted(self.border_rank, [rank, rank + 1]))
        boundary = self.border_place[own]
        variables = np.concatenate([interior, self.top_variables[boundary]])
        panels, parent = _restricted(self.panels, self.parent, variables, self.panel)
        closed = int(np.searchsorted(panels.first, len(interior)))
        counted = np.concatenate([np.ones(len(interior), bool), self.counts[own]])
        top = (self.top, self.top_parent, self.fronts)
        return Subdomain(variables, len(interior), boundary, counted, panels, parent, closed, *top)
