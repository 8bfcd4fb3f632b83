import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import noisyqn as nq
import reference
from qncore.simulation import loop

every_method = pytest.mark.parametrize("method", [*reference.METHODS, "lm-ccqn:beta=0.05"])
FORMS = {"dense": np.asarray, "sparse": scipy.sparse.csr_array, "operator": aslinearoperator}
every_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
H2, C2 = np.diag([1.0, 10.0]), np.array([-1.0, -10.0])


@every_method
@pytest.mark.parametrize("noise", [None, "gaussian:std=1"])
def test_a_start_at_the_minimiser_succeeds_at_once(method, noise):
    result = nq.simulate(nq.Quadratic(H2, [0, 0]), method, noise=noise)
    assert (result.success, result.nit, list(result.x)) == (True, 0, [0, 0])


@every_method
def test_no_nan_after_convergence(method):
    result = nq.simulate(nq.Quadratic(np.eye(2), [-1, -1]), method, tol=0, maxiter=5)
    assert (result.success, list(result.x), result.grad_norms[-1]) == (True, [1, 1], 0)


@every_method
@pytest.mark.parametrize("scale", [1e-14, 1e14])
def test_scaled_problems(method, scale):
    result = nq.simulate(nq.Quadratic(scale * H2, scale * C2), method)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-8)


@every_method
@pytest.mark.parametrize(
    ("scale", "status"), [(1e-200, "UNDERFLOW"), (1e-120, "UNDERFLOW"), (1e120, "NOT_FINITE")]
)
def test_scales_beyond_floating_point_are_reported(method, scale, status):
    result = nq.simulate(nq.Quadratic(scale * H2, scale * C2), method)
    assert result.status.name == status
    assert "nearer to 1" in result.message
    assert np.isfinite(result.x).all()


@every_method
@every_form
def test_a_saddle_is_never_a_success(method, form):
    result = nq.simulate(nq.Quadratic(form(np.diag([2.0, -1.0])), [-1, -1]), method)
    assert result.status == nq.Status.NOT_POSITIVE_DEFINITE
    assert "not positive definite" in result.message


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_a_saddle_that_the_iterates_would_not_notice(form):
    problem = nq.Quadratic(form(np.array([[1.0, 2.0], [2.0, 1.0]])), [-3, -3])
    assert nq.simulate(problem, "cg").status == nq.Status.NOT_POSITIVE_DEFINITE


@every_form
def test_asymmetry_is_refused_unless_it_is_rounding(form):
    H = np.eye(3)
    H[0, 1] = 1
    entry = "" if form is aslinearoperator else r": H\[0, 1\] = 1 but H\[1, 0\] = 0"
    with pytest.raises(ValueError, match=f"not symmetric{entry}"):
        nq.Quadratic(form(H), np.ones(3))
    H[0, 1] = 1e-15
    assert nq.simulate(nq.Quadratic(form(H), np.ones(3))).success


