"""Solve networks side by side. A task's result depends on the task alone, never on where it ran."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import partial
from typing import Literal, NamedTuple

from remedcore._aquifer.run import one_blas_thread
from remedcore._arrays import Floats
from remedcore._planning.schedule import Schedule, without_wells
from remedcore._planning.scheduling import Scheduler
from remedcore._planning.study import Study


class Task(NamedTuple):
    """To "screen" is to solve roughly, and no further if the operating cost is far above `cutoff`.

    To "relax" is to screen with every well allowed to rest, and to "finish" is to do one's best.
    """

    job: Literal["screen", "relax", "finish"]
    wells: tuple[int, ...]
    warm: Floats | None = None
    cutoff: float = float("inf")


Solve = Callable[[Sequence[Task]], Iterator[Schedule]]

# In a worker process of our own pool, the one site that it serves.
_resident: list[Study] = []


def solve(study: Study, task: Task) -> Schedule:
    with one_blas_thread(study.model):
        if not task.wells:
            return without_wells(study)
        scheduler = Scheduler(study, task.wells, may_rest=task.job == "relax")
        if task.job == "finish":
            return scheduler.best(task.warm, thorough=True)
        return scheduler.screen(task.warm, task.cutoff)


def _settle(study: Study) -> None:
    _resident.append(study)


def _solve_resident(task: Task) -> Schedule:
    return solve(_resident[0], task)


def cores() -> int:
    """Return the cores that this process may use, within any container's quota."""
    from loky import cpu_count

    return int(cpu_count())


@contextmanager
def solving(study: Study, workers: int | None, executor: Executor | None) -> Iterator[Solve]:
    """Yield a function that solves tasks in order: on the executor, in processes of our own, or here."""
    if executor is not None:
        yield partial(executor.map, partial(solve, study))
        return
    workers = workers or cores()
    if workers == 1:
        yield partial(map, partial(solve, study))
        return
    # Loky's processes neither inherit threads by forking nor run the user's script again.
    from loky import ProcessPoolExecutor

    quiet = {name: "1" for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS") if name not in os.environ}
    pool = ProcessPoolExecutor(workers, initializer=_settle, initargs=(study,), env=quiet)

    def solve_all(tasks: Sequence[Task]) -> Iterator[Schedule]:
        return iter([solve(study, tasks[0])]) if len(tasks) == 1 else pool.map(_solve_resident, tasks)

    try:
        yield solve_all
    finally:
        pool.shutdown(kill_workers=True)
