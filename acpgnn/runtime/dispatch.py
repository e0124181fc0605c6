"""Share calls among local cores or the nodes of a Ray cluster."""

import contextlib
import importlib
import math
import os
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any
from unittest import mock

from acpgnn.errors import InputError, import_extra
from acpgnn.names import LOCAL_RAY
from acpgnn.runtime.gpus import visible_gpus
from acpgnn.runtime.isolation import ProcessCall, ProcessResult, execute
from acpgnn.runtime.lifetime import core_count

_RAY_RESOLUTION = 10_000  # it counts resources in these parts of a whole


def dispatch(
    calls: Sequence[ProcessCall], ray_address: str | None
) -> Iterator[tuple[int, ProcessResult]]:
    """Each call's index and result, as they finish."""
    if not calls:
        return iter(())
    return _locally(calls) if ray_address is None else _on_ray(calls, ray_address)


def _locally(calls: Sequence[ProcessCall]) -> Iterator[tuple[int, ProcessResult]]:
    available = core_count()
    _require_cores(calls, available, "this machine")
    cancel = threading.Event()
    by_width = sorted(range(len(calls)), key=lambda i: -calls[i].cores)
    for cores, indices in groupby(by_width, key=lambda i: calls[i].cores):
        threads = ThreadPoolExecutor(available // cores)
        try:
            futures = {threads.submit(execute, calls[i], cancel): i for i in indices}
            for future in as_completed(futures):
                yield futures[future], future.result()
        except BaseException:
            cancel.set()
            raise
        finally:
            threads.shutdown(cancel_futures=True)


def _connected_ray(address: str) -> Any:
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    if address == LOCAL_RAY:
        os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"  # makes Ray stay on loopback
    ray = import_extra("ray", "ray", "--ray")
    try:
        if address != LOCAL_RAY:
            ray.init(address, logging_level="ERROR")
            return ray
        # Even with the dashboard and usage statistics off, Ray's API server asks the cloud
        # providers' metadata addresses where it runs. Tasks do not need that server.
        with mock.patch.object(_node_class(ray), "start_api_server"):
            resources = {"num_cpus": core_count(), "num_gpus": len(visible_gpus())}
            ray.init(address, **resources, include_dashboard=False, logging_level="ERROR")
    except InputError:
        raise
    except (ConnectionError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot reach Ray at {address!r}: {error}") from error
    return ray


def _node_class(ray: Any) -> Any:
    """It is private to Ray. If it has changed, no local instance is started."""
    with contextlib.suppress(ImportError, AttributeError):
        node = importlib.import_module("ray._private.node").Node
        if callable(node.start_api_server):
            return node
    raise InputError(
        f"acpgnn cannot keep Ray {ray.__version__} from asking cloud metadata addresses, and so "
        "starts no local instance. Install the version that the 'ray' extra names, or give the "
        "address of a running cluster."
    )


def _on_ray(calls: Sequence[ProcessCall], address: str) -> Iterator[tuple[int, ProcessResult]]:
    ray = _connected_ray(address)
    try:
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        widest = max(node.get("CPU", 0) for node in nodes)
        _require_cores(calls, int(widest), "the largest Ray node")
        paths = {path for call in calls for path in call.files.values()}
        stored = {path: ray.put(path.read_bytes()) for path in paths}
        remote = ray.remote(_execute_with_files)
        pending: dict[Any, int] = {}
        for index, call in enumerate(calls):
            contents = [stored[path] for path in call.files.values()]
            task = remote.options(num_cpus=call.cores, num_gpus=gpu_request(call, nodes))
            pending[task.remote(call, *contents)] = index
        while pending:
            (done,), _ = ray.wait(list(pending))
            try:
                reply = ray.get(done)
            except ray.exceptions.RayError as error:
                reply = ProcessResult(None, str(error).strip().rpartition("\n")[2], {}, 0, 0.0)
            yield pending.pop(done), reply
    finally:
        ray.shutdown()


def gpu_request(call: ProcessCall, nodes: Sequence[Mapping[str, float]]) -> float:
    """The GPUs to ask Ray for: a share that fills a node's GPUs as its cores fill up."""
    fitting = [node for node in nodes if node.get("GPU") and node.get("CPU", 0) >= call.cores]
    if call.named_gpus:  # too few give the run a clear error, where Ray would wait for ever
        return min(call.named_gpus, max((node["GPU"] for node in fitting), default=0))
    if not call.any_gpu or not fitting:
        return 0
    runs_a_card = max(math.ceil(node["CPU"] // call.cores / node["GPU"]) for node in fitting)
    return math.floor(_RAY_RESOLUTION / runs_a_card) / _RAY_RESOLUTION


def _execute_with_files(call: ProcessCall, *contents: bytes) -> ProcessResult:
    with tempfile.TemporaryDirectory() as folder:
        files = {name: Path(folder) / str(number) for number, name in enumerate(call.files)}
        for path, content in zip(files.values(), contents, strict=True):
            path.write_bytes(content)
        return execute(replace(call, files=files))


def _require_cores(calls: Sequence[ProcessCall], available: int, where: str) -> None:
    needed = max(call.cores for call in calls)
    if needed > available:
        raise InputError(f"a run needs {needed} cores, and {where} has {available}")
