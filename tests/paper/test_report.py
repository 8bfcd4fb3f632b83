"""`noisyqn paper` from end to end, on a shortened study."""

import csv
import dataclasses
import html
import pickle
import re

import numpy as np
import pytest

import noisyqn as nq
from noisyqn.cli import main
from noisyqn.paper import _map, _paper
from noisyqn.report._page import Page
from noisyqn.study import _runner


@pytest.fixture
def paper(monkeypatch, capsys, tmp_path):
    specs = _paper.specs
    monkeypatch.setattr(_paper, "CUTEST", ("DIXON3DQ",))
    monkeypatch.setattr(_map, "PROBLEMS", 1)
    monkeypatch.setattr(_map, "_NOISES", [(kind, 10.0) for kind in _map.SIZES])

    def shortened(spec):
        names = list(spec.problems)
        problems = {name: spec.problems[name] for name in (names[0], names[-1])}
        skipped = frozenset(pair for pair in spec.skipped if pair[0] in problems)
        changes = {"problems": problems, "skipped": skipped, "seeds": spec.seeds[:6]}
        return dataclasses.replace(spec, maxiter=12, **changes)

    monkeypatch.setattr(_paper, "specs", lambda q: {k: shortened(s) for k, s in specs(q).items()})

    def run(*options, workers=1):
        with pytest.raises(SystemExit, match="0"):
            main(["paper", "--out", str(tmp_path), "--workers", str(workers), *options])
        page = re.sub(r"base64,[^\"]*", "", (tmp_path / "report.html").read_text())
        return " ".join(capsys.readouterr().out.split()), html.unescape(page)

    return run


def test_the_quick_run_shows_the_methods_and_gives_no_verdicts(paper, tmp_path):
    for text in paper("--quick"):
        assert "The install works: all 120 runs finished" in text
        assert "memoryless BFGS" in text
        assert not re.search("holds|not hold|negligible|undecided|interval", text)
    assert len(list(tmp_path.glob("figures/*.png"))) == 2
    assert nq.study.load(tmp_path).attrs["specification"]["reduced"] is False


def test_a_study_begun_with_ordinary_draws_goes_on_with_them(paper, tmp_path, monkeypatch):
    main_only = {".": _paper.specs(False)["."]}
    monkeypatch.setattr(_paper, "specs", lambda quick: main_only)
    monkeypatch.setattr(Page, "figure", lambda *_, **__: None)
    expected = _runner.run_spec(main_only["."], tmp_path).grad_norm.values
    (tmp_path / "status" / "0.5.0.0").unlink()
    assert "The map of other noises is not finished" in paper()[1]
    np.testing.assert_array_equal(nq.study.load(tmp_path).grad_norm, expected)


@pytest.mark.slow
def test_the_full_report(paper, tmp_path, monkeypatch):
    def figure(page, name, caption, panels, *grid, draw=Page.figure):
        """Which figures go to the other process is a race, so each must be able to."""
        draw(page, name, caption, pickle.loads(pickle.dumps(panels)), *grid)

    monkeypatch.setattr(Page, "figure", figure)
    printed, page = paper(workers=2)
    assert nq.study.load(tmp_path).attrs["specification"]["reduced"] is True
    opening = page[: page.index("<h2")]
    sentences = re.findall("<li>(.*?)</li>", opening)
    assert (len(sentences), opening.count("<img"), opening.count("<table")) == (6, 1, 0)
    assert all(sentence in printed for sentence in sentences)
    assert "http" not in page
    assert not re.search(r"\bnan\b|unknown", page)
    assert "ρ as printed" in page
    assert "With step lengths from noisy gradients alone" in sentences[-1]
    assert page.count("<img") == len(list(tmp_path.glob("figures/*.png"))) == 14
    assert all(f'id="{anchor}"' in page for anchor in re.findall('href="#(.*?)"', page))
    with (tmp_path / "map.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 3 * 2 * 3 * 4  # methods, measures, noises and numbers of samples
    assert all(float(row["low"]) <= float(row["ratio"]) <= float(row["high"]) for row in rows)
