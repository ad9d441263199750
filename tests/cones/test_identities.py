"""One battery for every cone. A new cone needs only its cases in `oracle`, or a new entropy its own in `entropies`."""

import numpy as np
import pytest
from oracle import ALPHA, interior, least, planted, random_block

from sdpara_core.cones import ProductCone, rotated
from sdpara_core.cones.base import Centring
from sdpara_core.cones.catalogue import CONES, IN_ARRAYS
from sdpara_core.cones.geometry import block_seconds, cone_violation, from_dual, scales_of
from sdpara_core.data.layout import Kind, Layout
from sdpara_core.runtime.parallel.team import Team
from sdpara_core.runtime.parallel.threads import Threads
from sdpara_core.schur.elements import Elements
from sdpara_core.schur.panels import Storage, dense_panel
from sdpara_core.schur.terms import Terms
from sdpara_core.schur.workload import Workload

SIZES = [3, 25, 4]
PLAIN_CONES = [kind for kind in CONES if not kind.couples_sides]


def flat(blocks):
    return np.concatenate(blocks, axis=None)


class Case:
    def __init__(self, kind, seed, threads):
        self.name, self.rng, self.threads = kind.name, np.random.default_rng(seed), threads
        self.sizes = [kind.only_size or n for n in SIZES]
        self.layout = Layout(np.full(3, kind.code), np.array(self.sizes), np.full(3, ALPHA * kind.has_exponent))
        self.cone = ProductCone(self.layout, np.arange(self.layout.length), Team(), threads)
        self.X, self.Y = (flat([interior(self.rng, self.name, n, dual) for n in self.sizes]) for dual in (False, True))
        self.dX, self.dY = (flat([random_block(self.rng, self.name, n) for n in self.sizes]) for _ in range(2))
        assert self.cone.linearise(self.X, self.Y) == (True, True)

    def least(self, values, dual):
        return min(least(self.name, block, dual) for block in self.layout.split(values))

    def H(self, change):
        return -self.cone.apply_scaling(change, Centring(0.0, 0.0))


@pytest.fixture(
    params=[(kind, seed) for kind in PLAIN_CONES for seed in (1, 2)], ids=lambda each: f"{each[0].name}-{each[1]}"
)
def case(request):
    kind, seed = request.param
    with Threads(seed) as threads:
        yield Case(kind, seed, threads)


def test_the_unit_element_is_central_and_gives_the_degree(case):
    unit = case.cone.identity()
    assert unit @ unit == pytest.approx(case.cone.degree)
    assert case.least(unit, False) == pytest.approx(min(case.cone.degree, 1))
    assert (unit[case.layout.diagonal][scales_of(case.layout).on_axis] > 0).all()
    case.cone.linearise(unit, unit)
    assert case.cone.apply_scaling(0 * unit, Centring(1.0, 0.0)) == pytest.approx(unit)


def test_the_dual_cone_maps_onto_the_cone(case):
    shift, factor = from_dual(case.layout)
    step = case.cone.max_steps(case.dX, case.dY, 50.0)[1]
    for share in (0.99, 1.01) if case.cone.degree else ():
        Y, places = case.Y + share * step * case.dY, case.layout.diagonal
        Y[places] = factor * Y[places + shift]
        assert (case.least(Y, False) > 0) == (share < 1)


def test_the_scaling_is_symmetric_and_maps_x_to_y(case):
    assert case.H(case.dX) @ case.dY == pytest.approx(case.H(case.dY) @ case.dX)
    assert case.cone.apply_scaling(0 * case.X, Centring(1.0, 0.0)) @ case.X == pytest.approx(case.cone.degree)
    Y = case.Y * (case.cone.degree > 0)  # an equality has no complementarity
    assert case.H(case.X) == pytest.approx(Y)
    assert case.cone.apply_scaling(0 * Y, Centring(0.0, 0.0, case.cone.second_order(case.X, case.Y))) == pytest.approx(
        -Y
    )


def test_steps_reach_the_boundary(case):
    steps = case.cone.max_steps(case.dX, case.dY, 50.0)
    for step, point, change, dual in zip(steps, (case.X, case.Y), (case.dX, case.dY), (False, True)):
        inside, outside = (case.least(point + share * step * change, dual) for share in (0.999, 1.01))
        assert inside > 0 > outside if case.cone.degree else step == 50
    assert case.cone.max_steps(case.X, 0 * case.Y, 2.0) == (2.0, 2.0)
    assert case.cone.linearise(-case.X, case.Y) == (not case.cone.degree, True)


