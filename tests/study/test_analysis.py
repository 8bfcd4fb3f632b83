import numpy as np
import pytest
import xarray as xr
from scipy import stats

import noisyqn as nq
from made_up import dataset
from noisyqn.study import _analysis

INF = np.inf


def reaching(step):
    return [[1.0 if k < step else 0.1 for k in range(50)]]


def test_the_profile_of_a_case_worked_out_on_paper():
    #        A    B    C      ratios: A    B    C
    steps = [[2, 4, 40],  #           1    2    20
             [9, 3, 3],  #            3    1    1
             [INF, 1, 21],  #         ∞    1    21
             [INF, INF, INF]]  #      ∞    ∞    ∞  # fmt: skip
    cost = nq.study.steps_to(dataset([[reaching(k) for k in row] for row in steps]), 0.1)
    np.testing.assert_array_equal(cost.squeeze(), steps)
    shares = nq.study.profile(cost)
    assert (shares.ratio[0], shares.ratio[-1]) == (1, 20)
    expected = [[1, 1, 1, 2, 2], [2, 2, 3, 3, 3], [1, 1, 1, 1, 2]]
    np.testing.assert_array_equal(4 * shares.sel(ratio=[1, 1.95, 2, 3, 20]), expected)


def test_zeros_errors_and_missing_runs_in_the_least_norm():
    nan = np.nan
    data = dataset(
        [
            [[[1, 0]], [[1, 0]], [[1, 1e-9]]],
            [[[4, 2]], [[1, 3]], [[0, 0]]],
            [[[1, 1]], [[2, 2]], [[nan, nan]]],
        ]
    )
    data.status[1, 2] = nq.Status.ERROR
    least = nq.study.least_norm(data)
    np.testing.assert_array_equal(least.squeeze(), [[0, 0, 1e-9], [2, 1, INF], [1, 2, nan]])
    np.testing.assert_array_equal(nq.study.profile(least, [1, 2]), [[0.5, 1], [1, 1], [0, 0]])


def test_reading_in_blocks_changes_nothing(monkeypatch):
    data = dataset(np.random.default_rng(0).random((3, 3, 7, 5)))
    monkeypatch.setattr(_analysis, "_BLOCK_BYTES", 300)
    xr.testing.assert_equal(nq.study.least_norm(data), data.grad_norm.min("step"))
    one = data.isel(problem=1, noise=0)
    xr.testing.assert_equal(nq.study.least_norm(one), one.grad_norm.min("step"))


def test_convergence_is_the_mean_log_with_its_band_and_limit():
    logs = np.arange(11.0)
    curves = nq.study.convergence(dataset([[[[1, 10**k] for k in logs]]], ["A"])).isel(step=1)
    assert [curves[name].item() for name in ("mean", "low", "high")] == pytest.approx([5, 1, 9])
    assert curves.limit == pytest.approx(np.log10(0.2 / 4**0.5))


def test_a_comparison_is_the_paired_t_interval():
    norms = np.random.default_rng(1).random((2, 3, 9, 1))
    found = nq.study.compare(nq.study.least_norm(dataset(norms)), "C", "A")
    by_seed = norms.mean(axis=0)[..., 0]
    expected = stats.ttest_rel(by_seed[2], by_seed[0]).confidence_interval()
    assert (found.low, found.high, found.seeds) == pytest.approx((*expected, 9))
    with pytest.raises(ValueError, match="infinite"):
        nq.study.compare(nq.study.steps_to(dataset(norms), 0.5), "C", "A")
