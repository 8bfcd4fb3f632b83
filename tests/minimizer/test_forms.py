"""Parameters in the user's own form."""

import collections

import numpy as np
import pytest

import noisyqn as nq

Layer = collections.namedtuple("Layer", "w b")
TARGET = np.arange(6.0).reshape(2, 3)


def test_an_array_keeps_its_shape_and_its_gradient_may_be_flat():
    for grad in lambda x: x - TARGET, lambda x: (x - TARGET).ravel():
        result = nq.minimize(grad, np.zeros((2, 3)))
        np.testing.assert_allclose(result.x, TARGET, atol=1e-9)
        assert result.jac.shape == result.x_stderr.shape == (2, 3)
    assert nq.minimize(lambda x: x.reshape(2, 3) - TARGET, np.zeros(6)).x.shape == (6,)


@pytest.mark.parametrize("x0", [np.zeros((2, 1)), [[0, 0]], [np.zeros(2)], (0, 0), range(2)])
def test_a_row_or_a_column_is_a_vector(x0):
    np.testing.assert_allclose(nq.minimize(lambda x: x - [1, 2], x0).x, [1.0, 2.0], strict=True)


def nested(w, b, scale):
    return {"layers": [Layer(w, b)], "scale": (scale, None)}


def nested_gradient(p):
    layer = p["layers"][0]
    found = nested(layer.w - TARGET, layer.b - 2, p["scale"][0] - 3)
    return dict(reversed(found.items()))  # keys are matched by name


@pytest.mark.parametrize("vectorized", [False, True])
def test_nested_containers_come_back_as_they_went_in(vectorized):
    x0 = nested(np.zeros((2, 3)), np.zeros((2, 1)), 0.0)
    upper = nested(4, None, 1.5)
    result = nq.minimize(nested_gradient, x0, bounds=(None, upper), vectorized=vectorized)
    layer = result.x["layers"][0]
    assert type(layer) is Layer
    np.testing.assert_allclose(layer.w, np.minimum(TARGET, 4), atol=1e-9)
    np.testing.assert_allclose(layer.b, [[2.0], [2.0]], strict=True)
    assert result.x["scale"] == (1.5, None)
    assert result.covariance.shape == (9, 9)


def test_the_form_survives_a_checkpoint(tmp_path):
    nq.Minimizer(nested(np.zeros((2, 3)), np.zeros((2, 1)), 0.0)).save(tmp_path / "run.npz")
    run = nq.Minimizer.load(tmp_path / "run.npz")
    while not run.done:
        run.tell(map(nested_gradient, run.ask()))
    np.testing.assert_allclose(run.result().x["layers"][0].w, TARGET, atol=1e-9)


@pytest.mark.parametrize(
    ("x0", "grad", "message"),
    [
        ({"w": [0, 0]}, lambda p: {"v": p["w"]}, r"x's keys, \['w'\]; got the keys \['v'\]"),
        ({"w": TARGET}, lambda p: {"w": p["w"].T}, r"gradient\['w'\] has shape \(3, 2\)"),
        ([TARGET, TARGET], lambda p: p[:1], "must be a list of 2"),
        ({"w": [0, np.inf]}, None, r"x0\['w'\]\[1\] is inf"),
        ({"w": "text"}, None, r"x0\['w'\] must be an array"),
        ({}, None, "non-empty"),
        ([0, 0], lambda x: x @ x, "returns the objective"),
        ({"w": [0, 0]}, lambda p: 1.0, "returns the objective"),
        ([0, 0], lambda x: (x @ x, 2 * x), r"returned \(value, gradient\)"),
        ({"w": [0, 0]}, lambda p: (1.0, p), r"returned \(value, gradient\)"),
    ],
)
def test_a_mismatch_is_named(x0, grad, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nq.minimize(grad or abs, x0)


def test_jax_arrays_stay_jax_arrays_and_float32_stays_inside_its_bounds():
    jax = pytest.importorskip("jax")
    seen, compiled = (
        [],
        jax.jit(jax.grad(lambda p: ((p["w"].at[0].add(1) - 3) ** 2).sum() + p["b"])),
    )
    x0 = {"w": jax.numpy.zeros(2, "float32"), "b": jax.numpy.ones((), "float32")}
    result = nq.minimize(
        lambda p: seen.append(float(p["b"])) or compiled(p), x0, bounds=(0.7, None), max_evals=300
    )
    assert result.success
    assert isinstance(result.x["w"], jax.Array)
    assert result.x["w"].dtype == "float32"
    np.testing.assert_allclose(result.x["w"], [2, 3], rtol=1e-5)
    assert 0.7 <= min(seen) < 0.7 + 1e-6


def test_a_jax_vector_is_passed_as_numpy_unless_the_gradient_needs_jax():
    x0 = pytest.importorskip("jax").numpy.zeros(2)
    assert type(nq.minimize(lambda x: np.subtract(x, 1, out=x), x0, max_evals=99).x) is np.ndarray
    found = nq.minimize(lambda x: x.at[0].add(-1), x0, max_evals=99)
    assert type(found.x) is type(x0)
    np.testing.assert_allclose(found.x, [1, 0], atol=1e-6)


def test_a_nested_run_resumes_in_its_own_classes(tmp_path):
    x0 = nested(np.zeros((2, 3)), np.zeros((2, 1)), 0.0)
    for budget in (5, 500):
        result = nq.minimize(nested_gradient, x0, max_evals=budget, checkpoint=tmp_path / "run.npz")
    assert (result.success, type(result.x["layers"][0])) == (True, Layer)
