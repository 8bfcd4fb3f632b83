"""Containers of JAX arrays: their values, and the random keys among them."""

import numpy as np
import pytest

import noisyqn as nq

jax = pytest.importorskip("jax")
jnp = jax.numpy


@pytest.mark.parametrize("make", [jax.random.PRNGKey, jax.random.key])
@pytest.mark.parametrize("left_out", [False, True])
def test_a_random_key_is_carried_unchanged(make, left_out, tmp_path):
    key = jax.random.fold_in(make(0), 1)  # its words have more digits than float32
    x0 = {"w": jnp.zeros(2), "key": key, "more": (key, jnp.zeros(2))}

    def loss(p):
        return ((p["w"] - jax.random.normal(p["key"], (2,))) ** 2 + (p["more"][1] - 1) ** 2).sum()

    whole = jax.jit(jax.grad(loss, allow_int=True))

    def grad(p):
        return {name: part for name, part in whole(p).items() if name != "key" or not left_out}

    for budget in 5, 100:
        x = nq.minimize(grad, x0, max_evals=budget, checkpoint=tmp_path / "run.npz").x
    assert x["key"] is x["more"][0] is key
    np.testing.assert_allclose(x["w"], jax.random.normal(key, (2,)), atol=1e-5)
    assert nq.Minimizer.load(tmp_path / "run.npz").result().x["key"] is None


def test_a_tree_of_mixed_types_has_the_values_of_its_flat_vector():
    values = np.random.default_rng(0).normal(size=14)
    kinds = [(jnp, "float32"), (np, "float64"), (jnp, "bfloat16"), (jnp, "float32")] * 2
    shapes = [(2, 2), (1,), (2,), (), (0,), (2,), (1, 1), (3,)]
    parts = np.split(values, np.cumsum([int(np.prod(shape)) for shape in shapes])[:-1])
    leaves = [
        library.asarray(part.reshape(shape), dtype)
        for part, shape, (library, dtype) in zip(parts, shapes, kinds, strict=True)
    ]
    run = nq.Minimizer({"a": leaves[:3], "b": {"c": leaves[3:]}})
    for ours, theirs in zip(jax.tree.leaves(run.ask()[0]), leaves, strict=True):
        assert (type(ours), ours.dtype, ours.shape) == (type(theirs), theirs.dtype, theirs.shape)
        assert (ours == theirs).all()
    run.tell([run.ask()[0]] * 3)
    for ours, theirs in zip(jax.tree.leaves(run.result().jac), leaves, strict=True):
        assert (ours == theirs).all()


def test_a_vectorized_gradient_gets_a_first_axis_in_each_array():
    x0 = {"w": jnp.zeros((2, 2)), "b": jnp.zeros(())}
    grad = jax.jit(jax.vmap(lambda p: {"w": p["w"] - jnp.eye(2), "b": p["b"] + 2}))
    x = nq.minimize(grad, x0, vectorized=True, max_evals=50).x
    np.testing.assert_allclose([*x["w"].ravel(), x["b"]], [1, 0, 0, 1, -2], atol=1e-5)
