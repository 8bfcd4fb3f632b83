import sys
import types

import numpy as np

import noisyqn as nq


def test_a_problem_can_be_made_while_another_thread_imports_scipy(monkeypatch):
    monkeypatch.setitem(sys.modules, "scipy.sparse.linalg", types.ModuleType("half imported"))
    assert nq.Quadratic(np.eye(2), [1, 2]).value(np.ones(2)) == 4
