import numpy as np
import pandas as pd
import pytest

import noisyqn as nq
from made_up import with_gaps

INF = np.inf


def test_a_score_is_the_last_gap_over_the_limit_for_the_whole_budget():
    data = with_gaps([[[[9, 5, 1], [9, 3, 3], [9, 1, 1], [9, 1, 1]]]], ["A"])
    data.status[0, 0, 0, 1:3] = [nq.Status.STOPPED, nq.Status.NOT_FINITE]
    data.limit[0, 0, 0, 3] = 0
    np.testing.assert_array_equal(nq.study.scores(data).squeeze(), [4, 12, INF, np.nan])
    assert nq.study.scores(data.isel(step=1, seed=0)).item() == 5 * 4 / 2


def test_the_data_profile_of_a_case_worked_out_on_paper():
    data = with_gaps([[[[10, 1, 1]], [[10, 5, 0.5]]], [[[1, 1, 0.2]], [[1, 0.5, 0.1]]]])
    shares = nq.study.data_profile(data, 0.1)
    assert shares.evaluations.values.tolist() == [0, 4, 8]
    assert shares.values.tolist() == [[0, 0.5, 0.5], [0, 0, 1]]
    assert nq.study.data_profile(data, 0.1, measure="grad_norm").max() == 0


def test_a_data_profile_can_allow_for_the_dimension():
    data = with_gaps([[[[10, 1, 1]]], [[[10, 5, 1]]]], ["A"]).assign(n=("problem", [1, 7]))
    assert nq.study.evaluations_to(data, 0.1).values.ravel().tolist() == [4, 8]
    shares = nq.study.data_profile(data, 0.1, per_dimension=True)  # solved at 4/2 and at 8/8
    assert shares.evaluations.values.tolist() == [0, 0.5, 1, 2, 4]
    assert shares.values.tolist() == [[0, 0, 0.5, 1, 1]]


def test_every_analysis_takes_the_measure():
    data = with_gaps([[[[100, 1, 10]], [[100, 10, -1e-17]]]])
    data["minimum"] += 1
    assert nq.study.steps_to(data, 1, measure="gap").values.ravel().tolist() == [1, 2]
    assert nq.study.least_norm(data, measure="gap").values.ravel().tolist() == [1, 2.0**-52]
    curves = nq.study.convergence(data, measure="gap")
    assert curves["mean"][0].values.tolist() == [2, 0, 1]
    assert curves.evaluations[0].values.tolist() == [0, 4, 8]
    np.testing.assert_allclose(10 ** curves.limit[1:], [2 / 4, 2 / 8])
    data = data.assign(dict.fromkeys(["nit", "restarts", "unproven"], data.status))
    assert nq.study.summary(data, measure="gap").mean_log10_final[0] == 1
    with pytest.raises(ValueError, match="Did you mean 'gap'"):
        nq.study.least_norm(data, measure="gaps")


@pytest.mark.filterwarnings("ignore:The best rate")
def test_the_best_of_a_family_is_chosen_for_each_problem_by_the_objective():
    methods = ["a:rate=1", "b", "a:rate=2", "b:memory=3"]
    finals = np.array([[1, 7, 2, 6], [4, 7, 3, 6], [1, 7, 2, 6], [1, 7, 2, 6]])
    data = with_gaps(finals[:, :, None, None] * np.ones((3, 2)), methods)
    data.minimum[2, 0] = 5  # a small gap to a worse minimum
    data.status[3, 0, 0, :2] = nq.Status.ERROR
    best = nq.study.best_of(data)
    assert list(best.method.values) == ["a (best in hindsight)", "b", "b:memory=3"]
    assert list(best.chosen[:, 0, 0].values) == ["a:rate=1"] + ["a:rate=2"] * 3
    assert best.gap[:, 0, 0, 0, -1].values.tolist() == [1, 3, 2, 2]
    assert nq.study.best_of(data, ["a", "b"]).gap[0, :, 0, 0, -1].values.tolist() == [1, 6]


def test_a_sweep_is_every_combination_and_a_summary_prints_whole():
    methods, noises = "adam:rate=0.1|1,decay=none,average=0|0.5", "gaussian:std=1|2"
    data = nq.study.run("random:n=2", methods, noises, 1, maxiter=1)
    assert list(data.method.values) == [
        f"adam:rate={rate},decay=none,average={tail}" for rate in (0.1, 1.0) for tail in (0.0, 0.5)
    ]
    assert list(data.noise.values) == ["gaussian:std=1.0", "gaussian:std=2.0"]
    table = nq.study.summary(data)
    with pd.option_context("display.max_columns", 4, "display.width", 80):
        for text in str(table), str(table[table.runs > 0]):
            assert text.splitlines()[0].split() == list(table.columns)
            assert "adam:rate=1.0,decay=none,average=0.5" in text
    assert isinstance(table, pd.DataFrame)
