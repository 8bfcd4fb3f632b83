"""Variables that are very small, and an x0 that is very deep."""

import numpy as np
import pytest
from scipy.special import expit

import noisyqn as nq

CURVATURES, TARGET = np.array([1.0, 3, 10]), np.array([1.0, -2, 3])


@pytest.mark.parametrize("size", [1e-120, 1e-150])
def test_tiny_variables_are_found_from_zero(size):
    result = nq.minimize(lambda x: CURVATURES * (x - size * TARGET), np.zeros(3))
    assert result.success
    np.testing.assert_allclose(result.x / size, TARGET, rtol=1e-6)


@pytest.mark.parametrize("size", [1e-120, 1e-150, 1e-170])
@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("power", [0, 1])
def test_success_with_tiny_variables_means_the_minimiser(size, noise, power):
    rng = np.random.default_rng(0)

    def grad(x):
        return (CURVATURES * (x - size * TARGET) + size * rng.normal(0, noise, 3)) / size**power

    result = nq.minimize(grad, np.zeros(3), max_evals=5000)
    assert not result.success or np.abs(result.x / size - TARGET).max() < max(noise, 1e-6)


def test_a_gradient_whose_square_underflows_is_not_taken_for_zero():
    result = nq.minimize(lambda x: 1e-170 * (x - TARGET), np.ones(3))
    assert result.status == nq.Status.STALLED
    assert "Change the units" in result.message


def test_separable_data_have_no_minimum_even_where_the_gradient_underflows():
    rows = np.random.default_rng(0).uniform(0.1, 1, (50, 3))
    result = nq.minimize(lambda w: -expit(-rows @ w) @ rows, np.zeros(3))
    assert result.status == nq.Status.STALLED
    assert "plateau" in result.message


def nested(wrap, depth):
    x0 = np.ones(2)
    for _ in range(depth):
        x0 = wrap(x0)
    return x0


@pytest.mark.parametrize("wrap", [lambda x: [x], lambda x: (x, 1.0), lambda x: {"a": x}])
@pytest.mark.parametrize("depth", [101, 5000])
def test_an_x0_that_is_nested_too_deep_is_refused(wrap, depth):
    with pytest.raises(ValueError, match="more than 100 containers deep"):
        nq.minimize(lambda x: x, nested(wrap, depth))


def test_the_deepest_x0_works_with_a_checkpoint(tmp_path):
    x0, path = nested(lambda x: {"a": x}, 100), tmp_path / "run.npz"
    for _ in range(2):
        x = nq.minimize(lambda x: x, x0, checkpoint=path).x
    for _ in range(100):
        x = x["a"]
    np.testing.assert_allclose(x, 0, atol=1e-9)
