"""A GPU's worker process. It sends its verdict, and then answers numbered launches in any order.

After any error it sends the cause as a text, since CUDA's state is then lost for good.
"""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Connection

import numpy as np

from acpgnn.batches.self_test import self_test
from acpgnn.errors import described
from acpgnn.kernels import loading
from acpgnn.kernels.gpu.batch import MOST_BLOCKS, Launch
from acpgnn.model.arrays import Floats
from acpgnn.runtime.gpus import VISIBLE

_STREAMS = 8  # a GPU has as many queues, by default
_TEST_SIZES, _SIMULATED_SIZES = np.linspace(20, 140, MOST_BLOCKS).astype(int), (14, 16, 18)


def main(descriptor: int, gpu: str) -> None:
    os.environ[VISIBLE] = gpu
    connection, sending = Connection(descriptor), threading.Lock()

    def send(message: object) -> None:
        with sending:
            connection.send(message)

    try:
        from acpgnn.kernels.gpu.launch import SIMULATED, Stream, compiled_kernel

        compiled_kernel()
        loading.load_here([*loading.POINTS, *loading.SWEEPS, *loading.BATCHES])
        own, threads = threading.local(), ThreadPoolExecutor(_STREAMS)

        def solve(launch: Launch) -> Floats:
            own.stream = getattr(own, "stream", None) or Stream()
            answer: Floats = own.stream.solve(launch)
            return answer

        def answer(number: int, launch: Launch) -> None:
            try:
                send((number, solve(launch)))
            except Exception as error:
                send(described(error))

        sizes, copies = (_SIMULATED_SIZES, 1) if SIMULATED else (_TEST_SIZES.tolist(), _STREAMS)
        send(self_test(lambda launches: list(threads.map(solve, launches)), sizes, copies))
        while (request := connection.recv()) is not None:
            threads.submit(answer, *request)
    except Exception as error:
        send(described(error))
