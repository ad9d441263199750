"""The battery of identities and finite differences, for each entropy and for its dual."""

import numpy as np
import pytest
from entropies import functions, state

from sdpara_core.cones import ProductCone
from sdpara_core.cones.base import Centring
from sdpara_core.cones.entropy.geometry import without_tangents
from sdpara_core.cones.entropy.scaling import Slacks
from sdpara_core.cones.entropy.spectral import LogDet, QuantumEntropy
from sdpara_core.cones.geometry import cone_violation, scales_of
from sdpara_core.cones.packing import Packing
from sdpara_core.cones.projection import Projection
from sdpara_core.data.entries import Entries
from sdpara_core.data.layout import Kind, Layout
from sdpara_core.data.program import Program
from sdpara_core.runtime.parallel.team import Team
from sdpara_core.runtime.parallel.threads import Threads
from sdpara_core.schur.elements import Elements
from sdpara_core.schur.panels import Storage, dense_panel
from sdpara_core.schur.terms import Terms
from sdpara_core.schur.workload import Workload

FUNCTIONS = {f"{name}-{'SH'[each]}": pair for each in (False, True) for name, pair in functions(each).items()}


def interior(rng, function):
    matrices = [[rng.uniform(0.5, 2) * state(rng, n, function.hermitian) for n in function.orders] for _ in range(2)]
    return np.array([function.packed(each) for each in matrices])[:, None]


def layout_of(function, kind):
    return Layout(np.full(2, kind), np.full(2, function.size), None, None, np.full(2, function))


class Case:
    def __init__(self, function, kind, threads):
        self.function, self.rng, self.threads = function, (rng := np.random.default_rng(1)), threads
        self.layout, self.is_dual = layout_of(function, kind), kind == Kind.DUAL_ENTROPY
        self.cone = ProductCone(self.layout, np.arange(self.layout.length), Team(), threads)
        z = interior(rng, function)
        s = np.concatenate([function.at(z).value[..., None] + 0.3, z], axis=-1)
        y = Slacks(function, s, 0 * s).outwards(np.full((2, 1, 1), 0.7), interior(rng, function))
        self.X, self.Y = (y.ravel(), s.ravel()) if self.is_dual else (s.ravel(), y.ravel())
        self.dX, self.dY = 0.01 * rng.normal(size=(2, self.layout.length))
        assert self.cone.linearise(self.X, self.Y) == (True, True)

    def H(self, change):
        return -self.cone.apply_scaling(change, Centring(0.0, 0.0))

    def violations(self, X, Y):
        X, Y = without_tangents(self.layout, X, Y, False), without_tangents(self.layout, Y, X, True)
        return cone_violation(self.layout, X, False), cone_violation(self.layout, Y, True)


@pytest.fixture(params=[(name, kind) for name in FUNCTIONS for kind in (Kind.ENTROPY, Kind.DUAL_ENTROPY)], ids=str)
def case(request):
    with Threads(2) as threads:
        yield Case(FUNCTIONS[request.param[0]][0], request.param[1], threads)


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("spread", [1.0, 1e-7], ids=["apart", "clustered"])
def test_the_value_is_the_definition_and_its_derivatives_are_its_differences(name, spread):
    (function, definition), rng = FUNCTIONS[name], np.random.default_rng(2)
    z, step = spread * interior(rng, function) + (1 - spread) * function.identity, 1e-5
    dz, at = 0.1 * rng.normal(size=z.shape), function.at(z)
    assert at.value[0, 0] == pytest.approx(definition(*function.unpacked(z[0, 0])), abs=1e-12)
    after, before = function.at(z + step * dz), function.at(z - step * dz)
    slope = np.vecdot(function.packed(at.gradient), dz)
    assert (after.value - before.value) / (2 * step) == pytest.approx(slope, abs=1e-8)
    change = (function.packed(after.gradient) - function.packed(before.gradient)) / (2 * step)
    assert at.times(dz, np.ones((2, 1, 1)), [0.0, 0.0]) == pytest.approx(change, rel=1e-6, abs=1e-8)


def test_the_unit_elements_are_central_and_give_the_degree(case):
    X, Y = case.cone.identity(), case.cone.identity(dual=True)
    assert pytest.approx(case.cone.degree) == X @ Y
    assert case.cone.linearise(X, Y) == (True, True)
    assert case.cone.apply_scaling(0 * X, Centring(1.0, 0.0)) == pytest.approx(Y)


def test_the_scaling_is_symmetric_and_definite_and_maps_x_to_y(case):
    H = np.array([case.H(unit) for unit in np.eye(len(case.X))])
    assert pytest.approx(H.T, abs=1e-9 * np.abs(H).max()) == H
    assert np.linalg.eigvalsh(H)[0] > 0
    assert pytest.approx(case.Y) == H @ case.X
    at, ds = case.cone.parts[0][0].scalings[0], case.dX.reshape(2, 1, -1)
    assert at.solve(at.times(ds)) == pytest.approx(ds)


