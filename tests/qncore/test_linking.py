"""Kernels still compile when the internals of Numba that link them have changed."""

import functools
import runpy
import sys
import warnings

import numpy as np
import pytest

from qncore.base import jit, linking


def call_one_kernel_from_another(compiled=jit.jit):
    inner = compiled(lambda x: x[0] * x[1])
    assert compiled(lambda x: inner(x) + 1)(np.array([2.0, 3.0])) == 7
    return inner


@pytest.fixture(autouse=True)
def untried(monkeypatch):
    monkeypatch.setattr(
        linking, "_linking_works", functools.cache(linking._linking_works.__wrapped__)
    )


def test_with_this_numba_a_callee_is_only_linked():
    with warnings.catch_warnings(action="error"):
        assert not call_one_kernel_from_another().signatures


@pytest.mark.parametrize(
    ("name", "changed"), [("compiler", None), ("_Callee", object), ("types", None)]
)
def test_changed_internals_give_plain_compilation(monkeypatch, name, changed):
    monkeypatch.setattr(linking, name, changed)
    with pytest.warns(UserWarning, match="compiles in the ordinary way"):
        assert call_one_kernel_from_another().signatures


def test_internals_that_cannot_be_imported_give_plain_compilation(monkeypatch):
    monkeypatch.setitem(sys.modules, "qncore.base.linking", None)
    assert call_one_kernel_from_another(runpy.run_path(jit.__file__)["jit"]).signatures
