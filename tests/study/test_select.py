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
