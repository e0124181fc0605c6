"""Share orders among local cores or the nodes of a Ray cluster."""

import os
import tempfile
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any
from unittest import mock

from acpgnn.errors import InputError, import_extra
from acpgnn.isolation import Delivery, Order, execute
from acpgnn.lifetime import usable_cores

LOCAL_RAY = "local"


def dispatch(orders: Sequence[Order], ray_address: str | None) -> Iterator[tuple[int, Delivery]]:
    """Each order's index and delivery, as they finish."""
    if not orders:
        return iter(())
    return _locally(orders) if ray_address is None else _on_ray(orders, ray_address)


def _locally(orders: Sequence[Order]) -> Iterator[tuple[int, Delivery]]:
    available = len(usable_cores())
    _require_cores(orders, available, "this machine")
    cancel = threading.Event()
    by_width = sorted(range(len(orders)), key=lambda i: -orders[i].cores)
    for cores, indices in groupby(by_width, key=lambda i: orders[i].cores):
        threads = ThreadPoolExecutor(available // cores)
        try:
            futures = {threads.submit(execute, orders[i], cancel): i for i in indices}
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
        with mock.patch("ray._private.node.Node.start_api_server"):
            cores = len(usable_cores())
            ray.init(address, num_cpus=cores, include_dashboard=False, logging_level="ERROR")
    except (ConnectionError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot reach Ray at {address!r}: {error}") from error
    return ray


def _on_ray(orders: Sequence[Order], address: str) -> Iterator[tuple[int, Delivery]]:
    ray = _connected_ray(address)
    try:
        widest = max(node["Resources"].get("CPU", 0) for node in ray.nodes())
        _require_cores(orders, int(widest), "the largest Ray node")
        paths = {path for order in orders for path in order.files.values()}
        stored = {path: ray.put(path.read_bytes()) for path in paths}
        remote = ray.remote(_execute_with_files)
        pending: dict[Any, int] = {}
        for index, order in enumerate(orders):
            contents = [stored[path] for path in order.files.values()]
            pending[remote.options(num_cpus=order.cores).remote(order, *contents)] = index
        while pending:
            (done,), _ = ray.wait(list(pending))
            try:
                delivery = ray.get(done)
            except ray.exceptions.RayError as error:
                delivery = Delivery(None, str(error).strip().rpartition("\n")[2], {}, 0, 0.0)
            yield pending.pop(done), delivery
    finally:
        ray.shutdown()


def _execute_with_files(order: Order, *contents: bytes) -> Delivery:
    with tempfile.TemporaryDirectory() as folder:
        files = {name: Path(folder) / str(number) for number, name in enumerate(order.files)}
        for path, content in zip(files.values(), contents, strict=True):
            path.write_bytes(content)
        return execute(replace(order, files=files))


def _require_cores(orders: Sequence[Order], available: int, where: str) -> None:
    needed = max(order.cores for order in orders)
    if needed > available:
        raise InputError(f"a run needs {needed} cores, and {where} has {available}")
