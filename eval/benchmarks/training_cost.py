"""What `two-gpus` costs, as far as a CPU can tell, and whether its loaders can keep up with a GPU.

    python eval/benchmarks/training_cost.py FOLDER

It labels two instances of each entry of the first round into FOLDER, briefly, and times batches of
them. A step's time on a GPU is estimated from the operations and bytes that it has on the CPU.
"""

import pickle
import statistics
import sys
import time
from pathlib import Path

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from acpgnn.learning.model.policy import Policy
from acpgnn.learning.training import block_dataset
from acpgnn.learning.training.collect import collect, split
from acpgnn.learning.training.config import MOST_LOADERS, load_config
from acpgnn.learning.training.label_plan import label_plans
from acpgnn.learning.training.task import Task

STEPS, BRIEF_SECONDS = 12, 0.5
BYTES_A_SECOND, LAUNCH_SECONDS = 936e9, 1e-5  # an RTX 3090's peak; and torch's usual cost of a call
SHARE_IN_BFLOAT16 = 0.5  # of the bytes, at best


class Traffic(TorchDispatchMode):
    calls = bytes = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        self.calls += not function.is_view
        for tensor in [] if function.is_view else tree_leaves((args, result)):
            if isinstance(tensor, torch.Tensor):
                self.bytes += tensor.nbytes if tensor.layout == torch.strided else 8 * tensor._nnz()
        return result


def briefly(entry):
    seconds = dict.fromkeys(("label_seconds", "search_seconds"), BRIEF_SECONDS)
    return entry.model_copy(
        update={k: v for k, v in seconds.items() if getattr(entry, k)} | {"count": 2}
    )


def main(folder):
    config = load_config(Path("configs/train/two-gpus.toml"))
    labelling = sum(e.count * plan.seconds for e in config.data for plan in label_plans(e, config))
    print(f"labels: {labelling / 3600:.0f} core-hours")
    data = [briefly(entry) for entry in config.data if not entry.after_step]
    config = config.model_copy(update={"data": data})
    folder.mkdir(parents=True, exist_ok=True)
    collect(config, folder, None, lambda _: None)
    block_dataset._KEPT_NONZEROS = 0  # the whole dataset has ten times what a loader keeps
    torch.set_num_threads(1)
    module = Policy(**config.network.model_dump())
    task, rows = Task(module, config, split(config, folder), torch.device("cpu")), []
    for step in range(1, STEPS + 1):
        began, batches = time.perf_counter(), task.batch(step, np.random.default_rng(step))
        sent, made = pickle.dumps(batches), time.perf_counter()
        pickle.loads(sent)
        received = time.perf_counter()
        with Traffic() as traffic:
            task(*batches, step)["loss"].backward()
        task.after_step(step)
        on_gpu = SHARE_IN_BFLOAT16 * traffic.bytes / BYTES_A_SECOND, LAUNCH_SECONDS * traffic.calls
        rows.append((made - began, received - made, *on_gpu))
    made, received, moving, calling = map(statistics.median, zip(*rows[MOST_LOADERS:], strict=True))
    least = max(moving, calling)
    print(f"a batch: {made:.3f} s in one of {MOST_LOADERS} loaders, {received:.3f} s in the rank")
    print(
        f"a step on a GPU: at least {moving:.3f} s for its bytes and {calling:.3f} s for its calls"
    )
    print(f"both GPUs: at least {2 * config.fit.steps * (least + received) / 3600:.1f} card-hours")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
