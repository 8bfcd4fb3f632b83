"""The peers, each in its best form. All draw only the mean noise wherever noisyqn does."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .inputs import LOWER, SAMPLES, STD, STEPS

MEAN_STD = STD / SAMPLES**0.5


def _direction(method: str, dot: Any, g: Any, before: Any, p: Any, alpha: Any) -> Any:
    y = g - before
    if method == "hestenes-stiefel":
        return dot(g, y) / dot(p, y) * p - g
    yp, pb = dot(y, p), dot(p, before)
    if method == "cg":
        return pb / yp * (g - dot(g, g) / yp * p)
    t = (yp + pb) / yp
    return t * y - g + (dot(y, g) - t * dot(y, y) - t * abs(alpha * pb)) / yp * p


def _gaussian(rng: np.random.Generator, true: np.ndarray) -> np.ndarray:
    noise = rng.standard_normal(true.shape)
    noise *= MEAN_STD
    return noise


def _relative(rng: np.random.Generator, true: np.ndarray) -> np.ndarray:
    noise = _gaussian(rng, true)
    noise *= true
    return noise


def _uniform(rng: np.random.Generator, true: np.ndarray) -> np.ndarray:
    return (rng.random((SAMPLES, *true.shape)).mean(axis=0) - 0.5) * (12**0.5 * STD)


def _student(rng: np.random.Generator, true: np.ndarray) -> np.ndarray:
    return rng.standard_t(3, (SAMPLES, *true.shape)).mean(axis=0) * (STD / 3**0.5)


def _student_polar(rng: np.random.Generator, true: np.ndarray) -> np.ndarray:
    """Our own formula, √(ν(U^(−2/ν) − 1))·cos θ, in NumPy's vector functions."""
    radius = rng.standard_exponential((SAMPLES, *true.shape))
    radius *= 2 / 3
    np.sqrt(np.expm1(radius, out=radius), out=radius)
    angle = rng.random(radius.shape, np.float32)  # as fine as our grid of angles
    angle *= np.pi
    radius *= np.cos(angle, out=angle)
    return radius.mean(axis=0) * STD


# By noisyqn's name for the noise, and then by the peer's.
MEAN_NOISE = {
    "student-t": {"NumPy, batched": _student, "NumPy given our formula": _student_polar},
    "uniform": {"NumPy, batched": _uniform},
    "relative": {"NumPy, batched": _relative},
}


