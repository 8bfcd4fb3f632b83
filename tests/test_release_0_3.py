"""A program written against release 0.3.0, with every name, argument and flag that it added.

It must keep passing unchanged. Its random numbers, and the files in release-0.3, were produced by
that release. Of `minimize` it holds the interface and the right answers, but not the steps that
lead to them. Its store of workloads and its ASE checkpoint are tested with studies and adapters.
"""

import json
import pickle
import shutil
from dataclasses import dataclass

import matplotlib.figure
import numpy as np
import pytest
import xarray as xr

import noisyqn as nq
import saved_by_0_3 as saved
from noisyqn.cli import main
from saved_by_0_3 import CURVATURES, FOLDER, RUNS, STUDY, flat, gradient, value

EXPECTED = json.loads((FOLDER / "expected.json").read_text())
X0 = np.zeros(4)
WORKLOADS = [
    "least squares, diabetes, raw",
    "least squares, diabetes, standardised",
    "logistic, breast cancer, raw",
    "logistic, breast cancer, standardised",
    "Poisson, randhie, raw",
    "Poisson, cpunish, standardised",
    "softmax, wine, raw",
    "softmax, iris, standardised",
    "softmax, digits, pixels",
    "logistic, anes96, 2% of one class",
    "network, diabetes",
    "network, iris",
    "mixed logit, 2 random coefficients",
    "variational, eight schools",
    "variational, unknown scale, stackloss",
    "variational, unknown scale, diabetes",
    "circuit, 4 qubits, 100 shots",
    "circuit, 2 qubits, 1,000 shots",
    "atoms, Lennard-Jones",
    "PDE, 8 zones",
    "least squares, statecrime, raw",
    "logistic, fair, raw",
    "Poisson, randhie, standardised",
    "softmax, anes96, raw",
    "softmax, wine, standardised",
    "network, wine",
    "mixed logit, 3 random coefficients, raw",
    "variational, logistic, spector",
    "variational, unknown scale, engel",
    "circuit, 3 qubits, 30 shots",
    "atoms, copper",
    "PDE, 16 zones",
    "large, correlated features",
    "large, network",
    "large, random effects",
    "large, tomography",
    "large, sparse text",
    "large, embedding table",
]
MINE = """
import noisyqn as nq

class Steepest:
    def direction(self, seen):
        return -seen.g

class Descent:
    def __init__(self, rate):
        self.rate = rate

    def solve(self, oracle):
        return oracle.x0 - self.rate * oracle.gradient(oracle.x0)

bowl = nq.Problem(lambda x: x @ x, lambda x: 2 * x, [3, 4], name="bowl")
"""


def fields(thing, names):
    return [getattr(thing, name) for name in names.split()]


def sample(x, rng):
    return gradient(x) + rng.normal(size=4)


class Damped(nq.DirectionRule):
    name = "damped"
    line_search = "none"
    recorded = ("height",)
    rotation_invariant = True

    def __init__(self):
        self.height = 0.0

    def direction(self, seen):
        self.height = seen.x @ seen.x
        return -0.1 * seen.g


def test_a_problem():
    problem = nq.Problem(
        value=value, gradient=gradient, x0=X0, sample=sample, minimum=18, name="cosh",
        sampler=None, bounds=(-1, [2, 2, 2, np.inf]), limit=0.25,
    )  # fmt: skip
    assert fields(problem, "n name minimum") == [4, "cosh", 18]
    assert problem.value(x=problem.x0 + 1) == 18
    assert not problem.gradient(x=np.ones(4)).any()
    chain = nq.Problem(value, gradient, X0, sampler=lambda rng: lambda x: sample(x, rng))
    assert chain.minimum == pytest.approx(18)
    data = nq.study.run([problem, chain], "sgd", seeds=1, samples=2, maxiter=3).squeeze()
    assert data.noise == "own"
    np.testing.assert_array_equal(data.limit, [0.25, np.nan])
    np.testing.assert_allclose(data.gap[:, -1], 5.4615322533, rtol=1e-9)


def test_the_families_of_problems():
    random = nq.problems.random_quadratic(n=4, seed=1, condition=100)
    assert np.linalg.cond(random.H) == pytest.approx(100)
    assert random.H[0, 1] == pytest.approx(-38.6584852602, rel=1e-9)
    assert nq.problems.s2mpj(name="ROSENBR").value([-1.2, 1]) == pytest.approx(24.2)
    assert set(nq.problems.WORKLOADS) >= set(WORKLOADS)
    assert isinstance(nq.problems.workload(name="atoms, copper"), nq.Problem)
    named = ["s2mpj:ROSENBR", "workload:atoms, copper"]
    data = nq.study.run(named, "sgd:rate=1e-4", seeds=1, samples=2, maxiter=1)
    assert data.problem.values.tolist() == named
    assert data.gap.max("noise")[..., -1].values.ravel() == pytest.approx(
        [19.1795848139, 1.68997899815], rel=1e-6
    )


