import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import noisyqn as nq
from noisyqn.study import _workers


def bowl(height=1.0, std=1.0, slip=0.0):
    def sample(x, rng):
        return height * x + rng.normal(0, std, 2)

    return nq.Problem(
        lambda x: height * x @ x / 2, lambda x: height * x + slip, [1, 2], sample, 0, limit=1
    )


BOWL = bowl()
BOWL.name = "bowl"
SMALL = {"problems": ["random:n=3"], "methods": ["cg", "adam"], "noises": ["gaussian:std=0.1"]}
SMALL |= {"seeds": 2, "maxiter": 4, "samples": 2}
LARGE = SMALL | {"problems": [BOWL, "random:n=3"], "methods": ["adam", "sd", "cg"]}
LARGE |= {"noises": [None, "gaussian:std=0.1"], "seeds": [7, 1, 0]}


@pytest.fixture(scope="module")
def begun(tmp_path_factory):
    nq.study.run(**SMALL, out=(folder := tmp_path_factory.mktemp("small")))
    return folder


@pytest.fixture
def folder(begun, tmp_path):
    return shutil.copytree(begun, tmp_path / "study")


@pytest.fixture(scope="module")
def fresh():
    return nq.study.run(**LARGE)


@pytest.mark.filterwarnings("ignore:Object at .lock")
def test_only_what_is_missing_is_run_and_the_result_is_that_of_a_fresh_study(
    folder, fresh, monkeypatch
):
    before, runs, execute = nq.study.load(folder), [], _workers.execute
    monkeypatch.setattr(_workers, "execute", lambda *a: runs.extend(a[1]) or execute(*a))
    xr.testing.assert_identical(nq.study.run(**LARGE, out=folder), fresh)
    assert len(runs) == (fresh.status >= 0).sum() - 4 == 23
    xr.testing.assert_equal(before, nq.study.run(**SMALL))  # what was opened earlier still reads
    plain = xr.open_zarr(folder, consolidated=False, mask_and_scale=False)
    assert list(plain.method.values) == ["cg", "adam", "sd"]
    xr.testing.assert_equal(plain.gap.reindex_like(fresh.gap), fresh.gap)
    with pytest.raises(FileExistsError, match=r"problems \['bowl'\] that are not asked for"):
        nq.study.run(**SMALL, out=folder)


class Killed(BaseException):
    pass


def cut_off(monkeypatch, renames, study, folder):
    """Nothing tidies up after the cut, so it leaves what `kill -9` would."""
    replace, done = Path.replace, []

    def until_killed(source, target):
        if ".draft" not in str(target):
            if len(done) == renames:
                raise Killed
            done.append(target)
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", until_killed)
        with pytest.raises(Killed):
            nq.study.run(**study, out=folder)


@pytest.mark.parametrize("renames", [0, 1, 2, 20, 40])
def test_a_growth_that_is_cut_off_reads_whole_and_resumes(folder, fresh, monkeypatch, renames):
    small = nq.study.load(folder).load()
    cut_off(monkeypatch, renames, LARGE, folder)
    cut = nq.study.load(folder)
    assert cut.sizes["seed"] == (3 if renames else 2)
    xr.testing.assert_equal(cut.sel(small.indexes), small)
    xr.testing.assert_identical(nq.study.run(**LARGE, out=folder), fresh)
    assert not {".draft", ".grown"} & set(os.listdir(folder))


@pytest.mark.filterwarnings("ignore:.*did not record the gap")
def test_a_released_store_grows_and_keeps_its_runs(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("store-v1"), tmp_path / "old")
    old = nq.study.load(folder).load()
    study = {"problems": nq.Quadratic(np.diag([1.0, 2, 4]), [1, -1, 2], name="diagonal")}
    study |= {"methods": ["cg", "lm-ccqn:beta=0.05", "adam"], "noises": "gaussian:std=0.1"}
    study |= {"seeds": 5, "maxiter": 4}
    grown, today = nq.study.run(**study, out=folder), nq.study.run(**study)
    xr.testing.assert_equal(grown.grad_norm.sel(old.indexes).where(old.status >= 0), old.grad_norm)
    xr.testing.assert_allclose(grown.grad_norm, today.grad_norm, rtol=1e-9)
    assert nq.study.scores(grown).isnull().sum() == 4
    assert nq.study.convergence(grown, measure="gap").runs.values.tolist() == [2, 4, 5]


