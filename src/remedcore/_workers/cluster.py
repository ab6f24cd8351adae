"""A pool on a Dask cluster."""

import pickle
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any
from uuid import uuid4

from distributed import WorkerPlugin, as_completed, get_worker

from remedcore._workers.jobs import Job, Pool


class _Resident(WorkerPlugin):  # type: ignore[misc]
    """The scheduler hands it to each worker, and to any that joins later."""

    def __init__(self, shared: object) -> None:
        self._packed = pickle.dumps(shared)

    @cached_property
    def shared(self) -> Any:
        return pickle.loads(self._packed)


def _work(name: str, job: Job, packed: bytes) -> bytes:
    """Dask would take apart a task that is a tuple, so tasks and results travel as bytes."""
    return pickle.dumps(job(get_worker().plugins[name].shared, pickle.loads(packed)))


@contextmanager
def on_dask(client: Any, shared: object) -> Iterator[Pool]:
    name = f"remedcore-{uuid4().hex}"

    def run(job: Job, tasks: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        futures = {
            client.submit(_work, name, job, pickle.dumps(task), pure=False, retries=1): at
            for at, task in enumerate(tasks)
        }
        try:
            for done in as_completed(futures, loop=client.loop):
                yield futures[done], pickle.loads(done.result())
        finally:
            client.cancel(list(futures))

    client.register_plugin(_Resident(shared), name=name)
    try:
        yield run
    finally:
        with suppress(OSError, ValueError):  # a worker may have gone
            client.unregister_worker_plugin(name)
