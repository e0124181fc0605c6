"""The tableau solver on a GPU, with one thread block for each of our blocks.

On the host, `packing` and `sweep` cut blocks out and scale them with the CPU solver's own code,
into a `batch`. On the GPU, `tableau`, `simplex` and `branching` search them, by means of `team`.
These four and `launch` need numba-cuda, and only a GPU's worker imports them.
"""
