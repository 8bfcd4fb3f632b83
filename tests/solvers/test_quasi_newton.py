"""The noisy and stochastic quasi-Newton baselines, beside their dense transcriptions."""

import functools
import inspect

import numpy as np
import pytest

import noisyqn as nq
from noisyqn.solvers.baselines import BASELINES, _inverse
from solvers import reference_baselines as dense
from solvers.fits import FITS, SMOOTH

NAMES = [name for name in BASELINES if name not in ("sgd", "adam", "scipy")]
SEARCHING = NAMES[:3]


@pytest.mark.parametrize("name", NAMES)
def test_it_follows_its_formulas_as_python_and_compiled(name):
    reference = getattr(dense, name.removeprefix("l-").replace("-", "_"))
    reference = functools.partial(reference, **{"memory": 3} if name == "l-bfgs-e" else {})
    defaults = {key: p.default for key, p in inspect.signature(reference).parameters.items()}
    options = ",".join(f"{k}={v}" for k, v in list(defaults.items())[1:] if v is not None)
    noisy = {"noises": "uniform:std=0.01,value_std=3e-4"} if name in SEARCHING else {}
    problems, methods = SMOOTH if noisy else FITS, [reference, f"{name}:{options}"]
    data = nq.study.run(problems, methods, seeds=2, samples=5, maxiter=24, **noisy)
    assert (data.status == nq.Status.MAX_EVALS).all()
    assert data.iterations[..., -1].min() >= 10
    for variable in "x", "iterations", "njev", "nfev", "reuses":
        found = data[variable].values
        np.testing.assert_allclose(found, np.broadcast_to(found[0, 0], found.shape), atol=1e-8)


@pytest.mark.parametrize("name", NAMES)
def test_it_runs_with_no_options(name):
    data = nq.study.run([FITS[1], "classic:ARWHEAD_n10"], name, "gaussian:std=0.01", 3, maxiter=100)
    shares = (data.gap[..., -1] / data.gap[..., 0]).median("seed").max("noise")
    assert (shares < 0.05).all()
    assert bool(data.reuses.max() > 0) == (name not in (*SEARCHING, "soft-qn"))


@pytest.mark.parametrize("name", ["vite", "slbfgs"])
def test_variance_reduction_reaches_rounding_error_at_a_constant_rate(name):
    data = nq.study.run(FITS[1], f"{name}:rate=0.1", seeds=3, maxiter=300)
    assert (data.grad_norm[..., -1] < 1e-10).all()


def updated(kind, s, y, penalty=np.inf, delta=0.0):
    H = _inverse.inverse("H", kind, len(s), delta=delta)
    _inverse.restart(H, 0.7)
    _inverse.update(H, s, y.copy(), penalty, np.empty(len(s)))
    return H.matrix


@pytest.mark.parametrize("seed", range(20))
def test_the_updates_have_the_properties_that_their_authors_prove(seed):
    s, y = np.random.default_rng(seed).normal(size=(2, 5))
    for kind in _inverse.SOFT, _inverse.PENALISED:  # whatever the sign of the curvature
        assert np.linalg.eigvalsh(updated(kind, s, y, 2.0))[0] > 0
        np.testing.assert_allclose(updated(kind, s, y, 1e-12), 0.7 * np.eye(5), atol=1e-9)
    np.testing.assert_allclose(
        updated(_inverse.SOFT, s, y, 2.0), updated(_inverse.SOFT, s, -y, 2.0)
    )
    y = y + s * (1 - s @ y / (s @ s))  # now sᵀy = sᵀs
    for kind, penalty in (_inverse.BFGS, np.inf), (_inverse.PENALISED, 1e7), (_inverse.SOFT, 1e7):
        np.testing.assert_allclose(updated(kind, s, y, penalty) @ y, s, atol=1e-5)
    B = updated(_inverse.REGULARISED, s, y, delta=0.3)
    np.testing.assert_allclose(B @ s, y, atol=1e-12)
    assert np.linalg.eigvalsh(B)[0] > 0.3


def test_bfgs_e_meets_its_authors_figure_on_tridia():
    noise = nq.noise.Uniform(std=1e-3 / np.sqrt(3))
    data = nq.study.run("classic:TRIDIA_n100", "bfgs-e", noise, 5, maxiter=20)
    assert data.gap[..., -1].median() < 7e-7


def test_plain_bfgs_is_corrupted_by_the_noise_that_bfgs_e_bears():
    methods = ["bfgs-e:eps_g=0", "bfgs-e"]
    data = nq.study.run("classic:ARWHEAD_n100", methods, "uniform:std=1e-3", 3, maxiter=1500)
    plain, tolerant = data.gap[0, :, 0, :, -1].median("seed")
    assert tolerant < plain / 5
