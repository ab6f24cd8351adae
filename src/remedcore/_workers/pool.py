"""Do tasks side by side. What they share goes to each worker once."""

import os
import pickle
import signal
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ThreadPoolExecutor,
    as_completed,
    wait,
)
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import lru_cache, partial
from multiprocessing import current_process
from queue import SimpleQueue
from threading import Lock, Thread
from typing import Any

import psutil

from remedcore._errors import InputError
from remedcore._workers.jobs import Job, Pool

# A task that has outlived this many workers is taken to be what kills them.
_LIVES = 3
# In a worker process of our own pool, what its tasks share.
_resident: list[Any] = []


@contextmanager
def pool(
    shared: object, executor: Executor | None, workers: int, for_a_worker: object = None
) -> Iterator[Pool]:
    """Work on the executor, or else in so many processes with this one, which get
    `for_a_worker` if that is given.
    """
    client = getattr(executor, "_client", executor)
    if type(client).__module__.startswith("distributed"):
        from remedcore._workers.cluster import on_dask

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
    elif workers == 1 or current_process().daemon:  # a daemon may start no process
        yield lambda job, tasks: enumerate(job(shared, task) for task in tasks)
    else:
        with ExitStack() as stack:
            packed = pickle.dumps(for_a_worker or shared)
            others = [stack.enter_context(closing(_Worker(packed))) for _ in range(workers - 1)]
            yield partial(_with_workers, others, for_a_worker or shared)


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


class _Worker:
    """A process with a pool of its own, because a pool that loses one gives up all of its tasks."""

    def __init__(self, packed: bytes) -> None:
        self._packed, self._lock, self._closed = packed, Lock(), False
        self._start()

    def _start(self) -> None:
        # Loky's processes neither inherit threads by forking nor run the user's script again.
        from loky import ProcessPoolExecutor

        quiet = {name: "1" for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS") if name not in os.environ}
        self._pool = ProcessPoolExecutor(
            1, initializer=_settle, initargs=(self._packed, os.getpid()), env=quiet
        )
        self.ready: Future[int] = self._pool.submit(os.getpid)  # no task waits for a worker's imports

    def do(self, job: Job, task: object) -> Any:
        for _ in range(_LIVES):
            with suppress(BrokenExecutor):
                return self._pool.submit(_work, job, task).result()
            with self._lock:
                if not self._closed:
                    self._pool.shutdown(wait=False, kill_workers=True)
                    self._start()
        raise OSError(f"{_LIVES} workers died on one task; is the memory too small for so many at once?")

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._pool.shutdown(kill_workers=True)


def _with_workers(
    workers: list[_Worker], shared: object, job: Job, tasks: Sequence[Any]
) -> Iterator[tuple[int, Any]]:
    """This process works too, which it can do at once. A thread feeds each worker that has started."""
    waiting, done = deque(enumerate(tasks)), SimpleQueue[tuple[int, Any, Exception | None]]()

    def feed(worker: _Worker) -> None:
        while waiting and not worker.ready.done():
            wait([worker.ready], 0.2)
        with suppress(IndexError):
            while True:
                at, task = waiting.popleft()
                try:
                    done.put((at, worker.do(job, task), None))
                except Exception as error:
                    done.put((at, None, error))

    for worker in workers:
        Thread(target=feed, args=(worker,), daemon=True).start()
    try:
        for _ in tasks:
            try:
                own = waiting.popleft() if done.empty() else None
            except IndexError:
                own = None
            at, result, error = (own[0], job(shared, own[1]), None) if own else done.get()
            if error:
                raise error
            yield at, result
    finally:
        waiting.clear()
