import numpy as np
import pytest

import noisyqn as nq
from made_up import DIMS, whole_study

RATES = ["a:rate=10", "a:rate=0.5", "a:rate=2"]


def sweep(finals, methods=RATES):
    """From finals[problem][method][seed]."""
    return whole_study(np.array(finals, float)[..., None] * np.ones(2), methods)


@pytest.mark.parametrize("seeds", [1, [5]])
def test_a_sweep_is_tuned_on_some_seeds_and_reported_on_the_others(seeds):
    data = sweep([[[1, 9, 1], [5, 5, 5], [7, 2, 8]]]).assign_coords(seed=[7, 5, 6])
    data["x"] = (*DIMS, "coordinate"), np.arange(18.0).reshape(1, 3, 1, 3, 2)
    data["history_size"], data["reuses"] = 2 * data.gap, data.gap[..., 0].drop_vars("step")
    best = nq.study.best_of(data, tuning_seeds=seeds)
    assert (best.method.item(), best.chosen.item()) == ("a (tuned)", "a:rate=2")
    best = nq.study.select(best, method="a").squeeze()
    assert best.seed.values.tolist() == [7, 6]
    assert best.gap[:, -1].values.tolist() == best.reuses.values.tolist() == [7, 8]
    assert best.history_size[:, 0].values.tolist() == [14, 16]
    assert best.x.values.tolist() == [[12, 13], [16, 17]]


@pytest.mark.parametrize(
    ("seeds", "words"),
    [(2, "leaves none of the 2"), ([3], "has 3"), (-1, "got -1"), (True, "got True"), ("0", "'0'")],
)
def test_bad_tuning_seeds_are_named(seeds, words):
    with pytest.raises(ValueError, match=words):
        nq.study.best_of(sweep(np.ones((1, 3, 2))), tuning_seeds=seeds)


def test_a_best_rate_at_the_edge_of_its_grid_is_a_warning():
    finals = np.array([[1, 2, 3], [1, 2, 3], [3, 1, 2], [3, 2, 1], [1, 2, 1]])[..., None]
    with pytest.warns(UserWarning, match="of a is .* smallest on 1 and the largest on 2 of 5"):
        best = nq.study.best_of(sweep(finals))
    assert best.edge.values.ravel().tolist() == ["largest", "largest", "smallest", "", ""]


def test_a_grid_is_the_rates_that_share_their_other_options():
    methods = ["a:rate=1,m=1", "a:rate=2,m=1", "a:rate=3,m=2"]
    with pytest.warns(UserWarning, match="Add larger rates"):
        nq.study.best_of(sweep([[[2], [1], [3]]], methods))
