import numpy as np
import pytest
from scipy import stats

import noisyqn as nq
from made_up import DIMS, dataset, whole_study


def medians(data, **options):
    return nq.study.convergence(data, average="median", **options)


@pytest.mark.parametrize("seeds", [6, 10, 17, 30])
def test_the_band_is_the_interval_of_the_sign_test(seeds):
    logs = np.random.default_rng(seeds).normal(size=seeds)
    found = medians(dataset(10 ** logs.reshape(1, 1, seeds, 1), ["A"])).squeeze()
    expected = stats.quantile_test(logs).confidence_interval(0.95)
    assert [found["median"], found.low, found.high] == pytest.approx([np.median(logs), *expected])
    outside = (logs < expected.low).sum()
    assert found.confidence == pytest.approx(1 - 2 * stats.binom.cdf(outside, seeds, 0.5))


def test_three_seeds_give_their_range_and_say_how_little_it_is_worth():
    """Problems share a seed's noise, so more of them do not count as more seeds."""
    logs = np.array([[1, 2, 9], [0, 3, 5], [7, 1, 4]])  # by seed, the medians are 1, 2 and 5
    found = medians(dataset(10.0 ** logs[:, None, :, None], ["A"])).squeeze()
    assert [found[name] for name in ("median", "low", "high", "runs")] == [2, 1, 5, 9]
    assert found.confidence == pytest.approx(1 - 2 / 2**3)


def test_a_run_is_infinite_from_its_failure_on_and_one_not_run_is_left_out():
    data = whole_study([[[[10] * 4, [1] * 4, [100] * 4, [np.nan] * 4]]], ["A"])
    data.status[0, 0, 0, 1:], data.nit[0, 0, 0, 1] = [nq.Status.NOT_FINITE, 1, -1], 1
    found = medians(data, measure="gap").squeeze()
    assert found["median"].values.tolist() == [1, 1, 2, 2]
    assert found.high.values.tolist() == [2, 2, np.inf, np.inf]


def test_runs_are_compared_at_equal_times_and_iterations():
    data = whole_study([[[[1000, 100, 10]] * 3] * 2])
    clock = np.array([[[0, 1, 2], [0, 2, 4], [0, 8, 16]], [[0, 4, 8]] * 3], float)[None, :, None]
    data["seconds"] = data["iterations"] = (*DIMS, "step"), clock
    for name in "seconds", "iterations":
        found = medians(data, measure="gap", against=name)
        found = found.sel({name: [1.5, 3, 4, 8]}, method="pad")
        np.testing.assert_array_equal(found["median"], [[3, 2, 1, np.nan], [3, 3, 2, 1]])
        np.testing.assert_array_equal(found.low[0], [2, 1, 1, np.nan])


def test_iterations_are_the_steps_only_for_runs_of_simulate():
    data = whole_study([[[[1000, 100, 10]]] * 2])
    assert medians(data, measure="gap", against="iterations")["median"][0, -1] == 1
    data.status[0, 1] = nq.Status.MAX_EVALS
    with pytest.raises(ValueError, match="no iterations for 'B'"):
        medians(data, against="iterations")
    with pytest.raises(ValueError, match=r"no seconds for 'A'.*times=True"):
        medians(data, against="seconds")
    with pytest.raises(ValueError, match="Did you mean 'median'"):
        nq.study.convergence(data, average="medians")


def test_a_gap_of_zero_or_less_stays_below_one_that_is_merely_tiny():
    data = whole_study([[[[1, 0, -3]], [[1, 1e-30, 1e-30]]]])
    data["minimum"] += 1
    found = medians(data, measure="gap")["median"]
    assert found.values.tolist() == [[0, -np.inf, -np.inf], [0, -30, -30]]
