"""Runs jobs on processes and threads, and ends, pauses or replaces them on time."""

import contextlib
import queue
import threading
import time
from collections.abc import Iterator

from acpgnn.search.jobs import Job, SolverJob, ThreadJob
from acpgnn.search.workers import Worker
from acpgnn.solvers.base import Outcome

_STREAM_FROM_SECONDS = 0.5
_TASKS_PER_WORKER = 5000  # then it is replaced, which bounds any solver's leaks
_START_UP_SECONDS = 2.0
_CLOSING_SECONDS = 0.3

Event = tuple[Job, Outcome]


class Pool:
    def __init__(self, solver: str) -> None:
        self._solver = solver
        self._inbox: queue.SimpleQueue[tuple[Worker | Job, Outcome | BaseException]]
        self._inbox = queue.SimpleQueue()
        self._idle: list[Worker] = []
        self._assigned: dict[Worker, SolverJob] = {}
        self._queued: dict[Worker, SolverJob] = {}  # sent ahead, so that the worker never waits
        self._due: dict[Worker, float] = {}  # when to pause or kill each running worker
        self._threads: dict[Job, threading.Thread] = {}
        self._stop = threading.Event()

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
        worker.send(job.solver, job.task, stream=False)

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
            worker = self._idle.pop() if self._idle else self._spawn()
            self._assigned[worker] = job
            stream = job.task.time_limit >= _STREAM_FROM_SECONDS and not job.brief
            worker.send(job.solver, job.task, stream)
        self._watch(worker, job)

    def discard(self, job: Job) -> None:
        if worker := self._worker_of(job):
            worker.kill()
            self._release(worker)

    def events(self, timeout: float) -> Iterator[Event]:
        """Wait up to `timeout` for news. Any status but `running` frees the job's core."""
        now = time.monotonic()
        wait = min([timeout, *(due - now for due in self._due.values())])
        with contextlib.suppress(queue.Empty):
            yield from self._translate(*self._inbox.get(timeout=max(wait, 0)))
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

    def close(self) -> list[Event]:
        """Stop everything, and return the solutions that were already on their way."""
        self._stop.set()
        workers = [*self._idle, *self._assigned]
        for worker in workers:
            worker.kill()
        until = time.monotonic() + _CLOSING_SECONDS
        runners: list[Worker | threading.Thread] = [*workers, *self._threads.values()]
        for runner in runners:
            runner.join(max(0, until - time.monotonic()))
        last: dict[Job, Outcome] = {}
        while not self._inbox.empty():
            source, outcome = self._inbox.get()
            job = self._assigned.get(source) if isinstance(source, Worker) else source
            if job is None or not isinstance(outcome, Outcome):
                continue
            if outcome.x is not None:
                last[job] = outcome
            if isinstance(source, Worker) and outcome.status != "running":
                del self._assigned[source]  # what follows would be the queued job's
        return list(last.items())

    def _translate(self, source: Worker | Job, outcome: Outcome | BaseException) -> Iterator[Event]:
        if isinstance(outcome, BaseException):
            raise outcome
        if isinstance(source, Job):
            del self._threads[source]
            yield source, outcome
        elif source in self._assigned:
            job = self._assigned[source]
            if outcome.status != "running":
                self._move_on(source, failed=outcome.status in ("crashed", "error"))
            yield job, outcome
        elif source in self._idle:
            self._idle.remove(source)  # it died between jobs

    def _move_on(self, worker: Worker, failed: bool) -> None:
        was_paused = worker not in self._due
        if failed or was_paused or worker.tasks >= _TASKS_PER_WORKER:
            worker.kill()
            self._release(worker)
        elif worker in self._queued:
            job = self._assigned[worker] = self._queued.pop(worker)
            job.began = time.monotonic()
            self._watch(worker, job)
        else:
            self._release(worker)
            self._idle.append(worker)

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
        except MemoryError:
            self._inbox.put((job, Outcome("error", message="out of memory")))
        except BaseException as error:
            self._inbox.put((job, error))

    def _spawn(self) -> Worker:
        return Worker(self._solver, lambda worker, outcome: self._inbox.put((worker, outcome)))

    def _worker_of(self, job: Job) -> Worker | None:
        return next((worker for worker, held in self._assigned.items() if held is job), None)

    def _release(self, worker: Worker) -> None:
        del self._assigned[worker]
        self._due.pop(worker, None)
        if worker in self._queued:
            self.submit(self._queued.pop(worker))
