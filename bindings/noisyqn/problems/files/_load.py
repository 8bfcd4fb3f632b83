"""A problem from files."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from noisyqn._support import _names
from noisyqn.problems import _hessian
from noisyqn.problems._quadratic import Quadratic
from noisyqn.problems.files import _binary, _delimited, _market, _text
from noisyqn.problems.files._text import FileError

File = str | os.PathLike[str]


def load(
    path: File,
    c: File | ArrayLike | None = None,
    x0: File | ArrayLike | None = None,
    *,
    name: str | None = None,
    decimal: str | None = None,
) -> Quadratic:
    """Read H from Matrix Market, .npy, .npz, MATLAB .mat or delimited text, gzipped or not.

    Parameters
    ----------
    path : file name
        The content decides the format. In a file of several arrays, H is the one called H or
        else the only square matrix; "data.mat:K" picks the one called K.
    c, x0 : file name or array-like, optional
        By default the arrays of those names in H's file. Failing that c = −H @ ones, so that the
        minimiser is all ones, and x0 = 0.
    name : str, optional
        By default the file's name without its ending.
    decimal : "." or ",", optional
        Needed only where a text file can be read both ways.
    """
    if decimal is not None:
        _names.require_known("decimal mark", decimal, (".", ","))
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file name, got {path!r:.60}; for arrays use Quadratic.")
    matrix, beside = _read(path, "H", None, decimal)
    H = _hessian.checked(matrix)
    n = H.shape[0]
    vectors = {}
    for role, given in (("c", c), ("x0", x0)):
        if isinstance(given, str | os.PathLike):
            given = _read(given, role, n, decimal)[0]
        vectors[role] = _named(beside, role) if given is None else given
    if vectors["c"] is None:
        if _named(beside, "b") is not None:
            warnings.warn(
                f"{path} has an array b, which is not used; to solve H x = b, pass c = −b.",
                stacklevel=2,
            )
        vectors["c"] = -(H @ np.ones(n))
    d = _named(beside, "d")
    constant = d.item() if isinstance(d, np.ndarray) and d.size == 1 else 0.0
    name = _default_name(path) if name is None else name
    return Quadratic(H, vectors["c"], constant, vectors["x0"], name)


def _located(source: File) -> tuple[Path, str | None]:
    """The file, and the array that "file:array" asks for."""
    path = Path(source).expanduser()
    file, _, variable = path.name.rpartition(":")
    if file and not path.exists() and path.with_name(file).is_file():
        return path.with_name(file), variable
    return path, None


def _default_name(source: File) -> str:
    path, variable = _located(source)
    stem = Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem
    return stem if variable is None else f"{stem}:{variable}"


def _read(
    source: File, role: str, n: int | None, decimal: str | None
) -> tuple[Any, dict[str, Any]]:
    """The array for this role, and all the arrays in its file."""
    path, variable = _located(source)
    try:
        data = _text.read_bytes(path)
        arrays = _binary.read(data, [suffix.lower() for suffix in path.suffixes])
        if arrays is None:
            text = _text.decode(data)
            if _market.BANNER in text[:4096].lower():
                arrays = {"": _market.read(text)}
            elif ".mtx" in path.name.lower():
                raise FileError(
                    "line 1 must be a banner such as "
                    "'%%MatrixMarket matrix coordinate real symmetric'."
                )
            else:
                arrays = {"": _delimited.read(text, n, decimal)}
        arrays = {key: value for key, value in arrays.items() if _is_numeric(value)}
        return _choose(arrays, role, variable, n), arrays
    except FileError as error:
        raise ValueError(f"Cannot read {role} from {path}: {error}") from None


def _is_numeric(value: Any) -> bool:
    return hasattr(value, "dtype") and value.dtype.kind in "biufc"


def _named(arrays: dict[str, Any], name: str) -> Any:
    """The array of that name; failing that, the only one but for case or a struct's prefix."""
    if name in arrays:
        return arrays[name]
    found = [v for key, v in arrays.items() if key.rpartition(".")[2].lower() == name.lower()]
    # A matrix C or a vector h is something else than our c or H.
    found = [v for v in found if name not in ("H", "c") or _is_square(v) == (name == "H")]
    return found[0] if len(found) == 1 else None


def _is_square(array: Any) -> bool:
    return array.ndim == 2 and array.shape[0] == array.shape[1] > 1


def _choose(arrays: dict[str, Any], role: str, variable: str | None, n: int | None) -> Any:
    if (named := _named(arrays, variable or role)) is not None:
        return named
    if not arrays:
        raise FileError("it holds no array of numbers.")
    fitting = [v for v in arrays.values() if (_is_square(v) if n is None else _is_vector(v, n))]
    if variable is None and 1 in (len(arrays), len(fitting)):
        return (fitting or list(arrays.values()))[0]
    listed = ", ".join(f"{key or 'one unnamed'} {value.shape}" for key, value in arrays.items())
    raise FileError(
        f"it has no array called {variable or role}, but: {listed}. Pick one as FILE:NAME."
    )


def _is_vector(array: Any, n: int) -> bool:
    return array.shape in ((n,), (n, 1), (1, n))