def test_a_reduced_study_says_why_it_may_differ(tmp_path):
    nq.study.run(**SMALL, reduced=True, out=tmp_path)
    with pytest.warns(UserWarning, match="may differ from those of a fresh study"):
        nq.study.run(**SMALL | {"seeds": 3}, reduced=True, out=tmp_path)


def test_a_changed_problem_or_solver_is_noticed(tmp_path):
    class Solver:
        def __init__(self, start):
            self.options = {"start": list(start)}

        def solve(self, oracle):
            return self.options["start"]

    def run(problem, solver):
        return nq.study.run(problem, solver, seeds=1, maxiter=1, out=tmp_path)

    xr.testing.assert_identical(run(bowl(), Solver((0, 0))), run(bowl(), Solver((0, 0))))
    others = bowl(2.0), bowl(std=2.0), bowl(slip=0.1)
    for problem, start in (bowl(), (0, 1)), *((other, (0, 0)) for other in others):
        with pytest.raises(FileExistsError, match="in place of the one given"):
            run(problem, Solver(start))


def test_a_rule_that_joins_later_brings_the_numbers_that_it_records(folder):
    class Measured:
        recorded, line_search, size = ("size",), "secant", 0.0

        def direction(self, seen):
            self.size = float(np.abs(seen.g).max())
            return -seen.g

    study = SMALL | {"methods": ["cg", "adam", Measured()]}
    data = nq.study.run(**study, out=folder)
    xr.testing.assert_identical(data, nq.study.run(**study))
    alone = nq.simulate("random:n=3", Measured(), noise=SMALL["noises"][0], samples=2, maxiter=4)
    sizes = [np.nan, np.nan, alone.recorded["size"][-1]]
    np.testing.assert_array_equal(data.recorded_size[0, :, 0, 0], sizes)
    assert data.evaluations.values.ravel().tolist() == [2, 2, alone.njev / 4]


def test_a_study_grown_from_one_seed_gets_the_chunks_of_a_fresh_one(tmp_path):
    def chunks(folder):
        return sorted(path.relative_to(folder) for path in folder.glob("*/[0-9]*"))

    study = SMALL | {"methods": ["cg", "adam", lambda oracle: 1 / 0]}
    larger = study | {"problems": ["random:n=3", "random:n=5"], "seeds": 40}
    early = nq.study.run(**study | {"seeds": 1}, out=tmp_path / "grown")
    nq.study.run(**study | {"seeds": 3}, out=tmp_path / "grown")
    grown, fresh = (nq.study.run(**larger, out=tmp_path / name) for name in ("grown", "fresh"))
    xr.testing.assert_identical(grown, fresh)
    assert chunks(tmp_path / "grown") == chunks(tmp_path / "fresh")
    xr.testing.assert_equal(early, nq.study.run(**study | {"seeds": 1}))


@pytest.mark.parametrize("renames", [1, 15, 30, 45, 60])
def test_new_chunks_that_are_cut_off_read_whole_and_resume(tmp_path, monkeypatch, renames):
    nq.study.run(**SMALL | {"seeds": 1}, out=tmp_path)
    small = nq.study.run(**SMALL | {"seeds": 3}, out=tmp_path).load()
    cut_off(monkeypatch, renames, SMALL | {"seeds": 9}, tmp_path)
    cut = nq.study.load(tmp_path)
    xr.testing.assert_equal(cut.sel(small.indexes), small)
    assert (cut.status[..., 3:] == -1).all()
    resumed, fresh = (nq.study.run(**SMALL | {"seeds": 9}, out=out) for out in (tmp_path, None))
    xr.testing.assert_identical(resumed, fresh)


def test_times_and_long_answers_are_kept_from_when_they_are_asked_for(tmp_path):
    study = SMALL | {"problems": "classic:TRIDIA_n1001", "methods": "adam", "out": tmp_path}
    assert not {"x", "seconds"} & set(nq.study.run(**study))
    nq.study.run(**study, times=True, keep_x=True)
    data = nq.study.run(**study | {"seeds": 3}).squeeze()
    for name in "x", "seconds":
        assert data[name].notnull().all(data[name].dims[1]).values.tolist() == [False, False, True]


@pytest.mark.parametrize(
    "study",
    [
        {"seeds": 10**8},
        {"seeds": range(10**12)},
        {"seeds": range(10**30)},
        {"methods": "adam:" + ",".join(f"{key}={'|'.join('1' * 1000)}" for key in "abc")},
    ],
)
def test_an_absurd_size_is_refused_by_its_limit(tmp_path, study):
    with pytest.raises(ValueError, match=r"10000000|10,000"):
        nq.study.run(**SMALL | study, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
