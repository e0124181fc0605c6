"""The length of one run of sweeps in a thread."""

import threading
import time
from collections.abc import Iterator

_LEAST_STEPS = 50  # for a temperature to fall smoothly


class StoppedError(Exception):
    """The search has ended, and wants no answer."""


class SweepSchedule:
    """So many sweeps or seconds, whichever end first. The seconds count from its creation."""

    def __init__(self, sweeps: int, seconds: float, stop: threading.Event) -> None:
        self.done = 0
        self._sweeps, self.seconds, self.stop = sweeps, seconds, stop
        self._began = time.monotonic()

    def __call__(self, most: int) -> Iterator[tuple[float, int]]:
        batch = max(1, min(most, self._sweeps // _LEAST_STEPS))
        while (progress := self._progress()) < 1:
            if self.stop.is_set():
                raise StoppedError
            yield progress, batch
            self.done += batch

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._began

    def _progress(self) -> float:
        return max(self.done / self._sweeps, self.elapsed / self.seconds)
