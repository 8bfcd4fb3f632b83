"""Release 0.3.0 ran this program to write the folder release-0.3. Neither may ever change."""

import json
import pickle
import shutil
import tempfile
from pathlib import Path

import numpy as np
import scipy.optimize

import noisyqn as nq

FOLDER = Path(__file__).with_name("release-0.3")
CURVATURES = np.array([1.0, 2, 5, 10])  # the minimiser is all ones
STD = 0.1


def value(x):
    return float(CURVATURES @ np.cosh(x - 1))


def gradient(x):
    return CURVATURES * np.sinh(x - 1)


class Counting:
    recorded = ("turns",)

    def __init__(self):
        self.turns = 0

    def direction(self, seen):
        self.turns += 1
        return -seen.g


def problems():
    quadratic = nq.Quadratic(np.diag(CURVATURES), -CURVATURES, name="diagonal")
    return [quadratic, nq.Problem(value, gradient, np.zeros(4), name="cosh")]


STUDY = {
    "methods": ["cg:line_search=secant", Counting(), "sgd:rate=0.01|0.1"],
    "noises": "gaussian:std=0.1,value_std=0.01",
    "samples": 3,
    "maxiter": 8,
}

# The gradients that each run has had, its x0, its other options, and its answer.
BOX = scipy.optimize.Bounds([-1, -1, -1, -np.inf], [0.5, 3, 3, np.inf])
NESTED = {"w": np.zeros((1, 2), np.float32), "rest": [0.0, np.zeros(1)]}
RUNS = {
    "early": (4, np.zeros(4), {"tol": 0.05, "confidence": 0.9}, [1, 1, 1, 1]),
    "boxed": (300, np.zeros(4), {"bounds": BOX, "x_scale": 2, "max_step": 0.5}, [0.5, 1, 1, 1]),
    "nested": (300, NESTED, {"memory": 2}, [1, 1, 1, 1]),
    "paper": (100, np.zeros(4), {"method": "ml-bfgs", "samples": 10}, [1, 1, 1, 1]),
}
BUDGET = 2000


def flat(x):
    parts = [x["w"], *x["rest"]] if isinstance(x, dict) else [x]
    return np.concatenate([np.ravel(part) for part in parts]).astype(float)


def noisy(seed):
    """The gradient of the quadratic, in the form of its argument."""
    rng = np.random.default_rng(seed)

    def grad(x):
        g = CURVATURES * (flat(x) - 1) + rng.normal(0, STD, 4)
        return {"w": g[None, :2], "rest": [g[2], g[3:]]} if isinstance(x, dict) else g

    return grad


def parameters():
    import torch

    return [torch.zeros(shape, dtype=torch.float64, requires_grad=True) for shape in [(1, 3), 1]]


def joined(tensors):
    return np.concatenate([np.ravel(tensor.tolist()) for tensor in tensors])


def train(optimizer, params, steps, seed):
    grad = noisy(seed)

    def closure():
        g = grad(joined(params))
        params[0].grad, params[1].grad = map(params[0].new_tensor, (g[None, :3], g[3:]))

    for _ in range(steps):
        optimizer.step(closure)


def described(result, x):
    history = {key: getattr(result.history, key).tolist() for key in ("njev", "x", "grad_norm")}
    return {"njev": result.njev, "nit": result.nit, "x": x.tolist(), "history": history}


def write():
    import torch

    from noisyqn.integrations.torch import NoisyQN

    assert nq.__version__ == "0.3.0"
    FOLDER.mkdir()
    expected = {}
    for name, (calls, x0, options, _) in RUNS.items():
        run, grad = nq.Minimizer(x0, max_evals=BUDGET, **options), noisy(0)
        while run.result().njev < calls:
            run.tell([grad(x) for x in run.ask()])
        asks = [flat(x).tolist() for x in run.ask()]
        run.save(FOLDER / f"{name}.npz")
        expected[name] = described(run.result(), flat(run.result().x)) | {"asks": asks}

    optimizer = NoisyQN(params := parameters(), bounds=(None, [2.0, 0.5]), max_step=0.5, memory=2)
    train(optimizer, params, 200, seed=0)
    state = {"params": [p.detach() for p in params], "optimizer": optimizer.state_dict()}
    torch.save(state, FOLDER / "torch.pt")
    expected["torch"] = described(optimizer.use_answer(), joined(params))
    (FOLDER / "expected.json").write_text(json.dumps(expected) + "\n")

    with tempfile.TemporaryDirectory() as scratch:
        nq.study.run(problems(), **STUDY, seeds=2, out=Path(scratch, "store"))
        nq.study.run(
            problems(), **STUDY | {"methods": "minimize"}, seeds=2, out=Path(scratch, "own")
        )
        shutil.make_archive(FOLDER / "stores", "zip", scratch)

    pickled = [*problems(), nq.problems.s2mpj("ROSENBR")]
    assert all(np.isfinite(problem.minimum) for problem in pickled[1:])  # which each then keeps
    (FOLDER / "problems.pickle").write_bytes(pickle.dumps(pickled))
