"""The torch optimiser's run in a state dict. These fields are the format, and must not change.

Tools such as `torch.distributed.checkpoint` keep only the state of each parameter, which they match
by name. So `state[i]["noisyqn"]` is a pair: the parameter's place in the run's x, or −1, and for
place 0 a dict of

    run         the bytes of a checkpoint, as a tensor
    gradients   those that have come in for the run's next batch
    begun       whether there has been a step
    decays      the weight decay at each place
    spent       the evaluations of earlier runs

It is a tuple because those tools store one whole, where a tensor's size would have to be fixed.
Release 0.3.0 kept the first three fields beside "state", under "noisyqn", and no places.
"""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import torch

from noisyqn.integrations._torch_groups import Variables
from noisyqn.minimizer._ask_tell import Minimizer

KEY = "noisyqn"


def write(
    state_dict: dict[str, Any], groups: list[Any], run: Minimizer, variables: Variables, **more: Any
) -> None:
    with tempfile.TemporaryDirectory() as folder:
        run.save(path := Path(folder, "run.npz"))
        content = torch.from_numpy(np.fromfile(path, np.uint8))
    fields = {"run": content, "decays": list(variables.values()), **more}
    places, state = {p: place for place, p in enumerate(variables)}, state_dict["state"]
    for index, parameter in _indexed(state_dict, groups).items():
        place = places.get(parameter, -1)
        state[index] = state.get(index, {}) | {KEY: (place, None if place else fields)}


def read(
    state_dict: dict[str, Any], groups: list[Any]
) -> tuple[Minimizer, Variables, dict[str, Any]]:
    """The run, its variables among those in `groups`, and the fields. Nothing is changed."""
    state = state_dict.get("state", {})
    pairs = {index: own[KEY] for index, own in state.items() if KEY in own}
    if not pairs and KEY not in state_dict:
        raise ValueError("This state is not NoisyQN's; load only the model's, and start anew.")
    indexed = _indexed(state_dict, groups)
    if pairs:
        placed = {pair[0]: indexed[index] for index, pair in pairs.items() if index in indexed}
        fields = next((pair[1] for pair in pairs.values() if pair[0] == 0), None)
        if fields is None or not placed.keys() >= set(range(len(fields["decays"]))):
            raise ValueError(
                "The state lacks some of the parameters that its run trained. Give the optimiser "
                "the same ones, and load the state before you freeze any."
            )
        variables = {placed[place]: decay for place, decay in enumerate(fields["decays"])}
    else:
        fields = {"spent": 0} | state_dict[KEY]
        variables = {p: 0.0 for p in indexed.values() if p.requires_grad}
    with tempfile.TemporaryDirectory() as folder:
        fields["run"].cpu().numpy().tofile(path := Path(folder, "run.npz"))
        run = Minimizer.load(path)
    saved, own = ([tuple(p.shape) for p in each] for each in (run.result().x, variables))
    if saved != own:
        raise ValueError(f"The state is for parameters of the shapes {saved}, not {own}.")
    _check_names(state_dict["param_groups"], groups)
    return run, variables, fields


def without_run(state_dict: dict[str, Any]) -> dict[str, Any]:
    """What is left for torch, which would cast each tensor to its parameter's type."""
    state = {index: own | {KEY: 0} for index, own in state_dict["state"].items()}
    return state_dict | {"state": state}


def _indexed(state_dict: dict[str, Any], groups: list[Any]) -> dict[Any, Any]:
    """Each parameter by its key in the state."""
    both = state_dict["param_groups"], groups
    saved, own = ([len(group["params"]) for group in each] for each in both)
    if saved != own:
        raise ValueError(f"The state is for groups of {saved} parameters, not {own}.")
    keys, parameters = ([p for group in each for p in group["params"]] for each in both)
    return dict(zip(keys, parameters, strict=True))


def _check_names(*both: list[Any]) -> None:
    """Other names may be the same ones behind a prefix, but a name cannot change its place."""
    saved, own = ([n for group in each for n in group.get("param_names", ())] for each in both)
    if any(theirs != ours and theirs in own for theirs, ours in zip(saved, own, strict=False)):
        raise ValueError(
            f"The state is for the parameters {saved}, not {own}; give them in the saved order."
        )
