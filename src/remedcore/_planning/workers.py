"""Solve networks side by side. A task's result depends on the task alone, never on where it ran."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from typing import Literal, NamedTuple

from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._planning.definition import Definition
from remedcore._planning.schedule import Schedule, without_wells
from remedcore._planning.scheduling import Scheduler
from remedcore._planning.study import Study
from remedcore._resources import Resources
from remedcore._threads import one_blas_thread


class Task(NamedTuple):
    """To "screen" is to solve roughly, and no further if the operating cost is far above `cutoff`.

    To "relax" is to screen with every well allowed to rest. To "finish" is to try all starts and converge
    fully. To "carry" is to converge from a coarser model's schedule, and to "follow" adds one fresh start.
    """

    job: Literal["screen", "relax", "finish", "carry", "follow"]
    wells: tuple[int, ...]
    warm: Floats | None = None
    cutoff: float = float("inf")


Solve = Callable[[Sequence[Task]], Iterator[Schedule]]

# In a worker process of our own pool, the models of the one site that it serves.
_resident: list[Definition] = []


def solve(study: Study, task: Task) -> Schedule:
    with one_blas_thread():
        if not task.wells:
            return without_wells(study)
        scheduler = Scheduler(study, task.wells, may_rest=task.job == "relax")
        if task.job == "finish":
            return scheduler.best(task.warm, thorough=True)
        if task.job in ("carry", "follow") and task.warm is not None:
            return scheduler.follow(task.warm, afresh=task.job == "follow")
        return scheduler.screen(task.warm, task.cutoff)


def _settle(definitions: list[Definition]) -> None:
    _resident.extend(definitions)


@cache
def _resident_study(rung: int) -> Study:
    return Study(_resident[rung])


def _solve_resident(rung: int, task: Task) -> Schedule | None:
    """Return None if the task is refused: it may fit the whole budget, though not a worker's share."""
    try:
        return solve(_resident_study(rung), task)
    except InputError:
        return None


def _warm_up() -> None:
    """Start a worker while the first solves run here."""


@contextmanager
def solving(studies: Sequence[Study], executor: Executor | None) -> Iterator[list[Solve]]:
    """Yield for each model a function that solves tasks in order: on the executor, in a pool, or here."""
    if executor is not None:
        yield [partial(executor.map, partial(solve, study)) for study in studies]
        return
    resources = studies[-1].definition.aquifer.resources
    workers = resources.cores()
    if workers == 1:
        yield [partial(map, partial(solve, study)) for study in studies]
        return
    # Loky's processes neither inherit threads by forking nor run the user's script again.
    from loky import ProcessPoolExecutor

    share = Resources(memory=max(resources.budget() - studies[-1].model.size, 1) / workers, workers=1)
    definitions = [
        replace(study.definition, aquifer=replace(study.definition.aquifer, resources=share))
        for study in studies
    ]
    quiet = {name: "1" for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS") if name not in os.environ}
    pool = ProcessPoolExecutor(workers, initializer=_settle, initargs=(definitions,), env=quiet)

    def solve_all(rung: int, tasks: Sequence[Task]) -> Iterator[Schedule]:
        results = pool.map(partial(_solve_resident, rung), tasks) if len(tasks) > 1 else [None]
        waiting = iter(results)
        for task in tasks:
            if (found := next(waiting)) is None:
                waiting = iter(list(waiting))  # let the workers end, and free their memory
            yield found or solve(studies[rung], task)

    try:
        pool.submit(_warm_up)
        yield [partial(solve_all, rung) for rung in range(len(studies))]
    finally:
        pool.shutdown(kill_workers=True)
