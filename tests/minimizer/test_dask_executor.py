"""Dask as `executor=`, with real worker processes on the loopback address."""

from unittest import mock

import cloudpickle
import numpy as np
import pytest
from distributed import Client

import noisyqn as nq
from asv_benchmarks.suite import rounds

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": None, "set_as_default": False}
    with Client(n_workers=2, threads_per_worker=1, **local) as client:
        yield client


def test_each_call_gets_a_fresh_sample(client):
    """Dask takes calls with equal arguments for one call, unless something tells them apart."""
    seen = []

    def gradient(x):
        return x - 1 + np.random.default_rng().normal(0, 0.1, 2)

    class Rule:
        def direction(self, step):
            seen.append(len(np.unique(step.samples, axis=0)))
            return -step.g

    for executor, max_time in (client, None), (client.get_executor(), 600):
        options = {"executor": executor, "max_evals": 40, "max_time": max_time}
        nq.minimize(gradient, [0, 0], method=Rule(), samples=8, **options)
        assert nq.minimize(gradient, [0, 0], **options).noise_level > 0.01
    assert set(seen) == {8}


def test_a_generator_in_a_closure_is_refused_and_one_in_args_works(client):
    rng = np.random.default_rng(0)

    def gradient(x, rng=rng):
        return x - 1 + rng.normal(0, 0.1, 2)

    for copied in gradient, lambda x: x - 1 + rng.normal(0, 0.1, 2):
        with pytest.raises(ValueError, match=r"same random numbers.*args=\(rng,\)"):
            nq.minimize(copied, [0, 0], executor=client)
    assert nq.minimize(gradient, [0, 0], args=rng, executor=client, max_evals=30).noise_level > 0.01


@pytest.mark.parametrize("wrapped", [False, True])
def test_futures_in_args_arrive_as_values_and_large_arrays_travel_once(client, wrapped):
    sizes, way = [], "submit" if wrapped else "map"
    send = getattr(client, way)

    def measured(*task, **options):
        sizes.append(len(cloudpickle.dumps(task)))
        return send(*task, **options)

    def gradient(x, first, more):
        return x - first - more["futures"][0] - more["large"].mean()

    one, two = client.scatter([1.0, 2.0], hash=False)
    args = one, {"futures": [two], "large": np.full(100_000, 3.0)}
    with mock.patch.object(client, way, measured):
        executor = client.get_executor() if wrapped else client
        result = nq.minimize(gradient, [5, 7], args=args, executor=executor, max_evals=40)
    np.testing.assert_allclose(result.x, 6, atol=0.01)
    assert max(sizes) < 10_000
    assert args[1]["futures"][0] is two


def test_a_batch_keeps_16_workers_busy():
    """The gradient is slow enough for a busy machine. With three workers the share is 0.2."""
    assert rounds.busy_share(rounds=4, seconds=1.0) > 0.5
