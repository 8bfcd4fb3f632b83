"""Never regenerate store-v2 or store-0.3.0. They pin the format, fingerprints and the noise."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import noisyqn as nq

HERE = Path(__file__).parent
STUDY = {
    "problems": nq.Problem(lambda x: np.cosh(x).sum(), np.sinh, [1, -2], name="cosh"),
    "methods": ["adam:rate=0.1", "bfgs-e"],
    "noises": "uniform:std=0.1,value_std=1",
    "samples": 4,
    "maxiter": 4,
}


def test_it_opens_with_todays_numbers_and_grows(tmp_path):
    folder = shutil.copytree(HERE / "store-v2", tmp_path / "old")
    old, today = nq.study.load(folder).load(), nq.study.run(**STUDY, seeds=2)
    xr.testing.assert_allclose(old.isel(method=0), today[list(old)].isel(method=0), rtol=1e-7)
    more = STUDY | {"methods": [*STUDY["methods"], "sgd"]}
    with pytest.warns(UserWarning, match="2 runs of another version of 'bfgs-e'"):
        grown = nq.study.run(**more, seeds=2, out=folder)
    xr.testing.assert_equal(grown[list(old)].isel(method=[0, 1]), old)
    xr.testing.assert_equal(grown.isel(method=2), nq.study.run(**more, seeds=2).isel(method=2))
    assert (grown.attrs["format_version"], grown.attrs["migrated_from"]) == (3, 2)


def test_the_old_bfgs_e_is_never_mixed_with_the_new(tmp_path):
    folder = shutil.copytree(HERE / "store-v2", tmp_path / "old")
    with pytest.raises(FileExistsError, match=r"another version of 'bfgs-e'.*without mixing"):
        nq.study.run(**STUDY, seeds=3, out=folder)


@pytest.mark.filterwarnings("ignore:Object at .lock")
def test_workloads_and_users_code_resume_and_keep_their_values_of_f(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(HERE)
    from made_by_0_3 import STUDY, LoseAtom

    folder = shutil.copytree(HERE / "store-0.3.0", tmp_path / "old")
    stored, read = xr.open_zarr(folder).load(), nq.study.load(folder)
    assert np.ptp(stored.minimum[0].values) > 1
    xr.testing.assert_allclose(read.gap + read.minimum, stored.gap + stored.minimum, rtol=1e-12)
    xr.testing.assert_allclose(nq.study.local_scores(read), nq.study.scores(stored))

    grown, fresh = (nq.study.run(**STUDY, seeds=4, out=out) for out in (folder, None))
    xr.testing.assert_allclose(grown.gap, fresh.gap, rtol=1e-7)
    xr.testing.assert_allclose(grown.minimum, fresh.minimum, rtol=1e-9)
    monkeypatch.setattr(LoseAtom, "distance", 1.0)  # which release 0.3.0 would have overlooked
    with pytest.raises(FileExistsError, match="another 'LoseAtom'"):
        nq.study.run(**STUDY, seeds=4, out=folder)
