"""The groups of parameters of the torch optimiser, and what they say of the objective."""

import gc
import numbers
from typing import Any

import torch

from noisyqn._support import _checks

Variables = dict[Any, float]  # the parameters to train, in order, and the weight decay of each

NO_RATE = "NoisyQN chooses its own steps and has no learning rate 'lr'; leave out any scheduler."


class Group(dict[str, Any]):
    """A scheduler begins by reading the rate, and is told why there is none."""

    def __missing__(self, key: str) -> Any:
        raise KeyError(NO_RATE if key == "lr" else key)


def check(group: dict[str, Any]) -> None:
    if unknown := sorted(set(group) - {"params", "param_names", "name", "weight_decay"}):
        raise ValueError(
            f"NoisyQN's only option for a group of parameters is weight_decay, got {unknown}. It "
            "needs no learning rate."
        )
    _decay(group)


def variables(groups: list[Any]) -> Variables:
    found: Variables = {}
    for group in groups:
        found |= dict.fromkeys((p for p in group["params"] if p.requires_grad), _decay(group))
    if not found:
        raise ValueError("No parameter requires a gradient, so there is nothing to optimise.")
    return found


def are_same(one: Variables, other: Variables) -> bool:
    return {id(p): decay for p, decay in one.items()} == {id(p): d for p, d in other.items()}


def are_uniform(bounds: Any, x_scale: Any) -> bool:
    """Whether these options mean the same for any list of parameters."""
    sides = bounds if isinstance(bounds, list | tuple) else [bounds]
    return all(value is None or isinstance(value, numbers.Real) for value in (*sides, x_scale))


def have_running_statistics(parameters: Variables) -> bool:
    """Whether one is the weight of a BatchNorm. A parameter does not know its layer, so search."""
    kind = torch.nn.modules.batchnorm._BatchNorm
    layers = (layer for layer in gc.get_objects() if issubclass(type(layer), kind))
    return any(
        getattr(layer, "track_running_stats", False) and getattr(layer, "weight", 0) in parameters
        for layer in layers
    )


def _decay(group: dict[str, Any]) -> float:
    return _checks.real("weight_decay", group.get("weight_decay", 0.0), low=0.0)
