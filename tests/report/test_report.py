import csv
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import noisyqn as nq


def test_names_stay_text_in_the_report_the_plots_and_the_csv(tmp_path):
    class Rule:
        name = "_<i>$y^$</i>"

        def direction(self, seen):
            return -seen.g

    names = ["<b>$x_$</b>", "=1+1"]
    problems = [nq.Quadratic(np.diag([1.0, 5]), [1, 1], name=name) for name in names]
    data = nq.study.run(problems, ["cg", Rule()], "gaussian:std=0.1", 3, tmp_path, maxiter=5)
    page = nq.study.report(tmp_path).read_text()  # drawing these as mathematics would raise
    assert "&lt;b&gt;$x_$&lt;/b&gt;" in page
    assert "<b>" not in page
    assert "<i>" not in page
    assert 'src="data:image/png' in page
    with (tmp_path / "summary.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["problem"] for row in rows[::2]] == [names[0], "'=1+1"]
    assert float(rows[0]["mean_log10_final"]) == pytest.approx(
        np.log10(data.grad_norm[0, 0, 0, :, -1]).mean()
    )
    legend = nq.study.plot_convergence(data, Figure().subplots()).get_legend()
    assert legend.get_texts()[1].get_text() == Rule.name


def test_methods_are_ranked_and_failures_are_explained(tmp_path):
    problems = ["random:n=9", nq.Quadratic(-np.eye(2), [1, 1])]
    data = nq.study.run(problems, ["sd", "cg"], "gaussian:std=1e-3", 4, tmp_path, maxiter=20)
    page = nq.study.report(tmp_path).read_text()
    sd, cg = data.gap[0, :, 0, :, -1].values
    shown = re.search(r'mean rank.*?>Steepest descent</td><td class="number">([\d.]+)', page, re.S)
    assert float(shown[1]) == pytest.approx((1 + (sd > cg).mean() + 2) / 2, abs=0.005)
    assert "8 runs failed" in page
    assert "positive definite" in page


def test_the_report_has_scores_hindsight_models_and_pdfs(tmp_path):
    well = nq.Problem(lambda x: np.cos(x[0]) + x[0] / 9, lambda x: 1 / 9 - np.sin(x), [2], name="w")

    class Jump:
        def solve(self, oracle):
            return oracle.x0 - 5

    methods = ["adam:rate=0.01|0.1", Jump()]
    data = nq.study.run(
        [well, "cutest:DIXON3DQ"], methods, "gaussian:std=1", 3, tmp_path, maxiter=5
    )
    page = nq.study.report(tmp_path).read_text()
    row = re.search(r"DIXON3DQ \(quadratic model\)</td>.*?number\">([^<]*)", page)
    H = nq.problems.cutest("DIXON3DQ").H
    limit = np.trace(np.linalg.inv(H)) / 2 / 100
    right = data.gap[1, :2, 0, :, -1].median("seed").min().item() / limit
    assert float(row[1]) == pytest.approx(right, rel=0.01)
    for words in "Adam (best in hindsight)", "below f* on w,", "In 6 runs the solver", "Unproven":
        assert words in page
    for name in "gap-1", "data-profiles", "convergence-1":
        assert (tmp_path / "figures" / f"noise-1-{name}.pdf").read_bytes().startswith(b"%PDF")
    assert b"/MediaBox [ 0 0 468 " in (tmp_path / "figures" / "noise-1-gap-1.pdf").read_bytes()
    assert "range of the 3 seeds, which holds the true median with only 75%" in page
