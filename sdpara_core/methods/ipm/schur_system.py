"""Builds a rank's part of the SCM's solver from its subproblem: ELEMENTS, and a back end for CHOLESKY."""

from dataclasses import replace

import numpy as np

from ...cholesky.base import BackEnd
from ...cholesky.lapack import Lapack
from ...cholesky.libraries import lack_on_any_rank as lack_on_any_rank
from ...cholesky.supernodal import Supernodal
from ...cholesky.system import SchurSystem
from ...options import BACK_END_PATHS
from ...runtime.clock import Clock
from ...runtime.parallel.team import Team
from ...runtime.parallel.threads import Threads
from ...schur.elements import Builder, Elements
from ...schur.panels import Storage
from .distribution import Subproblem
from .plan import workload_of


def _back_end(part: Subproblem, team: Team, threads: Threads) -> BackEnd:
    if not part.subdomain and (not part.m or part.cholesky == "lapack"):
        return Lapack(part.m, threads)
    if not part.subdomain and part.cholesky == "supernodal":
        return Supernodal(part.panels, part.panel_parent, threads)
    from ...cholesky import mumps, scalapack, strips, subtrees  # most solves start faster without them

    if part.subdomain and part.divides_x:
        return subtrees.Subtrees(part.subdomain, part.top_in_mumps, team, threads)
    if part.subdomain:
        return subtrees.SubtreesOfWholeVectors(part.panels, part.subdomain, part.top_in_mumps, team, threads)
    if part.cholesky == "strips":
        return strips.Strips(part.m, team, threads)
    if part.cholesky == "scalapack":
        return scalapack.Scalapack(part.m, team, threads)
    return mumps.open_mumps(part.panels, part.ghost.columns if part.ghost else np.arange(part.m), team, threads)


def _elements(part: Subproblem, storage: Storage, team: Team, threads: Threads) -> Builder:
    program, dense = part.program, BACK_END_PATHS[part.cholesky] == "dense"
    if not part.ghost:
        return Elements(workload_of(program, part.long_from), storage, dense, threads)
    from ...partition.exchange import GhostExchange
    from ...partition.ghost_elements import GhostElements

    workload = workload_of(replace(part.ghost.program, quadratic=program.quadratic), part.long_from)
    exchange = GhostExchange(*part.ghost.runs, program.layout.length, team)
    return GhostElements(Elements(workload, storage, dense, threads), exchange, program, part.long_from)


def schur_system(
    part: Subproblem, team: Team, threads: Threads, clock: Clock, back_end: BackEnd | None = None
) -> SchurSystem:
    """A `back_end` that is given must be for the same plan."""
    back_end = back_end or _back_end(part, team, threads)
    return SchurSystem(back_end, _elements(part, back_end.storage, team, threads), team, clock)
