"""The compiled kernels of noisyqn. Internal: use `import noisyqn`.

Kernels take arrays and scalars, return status codes, check nothing and allocate nothing.
"""

__all__: list[str] = []
