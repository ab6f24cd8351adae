"""Solve networks side by side. A task's result depends on the task alone, never on where it ran."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal, NamedTuple, Protocol

import numpy as np

from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._planning.accuracy.holding import estimated
from remedcore._planning.accuracy.stand_ins import StandIns
from remedcore._planning.problem.aquifers import Aquifers
from remedcore._planning.problem.definition import Definition, Variant
from remedcore._planning.problem.study import Study
from remedcore._planning.problem.variants import varied, varied_study
from remedcore._planning.rates.optimizer import RateOptimizer
from remedcore._planning.rates.schedule import Schedule, outcome
from remedcore._planning.reliability.screening import CLOSE, LIGHT, screened
from remedcore._resources import Resources
from remedcore._threads import one_blas_thread
from remedcore._workers.jobs import Pool
from remedcore._workers.pool import pool

# On the planner's own meshes, or under dear rules, a network is screened with no more rates than this: they
# are held, if need be.
_MOST_RATES = 120


class Task(NamedTuple):
    """To "screen" is to solve roughly, and no further if the operating cost is far above `cutoff`.

    To "relax" is to screen with every well allowed to rest. To "finish" is to try all starts and converge
    fully. To "carry" is to converge from a coarser model's schedule, and to "follow" adds one fresh start.
    To "correct" is to find what the network costs on a mesh that is made for it.
    With `aquifers`, the plan is to hold in the site's share of those, and every job is rough.
    """

    job: Literal["screen", "relax", "finish", "carry", "follow", "correct"]
    wells: tuple[int, ...]
    warm: Floats | None = None
    cutoff: float = float("inf")
    aquifers: Aquifers | None = None

    def rates_for(self, wells: Sequence[int]) -> Floats | None:
        """Return its `warm` rates in the order of some wells, if those are its own."""
        if self.warm is None or sorted(wells) != sorted(self.wells):
            return None
        return self.warm[:, [self.wells.index(well) for well in wells]]


# Where a task is solved: on one model, or on those that the planner makes for each network.
Rung = Study | StandIns
Solve = Callable[[Sequence[Task]], Iterator[Schedule]]
SolveOn = Callable[[Rung, Sequence[Task]], Iterator[Schedule]]


class Ledger(Protocol):
    """Where solves are kept."""

    def get(self, rung: Rung, task: Task) -> Schedule | None: ...

    def put(self, rung: Rung, task: Task, schedule: Schedule) -> None: ...

    def start(self, rung: Rung, task: Task) -> Floats | None:
        """Return rates for these wells that an earlier run found on another kind of model."""


def model_for(rung: Rung, wells: Sequence[int]) -> Study:
    return rung if isinstance(rung, Study) else rung.for_screening(wells)


def with_variant(rung: Rung, variant: Variant) -> Rung:
    return varied_study(rung, variant) if isinstance(rung, Study) else rung.varied(variant)


def solve(rung: Rung, task: Task) -> Schedule:
    with one_blas_thread():
        if task.job == "correct" and isinstance(rung, StandIns) and task.warm is not None:
            return estimated(rung, task.wells, task.warm)
        study = model_for(rung, task.wells)
        if task.aquifers:
            effort, rests = CLOSE if task.job == "finish" else LIGHT, task.job == "relax"
            return screened(study, task.aquifers, task.wells, task.warm, effort, rests, task.cutoff)
        if not task.wells:
            return outcome(study, (), np.zeros((len(study.definition.aquifer.periods), 0))).schedule
        stages = max(_MOST_RATES // len(task.wells) // (1 + 2 * (task.job == "relax")), 1)
        held = rung is not study or (task.job == "screen" and _are_dear(study.definition, task.wells))
        shifts = None if isinstance(rung, Study) else rung.shifts
        optimizer = RateOptimizer(
            study, task.wells, may_rest=task.job == "relax", stages=stages if held else None, shifts=shifts
        )
        if task.job == "finish":
            return optimizer.best(task.warm, thorough=True)
        if task.job in ("carry", "follow") and task.warm is not None:
            return optimizer.follow(task.warm, afresh=task.job == "follow")
        return optimizer.screen(task.warm, task.cutoff)


def _are_dear(definition: Definition, wells: Sequence[int]) -> bool:
    """Whether a rule makes the work grow steeply with the number of these wells' rates."""
    chosen = (definition.wells[well] for well in wells)
    ruled = any(well.min_running_rate or well.staged or well.max_change < np.inf for well in chosen)
    prices = definition.prices
    return bool(ruled or prices.running or prices.pump.price or prices.plant.price)


