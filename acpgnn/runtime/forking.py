"""The parent's side of the fork server.

Starting Python, a solver and the kernels takes a worker over a second, and a fork a few
milliseconds. The caller's own process is never forked: it may have threads, or hold a GPU.
"""

import contextlib
import os
import socket
import subprocess
import sys
import threading
from collections.abc import Sequence
from multiprocessing.connection import Connection
from pathlib import Path

from acpgnn.runtime.fork_server import Fork, Preload
from acpgnn.runtime.lifetime import SINGLE_THREADED, usable_cores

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
from acpgnn.runtime.fork_server import main
main({descriptor})
"""
_READ_AT_START = ("PYTHON", "LD_", "NUMBA_")  # prefixes of environment variables

_servers: dict[str, "ForkServer"] = {}
_servers_lock = threading.Lock()


class ForkedProcess:
    """Any thread may signal it, even before it exists. One thread calls `start`, then `wait`."""

    def __init__(self, control: Connection, server: "ForkServer") -> None:
        self.pid: int | None = None
        self._server = server
        self._control, self._lock = control, threading.Lock()
        self._early_signals: list[int] = []

    def start(self) -> None:
        """Wait until the server has forked it, or has failed to."""
        with contextlib.suppress(EOFError, OSError):
            pid = self._control.recv()
            with self._lock:
                self.pid = pid
                for number in self._early_signals:
                    os.kill(pid, number)

    def send_signal(self, number: int) -> None:
        with self._lock, contextlib.suppress(ProcessLookupError):
            if self.pid is None:
                self._early_signals.append(number)
            else:
                os.kill(self.pid, number)

    def wait(self) -> int:
        """The exit code of a process that has ended, or has been killed."""
        with self._lock:
            self.pid = None
        with self._control, contextlib.suppress(EOFError, OSError):
            self._control.send(None)
            return int(self._control.recv())
        return self._server.exit_code()  # it has died with its server, or was never forked


class ForkServer:
    """Any thread may use it. No call waits for the server, which takes requests in their order."""

    def __init__(self) -> None:
        self.settings = _start_settings()
        self._code = 1
        self._requests, theirs = socket.socketpair()
        self._thread = threading.Thread(target=self._run, args=(theirs,), daemon=True)
        self._thread.start()

    @property
    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def preload(self, function: str, argument: object) -> Connection:
        """Call `module:name` in the server. The result becomes readable when that has ended."""
        return self._ask(Preload(function, argument), [])

    def fork(
        self, function: str, argument: str, connection: int, files: Sequence[int]
    ) -> ForkedProcess:
        """Call `module:name` with `connection` and `argument`, in a process that has `files`."""
        folder = None
        with contextlib.suppress(OSError):  # it has been deleted
            folder = os.getcwd()
        environment = os.environ | SINGLE_THREADED
        request = Fork(
            function, argument, tuple(files), environment, _path(), folder, usable_cores()
        )
        return ForkedProcess(self._ask(request, [connection, *files]), self)

    def exit_code(self) -> int:
        """For a server that is ending; 1 if it turns out not to be."""
        self._thread.join(1.0)
        return self._code

    def close(self) -> None:
        """It ends with the last of its workers."""
        self._requests.close()

    def _ask(self, request: Preload | Fork, descriptors: list[int]) -> Connection:
        ours, theirs = socket.socketpair()
        control = Connection(ours.detach())
        with theirs, contextlib.suppress(OSError):  # a dead server shows as a closed connection
            socket.send_fds(self._requests, [b"."], [theirs.fileno(), *descriptors])
            control.send(request)
        return control

    def _run(self, theirs: socket.socket) -> None:
        """In a thread of its own: Linux ties a child to the thread that started it."""
        code = _BOOTSTRAP.format(
            path=_path(),
            root=str(Path(__file__).parents[1]),
            parent=os.getpid(),
            descriptor=theirs.fileno(),
        )
        with theirs:
            process = subprocess.Popen(
                [sys.executable, "-c", code],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | SINGLE_THREADED,
                # Ctrl-C is the parent's to handle. In the parent's session, the kernel also hangs
                # up on a server that is orphaned while stopped, even before it is tied.
                process_group=0,
            )
        self._code = process.wait()


def lasting_server(kind: str) -> ForkServer:
    """The process's one server of a kind. It is replaced if it has died or is out of date."""
    with _servers_lock:
        server = _servers.get(kind)
        if server is None or not server.is_alive or server.settings != _start_settings():
            if server is not None:
                server.close()
            server = _servers[kind] = ForkServer()
        return server


def _start_settings() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name.startswith(_READ_AT_START)}


def _path() -> list[str]:
    return [entry for entry in sys.path if isinstance(entry, str)]
