import numpy as np
import pytest
from scipy import stats

import noisyqn as nq
from noisyqn.paper import _findings, _map
from noisyqn.study import _runner

SEEDS, STEPS = 4, 12


@pytest.fixture(scope="module")
def study():
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"PROBLEMS": 2, "SEEDS": SEEDS, "STEPS": STEPS}.items():
            patch.setattr(_map, name, value)
        spec = _map.specs()["map/samples-2"]
    return spec, _runner.run_spec(spec, None, 1)


@pytest.mark.parametrize("setting", [("gaussian", 10), ("student-t", 0.1), ("relative", 3)])
def test_a_cell_is_the_paired_interval_of_single_simulations(study, setting):
    spec, data = study
    options = {"noise": "{}:std={}".format(*setting), "samples": 2, "maxiter": STEPS}

    def logs(method):
        """By measure and seed."""
        values = np.zeros((2, SEEDS))
        for problem in spec.problems.values():
            for seed in range(SEEDS):
                x = nq.simulate(problem, method, seed=seed, **options).x
                values[:, seed] += np.log10([np.linalg.norm(problem.H @ x), x @ problem.H @ x / 2])
        return values / len(spec.problems)

    gains = _map.Map([data])
    for measure, *pair in zip((_map.NORM, _map.GAP), logs("ccqn"), logs("ml-bfgs"), strict=True):
        found = gains.ratios["ccqn", measure][(*setting, 2)]
        expected = stats.ttest_rel(*pair).confidence_interval(0.99)
        assert (found.low, found.high) == pytest.approx(tuple(expected), abs=1e-9)


def test_centring_keeps_the_problem():
    problem = nq.problems.random_quadratic(_map.N)
    moved = _map.centred(problem)
    np.testing.assert_allclose(moved.gradient(moved.x0), problem.gradient(problem.x0), atol=0.01)
    assert moved.value(np.zeros(_map.N)) == 0 == np.abs(moved.gradient(np.zeros(_map.N))).max()


def test_the_sentences_follow_the_data(study):
    data = study[1].copy(deep=True)
    data.grad_norm[..., 0], data.grad_norm[..., -1], data.fun[:] = 4, 1, 1
    assert "never ends with a smaller norm" in _findings._map_in_short(_map.Map([data]))

    methods = list(data.method.values)
    data.grad_norm[:, methods.index("lm-ccqn"), 3:5, :, -1] = 0.5  # Gaussian, std 10 and 100
    data.grad_norm[:, methods.index("sd"), 4, :, -1] = 0.4
    data.fun[:, methods.index("lm-ccqn"), :3] = 3
    assert _findings.on_the_map(_map.Map([data]), "lm-ccqn") == (
        "Of the 15 settings, ‖g‖ of lm-ccqn is lower in 2 (0.50 times) and higher in none. "
        "Its q − q* is lower in none and higher in 3 (3.00 times). The gains in ‖g‖ are all with "
        "std ≥ 10 and at most 2 samples a step. There ml-bfgs ends at 0.25 times the norm that it "
        "began with, and steepest descent ends below lm-ccqn in 1 of those 2."
    )
