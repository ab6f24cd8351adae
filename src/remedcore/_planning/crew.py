"""Do tasks side by side. What they share goes to each worker once."""

import os
import pickle
import signal
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ThreadPoolExecutor,
    as_completed,
    wait,
)
from contextlib import closing, contextmanager
from functools import lru_cache, partial
from threading import Thread
from typing import Any

import psutil

from remedcore._errors import InputError

# A job is a module's function of the shared object and a task. A crew yields each task's number and result,
# as they come.
Job = Callable[[Any, Any], Any]
Crew = Callable[[Job, Sequence[Any]], Iterator[tuple[int, Any]]]

# A task that has outlived this many workers is taken to be what kills them.
_LIVES = 3
# In a worker process of our own pool, what its tasks share.
_resident: list[Any] = []


@contextmanager
def crew(
    shared: object, executor: Executor | None, workers: int, for_a_worker: object = None
) -> Iterator[Crew]:
    """Work on the executor, or else in so many processes, which get `for_a_worker` if that is given."""
    client = getattr(executor, "_client", executor)
    if type(client).__module__.startswith("distributed"):
        from remedcore._planning.cluster import on_dask

        with on_dask(client, shared) as found:
            yield found
    elif isinstance(executor, ThreadPoolExecutor):
        yield partial(_submitted, lambda job, task: executor.submit(job, shared, task))
    elif executor is not None:
        if not hasattr(executor, "submit"):
            raise InputError(
                f"executor: expected a concurrent.futures.Executor or a Dask client; found {executor!r}"
            )
        packed = pickle.dumps(shared)
        yield partial(_submitted, lambda job, task: executor.submit(_visit, packed, job, task))
    elif workers == 1:
        yield lambda job, tasks: enumerate(job(shared, task) for task in tasks)
    else:
        with closing(_Pool(workers, for_a_worker or shared)) as pool:
            yield pool.run


def _submitted(
    submit: Callable[[Job, Any], Future[Any]], job: Job, tasks: Sequence[Any]
) -> Iterator[tuple[int, Any]]:
    futures = {submit(job, task): at for at, task in enumerate(tasks)}
    try:
        for done in as_completed(futures):
            yield futures[done], done.result()
    finally:
        for future in futures:
            future.cancel()


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> Any:
    return pickle.loads(packed)


def _visit(packed: bytes, job: Job, task: object) -> Any:
    """Another's executor has no way to hold anything, so each task brings the bytes, which are read once."""
    return job(_unpacked(packed), task)


def _settle(packed: bytes, parent: int) -> None:
    """Ctrl-C is for the parent to handle, and a worker does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=_follow, args=(parent,), daemon=True).start()
    _resident.append(pickle.loads(packed))


def _follow(parent: int) -> None:
    while os.getppid() == parent and psutil.pid_exists(parent):
        time.sleep(0.5)
    os._exit(1)


def _work(job: Job, task: object) -> Any:
    return job(_resident[0], task)


class _Pool:
    """Each worker has a pool of its own, because a pool that loses one gives up all of its tasks."""

    def __init__(self, workers: int, shared: object) -> None:
        self._packed = pickle.dumps(shared)
        self._workers = [self._started() for _ in range(workers)]

    def _started(self) -> Any:
        # Loky's processes neither inherit threads by forking nor run the user's script again.
        from loky import ProcessPoolExecutor

        quiet = {name: "1" for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS") if name not in os.environ}
        worker = ProcessPoolExecutor(1, initializer=_settle, initargs=(self._packed, os.getpid()), env=quiet)
        worker.submit(int)
        return worker

    def _submit(self, worker: int, job: Job, task: object) -> Future[Any]:
        try:
            future: Future[Any] = self._workers[worker].submit(_work, job, task)
        except BrokenExecutor:
            self._workers[worker].shutdown(wait=False, kill_workers=True)
            self._workers[worker] = self._started()
            future = self._workers[worker].submit(_work, job, task)
        return future

    def run(self, job: Job, tasks: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        waiting, idle, lost = deque(range(len(tasks))), list(range(len(self._workers))), [0] * len(tasks)
        running: dict[Future[Any], tuple[int, int]] = {}
        finished: list[tuple[int, Any]] = []
        while waiting or running or finished:
            while waiting and idle:
                worker, at = idle.pop(), waiting.popleft()
                running[self._submit(worker, job, tasks[at])] = worker, at
            yield from finished
            finished = []
            for done in wait(running, return_when=FIRST_COMPLETED).done:
                worker, at = running.pop(done)
                idle.append(worker)
                if not isinstance(done.exception(), BrokenExecutor):
                    finished.append((at, done.result()))
                    continue
                lost[at] += 1
                if lost[at] == _LIVES:
                    raise OSError(
                        f"{_LIVES} workers died on one task; is the memory too small for so many at once?"
                    )
                waiting.appendleft(at)

    def close(self) -> None:
        for worker in self._workers:
            worker.shutdown(kill_workers=True)
