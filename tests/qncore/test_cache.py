import errno
import os
import subprocess
import sys
import time
from pathlib import Path

import numba
import numpy as np
import pytest

import noisyqn as nq
from qncore.base import cache, jit


def double(x):
    return 2 * x


double.__module__ = "qncore.base.vectors"  # only kernels are cached, and their module must be real


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Call a kernel as a new process would, and say whether it came from the cache."""
    monkeypatch.setattr(jit, "cache_folder", lambda: tmp_path / "kernels")

    def run(x=21):
        kernel = jit.jit(double)
        assert kernel(x) == 2 * x
        return bool(kernel.stats.cache_hits)

    return run


@pytest.fixture
def find_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return cache.cache_folder.__wrapped__


def test_each_signature_has_its_own_entry(run):
    assert [run(21), run(0.25), run(21), run(0.25)] == [False, False, True, True]


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: bytes(len(data)),
        lambda data: data[:900] + bytes([data[900] ^ 1]) + data[901:],
    ],
    ids=["empty", "cut", "zeroed", "one bit"],
)
def test_a_damaged_file_is_compiled_again_and_replaced(run, tmp_path, damage):
    run()
    (file,) = (tmp_path / "kernels").iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [run(), run()] == [False, True]


def test_another_signatures_file_is_not_loaded(run, tmp_path):
    run(21), run(0.25)
    first, second = (tmp_path / "kernels").iterdir()
    contents = first.read_bytes(), second.read_bytes()
    second.write_bytes(contents[0]), first.write_bytes(contents[1])
    assert [run(21), run(0.25)] == [False, False]


@pytest.mark.parametrize("step", ["write_bytes", "replace"])
def test_a_failed_write_costs_only_time_and_leaves_nothing(run, tmp_path, monkeypatch, step):
    def fail(path, _):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, step, fail)
    assert [run(), run()] == [False, False]
    assert list((tmp_path / "kernels").iterdir()) == []


def test_a_folder_removed_during_a_run_is_made_again(run, tmp_path):
    kernel = jit.jit(double)
    kernel(1)
    (tmp_path / "kernels").rename(tmp_path / "gone")
    assert kernel(0.5) == 1
    assert run(0.5)


def test_paths_are_no_longer_than_pythons_own(run, find_folder, tmp_path):
    run()
    (file,) = (tmp_path / "kernels").iterdir()
    assert len(f"{find_folder().name}/{file.name}") <= len("directions.cpython-311.pyc") + 1


def test_a_path_that_is_too_long_gives_way_to_the_next_place(find_folder, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / ("x" * 5000)))
    assert find_folder().parent.name in ("__pycache__", "noisyqn")


def aged(path, days):
    path.mkdir(exist_ok=True)
    (path / "entry").touch()
    os.utime(path, (time.time() - 86_400 * days,) * 2)
    return path


def test_only_our_own_unused_folders_are_removed(find_folder, tmp_path):
    ours = aged(find_folder(), 90)
    kept = [aged(tmp_path / "qncore-0123abcd", 20), aged(tmp_path / "qncore-notes", 90)]
    aged(tmp_path / "qncore-0123456789abcdef", 40)
    assert find_folder() == ours
    assert set(tmp_path.iterdir()) == {ours, *kept}
    assert (ours / "entry").exists()


def test_many_folders_are_kept_only_while_in_use(tmp_path):
    today = {aged(tmp_path / f"qncore-{i:08x}", 0.5) for i in range(12)}
    aged(tmp_path / "qncore-ffffffff", 2)
    cache.remove_unused(tmp_path)
    assert set(tmp_path.iterdir()) == today


@pytest.mark.slow
def test_kernels_compile_although_the_users_code_does_not(tmp_path):
    program = (
        "import numba, noisyqn as nq; "
        "print(*nq.noise.Gaussian(std=1).draw([0.0, 0.0], samples=1, seed=5, step=0)[0]); "
        "print(type(numba.njit(lambda: 0)).__name__)"
    )
    env = os.environ | {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    *draws, kind = subprocess.check_output([sys.executable, "-c", program], env=env).split()
    expected = nq.noise.Gaussian(std=1).draw([0.0, 0.0], samples=1, seed=5, step=0)[0]
    np.testing.assert_array_equal(np.array(draws, float), expected)
    assert kind == b"function"
