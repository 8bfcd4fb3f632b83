import itertools
import multiprocessing
import sys
import types
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import scipy.sparse
import xarray as xr
from scipy.sparse.linalg import aslinearoperator

import noisyqn as nq
import reference
from noisyqn.study import _workers

PROBLEMS = ["random:n=30", "cutest:TRIDIA_n100"]
METHODS = [*reference.METHODS, "lm-ccqn:beta=0.1"]
NOISES = ["gaussian:std=1e-2", "student-t:std=1e-2", None]
STUDY = {"problems": PROBLEMS, "methods": METHODS, "noises": NOISES, "seeds": 21, "maxiter": 60}


@pytest.fixture(scope="module")
def plain():
    return nq.study.run(**STUDY, workers=1)


def test_each_run_has_the_bits_of_a_single_simulation(plain):
    assert plain.grad_norm.dims == ("problem", "method", "noise", "seed", "step")
    for i, j, k in np.ndindex(plain.status.shape[:3]):
        for seed in (0, 18):
            alone = nq.simulate(PROBLEMS[i], METHODS[j], noise=NOISES[k], seed=seed, maxiter=60)
            run = plain.isel(problem=i, method=j, noise=k, seed=seed)
            assert (run.nit, run.status, run.restarts) == (alone.nit, alone.status, alone.restarts)
            held = np.pad(alone.grad_norms, (0, 60 - alone.nit), mode="edge")
            np.testing.assert_array_equal(run.grad_norm, held)


@pytest.mark.parametrize(("workers", "batch"), [(2, None), (3, 1), (2, 7)])
def test_workers_and_batches_change_no_bit(plain, workers, batch):
    xr.testing.assert_identical(nq.study.run(**STUDY, workers=workers, batch=batch), plain)


def test_the_store_holds_the_same(plain, tmp_path):
    xr.testing.assert_equal(nq.study.run(**STUDY, out=tmp_path, batch=8), plain)


def test_a_list_of_seeds_picks_those_runs(plain):
    some = nq.study.run(**STUDY | {"seeds": [19, 3]})
    xr.testing.assert_equal(some.grad_norm, plain.grad_norm.sel(seed=[19, 3]))


@pytest.mark.slow
def test_processes_change_no_bit(plain):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        xr.testing.assert_identical(nq.study.run(**STUDY, executor=pool), plain)


class Fussy:
    name = "fussy"

    def direction(self, seen):
        if seen.step == 2 and seen.g[0] > seen.g[1]:
            raise ArithmeticError("not today")
        return -seen.g


@pytest.mark.parametrize("stored", [False, True])
def test_a_failed_run_is_recorded_and_the_rest_go_on(tmp_path, stored):
    problems = [nq.Quadratic(np.diag([1.0, 3]), [1, 1]), nq.Quadratic(np.diag([2.0, -1]), [1, 1])]
    out = tmp_path if stored else None
    data = nq.study.run(problems, [Fussy(), "sd"], "gaussian:std=1", 12, out, maxiter=5)
    fussy, sd = (data.isel(problem=0, method=j, noise=0).load() for j in (0, 1))
    failed = (fussy.status == nq.Status.ERROR).values
    assert 0 < failed.sum() < 12
    assert list(fussy.message.values) == ["ArithmeticError('not today')" * int(f) for f in failed]
    np.testing.assert_array_equal(fussy.grad_norm[~failed], sd.grad_norm[~failed])
    assert (data.status.sel(problem="problem 2") == nq.Status.NOT_POSITIVE_DEFINITE).all()
    assert nq.study.summary(data).failed.tolist() == [failed.sum(), 0, 12, 12]


@pytest.mark.parametrize("fault", [ModuleNotFoundError, FileNotFoundError, MemoryError])
def test_a_fault_of_the_machine_is_no_result(tmp_path, fault):
    faults = [fault("the table")]

    def noise(rng, x, samples):
        if faults:
            raise faults[0]
        return rng.normal(size=(samples, 2))

    study = {"problems": "random:n=2", "methods": "cg", "noises": [noise, None], "seeds": 9}
    family = fault.__base__ if fault is not MemoryError else fault
    with pytest.raises(family, match=r"the table.*running cg.*can be run again"):
        nq.study.run(**study, maxiter=3)
    with pytest.raises(family, match="resumes the 9 runs that are left"):
        nq.study.run(**study, maxiter=3, out=tmp_path)
    assert nq.study.load(tmp_path).status.squeeze().values.tolist() == [[-1] * 9, [0] * 9]
    faults.clear()
    resumed = nq.study.run(**study, maxiter=3, out=tmp_path)
    xr.testing.assert_identical(resumed, nq.study.run(**study, maxiter=3))


@pytest.mark.parametrize(("system", "most"), [("win32", 61), ("linux", 64)])
def test_windows_gets_no_more_processes_than_it_allows(monkeypatch, system, most):
    for module in (_workers, sys.modules[ProcessPoolExecutor.__module__]):
        monkeypatch.setattr(module, "sys", types.SimpleNamespace(platform=system))
    with _workers.processes(64) as pool:
        assert pool.size() == most


@pytest.mark.parametrize(
    "noise", ["gaussian:std=1e-2", lambda rng, x, s: rng.normal(0, 1e-2, (s, 30))]
)
def test_minimize_joins_a_study_on_as_many_samples(noise):
    data = nq.study.run("random:n=30", ["minimize", "ml-bfgs"], noise, seeds=2, maxiter=100)
    final = data.grad_norm.isel(step=-1).squeeze().max("seed").values
    limit = 1e-2 * np.sqrt(30 / 2000)
    assert limit / 2 < final[0] < 2 * limit < final[1]
    assert (data.nit == 100).all()


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("noise", [nq.noise.Gaussian(std=0.1), nq.noise.Relative(std=0.1)])
def test_minimize_in_a_study_meets_the_samples_in_their_order(form, noise):
    curvatures, c, calls = np.array([1.0, 2, 4, 8]), np.ones(4), itertools.count()

    def grad(x):
        step, sample = divmod(next(calls), 3)
        return noise.draw(curvatures * x + c, samples=3, seed=5, step=step)[sample]

    x = nq.minimize(grad, np.zeros(4), max_evals=45).x
    problem = nq.Quadratic(form(np.diag(curvatures)), c)
    data = nq.study.run(problem, "minimize", noise, seeds=[5], samples=3, maxiter=15)
    right = np.linalg.norm(curvatures * x + c)
    assert data.grad_norm.isel(step=-1).item() == pytest.approx(right, rel=1e-5)


def test_equal_labels_are_told_apart():
    data = nq.study.run(["random:n=2"] * 2, ["cg", "CG"], seeds=1)
    assert list(data.method.values) == ["cg", "cg (2)"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": []}, "methods is empty"),
        ({"seeds": 0}, "seeds must"),
        ({"seeds": [1, 1]}, "more than once"),
        ({"seeds": 10**12}, "from 1 to 10000000"),
        ({"seeds": 10**7, "maxiter": 10**6}, "pass out="),
        ({"workers": 0}, "workers must"),
        ({"executor": "tcp://cluster"}, "executor must"),
        ({"problems": "randon:n=3"}, "Did you mean 'random'"),
        ({"problems": np.eye(2)}, r"Quadratic\(H, c\)"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nq.study.run(**{"problems": "random:n=2", "methods": "cg"} | options)
