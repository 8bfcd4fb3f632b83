"""A run that failed costs infinity in every ranking, and one that could get no further does not."""

import numpy as np
import pytest
import xarray as xr

import noisyqn as nq
from made_up import whole_study
from noisyqn.study import _scores

INF = np.inf
FAILURES = ["NOT_POSITIVE_DEFINITE", "NOT_FINITE", "SUBPROBLEM_FAILED", "UNBOUNDED", "ERROR"]


@pytest.mark.filterwarnings("ignore:The best rate")
@pytest.mark.parametrize("status", nq.Status, ids=lambda status: status.name)
def test_every_ranking_agrees_on_what_failed(status):
    data = whole_study([[[[100, 1, 1]], [[100, 100, 10]]]], ["a:rate=1", "a:rate=2"])
    data.status[0, 0] = status
    failed, table = status.name in FAILURES, nq.study.summary(data, measure="gap")
    found = [
        nq.study.least_norm(data, measure="gap")[0, 0].item(),
        nq.study.steps_to(data, 10, measure="gap")[0, 0].item(),
        nq.study.evaluations_to(data, 0.1)[0, 0].item(),
        nq.study.scores(data)[0, 0].item(),
        nq.study.convergence(data, measure="gap", average="median")["median"][0, -1].item(),
        *table.loc[0, ["mean_log10_final", "mean_log10_least", "median_gap"]],
    ]
    assert found == ([INF] * 8 if failed else [1, 1, 4, 4, 0, 0, 0, 1])
    assert table.failed.tolist() == [failed, 0]
    assert nq.study.data_profile(data, 0.1)[0, -1] == (not failed)
    assert nq.study.best_of(data).chosen.item() == ("a:rate=2" if failed else "a:rate=1")


def test_a_solver_that_always_crashes_does_not_win_a_profile():
    class Crashes:
        def solve(self, oracle):
            for k in range(oracle.budget):
                oracle.gradient(oracle.x0)
                oracle.report(oracle.x0 * (0.01 if k < 50 else np.nan))

    bowl = nq.Problem(lambda x: x @ x / 2, lambda x: x, np.ones(2), minimum=0.0)
    data = nq.study.run(bowl, [Crashes(), "sgd:rate=1e-3"], "gaussian:std=0.1", 2, maxiter=4)
    assert nq.study.profile(nq.study.least_norm(data), [20]).values.ravel().tolist() == [0, 1]


def test_failed_runs_all_rank_last_and_ties_share_their_places():
    cost = xr.DataArray([[2, INF, 2, INF, -1], [1, 2, 3, 4, np.nan]], dims=("seed", "method"))
    expected = [[2.5, 5, 2.5, 5, 1], [np.nan] * 5]
    np.testing.assert_array_equal(_scores.ranks(cost).transpose(*cost.dims), expected)
