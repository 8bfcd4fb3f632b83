import errno
import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import noisyqn as nq
from noisyqn.study import _runner, _store

SMALL = {"problems": "random:n=5", "methods": ["cg", "sd"], "noises": "gaussian:std=0.1"}
SMALL |= {"seeds": 4, "maxiter": 9}
VERSION_1 = Path(__file__).with_name("store-v1")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.filterwarnings("error")
def test_plain_xarray_opens_it(tmp_path):
    ours = nq.study.run(**SMALL, out=tmp_path)
    (tmp_path / "notes.txt").write_text("a user's file beside it")
    theirs = xr.open_zarr(tmp_path).load()
    np.testing.assert_array_equal(theirs.grad_norm, ours.grad_norm)
    assert list(theirs.method.values) == ["cg", "sd"]
    assert list(theirs.seed.values) == [0, 1, 2, 3]
    assert (theirs.status == nq.Status.MAXITER).all()
    assert theirs.attrs["format_version"] == 3
    assert theirs.attrs["versions"]["numpy"] == np.__version__
    assert theirs.attrs["specification"]["maxiter"] == 9


def test_a_store_of_version_1_opens_whole_and_resumes(tmp_path):
    """Never regenerate store-v1. It also pins the random stream and the fingerprints."""
    folder = shutil.copytree(VERSION_1, tmp_path / "old")
    study = {"problems": nq.Quadratic(np.diag([1.0, 2, 4]), [1, -1, 2], name="diagonal")}
    study |= {"methods": ["cg", "lm-ccqn:beta=0.05"], "noises": "gaussian:std=0.1"}
    study |= {"seeds": 3, "maxiter": 4}
    old, today = nq.study.load(folder).load(), nq.study.run(**study)
    assert old.status.values.ravel().tolist() == [1, 1, 1, 1, -1, -1]
    finished = old.status == nq.Status.MAXITER
    xr.testing.assert_allclose(old.grad_norm, today.grad_norm.where(finished), rtol=1e-9)
    assert nq.study.report(folder).exists()
    with pytest.raises(ValueError, match="have no gap"):
        nq.study.scores(old)
    with pytest.warns(UserWarning, match="4 runs from a noisyqn that did not record the gap"):
        nq.study.run(**study, out=folder)
    resumed, added = nq.study.run(**study, out=folder), ["gap", "minimum", "limit"]
    expected = today.assign(today[added].where(~finished))
    xr.testing.assert_allclose(
        resumed.drop_vars("message"), expected.drop_vars("message"), rtol=1e-9
    )
    xr.testing.assert_equal(resumed.grad_norm.where(finished), old.grad_norm)
    assert "Scores" in nq.study.report(folder).read_text()


def test_a_newer_format_is_refused(tmp_path):
    nq.study.run(**SMALL, out=tmp_path)
    metadata = json.loads((tmp_path / ".zmetadata").read_text())
    metadata["metadata"][".zattrs"]["format_version"] = 4
    (tmp_path / ".zmetadata").write_text(json.dumps(metadata))
    with pytest.raises(ValueError, match="upgrade noisyqn"):
        nq.study.load(tmp_path)


class Damped:
    def __init__(self, factor):
        self.factor, self.log = np.full(5, factor), []

    def direction(self, seen):
        return -self.factor * seen.g


