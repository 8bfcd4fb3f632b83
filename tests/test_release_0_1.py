"""A program written against release 0.1.0, with every name, argument and flag that it had.

It must keep passing unchanged. The numbers in it were produced by that release.
"""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pytest
import scipy.optimize

import noisyqn as nq
from noisyqn.cli import main

H, C = np.diag([1.0, 2, 5]), np.array([-1.0, -2, -5])
METHODS = ["sd", "cg", "cg-fr", "bfgs", "l-bfgs:memory=3", "ml-bfgs", "ds-qn:window=2,delta=1e-3"]
METHODS += ["ccqn", "lm-ccqn:beta=0.05"]
STATUSES = "CONVERGED MAXITER NOT_POSITIVE_DEFINITE NOT_FINITE UNDERFLOW SUBPROBLEM_FAILED "
STATUSES += "MAX_EVALS UNBOUNDED STALLED INTERRUPTED ERROR CALLBACK"


def fields(thing, names):
    return [getattr(thing, name) for name in names.split()]


class Rule(nq.DirectionRule):
    name = "mine"

    def direction(self, seen: nq.Observation):
        assert len(fields(seen, "step g g_previous p_previous alpha_previous samples")) == 6
        return -seen.g


def test_problems(tmp_path):
    problem = nq.Quadratic(H=H, c=C, d=4.0, x0=np.ones(3), name="three")
    assert fields(problem, "H c x0 d n name")[3:] == [4, 3, "three"]
    assert (problem.value(x=problem.x0), problem.gradient(x=problem.x0).any()) == (0, False)
    assert pickle.loads(pickle.dumps(problem)).name == "three"
    random = nq.problems.random_quadratic(n=4, seed=1, a=-1.0, b=1.0, eps=0.3)
    assert random.H[0, 1] == pytest.approx(-0.21115033000746936, rel=1e-12)
    assert (len(nq.problems.CUTEST), nq.problems.cutest(name="TRIDIA_n100").n) == (22, 100)
    (tmp_path / "H.csv").write_text("2,5;0\n0;4\n")
    loaded = nq.problems.load(path=tmp_path / "H.csv", c=[1, 1], x0=[0, 1], name="H", decimal=",")
    assert loaded.gradient(loaded.x0) @ [1, 1] + loaded.H[0, 0] == 8.5


def test_the_random_stream():
    noises = [kind(std=0.5) for kind in (nq.noise.Gaussian, nq.noise.Uniform, nq.noise.Relative)]
    noises += [nq.noise.StudentT(df=3, std=0.5), nq.noise.Replay(eps=np.ones((3, 2, 3)))]
    assert all(isinstance(noise, nq.noise.Noise) for noise in noises)
    draws = [noise.draw(gradient=C, samples=2, seed=7, step=2)[1, 2] for noise in noises]
    assert draws == pytest.approx(
        [-5.136670543359674, -4.9434143697371224, -4.316647283201629, -5.295863595671467, -4.0],
        rel=1e-12,
    )


def test_simulate():
    options = {"noise": "gaussian:std=0.1", "samples": 20, "tol": 1e-9, "maxiter": 4, "seed": 3}
    norms = [nq.simulate("random:n=8", method, **options).grad_norms[-1] for method in METHODS]
    assert norms == pytest.approx(
        [
            1.327432013,
            0.85800582807,
            0.85385514791,
            0.85821387991,
            0.86670005191,
            0.85573436264,
            0.85573699203,
            0.85573760759,
            0.85573760759,
        ],
        rel=1e-8,
    )
    ccqn = nq.CCQN(beta=0, window=None, delta=1e-6, solver="exact", max_nodes=9, rho="corrected")
    for method in ccqn, Rule():
        seen = []
        result = nq.simulate(
            problem=nq.Quadratic(H, C), method=method, trace=True, callback=seen.append
        )
        assert isinstance(result, nq.SimulationResult)
        assert (result.success, bool(seen)) == (True, True)
        assert fields(
            result, "x fun jac nit njev status message method grad_norms restarts unproven"
        )
        assert fields(result.trace, "x p g alpha gamma rho descent certified")
    assert fields(nq.Status, STATUSES) == [*range(11), 99]


