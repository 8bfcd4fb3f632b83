import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from made_up import dataset
from noisyqn.report import _ratios
from noisyqn.report._ratios import Size
from noisyqn.study._analysis import Comparison


def ratio(mean, low, high):
    return Comparison(*np.log10([mean, low, high]), seeds=30)


@pytest.mark.parametrize(
    ("numbers", "size", "text"),
    [
        ((1.0007, 1.0004, 1.001), Size.NEGLIGIBLE, "1.001 (1.000 to 1.001)"),
        ((1, 0.96, 1.04), Size.NEGLIGIBLE, "1.000 (0.960 to 1.040)"),
        ((1.04, 1.02, 1.06), Size.HIGHER, "1.04 (1.02 to 1.06)"),
        ((0.85, 0.84, 0.86), Size.LOWER, "0.85 (0.84 to 0.86)"),
        ((1.1, 0.9, 1.3), Size.UNDECIDED, "1.10 (0.90 to 1.30)"),
        ((391234, 3e5, 5.2e8), Size.HIGHER, "390,000 (300,000 to 5.2e8)"),
        ((0.0231, 2e-6, 0.05), Size.LOWER, "0.023 (2e-6 to 0.05)"),
        ((0.2, 0.004, 10), Size.UNDECIDED, "0.20 (0.004 to 10)"),
    ],
)
def test_size_and_text(numbers, size, text):
    assert (_ratios.size(ratio(*numbers)), _ratios.text(ratio(*numbers))) == (size, text)


def test_what_cannot_be_known_is_not_judged():
    for mean, seeds, start in [(0.0, 1, "1.000"), (np.nan, 0, "unknown"), (400.0, 1, "∞")]:
        found = Comparison(mean, -np.inf, np.inf, seeds)
        assert _ratios.size(found) is Size.UNDECIDED
        assert _ratios.text(found) == f"{start} (too few seeds for an interval)"


def test_the_ratio_by_step_is_a_geometric_mean_on_a_truthful_axis():
    norms = np.random.default_rng(0).uniform(1, 2, (2, 2, 6, 40))
    ax = Figure().subplots()
    _ratios.plot_by_step(dataset(norms, "AB").isel(noise=0), ["B"], "A", ax, legend=False)
    expected = stats.gmean((norms[:, 1] / norms[:, 0]).reshape(-1, 4, 10), axis=(0, 2))
    np.testing.assert_allclose(10 ** ax.lines[1].get_ydata(), expected)
    labels = [float(label.get_text()) for label in ax.get_yticklabels()]
    np.testing.assert_allclose(10 ** ax.get_yticks(), labels)


def test_a_grid_puts_each_ratio_in_its_cell():
    cells = {(10, 1): ratio(0.5, 0.4, 0.6), (0.1, 1): ratio(2, 1.5, 3)}
    cells |= {(10, 5): ratio(1, 0.99, 1.01), (0.1, 5): ratio(1.1, 0.5, 2)}
    ax = Figure().subplots()
    _ratios.plot_grid(cells, "x", "y", ax, legend=False)
    places = {text.get_text(): np.round(text.get_position()).tolist() for text in ax.texts}
    assert [places[text] for text in ("2.00", "0.50", "1.10")] == [[0, 0], [1, 0], [0, 1]]
    (orange, blue), (white, grey) = ax.collections[0].get_array()
    assert (orange.argmax(), blue.argmax(), white.min()) == (0, 2, 1)
    assert grey.min() == grey.max() < 1
