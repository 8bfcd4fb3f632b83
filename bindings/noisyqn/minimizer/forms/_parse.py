"""Find the form of x0."""

import dataclasses
from typing import Any

import numpy as np

from noisyqn._support import _checks
from noisyqn._support._checks import Array
from noisyqn.minimizer.forms import _containers, _form
from noisyqn.minimizer.forms._form import Branch, Form, Leaf
from noisyqn.minimizer.forms._warn import warn

MAX_DEPTH = 100  # of containers; well within Python's limit on recursion


def parse(x0: Any) -> tuple[Form, Array]:
    """The form of x0, and its values. A number, or a NumPy or pandas row or column, is a vector."""
    values: list[Array] = []
    try:
        form = _walk("x0", x0, values)
    except RecursionError:  # also from a look ahead into lists, or into another library's tree
        raise ValueError(
            f"x0 is nested more than {MAX_DEPTH} containers deep, which is the limit, or contains "
            "itself. Put its arrays in one dict or list."
        ) from None
    if not form.size:
        raise ValueError(f"x0 must be a non-empty vector, array or container, got {x0!r:.60}.")
    if isinstance(form, Leaf) and form.library == "numpy" and _form.is_vector(form):
        if len(form.shape) > 1:
            warn(
                f"x0 has shape {form.shape}, but a row or column is taken as a vector: grad "
                f"gets shape ({form.size},), which broadcasts differently. To keep the shape, put "
                "x0 in a dict, as in {'w': x0}. If a vector is meant, pass np.ravel(x0)."
            )
        labels = (max(form.labels, key=len),) if form.labels else ()
        form = dataclasses.replace(form, shape=(form.size,), labels=labels)
    return form, np.concatenate(values)


def _walk(name: str, value: Any, values: list[Array], depth: int = 0) -> Form:
    if value is None and name != "x0":
        return Branch("None", [], [])
    value = _containers.gathered(value)
    if (container := _containers.opened(value)) is not None:
        kind, parts, make = container
        if depth == MAX_DEPTH:
            raise RecursionError
        children = [
            _walk(f"{name}[{key!r}]", part, values, depth + 1) for key, part in parts.items()
        ]
        return Branch(kind, list(parts), children, make)
    array = _checks.finite_array(name, _numbers(name, value), copy=False)
    values.append(array.ravel())
    library, wanted = _form.library_of(value), bool(getattr(value, "requires_grad", False))
    if library == "pandas":
        return _form.in_numpy(Leaf(array.shape, library, labels=tuple(value.axes)))
    if library in ("numpy", "pennylane"):
        return Leaf(array.shape, library, requires_grad=wanted)
    dtype = str(value.dtype).removeprefix("torch.")
    device = str(value.device) if library == "torch" else "cpu"
    return Leaf(array.shape, library, dtype if "float" in dtype else "float32", device, wanted)


def _numbers(name: str, value: Any) -> Array:
    if _containers.is_torch_model(value):
        raise TypeError(
            f"{name} is a torch model. Pass dict(model.named_parameters()) and call the model "
            "through torch.func.functional_call, or train it with noisyqn.integrations.torch."
        )
    try:
        return _form.numbers_of(name, value)
    except ValueError:
        if np.iterable(value) and not isinstance(value, set | frozenset):
            raise
        raise TypeError(
            f"{name} must be an array, or a dict, list, tuple or dataclass of arrays; got "
            f"{value!r:.60}. Put its numbers in a dict, and rebuild it from that inside grad."
        ) from None


def originals(form: Form) -> list[Form]:
    """The form with x0's own arrays in place of their stand-ins; or nothing, if it has none."""
    changed = []

    def original(leaf: Leaf) -> Leaf:
        changed.append(leaf.origin is not None)
        return leaf.origin or leaf

    found = _form.with_leaves(form, original)
    return [found] if any(changed) else []


def plainer(form: Form) -> list[Form]:
    """The forms for a `grad` that is written for NumPy. All have the same flat vector as `form`."""
    changed = []

    def bare(leaf: Leaf) -> Leaf:
        library = leaf.library if leaf.library in ("jax", "torch") else "numpy"
        changed.append(leaf.requires_grad or library != leaf.library)
        return dataclasses.replace(leaf, library=library, requires_grad=False)

    without_extras = _form.with_leaves(form, bare)
    forms = [without_extras] if any(changed) else []
    if _form.is_vector(form) and not without_extras.is_numpy_vector:
        forms.append(Leaf((form.size,)))
        if isinstance(without_extras, Leaf) and len(without_extras.shape) != 1:
            forms.append(dataclasses.replace(without_extras, shape=(form.size,), labels=()))
    return forms
