import threading
from types import SimpleNamespace

import pytest

from acpgnn.runtime import sweep_schedule


@pytest.mark.parametrize(
    ("seconds", "closing_sweeps", "done"), [(30, 0, 30), (30, 10, 20), (100, 10, 40), (5, 10, 1)]
)
def test_time_is_kept_back_for_the_work_after_the_sweeps(
    monkeypatch, seconds, closing_sweeps, done
):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(sweep_schedule, "time", clock)
    schedule = sweep_schedule.SweepSchedule(40, seconds, threading.Event(), closing_sweeps)
    for _ in schedule(1):
        clock.now += 1.0
    assert schedule.done == done