class _Rungs:
    """The models of one site. A worker builds each when it is first needed."""

    def __init__(self, definitions: list[Definition], built: Sequence[Study] = ()) -> None:
        self._definitions = definitions
        self._latest: dict[object, Rung] = dict(enumerate(built))

    def __reduce__(self) -> tuple[type["_Rungs"], tuple[list[Definition]]]:
        return _Rungs, (self._definitions,)

    def get(self, rung: int | StandIns, variant: Variant) -> Rung:
        """A meshing is chosen while the workers start, so it comes with each task, without its site."""
        if isinstance(rung, StandIns):
            known = self._latest.get(None)
            if not isinstance(known, StandIns) or known.identity != rung.identity:
                known = replace(rung, site=varied(self._definitions[-1], variant))
        else:
            known = self._latest.get(rung) or Study(varied(self._definitions[rung], variant))
        if known.definition.variant.key != variant.key or (
            known.definition.aftercare and not known.definition.origin
        ):
            known = with_variant(known, variant)
        self._latest[None if isinstance(rung, StandIns) else rung] = known
        return known


def _attempt(rungs: _Rungs, order: tuple[int | StandIns, Variant, Task]) -> Schedule | None:
    """Return None if the task is refused: it may fit the whole budget, though not a worker's share."""
    try:
        return solve(rungs.get(*order[:2]), order[2])
    except InputError:
        return None


@contextmanager
def solving(
    studies: Sequence[Study], executor: Executor | None, ledger: Ledger | None, workers: int
) -> Iterator[tuple[SolveOn, Pool]]:
    """Yield what solves tasks in order, on any variant of these models or of a meshing of the last.

    It works on the executor, in a pool, or here; that is yielded too, for other work.
    """
    resources, definitions = studies[-1].definition.aquifer.resources, [study.definition for study in studies]
    share = Resources(memory=max(resources.budget() - studies[-1].model.size, 1) / workers, workers=1)
    shares = [replace(one, aquifer=replace(one.aquifer, resources=share)) for one in definitions]
    layouts = [id(one.aquifer.layout) for one in definitions]

    def solve_all(rung: Rung, tasks: Sequence[Task]) -> Iterator[Schedule]:
        told, found = 0, [ledger.get(rung, task) if ledger else None for task in tasks]
        unsolved, orders = [at for at, one in enumerate(found) if one is None], list(tasks)
        for at in unsolved if ledger else ():
            if ledger and (warm := ledger.start(rung, tasks[at])) is not None:
                orders[at] = tasks[at]._replace(warm=warm)
        where = (
            layouts.index(id(rung.definition.aquifer.layout))
            if isinstance(rung, Study)
            else replace(rung, site=None)
        )

        def keep(at: int, schedule: Schedule) -> Schedule:
            found[at] = schedule
            if ledger:
                ledger.put(rung, tasks[at], schedule)
            return schedule

        # A lone task is solved here, which saves its journey, unless the work belongs on another's executor.
        together = (
            [(where, rung.definition.variant, orders[at]) for at in unsolved]
            if len(unsolved) > (executor is None)
            else []
        )
        for which, schedule in run(_attempt, together) if together else ():
            if schedule:
                keep(unsolved[which], schedule)
            while told < len(tasks) and (ready := found[told]):
                told += 1
                yield ready
        for at in range(told, len(tasks)):
            yield found[at] or keep(at, solve(rung, orders[at]))

    with pool(_Rungs(definitions, studies), executor, workers, _Rungs(shares)) as run:
        yield solve_all, run