@pytest.mark.parametrize(
    "change",
    [
        {"seeds": 3},
        {"maxiter": 10},
        {"samples": 3},
        {"tol": 0.1},
        {"noises": "gaussian:std=0.2"},
        {"methods": ["sd", Damped(1)]},
        {"methods": ["cg", Damped(2)]},
        {"problems": nq.Quadratic(np.eye(5), np.ones(5), name="random:n=5,seed=0")},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_different_study_is_refused_and_nothing_changes(tmp_path, change):
    study = SMALL | {"methods": ["cg", Damped(1)], "out": tmp_path}
    nq.study.run(**study)
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match=f"different study, with {next(iter(change))}"):
        nq.study.run(**study | change)
    nq.study.run(**study)
    assert contents(tmp_path) == before


def test_a_folder_with_other_files_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("three years")
    for out in (tmp_path, tmp_path / "thesis.tex"):
        with pytest.raises(FileExistsError, match="not a study"):
            nq.study.run(**SMALL, out=out)
    assert contents(tmp_path) == {tmp_path / "thesis.tex": b"three years"}


@pytest.mark.parametrize("writes", [0, 7, 16, 17, 21, 22, 26, 45])
def test_a_full_disk_loses_only_the_work_in_flight(tmp_path, monkeypatch, writes):
    """Every write ends in a rename: first those that make the store, then five for each task."""
    renamed, replace = [], Path.replace

    def until_full(source, target):
        if ".draft" not in str(target):
            if len(renamed) == writes:
                raise OSError(errno.ENOSPC, "No space left on device")
            renamed.append(Path(target).parent.name)
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", until_full)
        with pytest.raises(OSError, match="No space left"):
            nq.study.run(**SMALL, out=tmp_path, workers=1, batch=1)
    tasks, execute = [], _runner._workers.execute
    monkeypatch.setattr(_runner._workers, "execute", lambda *a: tasks.append(1) or execute(*a))
    resumed = nq.study.run(**SMALL, out=tmp_path, batch=1)
    assert len(tasks) == 8 - renamed.count("status")
    xr.testing.assert_equal(resumed, nq.study.run(**SMALL))


def test_a_chunk_cut_short_is_run_again(tmp_path):
    expected = nq.study.run(**SMALL, out=tmp_path).load()
    (tmp_path / "grad_norm" / "0.1.0.0.0").write_bytes(b"")
    with pytest.raises(ValueError, match="cut short; run the study again"):
        nq.study.report(tmp_path)
    xr.testing.assert_equal(nq.study.run(**SMALL, out=tmp_path), expected)


@pytest.mark.parametrize(
    "setting",
    [{"array.order": "F"}, {"array.write_empty_chunks": True}, {"default_zarr_format": 2}],
    ids=lambda setting: next(iter(setting)),
)
def test_zarrs_settings_change_nothing(tmp_path, setting):
    study = SMALL | {"problems": ["random:n=5", "random:n=6"], "noises": [SMALL["noises"], None]}
    nq.study.run(**study, out=tmp_path / "plain")
    with zarr.config.set(setting):
        xr.testing.assert_equal(nq.study.run(**study, out=tmp_path / "set"), nq.study.run(**study))
    plain, other = (
        {path.relative_to(folder): content for path, content in contents(folder).items()}
        for folder in (tmp_path / "plain", tmp_path / "set")
    )
    differing = {path.name for path in plain | other if plain.get(path) != other.get(path)}
    assert differing <= {".zmetadata"}  # its entries come in any order
    assert json.loads(plain[Path(".zmetadata")]) == json.loads(other[Path(".zmetadata")])


def refuse_renames(monkeypatch, times):
    """As Windows does while a reader has the target open."""
    tries, replace = Counter(), Path.replace

    def busy(source, target):
        tries[target] += ".draft" not in str(target)
        if 0 < tries[target] <= times(target):
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", busy)
    monkeypatch.setattr("time.sleep", lambda seconds: None)


def test_a_rename_waits_for_a_reader(tmp_path, monkeypatch):
    study = SMALL | {"problems": ["random:n=5", nq.Quadratic(-np.eye(2), [1, 1])]}  # with messages
    refuse_renames(monkeypatch, lambda target: 3)
    xr.testing.assert_equal(nq.study.run(**study, out=tmp_path), nq.study.run(**study))


def test_a_reader_that_never_lets_go_is_not_called_a_full_disk(tmp_path, monkeypatch):
    refuse_renames(monkeypatch, lambda target: np.inf if target.parent.name == "nit" else 0)
    with pytest.raises(PermissionError, match="close any program that has its files open"):
        nq.study.run(**SMALL, out=tmp_path)


@pytest.fixture
def mixed(tmp_path):
    """A stored study with finished, failed and missing runs."""
    study = SMALL | {"problems": ["random:n=5", nq.Quadratic(-np.eye(2), [1, 1], name="∩")]}
    nq.study.run(**study, out=tmp_path / "study")
    (tmp_path / "study" / "status" / "0.1.0.0").unlink()
    return study, nq.study.load(tmp_path / "study")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("version", [2, 3])
def test_to_zarr_keeps_everything(mixed, tmp_path, version):
    _, data = mixed
    data.to_zarr(tmp_path / "copy", zarr_format=version)
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "copy").load(), data.load())


