"""Any smooth objective, as a problem of a study."""

import math
import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from noisyqn._support import _checks
from noisyqn._support._checks import Array
from noisyqn.problems._nonlinear_backend import Box, Objective, Rng


class Problem:
    """A smooth objective f with a starting point, for `noisyqn.study.run`.

    Parameters
    ----------
    value, gradient : functions of x
        The exact f and its gradient. x is a float64 vector. If these and `sample` are
        `numba.njit` functions, a study calls them without Python.
    x0 : array-like, shape (n,)
    sample : function, optional
        `sample(x, rng)` returns one noisy gradient, such as that of a mini-batch, and draws all
        its random numbers from `rng`. Without it, the study's noise is added to `gradient`.
    minimum : float, optional
        f*. By default it is the local minimum that an exact method reaches from x0.
    name : str, optional
        Shown in tables and plots.
    sampler : function, optional
        In place of `sample`, for noise with a memory: `sampler(rng)` is called once for each run,
        and returns the function of x that gives this run's noisy gradients.
    bounds : (lower, upper) or scipy.optimize.Bounds, optional
        Each side is a number, n numbers or None.
    limit : float, optional
        tr(H⁻¹Σ)/2 for one of the problem's own samples, or NaN if it is unknown. By default it is
        computed for a `sample`, up to n = 1,000.
    full_cost : int, optional
        For a finite sum: how many samples the full gradient is worth. A solver may then buy it.

    >>> problem = Problem(lambda x: x @ x, lambda x: 2 * x, [3, 4], name="bowl")
    >>> problem, problem.value(problem.x0), round(problem.minimum, 12)
    (Problem('bowl', n=2), 25.0, 0.0)
    """

    is_model = False  # internal, as for `Quadratic`
    _recipe: Callable[[], "Problem"] | None = None

    def __init__(
        self,
        value: Callable[[Array], float],
        gradient: Callable[[Array], ArrayLike],
        x0: ArrayLike,
        sample: Callable[[Array, Rng], ArrayLike] | None = None,
        minimum: float | None = None,
        name: str | None = None,
        *,
        sampler: Callable[[Rng], Callable[[Array], ArrayLike]] | None = None,
        bounds: Any = None,
        limit: float | None = None,
        full_cost: int | None = None,
    ) -> None:
        for key, function in {"value": value, "gradient": gradient}.items():
            if not callable(function):
                raise TypeError(f"{key} must be a function of x, got {function!r:.60}.")
        _checks.optional_function("sample", sample)
        _checks.optional_function("sampler", sampler)
        if sample is not None and sampler is not None:
            raise ValueError("sample and sampler are both given; keep one.")
        for key, given in {"limit": limit, "full_cost": full_cost}.items():
            if given is not None and sample is None and sampler is None:
                raise ValueError(
                    f"{key}={given!r} describes the problem's own samples, but it has none; give "
                    f"sample, or leave {key} out."
                )
        if limit is not None and not (isinstance(limit, float) and math.isnan(limit)):
            limit = _checks.real("limit", limit, low=0.0)
        start = _checks.vector("x0", x0)
        self.name = None if name is None else str(name)
        self.backend = Objective(  # internal
            value,
            gradient,
            start,
            sample=sample,
            sampler=sampler,
            bounds=None if bounds is None else box(bounds, start),
            minimum=None if minimum is None else _checks.real("minimum", minimum),
            limit=limit,
            full_cost=0 if full_cost is None else _checks.integer("full_cost", full_cost, low=1),
        )

    @property
    def x0(self) -> Array:
        return _checks.read_only(self.backend.x0)

    @property
    def n(self) -> int:
        return len(self.backend.x0)

    @property
    def minimum(self) -> float:
        """f*, as given, or else found on first use."""
        return self.backend.minimum

    def value(self, x: ArrayLike) -> float:
        """f(x)."""
        return self.backend.value(_checks.vector("x", x, self.n))

    def gradient(self, x: ArrayLike) -> Array:
        """The true gradient."""
        return self.backend.gradient(_checks.vector("x", x, self.n))

    def renamed(self, name: str, recipe: Callable[[], "Problem"]) -> Self:
        """Internal: the problem as one that another process makes by calling `recipe`."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), name=name, _recipe=recipe)
        return twin

    def __reduce_ex__(self, protocol: Any) -> Any:
        if self._recipe is None:
            return super().__reduce_ex__(protocol)
        return _remade, (self._recipe, self.name, vars(self.backend).get("best"))

    def __repr__(self) -> str:
        return f"Problem({'' if self.name is None else f'{self.name!r}, '}n={self.n})"


def _remade(recipe: Callable[[], Problem], name: str, best: Any) -> Problem:
    problem = recipe()
    problem.name = name
    if best is not None:  # every worker judges by the same minimum
        problem.backend.best = best
    return problem


def box(bounds: Any, x0: Array) -> Box:
    """Checked bounds, each side a vector."""
    sides = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    try:
        lower, upper = (
            np.broadcast_to(np.array(missing if side is None else side, float), x0.shape).copy()
            for side, missing in zip(sides, (-math.inf, math.inf), strict=True)
        )
    except (TypeError, ValueError):
        raise ValueError(
            f"Cannot read bounds={bounds!r:.60}; pass (lower, upper), each a number, {len(x0)} "
            "numbers or None."
        ) from None
    if (outside := ~((lower <= x0) & (x0 <= upper))).any():
        i = int(outside.argmax())
        raise ValueError(
            f"x0[{i}] = {x0[i]:g} is not between its bounds {lower[i]:g} and {upper[i]:g}; bounds "
            "are (lower, upper), with infinity for no bound, and x0 must lie within them."
        )
    if _could_be_pairs(bounds, x0) and lower[1] != upper[0]:
        warnings.warn(
            f"bounds={bounds!r:.80} is read as (lower, upper), though it could be one (low, high) "
            "for each of the two variables. To be clear, pass scipy.optimize.Bounds(lower, upper).",
            stacklevel=3,
        )
    return lower, upper


def _could_be_pairs(bounds: Any, x0: Array) -> bool:
    """Whether `minimize` would take one (low, high) for each variable, and find x0 within them."""
    if len(x0) != 2 or hasattr(bounds, "lb") or any(np.shape(side) != (2,) for side in bounds):
        return False
    inner = type(bounds[0])
    if not (isinstance(bounds, np.ndarray) or inner is tuple or inner is type(bounds) is list):
        return False
    low, high = np.array(bounds, float).T  # None becomes NaN, which excludes nothing
    return not ((x0 < low) | (x0 > high)).any()
