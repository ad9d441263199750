from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import planted, planted_ray

from sdpara_core import Problem, solve
from sdpara_core.data.program import Point
from sdpara_core.data.tolerance import OWN_UNITS
from sdpara_core.presolve.scaling.equilibrate import Scaling
from sdpara_core.problem import program_of
from sdpara_core.result import Status, point_of
from sdpara_core.verdict.judge import Judge
from sdpara_core.verdict.own_units import own_errors
from sdpara_core.verdict.rays import Effort, dual_infeasibility_ray, primal_infeasibility_ray
from sdpara_core.verdict.units import natural_units


def in_other_units(dense, seed):
    rng, program = np.random.default_rng(seed), replace(dense.program(), form="auto", tolerance=OWN_UNITS)
    row, constraint, objective = (10.0 ** rng.uniform(-6, 6, size) for size in (program.layout.rows, program.m, None))
    return program, Scaling(program, row, constraint, 1.0, objective)


@given(st.integers(0, 1000))
def test_natural_units_follow_a_change_of_units(seed):
    program, scaling = in_other_units(planted(seed), seed)
    before, after = natural_units(program), natural_units(scaling.reduced)
    assert np.abs(np.log2(after.variable * scaling.constraint / before.variable)).max() < 1
    assert abs(np.log2(after.objective / scaling.dual / before.objective)) < 1


@given(st.integers(0, 1000), st.sampled_from(["primal_infeasible", "dual_infeasible"]))
def test_units_neither_make_nor_break_a_ray(seed, status):
    def holds(program, point):
        units = natural_units(program)
        return bool(
            primal_infeasibility_ray(program, units, point, Effort())
            or dual_infeasibility_ray(program, units, point, Effort())
        )

    dense = planted_ray(seed, status)
    ray, scaling = point_of(solve(dense.problem())), in_other_units(dense, seed)[1]
    assert holds(scaling.reduced, scaling.forward(ray))
    solvable = in_other_units(planted(seed, 6), seed)[1]
    assert not holds(solvable.reduced, solvable.forward(ray))


@pytest.mark.parametrize("seed", range(5))
def test_a_wrong_point_is_wrong_in_any_units(seed):
    dense = planted(seed)
    scaling, (x, X, Y) = in_other_units(dense, seed)[1], point_of(solve(dense.problem(), eps=1e-11))
    units = natural_units(scaling.reduced)
    assert own_errors(scaling.reduced, units, scaling.forward(Point(x, X, Y))).worst < 1e-6
    assert own_errors(scaling.reduced, units, scaling.forward(Point(1.01 * x, X, Y))).primal > 1e-4
    assert own_errors(scaling.reduced, units, scaling.forward(Point(x, X, 1.01 * Y))).dual > 1e-4


@pytest.mark.parametrize(("constant", "is_infeasible"), [(2.0**-52, False), (1e-3, True)])
def test_a_ray_from_a_face_may_not_rest_on_the_rounding_of_a_constant(constant, is_infeasible):
    # The rows are x + y >= constant, x + y <= 0, x >= -1 and y >= -1.
    rows = [[np.array(row)] for row in ([constant, 0, -1, -1], [1.0, -1, 1, 0], [1.0, -1, 0, 1])]
    program = program_of(Problem([1, 2], rows, ["diagonal"]))
    judge = Judge(program, program, lambda point, ray: point, natural_units(program), 1e-7)
    ray = program.origin()._replace(Y=np.array([1.0, 1, 0, 0]))
    assert judge.offer_limit_of_rays(ray, Status.PRIMAL_INFEASIBLE) == is_infeasible
    assert judge.is_refuted == is_infeasible
