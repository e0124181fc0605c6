"""Run a function in a process of its own, on cores of its own, here or on a Ray node."""

import contextlib
import importlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil

from acpgnn.errors import AcpgnnError
from acpgnn.runtime.gpus import VISIBLE, visible_gpus
from acpgnn.runtime.interpreter import ending_of, last_line, python_command
from acpgnn.runtime.lifetime import die_with_parent
from acpgnn.runtime.locks import claimed_cores, claimed_gpu

_POLL_SECONDS = 0.25
_DEADLINE_FILE = "deadline"
# Pinned before numpy loads, so that its thread pools are sized for the right cores.
_CALL = """
import os
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {cores!r})
from acpgnn.runtime.isolation import _child
_child()
"""


@dataclass(frozen=True)
class ProcessCall:
    """`function(arguments)`, run in an empty folder that holds `files` under the given names."""

    function: str  # module:name
    arguments: dict[str, Any]
    cores: int = 1
    timeout: float = 86_400.0
    files: dict[str, Path] = field(default_factory=dict)
    outputs: tuple[str, ...] = ()
    any_gpu: bool = False  # it uses the first GPU that it sees, so it is shown only one
    named_gpus: int = 0  # or else it names GPUs by number, and must see this many
    sees_gpus: bool = True


@dataclass(frozen=True)
class ProcessResult:
    value: dict[str, Any] | None
    error: str | None
    files: dict[str, bytes]
    peak_bytes: int  # the sampled sum of resident memory over all its processes
    seconds: float


def execute(call: ProcessCall, cancel: threading.Event | None = None) -> ProcessResult:
    cancel = cancel or threading.Event()
    with (
        claimed_cores(call.cores, cancel) as cores,
        claimed_gpu(visible_gpus() if call.any_gpu else ()) as gpu,
        tempfile.TemporaryDirectory() as name,
    ):
        folder = Path(name)
        for file, source in call.files.items():
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            (folder / file).symlink_to(source.resolve())
        (folder / "call.json").write_text(json.dumps([call.function, call.arguments]))
        began = time.monotonic()
        with (folder / "log").open("wb") as log:
            process = subprocess.Popen(
                [*python_command(_CALL.format(cores=cores)), str(os.getpid())],
                cwd=folder,
                env=None if gpu is None and call.sees_gpus else os.environ | {VISIBLE: gpu or ""},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        peak, timed_out = _watch(process, began + call.timeout, folder, cancel)
        try:
            value, error = json.loads((folder / "reply.json").read_text())
        except (OSError, ValueError):
            ending = ending_of(process.returncode, last_line((folder / "log").read_bytes()))
            stopped = f"stopped after {time.monotonic() - began:.0f} s"
            value, error = None, stopped if timed_out else ending
        files = {f: (folder / f).read_bytes() for f in call.outputs if (folder / f).exists()}
        return ProcessResult(value, error, files, peak, time.monotonic() - began)


def set_timeout(seconds: float) -> None:
    """From within the called function: replace the call's timeout, counting from now."""
    Path(_DEADLINE_FILE).write_text(f"{time.monotonic() + seconds:.1f}")


def _watch(
    process: "subprocess.Popen[bytes]", deadline: float, folder: Path, cancel: threading.Event
) -> tuple[int, bool]:
    peak = 0
    try:
        while time.monotonic() < deadline and not cancel.is_set():
            with contextlib.suppress(OSError, ValueError):
                deadline = float((folder / _DEADLINE_FILE).read_text())
            with contextlib.suppress(psutil.Error):
                root = psutil.Process(process.pid)
                family = [root, *root.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_POLL_SECONDS)
                return peak, False
        return peak, True
    finally:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def _child() -> None:
    die_with_parent(int(sys.argv[1]))
    function, arguments = json.loads(Path("call.json").read_text())
    module, _, name = function.partition(":")
    try:
        reply = [getattr(importlib.import_module(module), name)(arguments), None]
    except AcpgnnError as error:
        reply = [None, str(error)]
    Path("reply.json").write_text(json.dumps(reply))
    os._exit(0)
