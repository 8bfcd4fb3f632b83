"""The noisy stage of `minimize`, in parts that each own their state.

A part is a named tuple of arrays, with its numbers in the record `s`. Only the part's own module
writes to it. `t` is the record of chosen numbers, which `noisyqn.minimizer.method._tuning` fills.
"""
