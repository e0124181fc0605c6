"""The worker process: receives tasks, runs a solver, sends outcomes back."""

import contextlib
import os
import queue
import signal
import sys
import threading
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path

from acpgnn.errors import AcpgnnError, described
from acpgnn.solvers import load_solver
from acpgnn.solvers.base import Outcome, Solver, Task
from acpgnn.solvers.driver import solve_task

Request = tuple[str, Task, bool]  # the solver, its task, and whether to stream; None says to end


def main() -> None:
    descriptor, first_solver = int(sys.argv[1]), sys.argv[2]
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with contextlib.suppress(OSError):
        # Out of memory, the kernel should take a worker and leave the incumbent's holder.
        Path("/proc/self/oom_score_adj").write_text("1000")
    connection = Connection(descriptor)
    inbox: queue.SimpleQueue[Request | None] = queue.SimpleQueue()
    solvers: dict[str, Solver] = {}
    threading.Thread(target=_receive, args=(connection, inbox, solvers), daemon=True).start()
    with contextlib.suppress(ImportError, AcpgnnError):  # reported with the first task
        solvers[first_solver] = load_solver(first_solver)
    try:
        while (request := inbox.get()) is not None:
            _serve(connection, solvers, *request)
    finally:
        for solver in solvers.values():
            solver.close()
    os._exit(0)


def _serve(
    connection: Connection, solvers: dict[str, Solver], name: str, task: Task, stream: bool
) -> None:
    def send(outcome: Outcome) -> None:
        connection.send(replace(outcome, solver=name))

    try:
        if name not in solvers:
            solvers[name] = load_solver(name)
        outcome = solve_task(solvers[name], task, send if stream else None)
    except (ImportError, AcpgnnError) as error:
        outcome = Outcome("refused", message=f"solver {name} cannot be loaded: {error}")
    except MemoryError:
        outcome = Outcome("error", message=f"{name} is out of memory")
    except Exception as error:  # as text, since the parent need not have the library's classes
        outcome = Outcome("failed", error=RuntimeError(f"{name}: {described(error)}"))
    send(outcome)


def _receive(
    connection: Connection, inbox: "queue.SimpleQueue[Request | None]", solvers: dict[str, Solver]
) -> None:
    """Runs in a thread beside the solver, so that the parent can end the process at any time."""
    try:
        while (request := connection.recv()) is not None:
            inbox.put(request)
    except BaseException:
        os._exit(0)
    inbox.put(None)
    for solver in list(solvers.values()):
        solver.interrupt()
