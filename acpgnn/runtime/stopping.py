"""A request to stop: by Ctrl-C, by SIGTERM, or from the user's own code."""

import contextlib
import signal
import threading
from collections.abc import Iterator


class Stop(threading.Event):
    """Set by a signal, or by the user's event, which is only read, so that they can reuse it."""

    def __init__(self, request: threading.Event | None) -> None:
        super().__init__()
        self._request = request

    @property
    def signalled(self) -> bool:
        return super().is_set()

    def is_set(self) -> bool:
        return self.signalled or (self._request is not None and self._request.is_set())


@contextlib.contextmanager
def stop_on_signals(request: threading.Event | None = None) -> Iterator[Stop]:
    stop = Stop(request)
    on_main_thread = threading.current_thread() is threading.main_thread()
    handled = (signal.SIGINT, signal.SIGTERM) if on_main_thread else ()
    previous = [signal.signal(number, lambda *_: stop.set()) for number in handled]
    try:
        yield stop
    finally:
        for number, handler in zip(handled, previous, strict=True):
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
