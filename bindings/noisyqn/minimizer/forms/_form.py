"""Parameters in the user's own form, to and from one flat vector.

A form is a tree: a `Leaf` is an array, and a `Branch` is a container. It is not a tree library's
description, because those can be stored only by pickling.
"""

import collections
import dataclasses
import functools
import importlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from noisyqn._support import _checks
from noisyqn._support._checks import Array
from noisyqn.minimizer.forms import _containers, _jax, _labels

MODULES = {"jax": "jax.numpy", "torch": "torch", "pennylane": "pennylane.numpy", "pandas": "pandas"}
SEQUENCES = ("list", "tuple", "named tuple")


@dataclasses.dataclass(frozen=True, eq=False)
class Leaf:
    """An array. It holds float64, unless it came from JAX or torch."""

    shape: tuple[int, ...]
    library: str = "numpy"
    dtype: str = "float64"
    device: str = "cpu"
    requires_grad: bool = False
    labels: tuple[Any, ...] = ()  # a pandas index for each axis, if x0 had them
    origin: "Leaf | None" = None  # x0's own form, if this is a NumPy array that stands in for it

    @functools.cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @functools.cached_property
    def is_numpy_vector(self) -> bool:
        return len(self.shape) == 1 and self.library == "numpy"

    def build(self, flat: Array) -> Any:
        """The last axis of `flat` in this form."""
        array = flat.reshape(flat.shape[:-1] + self.shape).copy()
        if self.library == "numpy":
            return array if array.ndim else float(array)
        library = importlib.import_module(MODULES[self.library])
        if self.library == "pennylane":
            return library.array(array, requires_grad=self.requires_grad)
        if self.library == "pandas":
            if array.ndim == 1:
                return library.Series(array, *self.labels)
            axes = (None, *self.labels)[-2:]  # several Series are the rows of a table
            return library.DataFrame(array, *axes) if array.ndim == 2 else array
        dtype = getattr(library, self.dtype)
        if self.library == "jax":
            return library.asarray(array, dtype=dtype)
        return library.from_numpy(array).to(self.device, dtype).requires_grad_(self.requires_grad)

    def numbers(self, name: str, value: Any) -> Array:
        """`value` as an array of its own shape, in the order of this array's labels."""
        if self.labels and isinstance(value, dict):
            value = importlib.import_module("pandas").Series(value)
            value = _labels.aligned(name, value, self.labels, strict=True)
        elif self.labels and _labels.is_pandas(value):
            value = _labels.aligned(name, value, self.labels, strict=self.library == "pandas")
        return numbers_of(name, value)

    def read(self, name: str, value: Any, lead: tuple[int, ...] = ()) -> Array:
        """`value` as an array of shape lead + (size,). A flat one is taken too."""
        array = self.numbers(name, value)
        if array.shape == lead + self.shape:
            return array.reshape((*lead, self.size))
        shape = tuple(size for size in array.shape[len(lead) :] if size != 1)
        alike = shape == tuple(size for size in self.shape if size != 1)
        fits = alike or len(shape) == 1 or len(self.shape) == 1
        if array.shape[: len(lead)] == lead and math.prod(shape) == self.size and fits:
            return array.reshape((*lead, self.size))
        if lead:
            raise ValueError(
                f"A vectorized gradient must return one row for each row of x, shape "
                f"{lead + self.shape}; got {array.shape}."
            )
        if len(self.shape) == 1:
            raise ValueError(
                f"{name} has length {array.size}, but the problem has n = {self.size}; pass "
                f"{self.size} values."
            )
        raise ValueError(f"{name} has shape {array.shape}; it must have x's shape, {self.shape}.")


