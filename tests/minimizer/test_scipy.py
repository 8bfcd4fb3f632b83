"""`minimize` as a method of `scipy.optimize.minimize`."""

import copy
import functools
import pickle

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import rosen, rosen_der

import noisyqn as nq

through_scipy = functools.partial(scipy.optimize.minimize, method=nq.scipy_method)


def value(x):
    return [0.5, 5] @ (x - 1) ** 2


def noisy():
    rng = np.random.default_rng(0)
    return lambda x: [1, 10] * (x - 1) + rng.normal(0, 0.1, 2)


def test_scipy_with_jac_true_sees_the_noise_and_keeps_the_budget():
    grad, values, calls = noisy(), [], []

    def both(x, shift):
        calls.append(x)
        return shift + value(x), grad(x)

    def callback(intermediate_result):
        values.append(intermediate_result.fun)

    result = through_scipy(
        both, [0, 0], args=(7,), jac=True, callback=callback, options={"max_evals": 3000}
    )
    assert isinstance(result, scipy.optimize.OptimizeResult)
    assert result.success
    assert result.njev == len(calls) <= 3000
    assert result.noise_level == pytest.approx(0.1 * 2**0.5, rel=0.1)
    assert [result.fun, values[-1]] == pytest.approx([7, 7], abs=1e-4)


def test_scipy_callbacks_and_tol():
    points = []
    result = through_scipy(rosen, [-1.2, 1], jac=rosen_der, callback=points.append, tol=1e-3)
    assert 1e-10 < np.linalg.norm(rosen_der(result.x)) <= 1e-3
    np.testing.assert_array_equal(points[-1], result.x)

    def stop(intermediate_result):
        raise StopIteration

    stopped = through_scipy(rosen, [-1.2, 1], jac=rosen_der, callback=stop)
    assert (stopped.status, stopped.success, stopped.nit) == (99, False, 1)


def test_scipy_warns_of_unknown_options():
    with pytest.warns(scipy.optimize.OptimizeWarning, match="maxevals. Did you mean 'max_evals'"):
        through_scipy(rosen, [0, 0], jac=rosen_der, options={"maxevals": 5})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": {"type": "eq", "fun": sum}}, "constraints"),
        ({"constraints": scipy.optimize.NonlinearConstraint(sum, 0, 1)}, "constraints"),
        ({"jac": None}, "needs the gradient"),
        ({"jac": "2-point"}, "needs the gradient"),
    ],
)
def test_scipy_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        through_scipy(rosen, [0, 0], **{"jac": rosen_der} | options)


@pytest.mark.filterwarnings("error")
def test_scipys_own_options_do_what_they_do_there(capsys):
    def run(tol=None, **options):
        return through_scipy(value, [0, 0], jac=noisy(), tol=tol, options=options)

    short = run(maxiter=30)
    assert (short.nit, short.status, short.success) == (30, nq.Status.MAXITER, False)
    assert short.njev < 100
    assert run(maxiter=0).njev == 0
    assert 280 < run(maxfun=300).njev <= 300
    loose = run(tol=1e-9, gtol=0.05)
    assert loose.success
    assert loose.grad_norm_bound <= 0.05
    assert capsys.readouterr().out == ""
    assert run(maxfun=300, disp=True).message in capsys.readouterr().out


def test_an_intermediate_result_acts_like_scipys():
    seen = []

    def callback(intermediate_result):
        seen.append(intermediate_result)

    result = through_scipy(rosen, [-1.2, 1], jac=rosen_der, callback=callback)
    assert result.nfev == 1  # no value is computed until it is read
    assert "fun" in seen[0]
    assert (seen[0].get("fun"), seen[0].get("hess", 7)) == (rosen(seen[0].x), 7)
    for clone in pickle.loads(pickle.dumps(seen[1])), copy.deepcopy(seen[2]):
        assert type(clone) is scipy.optimize.OptimizeResult
        assert clone.fun == rosen(clone.x)


def test_a_resumed_run_stays_at_maxiter(tmp_path):
    grad, options = noisy(), {"maxiter": 10, "checkpoint": tmp_path / "run.npz"}
    first, second = (through_scipy(value, [0, 0], jac=grad, options=options) for _ in range(2))
    assert (second.nit, second.njev, second.status) == (10, first.njev, nq.Status.MAXITER)
    assert through_scipy(value, [0, 0], jac=grad, options=options | {"maxiter": 12}).nit == 12


def test_x_scale_is_an_option():
    with pytest.raises(ValueError, match="x_scale is -1 for variable 1"):
        through_scipy(value, [0, 0], jac=noisy(), options={"x_scale": [1, -1]})


@pytest.mark.filterwarnings("error")
def test_statsmodels_fits_without_a_warning():
    discrete = pytest.importorskip("statsmodels.discrete.discrete_model")
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 3))
    model = discrete.Logit(rng.logistic(size=200) < X @ [1, -1, 0.5], X)
    fit = model.fit(method="minimize", min_method=nq.scipy_method, maxiter=1000, disp=False)
    np.testing.assert_allclose(fit.params, model.fit(disp=False).params, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_basinhopping_keeps_its_best_minimum_in_the_way_that_the_manual_gives(seed):
    rng, minima = np.random.default_rng(seed), []

    def local(fun, x0, **options):
        found = nq.scipy_method(fun, x0, **options)
        minima.append((found.fun, found.status))
        found.success |= found.status == nq.Status.MAX_EVALS
        return found

    def grad(x):
        return 0.2 * x + 3 * np.sin(3 * x) + rng.normal(0, 0.3, 1)

    best = scipy.optimize.basinhopping(
        lambda x: 0.1 * x[0] ** 2 - np.cos(3 * x[0]),
        [6.0],
        niter=15,
        stepsize=3,
        rng=seed,
        minimizer_kwargs={"method": local, "jac": grad, "tol": 1e-6, "options": {"maxfun": 100}},
    )
    assert min(minima) == (best.fun, nq.Status.MAX_EVALS)
    assert best.fun < minima[0][0] - 1


@pytest.mark.parametrize("option", ["maxiter", "maxfun"])
def test_an_infinite_count_is_no_limit(option):
    found = through_scipy(rosen, [-1.2, 1], jac=rosen_der, options={option: np.inf})
    np.testing.assert_allclose(found.x, [1, 1], rtol=1e-6)
    with pytest.raises(ValueError, match=f"{option} must be a whole number"):
        through_scipy(rosen, [-1.2, 1], jac=rosen_der, options={option: -np.inf})
