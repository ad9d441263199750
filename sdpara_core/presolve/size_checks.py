"""Refuses a problem that no method could hold, before anything of its size is allocated."""

from dataclasses import replace

from ..data.entries import Entries, summed
from ..data.program import Program
from ..runtime.memory import require

PER_ENTRY = 300  # bytes
PER_ROW = 1000  # bytes, at the least: the search for cliques and the iteration each hold dozens of numbers for a row
TO_JUDGE, TO_SOLVE = 40.0, 120.0  # bytes for each element of X; presolve may shrink the blocks, but not for the judge


def check_rows_fit(program: Program, limit: int | None) -> None:
    """Check what even a split block needs, before anything is allocated for each of its rows."""
    what = f"a problem whose blocks have {program.layout.rows:,} rows in all"
    require(float(PER_ROW * program.layout.rows), limit, what, "check the block sizes")


def check_blocks_fit(program: Program, limit: int | None) -> None:
    """Check the least that any solve needs, before anything of the blocks' size is allocated."""
    layout = program.layout
    what = f"a solve whose largest block has order {layout.sizes.max(initial=0):,}"
    least, need = (per_element * layout.length + 100.0 * layout.rows for per_element in (TO_JUDGE, TO_SOLVE))
    require(need, limit, what, "check the block sizes, or split the blocks", refused_from=least)


def multiplied_out(program: Program, limit: int | None = None) -> Program:
    """Return the program with entries in place of its terms of low rank. That rounds them."""
    if not program.low_rank:
        return program
    what, advice = "multiplying out the terms of low rank", "method='lowrank' keeps them as factors"
    require(PER_ENTRY * sum(term.entry_count for term in program.low_rank), limit, what, advice)
    check_blocks_fit(program, limit)
    entries = summed(Entries.joined([program.entries, *(term.entries() for term in program.low_rank)]), program.layout)
    return replace(program, entries=entries, low_rank=(), is_rounded=True)