def test_a_large_entry_elsewhere_does_not_hide_asymmetry():
    with pytest.raises(ValueError, match=r"H\[1, 2\]"):
        nq.Quadratic([[1e16, 0, 0], [0, 1, 0.5], [0, 0, 1]], np.ones(3))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"H": [[1, 0], [0, np.nan]]}, r"H\[1, 1\] is nan"),
        ({"H": scipy.sparse.csr_array([[1, 0], [0, np.inf]])}, r"H\[1, 1\] is inf"),
        ({"H": H2 + 0j}, "H is complex"),
        ({"H": scipy.sparse.csr_array(H2 + 0j)}, "H is complex"),
        ({"H": aslinearoperator(H2 + 1j)}, "H @ v is complex"),
        ({"H": np.empty((0, 0))}, "H must be a non-empty square"),
        ({"H": np.ones((2, 3))}, r"H must .* \(2, 3\)"),
        ({"H": [[1, 0], [0]]}, "H must be a rectangular"),
        ({"H": "H.mtx"}, "H must be an array"),
        ({"H": None}, "H must be an array"),
        ({"H": scipy.sparse.csr_array(([1.0, 1.0], [0, 9], [0, 1, 2]), (2, 2))}, "H is not a well"),
        ({"c": [1, np.inf]}, r"c\[1\] is inf"),
        ({"c": [1, 1j]}, "c is complex"),
        ({"c": [1, 2, 3]}, "c has length 3"),
        ({"c": np.ones((2, 2))}, "c must be a non-empty vector"),
        ({"c": np.ma.array([1, 2], mask=[0, 1])}, "c has masked"),
        ({"x0": [np.nan, 0]}, r"x0\[0\] is nan"),
        ({"x0": [0]}, "x0 has length 1"),
        ({"d": np.nan}, "d must be a finite"),
    ],
)
def test_a_bad_problem_names_the_argument(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nq.Quadratic(**{"H": H2, "c": C2} | arguments)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@every_method
def test_any_array_gives_the_same_answer_unchanged_and_without_compiling(method):
    H, c = np.array([[4.0, 1, 0], [1, 3, 1], [0, 1, 5]]), np.array([1.0, -2, 3])
    options = {"noise": "gaussian:std=1e-3", "maxiter": 3}
    expected = nq.simulate(nq.Quadratic(H, c), method, **options).x
    changes = [
        lambda a: a.astype(int),
        lambda a: a.astype(np.float32),
        lambda a: a.astype(">f8"),
        lambda a: np.repeat(a, 2, axis=0)[::2],
        np.asfortranarray,
        read_only,
    ]
    cases = [(change(H), change(c)) for change in changes] + [(H, c[:, None]), (H.tolist(), c)]
    for name in ("bsr", "coo", "csc", "csr", "dia", "dok", "lil"):
        for kind in (scipy.sparse.coo_array, scipy.sparse.coo_matrix):
            cases.append((kind(H.astype(np.int8)).asformat(name), c))
    wide = scipy.sparse.csr_array(H)
    wide.indices, wide.indptr = wide.indices.astype(np.int64), wide.indptr.astype(np.int64)
    for matrix, vector in [*cases, (wide, c)]:
        found = nq.simulate(nq.Quadratic(matrix, vector), method, **options).x
        np.testing.assert_allclose(found, expected, rtol=1e-10)
        np.testing.assert_array_equal(scipy.sparse.csr_array(np.eye(3)) @ matrix @ np.eye(3), H)
        np.testing.assert_array_equal(np.ravel(vector), c)
    assert nq.simulate(nq.Quadratic([[2]], [-6]), method, tol=np.float32(0)).x == [3]
    assert len({kinds[:-2] for kinds in loop.iterate.signatures}) == 1


@every_form
def test_a_problem_cannot_be_changed_behind_the_checks(form):
    H, c = form(H2.copy()), C2.copy()
    problem = nq.Quadratic(H, c)
    c[:] = np.nan
    with pytest.raises(ValueError, match="read-only"):
        problem.c[0] = 1
    with pytest.raises(AttributeError):
        problem.c = np.ones(5)
    np.testing.assert_allclose(nq.simulate(problem).x, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "ccqn:beta=1"}, r"beta must .* \[0, 1\), got 1"),
        ({"method": "ccqn:beta=-0.1"}, r"beta must .* \[0, 1\)"),
        ({"method": "ccqn:window=0"}, "window must .* at least 1.*window=None"),
        ({"method": "ds-qn:delta=0"}, r"delta must .* \(0, 1\)"),
        ({"method": "l-bfgs:memory=0"}, "memory must .* at least 1"),
        ({"method": "mlbfgs"}, "Did you mean 'ml-bfgs'"),
        ({"method": "ccqn:betta=0.1"}, "Did you mean 'beta'"),
        ({"method": "ccqn:solver=ipot"}, "Did you mean 'ipopt'"),
        ({"method": "ccqn:beta=0,05"}, "not key=value"),
        ({"method": "sd:beta=0.1"}, "Choose from: line_search"),
        ({"method": 3}, "method must be"),
        ({"samples": 0}, "samples must .* from 1"),
        ({"samples": 2.5}, "samples must be a whole"),
        ({"maxiter": -1}, "maxiter must .* from 0"),
        ({"seed": -1}, "seed must .* from 0"),
        ({"tol": -1}, r"tol must .* \[0, inf\)"),
        ({"tol": np.nan}, "tol must"),
        ({"callback": 1}, "callback must"),
        ({"noise": "gaussian:std=-1"}, r"std must .* \[0, inf\), got -1"),
        ({"noise": "gaussian"}, "exactly one of std, variance"),
        ({"noise": "gaussian:std=1,variance=1"}, "exactly one"),
        ({"noise": "gausian:std=1"}, "Did you mean 'gaussian'"),
        ({"noise": "student-t:df=2,std=1"}, r"df in \(2, inf\)"),
        ({"noise": 0.1}, "noise must be"),
        ({"noise": nq.noise.Replay(np.zeros((3, 1, 2)))}, "maxiter from 0 to 3"),
        ({"noise": nq.noise.Replay(np.zeros((500, 1, 3)))}, "3 coordinates"),
        ({"noise": lambda rng, x, samples: x}, r"return \(samples, n\)"),
    ],
)
def test_a_bad_option_gives_the_valid_range(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nq.simulate(nq.Quadratic(H2, C2), **options)


def test_the_noise_size_is_never_positional():
    with pytest.raises(TypeError):
        nq.noise.Gaussian(1e-2)


@every_method
def test_nan_from_outside_ends_with_a_status_and_the_last_good_x(method):
    calls = []

    def product(v):
        calls.append(1)
        return H2 @ v * (1 if len(calls) < 6 else np.nan)

    broken = nq.Quadratic(LinearOperator((2, 2), product, dtype=float), C2)
    for result in (
        nq.simulate(broken, method, noise="gaussian:std=1"),
        nq.simulate(nq.Quadratic(H2, C2), method, noise=lambda r, x, s: np.full((s, 2), np.nan)),
    ):
        assert result.status == nq.Status.NOT_FINITE
        assert np.isfinite([*result.x, *result.grad_norms]).all()


@pytest.mark.parametrize(
    ("method", "options"),
    [("sd", {"trace": True}), ("bfgs", {}), ("ccqn", {}), ("lm-ccqn", {"samples": 10**9})],
)
def test_a_run_that_cannot_fit_is_refused_with_the_figure(method, options):
    problem = nq.Quadratic(scipy.sparse.eye_array(10**6), np.ones(10**6))
    with pytest.raises(ValueError, match=r"needs [\d.]+ [TP]B of memory"):
        nq.simulate(problem, method, noise="gaussian:std=1", maxiter=10**6, **options)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_stops_a_compiled_run():
    program = (
        "import noisyqn as nq; nq.simulate('random:n=2'); print(flush=True); "
        "nq.simulate('random:n=300', 'lm-ccqn', noise='gaussian:std=1', maxiter=10**8)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as process:
        try:
            process.stdout.readline()
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=30)[1]  # the run takes 1 h
        finally:
            process.kill()
