"""The single samples of several steps at once, for a solver that asks for them one by one."""

from qncore.base.arrays import Array
from qncore.base.jit import jit
from qncore.sampling.philox import Words
from qncore.sampling.sampling import Sampler, observe


@jit
def draw_steps(
    noise: Sampler, keys: Words, first: int, true: Array, mean: Array, each: Array
) -> None:
    """`each[k]` gets the samples of step `first + k`. `mean` is scratch."""
    for k in range(len(each)):
        observe(noise, keys, first + k, true, mean, each[k])
