import csv

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import noisyqn as nq
from noisyqn.paper import _claims
from noisyqn.study import _analysis

INF = np.inf
DIMS = ("problem", "method", "noise", "seed")


def dataset(norms, methods=("A", "B", "C")):
    """From norms[problem][method][seed][step]."""
    norms = np.array(norms, float)[:, :, None]
    status = np.where(np.isnan(norms[..., 0]), -1, 1)
    data = xr.Dataset(
        {
            "grad_norm": ((*DIMS, "step"), norms),
            "status": (DIMS, status),
            "samples": ("noise", [4]),
        },
        {"method": list(methods), "step": np.arange(norms.shape[-1])},
    )
    data["noise_norm"] = ("problem", "noise"), np.full((len(norms), 1), 0.2)
    return data.assign_coords({d: np.arange(data.sizes[d]) for d in ("problem", "noise", "seed")})


def reaching(step):
    return [[1.0 if k < step else 0.1 for k in range(50)]]


def test_the_profile_of_a_case_worked_out_on_paper():
    #        A    B    C      ratios: A    B    C
    steps = [[2, 4, 40],  #           1    2    20
             [9, 3, 3],  #            3    1    1
             [INF, 1, 21],  #         ∞    1    21
             [INF, INF, INF]]  #      ∞    ∞    ∞  # fmt: skip
    cost = nq.study.steps_to(dataset([[reaching(k) for k in row] for row in steps]), 0.1)
    np.testing.assert_array_equal(cost.squeeze(), steps)
    shares = nq.study.profile(cost)
    assert (shares.ratio[0], shares.ratio[-1]) == (1, 20)
    expected = [[1, 1, 1, 2, 2], [2, 2, 3, 3, 3], [1, 1, 1, 1, 2]]
    np.testing.assert_array_equal(4 * shares.sel(ratio=[1, 1.95, 2, 3, 20]), expected)


def test_zeros_errors_and_missing_runs_in_the_least_norm():
    nan = np.nan
    data = dataset(
        [
            [[[1, 0]], [[1, 0]], [[1, 1e-9]]],
            [[[4, 2]], [[1, 3]], [[0, 0]]],
            [[[1, 1]], [[2, 2]], [[nan, nan]]],
        ]
    )
    data.status[1, 2] = nq.Status.ERROR
    least = nq.study.least_norm(data)
    np.testing.assert_array_equal(least.squeeze(), [[0, 0, 1e-9], [2, 1, INF], [1, 2, nan]])
    np.testing.assert_array_equal(nq.study.profile(least, [1, 2]), [[0.5, 1], [1, 1], [0, 0]])


def test_reading_in_blocks_changes_nothing(monkeypatch):
    data = dataset(np.random.default_rng(0).random((3, 3, 7, 5)))
    monkeypatch.setattr(_analysis, "_BLOCK_BYTES", 300)
    xr.testing.assert_equal(nq.study.least_norm(data), data.grad_norm.min("step"))
    one = data.isel(problem=1, noise=0)
    xr.testing.assert_equal(nq.study.least_norm(one), one.grad_norm.min("step"))


def test_convergence_is_the_mean_log_with_its_band_and_limit():
    logs = np.arange(11.0)
    curves = nq.study.convergence(dataset([[[[1, 10**k] for k in logs]]], ["A"])).isel(step=1)
    assert [curves[name].item() for name in ("mean", "low", "high")] == pytest.approx([5, 1, 9])
    assert curves.limit == pytest.approx(np.log10(0.2 / 4**0.5))


def test_a_comparison_is_the_paired_t_interval():
    norms = np.random.default_rng(1).random((2, 3, 9, 1))
    found = nq.study.compare(nq.study.least_norm(dataset(norms)), "C", "A")
    by_seed = norms.mean(axis=0)[..., 0]
    expected = stats.ttest_rel(by_seed[2], by_seed[0]).confidence_interval()
    assert (found.low, found.high, found.seeds) == pytest.approx((*expected, 9))
    with pytest.raises(ValueError, match="infinite"):
        nq.study.compare(nq.study.steps_to(dataset(norms), 0.5), "C", "A")


@pytest.mark.parametrize(
    ("shift", "verdict"), [(-1, _claims.HOLDS), (0, _claims.UNDECIDED), (1, _claims.FAILS)]
)
def test_verdicts_follow_the_data(shift, verdict):
    logs = np.random.default_rng(2).normal(0, 0.1, (2, 3, 9, 1)) + np.reshape(
        [shift, 0, 5], (3, 1, 1)
    )
    group = _claims.Group(dataset(10**logs), "made up")
    assert _claims._ahead(["A"], ["B", "C"], "least")(group).verdict == verdict


def test_plots_take_and_return_axes_and_tell_equal_curves_apart():
    methods = ["ml-bfgs", "ccqn", "lm-ccqn", "ccqn:beta=0.05", "lm-ccqn:beta=0.05"]
    data = nq.study.run("random:n=9", methods, "gaussian:std=0.1", 2, maxiter=50)
    first, second = Figure().subplots(2)
    assert nq.study.plot_convergence(data, first) is first
    assert nq.study.plot_profile(nq.study.least_norm(data), second) is second
    looks = [
        [(line.get_color(), line.get_marker()) for line in ax.lines[:5]] for ax in (first, second)
    ]
    assert looks[0] == looks[1]
    assert len(set(looks[0])) == len({line.get_markevery()[0] for line in first.lines[:5]}) == 5
    assert first.lines[-1].get_label() == "limit ε/√N"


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
