"""The whitening of `minimize` against dense NumPy."""

import numpy as np
import pytest

from qncore.averaging import whitening


def applied(kernel, parts, n):
    rows = np.eye(n)
    for row in rows:
        kernel(*parts, row)
    return rows.T


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("n", [1, 3, 4, 7, 22])
def test_whitening_inverts_the_second_moment(n, correlated):
    rng, correlation, factor = np.random.default_rng(0), np.eye(n), np.zeros((0, n))
    weights = 10 ** rng.uniform(-1, 1, n)
    if correlated:
        correlation = np.atleast_2d(np.corrcoef(rng.normal(size=(n, 3 * n))))
        factor = np.linalg.cholesky(correlation) + np.triu(np.full((n, n), 9.0), 1)
    parts, G = (weights, factor), correlation / np.outer(weights, weights)
    W = applied(whitening.whiten, parts, n)
    np.testing.assert_allclose(W @ G @ W.T, np.eye(n), atol=1e-11)
    np.testing.assert_allclose(applied(whitening.to_step, parts, n), W.T, atol=1e-11)
    np.testing.assert_allclose(applied(whitening.from_step, parts, n) @ W.T, np.eye(n), atol=1e-11)


@pytest.mark.parametrize("shared", [0, 1])
def test_correlations_are_kept_only_beyond_chance(shared):
    rng, free, out = np.random.default_rng(0), np.r_[np.ones(9), 0], np.zeros((10, 10))
    samples = (rng.normal(size=(400, 10)) + shared * rng.normal(size=(400, 1))) * np.arange(1, 11)
    G = np.cov(samples.T)
    assert whitening.correlations(G, G.diagonal() ** -0.5, free, out, 1.0, 400.0, 3.0) == shared
    if shared:
        expected = np.tril(np.corrcoef(samples.T) * np.outer(free, free), -1) + np.eye(10)
        np.testing.assert_allclose(out, expected, atol=1e-13)
