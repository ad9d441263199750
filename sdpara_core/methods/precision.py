"""Decides when to work in extended precision, and with how many bits.

The SCM's condition grows as 1 / μ², so a solve needs about twice the digits that eps asks for.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..cones.catalogue import first_nonsymmetric
from ..data.program import Program
from ..errors import InputError
from ..options import DOUBLE, MOST_BITS, Options
from ..schur.terms import Terms, long_terms_from
from .ipm.variant import Variant
from .settings import DEFAULTS, ExtendedSettings


class ExtendedAttempt(NamedTuple):
    """One attempt in extended precision."""

    bits: int
    variant: Variant
    max_iters: int
    reason: str  # for the log, where the bits follow it
    is_remedy: bool = False  # if not, it goes on for as long as the residuals shrink
    is_warm: bool = False  # whether it starts near the best point so far


def asks_for_digits(options: Options, settings: ExtendedSettings = DEFAULTS.extended) -> bool:
    """Return whether the user wants more than doubles. Only then do the data's further digits count."""
    return options.precision not in ("auto", DOUBLE) or options.eps < settings.finest_in_double


def uses_digits(options: Options) -> bool:
    """Return whether a solve or its proof will read the data's further digits."""
    return options.rigorous or asks_for_digits(options)


def _bits_for(eps: float, settings: ExtendedSettings) -> int:
    return min(MOST_BITS, max(settings.least_bits, math.ceil(-2 * math.log2(eps))))


def _work(program: Program, settings: ExtendedSettings, planned: float = 0.0) -> Callable[[int], float]:
    """Predict the work of an iteration in so many bits, as so many operations in double precision.

    `planned` is that of an iteration in double precision, if one was planned. Only a plan counts the factor's fill.
    """
    from ..presolve.dual_form.form import iteration_cost

    layout = program.layout
    one_by_one = layout.length * min(layout.widths.max(initial=0) + 4, 40) / 40 + len(program.entries.value) / 10
    terms = Terms(program)
    is_long = terms.longer_than(long_terms_from(terms, program.m))
    in_terms = (terms.lengths[~is_long] ** 2.0).sum() / 2 + 4.0 * program.m * is_long.sum()
    operations = (
        settings.slower * max(planned, iteration_cost(program))
        + settings.per_element * one_by_one
        + settings.per_product * in_terms
    )
    spare, doubling = settings.spare_bits(program), 1 + is_long.any()
    return lambda bits: float(operations * ((bits + spare) * doubling / settings.least_bits) ** 1.5)


def _from_scratch(
    bits: int, eps: float, may_raise: bool, reason: str, settings: ExtendedSettings
) -> list[ExtendedAttempt]:
    most = settings.max_iters + round(settings.iterations_per_digit * max(0.0, -math.log10(eps)))
    more = min(MOST_BITS, 2 * bits) if may_raise else bits
    further_out = Variant(embedded=False, balanced=True, start_scale=settings.start_scale)
    attempts = [ExtendedAttempt(bits, Variant(), most, reason)]
    attempts += [ExtendedAttempt(more, Variant(), most, "progress stopped; going on to")] * (more > bits)
    return [*attempts, ExtendedAttempt(more, further_out, most, "progress stopped; starting further out, in")]


def _can_extend(program: Program, options: Options) -> bool:
    return options.method != "admm" and not first_nonsymmetric(program.layout)


def asked_for(program: Program, options: Options, resumes: bool, settings: ExtendedSettings) -> list[ExtendedAttempt]:
    """Return the attempts of a solve that begins in extended precision, or none. `resumes` is for such a checkpoint."""
    if options.precision == DOUBLE:
        return []
    if isinstance(options.precision, int):
        if kind := first_nonsymmetric(program.layout):
            raise InputError(
                f"precision={options.precision} cannot be used with {kind!r} cones, which need precision=53"
            )
        return _from_scratch(options.precision, options.eps, False, "working in", settings)
    if (options.eps >= settings.finest_in_double and not resumes) or not _can_extend(program, options):
        return []
    bits = _bits_for(options.eps, settings)
    gets_only_doubles = program.is_model and not program.sense
    if gets_only_doubles and settings.max_iters * _work(program, settings)(bits) > settings.model_budget:
        return []
    return _from_scratch(bits, options.eps, True, f"eps = {options.eps:g} needs", settings)


def as_remedy(
    program: Program, options: Options, error: float, spent: float, planned: float, settings: ExtendedSettings
) -> list[ExtendedAttempt]:
    """Return the attempts that a problem can afford after `spent` operations have left this error."""
    if options.precision != "auto" or not _can_extend(program, options):
        return []
    bits, budget = _bits_for(options.eps, settings), max(settings.budget, settings.times_spent * spent)
    attempts = _from_scratch(bits, options.eps, True, "double precision fell short; going on to", settings)
    work = _work(program, settings, planned)
    costs = np.cumsum([settings.usual_iterations * work(attempt.bits) for attempt in attempts])
    if costs[0] <= budget:
        return [attempt._replace(is_remedy=True) for attempt, cost in zip(attempts, costs) if cost <= budget]
    bits = max(settings.finishing_bits, math.ceil(-2 * math.log2(options.eps)))
    iterations = int(budget / work(bits))
    if iterations < settings.fewest_iterations or error > settings.warm_below:
        return []
    return [
        ExtendedAttempt(
            bits, Variant(), iterations, "the last digits were lost; finishing in", is_remedy=True, is_warm=True
        )
    ]
