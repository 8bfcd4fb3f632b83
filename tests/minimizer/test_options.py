"""Options that are checked, stored or warned of before the first call."""

import warnings

import numpy as np
import pytest
from scipy.optimize import Bounds

import noisyqn as nq


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"batch": 0}, "batch must"),
        ({"batch": 2.5}, "batch must"),
        ({"batch": 4, "method": "cg"}, "takes no batch=4"),
    ],
)
def test_a_bad_batch(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nq.Minimizer([0, 0], **options)


def test_a_resumed_run_keeps_its_batch(tmp_path):
    nq.Minimizer([0, 0], batch=4, checkpoint=tmp_path / "run.npz")
    nq.Minimizer([0, 0], batch=4, checkpoint=tmp_path / "run.npz")
    with pytest.raises(ValueError, match="different batch"):
        nq.Minimizer([0, 0], checkpoint=tmp_path / "run.npz")


def square(bounds):
    return nq.Problem(lambda x: x @ x / 2, lambda x: x, [0.5, 2.5], bounds=bounds)


def test_two_readings_of_bounds_are_warned_of_and_keep_their_meaning():
    with pytest.warns(UserWarning, match="read as one .low, high.*Bounds"):
        assert list(nq.minimize(lambda x: x, [0.5, 2.5], bounds=((0, 1), (2, 3))).x) == [0, 2]
    with pytest.warns(UserWarning, match="read as .lower, upper.*Bounds"):
        assert square(((0, 1), (2, 3))).minimum == pytest.approx(0.5)


def test_bounds_that_are_clear_get_no_warning():
    with warnings.catch_warnings(action="error"):
        for bounds in [(0, 1), (2, 3)], ((0, 1), (0, 1)), ((0, 9), (2, 3)), Bounds([0, 1], [2, 3]):
            nq.Minimizer([0.5, 2.5], bounds=bounds)
        for bounds in (np.array([0, 1]), np.array([2, 3])), ((0, 0), (3, 3)), (0, 3):
            square(bounds)