def test_an_exported_copy_is_read_in_its_own_order_and_never_written_to(mixed, tmp_path):
    study, data = mixed
    with zarr.config.set({"array.order": "F"}):
        data.to_zarr(tmp_path / "copy", zarr_format=2)
    xr.testing.assert_identical(nq.study.load(tmp_path / "copy"), data)
    before = contents(tmp_path / "copy")
    with pytest.raises(FileExistsError, match="exported copy"):
        nq.study.run(**study, out=tmp_path / "copy")
    assert contents(tmp_path / "copy") == before


def test_netcdf_keeps_everything_with_the_attributes_as_json(mixed, tmp_path):
    study, stored = mixed
    for data in (stored, nq.study.run(**study)):
        path = tmp_path / "study.nc"
        data.assign_attrs({key: json.dumps(v) for key, v in data.attrs.items()}).to_netcdf(path)
        copy = xr.load_dataset(path)
        xr.testing.assert_equal(copy, data)
        assert {key: json.loads(text) for key, text in copy.attrs.items()} == data.attrs


def test_reports_read_what_zarr_reads(tmp_path, monkeypatch):
    monkeypatch.setattr(_store, "_CHUNK_BYTES", 3 * 80)  # the last chunk reaches past the seeds
    nq.study.run(**SMALL, out=tmp_path / "study")
    (tmp_path / "study" / "status" / "0.1.0.1").unlink()
    data = nq.study.load(tmp_path / "study")
    data.to_zarr(tmp_path / "copy", zarr_format=2)
    for folder in ("study", "copy"):
        xr.testing.assert_identical(_store.load_for_analysis(tmp_path / folder), data)


def test_a_loaded_study_can_be_pickled(mixed):
    xr.testing.assert_identical(pickle.loads(pickle.dumps(mixed[1])), mixed[1])


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_a_killed_and_resumed_study_equals_an_unbroken_one(tmp_path, how):
    study = {"problems": ["random"], "methods": ["ml-bfgs", "lm-ccqn"], "seeds": 200}
    study["noises"] = ["gaussian:std=1e-2"]
    (tmp_path / "study.toml").write_text(
        "".join(f"{k} = {json.dumps(v)}\n" for k, v in study.items())
    )
    out = tmp_path / "results"
    command = [sys.executable, "-m", "noisyqn", "study", "study.toml", "--workers", "1"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        try:
            while not list(out.glob("status/0.1.*")) and process.poll() is None:
                time.sleep(0.005)
            process.send_signal(signal.SIGSTOP)
            with pytest.raises(BlockingIOError, match="Another run"):
                nq.study.run(**study, out=out)
        finally:
            process.send_signal(getattr(signal, how))
            process.send_signal(signal.SIGCONT)
        errors = process.communicate()[1]
    assert "Traceback" not in errors
    assert process.returncode == (130 if how == "SIGINT" else -9)
    assert 200 < int((nq.study.load(out).status >= 0).sum()) < 400
    if how == "SIGKILL":  # once is enough, since a report takes seconds
        assert "Unfinished" in nq.study.report(out).read_text()
    xr.testing.assert_equal(nq.study.run(**study, out=out), nq.study.run(**study))
