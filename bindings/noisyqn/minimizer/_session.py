"""A run with what surrounds it: the form of x, the limits, a part-told batch and the checkpoint."""

import math
import os
import time
from pathlib import Path
from typing import Any

import numpy as np

from noisyqn import csa
from noisyqn._support import _checks
from noisyqn._support._checks import Array
from noisyqn.methods import _methods
from noisyqn.minimizer._result import MinimizeResult
from noisyqn.minimizer.checkpoint import _file, _run
from noisyqn.minimizer.forms import _bounds, _constraints, _form, _parse, _stored
from noisyqn.minimizer.forms._form import Form, Leaf
from noisyqn.minimizer.forms._warn import warn
from noisyqn.minimizer.method import _error_bars, _sets
from noisyqn.minimizer.method._feasible import Box
from noisyqn.minimizer.method._metric import is_dense
from noisyqn.minimizer.method._region import Region
from noisyqn.minimizer.method._run import Run
from noisyqn.minimizer.method._verdict import verdict
from noisyqn.minimizer.method.stages._stage import Leaps, Options
from qncore.status import Status

_MOST_PAIRS, _FEWEST_PAIRS = 300, 10
_PAIR_BYTES = 2**27  # the default memory stays within this, if that leaves the fewest pairs
_SAVE_EVERY = 0.5  # seconds
_OPTION_OF = dict.fromkeys(("starts", "columns", "values", "low", "high"), "set of constraints")

PathLike = str | os.PathLike[str]


class Default(_methods.Method):
    """The default method of `minimize`, under the name that it has in a study."""

    runner = "minimize"

    def __str__(self) -> str:
        return "minimize"


METHODS = _methods.METHODS | {"minimize": Default}


