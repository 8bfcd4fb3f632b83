"""Names, tuning seeds and marks, from a study file or a call to the page. No figure is drawn."""

import re
from pathlib import Path

import numpy as np
import pytest

import noisyqn as nq
from made_up import whole_study
from noisyqn.cli import main
from noisyqn.report import _report
from noisyqn.report._page import Page

STUDY = """
problems = ["random:n=3"]
methods = ["cg", "sgd:rate=0.01|0.1"]
noises = ["gaussian:std=0.1"]
seeds = 3
maxiter = 2
"""


@pytest.fixture(autouse=True)
def figures(monkeypatch, tmp_path):
    found = {}
    monkeypatch.setattr(Page, "figure", lambda _, name, *rest: found.update({name: rest}))
    monkeypatch.chdir(tmp_path)
    return found


def command(line, text=None):
    if text is not None:
        Path("s.toml").write_text(text)
    with pytest.raises(SystemExit) as stop:
        main(line.split())
    return stop.value.code


def test_the_folder_keeps_the_settings_and_they_are_no_part_of_the_study():
    study, page = "study s.toml --out out --workers 1", Path("out/report.html")
    settings = 'tuning_seeds = 1\n[names]\nsgd = "Plain"\n"random:n=3" = "Bowl"'
    assert command(study, STUDY + settings) == command("report out") == 0
    assert all(words in page.read_text() for words in ("Plain (tuned)", ">Bowl<", "the other 2"))
    nq.study.report("out", names={"sgd": "Simple"})
    assert command("report out") == 0
    assert "Simple (tuned)" in page.read_text()
    assert command(study + " --report", STUDY) == 0
    assert "SGD (best in hindsight)" in page.read_text()
    Path("out/report.json").write_text("[]")
    with pytest.raises(ValueError, match=r"Mend or delete .*report\.json"):
        nq.study.report("out")


@pytest.mark.parametrize(
    ("setting", "words"),
    [("tuning_seeds = 3", "leaves none"), ('names = {sdg = "A"}', "Did you mean 'sgd'")],
)
def test_a_bad_setting_is_refused_before_any_run(setting, words, capsys):
    assert command("study s.toml --out out", STUDY + setting) == 2
    assert words in capsys.readouterr().err
    assert not Path("out").exists()


def test_enough_seeds_are_split_and_marks_reach_tables_and_legends(tmp_path, figures):
    finals = np.array([[1] * 3 + [8] * 6, [2] * 9, [4] * 9])  # the first is lucky on three seeds
    data = whole_study(finals[None, ..., None] * np.ones(2), ["res:rate=1", "res:rate=2", "cg"])
    data["reuses"] = data.status * (data.method != "cg")
    written = _report.write(tmp_path, data, {})
    assert "smallest on 1 of 1" in written.sentences[0]
    table = (tmp_path / "tables" / "noise-1-gaps.tex").read_text()
    assert r"P0 & $8.00$ & {\boldmath$4.00$}" in table
    assert r"(tuned)\textsuperscript{\dag}" in table
    assert re.search(r"reuses a draw.*>RES \(tuned\)†<", written.path.read_text(), re.S)
    for caption, panels, grid in figures.values():
        assert "† It reuses a draw" in caption
        ax = grid.figure(1)[1][0]
        panels[0][1](ax, legend=False)
        assert [line.get_label() for line in ax.lines[:2]] == ["RES (tuned)†", "CG"]
    assert "order of the 6 seeds" in figures["noise-1-gap-1"][0]


def test_failing_on_the_hard_problems_does_not_improve_a_rank(tmp_path):
    data = whole_study(np.array([1, 2.0])[:, None, None] * np.ones((3, 2, 2, 2)))
    data.status[1:, 0] = nq.Status.NOT_FINITE
    _report.write(tmp_path, data, {})
    rows = (tmp_path / "tables" / "noise-1-ranking.tex").read_text().split("\n")
    assert [row for row in rows if "$" in row] == [
        r"B & $1.33$ & $1.33$ to $1.33$ & $1.00$ & $0$ \\",
        r"A & $1.67$ & $1.67$ to $1.67$ & $\infty$ & $4$ \\",
    ]
