"""The fork server's own process: it loads libraries once, and forks a worker on request.

It has one thread, which makes forking safe. Each request comes with a socket of its own, on which
the server answers with the worker's process id, and later with its exit code.
"""

import contextlib
import importlib
import os
import socket
import sys
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any, NoReturn

from acpgnn.runtime.lifetime import die_with_parent

_MOST_DESCRIPTORS = 16
_REAPING_SECONDS = 0.005  # between looks at the workers that are ending


@dataclass(frozen=True)
class Preload:
    """Call a function in the server, for what it leaves in memory."""

    function: str  # module:name
    argument: Any


@dataclass(frozen=True)
class Fork:
    """Call `function(descriptor, argument)` in a new process, set up like the one that asks."""

    function: str
    argument: str
    files: tuple[int, ...]  # the numbers that the descriptors sent along are to have
    environment: dict[str, str]
    path: list[str]
    folder: str | None
    cores: list[int]


def main(descriptor: int) -> None:
    """Serve until the parent has closed its socket, and every worker has ended."""
    requests = socket.socket(fileno=descriptor)
    workers: dict[Connection, int] = {}
    ending: dict[Connection, int] = {}
    while requests.fileno() >= 0 or workers or ending:
        watched: list[Any] = [*workers, requests] if requests.fileno() >= 0 else [*workers]
        for source in wait(watched, _REAPING_SECONDS if ending else None):
            if isinstance(source, Connection):
                # Only now may its id be reused: the parent will send it no more signals.
                ending[source] = workers.pop(source)
            elif not (descriptors := socket.recv_fds(requests, 1, _MOST_DESCRIPTORS)[1]):
                requests.close()
            elif pid := _serve(control := Connection(descriptors[0]), descriptors[1:]):
                workers[control] = pid
        for control, pid in list(ending.items()):
            ended, status = os.waitpid(pid, os.WNOHANG)
            if ended:
                del ending[control]
                with control, contextlib.suppress(OSError):
                    control.send(os.waitstatus_to_exitcode(status))
    os._exit(0)


def _serve(control: Connection, descriptors: list[int]) -> int | None:
    """Returns the new worker's id. Without one, closing `control` is the answer."""
    server, pid = os.getpid(), None
    # What cannot be preloaded fails again in the worker that needs it, which reports the cause.
    with contextlib.suppress(Exception):
        if isinstance(request := control.recv(), Preload):
            _named(request.function)(request.argument)
        elif (pid := os.fork()) == 0:
            _work(server, request, descriptors)
        else:
            control.send(pid)
    for descriptor in descriptors:
        os.close(descriptor)
    if pid is None:
        control.close()
    return pid


def _work(server: int, request: Fork, descriptors: list[int]) -> NoReturn:
    try:
        die_with_parent(server)
        connection = _keep_only(descriptors, request.files)
        os.environ.clear()
        os.environ.update(request.environment)
        sys.path[:] = request.path
        importlib.invalidate_caches()
        with contextlib.suppress(OSError, AttributeError):  # macOS cannot pin a process
            os.sched_setaffinity(0, request.cores)
        if request.folder is not None:
            os.chdir(request.folder)
        _named(request.function)(connection, request.argument)
        os._exit(0)
    finally:
        os._exit(1)


def _keep_only(descriptors: list[int], numbers: tuple[int, ...]) -> int:
    """Returns the first descriptor. The others get the numbers that they have in the parent."""
    highest = max([*numbers, *(int(name) for name in os.listdir("/dev/fd"))])
    connection, *files = (os.dup2(each, at) for at, each in enumerate(descriptors, highest + 1))
    os.closerange(3, highest + 1)
    for file, number in zip(files, numbers, strict=True):
        os.dup2(file, number)
        os.close(file)
    return connection


def _named(function: str) -> Callable[..., Any]:
    module, _, name = function.partition(":")
    found: Callable[..., Any] = getattr(importlib.import_module(module), name)
    return found
