"""Choose the wells where a solve is too dear for generations of networks.

Wells that cost nothing are in every network. The adjoint names the candidates that are worth a try, and a
solve with all of them at once shows which matter. Networks are then built from those, and their wells are
dropped or moved for as long as that pays, or brings a cheaper network nearer to the limits.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Literal

import numpy as np

from remedcore._arrays import Floats
from remedcore._planning.accuracy.rough_models import screening_study
from remedcore._planning.accuracy.stand_ins import StandIns
from remedcore._planning.networks.moves import Network, Worth
from remedcore._planning.networks.openings import openings
from remedcore._planning.networks.record import Record, Score
from remedcore._planning.networks.search import Searched
from remedcore._planning.networks.tasks import Rung, Solve, Task, model_for
from remedcore._planning.problem.definition import Definition, Search
from remedcore._planning.problem.rules import rate_bounds
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.schedule import Schedule

_MANY_CELLS, _MOST_FREE = 2000, 32
# So many candidates join a solve with all at once, in each of at most so many rounds.
_JOINING, _WIDENINGS = 10, 4
# A well is moved to so many of the nearest candidates, and of those that the adjoint ranks first.
_NEAREST, _RANKED = 2, 2
# A network that misses by more than this share of a limit is not worked on, nor any for more rounds.
_NEARLY, _MOST_ROUNDS = 0.6, 6
# A step counts if it saves this share of the total, or this one of the miss.
_SAVING, _NEARER = 2e-3, 0.1
# A well is needed where it is if it keeps this share of its water beside newcomers.
_NEEDED = 0.55


def is_asked_for(search: Search) -> bool:
    """Whether the user has set what only generations of networks have."""
    return bool(search.preset == "paper" or search.mirror or search.generations or search.population)


def is_dear(rung: Rung) -> bool:
    asked, cells = is_asked_for(rung.definition.search), rung.definition.aquifer.cells
    return bool(cells and cells.system.grid.size > _MANY_CELLS and isinstance(rung, StandIns) and not asked)


def _free(definition: Definition) -> set[int]:
    counted = definition.max_count is not None or definition.min_distance
    found = {
        at
        for at, well in enumerate(definition.wells)
        if not well.fixed_cost and well.may_rest and (well.existing or not counted)
    }
    return found if len(found) <= _MOST_FREE else set()


def _in_turn(definition: Definition, wells: Sequence[int], count: int) -> list[int]:
    """Return the first of some wells, taking in turn one that extracts and one that injects."""
    injects = rate_bounds(definition, wells)[1] <= 0
    turn = np.where(injects, injects.cumsum(), (~injects).cumsum())
    return [wells[at] for at in np.argsort(turn, kind="stable")[:count]]


def _likeliest(definition: Definition, gains: Floats, taken: Iterable[int]) -> list[int]:
    """Return the spare candidates that would gain most."""
    order = np.argsort(-gains, kind="stable")
    order = order[~np.isin(order, list(taken))]
    gaining = _in_turn(definition, order[gains[order] > 0].tolist(), _JOINING)
    return [*gaining, *order[gains[order] <= 0].tolist()][:_JOINING]


def first_wells(study: Study) -> Network:
    """Return the wells of a first plan: the free ones, and those that would do most with none at work."""
    definition, free = study.definition, _free(study.definition)
    if len(definition.wells) <= len(free) + _JOINING:
        return tuple(range(len(definition.wells)))
    gains = Worth(screening_study(study), (), np.zeros((len(definition.aquifer.periods), 0))).gains(None)
    return tuple(sorted([*free, *_likeliest(definition, gains, free)]))


class SparingSearch:
    """It has the methods of `NetworkSearch`. Nothing in it is random."""

    def __init__(
        self,
        rung: Rung,
        solve: Solve,
        tell: Callable[[str, int], None],
        first: Schedule,
        thrifty: bool = False,
    ) -> None:
        """If no hint has any wells, it starts from the `first` plan's.

        If it is `thrifty`, those are good already, so it moves only wells that a wider solve spares.
        """
        self._first, self._thrifty = first, thrifty
        self._rung, self._definition, self._tell = rung, rung.definition, tell
        self._free = _free(self._definition)
        self._record = Record(self._definition, solve, shortcuts=True, tick=partial(tell, "networks solved"))
        self._tried: dict[Network, Schedule] = {}
        self._lowest, self._highest = rate_bounds(self._definition, range(len(self._definition.wells)))

    def sketch(self, hints: Sequence[Task]) -> Schedule:
        if self._needs_wells(hints):
            self._build_up()
        return self._record.ranked()[0]

    def run(self, seed: int, hints: Sequence[Task] = ()) -> Searched:
        if self._needs_wells(hints):
            if self._record.best.miss:
                self._build_up()
            self._polish()
        return Searched(seed, self._record.ranked(), 0, self._record.solves, [])

    def _needs_wells(self, hints: Sequence[Task]) -> bool:
        record = self._record
        if needed := bool(record.scores([()])[0].miss):
            record.run([one for one in hints[:2] if record.admissible(one.wells)])
        return needed

    def _paid(self, found: Schedule) -> list[int]:
        """Return its wells that are not free, the most used first."""
        order = np.argsort(-np.abs(found.rates).sum(axis=0), kind="stable")
        return [well for at in order if (well := found.wells[at]) not in self._free]

    def _task(self, job: Literal["screen", "relax"], paid: Iterable[int], like: Schedule) -> Task:
        """A well that leaves hands its rates to the nearest that can take them, a newcomer first."""
        wells, points = np.array(sorted({*paid, *self._free}), np.intp), self._definition.well_points
        warm, known = np.zeros((len(like.rates), len(wells))), np.isin(wells, like.wells)
        for well, rates in zip(like.wells, like.rates.T, strict=True):
            able = (self._highest[wells] > 0) if rates.sum() > 0 else (self._lowest[wells] < 0)
            apart = np.linalg.norm(points[wells] - points[well], axis=1)
            if able.any():
                warm[:, np.lexsort((apart, known, wells != well, ~able))[0]] += rates
        return Task(job, tuple(wells.tolist()), warm if warm.any() else None)

    def _screened(self, networks: Iterable[Iterable[int]], like: Schedule) -> list[Schedule]:
        """Solve those that are new and might beat the best."""
        record, best = self._record, self._record.best
        tasks = {task.wells: task for paid in networks if (task := self._task("screen", paid, like)).wells}
        fresh = [
            task
            for wells, task in tasks.items()
            if wells not in self._tried
            and record.admissible(wells)
            and Score(0.0, self._definition.fixed_cost(wells)) < best
        ]
        self._tried |= zip((task.wells for task in fresh), record.run(fresh), strict=True)
        return [self._tried[wells] for wells in tasks if wells in self._tried]

    def _worth(self, found: Schedule) -> Worth:
        return Worth(model_for(self._rung, found.wells), found.wells, found.rates)

    def _relaxed(self, like: Schedule, kept: Sequence[int]) -> Schedule:
        """Solve with some wells and the likeliest newcomers, all of which may rest."""
        gains = self._worth(like).gains(like, priced=True)
        joining = _likeliest(self._definition, gains, [*kept, *self._free])
        return self._record.run([self._task("relax", [*kept, *joining], like)])[0]

    def _build_up(self) -> None:
        record, first = self._record, self._first
        record.tick = partial(self._tell, "trying many wells at once, networks solved")
        known = record.ranked()[0]
        like = known if known.wells else first
        found = record.run([self._task("relax", self._paid(like.without_idle_wells()), like)])[0]
        if not found.feasible:
            others = openings(model_for(self._rung, found.wells), record.schedules[()], found, self._free)
            found = min([found, *record.run(list(others))], key=record.score)
        for _ in range(_WIDENINGS):
            if len(found.wells) == len(self._definition.wells):
                break
            before, found = found, self._relaxed(found, self._paid(found)[: 2 * _JOINING])
            if before.feasible or found.miss > np.clip(0.7 * before.miss, _NEARLY / 2, 2 * _NEARLY):
                break
        record.tick = partial(self._tell, "adding wells, networks solved")
        paid = self._paid(found)
        if not found.feasible:
            firsts = [tuple(paid[:count]) for count in range(len(paid) + 1)]
            self._screened([*filter(record.admissible, firsts)][-1:], found)
            return
        for count in range(0, len(paid) + 1, 2):
            best = record.best
            self._screened([paid[:count], paid[: count + 1]], found)
            if count and not best.miss and not _better(record.best, best):
                break

    def _polish(self) -> None:
        """Work on the cheaper network that misses least, and if that leads nowhere on the best itself."""
        record, followed = self._record, set[float]()
        record.tick = partial(self._tell, "dropping and moving wells, networks solved")
        while (best := record.ranked()[0]).miss < _NEARLY:
            paid, before = self._paid(best), record.best
            self._screened(
                [[one for one in paid if one != well] for well in paid[::-1][: 2 if self._thrifty else 4]],
                best,
            )
            if _better(record.best, before):
                continue
            # Networks with one fixed cost are of a kind, and only one of each kind is followed.
            cheaper = [
                one
                for one in record.ranked()
                if best.feasible
                and not one.feasible
                and (fixed := self._definition.fixed_cost(one.wells))
                < self._definition.fixed_cost(best.wells)
                and fixed not in followed
                and record.score(one).total < before.total
            ]
            if cheaper:
                followed.add(self._definition.fixed_cost(cheaper[0].wells))
                self._descend(cheaper[0])
            if not _better(record.best, before):
                self._descend(best)
            if not _better(record.best, before):
                return

    def _descend(self, leader: Schedule) -> None:
        """Move a network's wells, or add one, while that helps and until it beats the best."""
        record, points, start = self._record, self._definition.well_points, self._record.best
        for _ in range(_MOST_ROUNDS):
            if leader.miss > _NEARLY or not leader.wells:
                return
            paid, networks = self._paid(leader), list[list[int]]()
            wider = self._relaxed(leader, paid)
            wanted = [well for well in self._paid(wider) if well not in paid]
            wanted = _in_turn(self._definition, wanted, _RANKED)
            networks += [[*paid, well] for well in wanted]
            for well in paid[::-1][:4]:
                if self._thrifty and _water(wider, well) > _NEEDED * _water(leader, well):
                    continue
                kept = [one for one in paid if one != well]
                alike = (self._highest > 0) == (self._highest[well] > 0)
                apart = np.linalg.norm(points - points[well], axis=1)
                near = [
                    at
                    for at in np.lexsort((apart, ~alike)).tolist()
                    if at not in paid and at not in self._free
                ]
                networks += [[*kept, other] for other in (*near[:_NEAREST], *wanted)]
            found = min(self._screened(networks, leader), key=record.score, default=leader)
            if _better(record.best, start) or not _better(record.score(found), record.score(leader)):
                return
            leader = found


def _water(found: Schedule, well: int) -> float:
    return float(np.abs(found.rates[:, np.equal(found.wells, well)]).sum())


def _better(score: Score, than: Score) -> bool:
    return score.miss < (1 - _NEARER) * than.miss or (
        not score.miss and score.total < (1 - _SAVING) * than.total
    )
