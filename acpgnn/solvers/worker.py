"""The worker process: receives tasks, runs a solver, sends outcomes back."""

import contextlib
import os
import queue
import signal
import sys
import threading
from multiprocessing.connection import Connection
from pathlib import Path

from acpgnn.errors import AcpgnnError
from acpgnn.lifetime import die_with_parent
from acpgnn.solvers import load_solver
from acpgnn.solvers.base import Outcome, Solver, Task
from acpgnn.solvers.driver import solve_task


def main() -> None:
    descriptor, parent, first_solver = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
    die_with_parent(parent)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with contextlib.suppress(OSError):
        # Out of memory, the kernel should take a worker and leave the incumbent's holder.
        Path("/proc/self/oom_score_adj").write_text("1000")
    connection = Connection(descriptor)
    inbox: queue.SimpleQueue[tuple[str, Task, bool]] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=(connection, inbox), daemon=True).start()
    solvers: dict[str, Solver] = {}
    with contextlib.suppress(ImportError, AcpgnnError):  # reported with the first task
        solvers[first_solver] = load_solver(first_solver)
    while True:
        name, task, stream = inbox.get()
        try:
            if name not in solvers:
                solvers[name] = load_solver(name)
            outcome = solve_task(solvers[name], task, connection.send if stream else None)
        except (ImportError, AcpgnnError) as error:
            outcome = Outcome("refused", message=f"solver {name} cannot be loaded: {error}")
        except Exception as error:  # PySCIPOpt raises plain Exception
            outcome = Outcome("error", message=f"{name}: {error!r}")
        connection.send(outcome)


def _receive(connection: Connection, inbox: "queue.SimpleQueue[tuple[str, Task, bool]]") -> None:
    """Read beside the solver, so that a closed connection ends the process at once."""
    try:
        while True:
            inbox.put(connection.recv())
    finally:
        os._exit(0)
