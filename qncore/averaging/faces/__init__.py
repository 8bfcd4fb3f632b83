"""The noisy step under linear constraints and an L1 penalty.

The slow mean of the gradient chooses a *face*: the variables and rows that it holds, and the side
of 0 for each variable with a penalty. A step is projected onto that face in the metric P. The
*reaction*, which is the slope of the penalty plus the push of all that is held, is added to every
sample, so the other parts see a gradient whose mean is 0 at the answer.

`feasible` reaches `tasks.serve` by its address, so other runs compile none of this.
"""
