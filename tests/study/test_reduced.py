"""`reduced=True` in the runner and the store. tests/simulation/ checks the reduction itself."""

import numpy as np
import pytest
import xarray as xr

import noisyqn as nq
from noisyqn.cli import main

STUDY = {"problems": ["random:n=12"], "methods": ["ml-bfgs", "lm-ccqn", "minimize"], "seeds": 6}
STUDY |= {"noises": ["gaussian:std=0.1", "uniform:std=0.1"], "maxiter": 30}


@pytest.fixture(scope="module")
def reduced():
    return nq.study.run(**STUDY, reduced=True, workers=1)


def test_only_built_in_methods_under_gaussian_noise_change(reduced):
    plain = nq.study.run(**STUDY)
    same = (reduced.grad_norm == plain.grad_norm).all(["problem", "seed", "step"])
    assert same.values.tolist() == [[False, True], [False, True], [True, True]]
    np.testing.assert_allclose(reduced.grad_norm[..., 0], plain.grad_norm[..., 0], rtol=1e-12)
    records = [data.attrs["specification"] for data in (plain, reduced)]
    assert records[0]["reduced"] is False
    assert records[1] == records[0] | {"reduced": True}


def test_workers_batches_and_resuming_change_no_bit(reduced, tmp_path):
    nq.study.run(**STUDY, reduced=True, out=tmp_path, workers=2, batch=4)
    (tmp_path / "status" / "0.1.0.0").unlink()
    resumed = nq.study.run(**STUDY, reduced=True, out=tmp_path, batch=1)
    xr.testing.assert_identical(resumed, reduced)


def test_the_flag_is_recorded_and_the_two_kinds_of_draws_never_mix(tmp_path):
    (tmp_path / "study.toml").write_text('problems = "random:n=3"\nmethods = "cg"\n')
    with pytest.raises(SystemExit, match="0"):
        main(["study", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out"), "--reduced"])
    with pytest.raises(FileExistsError, match="with reduced True in place of False"):
        nq.study.run("random:n=3", "cg", out=tmp_path / "out")


def test_it_takes_only_true_or_false():
    with pytest.raises(TypeError, match="reduced must be true or false, got 'no'"):
        nq.study.run(**STUDY, reduced="no")
