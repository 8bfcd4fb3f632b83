import numpy as np
import pytest
from scipy import stats

import noisyqn as nq
from qncore.base import simd
from qncore.base.jit import jit
from qncore.sampling import variates
from qncore.sampling.philox import philox, schedule

# Random123's known-answer vectors for philox4x32-10: counter, key, output.
KNOWN_ANSWERS = [
    "00000000 00000000 00000000 00000000 00000000 00000000 6627e8d5 e169c58d bc57ac4c 9b00dbd8",
    "ffffffff ffffffff ffffffff ffffffff ffffffff ffffffff 408f276d 41c83b0e a20bc7c6 6d5451fd",
    "243f6a88 85a308d3 13198a2e 03707344 a4093822 299f31d0 d16cfe09 94fdcceb 5001e420 24126ea1",
]
MODELS = {
    "gaussian": (nq.noise.Gaussian(variance=4.0), stats.norm(scale=2)),
    "uniform": (nq.noise.Uniform(std=2.0), stats.uniform(-2 * 3**0.5, 4 * 3**0.5)),
    "student": (nq.noise.StudentT(df=10, std=2.0), stats.t(10, scale=2 * 0.8**0.5)),
}
each_model = pytest.mark.parametrize(("noise", "law"), MODELS.values(), ids=MODELS)


@jit
def outputs_of_pack(counters, keys, out):
    c0, c1, c2, c3 = counters
    first, second = philox(simd.repeat(c0), simd.repeat(c1), simd.repeat(c2), simd.repeat(c3), keys)
    simd.store(out[0], 0, first)
    simd.store(out[1], 0, second)


def outputs(counter, key):
    out = np.empty((2, simd.WIDTH), np.uint64)
    outputs_of_pack(tuple(map(np.uint64, counter)), schedule(key), out)
    return tuple(out[:, -1].tolist())


@pytest.mark.parametrize("line", KNOWN_ANSWERS)
def test_philox_gives_the_published_answers(line):
    w = [int(word, 16) for word in line.split()]
    output = outputs(w[:4], w[4] | w[5] << 32)
    assert output == (w[6] | w[7] << 32, w[8] | w[9] << 32)


def word(j, sample, step, stream, seed):
    return int(outputs((j // 24 * 12 + j % 12, sample, step, stream), seed)[j % 24 // 12])


def polar(bits):
    """The documented map from a word to U and a point on the unit circle."""
    angle = np.pi * ((bits % 2**23 + 0.5) / 2**23 - 0.5)
    sign = -1 if bits >> 23 & 1 else 1
    return ((bits >> 24) + 0.5) / 2**40, sign * np.cos(angle), sign * np.sin(angle)


def normal(i, *counter):
    uniform, *point = polar(word(i // 24 * 12 + i % 12, *counter))
    return np.sqrt(-2 * np.log(uniform)) * point[i % 24 // 12]


@pytest.mark.parametrize("n", [1, 13, 100])
def test_the_stream_is_the_documented_one(n):
    seed, step, S = 2**63 + 5, 7, 3
    options = {"samples": S, "seed": seed, "step": step}
    mean = np.array([normal(i, 0, step, 0, seed) for i in range(n)]) / np.sqrt(S)
    z = np.array([[normal(i, s, step, 1, seed) for i in range(n)] for s in range(S)])
    drawn = nq.noise.Gaussian(std=1).draw(np.zeros(n), **options)
    np.testing.assert_allclose(drawn, mean + z - z.mean(axis=0), rtol=0, atol=5e-9)

    words = [[word(i, s, step, 1, seed) for i in range(n)] for s in range(S)]
    uniform = [[3**0.5 * (2 * ((w >> 13) + 0.5) / 2**51 - 1) for w in row] for row in words]
    np.testing.assert_allclose(nq.noise.Uniform(std=1).draw(np.zeros(n), **options), uniform)
    U, cos, _ = np.transpose([[polar(w) for w in row] for row in words], (2, 0, 1))
    drawn = nq.noise.StudentT(df=3, scale=1).draw(np.zeros(n), **options)
    np.testing.assert_allclose(drawn, np.sqrt(3 * (U ** (-2 / 3) - 1)) * cos, atol=2e-8)


@each_model
def test_moments_and_tails(noise, law):
    x = noise.draw(np.zeros(400_000), samples=5, seed=1).ravel()
    assert stats.kstest(x, law.cdf).pvalue > 1e-3
    for power in (1, 2, 3, 4):
        error = stats.sem(x**power)
        assert abs(np.mean(x**power) - law.moment(power)) < 4 * error
    for tail in (1e-3, 1e-5):
        for count in (np.sum(x > law.isf(tail)), np.sum(x < law.ppf(tail))):
            assert stats.binomtest(int(count), x.size, tail).pvalue > 1e-3


@each_model
def test_draws_are_independent(noise, law):
    zero = np.zeros(240_000)
    x = noise.draw(zero, samples=3, seed=1)
    others = [x[1], x[2], *(np.roll(x[0], lag) for lag in (1, 2, 12, 24))]
    others += [noise.draw(zero, samples=3, seed=s, step=k)[0] for s, k in ((2, 0), (1, 1))]
    others.append(noise.draw(zero, samples=3, seed=1 + 2**32)[0])
    for other in others:
        for power in (1, 2):
            assert abs(np.corrcoef(x[0] ** power, other**power)[0, 1]) < 4 / np.sqrt(zero.size)


@each_model
def test_a_draw_does_not_depend_on_n(noise, law):
    long = noise.draw(np.zeros(101), seed=3, step=4)
    for n in (1, 12, 13, 25, 100):
        np.testing.assert_allclose(noise.draw(np.zeros(n), seed=3, step=4), long[:, :n], atol=1e-14)


def test_relative_noise_is_proportional_to_the_gradient():
    g = np.linspace(-3, 3, 7)
    z = nq.noise.Gaussian(std=0.1).draw(np.zeros(7))
    np.testing.assert_allclose(nq.noise.Relative(std=0.1).draw(g), g * (1 + z), atol=1e-14)


@pytest.mark.parametrize("noise", ["gaussian:std=1", "uniform:std=1", "student-t:std=1"])
@pytest.mark.parametrize("method", ["sd", "bfgs", "ds-qn", "lm-ccqn"])
def test_all_methods_see_the_mean_of_the_same_samples(noise, method):
    problem = nq.problems.random_quadratic(n=30)
    trace = nq.simulate(problem, method, noise=noise, maxiter=4, seed=9, trace=True).trace
    model = nq.noise.resolve(noise)
    for step, (x, g) in enumerate(zip(trace.x, trace.g, strict=True)):
        samples = model.draw(problem.gradient(x), seed=9, step=step)
        np.testing.assert_allclose(g, samples.mean(axis=0), atol=1e-12)


def test_the_exponential_of_students_t_is_exact_to_rounding():
    @jit
    def expm1(x, out):
        for j in range(0, len(x), simd.WIDTH):
            simd.store(out, j, variates.expm1(simd.load(x, j)))

    x = np.append(np.geomspace(1e-300, 1, 1200), np.linspace(0, 57, 12_000))  # 57 is df = 1's most
    found = np.empty_like(x)
    expm1(x, found)
    # Without fused multiply-add, reducing x costs a rounding error of x, which exp magnifies by x.
    assert (abs(found - np.expm1(x)) <= (4e-15 + x * 2.0**-52) * np.expm1(x)).all()