def test_the_subproblem():
    found = nq.csa.solve(
        a=[[-1.0, -2]], b=[[1.0, 1]], lower=-1.0, drop=0, solver="exact", max_nodes=9
    )
    assert isinstance(found, nq.csa.Solution)
    assert (found.gamma, found.objective) == pytest.approx((1.5, 0.25))
    assert (len(found.dropped), found.optimal, issubclass(nq.csa.SolverError, Exception)) == (
        0,
        True,
        True,
    )


def test_minimize():
    rng = np.random.default_rng(0)

    def grad(x, std):
        return x @ H + C + rng.normal(0, std, x.shape)

    options = {"args": (0.1,), "max_evals": 900, "tol": 0.2, "confidence": 0.9, "samples": 20}
    with ThreadPoolExecutor(1) as pool:
        for more in {"memory": 5, "executor": pool}, {"method": "ml-bfgs", "vectorized": True}:
            result = nq.minimize(
                grad=grad, x0=[0, 0, 0], callback=id, progress=False, **options | more
            )
            assert isinstance(result, nq.MinimizeResult)
            assert result.success
            assert np.linalg.norm(H @ result.x + C) < 0.2
            assert fields(
                result,
                "jac nit njev status message grad_norm grad_norm_bound confidence noise_level",
            )
    found = scipy.optimize.minimize(
        lambda x, std: 0.0, np.zeros(3), (0,), nq.scipy_method, grad, options={"max_evals": 99}
    )
    assert found.x == pytest.approx(np.ones(3))


def test_studies(tmp_path):
    matplotlib.use("agg")
    study = nq.study
    study.run(
        problems=["random:n=5"], methods=["cg", "minimize"], noises=["gaussian:std=0.1"], seeds=3,
        out=tmp_path / "out", workers=1, executor=None, samples=5, tol=1e-9, maxiter=6, batch=2,
        progress=False,
    )  # fmt: skip
    data = study.load(path=tmp_path / "out")
    assert float(data.grad_norm.isel(method=0).sum()) == pytest.approx(6.735725882482047, rel=1e-8)
    assert study.report(path=tmp_path / "out").exists()
    assert set(study.convergence(data=data)) >= {"mean", "low", "high", "limit"}
    cost = study.least_norm(data=data)
    assert study.steps_to(data=data, tol=100).max() == 0
    assert study.profile(cost=cost, ratios=[1e9]).min() == 1
    assert study.compare(values=cost, first="cg", second="minimize", confidence=0.9) is not None
    assert len(study.summary(data=data))
    assert study.plot_convergence(data=data, ax=None, legend=False).lines
    assert study.plot_profile(cost=cost, ax=None, legend=True).lines


def command(line):
    with pytest.raises(SystemExit) as stop:
        main(line.split())
    return stop.value.code


@pytest.mark.slow
def test_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, values in ("H", H), ("c", C), ("x0", C):
        np.savetxt(f"{name}.txt", values)
    flags = "--c c.txt --x0 x0.txt --decimal . --samples 2 --tol 1e-9 --maxiter 5 --seed 1"
    assert (
        command(
            f"simulate H.txt --method cg -m sd --noise gaussian:std=1 {flags} --json --plot p.png"
        )
        == 0
    )
    assert set(json.loads(capsys.readouterr().out)) >= {"problem", "n", "noise", "seed", "results"}
    (tmp_path / "s.toml").write_text(
        'problems = [{H = "H.txt", c = "c.txt", x0 = "x0.txt", name = "a", decimal = "."}]\n'
        'methods = ["cg"]\nnoises = ["gaussian:std=1"]\nseeds = 2\nsamples = 2\n'
        "tol = 0\nmaxiter = 3\n"
    )
    for line in "study s.toml --out out --workers 1", "report out", "--version", "-h":
        assert command(line) == 0, line
    assert nq.__version__ in capsys.readouterr().out
    assert command("simulate missing.txt") == 2
    # These would start long runs, so it is only checked that their flags are taken.
    for line in "paper --quick --out o --workers 1", "study s.toml --out o":
        assert command(f"{line} --scheduler address --help") == 0
