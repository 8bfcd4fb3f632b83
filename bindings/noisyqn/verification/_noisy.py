"""The checks under noise, with inexact steps: the secant relation, and equal directions."""

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.methods._methods import Method
from noisyqn.verification import _history
from noisyqn.verification._history import History
from noisyqn.verification._rounding import VISIBLE, Analysis
from noisyqn.verification._violation import Violation, blamed
from qncore.base.arrays import EPS

STEPS = 30
# The noise, as shares of the first gradient. The last makes curvatures and step lengths negative.
_SHARES = (1e-3, 0.1, 3.0)
_CONTROLS = 2
# Another formula for the same direction rounds in other places than the controls do.
_MARGIN = 1e5
_SHOWN = 4  # the most variables for which a message has the vectors

_SECANT_STEPS, _LEAST_STEPS = 12, 4
_ROUNDING = 1e-9  # of pᵀy, as a share of ‖p‖‖y‖
_AGREEMENT = 0.75  # the share of the steps that a constant must fit, since a guard may skip some


def _distances(p: Array, other: Array) -> Array:
    size = np.maximum(np.linalg.norm(p, axis=1), np.linalg.norm(other, axis=1))
    return np.linalg.norm(p - other, axis=1) / np.where(size > 0, size, 1.0)


def _allowed(method: Method, history: History) -> Array:
    """How far rounding may move each direction, while that is little enough to tell anything."""
    rng = np.random.default_rng(0)
    controls = (_history.directions_of(method, history.rounded(rng)) for _ in range(_CONTROLS))
    moved = np.max([_distances(history.p, p) for p in controls], axis=0)
    allowed = _MARGIN * np.maximum.accumulate(np.maximum(moved, EPS))
    return allowed[allowed < VISIBLE]


def _require_equal(found: Array, history: History, allowed: Array, share: float, what: str) -> None:
    errors = _distances(found, history.p)[: len(allowed)]
    for k in np.flatnonzero(~(errors <= allowed))[:1]:
        p, expected = found[k], history.p[k]
        text = (
            f"With noise of {share:g} times the first gradient, p[{k}] differs from {what} by "
            f"{errors[k]:.2g} of its length; rounding explains at most {allowed[k]:.2g}."
        )
        factor = p @ expected / (expected @ expected)
        if np.linalg.norm(p - factor * expected) <= allowed[k] * np.linalg.norm(p):
            text += f" It is {factor:.6g} times that."
        if len(p) <= _SHOWN:
            text += f" It saw {_seen(history, k)}, and gave {_list(p)} for {_list(expected)}."
        raise Violation(text)


def _list(v: Array) -> str:
    return f"[{', '.join(f'{entry:.6g}' for entry in v)}]"


def _seen(history: History, k: int) -> str:
    g = history.g
    if not k:
        return f"g = {_list(g[k])}"
    return (
        f"g = {_list(g[k])}, g_previous = {_list(g[k - 1])}, p_previous = "
        f"{_list(history.p[k - 1])} and alpha_previous = {history.alpha[k - 1]:.6g}"
    )


def like(other: Method, method: Method, analysis: Analysis) -> bool:
    whole, decided = "none" in (method.line_search, other.line_search), False
    for share in _SHARES if analysis.g0.any() else ():
        with blamed(str(other)):
            history = _history.made_by(other, analysis, share, STEPS, whole)
            allowed = _allowed(other, history)
        with blamed():
            found = _history.directions_of(method, history)
        _require_equal(found, history, allowed, share, f"that of {other}")
        decided |= len(allowed) > 1
    return decided


def require_rotates(method: Method, analysis: Analysis, Q: Array) -> None:
    for share in _SHARES:
        with blamed():
            history = _history.made_by(method, analysis, share, STEPS, method.line_search == "none")
            allowed = _allowed(method, history)
            found = _history.directions_of(method, history.mapped(lambda rows: rows @ Q.T)) @ Q
        _require_equal(found, history, allowed, share, "the direction before the axes were rotated")


def _constant(values: Array, errors: Array) -> float | None:
    """The number that most of the values equal, if there is one."""
    middle = np.argsort(values)[len(values) // 2]
    if np.mean(np.abs(values - values[middle]) <= errors + errors[middle]) < _AGREEMENT:
        return None
    return 0.0 if abs(values[middle]) <= errors[middle] else float(values[middle])


def secant(method: Method, analysis: Analysis) -> bool | str:
    """If p = −Wg with W symmetric and Wy = s, then pᵀy = −t·sᵀg with t = 1."""
    with blamed():
        whole = method.line_search == "none"
        history = _history.made_by(method, analysis, _SHARES[0], _SECANT_STEPS, whole)
    g, p, alpha = history.g[1:], history.p[1:], history.alpha[:-1]
    s, y = alpha[:, None] * history.p[:-1], g - history.g[:-1]
    t = -np.vecdot(p, y) / np.vecdot(s, g)
    errors = _ROUNDING * np.sqrt(np.vecdot(p, p) * np.vecdot(y, y)) / np.abs(np.vecdot(s, g))
    # Many rules skip or damp a step without positive curvature.
    clear = (errors < VISIBLE) & (np.vecdot(s, y) > 0)
    if clear.sum() < _LEAST_STEPS:
        return False
    t, errors, alpha = t[clear], errors[clear], alpha[clear]
    if (found := _constant(t, errors)) is not None:
        if found < 0:
            raise Violation(
                f"Under noise, pᵀy = −t·sᵀg holds with t = {found:.3g}, where BFGS has 1 and "
                "Hestenes–Stiefel 0. Look for a wrong sign in p, s, y or the update."
            )
        return f"t = {found:.3g}"
    for power, form in ((1, "{:.3g}/α"), (-1, "{:.3g}·α")):
        if found := _constant(t * alpha**power, errors * np.abs(alpha) ** power):
            raise Violation(
                f"Under noise, pᵀy = −t·sᵀg holds with t = {form.format(found)}, where BFGS has 1. "
                "The step is s = alpha_previous * p_previous; look for a missing or extra α."
            )
    return "t is not constant"