def test_rules_and_line_searches():
    problem = saved.problems()[0]
    for rule in Damped(), nq.compiled(rule=Damped()):
        result = nq.simulate(problem, rule, maxiter=2)
        np.testing.assert_allclose(result.x, 1 - (1 - 0.1 * CURVATURES) ** 2)
        np.testing.assert_allclose(result.recorded["height"], [0, 1.3])
    options = {"noise": "gaussian:std=0.1", "maxiter": 3, "seed": 1}
    methods = "bfgs:line_search=secant", nq.CCQN(line_search="secant")
    norms = [nq.simulate(problem, method, **options).grad_norms[-1] for method in methods]
    assert norms == pytest.approx([0.362871993555, 0.365087147934], rel=1e-8)


def test_verify_like_another_method():
    check = nq.verify("cg", properties="like", like="cg", examples=3).checks["like"]
    assert (check.outcome, type(check.note)) == ("passed", str)
    assert not nq.verify("sd", properties="like", like="cg", examples=3).passed


@pytest.mark.parametrize(
    ("noise", "numbers"),
    [
        (nq.noise.Gaussian(std=0.5, value_std=0.25), [-12.0518850086, 28.1259289568]),
        (nq.noise.Uniform(std=0.5, value_std=0.25), [-11.6848672575, 27.7586349504]),
        (nq.noise.StudentT(std=0.5, value_std=0.25), [-12.0052884267, 27.9370268536]),
        (nq.noise.Relative(std=0.5, value_std=0.25), [-8.22790001266, 37.5101230417]),
    ],
)
def test_the_oracle_and_its_random_streams(noise, numbers):
    seen = []

    class Looking:
        def solve(self, oracle):
            x = oracle.x0
            seen.extend([oracle.gradient(x=x)[3], oracle.value(x=x), oracle.rng.random()])
            seen.extend(fields(oracle, "budget used value_std noise_norm bounds"))
            oracle.report(x=x + 1)

    problem = nq.Problem(value, gradient, X0, bounds=(None, 2))
    data = nq.study.run(problem, Looking(), noise, [7], samples=3, maxiter=4)
    assert seen[:3] == pytest.approx([*numbers, 0.63204423557], rel=1e-9)
    assert seen[3:7] == [12, 2, 0.25, 0 if isinstance(noise, nq.noise.Relative) else 1]
    np.testing.assert_array_equal(seen[7], [[-np.inf] * 4, [2] * 4])
    assert data.status.item() == nq.Status.STOPPED == 12
    assert data.gap[..., -1].item() == pytest.approx(0, abs=1e-12)


def test_the_solvers_that_are_included():
    solvers = ["sgd:rate=0.05,decay=linear,average=0.25", "adam:rate=0.1,decay=sqrt,average=0"]
    solvers += ["scipy:method=L-BFGS-B", "bfgs-e:c3=0.5,eps_f=0,eps_g=0.02", "minimize"]
    data = nq.study.run(saved.problems()[1], solvers, "gaussian:std=0.01", 1, maxiter=30)
    gaps = data.gap[..., -1].values.ravel()
    assert gaps[:2] == pytest.approx([2.23482729211e-07, 3.60756907014e-07], rel=1e-6)
    assert (gaps < 1e-3).all()


@pytest.mark.filterwarnings("ignore:The best rate of sgd is at the edge")
def test_analysis_and_plots():
    @dataclass
    class Step:
        rate: float

        def solve(self, oracle):
            return oracle.x0 - self.rate * oracle.gradient(oracle.x0)

    study, methods = nq.study, ["sgd:rate=1e-4|0.1", Step(0.1)]
    data = study.run(saved.problems()[0], methods, "gaussian:std=0.1", 3, maxiter=10)
    last = data.gap.isel(step=-1)
    limit = 0.1**2 * np.sum(1 / CURVATURES) / 2 / 200
    np.testing.assert_allclose(study.scores(data=data), last / limit)
    best = study.best_of(data=data, families=["sgd"])
    assert best.method.values.tolist() == ["sgd (best in hindsight)", "Step:rate=0.1"]
    np.testing.assert_array_equal(best.gap[:, 0], data.gap[:, 1])

    for measure in "gap", "grad_norm":
        assert set(study.convergence(data, measure=measure)) >= {"mean", "low", "high", "limit"}
        least = study.least_norm(data, measure=measure)
        np.testing.assert_array_equal(least, data[measure].min("step"))
        assert study.steps_to(data, 100, measure=measure).max() == 0
        assert study.summary(data, measure=measure).runs.tolist() == [3, 3, 3]
        shares = study.data_profile(data=data, tol=0.1, measure=measure)
        assert [shares.sel({"method": m}).max() for m in data.method.values] == [0, 1, 0]
        left, right = matplotlib.figure.Figure().subplots(1, 2)
        assert study.plot_convergence(data, left, measure=measure) is left
        options = {"data": data, "tol": 0.1, "ax": right, "legend": False, "measure": measure}
        assert study.plot_data_profile(**options) is right
        assert left.lines
        assert right.lines


