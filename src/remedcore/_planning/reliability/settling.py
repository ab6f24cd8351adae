"""Bring one network's plan to the wanted reliability on a good model."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from remedcore._arrays import Floats
from remedcore._control.cddp import Goal
from remedcore._planning.problem.definition import FEASIBLE
from remedcore._planning.reliability.hedging import Hedged, Hedging
from remedcore._planning.reliability.sample import Sample
from remedcore._planning.reliability.stack import Each
from remedcore._planning.reliability.tail import Tail

_MEMBERS, _MOST_RATES, _MOST_ROUNDS = 24, 120, 7
# In spreads: the levels that will do; the same where no field is drawn; and a move that is a large one.
_SAFE, _SHORT, _EXACT, _MOVED = -0.08, 0.025, 0.004, 0.9
_FIRST, _LATER = Goal(gain=1e-3, miss=2e-3, iterations=20), Goal(gain=1e-2, miss=FEASIBLE / 4, iterations=8)
# A short step from no further off than this, in spreads, ends nearer to the level than a sample can tell.
_WARY, _SURE_STEP = 100.0, 0.25
# A step may overshoot, so one that gives up safety goes only this share of the way.
_BACK = 0.65


class _Standing:
    """The `tail` of the latest `rates`. The judge is asked again only once they have moved far."""

    def __init__(self, sample: Sample, rates: Floats, count: int) -> None:
        self._sample, self.rates, self._moved = sample, rates, 0.0
        quick = Tail(sample.definition, sample.quick(rates, "making", np.arange(count)).excess)
        self.verdict = sample.verdict(rates, "making", quick, None)
        self.tail = Tail(sample.definition, self.verdict.applied(quick))

    @property
    def off(self) -> float:
        """How far the level is from zero, in spreads."""
        return self.tail.level / self.tail.spread * (not self.tail.sure.all())

    def move_to(self, found: Hedged) -> None:
        sample, self.rates, self._moved = self._sample, found.rates, self._moved + abs(self.off)
        tail_of = partial(Tail, sample.definition, spent=sample.spent)
        quick = tail_of(sample.quick(self.rates, "making", np.arange(sample.made_on)).excess)
        if self._moved > _MOVED:
            self.verdict = sample.verdict(self.rates, "making", quick, 0.0 if found.miss else None)
            self._moved = 0.0
        self.tail = tail_of(self.verdict.applied(quick))


def settled(sample: Sample, start: Floats) -> tuple[Hedged | None, float]:
    """Return the plan, if there are wells, and how far it falls short: 0 if it is reliable enough."""
    if not sample.wells:
        return None, _shortfall(_Standing(sample, start, sample.made_on).tail)
    hedging, seen = Hedging(sample.working, sample.aquifers, sample.wells, _MOST_RATES), list[_Seen]()
    # The first solve changes much, so a few aquifers will do for it.
    now = _Standing(sample, hedging.admissible(start), sample.spent or sample.made_on)
    band = (-_EXACT, _EXACT) if sample.even else (_SAFE, _SHORT)
    with ThreadPoolExecutor(cores := sample.definition.aquifer.resources.cores()) as threads:
        each: Each = threads.map if cores > 1 else map
        while len(seen) < _MOST_ROUNDS and not _is_settled(seen, now.tail, band):
            if not seen or abs(now.off) > _MOVED:
                found = hedging.solved(now.rates, now.tail, _MEMBERS, _FIRST, now.verdict.some, each=each)
            else:
                tail = copy(now.tail)
                tail.level *= _BACK if now.off < _SAFE and not sample.even else 1
                found = hedging.solved(now.rates, tail, _MEMBERS, _LATER, now.verdict.some, _WARY, each)
                found = found._replace(prices=seen[-1].found.prices)  # short steps say little of those
                if sample.aquifers.own is None and _lands(found, tail):
                    return found, 0.0
            now.move_to(found)
            short, failing = _shortfall(now.tail), float((now.tail.worst > 0).mean())
            seen.append(_Seen(short and 1 + failing, short, found.cost, len(seen), found))
    return min(seen).found, min(seen).short


def _lands(found: Hedged, before: Tail) -> bool:
    """Whether a short step need not be tried in all drawn aquifers again."""
    sound = found.solution.run.excess.max() < FEASIBLE and before.sure_miss < FEASIBLE
    return bool(sound and abs(before.level) < _SURE_STEP * before.spread)


class _Seen(NamedTuple):
    """The better is the lower: one that is not `short`, or else fails in fewer aquifers."""

    failing: float
    short: float
    cost: float
    round: int
    found: Hedged


def _shortfall(tail: Tail) -> float:
    short = max(tail.level * (tail.level > max(2 * _SHORT * tail.spread, FEASIBLE)), tail.sure_miss)
    return short * (short > FEASIBLE)


def _is_settled(seen: Sequence[_Seen], tail: Tail, band: tuple[float, float]) -> bool:
    """It is, on the level; under it, where that costs nothing; and over it, twice out of reach."""
    if not seen or seen[-1].short:
        return len(seen) > 1 and all(one.found.miss for one in seen[-2:])
    level = tail.level / tail.spread
    return level < band[1] and (level > band[0] or not seen[-1].found.price)
