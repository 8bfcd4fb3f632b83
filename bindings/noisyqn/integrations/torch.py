"""`Minimizer` as a `torch.optim.Optimizer`."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import torch

from noisyqn.integrations import _torch_groups, _torch_state
from noisyqn.integrations._torch_groups import Group, Variables
from noisyqn.minimizer._ask_tell import Minimizer
from noisyqn.minimizer._result import MinimizeResult
from qncore.status import Status

__all__ = ["NoisyQN"]

_NO_LIMIT = 10**12
_MOST_SETBACKS = 3  # in a row; fewer may be two periodic tasks that happen to meet
_MOST_OVERFLOWS = 32  # each halves the scale of a GradScaler, which then cannot be their cause


class NoisyQN(torch.optim.Optimizer):
    """An optimiser without a learning rate, for an ordinary training loop.

    Each `step` takes one gradient, and leaves the next point to sample in the model. That point is
    not the answer, which is an average: call `use_answer` before you evaluate or keep the model.

    The options are those of `noisyqn.minimize`, whose x0 is the list of the parameters that require
    a gradient. There is no budget unless `max_evals` is given. `weight_decay` is as in torch's SGD.

    >>> weight = torch.nn.Parameter(torch.zeros(2))
    >>> optimizer = NoisyQN([weight])
    >>> for _ in range(100):
    ...     optimizer.zero_grad()
    ...     ((weight - 3) ** 2).sum().backward()
    ...     optimizer.step()
    >>> result = optimizer.use_answer()
    >>> weight.detach().round(decimals=2)
    tensor([3., 3.])
    """

    _step_supports_amp_scaling = True  # or else a GradScaler would hide an overflow from the run
    _begun = _loaded = _looked_for_norms = False
    _spent = _lost = _restarts = _overflows = 0

    def __init__(
        self,
        params: Any,
        *,
        weight_decay: float = 0.0,
        max_evals: int | None = None,
        tol: float | None = None,
        bounds: Any = None,
        x_scale: Any = None,
        max_step: float | None = None,
        memory: int | None = None,
    ) -> None:
        self._options: dict[str, Any] = {
            "max_evals": _NO_LIMIT if max_evals is None else max_evals,
            "tol": tol,
            "bounds": bounds,
            "x_scale": x_scale,
            "max_step": max_step,
            "memory": memory,
        }
        self._variables: Variables = {}
        self._gradients: list[list[Any]] = []  # for the first of `_points`
        super().__init__(params, {"weight_decay": weight_decay})
        self._begin({})  # so that a bad option is refused now

    @property
    def done(self) -> bool:
        """Whether the run is over. The model then holds the answer, and `step` leaves it there."""
        return self._run.done

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Take the parameters' `.grad`, after one call of `closure` if there is one."""
        try:
            loss = None
            if closure is not None:
                self._align()
                with torch.enable_grad():
                    loss = closure()
            asked = self._align()
            if not asked and not self.done:
                self._lose_gradient()
            elif not self.done:
                self._take_gradient()
            return loss
        except BaseException:
            self.__dict__.pop(
                "grad_scale", None
            )  # a GradScaler would multiply its next scale by it
            raise

    def use_answer(self, model: Any = None, loader: Any = None) -> MinimizeResult:
        """Put the best point so far into the model, and return the result. Training can go on.

        With the `model` and a `loader` of its inputs, BatchNorm's statistics are measured there.
        """
        if (model is None) != (loader is None):
            raise TypeError("use_answer needs both the model and a loader of its data, or neither.")
        if not self._begun:
            self._begin({})
        result = self._run.result()
        self._put(result.x)
        if model is not None:
            modes = {layer: layer.training for layer in model.modules()}
            torch.optim.swa_utils.update_bn(loader, model, next(iter(self._variables)).device)
            for layer, mode in modes.items():
                layer.training = mode
        elif self._begun and not self._looked_for_norms:
            self._looked_for_norms = True
            if _torch_groups.have_running_statistics(self._variables):
                warnings.warn(
                    "BatchNorm's statistics are from the points that NoisyQN sampled, and do not "
                    "fit its answer. Call use_answer(model, loader) to measure them again.",
                    UserWarning,
                    stacklevel=2,
                )
        return result

    @contextlib.contextmanager
    def answer(self, model: Any = None, loader: Any = None) -> Iterator[MinimizeResult]:
        """`use_answer` for a `with` block. The weights then go back, so no gradient is lost."""
        before = {p: p.detach().clone() for group in self.param_groups for p in group["params"]}
        try:
            yield self.use_answer(model, loader)
        finally:
            self._put([before[p] for p in self._variables])

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        if isinstance(param_group, dict):
            _torch_groups.check(self.defaults | param_group)
        super().add_param_group(param_group)
        self._mark_groups()

    def state_dict(self) -> dict[str, Any]:
        """The whole run, as tensors that `torch.load` reads with `weights_only=True`."""

        def write(_: Any, state_dict: dict[str, Any]) -> None:
            more = {"gradients": list(self._gradients), "begun": self._begun, "spent": self._spent}
            _torch_state.write(state_dict, self.param_groups, self._run, self._variables, **more)

        # As the innermost hook, it comes after the user's pre-hooks and before their post-hooks.
        with self.register_state_dict_post_hook(write, prepend=True):
            return super().state_dict()

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Take up a saved run. It keeps its options, but for `max_evals`, which is this one's."""

        def read(_: Any, state_dict: dict[str, Any]) -> dict[str, Any]:
            run, variables, fields = _torch_state.read(state_dict, self.param_groups)
            self._spent, self._begun, self._loaded = fields["spent"], fields["begun"], True
            run.max_evals = self._budget()
            self._adopt(run, variables)
            self._gradients = list(fields["gradients"])
            return _torch_state.without_run(state_dict)

        with self.register_load_state_dict_pre_hook(read):
            super().load_state_dict(state_dict)

    def __getstate__(self) -> dict[str, Any]:
        """torch would copy or pickle its own three attributes alone."""
        names = "_options _begun _loaded _overflows _spent _run _variables _points _gradients"
        return super().__getstate__() | {name: getattr(self, name) for name in names.split()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.defaults.pop("differentiable")  # torch has added it, and it is no option here
        if "_parameters" in state:  # a pickle of release 0.3.0
            self._variables = dict.fromkeys(state["_parameters"], 0.0)
        self._mark_groups()

    def _mark_groups(self) -> None:
        for index, group in enumerate(self.param_groups):
            self.param_groups[index] = group if isinstance(group, Group) else Group(group)
            self.param_groups[index].setdefault("weight_decay", 0.0)
            for parameter in group["params"]:
                # torch.distributed.checkpoint steps with a gradient of 0 if there is no state.
                self.state[parameter][_torch_state.KEY] = 0

    def _budget(self) -> int:
        return max(self._options["max_evals"] - self._spent, 1)

    def _begin(self, starts: dict[Any, Any]) -> None:
        """A new run, from the model's values where `starts` has none."""
        variables = _torch_groups.variables(self.param_groups)
        values = {p: p for p in variables} | starts
        x0, options = [values[p].detach().to("cpu", p.dtype) for p in variables], self._options
        if self._spent:
            options = options | {"max_evals": self._budget()}
        self._adopt(Minimizer(x0, **options), variables)

    def _adopt(self, run: Minimizer, variables: Variables) -> None:
        self._run, self._variables, self._points, self._gradients = run, variables, run.ask(), []
        self._overflows = _MOST_OVERFLOWS if run.result().njev else 0

    def _target(self) -> list[Any]:
        """What the model is to hold between steps."""
        return self._run.result().x if self.done else self._points[len(self._gradients)]

    def _align(self) -> bool:
        """Follow any change of the objective, and say whether the model held the target."""
        if any("lr" in group for group in self.param_groups):
            warnings.warn(_torch_groups.NO_RATE, UserWarning, stacklevel=4)
        variables = _torch_groups.variables(self.param_groups)
        same = _torch_groups.are_same(variables, self._variables)
        if not self._begun:  # weights may have been loaded since the optimiser was made
            self._begin({})
        elif same and self._holds(self._target(), variables):
            self._loaded = False
            return True
        else:
            result = self._run.result()
            if not any(self._holds(x, variables) for x in (self._target(), result.x)):
                self._refuse_other_weights()
            if not same:
                self._begin_again(variables, result)
        self._begun, self._loaded = True, False
        held = self._holds(target := self._target(), variables)
        self._put(target)
        return held

    def _refuse_other_weights(self) -> None:
        if not self._loaded:
            raise RuntimeError(
                "The parameters were changed since the last step, so their gradient is not the one "
                "that NoisyQN asked for. Pass bounds instead of clamping them, or make a new "
                "optimiser to start from other values."
            )
        warnings.warn(
            "The model's weights were not saved with the state that NoisyQN has loaded, and are "
            "replaced by its own. To start from other weights, do not load the optimiser's state.",
            UserWarning,
            stacklevel=5,
        )

    def _begin_again(self, variables: Variables, result: MinimizeResult) -> None:
        """Other parameters or another decay are another problem, which starts from the answer."""
        uniform = _torch_groups.are_uniform(self._options["bounds"], self._options["x_scale"])
        if not uniform and list(map(id, variables)) != list(map(id, self._variables)):
            raise RuntimeError(
                "Other parameters require a gradient now, but bounds or x_scale were given for "
                "each of the earlier ones. Call use_answer(), and make a new optimiser."
            )
        self._restarts = 0 if result.nit else self._restarts + 1
        if self._restarts >= _MOST_SETBACKS and not self.done:
            raise RuntimeError(
                "NoisyQN makes no progress, since it starts again whenever requires_grad or "
                "weight_decay changes. Keep them fixed, and give layers that take turns an "
                "optimiser each."
            )
        self._spent += result.njev
        self._begin(dict(zip(self._variables, result.x, strict=True)))

    def _lose_gradient(self) -> None:
        self._lost += 1
        if self._lost >= _MOST_SETBACKS:
            raise RuntimeError(
                "NoisyQN makes no progress, since it cannot use the gradient after a use_answer(). "
                "To look at the answer at each step, do so inside `with optimizer.answer():`."
            )

    def _take_gradient(self) -> None:
        if all(p.grad is None for p in self._variables):
            raise RuntimeError("No parameter has a gradient; call loss.backward() before step().")
        # A later overflow makes the run step back. At the start only the scale can give way.
        if getattr(self, "found_inf", False) and self._overflows < _MOST_OVERFLOWS:
            self._overflows += 1
            return
        self._gradients.append([self._gradient(p, decay) for p, decay in self._variables.items()])
        if len(self._gradients) == len(self._points):
            gradients, self._gradients = self._gradients, []
            self._run.tell(gradients)
            self._points, self._overflows = self._run.ask(), _MOST_OVERFLOWS
        self._lost = 0
        if not self.done:
            self._put(self._target())
        elif (result := self.use_answer()).status not in (Status.CONVERGED, Status.MAX_EVALS):
            warnings.warn(f"NoisyQN has stopped. {result.message}", UserWarning, stacklevel=4)

    @torch.no_grad()
    def _gradient(self, parameter: Any, decay: float) -> Any:
        if parameter.grad is None:
            return torch.zeros_like(parameter, device="cpu")
        if (scale := getattr(self, "grad_scale", None)) is not None:
            parameter.grad.div_(scale.to(parameter.device))
        gradient = parameter.grad.to_dense()
        return (gradient.add(parameter, alpha=decay) if decay else gradient).to("cpu", copy=True)

    @torch.no_grad()
    def _put(self, values: list[Any]) -> None:
        for parameter, value in zip(self._variables, values, strict=True):
            parameter.copy_(value)

    def _holds(self, values: list[Any], among: Variables) -> bool:
        pairs = zip(self._variables, values, strict=True)
        return all(torch.equal(p, value.to(p)) for p, value in pairs if p in among)