def test_the_sizes_of_the_variables():
    sizes = np.array([1e-4, 1, 1e4, 1])
    result = nq.minimize(lambda x: CURVATURES * (x / sizes - 1) / sizes, X0, x_scale=sizes)
    np.testing.assert_allclose(result.x, sizes, rtol=1e-5)
    assert nq.Minimizer(X0, x_scale=sizes).max_evals > 0


@pytest.mark.frameworks
def test_the_torch_optimiser():
    pytest.importorskip("torch")
    from noisyqn.integrations.torch import NoisyQN

    optimizer = NoisyQN(
        params=(params := saved.parameters()), max_evals=500, tol=0.1, bounds=(-2, 2), x_scale=1,
        max_step=0.5, memory=3,
    )  # fmt: skip
    assert not optimizer.done
    saved.train(optimizer, params, 500, seed=0)
    assert optimizer.done
    assert optimizer.use_answer().success
    assert np.linalg.norm(CURVATURES * (saved.joined(params) - 1)) < 0.1


@pytest.mark.frameworks
def test_the_ase_optimiser(tmp_path):
    ase = pytest.importorskip("ase")
    from ase.calculators.lj import LennardJones

    from noisyqn.integrations.ase import NoisyQN

    atoms = ase.Atoms("H2", [[0, 0, 0], [1.3, 0, 0]], calculator=LennardJones())
    optimizer = NoisyQN(
        atoms=atoms, logfile=None, trajectory=tmp_path / "path.traj", append_trajectory=False,
        maxstep=0.2, checkpoint=tmp_path / "run.npz",
    )  # fmt: skip
    assert not any(optimizer.irun(fmax=1e-3, steps=1))
    assert optimizer.run(fmax=1e-3, steps=200)
    assert optimizer.converged()
    assert atoms.get_distance(0, 1) == pytest.approx(2 ** (1 / 6), abs=1e-3)
    np.testing.assert_allclose(optimizer.result().x, atoms.positions)
    assert {file.name for file in tmp_path.iterdir()} >= {"path.traj", "run.npz"}


def command(line):
    with pytest.raises(SystemExit) as stop:
        main(line.split())
    return stop.value.code


@pytest.mark.slow
def test_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)
    assert command("simulate random:n=5 --method mine.py:Steepest") == 0
    assert command("verify mine.py:Steepest --like sd -p like --examples 3") == 0
    (tmp_path / "s.toml").write_text(
        'problems = ["mine.py:bowl"]\nmethods = ["mine.py:Descent:rate=0.25|0.5"]\n'
        "seeds = 1\nmaxiter = 2\n"
    )
    assert command("study s.toml --out out --workers 1 --report") == 0
    assert (tmp_path / "out" / "report.html").exists()
    assert nq.study.load("out").gap[..., -1].values.ravel() == pytest.approx([6.25, 0])


# The files that release 0.3.0 wrote.


def assert_is_the_saved_result(result, x, expected):
    assert (result.njev, result.nit) == (expected["njev"], expected["nit"])
    np.testing.assert_allclose(x, expected["x"], rtol=1e-9)
    for key, values in expected["history"].items():
        np.testing.assert_allclose(getattr(result.history, key), values, rtol=1e-9, err_msg=key)


@pytest.mark.parametrize("name", RUNS)
def test_a_checkpoint_opens_whole(name):
    run, expected = nq.Minimizer.load(FOLDER / f"{name}.npz"), EXPECTED[name]
    result, options = run.result(), RUNS[name][2]
    assert_is_the_saved_result(result, flat(result.x), expected)
    np.testing.assert_array_equal([flat(x) for x in run.ask()], expected["asks"])
    assert (run.done, run.max_evals) == (False, saved.BUDGET)
    assert result.confidence == options.get("confidence", 0.95)


def test_a_checkpoint_keeps_the_form_of_x0():
    run = nq.Minimizer.load(FOLDER / "nested.npz")
    for x in run.result().x, run.ask()[0]:
        assert (list(x), type(x["rest"])) == (["w", "rest"], list)
        assert [np.shape(part) for part in (x["w"], *x["rest"])] == [(1, 2), (), (1,)]