def numpy_batched(
    H: np.ndarray,
    c: np.ndarray,
    method: str,
    seeds: int,
    steps: int = STEPS,
    mean_noise: Any = _gaussian,
) -> np.ndarray:
    """All seeds at once, so that the Hessian product is one matrix product. H may be a diagonal."""

    def dot(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return np.vecdot(u, v)[:, None]

    rng = np.random.Generator(np.random.SFC64(0))  # NumPy's fastest
    true, x, norms = np.tile(c, (seeds, 1)), np.zeros((seeds, len(c))), np.empty((steps, seeds))
    before = p = alpha = None
    for step in range(steps):
        g = mean_noise(rng, true)
        g += true
        p = _direction(method, dot, g, before, p, alpha) if step else -g
        Hp = p @ H if H.ndim == 2 else p * H
        alpha = -dot(true, p) / dot(p, Hp)
        x += alpha * p
        Hp *= alpha
        true += Hp
        before, norms[step] = g, np.vecdot(true, true)
    return np.sqrt(norms[-1])


def diagonalised(H: np.ndarray, c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, basis = np.linalg.eigh(H)
    return values, c @ basis


def blas_bfgs(H: np.ndarray, c: np.ndarray, steps: int) -> float:
    """One seed, with the inverse as a symmetric matrix that BLAS updates in place."""
    from scipy.linalg.blas import dsymv, dsyr2

    rng, H, W = np.random.default_rng(0), np.asfortranarray(H.T), np.eye(len(c), order="F")
    x, true, before, s = np.zeros(len(c)), c.copy(), None, None
    for step in range(steps):
        g = true + _gaussian(rng, true)
        if step:
            y = g - before
            rho = 1 / (y @ s)
            v = dsymv(-rho, W, y)
            W = dsyr2(1.0, s, v + 0.5 * rho * (1 - y @ v) * s, a=W, overwrite_a=True)
        p = dsymv(-1.0, W, g)
        Hp = dsymv(1.0, H, p)
        alpha = -(true @ p) / (p @ Hp)
        before, s = g, alpha * p
        x += s
        true += alpha * Hp
    return float(np.linalg.norm(true))


def jax_scan(H: np.ndarray, c: np.ndarray, method: str, seeds: int) -> Callable[[], np.ndarray]:
    """`jit` of `vmap` of `scan`, in float64."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def move(x: Any, true: Any, g: Any, p: Any) -> tuple[Any, Any]:
        Hp = p @ H
        alpha = -(true @ p) / (p @ Hp)
        true = true + alpha * Hp
        return (x + alpha * p, true, g, p, alpha), jnp.linalg.norm(true)

    def step(state: Any, key: Any) -> tuple[Any, Any]:
        x, true, before, p, alpha = state
        g = true + MEAN_STD * jax.random.normal(key, c.shape)
        return move(x, true, g, _direction(method, jnp.dot, g, before, p, alpha))

    @jax.jit
    @jax.vmap
    def run(key: Any) -> Any:
        keys = jax.random.split(key, STEPS)
        g = c + MEAN_STD * jax.random.normal(keys[0], c.shape)
        (x, *_), norms = jax.lax.scan(step, move(jnp.zeros_like(g), c, g, -g)[0], keys[1:])
        return x, norms

    keys = jax.random.split(jax.random.key(0), seeds)
    return lambda: np.asarray(run(keys)[1])[:, -1]


class Gurobi:
    """The scenario QP in (γ, t), scaled, in one reused environment."""

    def __init__(self) -> None:
        import gurobipy

        self._gp = gurobipy
        self._env = gurobipy.Env(params={"OutputFlag": 0, "Threads": 1})
        self.own_seconds = 0.0

    def __call__(self, a: np.ndarray, b: np.ndarray) -> float:
        import scipy.sparse

        of_a, of_b, rows = np.abs(a).max(), np.abs(b).max(), len(a)
        slopes, offsets = np.hstack((b, -b)) / of_b, np.hstack((a, -a)) / of_a
        row_of = np.repeat(np.arange(rows), slopes.shape[1])
        A = scipy.sparse.csr_matrix(np.column_stack((slopes.ravel(), -np.eye(rows)[row_of])))
        with self._gp.Model(env=self._env) as model:
            v = model.addMVar(1 + rows, lb=np.append(LOWER * of_b / of_a, np.zeros(rows)))
            model.addMConstr(A, v, "<", -offsets.ravel())
            model.setMObjective(np.diag(np.arange(1 + rows) > 0).astype(float), None, 0.0)
            model.Params.Method = self.method
            model.optimize()
            self.own_seconds += model.Runtime
            return float(v.X[0] * of_a / of_b)

    method = 1  # dual simplex; `tune` may pick another

    def tune(self, cases: list[Any]) -> None:
        """Use whichever of primal simplex, dual simplex and barrier is fastest on these."""
        times = {}
        for method in (0, 1, 2):
            self.method, self.own_seconds = method, 0.0
            for case in cases:
                self(*case)
            times[method] = self.own_seconds
        self.method = min(times, key=times.__getitem__)


def plain_loop(H: np.ndarray, c: np.ndarray, steps: int, solver: Gurobi | None = None) -> float:
    """One seed, every sample drawn, as in the paper: ml-bfgs, or with a solver lm-ccqn."""
    rng, x, means = np.random.default_rng(0), np.zeros(len(c)), []
    p = alpha = None
    for step in range(steps):
        true = H @ x + c
        samples = true + STD * rng.standard_normal((SAMPLES, len(c)))
        g = samples.mean(axis=0)
        if step == 0:
            p = -g
        else:
            before, shift = means[-1], 0.0
            if solver is not None:
                both = np.vstack((samples, g))
                y = both - before
                d = _direction(
                    "ml-bfgs", lambda u, v: np.vecdot(u, v)[..., None], both, before, p, alpha
                )
                rate = -(both @ p) * abs(alpha * before @ p) / (y @ p) ** 2
                past = np.diff(means[-10:], axis=0)
                a = np.vstack((past @ d.T, np.vecdot(y, d)))
                b = np.vstack((np.outer(past @ p, rate), rate * (y @ p)))
                shift = solver(a[:, :-1], b[:, :-1]) * rate[-1]
            p = _direction("ml-bfgs", np.dot, g, before, p, alpha) + shift * p
        alpha = -(true @ p) / (p @ H @ p)
        x = x + alpha * p
        means.append(g)
    return float(np.linalg.norm(H @ x + c))
