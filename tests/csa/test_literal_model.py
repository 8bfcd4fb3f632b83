"""Model CSA as the paper writes it, with vectors p_ω, binaries and big-M, solved by SCIP."""

import numpy as np
import pyscipopt
import pytest

import noisyqn as nq
import reference

S, N, STEP, M, DELTA = 5, 4, 4, 1e3, 1e-2


def literal_optimum(p, samples, means, rho_hat, drop):
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParam("numerics/feastol", 1e-8)
    gamma, total = model.addVar(lb=None), model.addVar()
    t = [model.addVar() for _ in means]
    z = [model.addVar(vtype="B") for _ in samples]
    for g, z_w in zip(samples, z, strict=True):
        d0, d1, bound = reference.affine_direction(p, g, means[-1], rho_hat)
        p_w = [model.addVar(lb=None) for _ in g]
        for j in range(N):
            model.addCons(p_w[j] == d0[j] + gamma * d1[j])
        for t_i, y in zip(t, np.diff([*means, g], axis=0), strict=True):
            residual = pyscipopt.quicksum(y[j] * p_w[j] for j in range(N))
            model.addCons(residual <= t_i + M * z_w)
            model.addCons(residual >= -t_i - M * z_w)
        model.addCons(gamma + M * z_w >= bound * (1 - DELTA))
    model.addCons(pyscipopt.quicksum(z) <= drop)
    model.addCons(pyscipopt.quicksum(t_i * t_i for t_i in t) <= total)
    model.setObjective(total)
    model.optimize()
    assert model.getStatus() == "optimal"
    return model.getObjVal()


@pytest.mark.parametrize("drop", [0, 1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_the_step_of_a_run_attains_the_optimum_of_the_literal_model(seed, drop):
    rng = np.random.default_rng(seed)
    problem = nq.Quadratic(reference.spd(rng, np.linspace(1, 5, N)), 3 * rng.normal(size=N))
    eps = rng.normal(size=(STEP + 1, S, N))
    method, noise = nq.CCQN(beta=drop / S, delta=DELTA), nq.noise.Replay(eps)
    trace = nq.simulate(problem, method, noise=noise, maxiter=STEP + 1, trace=True).trace

    p, means = trace.p[STEP - 1], list(trace.g[:STEP])
    samples = problem.gradient(trace.x[STEP]) + eps[STEP]
    rho_hat = abs(1 / (trace.alpha[STEP - 1] * means[-1] @ p))
    a, b, bound = reference.subproblem(p, samples, means, rho_hat, None)
    ours = nq.csa.solve(a, b, lower=bound * (1 - DELTA), drop=drop)
    assert ours.objective == pytest.approx(
        literal_optimum(p, samples, means, rho_hat, drop), rel=1e-5
    )
    assert trace.gamma[STEP] == pytest.approx(ours.gamma, rel=1e-8)
