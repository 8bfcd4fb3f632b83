"""Dask as `executor=`, with real worker processes on the loopback address."""

import numpy as np
import pytest
from distributed import Client

import noisyqn as nq

pytestmark = pytest.mark.slow


def test_each_call_gets_a_fresh_sample():
    """Dask takes calls with equal arguments for one call, unless something tells them apart."""
    seen = []

    def gradient(x):
        return x - 1 + np.random.default_rng().normal(0, 0.1, 2)

    class Rule:
        def direction(self, step):
            seen.append(len(np.unique(step.samples, axis=0)))
            return -step.g

    local = {"host": "127.0.0.1", "dashboard_address": None, "set_as_default": False}
    with Client(n_workers=2, threads_per_worker=1, **local) as client:
        for executor, max_time in (client, None), (client.get_executor(), 600):
            options = {"executor": executor, "max_evals": 60, "max_time": max_time}
            nq.minimize(gradient, [0, 0], method=Rule(), samples=8, **options)
            assert nq.minimize(gradient, [0, 0], **options).noise_level > 0.01
    assert set(seen) == {8}
