"""The parent's handle on one worker process."""

import contextlib
import os
import queue
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import psutil

from acpgnn.runtime.lifetime import SINGLE_THREADED

LEAVING_SECONDS = 2.0  # for a worker to give its licence back, over the network

# A fresh interpreter needs no `__main__` guard, and the bare package makes it use the parent's
# copy of acpgnn, whatever the working directory is by now. It is tied to its parent before it loads
# anything slow, since a stopped process cannot notice that it has been left behind.
_BOOTSTRAP = """
import sys, types
sys.path[:] = {path!r}
sys.modules["acpgnn"] = package = types.ModuleType("acpgnn")
package.__path__ = [{root!r}]
from acpgnn.runtime.lifetime import die_with_parent
die_with_parent({parent})
from {module} import main
main({descriptor}, {argument!r})
"""


@dataclass(frozen=True)
class Ended:
    """The last thing that a worker delivers."""

    code: int


class Worker:
    """A process that runs `module.main(descriptor, argument)`, and inherits `files`.

    Threads do the sending and receiving, so that a stuck process cannot block the caller. `deliver`
    is called in the receiving one.
    """

    def __init__(
        self, module: str, argument: str, files: Sequence[int], deliver: Callable[[Any], None]
    ) -> None:
        ours, theirs = socket.socketpair()
        code = _BOOTSTRAP.format(
            path=[entry for entry in sys.path if isinstance(entry, str)],
            root=str(Path(__file__).parents[1]),
            parent=os.getpid(),
            module=module,
            descriptor=theirs.fileno(),
            argument=argument,
        )
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-c", code],
                pass_fds=[theirs.fileno(), *files],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | SINGLE_THREADED,
                # Ctrl-C is the parent's to handle. In the parent's session, the kernel also hangs
                # up on a worker that is orphaned while stopped, even before it is tied.
                process_group=0,
            )
        self._connection = Connection(ours.detach())
        self._outbox: queue.SimpleQueue[object] = queue.SimpleQueue()
        self._deliver = deliver
        self._sender = threading.Thread(target=self._send_all, daemon=True)
        self._receiver = threading.Thread(target=self._receive_all, daemon=True)
        self._sender.start()
        self._receiver.start()

    def send(self, message: object) -> None:
        self._outbox.put(message)

    def pause(self) -> None:
        self._process.send_signal(signal.SIGSTOP)

    def resume(self) -> None:
        self._process.send_signal(signal.SIGCONT)

    def kill(self) -> None:
        self._process.kill()

    def dismiss(self) -> None:
        """Let it give its licence back and end; kill it if that takes too long."""
        self.resume()
        self._outbox.put(None)
        timer = threading.Timer(LEAVING_SECONDS, self.kill)
        timer.daemon = True
        timer.start()

    def memory(self) -> int:
        with contextlib.suppress(psutil.Error):
            return int(psutil.Process(self._process.pid).memory_info().rss)
        return 0

    def join(self, timeout: float) -> None:
        """Wait until all that a killed process had sent is delivered."""
        self._receiver.join(timeout)

    def _send_all(self) -> None:
        with contextlib.suppress(OSError):
            while (message := self._outbox.get()) is not None:
                self._connection.send(message)
            self._connection.send(None)

    def _receive_all(self) -> None:
        with contextlib.suppress(EOFError, OSError):
            while True:
                self._deliver(self._connection.recv())
        self.kill()
        self._outbox.put(None)
        self._sender.join()
        self._connection.close()
        code = self._process.wait()
        self._deliver(Ended(code))
