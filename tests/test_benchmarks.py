"""The comparisons with peers and between commits. CI runs the asv suite through asv itself."""

import importlib.util
import shutil
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import noisyqn as nq
from asv_benchmarks import compare
from asv_benchmarks.peers import accuracy, claims, scaling, speed, subproblem
from asv_benchmarks.suite import files, inputs, rivals

pytestmark = pytest.mark.slow


def test_the_suite_imports_as_asv_imports_it():
    folder = compare.CHECKOUT / "asv_benchmarks"
    modules = ", ".join(f"suite.{path.stem}" for path in folder.glob("suite/[a-z]*.py"))
    program = f"import sys; sys.modules['asv_benchmarks'] = None; import {modules}"
    assert subprocess.run([sys.executable, "-c", program], cwd=folder).returncode == 0


def test_a_commit_that_needs_more_evaluations_has_regressed(tmp_path, monkeypatch):
    from qncore.base.cache import cache_folder

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache_folder().parent))
    shutil.copytree(compare.CHECKOUT / "bindings", tmp_path / "bindings")
    with (tmp_path / "bindings" / "noisyqn" / "__init__.py").open("a") as package:
        package.write("import types\nminimize = lambda *_: types.SimpleNamespace(njev=10**6)\n")
    benchmark = ["minimize.Cost.track_evaluations_for_rosenbrock"]
    (row,) = compare.compared([compare.CHECKOUT, tmp_path], benchmark)
    assert (row.after, row.regressed) == (10**6, True)
    assert not row._replace(ratio=1.0).regressed
    assert row._replace(after="ValueError()", ratio=np.nan).regressed


def test_the_outside_solvers_near_the_limit_on_an_easy_workload():
    if not all(map(importlib.util.find_spec, ("optax", "psgd_jax", "chex", "flax"))):
        pytest.skip("needs the extra `bench`")
    from asv_benchmarks.peers import scores

    peers = ["adam:rate=0.01|0.1,average=0.5", scores.PSGD(0.1, 0.5), scores.Prodigy(0.5)]
    found = scores.scores(["Poisson, cpunish, standardised"], peers, 1000, seeds=3)
    assert found.shape == (1, 3)
    assert ((found > 0) & (found < 10)).all()


def test_the_check_of_the_claims_runs():
    assert claims.claims("Poisson, cpunish, standardised", 300, count=2).farthest > 0.5


@pytest.mark.parametrize("method", ["cg", "ml-bfgs"])
def test_the_numpy_peer_solves_the_same_problem(method):
    ours = np.log10(speed.ours(method, 100)().grad_norm.values[..., -1]).mean()
    theirs = np.log10(rivals.numpy_batched(speed.H, speed.C, method, 100)).mean()
    assert theirs == pytest.approx(ours, abs=0.04)


@pytest.mark.parametrize("kind", rivals.MEAN_NOISE)
def test_the_peers_draw_the_same_noise(kind):
    true, rng = np.full((50, 100), 3.0), np.random.default_rng(0)
    ours = nq.noise.resolve(f"{kind}:std={inputs.STD}").draw(true.ravel()).mean(axis=0) - 3.0
    for draw in rivals.MEAN_NOISE[kind].values():
        assert stats.ks_2samp(draw(rng, true).ravel(), ours).pvalue > 1e-3


def test_the_blas_peer_is_bfgs():
    eps = rivals.MEAN_STD * np.random.default_rng(0).standard_normal((20, 1, 100))
    ours = nq.simulate(speed.PROBLEM, "bfgs", noise=nq.noise.Replay(eps), maxiter=20).grad_norms[-1]
    assert rivals.blas_bfgs(speed.H, speed.C, 20) == pytest.approx(ours, rel=1e-6)


def test_the_plain_loop_with_a_solver_is_lm_ccqn():
    def exact(a, b):
        return nq.csa.solve(a, b, lower=inputs.LOWER).gamma

    noise = nq.noise.Replay(inputs.STD * np.random.default_rng(0).standard_normal((20, 20, 100)))
    ours = nq.simulate(speed.PROBLEM, "lm-ccqn", noise=noise, maxiter=20).grad_norms[-1]
    assert rivals.plain_loop(speed.H, speed.C, 20, exact) == pytest.approx(ours, rel=1e-6)


def test_the_other_comparisons_run():
    assert subproblem.solvers("10", inputs.subproblems(10, 13), 0)[4] == "2 of 2"
    assert all(ours < 3 * theirs for _, theirs, ours in accuracy.without_noise())
    problem = inputs.laplacian(100)
    run = nq.simulate(problem, "ml-bfgs", maxiter=1)
    assert scaling.peak_bytes(lambda: nq.simulate(problem, "ml-bfgs")) < 20 * run.x.nbytes


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_comparison_of_readers_runs(tmp_path):
    from asv_benchmarks.peers.files import compare

    assert min(compare("csv", files.write(tmp_path, "csv", 9), rounds=1)) > 0
