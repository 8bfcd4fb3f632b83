import numpy as np
import pytest
from matplotlib.figure import Figure

import noisyqn as nq
from made_up import dataset, with_gaps
from noisyqn.report import _styles
from noisyqn.study import _display

MEDIAN = {"measure": "gap", "average": "median"}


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


def test_the_markers_of_a_zigzag_sit_in_its_middle():
    steps = np.arange(501)
    trend = -steps / 100
    data = dataset([[[10 ** (trend + 0.5 * (-1) ** steps)], [10**trend]]], ["sd", "cg"])
    ax = nq.study.plot_convergence(data, Figure().subplots())
    x, y = ax.collections[0].get_offsets().T
    assert len(x) == 5
    np.testing.assert_allclose(y, -x / 100)
    assert [len(line.get_markevery()) for line in ax.lines[:2]] == [0, 5]
    assert [text.get_text() for text in ax.get_legend().get_texts()[:2]] == ["sd", "cg"]


def test_the_gap_is_drawn_against_evaluations_and_divergence_stays_out_of_view():
    data = nq.study.run("random:n=4", ["sgd", "sgd:rate=99"], "gaussian:std=1", 2, maxiter=50)
    ax = nq.study.plot_convergence(data, Figure().subplots(), measure="gap")
    (x, y), limit = ax.lines[0].get_data(), ax.lines[-1].get_ydata()
    assert (x[0], x[-1]) == (20, 1000)
    np.testing.assert_allclose(y[-1], np.log10(data.gap[0, 0, 0, :, -1]).mean())
    np.testing.assert_allclose(10**limit, data.limit.max().item() / x)
    assert ax.get_ylim()[0] < limit[-1] < y[0] < ax.get_ylim()[1] < 9
    ax = nq.study.plot_data_profile(data, 0.5, Figure().subplots())
    assert [line.get_ydata()[-1] for line in ax.lines] == [1, 0]


@pytest.mark.parametrize(
    "methods",
    [
        ["adam:rate=0.01", "adam:rate=0.1", "adam:rate=1.0"],
        ["scipy", "scipy:method=BFGS", "adam", "adam (tuned)", "adam (best in hindsight)"],
        [*_display._METHODS, *(f"rule {i}" for i in range(120))],
        [f"{name}:rate={i}" for name in ("minimize", "mine") for i in range(200)],
    ],
)
def test_every_curve_has_a_style_of_its_own(methods):
    assert len({style[:3] for style in _styles.styles(methods).values()}) == len(methods)


def test_a_legend_has_the_users_names_and_a_sweep_differs_in_everything():
    methods = ["mine:line_search=none", "adam:rate=0.01", "adam:rate=0.1", "adam:rate=1.0"]
    cost = nq.study.least_norm(dataset(np.ones((1, 4, 1, 2)), methods))
    names = {"mine": "Ours", "adam:rate=1": "Fast", "absent": "?"}
    ax = nq.study.plot_profile(cost, Figure().subplots(), names=names, max_ratio=1e4)
    assert [line.get_label() for line in ax.lines] == ["Ours", *methods[1:3], "Fast"]
    assert ax.get_xlim()[1] == pytest.approx(1e4)
    for part in "color", "marker", "linestyle":
        assert len({getattr(line, f"get_{part}")() for line in ax.lines[1:]}) == 3


@pytest.mark.parametrize("wild", [1e200, np.inf, -5.0, 0.0])
def test_one_wild_run_changes_neither_the_medians_nor_the_axes(wild):
    gaps = np.ones((1, 2, 3, 1)) / np.arange(1, 51)
    tame = nq.study.plot_convergence(with_gaps(gaps), Figure().subplots(), **MEDIAN)
    gaps[0, 0, 0, 1:] = wild
    ax = nq.study.plot_convergence(with_gaps(gaps), Figure().subplots(), **MEDIAN)
    assert ax.get_ylim() == tame.get_ylim()
    x, y = ax.lines[0].get_data()
    np.testing.assert_allclose(y, 1 / (x / 4 + 1))
    assert len(ax.collections[-1].get_paths()) == 1  # its band would fill the panel


@pytest.mark.parametrize("wild", [1e200, np.inf, -5.0])
def test_a_wild_method_leaves_the_others_readable(wild):
    gaps = np.ones((1, 3, 1, 1)) / np.arange(1, 51)
    gaps[0, 0, 0, 1:] = wild
    ax = nq.study.plot_convergence(with_gaps(gaps, "ABC"), Figure().subplots(), **MEDIAN)
    bottom, top = ax.get_ylim()
    assert 1e-4 < bottom < 0.02 < 1 < top < 100


def test_time_can_be_the_axis():
    data = with_gaps([[[[100, 10, 1]], [[100, 50, 20]]]])
    data["seconds"] = 0 * data.gap + [0, 0.5, 3]
    for average, last in ("mean", 0), ("median", 1):
        options = MEDIAN | {"average": average, "against": "seconds"}
        ax = nq.study.plot_convergence(data, Figure().subplots(), **options)
        assert ax.lines[0].get_xydata()[-1].tolist() == [3, last]
        assert (len(ax.lines), ax.get_xlabel()) == (2, "processor time (s)")
