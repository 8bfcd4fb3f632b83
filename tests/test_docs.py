"""Every example runs: in the manual, in docstrings, and in examples/."""

import doctest
import importlib
import pkgutil
import re
import runpy
import shlex
import shutil
from pathlib import Path

import matplotlib
import pytest

import noisyqn
from noisyqn.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_on_a_page(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    text, names = page.read_text(), {}
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.S):
        if language == "python":
            exec(compile(block, page.name, "exec"), names)
        elif language == "toml":  # its first line is a comment that names the file
            Path(block.split()[1]).write_text(block)
        for line in re.findall(r"^noisyqn (.*)", block, re.M) if language == "sh" else ():
            with pytest.raises(SystemExit) as stop:
                main(shlex.split(line, comments=True))
            assert stop.value.code == 0, line
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_an_example_script(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert "nan" not in capsys.readouterr().out.split()


def test_the_docstrings():
    modules = pkgutil.walk_packages(noisyqn.__path__, "noisyqn.")
    results = [doctest.testmod(importlib.import_module(module.name)) for module in modules]
    assert sum(result.failed for result in results) == 0 < sum(r.attempted for r in results)


def test_the_api_page_has_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text()
    for module in (noisyqn, noisyqn.csa, noisyqn.noise, noisyqn.problems, noisyqn.study):
        assert [name for name in module.__all__ if not re.search(rf"\b{name}\b", text)] == []
