"""The kernels of `minimize`'s noisy stage against dense NumPy."""

import numpy as np
import pytest

import reference_minimize
from noisyqn.minimizer.method._averaging import Averaging
from noisyqn.minimizer.method._feasible import Box
from noisyqn.minimizer.method._region import Region
from noisyqn.minimizer.method._tuning import Tuning
from qncore.averaging import average


@pytest.mark.parametrize("noise", ["independent", "correlated", "heavy", "serial"])
@pytest.mark.parametrize("n", [2, 9])
def test_the_steps_are_those_of_the_reference(n, noise):
    rng, t = np.random.default_rng(n), Tuning(fewest_samples=np.inf, gross=np.inf)
    mix = rng.normal(size=(n, n)) if noise == "correlated" else np.eye(n)
    curvatures, x0, error = np.geomspace(1, 30, n), np.ones(n), np.zeros(n)
    start = x0, curvatures, curvatures**2 + 1, np.full(n, 0.01)
    box = Box(np.array([-np.inf]), np.array([np.inf]))
    ours = Averaging(Region(x0, box, np.ones(1), np.inf), t, memory=100)
    ours.begin(*start, jitter=x0[:0])
    theirs = reference_minimize.Averaging(t, *start)
    while theirs.samples < 1000:
        samples = []
        for x in ours.points:
            draw = rng.standard_t(2, n) if noise == "heavy" else rng.normal(size=n)
            error = mix @ draw + 0.8 * error * (noise == "serial")
            samples.append(curvatures * x + error)
        ours.tell(np.array(samples))
        theirs.tell(np.array(samples))
        np.testing.assert_allclose(ours.points, [theirs.x] * theirs.batch, rtol=0, atol=1e-7)


def test_blocks_hold_the_means_of_the_whole_path():
    rng, a = np.random.default_rng(0), average.Average.empty(3, 8)
    batches, sizes = rng.normal(size=(200, 2, 3)), rng.integers(1, 5, 200)
    for (x, g), size in zip(batches, sizes, strict=True):
        average.add(a, x, g, size)
    ends = a.counts[a.counts > 0].cumsum().astype(int)
    assert (ends[-1], len(ends) > 4) == (sizes.sum(), True)
    stretches = np.split(np.repeat(batches, sizes, axis=0), ends[:-1])
    expected = [stretch.mean(axis=0) for stretch in stretches]
    blocks = np.stack([a.points, a.gradients], axis=1)
    np.testing.assert_allclose(blocks[: len(ends)], expected, atol=1e-13)