@dataclasses.dataclass(frozen=True, eq=False)
class Branch:
    """A "dict", "list", "tuple", "named tuple" or "object".

    The kind "None" is an empty one. It stands for None, or for a constant such as a random key.
    `keys` and `children` are in the order of the flat vector. `make` builds the user's own class
    from a dict of its parts, and is None for a form that was read from a file.
    """

    kind: str
    keys: list[Any]
    children: list["Leaf | Branch"]
    make: _containers.Make | None = None
    is_numpy_vector = False

    @functools.cached_property
    def size(self) -> int:
        return sum(child.size for child in self.children)

    @functools.cached_property
    def leaves(self) -> list[Leaf]:
        nested = ([child] if isinstance(child, Leaf) else child.leaves for child in self.children)
        return [leaf for leaves in nested for leaf in leaves]

    @functools.cached_property
    def _jax_layouts(self) -> list[tuple[str, tuple[tuple[int, ...], ...], Any, list[int]]]:
        """For each type of JAX array: its leaves' shapes, their columns, and their places."""
        layouts, sizes = [], [leaf.size for leaf in self.leaves]
        for dtype in {leaf.dtype for leaf in self.leaves if leaf.library == "jax"}:
            chosen = [(leaf.library, leaf.dtype) == ("jax", dtype) for leaf in self.leaves]
            places = np.flatnonzero(chosen).tolist()
            columns = slice(None) if all(chosen) else np.repeat(chosen, sizes)
            if len(places) > 1:  # or else compiling would save nothing
                layouts.append(
                    (dtype, tuple(self.leaves[i].shape for i in places), columns, places)
                )
        return layouts

    def build(self, flat: Array) -> Any:
        arrays: dict[int, Any] = {}
        for dtype, shapes, columns, places in self._jax_layouts:
            arrays.update(
                zip(places, _jax.splitter(dtype, shapes)(flat[..., columns]), strict=True)
            )
        start = 0
        for place, leaf in enumerate(self.leaves):
            if place not in arrays:
                arrays[place] = leaf.build(flat[..., start : start + leaf.size])
            start += leaf.size
        return self._filled(map(arrays.get, range(len(arrays))))

    def _filled(self, arrays: Iterator[Any]) -> Any:
        parts = {
            key: next(arrays) if isinstance(child, Leaf) else child._filled(arrays)
            for key, child in zip(self.keys, self.children, strict=True)
        }
        if self.make is not None:
            return self.make(parts)
        if self.kind == "named tuple":
            return _named_tuple(tuple(self.keys))(*parts.values())
        if self.kind in SEQUENCES:
            return (list if self.kind == "list" else tuple)(parts.values())
        return None if self.kind == "None" else parts

    def read(self, name: str, value: Any, lead: tuple[int, ...] = ()) -> Array:
        if getattr(value, "shape", None) == (*lead, self.size) and is_vector(self):
            names = tuple(self.keys) if self.kind == "named tuple" else ()
            return Leaf((self.size,), labels=(names,) if names else ()).read(name, value, lead)
        parts = [np.empty((*lead, 0))]  # its float64 is the type of the whole
        for key, child, part in zip(self.keys, self.children, self.parts(name, value), strict=True):
            if isinstance(child, Leaf) and _jax.is_array(part):
                array = np.asarray(part)
                if array.dtype.char in "efd" and array.shape == lead + child.shape:
                    parts.append(array.reshape((*lead, child.size)))  # it needs no other check
                    continue
            parts.append(child.read(f"{name}[{key!r}]", part, lead))
        return np.concatenate(parts, axis=-1)

    def parts(self, name: str, value: Any) -> list[Any]:
        """What `value` holds for each child."""
        if self.kind == "None" or (value is None and not self.keys):
            return []
        named = None if self.kind in ("list", "tuple") else _containers.by_name(value)
        if named is not None:
            if len(named) < len(self.keys):  # what holds no variable may be left out
                pairs = zip(self.keys, self.children, strict=True)
                named = {key: None for key, child in pairs if _is_constant(child)} | dict(named)
            if all(key in named for key in self.keys):
                if self.kind == "object" or len(named) == len(self.keys):
                    return [named[key] for key in self.keys]
            elif (order := _labels.positions(self.keys, named)) is not None:
                values = list(named.values())
                return [values[place] for place in order]
        if self.kind in SEQUENCES and (named is None or isinstance(value, tuple)):
            listed = _containers.in_order(value)
            if listed is not None and len(listed) == len(self.keys):
                return listed
            raise ValueError(
                f"{name} must be a {self.kind} of {len(self.keys)}, as x is; got {value!r:.60}."
            )
        got = f"{value!r:.60}" if named is None else f"the keys {list(named)}"
        like = "a dict" if self.kind == "dict" else "like x, or a dict"
        raise ValueError(f"{name} must be {like} with x's keys, {self.keys}; got {got}.")


Form = Leaf | Branch


def _is_constant(form: Form) -> bool:
    return isinstance(form, Branch) and form.kind == "None"


@functools.cache
def _named_tuple(fields: tuple[str, ...]) -> Any:
    return collections.namedtuple("Parameters", fields, rename=True)


def library_of(value: Any) -> str:
    if type(value) is np.ndarray or not hasattr(value, "shape"):
        return "numpy"
    if _labels.is_pandas(value):
        return "pandas"
    roots = _containers.packages(value)
    roots |= {"jax"} if "jaxlib" in roots else set()
    return next((name for name in ("jax", "torch", "pennylane") if name in roots), "numpy")


def numbers_of(name: str, value: Any) -> Array:
    library = library_of(value)
    if library == "torch":
        value = value.detach().to_dense().cpu()
        value = value if value.is_complex() else value.double()
    elif library == "jax" and value.dtype.name == "bfloat16":
        value = value.astype("float32")
    return _checks.real_array(name, value, copy=False)


def stacked_shape(form: Form) -> tuple[int, ...] | None:
    """The shape of the one array that NumPy would make of this form, if it can."""
    if isinstance(form, Leaf):
        return form.shape
    shapes = {stacked_shape(child) for child in form.children} or {()}
    shape = shapes.pop()
    if form.kind not in SEQUENCES or shapes or shape is None:
        return None
    return (len(form.children), *shape)


def is_vector(form: Form) -> bool:
    """Whether that array is a number, a row or a column."""
    shape = stacked_shape(form)
    return shape is not None and sum(size != 1 for size in shape) <= 1


def with_leaves(form: Form, change: Callable[[Leaf], Leaf]) -> Form:
    if isinstance(form, Leaf):
        return change(form)
    children = [with_leaves(child, change) for child in form.children]
    return dataclasses.replace(form, children=children)


def in_numpy(leaf: Leaf) -> Leaf:
    """The float64 array that stands in for this one. It still reads values by their labels."""
    return Leaf(leaf.shape, labels=leaf.labels, origin=leaf)


def is_framework_vector(form: Form) -> bool:
    """Whether x0 as a whole is a vector of JAX or torch, whose `grad` may be written for NumPy."""
    return isinstance(form, Leaf) and form.library in ("jax", "torch") and is_vector(form)


def in_float64(form: Form) -> Form:
    """The form of the error bars: NumPy arrays, or pandas objects where x has those."""
    return with_leaves(form, lambda leaf: leaf if leaf.library == "pandas" else Leaf(leaf.shape))


def detached(form: Form) -> Form:
    """The form of a result. A tensor that required a gradient would refuse `.numpy()`."""
    return with_leaves(form, _detached)


def _detached(leaf: Leaf) -> Leaf:
    return dataclasses.replace(leaf, requires_grad=False) if leaf.library == "torch" else leaf


def rounded(form: Form, flat: Array) -> Array:
    """What the user's arrays would make of these values."""
    return form.read("x", form.build(flat))
