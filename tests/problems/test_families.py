import sys

import numpy as np
import pytest
import scipy.sparse

import noisyqn as nq

# n, the least and greatest eigenvalue, the trace, and the norm of the gradient at x0.
FINGERPRINTS = {
    "ARGLINA": (100, 2, 2, 200, 40),
    "BDQRTIC": (100, 96.97920809, 48323.80521, 131712, 29402.71661),
    "CHAINWOO": (100, 86.07578498, 21530.25509, 558395.6, 70163.67815),
    "CHNROSNB": (50, 34.68228106, 2566.653938, 33577.28, 3588.174276),
    "DIXON3DQ": (10, 0.05455478639, 7.783268967, 36, 5.656854249),
    "DIXON3DQ_n100": (100, 0.0004984419294, 7.998006357, 396, 5.656854249),
    "DIXON3DQ_n1000": (1000, 4.939739691e-06, 7.999980241, 3996, 5.656854249),
    "DQDRTIC_n100": (100, 2, 402, 39396, 11907.69197),
    "ERRINROS": (50, 0.6809101013, 249413.4608, 1282238.112, 121214.8483),
    "ERRINRSM": (50, 0.6714605848, 120390.5047, 1789545.397, 131834.3591),
    "EXTROSNB": (100, 100, 2599.604211, 178202, 11913.28737),
    "HILBERTB_n50": (50, 10, 12.07629668, 502.9377748, 241.8890913),
    "INTEQNELS": (102, 1.920169605, 3.144024661, 200.6777056, 1.866258282),
    "LIARWHD": (100, 322, 1762, 71272, 11713.53064),
    "PENALTY1": (100, 1353399, 4060199, 138046700, 787243242.9),
    "PENALTY2": (100, 5046.648537, 1069767.47, 26159001.81, 1467575.19),
    "SROSENBR": (100, 23.63301935, 1506.366981, 76500, 1620.471536),
    "TESTQUAD_n1000": (1000, 1, 1000000, 500000250, 19899704.83),
    "TOINTQOR_n50": (50, 1.3506953, 38.03116072, 439.2, 206.1802609),
    "TQUARTIC": (100, 0.01602568225, 9.983974318, 17.84, 1.8),
    "TRIDIA_n100": (100, 1.438101213, 1700.901912, 50492, 1197.585905),
    "WOODS": (100, 67.1846601, 11331.59711, 542610, 81985.62801),
}


def test_the_paper_has_22_problems():
    assert set(nq.problems.CUTEST) == set(FINGERPRINTS)


@pytest.mark.parametrize("name", FINGERPRINTS)
def test_each_matches_its_fingerprint_offline(name, monkeypatch):
    monkeypatch.setitem(sys.modules, "optiprofiler.problem_libs.s2mpj", None)
    problem = nq.problems.cutest(name.lower())
    H = scipy.sparse.csr_array(problem.H).toarray()
    extremes, norm = np.linalg.eigvalsh(H)[[0, -1]], np.linalg.norm(problem.gradient(problem.x0))
    np.testing.assert_allclose(
        [problem.n, *extremes, H.trace(), norm], FINGERPRINTS[name], rtol=1e-8
    )


def test_another_problem_loads_through_s2mpj():
    problem = nq.problems.cutest("ROSENBR")
    np.testing.assert_allclose(problem.H, [[1330, 480], [480, 200]])
    np.testing.assert_allclose(problem.gradient([-1.2, 1]), [-215.6, -88])
    assert problem.value([-1.2, 1]) == pytest.approx(24.2)


@pytest.mark.parametrize(
    ("name", "reason"),
    [("BEALE", "not positive definite"), ("HS1", "constraints"), ("WOOD", "Did you mean 'WOODS'")],
)
def test_an_unfit_problem_is_refused_with_the_reason(name, reason):
    with pytest.raises(ValueError, match=reason):
        nq.problems.cutest(name)


def test_without_the_extra_the_error_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "optiprofiler.problem_libs.s2mpj", None)
    with pytest.raises(ValueError, match="extra `cutest`"):
        nq.problems.cutest("ROSENBR")


def test_the_random_family_follows_its_documented_recipe():
    rng = np.random.default_rng(3)
    Q = rng.uniform(-2, 1, (6, 6))
    problem = nq.problems.random_quadratic(n=6, seed=3, a=-2, b=1, eps=0.5)
    np.testing.assert_allclose(problem.H, Q.T @ Q + 0.5 * np.diag(rng.random(6)))
    np.testing.assert_array_equal([problem.c, problem.x0], [rng.random(6), np.zeros(6)])
