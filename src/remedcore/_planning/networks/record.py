"""The record of solved networks, and what it says of those not yet solved."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from remedcore._arrays import Floats
from remedcore._planning.networks.moves import Network
from remedcore._planning.networks.tasks import Solve, Task
from remedcore._planning.problem.bill import unmetered
from remedcore._planning.problem.definition import Definition
from remedcore._planning.problem.rules import obstacle
from remedcore._planning.rates.schedule import Schedule

# More wells can only lower the operating cost, but their solve may have ended this far above its best:
# any network's, and that of all wells, which every later solve corrects.
_TRUST = 0.9
_TRUST_ALL = 0.97
_NEWCOMER = 0.2


class Score(NamedTuple):
    """Lower is better: first how far the limits are missed (zero if they are met), then the total cost."""

    miss: float
    total: float


def score(definition: Definition, schedule: Schedule) -> Score:
    return Score(
        0.0 if schedule.feasible else schedule.miss, definition.fixed_cost(schedule.wells) + schedule.cost
    )


class Record:
    """With `shortcuts` it starts from neighbours, drops idle wells, and skips networks that cannot win:
    those whose total would be more than `reach` times the best.

    A batch is judged by the record as it stood before the batch, so the workers' order does not matter.
    `tick` is told how many solves are done.
    """

    def __init__(
        self,
        definition: Definition,
        solve: Solve,
        shortcuts: bool,
        tick: Callable[[int], None],
        reach: float = 1.0,
    ) -> None:
        self._definition, self._solve, self._shortcuts, self.tick = definition, solve, shortcuts, tick
        self._reach = reach
        self._points = definition.well_points
        self.schedules: dict[Network, Schedule] = {}
        self.solves = 0
        self._scores: dict[Network, Score] = {}
        self._floors: dict[frozenset[int], float] = {}
        self._relaxed = 0.0

    def admissible(self, network: Network) -> bool:
        return obstacle(self._definition, network) is None

    def score(self, schedule: Schedule) -> Score:
        return score(self._definition, schedule)

    def ranked(self) -> list[Schedule]:
        return sorted(self.schedules.values(), key=self.score)

    @property
    def best(self) -> Score:
        return min(map(self.score, self.schedules.values()), default=Score(math.inf, math.inf))

    def scores(self, networks: Sequence[Network], like: Schedule | None = None) -> list[Score]:
        """Solve what has to be, starting from a schedule that they are `like`, or else from the nearest."""
        best, tasks = self.best, []
        target = math.inf if best.miss or not self._shortcuts else self._reach * best.total
        for network in dict.fromkeys(networks):
            if network in self._scores:
                continue
            fixed = self._definition.fixed_cost(network)
            if not self.admissible(network):
                self._scores[network] = Score(math.inf, fixed)
            elif (least := fixed + self._least_operating_cost(network)) >= target:
                self._scores[network] = Score(0.0, least)
            else:
                warm = handed_over(like, network, self._points) if like else self._warm_start(network)
                tasks.append(Task("screen", network, warm, target - fixed))
        self.run(tasks)
        return [self._scores[network] for network in networks]

    def run(self, tasks: Sequence[Task]) -> list[Schedule]:
        """Solve and enter the tasks; return their schedules without any idle wells."""
        found = []
        for task, schedule in zip(tasks, self._solve(tasks) if tasks else (), strict=True):
            self.solves += 1
            self.tick(self.solves)
            if schedule.feasible and self._shortcuts:
                bounds = task.job == "relax" and len(task.wells) == len(self._points)
                self._relaxed = schedule.cost if bounds else min(self._relaxed, schedule.cost)
                own = unmetered(self._definition, schedule.wells, schedule.rates)
                by_wells = sum(own[kind].sum() for kind in ("wells", "pumps", "running_wells"))
                by_wells = (by_wells - self._definition.fixed_cost(schedule.wells)) * (task.job != "relax")
                self._lower_floors(task.wells, schedule.cost - by_wells)
            found.append(schedule.without_idle_wells() if self._shortcuts else schedule)
            if task.job != "relax":
                self._enter(task.wells, found[-1])
        return found

    def _enter(self, network: Network, schedule: Schedule) -> None:
        self._scores[network] = score = self.score(schedule)
        if schedule.wells not in self.schedules or score < self.score(self.schedules[schedule.wells]):
            self.schedules[schedule.wells], self._scores[schedule.wells] = schedule, score

    def _lower_floors(self, network: Network, cost: float) -> None:
        """Whatever a network achieves, those that hold it could too. The cost is without the wells' own."""
        wells = frozenset(network)
        self._floors[wells] = min([cost, *(floor for other, floor in self._floors.items() if other <= wells)])
        for other, floor in self._floors.items():
            if wells <= other:
                self._floors[other] = min(floor, cost)

    def _least_operating_cost(self, network: Network) -> float:
        """Estimate it from the networks that hold this one and whose other wells could rest."""
        floors, wells = [_TRUST_ALL * self._relaxed], self._definition.wells
        for held, floor in self._floors.items():
            if held.issuperset(network) and all(wells[well].may_rest for well in held.difference(network)):
                floors.append(_TRUST * floor)
        return max(floors)

    def _warm_start(self, network: Network) -> Floats | None:
        """Take the nearest feasible network's rates. A missing well hands its share to the closest one."""
        solved = [schedule for schedule in self.schedules.values() if schedule.feasible and schedule.wells]
        if not self._shortcuts or not solved or len(network) < 2:
            return None
        near = min(solved, key=lambda schedule: (len(set(network) ^ set(schedule.wells)), schedule.cost))
        return handed_over(near, network, self._points)


def handed_over(schedule: Schedule, network: Network, points: Floats) -> Floats:
    """Move a schedule's rates to the closest wells of another network, leaving none of them idle."""
    apart = np.linalg.norm(points[list(schedule.wells), None] - points[list(network)], axis=2)
    shares = np.eye(len(network))[apart.argmin(axis=1)]
    for idle in np.flatnonzero(~shares.any(axis=0)):
        giver = apart[:, idle].argmin()
        shares[giver] *= 1 - _NEWCOMER
        shares[giver, idle] = _NEWCOMER
    return np.asarray(schedule.rates @ shares)
