import numpy as np
import pytest
import xarray as xr

import noisyqn as nq


@pytest.fixture(scope="module")
def data():
    problems, methods = ["random:n=3", "cutest:WOODS"], ["cg", "sd", nq.CCQN(beta=0.1)]
    return nq.study.run(problems, methods, ["gaussian:std=1e-2", None], 3, maxiter=4)


@pytest.mark.parametrize(
    ("labels", "positions"),
    [
        ({"method": "sd"}, {"method": 1}),
        ({"method": ["sd", "cg"], "seed": 2}, {"method": [1, 0], "seed": 2}),
        ({"method": np.array(["sd"])}, {"method": [1]}),
        ({"method": nq.CCQN(beta=0.1)}, {"method": 2}),
        ({"method": "CCQN:beta=1e-1", "step": slice(1, 2)}, {"method": 2, "step": [1, 2]}),
        ({"noise": "gaussian:std=1e-2", "problem": "random:n=3"}, {"noise": 0, "problem": 0}),
        ({"noise": None, "problem": "cutest:WOODS"}, {"noise": 1, "problem": 1}),
    ],
)
def test_labels_may_be_written_as_they_were_for_run(data, labels, positions):
    for whole in (data, data.grad_norm):
        xr.testing.assert_identical(nq.study.select(whole, **labels), whole.isel(positions))


def test_the_coordinate_itself_gives_labels(data):
    for j, method in enumerate(data.method):
        xr.testing.assert_identical(nq.study.select(data, method=method), data.isel(method=j))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"method": "bfgs"}, "Unknown method 'bfgs'.*Choose from: cg, sd"),
        ({"methods": "cg"}, "Did you mean 'method'"),
        ({"problem": "WODS"}, "Did you mean 'WOODS'"),
    ],
)
def test_a_wrong_label_is_named(data, labels, message):
    with pytest.raises(ValueError, match=message):
        nq.study.select(data, **labels)


def test_a_rule_is_found_by_its_name_whatever_line_search_it_sets():
    class Mine:
        name, line_search = "mine", "none"

        def direction(self, seen):
            return -0.1 * seen.g

    data = nq.study.run("random:n=3", [Mine(), "sd:line_search=secant"], seeds=2, maxiter=3)
    assert nq.study.select(data, method="mine").method == "mine:line_search=none"
    least = nq.study.least_norm(data)
    difference = nq.study.compare(least, "mine", "sd:line_search=secant").mean
    assert difference == pytest.approx((least[0, 0] - least[0, 1]).mean().item())
    with pytest.raises(ValueError, match="Unknown method 'sd'"):
        nq.study.select(data, method="sd")
    both = data.assign_coords(method=["mine:line_search=none", "mine:line_search=secant"])
    with pytest.raises(ValueError, match="write one in full"):
        nq.study.select(both, method="mine")
