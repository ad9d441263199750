"""Predicts a solve by the interior-point method without running it."""

from typing import Any

import numpy as np

from ...data.arrays import I64, balanced_cuts
from ...errors import gigabytes
from ...options import Options
from ...partition.sizes import BLOCK_PASSES, product_seconds
from ...presolve import Choices, Presolver
from ...presolve.chordal.choice import describe_splits
from ...presolve.scaling.light_cone import leave_light_cone
from ...runtime.cores import default_threads
from ...runtime.memory import available_bytes
from ...runtime.rates import FLOP, SPARSE_FLOP
from ...schur.distribution import stored_seconds
from ...schur.mapping import TOP
from ...schur.workload import Workload
from . import memory as footprint
from .plan import Analysis, Plan, column_owners, in_order, workload_of


def planned(presolver: Presolver, options: Options, choices: Choices) -> tuple[Analysis, Plan, Workload]:
    pipeline = presolver.presolved(choices).then()
    pipeline.apply([leave_light_cone])
    analysis = Analysis(pipeline.reduced, options.ranks)
    plan = analysis.plan(options)
    return analysis, plan, workload_of(in_order(pipeline.reduced, plan).reduced, plan.long_from)


def rank_columns(plan: Plan, workload: Workload, ranks: int) -> list[I64]:
    owner = column_owners(plan, lambda: workload.column_seconds)
    if plan.divided:  # all ranks add to the separators' columns, so those are counted in turn
        owner = np.where(plan.divided.tree_partition.variable_owner == TOP, np.arange(len(owner)) % ranks, owner)
    return [np.flatnonzero(owner == rank) for rank in range(ranks)]


def predict_scm(presolver: Presolver, options: Options, choices: Choices) -> dict[str, Any]:
    """Return sizes, the path, memory in bytes, and loads in seconds per iteration on nominal cores."""
    program, ranks = presolver.given, options.ranks
    threads = options.threads or default_threads(options.ranks, options.ranks)
    analysis, plan, workload = planned(presolver, options, choices)
    reduced, layout = analysis.program, program.layout
    seconds = stored_seconds(workload.column_seconds, plan.panels)
    peaks = footprint.rank_bytes(presolver.written, reduced, plan)
    scm_bytes = footprint.scm_bytes(plan)
    block_owners = plan.block_owners
    workers = []
    for rank, columns in enumerate(rank_columns(plan, workload, ranks)):
        done = np.concatenate([[0.0], np.cumsum(seconds[columns])])
        own = block_owners.layout_of(rank)
        workers.append({
            "columns": len(columns),
            "blocks": own.count,
            "elements_seconds": float(np.diff(done[balanced_cuts(seconds[columns], threads)]).max()),
            "thread_seconds": np.diff(done[balanced_cuts(seconds[columns], threads)]).tolist(),
            "blocks_seconds": BLOCK_PASSES * product_seconds(own) / threads,
            "scm_bytes": int(scm_bytes[rank]),
            "peak_bytes": int(peaks[rank]),
        })  # fmt: skip
    return {
        "m": program.m,
        "n": layout.rows,
        "blocks": layout.count,
        "largest_block": int(layout.sizes.max(initial=0)),
        "nonzeros": len(program.entries.value),
        "split": presolver.splits(),
        "symmetry": presolver.presolved(choices).describe(),
        "presolved_m": reduced.m,
        "presolved_blocks": reduced.layout.count,
        "spread_orders": [],  # no block is divided among ranks; the key stays for programs that read it
        "scm": plan.scm,
        "cholesky": plan.cholesky,
        "back_end_seconds": {name: seconds / threads for name, seconds in plan.rivals},
        "scm_nonzeros": analysis.cliques.nonzeros,
        "scm_density": analysis.cliques.density,
        "factor_nonzeros": plan.factor_nonzeros,
        "factor_flops": plan.factor_flops,
        "fill": plan.factor_nonzeros / max(analysis.cliques.nonzeros, 1),
        "cholesky_seconds": plan.factor_flops * (FLOP if plan.scm == "dense" else SPARSE_FLOP) / (ranks * threads),
        "ranks": ranks,
        "threads": threads,
        "peak_bytes": int(peaks.max()),
        "available_bytes": available_bytes(),
        "per_rank": workers,
    }


def describe_scm(facts: dict[str, Any]) -> str:
    peak, available = gigabytes(facts["peak_bytes"]), gigabytes(facts["available_bytes"])
    rivals = ", ".join(f"{name} {seconds:.3g} s" for name, seconds in facts["back_end_seconds"].items())
    lines = [
        "problem     m = {m:,}, n = {n:,}, blocks = {blocks:,} (largest {largest_block:,}), non-zeros = {nonzeros:,}",
        *(f"chordal     {line}" for line in describe_splits(facts["split"])),
        *(line.replace(": ", "    ", 1) for line in facts["symmetry"]),
        "presolved   m = {presolved_m:,}, blocks = {presolved_blocks:,}",
        "SCM         {scm_nonzeros:,} entries in its lower triangle, density {scm_density:.2%}",
        "factor      {factor_nonzeros:,} entries, fill {fill:.2f}, about {cholesky_seconds:.3g} s an iteration at best",
        "path        {scm}, {cholesky}, ranks = {ranks}, threads = {threads}",
        *[f"choice      {rivals} an iteration"] * bool(rivals),
        f"memory      {peak} on the fullest rank at the peak; {available} is available here",
        "\nrank    columns     blocks   ELEMENTS s/iter   blocks s/iter        SCM       peak",
    ]
    rows = (
        f"{rank:4} {share['columns']:10,} {share['blocks']:10,} {share['elements_seconds']:17.3g} "
        f"{share['blocks_seconds']:15.3g} {gigabytes(share['scm_bytes']):>10} {gigabytes(share['peak_bytes']):>10}"
        for rank, share in enumerate(facts["per_rank"])
    )
    return "\n".join([*(line.format(**facts) for line in lines), *rows])
