"""What perfect block scores would be worth, in whole runs.

    python eval/block_oracle.py [FAMILY ...]

Blocks grow along the shipped network's chances. The oracle solves eight candidates at each step,
takes the one with the best gain per second, and is charged for that one only. Printed is how many
times as long a random choice needs to end where the oracle does. Some of that is luck that no score
could foresee.
"""

import sys

import acpgnn
from acpgnn.env import LNSEnv
from acpgnn.io.resources import DEFAULT_CHECKPOINT
from acpgnn.training.expert import LearnedExpert

SIZE, BLOCK, CANDIDATES, ORACLE_SECONDS, RANDOM_SECONDS = 10_000, 160, 8, 2.0, 16.0


def run(problem, candidates, seconds, enough=float("inf")):
    """The gain and the seconds, when either has reached its limit."""
    partition = LearnedExpert(DEFAULT_CHECKPOINT, problem).partition()
    env = LNSEnv(
        problem, steps=None, clock="wall", partition=partition, k=SIZE / BLOCK, block_seconds=0.3
    )
    env.reset(seed=0)
    gained = spent = 0.0
    while spent < seconds and gained < enough:
        blocks = env.propose(count=candidates)
        if candidates > 1:
            blocks = [max(map(env.try_block, blocks), key=lambda r: r.gain / r.seconds).block]
        info = env.step(blocks[0])[-1]
        gained, spent = gained + info["gain"], spent + info["seconds"]
    return gained, spent


for family in sys.argv[1:] or ("auction", "knapsacks", "facility", "network"):
    problem = acpgnn.generate(family, size=SIZE)
    target, oracle_seconds = run(problem, CANDIDATES, ORACLE_SECONDS)
    gained, seconds = run(problem, 1, RANDOM_SECONDS, target)
    print(f"{family}: {'more than ' * (gained < target)}{seconds / oracle_seconds:.1f}", flush=True)
