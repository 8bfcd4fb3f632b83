"""SP-BFGS against BFGS on a stiff quadratic, after Irwin and Haber (arXiv 2010.01275)."""

import numpy as np

import noisyqn as nq


def in_the_unit_ball(rng: np.random.Generator, x: np.ndarray, samples: int) -> np.ndarray:
    points = rng.normal(size=(samples, len(x) + 2))  # on a sphere, less two coordinates
    return points[:, 2:] / np.linalg.norm(points, axis=1, keepdims=True)


problem = nq.Quadratic(np.diag([1e-2, 1, 1e2, 1e4]), np.zeros(4), x0=np.full(4, 1e5))

methods = ["sp-bfgs:eps_g=1", "sp-bfgs:eps_g=0"]  # the second is plain BFGS
data = nq.study.run(problem, methods, in_the_unit_ball, seeds=30, samples=1, maxiter=8000)
gaps = data.gap.where(data.iterations <= 100).min("step")  # f never rises
print("The mean of log10(f - f*) after 100 iterations")
print(np.log10(gaps).mean("seed").squeeze().to_series().round(1).to_string())