@pytest.mark.parametrize("dual", [False, True])
def test_the_distance_is_the_least_eigenvalue(case, dual):
    assert cone_violation(case.layout, case.dX, dual) == pytest.approx(max(0, -case.least(case.dX, dual)))
    assert cone_violation(case.layout, case.Y if dual else case.X, dual) == 0


def test_its_changes_of_units_keep_the_cone_and_its_boundary(case):
    scales, sizes = scales_of(case.layout), 10 ** case.rng.uniform(-1, 1, case.layout.rows)
    X, Y = scales.relative(case.X, sizes, False), scales.relative(case.Y, 1 / sizes, True)
    assert pytest.approx(case.X @ case.Y) == X @ Y
    assert cone_violation(case.layout, X, False) == cone_violation(case.layout, Y, True) == 0
    step = case.cone.max_steps(case.dX, case.dY, 50.0)[0]
    for share in (0.99, 1.01):
        moved = scales.relative(case.X + share * step * case.dX, sizes, False)
        assert (cone_violation(case.layout, moved, False) > 0) == (share > 1 or not case.cone.degree)


def test_its_share_of_the_scm_is_its_scaling(case):
    m, dense = 5, planted(0, 5, [(case.name, n) for n in case.sizes])
    case.cone.right[case.cone.spans[Kind.ZERO]] = 2.0  # the weights of equalities come from outside
    terms, computed = Terms(program := dense.program()), np.zeros(m * m)
    storage = Storage(dense_panel(m), np.arange(m), m * np.arange(m), np.array([0, m]))
    elements = Elements(Workload(program, terms, terms.longer_than(np.inf)), storage, True, case.threads)
    elements.load(case.cone.left, case.cone.right)
    elements.compute(0, computed)
    F = np.array([flat(blocks) for blocks in dense.F[1:]])
    assert np.triu(computed.reshape(m, m)) == pytest.approx(np.triu(F @ np.array([case.H(row) for row in F]).T))


def test_larger_blocks_cost_more(case):
    assert np.argsort(block_seconds(case.layout)).tolist() == np.argsort(case.sizes).tolist()


def test_light_cone_coordinates_describe_the_same_cone():
    rng, dense = np.random.default_rng(0), planted(0, 4, [("soc", 5), ("soc", 3)])
    program, blocks, x = dense.program(), np.array([True, True]), rng.standard_normal(4)
    turned = rotated.turned(program, blocks)
    X, seen = program.combination(-1.0, x), turned.combination(-1.0, x)
    assert seen == pytest.approx(rotated.turned_flat(program.layout, blocks, X))
    assert cone_violation(turned.layout, seen, False) == pytest.approx(cone_violation(program.layout, X, False))
    inside = rotated.turned_flat(program.layout, blocks, flat([interior(rng, "soc", n) for n in (5, 3)]))
    factors = scales_of(turned.layout).of_places(10 ** rng.uniform(-3, 3, 8))
    assert cone_violation(turned.layout, inside * factors, False) == 0
    assert rotated.turned(turned, blocks).combination(-1.0, x) == pytest.approx(X)


@pytest.mark.parametrize("kind", IN_ARRAYS)
@pytest.mark.parametrize("count", [3, 30_000])
def test_kernels_agree_with_the_formulas_in_arrays(kind, count):
    rng = np.random.default_rng(count)
    layout = Layout(np.full(count, kind.code), rng.integers(1, 9, count))
    X, Y, dX, dY = rng.uniform(-1, 1, (4, layout.length))
    axis = layout.diagonal[kind.on_axis(layout.row_index)]
    X[axis], Y[axis] = rng.uniform(3, 4, (2, len(axis)))
    found = []
    with Threads(2) as threads:
        for each in (kind, IN_ARRAYS[kind]):
            cone, (left, right, extra, out) = each(layout, np.arange(0), threads), np.empty((4, layout.length))
            right[:] = Y
            assert cone.linearise(X, -Y, left, right) == (True, False)
            assert cone.linearise(np.append(X[:-1], np.nan), Y, left, right) == (False, True)
            assert cone.linearise(X, Y, left, right) == (True, True)
            cone.second_order(dX, dY, extra)
            cone.apply_scaling(dX, Centring(0.3, 0.7, extra), out, False)
            found.append(flat([left, right, extra, out, cone.max_steps(dX, dY, 50.0, False)]))
    np.testing.assert_allclose(*found, rtol=1e-10, atol=1e-12)
