"""Runs jobs on processes and threads, and ends, pauses or replaces them on time."""

import contextlib
import queue
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Self

from acpgnn.errors import system_limit
from acpgnn.model.arrays import Floats
from acpgnn.runtime.memory import available_memory
from acpgnn.runtime.sweep_schedule import StoppedError
from acpgnn.runtime.workers import LEAVING_SECONDS, Worker
from acpgnn.search.execution.jobs import Job, ThreadJob, WorkerJob
from acpgnn.search.execution.worker_processes import WorkerProcesses
from acpgnn.solvers.base import Outcome

_STREAM_FROM_SECONDS = 0.5
_LONGEST_PRELOAD_SECONDS = 5.0  # it takes about one; after that, the wait counts against the run
_CLOSING_SECONDS = 0.3
_MEMORY_CHECK_SECONDS = 0.1
_MEMORY_RESERVE = 2**27  # about what a solver can allocate between two checks

Event = tuple[Job, Outcome]


class Pool:
    def __init__(self, solver: str) -> None:
        self._solver = solver
        self._inbox: queue.SimpleQueue[tuple[Worker | Job, Outcome]] = queue.SimpleQueue()
        self._backlog: deque[tuple[Worker | Job, Outcome]] = deque()  # taken out of the inbox
        inbox = self._inbox  # and not `self`, which would make a reference cycle
        self._processes = WorkerProcesses(lambda worker, outcome: inbox.put((worker, outcome)))
        self.shared = self._processes.shared
        self._assigned: dict[Worker, WorkerJob] = {}
        # Sent ahead, so that the worker never waits; with the seconds that it may need to begin.
        self._queued: dict[Worker, tuple[WorkerJob, float]] = {}
        self._due: dict[Worker, float] = {}  # when to pause or kill each running worker
        self._waiting: dict[Worker, bool] = {}  # holds no core; whether it owes an answer
        self._threads: dict[Job, threading.Thread | None] = {}  # None if the job could not start
        self._stop = threading.Event()
        self._memory_due = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop_work()
        for worker in self._waiting:
            worker.kill()
        self.shared.close()

    @property
    def running(self) -> int:
        return len(self._due) + len(self._threads)

    @property
    def can_queue(self) -> bool:
        return self._worker_with_room() is not None

    @property
    def awaits_answer(self) -> bool:
        return any(self._waiting.values())

    def queue(self, job: WorkerJob) -> None:
        """Put a brief job behind another."""
        worker = self._worker_with_room()
        assert worker is not None
        self._queued[worker] = job, self._processes.send(worker, job, stream=False)

    def preload(self, modules: Sequence[str], stop: threading.Event | None = None) -> None:
        """Have the fork server load the solver, and `modules` with their kernels.

        Given `stop`, wait until that is done or `stop` is set.
        """
        with self._processes.preload(self._solver, modules) as done:
            deadline = time.monotonic() + _LONGEST_PRELOAD_SECONDS
            while stop and not stop.is_set() and time.monotonic() < deadline:
                if done.poll(_MEMORY_CHECK_SECONDS):
                    return

    def warm_up(self, workers: int) -> None:
        with contextlib.suppress(OSError, RuntimeError):  # a job will meet it again, and tell
            for _ in range(workers):
                self._processes.idle.append(self._processes.spawn(self._solver))

    def run_alone(self, job: WorkerJob, stop: threading.Event) -> Outcome | None:
        """Before the search, while no other job runs. None if `stop` is set first."""
        self.submit(job)
        while not stop.is_set():
            for _, outcome in self.events(_MEMORY_CHECK_SECONDS):
                if outcome.status != "running":
                    return outcome
        return None

    def submit(self, job: Job) -> None:
        """Start a job, or resume a paused one."""
        job.began = time.monotonic()
        try:
            self._start(job)
        except (OSError, RuntimeError) as error:
            if (limit := system_limit(error)) is None:
                raise
            self._threads[job] = None
            self._inbox.put((job, Outcome("crashed", message=f"a job could not start: {limit}")))

    def _start(self, job: Job) -> None:
        if isinstance(job, ThreadJob):
            thread = self._threads[job] = threading.Thread(target=self._run_thread, args=(job,))
            thread.start()
            return
        assert isinstance(job, WorkerJob)
        if worker := self._worker_of(job):
            worker.resume()
            self._watch(worker, job, 0.0)
        else:
            worker = self._processes.take(job)
            stream = job.task.time_limit >= _STREAM_FROM_SECONDS and not job.brief
            self._watch(worker, job, self._processes.send(worker, job, stream))

    def can_receive(self, job: Job) -> bool:
        """A paused job cannot, nor one that has yet to answer."""
        worker = self._worker_of(job) if isinstance(job, WorkerJob) and job.listens else None
        return worker is not None and (worker in self._due or self._waiting.get(worker) is False)

    def send_point(self, job: Job, point: Floats) -> None:
        worker = self._worker_of(job)
        assert worker is not None
        worker.send(point)
        if worker in self._waiting:
            self._waiting[worker] = True

    def discard(self, job: Job) -> None:
        if worker := self._worker_of(job):
            self._processes.end(worker)
            self._release(worker)

    def events(self, timeout: float) -> Iterator[Event]:
        """Wait up to `timeout` for news. Any status but `running` frees the job's core."""
        now = time.monotonic()
        wait = min([timeout, *(due - now for due in self._due.values())])
        self._collect(0 if self._backlog else max(wait, 0))
        if self._backlog:
            yield from self._translate(*self._backlog.popleft())
        yield from self._relieve_memory()
        yield from self._enforce_deadlines()

    def _collect(self, timeout: float) -> None:
        with contextlib.suppress(queue.Empty):
            self._backlog.append(self._inbox.get(timeout=timeout))
            for _ in range(self._inbox.qsize()):
                self._backlog.append(self._inbox.get())

    def _enforce_deadlines(self) -> Iterator[Event]:
        """Other workers' messages do not put a deadline off; a worker's own final answer does."""
        for worker in [worker for worker, due in self._due.items() if due <= time.monotonic()]:
            self._collect(0)
            unread = [outcome for source, outcome in self._backlog if source is worker]
            if any(outcome.status != "running" for outcome in unread):
                continue
            job = self._assigned[worker]
            if (
                not job.time_slice
                and (waited := self._processes.loading_until(worker) - job.began) > 0
            ):
                # Its replacement would load as slowly, and no job would ever be done.
                job.began += waited
                self._due[worker] += waited
                continue
            if job.time_slice:
                worker.pause()
                del self._due[worker]
            else:
                self.discard(job)
                yield from [(job, outcome) for outcome in unread if outcome.x is not None][-1:]
            yield job, Outcome("paused" if job.time_slice else "killed")

    def stop_work(self, spare_seconds: float = 0.0) -> list[Event]:
        """End all but the waiting jobs, and return the solutions that were already on their way.

        Workers that hold a licence may take `spare_seconds` to give it back.
        """
        if self._stop.is_set():
            return []
        self._stop.set()
        busy = {w: job for w, job in self._assigned.items() if w not in self._waiting}
        workers = [*self._processes.idle, *busy]
        for worker in workers:
            self._processes.end(worker)
        began = time.monotonic()
        runners: list[Worker | threading.Thread] = [*workers, *filter(None, self._threads.values())]
        for runner in runners:
            runner.join(max(0, began + _CLOSING_SECONDS - time.monotonic()))
        self._processes.wait_for_exits(
            began + min(max(spare_seconds, _CLOSING_SECONDS), LEAVING_SECONDS)
        )
        self._assigned = {worker: self._assigned[worker] for worker in self._waiting}
        for table in (self._due, self._queued, self._threads):
            table.clear()
        last: dict[Job, Outcome] = {}
        self._collect(0)
        while self._backlog:
            source, outcome = self._backlog.popleft()
            if isinstance(source, Job):
                events = [(source, outcome)]
            elif source in busy:  # what follows its last word would be the queued job's
                events = [
                    (busy[source] if outcome.status == "running" else busy.pop(source), outcome)
                ]
            else:
                events = list(self._translate(source, outcome))
            last |= {job: outcome for job, outcome in events if outcome.x is not None}
        return list(last.items())

    def _translate(self, source: Worker | Job, outcome: Outcome) -> Iterator[Event]:
        if isinstance(source, Job):
            if source in self._threads:
                del self._threads[source]
                yield source, outcome
            return
        outcome = self._processes.interpret(source, outcome)
        if (job := self._assigned.get(source)) is None:
            return
        if outcome.status == "waiting":
            source.resume()  # its turn may have ended while this was on its way
            self._due.pop(source, None)
            self._waiting[source] = False
        elif outcome.status != "running":
            self._move_on(source, failed=outcome.status in ("crashed", "error", "failed"))
        elif source in self._waiting:
            self._waiting[source] = False
        yield job, outcome

    def _move_on(self, worker: Worker, failed: bool) -> None:
        was_paused = worker not in self._due
        if was_paused and self._assigned[worker].resident:  # it is too dear to replace
            worker.resume()
            was_paused = False
        if failed or was_paused or self._processes.needs_renewal(worker):
            self._processes.end(worker)
            self._release(worker)
        elif worker in self._queued:
            job, start_up = self._queued.pop(worker)
            job.began = time.monotonic()
            self._watch(worker, job, start_up)
        else:
            self._release(worker)
            self._processes.idle.append(worker)

    def _relieve_memory(self) -> Iterator[Event]:
        """Kill the largest worker before the kernel does: it may kill the whole container."""
        if time.monotonic() < self._memory_due or not self._assigned:
            return
        self._memory_due = time.monotonic() + _MEMORY_CHECK_SECONDS
        if available_memory() > _MEMORY_RESERVE:
            return
        worker = max(self._assigned, key=Worker.memory)
        if worker.memory() > _MEMORY_RESERVE:  # a smaller one is no more than its replacement
            job = self._assigned[worker]
            self.discard(job)
            self._memory_due += 5 * _MEMORY_CHECK_SECONDS  # until its memory is free
            yield job, Outcome("crashed", message="a worker was stopped for lack of memory")

    def _watch(self, worker: Worker, job: WorkerJob, start_up: float) -> None:
        self._assigned[worker] = job
        self._due[worker] = job.began + (job.time_slice or 1.25 * job.task.time_limit + start_up)

    def _worker_with_room(self) -> Worker | None:
        return next(
            (w for w in self._due if self._assigned[w].brief and w not in self._queued), None
        )

    def _run_thread(self, job: ThreadJob) -> None:
        try:
            self._inbox.put((job, job.run(self._stop)))
        except StoppedError:
            self._inbox.put((job, Outcome("limit")))
        except Exception as error:
            self._inbox.put((job, Outcome("failed", error=error)))
        finally:
            del job.run  # a closure, which may refer to the job and to large arrays

    def _worker_of(self, job: Job) -> Worker | None:
        return next((worker for worker, held in self._assigned.items() if held is job), None)

    def _release(self, worker: Worker) -> None:
        del self._assigned[worker]
        self._due.pop(worker, None)
        self._waiting.pop(worker, None)
        if worker in self._queued:
            self.submit(self._queued.pop(worker)[0])
