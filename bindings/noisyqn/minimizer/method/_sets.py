"""The feasible set that suits a problem. Only a polyhedron loads SciPy's sparse matrices."""

from typing import Any

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.minimizer.method._feasible import Box


def suited(box: Box, unit: Array, rows: tuple[Any, Array, Array] | None, l1: Array | None) -> Box:
    """`rows` is a sparse matrix with its lower and upper limits."""
    if rows is None and l1 is None:
        return box
    from scipy.sparse import csr_array

    from noisyqn.minimizer.method._polyhedron import Polyhedron

    if l1 is None:
        return box if rows is None else Polyhedron(box, unit, *rows, np.zeros(rows[0].shape[1]))
    return Polyhedron(box, unit, *rows or (csr_array((0, len(l1))), np.zeros(0), np.zeros(0)), l1)


def restored(box: Box, unit: Array, arrays: dict[str, Any]) -> Box:
    """The set that has these `arrays`."""
    if not len(arrays["l1"]):
        return box
    from noisyqn.minimizer.method._polyhedron import Polyhedron

    return Polyhedron.restored(box, unit, arrays)