def test_repeated_correctors_reach_the_central_path_in_one_step(case):
    X, Y = case.cone.identity() + case.dX, case.cone.identity(dual=True) + case.dY
    case.cone.linearise(X, Y)
    dX, second_order = -0.05 * X + case.dY, None
    for _ in range(30):
        dY = case.cone.apply_scaling(dX, Centring(0.9, 1.0, second_order))
        second_order = case.cone.second_order(dX, dY)
    case.cone.linearise(X + dX, Y + dY)
    assert case.cone.apply_scaling(0 * X, Centring(0.9, 0.0)) == pytest.approx(Y + dY, abs=1e-8)


def test_a_step_with_a_margin_stays_in_both_cones(case):
    dX, dY = 100 * case.dX, 100 * case.dY
    longest = case.cone.max_steps(dX, dY, 50.0)[0]
    steps = [step for step in longest * 0.5 ** np.arange(20) if case.cone.margin(dX, dY, step) > 0]
    assert case.violations(case.X + steps[0] * dX, case.Y + steps[0] * dY) == (0, 0)
    assert max(case.violations(case.X + 1.1 * longest * dX, case.Y + 1.1 * longest * dY)) > 0


def test_no_point_that_pairs_negatively_with_the_cone_passes_for_a_dual_one(case):
    s, y = (case.Y, case.X) if case.is_dual else (case.X, case.Y)
    y = y - 1.01 * (s @ y) / (s @ s) * s
    assert max(case.violations(*((y, s) if case.is_dual else (s, y)))) > 0
    assert cone_violation(case.layout, y, not case.is_dual) > 0


@pytest.mark.parametrize("kind", [QuantumEntropy, LogDet])
@pytest.mark.parametrize("n", [2, 8, 60])
def test_a_point_just_outside_a_spectral_dual_cone_has_a_small_violation_at_any_order(kind, n):
    """A tangent of φ lies on the boundary of the dual cone."""
    function = kind(n, False)
    gradient = function.packed(function.at(interior(np.random.default_rng(n), function)).gradient)
    y = np.concatenate([np.ones((2, 1, 1)), -gradient], axis=-1)
    y[..., 1] -= 1e-9
    assert 0 < function.dual_violation(y) < 1e-8


def test_its_changes_of_units_keep_the_cone_and_its_boundary(case):
    scales, sizes = scales_of(case.layout), 10 ** case.rng.uniform(-1, 1, case.layout.rows)
    X, Y = scales.relative(case.X, sizes, False), scales.relative(case.Y, 1 / sizes, True)
    assert pytest.approx(case.X @ case.Y) == X @ Y
    assert case.violations(X, Y) == (0, 0)
    for depth in (0.299, 0.301):
        s = (case.Y if case.is_dual else case.X) - depth * (case.layout.row_index == 0)
        assert (cone_violation(case.layout, scales.relative(s, sizes, case.is_dual), case.is_dual) > 0) == (depth > 0.3)


@pytest.mark.parametrize("density", [0.1, 1.0])
def test_its_share_of_the_scm_is_its_scaling(case, density):
    m, layout = 7, case.layout
    F = case.rng.normal(size=(m, layout.length)) * (case.rng.random((m, layout.length)) < density)
    matrix, place = np.nonzero(F)
    program = Program(np.ones(m), layout, Entries(matrix + 1, *layout.locate(place), F[matrix, place]))
    storage, terms = Storage(dense_panel(m), np.arange(m), m * np.arange(m), np.array([0, m])), Terms(program)
    elements = Elements(Workload(program, terms, terms.longer_than(np.inf)), storage, True, case.threads)
    elements.load(case.cone.left, case.cone.right)
    elements.compute(0, computed := np.zeros(m * m))
    assert np.triu(computed.reshape(m, m)) == pytest.approx(np.triu(F @ np.array([case.H(row) for row in F]).T))


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if name.startswith(("entropy", "log_det"))])
def test_the_projection_splits_a_point_into_orthogonal_parts_in_the_cone_and_its_dual(name):
    layout, rng = layout_of(FUNCTIONS[name][0], Kind.ENTROPY), np.random.default_rng(3)
    weights, X = np.where(layout.row_index < 2, rng.uniform(0.2, 5, layout.length), 1.0), np.empty(layout.length)
    with Threads(1) as threads:
        projection = Projection(Packing(layout, np.zeros(2, bool)), threads, weights)
        for _ in range(60):
            z = rng.normal(size=layout.length) * 10 ** rng.uniform(-2, 2, layout.length)
            projection.project(z, X)
            assert abs(X @ (X - z)) <= 1e-9 * (z @ z)
            assert cone_violation(layout, X / weights, False) <= 1e-9 * np.abs(z).max()
            assert cone_violation(layout, (X - z) * weights, True) <= 1e-9 * np.abs(z).max()