class Session:
    def __init__(self, form: Form, run: Run) -> None:
        self.form, self.run = form, run
        self.samples = np.empty_like(run.points)
        self.known: set[int] = set()  # the rows of `samples` that have come in
        self.checkpoint: Path | None = None
        self.failure = ""
        self.notes: _file.Arrays = {}  # what an adapter keeps in the checkpoint
        self.deadline, self._save_at = math.inf, math.inf

    @classmethod
    def start(
        cls,
        x0: Any,
        *,
        max_evals: Any,
        batch: Any = None,
        tol: Any = None,
        confidence: Any = 0.95,
        method: Any = None,
        samples: Any = 20,
        memory: Any = None,
        bounds: Any = None,
        constraints: Any = None,
        l1: Any = None,
        x_scale: Any = None,
        max_step: Any = None,
        max_time: Any = None,
        checkpoint: Any = None,
    ) -> "Session":
        """Check the options, and begin a run or take up the one in `checkpoint`."""
        form, start = _parse.parse(x0)
        if memory is None:
            memory = max(
                _FEWEST_PAIRS, min(_MOST_PAIRS, 10 * start.size, _PAIR_BYTES // 16 // start.size)
            )
        options = Options(
            budget=checked_budget(max_evals),
            tol=None if tol is None else _checks.real("tol", tol, low=0.0),
            confidence=_checks.real("confidence", confidence, low=0.5, high=1.0),
            samples=_checks.samples(samples),
            memory=_checks.integer("memory", memory, low=1),
            batch=0 if batch is None else _checks.integer("batch", batch, low=1),
        )
        (lower, upper), scale = _bounds.parse(bounds, form), _bounds.scale(x_scale, form)
        rows, weights = _constraints.parse(constraints, start.size), _bounds.penalty(l1, form)
        path = None if checkpoint is None else _file.resolved("checkpoint", checkpoint)
        saved = cls.load(path) if path is not None and path.exists() else None
        if saved is not None:  # its flat vectors may be in another order than this x0's
            form, order = _laid_out_as(saved.form, form, path)
            start, scale = start[order], None if scale is None else scale[order]
            lower, upper = (lower, upper) if bounds is None else (lower[order], upper[order])
            rows = rows and rows._replace(matrix=rows.matrix[:, order].sorted_indices())
            weights = None if weights is None else weights[order]
        if rows is not None:
            rows, lower, upper = _constraints.without_bounds(rows, lower, upper)
        unit = np.ones(1) if scale is None else scale
        feasible = _sets.suited(Box(lower, upper), unit, rows, weights)
        region = Region(feasible.start(start), feasible, unit, _limit("max_step", max_step))
        chosen = _resolve(method)
        if chosen is not None and (region.feasible.bounded or region.max_step < math.inf):
            raise ValueError(
                f"method={str(chosen)!r} is for problems without bounds, constraints, l1 or "
                "max_step; leave method out to use the default one, which has them all."
            )
        if chosen is not None and options.batch:
            raise ValueError(
                f"method={str(chosen)!r} takes no batch={options.batch}; set its samples, or leave "
                "method out to use the default one."
            )
        session, seconds = cls(form, Run(region, options, chosen)), _limit("max_time", max_time)
        if path is not None:
            session = session._kept_in(path, saved)
        session.deadline = time.monotonic() + seconds
        return session

    @classmethod
    def load(cls, path: Any, max_time: Any = None) -> "Session":
        path = _file.resolved("path", path)
        header, arrays = _file.read(path, _run.VERSION)
        with _file.reading(path), np.errstate(all="ignore"):
            run, header, arrays = _run.unpacked(header, arrays, _resolve)
            session = cls(_stored.restore(header["form"]), run)
            session.known = set(arrays["batch.known"].tolist())
            session.samples[arrays["batch.known"]] = arrays["batch.samples"]
            session.notes = {name: arrays[name] for name in arrays if name.startswith("notes.")}
        session.deadline = time.monotonic() + _limit("max_time", max_time)
        return session

    def save(self, path: Any) -> None:
        method, known = self.run.method, sorted(self.known)
        if method is not None and method.users_rule is not None:
            raise ValueError(
                f"A checkpoint holds no pickle, so it cannot hold your rule {method}; use a "
                "built-in method, or run without a checkpoint."
            )
        with np.errstate(all="ignore"):
            header, arrays = _run.packed(self.run)
        header["form"] = _stored.describe(self.form)
        batch = {"batch.known": np.array(known, np.int64), "batch.samples": self.samples[known]}
        _file.write(_file.resolved("path", path), header, arrays | batch | self.notes)

    def _kept_in(self, path: Path, saved: "Session | None") -> "Session":
        """This new session, or the one that was `saved` in its checkpoint."""
        session = saved or self
        if saved is not None:
            theirs = saved._identity()
            for name, value in self._identity().items():
                same = self.run.region.feasible.is_same_start if name == "x0" else np.array_equal
                if not same(value, theirs[name]):
                    raise _another_problem(path, _OPTION_OF.get(name, name))
            saved.form = self.form
            saved.retarget(self.run.options)
        _file.tidy(path)
        session.checkpoint = path
        session.save_if_due(now=True)  # a path that cannot be written fails before any work
        return session

    def _identity(self) -> dict[str, Any]:
        """What a resumed run cannot change."""
        region, options = self.run.region, self.run.options
        return {
            "lower bound": region.feasible.lower,
            "upper bound": region.feasible.upper,
            **region.feasible.arrays(),
            "x0": region.x0,
            "x_scale": np.broadcast_to(region.unit, region.x0.shape),
            "max_step": region.max_step,
            "method": str(self.run.method),
            "samples": options.samples,
            "memory": options.memory,
            "batch": options.batch,
        }

    def retarget(self, options: Options) -> None:
        self.run.retarget(options)
        if not self.known:
            self.samples = np.empty_like(self.run.points)

    def save_if_due(self, *, now: bool = False) -> None:
        if self.checkpoint is not None and (now or time.monotonic() >= self._save_at):
            self.save(self.checkpoint)
            self._save_at = time.monotonic() + _SAVE_EVERY

    @property
    def wanted(self) -> list[int]:
        """The rows of the run's points that still need a sample."""
        return [row for row in range(len(self.samples)) if row not in self.known]

    @property
    def can_afford_batch(self) -> bool:
        """A batch that the budget cannot finish is not begun."""
        run = self.run
        affordable = run.used + len(self.samples) - len(self.known) <= run.options.budget
        return affordable and not (run.ending or self.failure)

    @property
    def stop(self) -> Status | None:
        """Why no more is asked for, if so."""
        if self.failure:
            return Status.SUBPROBLEM_FAILED
        if not self.can_afford_batch:
            return Status.MAX_EVALS
        late = self.deadline < math.inf and time.monotonic() >= self.deadline
        return Status.MAX_TIME if late else None

    def advance(self) -> None:
        """Hand the run its batch, once every sample is in."""
        try:
            self.run.tell(self.samples)
        except csa.SolverError as error:
            self.failure = str(error)
        self._begin_batch()

    def leap(self, oracle: Leaps) -> bool:
        """As `Run.leap`."""
        if leapt := self.run.leap(oracle):
            self._begin_batch()
        return leapt

    def _begin_batch(self) -> None:
        self.known.clear()
        if len(self.samples) != len(self.run.points):
            self.samples = np.empty_like(self.run.points)

    def result(self, stop: Status | None, *, final: bool = True, why: str = "") -> MinimizeResult:
        run, confidence = self.run, self.run.options.confidence
        with np.errstate(all="ignore"):
            found, judged = run.assess()
            g: Array = run.slope(found)
            size = found.likely_norm(g)
            status, message = verdict(run, judged, stop, self.failure or why)
            bars = _error_bars.of(run, judged)
            small = final and is_dense(len(g), run.options.memory)
            form = _form.detached(self.form)
            return MinimizeResult(
                x=form.build(found.x),
                jac=form.build(g),
                nit=run.nit,
                njev=run.used,
                status=status,
                message=message if status is None else f"{message} {bars.remark}".rstrip(),
                grad_norm=size,
                grad_norm_bound=found.bound(g, confidence),
                confidence=confidence,
                noise_level=math.sqrt(found.noise),
                x_stderr=_form.in_float64(form).build(bars.stderr),
                covariance=bars.covariance if small else None,
                history=run.recorder.history(run.used, found.x, size),
            )


def checked_budget(max_evals: Any) -> int:
    return _checks.integer("max_evals", max_evals, low=1)


def _limit(name: str, value: Any) -> float:
    unlimited = value is None or (isinstance(value, float) and value == math.inf)
    return math.inf if unlimited else _checks.real(name, value, low=0.0, exclude_low=True)


def _resolve(method: Any) -> _methods.Method | None:
    resolved = Default() if method is None else _methods.resolve(method, METHODS)
    return None if resolved.runner == "minimize" else resolved


def _laid_out_as(stored: Form, form: Form, path: Path | None) -> tuple[Form, Any]:
    if (found := _stored.matched(form, stored)) is None:
        raise _another_problem(path, "form of x0")
    if isinstance(stored, Leaf) and stored.shape != getattr(found[0], "shape", None):
        warn(
            f"The run in {path} gave x to grad as one array of shape {stored.shape}, and not in "
            "the form of x0. If grad needs that form, the saved run is wrong: delete it."
        )
    return found


def _another_problem(path: Path | None, name: str) -> ValueError:
    return ValueError(
        f"{path} is the checkpoint of another problem, with a different {name}. "
        "It was left as it is; give another path, or delete it to start afresh."
    )
