"""Starts that take all the water at one hot spot.

Wells that are spread over a plume leave still water between them, and a descent seldom gets from such a
plan to one in which a single cluster draws the whole plume.
"""

from collections.abc import Collection, Iterator

import numpy as np

from remedcore._arrays import Floats
from remedcore._planning.networks.tasks import Task
from remedcore._planning.problem.measure import Measure
from remedcore._planning.problem.rules import rate_bounds
from remedcore._planning.problem.staging import Staging
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.schedule import Schedule, outcome

_MOST_SPOTS, _MOST_WELLS = 3, 6
# A well that costs nothing counts as this much nearer.
_NEARER = 0.5


def openings(study: Study, resting: Schedule, like: Schedule, free: Collection[int]) -> Iterator[Task]:
    """Yield one for each of the worst limits on solute. It moves as much water as the plan it is like."""
    definition, measure = study.definition, Measure(study.definition.limits)
    excess, spots = measure.excess(resting.at_limits.values), resting.at_limits.points[:, :2]
    lowest, highest = rate_bounds(definition, range(len(definition.wells)))
    taken, returned = ((way * like.rates).clip(0).sum(axis=1).max() for way in (1, -1))
    missed = np.flatnonzero(measure.curved & (excess > 0) & np.isfinite(spots).all(axis=1))
    worst_first = dict.fromkeys(map(tuple, spots[missed[np.argsort(-excess[missed], kind="stable")]]))
    for spot in list(worst_first)[:_MOST_SPOTS] if taken else ():
        apart = np.linalg.norm(definition.well_points[:, :2] - spot, axis=1)
        near = np.argsort(apart * np.where(np.isin(np.arange(len(apart)), list(free)), _NEARER, 1))
        near = near[highest[near] > 0][:_MOST_WELLS]
        rates = np.zeros(len(apart))
        rates[near] = np.diff(highest[near].cumsum().clip(max=taken), prepend=0)
        wells = np.union1d(np.array([*free, *like.wells], np.intp), np.flatnonzero(rates))
        wells = wells[np.isin(wells, list(free)) | (lowest[wells] < 0) | (rates[wells] > 0)]
        staging, tried = Staging(study, wells.tolist(), may_rest=True), []
        for shares in _returns(apart[wells], lowest[wells] * (rates[wells] == 0)) if returned else [0.0]:
            wanted = np.tile(rates[wells] - returned * shares, (len(like.rates), 1))
            tried.append(outcome(study, wells.tolist(), staging.by_well(staging.from_wells(wanted))).schedule)
        best = min(tried, key=lambda one: one.miss)
        yield Task("relax", best.wells, best.rates)


def _returns(apart: Floats, lowest: Floats) -> Iterator[Floats]:
    """Yield shares of the water for the wells that inject: for all, for the far half and for the near one."""
    able = lowest < 0
    middle = np.median(apart[able]) if able.any() else 0
    for chosen in (able, able & (apart >= middle), able & (apart <= middle)):
        yield chosen / max(chosen.sum(), 1)