@pytest.mark.parametrize("name", RUNS)
def test_a_checkpoint_goes_on_to_a_good_answer(name):
    run, grad = nq.Minimizer.load(FOLDER / f"{name}.npz"), saved.noisy(1)
    *_, options, answer = RUNS[name]
    while not run.done:
        points = run.ask()
        assert "bounds" not in options or all(x[0] <= 0.5 for x in points)
        run.tell([grad(x) for x in points])
    result = run.result()
    assert EXPECTED[name]["njev"] < result.njev <= saved.BUDGET
    if "tol" in options:
        assert result.status == nq.Status.CONVERGED
        assert result.grad_norm_bound <= options["tol"]
    # Five standard errors of one step's samples for the paper's method, or of half the budget's.
    samples = options.get("samples", result.njev / 2)
    assert (np.abs(CURVATURES * (flat(result.x) - answer)) < 5 * saved.STD / samples**0.5).all()


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("early", {"x0": np.ones(4)}),
        ("boxed", {"bounds": (-1, 3)}),
        ("boxed", {"x_scale": 4}),
        ("boxed", {"max_step": 1}),
        ("nested", {"memory": 3}),
        ("paper", {"method": "cg"}),
        ("paper", {"samples": 5}),
    ],
)
def test_minimize_takes_a_checkpoint_up_with_its_own_options_only(tmp_path, name, other):
    (_, x0, options, _), grad, calls = RUNS[name], saved.noisy(1), []
    path = shutil.copy(FOLDER / f"{name}.npz", tmp_path)
    options = options | {"x0": x0, "max_evals": 500, "checkpoint": path}
    with pytest.raises(ValueError, match=f"different .*{next(iter(other)).rstrip('s')}"):
        nq.minimize(grad, **options | other)
    result = nq.minimize(lambda x: calls.append(1) or grad(x), **options)
    assert 0 < len(calls) == result.njev - EXPECTED[name]["njev"]


@pytest.mark.frameworks
def test_the_state_of_torch_opens_whole_and_goes_on():
    torch = pytest.importorskip("torch")
    from noisyqn.integrations.torch import NoisyQN

    def loaded():
        state = torch.load(FOLDER / "torch.pt", weights_only=True)
        optimizer = NoisyQN(params := [p.requires_grad_() for p in state["params"]])
        optimizer.load_state_dict(state["optimizer"])
        return optimizer, params

    optimizer, params = loaded()
    result = optimizer.use_answer()
    assert_is_the_saved_result(result, saved.joined(params), EXPECTED["torch"])
    assert [part.shape for part in result.x] == [(1, 3), (1,)]

    optimizer, params = loaded()
    saved.train(optimizer, params, 800, seed=1)  # it refuses any but the pending point
    assert optimizer.use_answer().njev > 950
    errors = CURVATURES * (saved.joined(params) - [1, 1, 1, 0.5])  # the bound came with the state
    assert (np.abs(errors) < 5 * saved.STD / 500**0.5).all()


@pytest.fixture
def stores(tmp_path):
    shutil.unpack_archive(FOLDER / "stores.zip", tmp_path)
    return tmp_path


def test_a_store_opens_and_grows(stores):
    old = nq.study.load(stores / "store").load()
    assert (old.attrs["versions"]["noisyqn"], old.gap.shape) == ("0.3.0", (2, 4, 1, 2, 9))
    assert (old.recorded_turns[0, 1] == 8).all()
    grown, fresh = (
        nq.study.run(saved.problems(), **STUDY, seeds=3, out=out)
        for out in (stores / "store", None)
    )
    kept = ["gap", "grad_norm", "minimum", "limit", "status", "nit"]
    xr.testing.assert_equal(grown[kept].sel(seed=[0, 1]), old[kept])
    xr.testing.assert_allclose(grown[kept], fresh[kept], rtol=1e-7)


@pytest.mark.filterwarnings("ignore:.*another version of 'minimize'")
def test_a_store_keeps_its_runs_of_minimize(stores):
    old = nq.study.load(stores / "own").load()
    options = STUDY | {"methods": ["minimize", "adam"], "seeds": 2, "out": stores / "own"}
    grown = nq.study.run(saved.problems(), **options)
    xr.testing.assert_equal(grown.gap.isel(method=[0]), old.gap)
    assert (grown.gap[..., -1] < grown.gap[..., 0]).all()
    assert "minimize" in nq.study.report(stores / "own").read_text()


def test_pickled_problems_open_and_run():
    old = pickle.loads((FOLDER / "problems.pickle").read_bytes())
    new = [*saved.problems(), nq.problems.s2mpj("ROSENBR")]
    then, now = (nq.study.run(each, "adam", seeds=1, maxiter=3) for each in (old, new))
    xr.testing.assert_allclose(then.gap, now.gap, rtol=1e-9)
