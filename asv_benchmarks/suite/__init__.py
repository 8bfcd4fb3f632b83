"""The asv suite. Times are by the processor's clock, and in every number less is better.

asv imports this folder as a package of its own, so imports within it must be relative. Its threads
are pinned in asv.conf.json, and kernels compile in `setup`.
"""
