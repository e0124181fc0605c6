"""Record an expert's episodes in the environment. Runs in a process of its own."""

from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from acpgnn.env import LNSEnv
from acpgnn.env.search import LOCAL_BRANCHING
from acpgnn.errors import AcpgnnError
from acpgnn.instances.sources import Source
from acpgnn.learning.training.config import LEARNED, PERTURBED, DataEntry
from acpgnn.learning.training.expert import LearnedExpert
from acpgnn.learning.training.label_plan import ROLLOUTS, rollout_seconds
from acpgnn.model.arrays import Ints
from acpgnn.model.problem import Problem

_PROBED_FACTORS = (1.0, 0.5, 2.0)  # of k; nearer sizes differ by less than their blocks' luck
_ROLLOUT_FACTOR = 2.2  # between the ks of one state's rollouts, for the same reason
_ROLLOUT_JITTER = 0.35  # of the logarithm of the middle one, so that all sizes are met
_AT_THE_START = 0.35  # of the episodes roll out from their first state, which teaches the first k
_LONGEST_BLOCK = 10.0  # seconds, as in the environment
_DECODED_STARTS = 0.5  # of the episodes that the policy plays: in a solve it meets both kinds


def label_instances(arguments: dict[str, Any]) -> dict[str, Any]:
    """Write a file for each instance, and return why any was skipped."""
    skipped, entry = {}, DataEntry(**arguments["entry"])
    rollout = rollout_seconds(entry, arguments["predicts_size"])
    for file, source in arguments["instances"].items():
        try:
            problem, rng = Source(**source).load(), np.random.default_rng(int(file[:7], 16))
            with closing(_begun(problem, entry, arguments, rng)) as env:
                _play(env, entry, rollout, arguments["predicts_size"], rng)
                env.save_episode(file)
        except AcpgnnError as error:
            skipped[file] = str(error)
    return skipped


def _begun(problem: Problem, entry: DataEntry, arguments: dict[str, Any], rng: Generator) -> LNSEnv:
    exact = entry.expert == LOCAL_BRANCHING  # its k is a radius, which gains say little about
    partition: Any = entry.expert
    start = None
    if arguments["expert"] is not None:
        expert = LearnedExpert(Path(arguments["expert"]), problem, arguments["module"])
        expert.observation = lambda: env.observation.graph
        partition = expert.partition()
        start = expert.decoded_start() if rng.random() < _DECODED_STARTS else None
    env = LNSEnv(
        problem, steps=entry.steps, seconds=entry.record_seconds, clock="wall", partition=partition,
        k=entry.k, k_rule="fixed" if exact else "gain-share", solver=entry.solver,
        block_solver=entry.block_solver or "auto", solver_options=entry.solver_options,
        block_seconds=min(entry.record_seconds / 2, np.inf if exact else _LONGEST_BLOCK),
    )  # fmt: skip
    env.reset(seed=int(rng.integers(2**30)), options={"start": start})
    return env


def _play(env: LNSEnv, entry: DataEntry, rollout: float, same_size: bool, rng: Generator) -> None:
    """One state of the episode gets rollouts, and every so many get probes."""
    latest = max(entry.record_seconds - rollout, 0.0)
    rollout_at = 0.0 if rng.random() < _AT_THE_START else rng.uniform(0, latest)
    step, seconds, over = 0, 0.0, False
    while not over:
        probing = step % entry.probe_every == 0
        if probing and entry.probe_partition != PERTURBED:
            _probe(env, entry, same_size)
        if rollout and seconds >= rollout_at:
            k = env.k * np.exp(_ROLLOUT_JITTER * rng.standard_normal())
            factors = _ROLLOUT_FACTOR ** (np.arange(ROLLOUTS) - (ROLLOUTS - 1) / 2)
            env.roll_out(np.maximum(k * factors, 1).tolist(), rollout)
            rollout_at = np.inf
            if env.is_over:
                return
        (block,) = env.propose()
        if probing and entry.probe_partition == PERTURBED:
            _perturb(env, block, entry.probes, rng)
        _, _, solved, spent, info = env.step(block)
        step, seconds, over = step + 1, seconds + info["seconds"], solved or spent or not len(block)


def _probe(env: LNSEnv, entry: DataEntry, same_size: bool) -> None:
    """`change_k` learns from probes of three sizes. With `predict_size`, they are only ranked."""
    partition = None if entry.probe_partition == LEARNED else entry.probe_partition
    if partition is None and entry.expert == LOCAL_BRANCHING:
        partition = "lp-guided"  # a probe must be quick
    # A variable is freed by each of its constraints, so the paper's partition needs a larger k.
    overlap = env.problem.matrix.nnz / env.problem.num_columns if partition == "constraints" else 1
    factors = (1,) if same_size else _PROBED_FACTORS
    ks = [max(1, env.k * factors[probe % len(factors)]) for probe in range(entry.probes)]
    env.try_blocks([env.propose(partition, max(1, k * overlap))[0] for k in ks], ks)


def _perturb(env: LNSEnv, block: Ints, count: int, rng: Generator) -> None:
    """Try the expert's block with more and more of its integers swapped for random ones."""
    integers = np.flatnonzero(env.problem.integrality)
    inside, others = np.intersect1d(block, integers), np.setdiff1d(integers, block)
    blocks = []
    for share in np.arange(1, count + 1) / count if len(inside) else ():
        swapped = min(int(np.ceil(share * len(inside))), len(others))
        kept = np.setdiff1d(block, rng.choice(inside, swapped, replace=False))
        blocks.append(np.concatenate([kept, rng.choice(others, swapped, replace=False)]))
    env.try_blocks(blocks)
