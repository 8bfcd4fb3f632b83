"""The picture of one `minimize` run."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from noisyqn.minimizer._result import MinimizeResult
from noisyqn.report import _drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CURVES = 12


def plot_history(result: MinimizeResult, axes: "Sequence[Axes] | None" = None) -> "Figure":
    """Draw the gradient's norm beside ε/√N, and the course of x. Returns the figure.

    In a run that has settled, the norm falls along ε/√N or below it, and every curve of x is level.
    Each variable's curve is its distance from the answer, over the largest that this has been.
    """
    history = getattr(result, "history", None)
    if history is None:
        raise TypeError(f"plot_history needs the result of minimize, got {result!r:.60}.")
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(1, 2, figsize=(10.4, 3.6), layout="constrained")[1]
    left, right = axes
    njev = np.maximum(history.njev, 1)
    norms = np.where(
        (history.grad_norm > 0) & (history.grad_norm < np.inf), history.grad_norm, np.nan
    )
    left.plot(njev, norms, color="#0072B2", label="running mean of the gradient")
    if result.noise_level:
        _drawing.limit(left, njev, result.noise_level / np.sqrt(njev))
    left.set(xscale="log", yscale="log" if np.isfinite(norms).any() else "linear")
    _drawing.finish(left, "gradient evaluations", "norm", legend=True)

    gaps = history.x - history.x[-1]
    gaps = gaps / np.maximum(np.abs(gaps).max(axis=0), np.finfo(float).tiny)
    unsettled = np.abs(gaps[njev >= njev[-1] / 2]).max(axis=0)
    shown = np.sort(np.argsort(-unsettled)[:_CURVES])
    right.plot(njev, gaps[:, shown], linewidth=1)
    right.set(xscale="log", ylim=(-1.05, 1.05))
    _drawing.finish(right, "gradient evaluations", "x − answer, scaled", legend=False)
    some = len(shown) < len(history.coordinates)
    _drawing.title(left, f"Gradient ({getattr(result.status, 'name', 'still running')})")
    _drawing.title(right, f"The {len(shown)} least settled variables" if some else "Variables")
    figure: Any = left.figure
    return figure
