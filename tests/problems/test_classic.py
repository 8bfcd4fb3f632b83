import pickle

import numpy as np
import pytest
import scipy.optimize

import noisyqn as nq
from noisyqn.problems._classic._table import FAMILIES
from noisyqn.problems._named import any_problem

NOT_IN_S2MPJ = ("CHAINWOO", "DQDRTIC", "SROSENBR", "TESTQUAD")
# The argument that gives S2MPJ's problem n variables, where it is not n.
ARGUMENT = {
    "CRAGGLVY": lambda n: n // 2 - 1,
    "DIXMAAN": lambda n: n // 3,
    "FMINS": lambda n: round(n**0.5),
    "INTEQNELS": lambda n: n - 2,
    "WOODS": lambda n: n // 4,
}


def near(family, n):
    return FAMILIES[family].sizes.nearest(n)[-1]


def sized(family, n):
    return nq.problems.classic(f"{family}_n{near(family, n)}")


def points(problem):
    rng = np.random.default_rng(problem.n)
    return problem.x0 + rng.uniform(-0.2, 0.2, problem.n), rng.uniform(-1.2, 1.2, problem.n)


def assert_close(ours, theirs, tolerance=1e-11):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * np.abs(theirs).max())


@pytest.mark.parametrize("family", [name for name in FAMILIES if name not in NOT_IN_S2MPJ])
def test_values_gradients_and_starts_are_those_of_s2mpj(family):
    load = pytest.importorskip("optiprofiler.problem_libs.s2mpj").s2mpj_load
    name = f"{family}1" if family in [f"DIXMAAN{letter}" for letter in "AEIM"] else family
    argument = next((rule for key, rule in ARGUMENT.items() if family.startswith(key)), int)
    for n in {near(family, 8), near(family, 35 if family.startswith("CURLY") else 14)}:
        ours, theirs = sized(family, n), load(name, argument(n))
        assert_close(ours.x0, theirs.x0, 1e-15)
        for x in (ours.x0, *points(ours)):
            assert_close(ours.value(x), theirs.fun(x))
            assert_close(ours.gradient(x), theirs.grad(x))


@pytest.mark.parametrize("name", nq.problems.CUTEST)
def test_the_papers_quadratics_are_models_of_these(name):
    model = nq.problems.cutest(name)
    problem = nq.problems.classic(f"{name.partition('_')[0]}_n{model.n}")
    x, step = problem.x0, 1e-5 * np.cos(np.arange(model.n))
    assert_close(x, model.x0)
    assert_close(problem.value(x), model.value(x), 1e-9)
    assert_close(problem.gradient(x), model.gradient(x), 1e-9)
    assert_close(problem.gradient(x + step) - problem.gradient(x - step), 2 * model.H @ step, 1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_gradient_is_that_of_the_value_from_the_least_size_up(family):
    for problem in sized(family, 0), sized(family, 11):
        x = points(problem)[1]
        steps = 1e-6 * np.eye(problem.n)
        slopes = [(problem.value(x + step) - problem.value(x - step)) / 2e-6 for step in steps]
        assert_close(problem.gradient(x), slopes, 1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_function_adds_to_the_gradient_and_changes_nothing_else(family):
    function, c, x, _ = FAMILIES[family].at(near(family, 12))
    c.flags.writeable = x.flags.writeable = False
    once, shifted = np.zeros(len(x)), np.ones(len(x))
    assert function(x, once, c) == function(x, shifted, c)
    assert_close(shifted, once + 1)


@pytest.mark.parametrize("family", [key for key, it in FAMILIES.items() if it.minimum is not None])
def test_a_descent_reaches_the_given_minimum(family):
    problem = sized(family, 8)
    options = {"ftol": 0, "gtol": 1e-9, "maxcor": 30}
    found = scipy.optimize.minimize(
        problem.value, problem.x0, jac=problem.gradient, method="L-BFGS-B", options=options
    )
    assert found.fun == pytest.approx(problem.minimum, abs=1e-8)


def test_arwhead_keeps_its_digits_near_the_minimum():
    x = np.append(np.ones(99), 1e-12)
    assert nq.problems.classic("ARWHEAD").value(x) == pytest.approx(198e-24, rel=1e-9, abs=0)


def test_every_listed_name_is_a_sound_problem_of_about_100_variables():
    problems = [nq.problems.classic(name) for name in nq.problems.CLASSIC]
    assert [problem.name for problem in problems] == [f"classic:{n}" for n in nq.problems.CLASSIC]
    assert sum(problem.n == 100 for problem in problems) >= 48
    for problem in problems:
        problem.backend.require_sound()


def test_the_largest_penalty2_is_finite():
    sized("PENALTY2", 10**6).backend.require_sound()


@pytest.mark.parametrize("text", ["classic:ARWHEAD", "Classic: arwhead_N100 ", "classic:arwhead"])
def test_a_name_has_any_case_and_may_leave_out_the_size(text):
    assert any_problem(text).name == "classic:ARWHEAD_n100"


def test_a_problem_is_pickled_as_its_name():
    sent = pickle.dumps(nq.problems.classic("DIXMAANL_n3000"))
    assert len(sent) < 500
    assert repr(pickle.loads(sent)) == "Problem('classic:DIXMAANL_n3000', n=3000)"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ARROWHEAD_n10", "Did you mean 'ARWHEAD'"),
        ("", "Choose from: ARGLINA"),
        ("ARWHEAD_100", "'ARWHEAD_100'; write it as in ARWHEAD_n100"),
        ("ARWHEAD:n=5", "write it as in ARWHEAD_n100"),
        ("ARWHEAD_n-5", "write it as in ARWHEAD_n100"),
        ("ARWHEAD_n0", "n = 0: n must be at least 2. Use ARWHEAD_n2."),
        ("DIXMAANB_n100", "multiple of 3, at least 3. Use DIXMAANB_n99 or DIXMAANB_n102."),
        ("FMINSURF_n50", "a square, at least 9. Use FMINSURF_n49 or FMINSURF_n64."),
        ("CHNROSNB_n100", "must be 2 to 50. Use CHNROSNB_n50."),
        ("TOINTQOR_n10", "must be 50. Use TOINTQOR_n50."),
        (f"ARWHEAD_n{10**15}", "of memory.*choose a smaller n"),
    ],
)
def test_a_bad_name_is_refused_with_the_remedy(name, message):
    with pytest.raises(ValueError, match=message):
        nq.problems.classic(name)


def test_a_name_must_be_text():
    with pytest.raises(TypeError, match="got 100"):
        nq.problems.classic(100)


def test_a_study_takes_one_and_simulate_does_not():
    data = nq.study.run("classic:ARWHEAD_n4", "bfgs", seeds=1, maxiter=0)
    assert data.gap.values.ravel()[0] == 9
    with pytest.raises(ValueError, match="is a nonlinear problem"):
        nq.simulate("classic:ARWHEAD")
