"""About what a network costs if its plan is to hold in the wanted share of aquifers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from remedcore._arrays import Floats
from remedcore._control.cddp import Goal
from remedcore._planning.problem.aquifers import Aquifers
from remedcore._planning.problem.definition import FEASIBLE
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.schedule import Schedule, outcome
from remedcore._planning.reliability.hedging import Hedging
from remedcore._planning.reliability.tail import FAR, Tail
from remedcore._planning.reliability.trials import tried


class Effort(NamedTuple):
    """So many aquifers are run, of which so many `members` are optimised on, with about so many `rates`.

    So many others serve for `pricing`. That is repeated until the level is `near` to zero, in spreads.
    """

    aquifers: int
    pricing: int
    members: int
    rates: int
    near: float
    goal: Goal


LIGHT = Effort(40, 40, 7, 12, 0.9, Goal(gain=4e-3, miss=0.05, iterations=7))
CLOSE = Effort(120, 240, 14, 40, 0.5, Goal(gain=2e-3, miss=0.03, iterations=10))
_MOST_ROUNDS = 3


def screened(
    study: Study,
    aquifers: Aquifers,
    wells: Sequence[int],
    warm: Floats | None,
    effort: Effort,
    may_rest: bool,
    cutoff: float,
) -> Schedule:
    """The rates suit their members better than other aquifers, so they are priced on a second set.

    Every network has the same two sets, so that chance moves all costs alike.
    """
    total, definition = aquifers.count("making", effort.aquifers + effort.pricing), study.definition
    first, second = range(total)[: effort.aquifers], range(total)[-effort.pricing :]

    def tail_of(rates: Floats, numbers: range) -> Tail:
        return Tail(definition, tried(study, aquifers, wells, rates, "making", numbers).excess)

    if not wells:
        tail = tail_of(rates := np.zeros((len(definition.aquifer.periods), 0)), second)
        return replace(outcome(study, wells, rates).schedule, miss=max(tail.level, tail.sure_miss, 0))
    hedging = Hedging(study, aquifers, wells, effort.rates, may_rest)
    rates, goal = hedging.admissible(warm), effort.goal._replace(cutoff=cutoff)
    tail = tail_of(rates, first)
    for left in reversed(range(_MOST_ROUNDS)):
        found = hedging.solved(rates, tail, effort.members, goal)
        if found.miss >= FAR:
            return found.onto(outcome(study, wells, 0 * rates).schedule, FAR)
        rates, cost, miss = found.rates, found.cost, found.miss and max(found.miss, 2 * FEASIBLE)
        if found.solution.abandoned:
            cost, miss = max(found.solution.merit, cutoff), 0.0
        if found.solution.abandoned or miss or cost > cutoff or tail.sure.all():
            break
        level = float(np.clip(tail_of(rates, second).level / tail.spread, -3, 3))
        cost += found.price * level * tail.spread
        if abs(level) < effort.near or cost > cutoff or not left:
            break
        if abs((tail := tail_of(rates, first)).level) < effort.near * tail.spread / 2:  # the two sets differ
            break
    return replace(found.onto(outcome(study, wells, rates).schedule, miss), cost=cost)
