import numpy as np
import pytest
import scipy.sparse
from hypothesis import Phase, find, given, settings
from hypothesis import strategies as st

from noisyqn.verification import quadratics


def eigenvalues(problem):
    return np.linalg.eigvalsh(problem.H @ np.eye(problem.n))


@given(st.data(), st.sampled_from([1.0, 30.0, 1e8]), st.sampled_from([1e-12, 1.0, 1e12]))
def test_a_problem_has_the_size_condition_and_scale_asked_for(data, condition, scale):
    ranges = {"condition": (condition,) * 2, "scale": (scale,) * 2, "gradient": (1e-5, 1e-5)}
    problem = data.draw(quadratics(n=(5, 9), **ranges))
    assert 5 <= problem.n <= 9
    np.testing.assert_allclose(eigenvalues(problem)[[0, -1]], [scale, scale * condition], rtol=1e-3)
    assert 1e-6 < np.abs(problem.gradient(problem.x0)).max() < 1e-4


@given(quadratics(n=(20, 20), condition=(1e3, 1e3), spectra="repeated"))
def test_a_repeated_spectrum_has_two_to_six_values(problem):
    assert 1 <= np.sum(np.diff(np.log(eigenvalues(problem))) > 1e-9) <= 5


def test_the_default_reaches_sparse_ill_conditioned_problems():
    def hard(problem):
        values = eigenvalues(problem)
        return scipy.sparse.issparse(problem.H) and values[-1] > 0.99e8 * values[0]

    first_found = settings(max_examples=500, phases=[Phase.generate])
    assert hard(find(quadratics(), hard, settings=first_found))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 5}, "n must be a pair"),
        ({"n": (9, 3)}, "n must be a pair"),
        ({"n": (1, 3)}, "n must be"),
        ({"condition": (0.5, 10)}, "condition must be"),
        ({"scale": (1, np.nan)}, "scale must be"),
        ({"spectra": "grade"}, "Did you mean 'graded'"),
        ({"spectra": []}, "Choose from"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        quadratics(**options)
