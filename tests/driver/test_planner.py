import re
from dataclasses import replace

import numpy as np
import pytest
from oracle import planted
from scipy.linalg import hilbert

from sdpara_core import MemoryLimitError, Problem, read, solve
from sdpara_core.driver.remedies import REMEDIES
from sdpara_core.driver.session import Session
from sdpara_core.methods.settings import DEFAULTS
from sdpara_core.options import Options
from sdpara_core.problem import program_of
from sdpara_core.runtime import clock
from sdpara_core.runtime.parallel.team import Team
from sdpara_core.solver import lead, solve_program


def with_settings(problem, options=None, **changes):
    settings = replace(DEFAULTS, planner=replace(DEFAULTS.planner, **changes))
    return solve_program(program_of(problem), options or {}, settings)


def test_an_easy_problem_takes_one_attempt():
    result = solve(planted(1).problem())
    (attempt,) = result.attempts
    assert (attempt.method, attempt.outcome, attempt.precision) == ("ipm", "optimal", 53)
    assert attempt.iterations == result.iterations and attempt.seconds > 0 and attempt.error <= 1e-7
    assert not result.advice


def test_a_starting_point_outside_the_cone_is_dropped(public):
    program = program_of(read(public("sdplib/gpp124-1")))
    start = program.origin()
    start.X[program.layout.diagonal], start.Y[program.layout.diagonal] = 1.0, -1.0
    result = lead(program, Options(), Session(Team()), start=start)
    assert result.status == "optimal" and "starting afresh" in result.attempts[-1].reason


def test_the_attempts_account_for_every_iteration(public):
    result = solve(read(public("sdplib/hinf14")))
    assert len(result.attempts) > 2 and sum(each.iterations for each in result.attempts) == result.iterations
    assert {each.reason for each in result.attempts[1:]} <= {each.reason for each in REMEDIES}


def test_a_remedy_that_the_budget_rules_out_is_named(public):
    result = with_settings(read(public("sdplib/hinf14")), {"budget": 0}, least_budget=0.0)
    assert len(result.attempts) == 1 and result.status != "optimal"
    assert "precision=" in str(result.advice) and " s" in str(result.advice)


@pytest.mark.parametrize("name", ["qap7", "hinf14"])
def test_the_named_budget_runs_the_remedy(public, name):
    problem = read(public(f"sdplib/{name}"))
    advice = with_settings(problem, {"budget": 0}, least_budget=0.0).advice
    named = re.findall(r"budget=(\d+) would try (.+), in about \d+ s", "\n".join(advice))
    assert len(named) >= 2
    budget, remedy = named[0]
    result = with_settings(problem, {"budget": int(budget)}, least_budget=0.0)
    assert result.attempts[1].reason in {each.reason for each in REMEDIES if each.name == remedy}


def test_an_unlimited_budget_rules_nothing_out(public):
    result = with_settings(read(public("sdplib/hinf5")), {"budget": float("inf")}, least_budget=0.0)
    assert len(result.attempts) > 2 and not result.advice


def test_twice_the_bits_are_named_once_the_first_extension_has_spent_the_budget(public):
    others = frozenset(each.name for each in REMEDIES) - {"more bits", "twice the bits"}
    result = with_settings(read(public("sdplib/hinf13")), switched_off=others, least_budget=3e10)
    assert [each.precision for each in result.attempts] == [53, 106]
    assert len(result.advice) == 1 and "precision=212" in result.advice[0]


def test_a_named_precision_has_no_budget(public):
    result = solve(read(public("sdplib/hinf5")), precision=256)
    assert result.status == "optimal" and [each.precision for each in result.attempts] == [256]


def test_a_remedy_can_be_switched_off(public):
    result = with_settings(read(public("sdplib/qap7")), switched_off=frozenset({"a larger start"}))
    assert not any("further out" in each.reason for each in result.attempts)


def ring(n):
    """The max-cut relaxation of an even cycle, and its value, which is the sum of the weights."""
    k = np.arange(n)
    first, second = np.minimum(k, (k + 1) % n), np.maximum(k, (k + 1) % n)
    weights = 1 + k / n  # unequal, so that there is no symmetry
    degrees = weights + np.roll(weights, 1)
    entries = np.r_[0 * k, 0 * k, k + 1], np.zeros(3 * n, int), np.r_[first, k, k], np.r_[second, k, k]
    return Problem.from_entries(np.ones(n), [n], *entries, np.r_[-weights / 4, degrees / 4, np.ones(n)]), weights.sum()


def test_a_problem_is_refused_only_if_no_decomposition_fits():
    problem, value = ring(4000)
    result = solve(problem, memory_limit="200MB", method="ipm")
    assert result.status == "optimal" and result.primal_objective == pytest.approx(value, rel=1e-6)
    with pytest.raises(MemoryLimitError):
        solve(problem, memory_limit="200MB", method="ipm", chordal="off")
    assert solve(problem, memory_limit="200MB", chordal="off").method == "lowrank"


def test_presolve_obeys_the_time_limit(monkeypatch):
    monkeypatch.setattr(clock, "LEAST_SECONDS", 0.0)
    result = solve(ring(300)[0], time_limit=1e-9)
    assert (result.status, result.iterations, result.attempts) == ("time_limit", 0, [])


def test_a_big_m_bound_in_the_way_is_brought_back():
    result = solve(Problem([-1, 0], [[[1, -1e12, -2]], [[1, -1, 0]], [[1, 0, -1]]]))
    assert result.status == "optimal" and result.primal_objective == pytest.approx(-1e12)
    assert "a big-M bound matters after all" in result.attempts[-1].reason


def test_settled_iterates_are_finished_in_more_bits_before_any_new_start(public):
    result = solve(read(public("structural/buck3")))
    assert result.status == "optimal"
    assert [each.precision > 53 for each in result.attempts] == [False, True]


def test_a_sum_of_small_residuals_in_x_costs_no_second_attempt(public):
    result = solve(read(public("generated/snl5000")))
    assert result.status == "optimal" and len(result.attempts) == 1


def assert_digits_round_to_the_doubles(result):
    precise = result.precise
    for digits, doubles in zip([precise.x, *precise.X, *precise.Y], [result.x, *result.X, *result.Y]):
        assert digits.astype(float) == pytest.approx(doubles, rel=5e-16, abs=0)


@pytest.mark.parametrize("number", [1, 5, 6, 11])
def test_the_digits_from_a_remedy_are_those_of_the_answer_that_was_judged(public, number):
    others = frozenset(each.name for each in REMEDIES) - {"a finish in more bits", "more bits", "twice the bits"}
    problem = read(public(f"sdplib/hinf{number}"))
    assert_digits_round_to_the_doubles(with_settings(problem, {"threads": 1}, switched_off=others))


def test_the_digits_from_a_remedy_are_those_of_the_ray_that_was_judged():
    H = hilbert(11)  # x H - I is PSD only from x = 1 / λ on, and x is at most half that
    bound = 0.5 / np.linalg.eigvalsh(H)[0]
    result = solve(Problem([1.0], [[np.eye(11), [-bound]], [H, [-1.0]]], ["psd", "diagonal"]))
    assert result.status == "primal_infeasible" and result.precision > 53
    assert_digits_round_to_the_doubles(result)
