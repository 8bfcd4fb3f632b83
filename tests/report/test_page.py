import time
from functools import partial

import numpy as np
import pytest

import noisyqn as nq
from made_up import dataset
from noisyqn.report._page import Page
from noisyqn.study import _workers


@pytest.mark.slow
def test_another_process_draws_the_same_page(tmp_path):
    data = dataset(np.random.default_rng(0).random((2, 3, 4, 9)))

    def page(helpers):
        page = Page(tmp_path, "two figures", helpers)
        for i in range(2):
            plot = partial(nq.study.plot_convergence, data.isel(problem=i))
            page.figure(f"figure-{i}", f"caption {i}", [("title", plot)])
        return page

    with _workers.spawned(1) as helpers:
        shared, deadline = page(helpers), time.monotonic() + 120
        while not (tmp_path / "figures" / "figure-0.png").exists():  # only the helper is drawing
            assert time.monotonic() < deadline
            time.sleep(0.02)
        text = shared.write().read_text()
    assert text == page(None).write().read_text()
    assert text.index("caption 0") < text.index("caption 1")
