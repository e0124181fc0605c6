"""What a block of 1,000 variables costs the main process, and what memory each worker adds.

python eval/loop_cost.py [WORKERS]
"""

import sys
import time

import psutil

import acpgnn
from acpgnn.kernels import loading
from acpgnn.search.execution.jobs import Job, ThreadJob
from acpgnn.search.execution.pool import Pool
from acpgnn.search.loop import Loop
from acpgnn.search.operators.sweep import Sweep
from acpgnn.search.parts.starts import Constructed
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import OperatorKind, SearchOperator
from acpgnn.search.scheduling.specs import OperatorSpec, Share
from acpgnn.search.state import State
from acpgnn.solvers.base import Outcome

WARM_UP_SECONDS, SECONDS = 8, 14


class FixedSweep(Sweep):
    def learn(self, state: State, step: Step) -> None:
        """Keeps its size."""


class Bystander(SearchOperator):
    """Stands for the rest of `auto`'s table, which the portfolio weighs for each block."""

    name, kind, counted = "bystander", OperatorKind.INCOMPLETE, False

    def ready(self, state: State) -> bool:
        return not self.running

    def propose(self, state: State) -> Job:
        return ThreadJob(run=lambda _: time.sleep(0.01) or Outcome("limit"))


class Stopwatch:
    mark: tuple[float, int] | None = None

    def update(self, state: State) -> None:
        if self.mark is None and state.elapsed > WARM_UP_SECONDS:
            self.mark = time.process_time(), len(state.trace)


def main(workers: int) -> None:
    loading.load()
    problem, watch = acpgnn.generate("is", "large"), Stopwatch()
    with Pool("highs") as pool:
        state = State(problem, SECONDS, workers=workers, shared=pool.shared)
        state.incumbent.offer(Constructed().first_solution(state))
        bystanders = [OperatorSpec(Bystander(), Share(1e-3, least=1e-3)) for _ in range(30)]
        Loop(state, pool, [watch]).run(
            [OperatorSpec(FixedSweep("", "highs", 5, False, 1000)), *bystanders]
        )
        assert watch.mark is not None
        seconds, blocks = time.process_time() - watch.mark[0], len(state.trace) - watch.mark[1]
        workers = [each for server in psutil.Process().children() for each in server.children()]
        own = [each.memory_full_info().uss for each in workers]
    print(f"{1e3 * seconds / blocks:.2f} ms a block over {blocks} blocks, in all its threads")
    model = sum(array.nbytes for array in state.model)
    print(f"{max(own) / 2**20:.0f} MB of its own a worker, for a model of {model / 2**20:.0f} MB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 2)
