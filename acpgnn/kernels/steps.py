"""How a caller paces a run of sweeps, so that the kernels need no clock."""

from collections.abc import Callable, Iterable

# Given the most sweeps for one step, yields the run's progress from 0 to 1 and the step's sweeps.
Steps = Callable[[int], Iterable[tuple[float, int]]]
