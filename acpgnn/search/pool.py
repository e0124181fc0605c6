"""Runs jobs on processes and threads, and ends, pauses or replaces them on time."""

import contextlib
import queue
import threading
import time
from collections.abc import Iterator
from typing import Self

from acpgnn.runtime.memory import available_memory
from acpgnn.search.jobs import Job, SolverJob, ThreadJob
from acpgnn.search.sessions import Sessions
from acpgnn.search.workers import LEAVING_SECONDS, Worker
from acpgnn.solvers.base import Outcome

_STREAM_FROM_SECONDS = 0.5
_TASKS_PER_WORKER = 5000  # then it is replaced, which bounds any solver's leaks
_START_UP_SECONDS = 2.0
_CLOSING_SECONDS = 0.3
_MEMORY_CHECK_SECONDS = 0.1
_MEMORY_RESERVE = 2**27  # about what a solver can allocate between two checks

Event = tuple[Job, Outcome]


class Pool:
    def __init__(self, solver: str) -> None:
        self._solver = solver
        self._inbox: queue.SimpleQueue[tuple[Worker | Job, Outcome]] = queue.SimpleQueue()
        self._idle: list[Worker] = []
        self._assigned: dict[Worker, SolverJob] = {}
        self._queued: dict[Worker, SolverJob] = {}  # sent ahead, so that the worker never waits
        self._due: dict[Worker, float] = {}  # when to pause or kill each running worker
        self._threads: dict[Job, threading.Thread] = {}
        self._stop = threading.Event()
        self._sessions = Sessions()
        self._leaving: set[Worker] = set()
        self._memory_due = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def running(self) -> int:
        return len(self._due) + len(self._threads)

    @property
    def can_queue(self) -> bool:
        return self._worker_with_room() is not None

    def queue(self, job: SolverJob) -> None:
        """Put a brief job behind another."""
        worker = self._worker_with_room()
        assert worker is not None
        self._queued[worker] = job
        worker.send(self._sessions.solver_for(worker, job.solver), job.task, stream=False)

    def warm_up(self, workers: int) -> None:
        self._idle += [self._spawn() for _ in range(workers)]

    def submit(self, job: Job) -> None:
        """Start a job, or resume a paused one."""
        job.began = time.monotonic()
        if isinstance(job, ThreadJob):
            self._threads[job] = threading.Thread(target=self._run_thread, args=(job,))
            self._threads[job].start()
            return
        assert isinstance(job, SolverJob)
        if worker := self._worker_of(job):
            worker.resume()
        else:
            worker = self._take_worker(job.solver)
            self._assigned[worker] = job
            stream = job.task.time_limit >= _STREAM_FROM_SECONDS and not job.brief
            worker.send(self._sessions.solver_for(worker, job.solver), job.task, stream)
        self._watch(worker, job)

    def discard(self, job: Job) -> None:
        if worker := self._worker_of(job):
            self._end(worker)
            self._release(worker)

    def events(self, timeout: float) -> Iterator[Event]:
        """Wait up to `timeout` for news. Any status but `running` frees the job's core."""
        now = time.monotonic()
        wait = min([timeout, *(due - now for due in self._due.values())])
        with contextlib.suppress(queue.Empty):
            yield from self._translate(*self._inbox.get(timeout=max(wait, 0)))
        yield from self._relieve_memory()
        if not self._inbox.empty():
            return
        for worker in [worker for worker, due in self._due.items() if due <= time.monotonic()]:
            job = self._assigned[worker]
            if job.turn:
                worker.pause()
                del self._due[worker]
            else:
                self.discard(job)
            yield job, Outcome("paused" if job.turn else "killed")

    def close(self, spare_seconds: float = 0.0) -> list[Event]:
        """Stop everything, and return the solutions that were already on their way.

        Workers that hold a licence may take `spare_seconds` to give it back.
        """
        if self._stop.is_set():
            return []
        self._stop.set()
        workers = [*self._idle, *self._assigned]
        for worker in workers:
            self._end(worker)
        began = time.monotonic()
        runners: list[Worker | threading.Thread] = [*workers, *self._threads.values()]
        for runner in runners:
            runner.join(max(0, began + _CLOSING_SECONDS - time.monotonic()))
        patience = min(max(spare_seconds, _CLOSING_SECONDS), LEAVING_SECONDS)
        for worker in self._leaving:
            worker.join(max(0, began + patience - time.monotonic()))
            worker.kill()
        last: dict[Job, Outcome] = {}
        while not self._inbox.empty():
            source, outcome = self._inbox.get()
            job = self._assigned.get(source) if isinstance(source, Worker) else source
            if job is None:
                continue
            if outcome.x is not None:
                last[job] = outcome
            if isinstance(source, Worker) and outcome.status != "running":
                del self._assigned[source]  # what follows would be the queued job's
        return list(last.items())

    def _translate(self, source: Worker | Job, outcome: Outcome) -> Iterator[Event]:
        if isinstance(source, Job):
            del self._threads[source]
            yield source, outcome
            return
        outcome = self._sessions.heard(source, outcome)
        if outcome.status == "crashed":
            self._leaving.discard(source)
        if source in self._assigned:
            job = self._assigned[source]
            if outcome.status != "running":
                self._move_on(source, failed=outcome.status in ("crashed", "error", "failed"))
            yield job, outcome
        elif source in self._idle:
            self._idle.remove(source)  # it died between jobs

    def _move_on(self, worker: Worker, failed: bool) -> None:
        was_paused = worker not in self._due
        if failed or was_paused or worker.tasks >= _TASKS_PER_WORKER:
            self._end(worker)
            self._release(worker)
        elif worker in self._queued:
            job = self._assigned[worker] = self._queued.pop(worker)
            job.began = time.monotonic()
            self._watch(worker, job)
        else:
            self._release(worker)
            self._idle.append(worker)

    def _end(self, worker: Worker) -> None:
        if self._sessions.held_by(worker):  # killed, it would keep its session for minutes
            self._leaving.add(worker)
            worker.dismiss()
        else:
            worker.kill()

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

    def _take_worker(self, solver: str) -> Worker:
        if not self._idle:
            return self._spawn()
        worker = max(reversed(self._idle), key=lambda each: self._sessions.suits(each, solver))
        self._idle.remove(worker)
        return worker

    def _watch(self, worker: Worker, job: SolverJob) -> None:
        limit = job.task.time_limit
        grace = 0.25 * limit + (_START_UP_SECONDS if worker.tasks <= 2 else 0.5)
        self._due[worker] = job.began + (job.turn or limit + grace)

    def _worker_with_room(self) -> Worker | None:
        return next(
            (w for w in self._due if self._assigned[w].brief and w not in self._queued), None
        )

    def _run_thread(self, job: ThreadJob) -> None:
        try:
            self._inbox.put((job, job.run(self._stop)))
        except Exception as error:
            self._inbox.put((job, Outcome("failed", error=error)))

    def _spawn(self) -> Worker:
        return Worker(self._solver, lambda worker, outcome: self._inbox.put((worker, outcome)))

    def _worker_of(self, job: Job) -> Worker | None:
        return next((worker for worker, held in self._assigned.items() if held is job), None)

    def _release(self, worker: Worker) -> None:
        del self._assigned[worker]
        self._due.pop(worker, None)
        if worker in self._queued:
            self.submit(self._queued.pop(worker))
