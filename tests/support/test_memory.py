import os
import sys
from types import SimpleNamespace

import psutil
import pytest

from noisyqn._support import _memory


def test_the_limit_is_known_on_windows(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=5 * 10**8))
    monkeypatch.setattr(_memory, "_machine_bytes", _memory._machine_bytes.__wrapped__)
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.delattr(os, "sysconf", raising=False)
    _memory.require_memory(4 * 10**8, "This", "shrink it")
    with pytest.raises(MemoryError, match="needs 600 MB of memory, and the limit here is 500 MB"):
        _memory.require_memory(6 * 10**8, "This", "shrink it")


def test_what_is_mapped_already_counts_against_a_cap(monkeypatch):
    mapped = psutil.Process().memory_info().vms
    monkeypatch.setattr(_memory, "_process_bytes", lambda: mapped + 2 * 10**8)
    _memory.require_memory(10**8, "This", "shrink it")
    with pytest.raises(MemoryError, match=r"needs 250 MB .* of which .* is in use"):
        _memory.require_memory(2.5 * 10**8, "This", "shrink it")
