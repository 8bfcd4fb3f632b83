"""`Minimizer`: a run that asks for points and is told their gradients."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from noisyqn.methods._methods import MethodLike
from noisyqn.minimizer._result import MinimizeResult
from noisyqn.minimizer._session import PathLike, Session, checked_budget
from noisyqn.minimizer.forms import _labels, _returned


class Minimizer:
    """`minimize` for gradients that come from elsewhere, such as a job queue or a laboratory.

    The options are those of `minimize`, which gives the same bits as this loop:

    >>> run = Minimizer([0.0, 0.0], max_evals=300)
    >>> while not run.done:
    ...     run.tell([x - 3 for x in run.ask()])
    >>> run.result().x.round(6)
    array([3., 3.])
    """

    def __init__(
        self,
        x0: Any,
        *,
        max_evals: int = 10_000,
        batch: int | None = None,
        tol: float | None = None,
        confidence: float = 0.95,
        bounds: Any = None,
        constraints: Any = None,
        l1: Any = None,
        x_scale: Any = None,
        max_step: float | None = None,
        max_time: float | None = None,
        checkpoint: PathLike | None = None,
        method: MethodLike | None = None,
        samples: int = 20,
        memory: int | None = None,
    ) -> None:
        given = {name: value for name, value in locals().items() if name != "self"}
        self._session = Session.start(**given)

    @classmethod
    def load(
        cls, path: PathLike, *, max_evals: int | None = None, max_time: float | None = None
    ) -> "Minimizer":
        """Take up a saved run, with a new budget if one is given. `max_time` counts from now.

        A file holds none of your classes: a named tuple comes back as one with the same fields, and
        a dataclass or a module as a dict. `Minimizer(x0, checkpoint=path)` gives x0's own classes.
        """
        run = cls.__new__(cls)
        run._session = Session.load(path, max_time)
        if max_evals is not None:
            run.max_evals = max_evals
        return run

    def save(self, path: PathLike) -> None:
        """Write the run to a file, at any moment. The file is replaced in one step."""
        self._session.save(path)

    @property
    def max_evals(self) -> int:
        """The budget. Raise it to carry on with a run that has spent it."""
        return self._session.run.options.budget

    @max_evals.setter
    def max_evals(self, value: int) -> None:
        options = self._session.run.options
        self._session.retarget(dataclasses.replace(options, budget=checked_budget(value)))

    @property
    def done(self) -> bool:
        return self._session.stop is not None

    def ask(self) -> Any:
        """The points to sample next, each in the form of x0. They stay the same until `tell`.

        Equal points need separate samples. Vectors come as the rows of one array.
        """
        session = self._session
        points = session.run.points[session.wanted if session.can_afford_batch else []]
        if session.form.is_numpy_vector:
            return points
        return [session.form.build(point) for point in points]

    def tell(self, gradients: Any) -> None:
        """Give one gradient for each point of `ask`, in that order, with NaN for a failed one."""
        session = self._session
        if not session.can_afford_batch:
            raise ValueError(f"The run is over, and asks for no gradients. {self.result().message}")
        rows = session.wanted
        if _labels.is_pandas(gradients, "DataFrame"):
            gradients = [row for _, row in gradients.iterrows()]
        listed = not isinstance(gradients, Mapping) and np.iterable(gradients)
        gradients = list(gradients) if listed else gradients
        if not listed or len(gradients) != len(rows):
            got = len(gradients) if listed else f"{gradients!r:.60}"
            raise ValueError(
                f"tell needs a list with one gradient for each of the {len(rows)} points of ask(), "
                f"got {got}. Give NaN for an evaluation that failed."
            )
        session.samples[rows] = [_returned.read(session.form, value) for value in gradients]
        session.run.used += len(rows)
        session.advance()
        session.save_if_due(now=True)

    def result(self) -> MinimizeResult:
        """The best answer so far. Its status is None until the run is done."""
        return self._session.result(self._session.stop)

    def __repr__(self) -> str:
        run = self._session.run
        state = "done" if self.done else "running"
        return (
            f"<Minimizer, {state}: n = {len(run.at.x)}, {run.used} of {self.max_evals} evaluations>"
        )
