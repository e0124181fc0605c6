"""Record an expert's episodes in the environment. Runs in a process of its own."""

from contextlib import closing
from pathlib import Path
from typing import Any

from acpgnn.env import LNSEnv
from acpgnn.env.search import LOCAL_BRANCHING
from acpgnn.errors import AcpgnnError
from acpgnn.instances.sources import Source
from acpgnn.training.config import DataEntry

_PROBED_FACTORS = (1.0, 0.5, 2.0)  # of k; nearer sizes differ by less than their blocks' luck


def label_instances(arguments: dict[str, Any]) -> dict[str, Any]:
    """Write a file for each instance, and return why any was skipped."""
    skipped = {}
    for file, source in arguments["instances"].items():
        try:
            _record(
                Source(**source), DataEntry(**arguments["entry"]), int(file[:7], 16), Path(file)
            )
        except AcpgnnError as error:
            skipped[file] = str(error)
    return skipped


def _record(source: Source, entry: DataEntry, seed: int, file: Path) -> None:
    exact = entry.expert == LOCAL_BRANCHING  # its k is a radius, which gains say little about
    env = LNSEnv(
        source.load(), steps=entry.steps, seconds=entry.label_seconds, partition=entry.expert,
        k=entry.k, k_rule="fixed" if exact else "gain-share", solver=entry.solver, clock="wall",
    )  # fmt: skip
    with closing(env):
        env.reset(seed=seed)
        step, over = 0, False
        while not over:
            for probe in range(entry.probes if step % entry.probe_every == 0 else 0):
                k = max(1, env.k * _PROBED_FACTORS[probe % len(_PROBED_FACTORS)])
                env.try_block(env.propose(entry.probe_partition, k)[0], k)
            (block,) = env.propose()
            _, _, solved, spent, _ = env.step(block)
            step, over = step + 1, solved or spent or len(block) == 0
        env.save_episode(file)
