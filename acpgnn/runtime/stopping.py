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
def stop_on_signals(
    request: threading.Event | None = None, *, pass_on_sigterm: bool = False
) -> Iterator[Stop]:
    """Within the block, Ctrl-C and SIGTERM only set the event. Off the main thread they do not.

    With `pass_on_sigterm`, that signal is raised again after the block, for the caller's own
    handler or the default one.
    """
    stop, received = Stop(request), set()

    def note(number: int, _residual: object) -> None:
        received.add(number)
        stop.set()

    handled = [signal.SIGINT]
    if signal.getsignal(signal.SIGTERM) is not signal.SIG_IGN:
        handled.append(signal.SIGTERM)
    if threading.current_thread() is not threading.main_thread():
        handled = []
    previous = [signal.signal(number, note) for number in handled]
    try:
        yield stop
    finally:
        for number, handler in zip(handled, previous, strict=True):
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if pass_on_sigterm and signal.SIGTERM in received:
            signal.raise_signal(signal.SIGTERM)
