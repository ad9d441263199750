"""Runs in the environment that has cvxpylayers, diffcp, JAX, PyTorch and toqito."""

import cvxpy as cp
import jax
import numpy as np
import pytest
import torch
from cvxpylayers.jax import CvxpyLayer
from cvxpylayers.torch import CvxpyLayer as TorchLayer
from parametric import MODELS, entropy, max_cut, utility, weighted_ridge

import cvxpy_sdpara

jax.config.update("jax_enable_x64", True)


@pytest.mark.parametrize("model", [each for each in MODELS if each is not utility], ids=lambda model: model.__name__)
def test_gradients_agree_with_diffcp(model):
    """diffcp has no power cone."""
    rng = np.random.default_rng(1)
    problem = model(rng)
    for each in problem.variables():
        each.gradient = rng.standard_normal(each.shape)
    problem.solve(requires_grad=True, eps=1e-10, mode="dense")
    problem.backward()
    expected = [each.gradient for each in problem.parameters()]
    problem.solve(solver="SDPARA")
    cvxpy_sdpara.backward(problem)
    for each, gradient in zip(problem.parameters(), expected):
        if each.attributes["symmetric"]:  # cvxpy gives the gradient of a triangle, and mirrors it
            gradient = (gradient + np.diag(np.diag(gradient))) / 2
        assert each.gradient == pytest.approx(gradient, abs=1e-4 * max(np.abs(each).max() for each in expected))


@pytest.mark.parametrize("batch", [(), (3,)])
@pytest.mark.parametrize("model", [max_cut, entropy, weighted_ridge])
def test_a_layer_has_the_values_and_the_gradients_of_the_usual_one(model, batch):
    rng = np.random.default_rng(2)
    problem = model(rng)
    parameters, outputs = problem.parameters(), [problem.variables()[0], problem.constraints[-1].dual_variables[0]]
    values = [jax.numpy.array(each.value + 0.01 * rng.random(batch + each.shape)) for each in parameters]
    found = []
    for options in ({"solver": cvxpy_sdpara.layers.solver()}, {"solver_args": {"eps": 1e-10, "mode": "dense"}}):
        layer = CvxpyLayer(problem, parameters, outputs, **options)

        def loss(values, layer=layer):
            return sum(jax.numpy.sin(each).sum() for each in layer(*values))

        found.append(jax.value_and_grad(loss)(values))
    (value, gradients), (expected_value, expected) = found
    assert float(value) == pytest.approx(float(expected_value), rel=1e-5)
    for ours, theirs in zip(gradients, expected):
        assert np.asarray(ours) == pytest.approx(np.asarray(theirs), abs=2e-4 * max(1, np.abs(theirs).max()))


@pytest.mark.parametrize("batch", [(), (2,)])
@pytest.mark.parametrize("order", [2, 3, 5])
def test_a_pytorch_layer_has_the_psd_dual_and_its_gradient(order, batch):
    """The projection of M on the PSD cone is X = M₊, and its multiplier is 2 (M₊ - M)."""
    M, X = cp.Parameter((order, order)), cp.Variable((order, order), symmetric=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - M)), [X >> 0])
    outputs = [X, problem.constraints[0].dual_variables[0]]
    layer = TorchLayer(problem, [M], outputs, solver=cvxpy_sdpara.layers.solver(eps=1e-9))

    def closed_form(given):
        values, Q = torch.linalg.eigh((given + given.mT) / 2)
        return Q * values.relu()[..., None, :] @ Q.mT, Q * 2 * (-values).relu()[..., None, :] @ Q.mT

    given, *weights = torch.tensor(np.random.default_rng(order).standard_normal((3, *batch, order, order)))
    found = []
    for function in (layer, closed_form):
        values = function(argument := given.clone().requires_grad_())
        sum((weight * value).sum() for weight, value in zip(weights, values)).backward()
        found.append(torch.stack([*values, argument.grad]).detach().numpy())
    assert found[0] == pytest.approx(found[1], abs=1e-5)


def test_a_layer_without_a_solution_raises():
    x, p = cp.Variable(), cp.Parameter()
    problem = cp.Problem(cp.Minimize(x), [x >= p, x <= 1])
    layer = CvxpyLayer(problem, [p], [x], solver=cvxpy_sdpara.layers.solver(eps=1e-8))
    with pytest.raises(cp.SolverError, match="infeasible"):
        layer(jax.numpy.array(2.0))


def test_toqito_reaches_us_without_patching(monkeypatch):
    from toqito.nonlocal_games.nonlocal_game import NonlocalGame

    used, solve = [], cvxpy_sdpara.SDPARA.solve_via_data
    monkeypatch.setattr(cvxpy_sdpara.SDPARA, "solve_via_data", lambda *given: used.append(1) or solve(*given))
    a, b, x, y = np.indices((2, 2, 2, 2))
    game = NonlocalGame(np.full((2, 2), 1 / 4), 1.0 * (a ^ b == x & y))
    with cvxpy_sdpara.make_default():
        value = game.commuting_measurement_value_upper_bound(k=1)
    assert used and value == pytest.approx(np.cos(np.pi / 8) ** 2, abs=1e-6)
