"""FILE.py:NAME in a study file."""

import numpy as np
import pytest

import noisyqn as nq
from noisyqn.cli import main

CODE = """
import noisyqn as nq

def bowl(height=1):
    return nq.Problem(lambda x: height * x @ x, lambda x: 2 * height * x, [3, 4], minimum=0)

class Shrink:
    def __init__(self, rate):
        self.rate = rate

    def solve(self, oracle):
        from beside_the_study import scaled
        return scaled(oracle.x0, self.rate)

class Steepest:
    def direction(self, seen):
        return -seen.g
"""
STUDY = """
problems = ["code/mine.py:bowl:height=2"]
methods = ["code/mine.py:Shrink:rate=0.5|0.1", "code/mine.py:Steepest"]
seeds = 2
maxiter = 20
"""


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_problems_solvers_and_rules_come_from_files(tmp_path, capsys, workers):
    (tmp_path / "code").mkdir()
    (tmp_path / "code" / "mine.py").write_text(CODE)
    (tmp_path / "code" / "beside_the_study.py").write_text("scaled = lambda x, rate: x * rate")
    (tmp_path / "s.toml").write_text(STUDY)
    command = f"study {tmp_path / 's.toml'} --out {tmp_path / 'out'} --workers {workers}".split()
    with pytest.raises(SystemExit, match="0"):
        main(command)
    data = nq.study.load(tmp_path / "out")
    assert list(data.method.values) == ["Shrink:rate=0.5", "Shrink:rate=0.1", "Steepest"]
    assert data.problem.item() == "bowl:height=2"
    np.testing.assert_allclose(data.gap[0, :, 0, 1, -1], [12.5, 0.5, 0], atol=1e-12)
    with pytest.raises(SystemExit, match="0"):  # it is known again
        main(command)
    (tmp_path / "code" / "mine.py").write_text(CODE.replace("self.rate)", "self.rate / 2.0)"))
    with pytest.raises(SystemExit, match="2"):
        main(command)
    assert "another 'Shrink:rate=0.5'" in capsys.readouterr().err


def test_a_function_of_the_oracle_is_swept_by_its_arguments(tmp_path):
    (tmp_path / "mine.py").write_text("def shrink(oracle, rate=1):\n    return oracle.x0 + rate")
    (tmp_path / "s.toml").write_text(
        'problems="random:n=2"\nmethods="mine.py:shrink:rate=2|3"\nseeds=1'
    )
    with pytest.raises(SystemExit, match="0"):
        main(f"study {tmp_path / 's.toml'} --out {tmp_path / 'out'} --workers 1".split())
    data = nq.study.load(tmp_path / "out")
    assert list(data.method.values) == ["shrink:rate=2", "shrink:rate=3"]
    assert data.x.values.ravel().tolist() == [2, 2, 3, 3]


@pytest.mark.parametrize("line", ["[" * 5000 + "]" * 5000, "{" + "a." * 5000 + "a=1}"])
def test_deep_nesting_is_refused_by_its_limit(tmp_path, capsys, line):
    (tmp_path / "s.toml").write_text(f'methods = "cg"\nproblems = {line}')
    with pytest.raises(SystemExit, match="2"):
        main(["study", str(tmp_path / "s.toml")])
    assert "limit of 20" in " ".join(capsys.readouterr().err.split())
