"""The kernels of `minimize` against dense NumPy."""

import numpy as np
import pytest

from qncore.averaging import moments, whitening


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


@pytest.mark.parametrize("one_way", [False, True])
def test_wild_samples_are_let_in_only_if_they_point_one_way(one_way):
    s, v = np.zeros(1, moments.STATE)[0], np.ones((moments.MORE_WORK + 1, 2))
    s["level"], s["samples"], v[moments.WITHHELD] = 1, 100, 0
    kept = []
    for event in range(20):
        samples = np.array([[1.0, -1], [1e4, 1e4]]) * (1 if one_way else (-1) ** event)
        kept.append(moments.admit(s, v, samples)[0])
    assert (kept[0], kept[-1]) == (1, 1 + one_way)


def test_blocks_hold_the_means_of_the_whole_path():
    rng, blocks, counts = np.random.default_rng(0), np.zeros((8, 2, 3)), np.zeros(8)
    batches, sizes = rng.normal(size=(200, 2, 3)), rng.integers(1, 5, 200)
    for (x, g), size in zip(batches, sizes, strict=True):
        moments.record(blocks, counts, x, g, size)
    ends = counts[counts > 0].cumsum().astype(int)
    assert (ends[-1], len(ends) > 4) == (sizes.sum(), True)
    stretches = np.split(np.repeat(batches, sizes, axis=0), ends[:-1])
    expected = [stretch.mean(axis=0) for stretch in stretches]
    np.testing.assert_allclose(blocks[: len(ends)], expected, atol=1e-13)
