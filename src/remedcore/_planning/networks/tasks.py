"""Solve networks side by side. A task's result depends on the task alone, never on where it ran."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple, Protocol

from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._planning.problem.definition import Definition
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.optimizer import RateOptimizer
from remedcore._planning.rates.schedule import Schedule, without_wells
from remedcore._resources import Resources
from remedcore._threads import one_blas_thread
from remedcore._workers.pool import pool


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


class Ledger(Protocol):
    """Where solves are kept."""

    def get(self, study: Study, task: Task) -> Schedule | None: ...

    def put(self, study: Study, task: Task, schedule: Schedule) -> None: ...


def solve(study: Study, task: Task) -> Schedule:
    with one_blas_thread():
        if not task.wells:
            return without_wells(study)
        optimizer = RateOptimizer(study, task.wells, may_rest=task.job == "relax")
        if task.job == "finish":
            return optimizer.best(task.warm, thorough=True)
        if task.job in ("carry", "follow") and task.warm is not None:
            return optimizer.follow(task.warm, afresh=task.job == "follow")
        return optimizer.screen(task.warm, task.cutoff)


class _Rungs:
    """The models of one site. A worker builds each when it is first needed."""

    def __init__(self, definitions: list[Definition], built: Sequence[Study] = ()) -> None:
        self._definitions, self._built = definitions, dict(enumerate(built))

    def __reduce__(self) -> tuple[type["_Rungs"], tuple[list[Definition]]]:
        return _Rungs, (self._definitions,)

    def __getitem__(self, rung: int) -> Study:
        if rung not in self._built:
            self._built[rung] = Study(self._definitions[rung])
        return self._built[rung]


def _attempt(rungs: _Rungs, order: tuple[int, Task]) -> Schedule | None:
    """Return None if the task is refused: it may fit the whole budget, though not a worker's share."""
    try:
        return solve(rungs[order[0]], order[1])
    except InputError:
        return None


@contextmanager
def solving(studies: Sequence[Study], executor: Executor | None, ledger: Ledger) -> Iterator[list[Solve]]:
    """Yield for each model a function that solves tasks in order: on the executor, in a pool, or here."""
    resources, definitions = studies[-1].definition.aquifer.resources, [study.definition for study in studies]
    workers = resources.cores()
    share = Resources(memory=max(resources.budget() - studies[-1].model.size, 1) / workers, workers=1)
    shares = [replace(one, aquifer=replace(one.aquifer, resources=share)) for one in definitions]

    def solve_all(rung: int, tasks: Sequence[Task]) -> Iterator[Schedule]:
        study, told = studies[rung], 0
        found = [ledger.get(study, task) for task in tasks]
        unsolved = [at for at, one in enumerate(found) if one is None]
        # A lone task is solved here, which saves its journey, unless the work belongs on another's executor.
        for which, schedule in (
            run(_attempt, [(rung, tasks[at]) for at in unsolved])
            if len(unsolved) > (executor is None)
            else ()
        ):
            if schedule:
                found[unsolved[which]] = schedule
                ledger.put(study, tasks[unsolved[which]], schedule)
            while told < len(tasks) and (ready := found[told]):
                told += 1
                yield ready
        for task, known in zip(tasks[told:], found[told:], strict=True):
            if known is None:
                ledger.put(study, task, known := solve(study, task))
            yield known

    with pool(_Rungs(definitions, studies), executor, workers, _Rungs(shares)) as run:
        yield [partial(solve_all, rung) for rung in range(len(studies))]
