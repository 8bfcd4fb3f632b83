"""The one kernel through which `feasible` reaches the others."""

from qncore.averaging.faces import answer, holding, reaction
from qncore.averaging.feasible import Task
from qncore.averaging.step import parts_at
from qncore.base.arrays import Array, Record
from qncore.base.jit import jit
from qncore.polyhedra.cones import polyhedron_at


@jit
def serve(addresses: tuple[int, int], t: Record, task: int, vector: Array, first: int) -> None:
    """`addresses` are those of the `Parts` and of the `Polyhedron`."""
    parts, s = parts_at(addresses[0]), polyhedron_at(addresses[1])
    if task == Task.ADJUST:
        reaction.adjust(parts, t, s, vector)
    elif task == Task.HOLD:
        holding.hold(parts, t, s, vector)
    elif task == Task.REACT:
        holding.react(parts, t, s, vector)
    elif task == Task.PROJECT:
        holding.keep_inside(parts, s, vector)
    else:
        answer.settle(parts, t, s, vector, first)
