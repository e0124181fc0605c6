"""One run, inside its own process."""

import logging
import logging.handlers
import platform
import sys
import time
from dataclasses import asdict, dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

from acpgnn.evaluation.peers import PEERS, run_peer
from acpgnn.instances.sources import Source
from acpgnn.io import write_solution
from acpgnn.io.schema import validated
from acpgnn.io.trace import TRACE_FIELDS
from acpgnn.methods import has_learned_part, resolve
from acpgnn.model.feasibility import check
from acpgnn.runtime.isolation import set_timeout
from acpgnn.search.state import State
from acpgnn.settings import Settings
from acpgnn.solving import run_or_fail
from acpgnn.version import __version__

_STEP_FIELDS = (*TRACE_FIELDS, "blocks")
_PACKAGES = (
    "numpy", "numba", "highspy", "pyscipopt", "gurobipy", "torch", "ortools", "localmip", "balans",
)  # fmt: skip
# A run that hangs is stopped at twice its time limit and this grace. Before its clock starts,
# it may also have to compile kernels, import torch and test a GPU.
_GRACE_SECONDS, _GRACE_PER_NONZERO, _LOADING_SECONDS = 20.0, 1e-5, 360.0


@dataclass
class _Timeout:
    """Sets the run's timeout when its clock has started."""

    seconds: float
    is_set: bool = False

    def update(self, state: State) -> None:
        if not self.is_set:
            self.is_set = True
            set_timeout(self.seconds)


def measure(arguments: dict[str, Any]) -> dict[str, Any]:
    warnings = logging.handlers.BufferingHandler(sys.maxsize)
    warnings.setLevel(logging.WARNING)
    logging.getLogger("acpgnn").addHandler(warnings)
    began = time.monotonic()
    problem = Source(**arguments["source"]).load()
    read_seconds = time.monotonic() - began
    settings = validated(Settings, arguments["settings"])
    allowed = 2 * settings.time_limit + _GRACE_SECONDS + _GRACE_PER_NONZERO * problem.matrix.nnz
    if settings.method in PEERS:
        set_timeout(allowed)
        result, failure = run_peer(problem, settings), None
    else:
        set_timeout(allowed + _LOADING_SECONDS)
        result, failure = run_or_fail(problem, settings, observers=[_Timeout(allowed)])
    if result.x is not None:
        for name in arguments["outputs"]:
            write_solution(problem, result.x, name)
    return {
        "status": result.status,
        "stopped_by": result.stopped_by,
        "error": failure and str(failure),
        "objective": result.objective,
        "bound": result.bound,
        "feasible": result.x is not None and check(problem, result.x).feasible,
        "maximize": problem.maximize,
        "seconds": result.seconds,
        "read_seconds": read_seconds,
        "history": result.history,
        "trace": {key: [getattr(step, key) for step in result.trace] for key in _STEP_FIELDS},
        "warnings": list(dict.fromkeys(each.getMessage() for each in warnings.buffer)),
        "overview": asdict(result.overview) if result.overview else {},
        "operators": [asdict(operator) for operator in result.operators],
        # A model that is solved before the network answers has lost nothing by that.
        "expects_network": settings.method not in PEERS
        and has_learned_part(resolve(settings.method))
        and result.stopped_by != "proof",
        "versions": _versions(),
        "hardware": _hardware(),
    }


def _versions() -> dict[str, str]:
    versions = {"acpgnn": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        for installed in metadata.distributions(name=package):
            versions[package] = installed.version
    return versions


def _hardware() -> dict[str, Any]:
    processor = platform.processor() or platform.machine()
    description = Path("/proc/cpuinfo")
    for line in description.read_text().splitlines() if description.exists() else ():
        if line.startswith("model name"):
            processor = line.partition(":")[2].strip()
    return {
        "processor": processor,
        "cores": psutil.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 2**30, 1),
        "system": f"{platform.system()} {platform.machine()}",
    }
