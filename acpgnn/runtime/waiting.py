"""A time limit for a call that cannot be interrupted."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

Value = TypeVar("Value")

_POLL_SECONDS = 0.05


class OutOfTimeError(Exception):
    """The call was left to end on its own."""


def call_within(
    seconds: float,
    function: Callable[[], Value],
    stop: threading.Event | None = None,
    *,
    daemon: bool = False,
) -> Value:
    """Run `function` in a thread, and wait for it until `seconds` have passed or `stop` is set.

    It may outlive the wait, so it must change nothing that the caller goes on to use. `daemon` is
    for calls that may never end; compiled code must not be cut off at the interpreter's exit.
    """
    deadline = time.monotonic() + seconds
    future: Future[Value] = Future()

    def run() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    if seconds > 0:
        threading.Thread(target=run, daemon=daemon).start()
    while not future.done():
        left = deadline - time.monotonic()
        if left <= 0 or (stop is not None and stop.is_set()):
            raise OutOfTimeError(f"no answer within {seconds:.0f} s")
        wait([future], min(left, _POLL_SECONDS))
    return future.result()
