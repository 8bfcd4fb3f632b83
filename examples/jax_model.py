"""Fit a JAX model whose parameters are a dict, from mini-batches, in float32."""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize

import noisyqn as nq

Parameters = dict[str, jax.Array]

rng = np.random.default_rng(0)
times = rng.uniform(0, 10, 5000)
signal = 3 * np.exp(-0.4 * times) + 0.5 + rng.normal(0, 0.2, len(times))


def loss(parameters: Parameters, t: np.ndarray, y: np.ndarray) -> jax.Array:
    amplitude, offset = parameters["linear"]
    return jnp.mean((amplitude * jnp.exp(-parameters["rate"] * t) + offset - y) ** 2)


compiled_gradient = jax.jit(jax.grad(loss))


def minibatch_gradient(parameters: Parameters) -> Parameters:
    rows = rng.integers(len(times), size=32)
    return compiled_gradient(parameters, times[rows], signal[rows])


start = {"linear": jnp.array([1.0, 0.0]), "rate": jnp.array(1.0)}
lower = {"linear": None, "rate": 0.0}
result = nq.minimize(minibatch_gradient, start, bounds=(lower, None), max_evals=8000)
print(result)

best = scipy.optimize.curve_fit(lambda t, a, b, k: a * np.exp(-k * t) + b, times, signal)[0]
print(f"The full-data fit has amplitude, offset and rate {best.round(4)}.")
assert abs(result.x["rate"] - best[2]) < 4 * result.x_stderr["rate"] < 0.01
