import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from qncore.directions.directions import Rule, Settings
from qncore.sampling.philox import schedule
from qncore.simulation import projection


def workspace(m, count, n):
    found = projection.projection(Settings(int(Rule.CSA), m - 3, count), n, 1)
    assert found.most == m - 3
    return found


@pytest.mark.parametrize("n", [9, 300])
def test_the_coordinates_have_the_inner_products_of_normal_vectors(n):
    """n = 9 leaves the last χ variate two degrees of freedom, at which most draws are rejected."""
    s, keys, drawn = workspace(4, 4, n), schedule(1), []
    for step in range(20_000):
        projection.draw(s, keys, step, 4, 4, n)
        drawn.append(s.coordinates[:4].copy())
    z = np.array(drawn)
    assert stats.kstest(z[:, :, :4].ravel(), "norm").pvalue > 1e-3
    for w in range(4):
        assert stats.kstest(z[:, w, 4 + w], "chi", (n - 4 - w,)).pvalue > 1e-3
    for weights in ([1, 0, 0, 0], [0, 0, 0, 1], [0.5, -0.5, 0.5, 0.5], [0, 0.6, 0, -0.8]):
        squares = np.sum((np.array(weights) @ z) ** 2, axis=1)
        assert stats.kstest(squares, "chi2", (n,)).pvalue > 1e-3


@given(st.integers(0, 2**32), st.integers(3, 30), st.sampled_from([0, 1e-16, 1e-9, 1e-7, 1]))
def test_the_factor_gives_the_gram_matrix_of_dependent_vectors(seed, m, spread):
    rng, n = np.random.default_rng(seed), 200
    vectors = rng.normal(size=(m, 2)) @ rng.normal(size=(2, n)) + spread * rng.normal(size=(m, n))
    vectors *= 10.0 ** rng.integers(-60, 60, (m, 1)) * (rng.random((m, 1)) < 0.9)
    s, gram = workspace(m, 20, n), vectors @ vectors.T
    s.gram[0, :m, :m] = np.tril(gram)
    projection.factorise(s, 0, 0, m // 2, n)
    projection.factorise(s, 0, m // 2, m, n)
    factor, norms = np.hstack(s.factor[0])[:, :m], np.linalg.norm(vectors, axis=1)
    errors = np.abs(factor.T @ factor - gram)
    assert (errors <= 2 * m * n * np.finfo(float).eps * np.outer(norms, norms)).all()
