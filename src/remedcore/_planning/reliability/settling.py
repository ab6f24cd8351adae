"""Bring one network's plan to the wanted reliability on a good model, and then find what it really has."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from remedcore._arrays import Floats, Indices
from remedcore._control.cddp import Goal
from remedcore._planning.best_so_far import BestSoFar
from remedcore._planning.problem.aquifers import Aquifers, Use
from remedcore._planning.problem.definition import FEASIBLE
from remedcore._planning.problem.study import Study
from remedcore._planning.reliability.hedging import Hedged, Hedging
from remedcore._planning.reliability.stack import Each
from remedcore._planning.reliability.tail import Tail
from remedcore._planning.reliability.trials import Trials, work
from remedcore._workers.jobs import Pool

# So many aquifers are run for each that may fail, but within these counts.
_FOR_A_FAILURE, _FEWEST, _MOST = 50, 500, 4000
# This share as many more are there to choose members from, unless the user has fewer than so many in all.
_FOR_MEMBERS, _FEWEST_PARTED = 0.4, 140
# The judge runs at least so many, or as many as take this share of the time of all on the quick model.
_FEWEST_JUDGED, _JUDGES_SHARE = 24, 0.8
_MEMBERS, _MOST_RATES, _MOST_ROUNDS = 24, 120, 7
# In spreads: the levels that will do; the same where no field is drawn; and a move that is a large one.
_SAFE, _SHORT, _EXACT, _MOVED = -0.08, 0.025, 0.004, 0.9
_FIRST, _LATER = Goal(gain=1e-3, miss=2e-3, iterations=20), Goal(gain=1e-2, miss=FEASIBLE / 4, iterations=8)
# A short step from no further off than this, in spreads, ends nearer to the level than a sample can tell.
_WARY, _SURE_STEP = 100.0, 0.25
# A step may overshoot, so one that gives up safety goes only this share of the way.
_BACK = 0.65
_NORMAL = 1.96  # for an interval of 95%


@dataclass(frozen=True, eq=False)
class Reliability:
    """The share of so many aquifers in which a plan holds, with its interval; and by limit, in which it does.

    Of them, so many were `judged` on the plan's own model. `chance` has the share in which each column of
    the model `mapped` passes a limit on concentration. The aquifers are the user's `own`, or drawn.
    """

    found: float
    low: float
    high: float
    by_limit: Floats
    checked_on: int
    judged: int
    made_on: int
    own: bool
    seed: int
    mapped: Study
    chance: Floats


class Settling:
    """Rates are optimised on the `working` model, and must hold on the `judge`.

    If that is slow, it runs only the aquifers near the limits. What it changes in those is added to the rest.
    """

    def __init__(
        self,
        working: Study,
        judge: Study,
        aquifers: Aquifers,
        wells: Sequence[int],
        pool: Pool,
        watch: BestSoFar,
    ) -> None:
        self._working, self._aquifers, self._wells, self._watch = working, aquifers, wells, watch
        self._definition, share = judge.definition, judge.definition.uncertainty.reliability or 0.0
        wanted = int(np.clip(round(_FOR_A_FAILURE / min(1 - share, 0.5)), _FEWEST, _MOST))
        self._made_on, self._checked_on = (
            aquifers.count("making", round((1 + _FOR_MEMBERS) * wanted)),
            aquifers.count("checking", wanted),
        )
        self._spent = round(self._made_on * _FOR_MEMBERS / (1 + _FOR_MEMBERS)) * (
            self._made_on >= _FEWEST_PARTED
        )
        self._band = _SAFE, _SHORT
        if even := aquifers.evenly(judge, self._made_on):  # no rates can be fitted to so few numbers
            self._made_on, self._spent, self._band = even, 0, (-_EXACT, _EXACT)
        self._judged = max(int(_JUDGES_SHARE * wanted * work(working) / work(judge)), _FEWEST_JUDGED)
        quick = working if 2 * self._judged < self._made_on else judge
        self._quick, self._judge = (
            Trials(one, aquifers, wells, pool, partial(watch.tell, f"aquifers on {one.model.nodes:,} nodes"))
            for one in (quick, judge)
        )
        self._two = quick is not judge

    def _verdict(self, rates: Floats, use: Use, tail: Tail, level: float | None) -> "_Verdict":
        among = np.arange(self._spent if use == "making" and self._spent else len(tail.worst))
        if not self._two:
            return _Verdict(among, np.zeros((1, len(tail.weight))), 0 * tail.given[:0])
        some = tail.nearest(self._judged, level, among)
        excess = self._judge(rates, use, some).excess
        return _Verdict(some, tail.changes(some, excess), excess - np.nan_to_num(tail.given[some], posinf=0))

    def settled(self, start: Floats) -> tuple[Hedged | None, float]:
        """Return the plan, if there are wells, and how far it falls short: 0 if it is reliable enough."""
        every, tail_of = np.arange(self._made_on), partial(Tail, self._definition, spent=self._spent)
        hedging = Hedging(self._working, self._aquifers, self._wells, _MOST_RATES) if self._wells else None
        rates = hedging.admissible(start) if hedging else start
        # The first solve changes much, so a few aquifers will do for it.
        first = every[: self._spent or None] if hedging else every
        quick = Tail(self._definition, self._quick(rates, "making", first).excess)
        verdict, moved = self._verdict(rates, "making", quick, None), 0.0
        tail, seen = Tail(self._definition, verdict.applied(quick)), list[_Seen]()
        if not hedging:
            return None, _shortfall(tail)
        with ThreadPoolExecutor(cores := self._definition.aquifer.resources.cores()) as threads:
            each: Each = threads.map if cores > 1 else map
            while len(seen) < _MOST_ROUNDS and not _is_settled(seen, tail, self._band):
                far = abs(level := tail.level / tail.spread * (not tail.sure.all())) > _MOVED
                goal, wariness = (_FIRST, 1.0) if far or not seen else (_LATER, _WARY)
                if wariness > 1 and level < _SAFE and self._band[0] == _SAFE:
                    tail.level *= _BACK
                found = hedging.solved(rates, tail, _MEMBERS, goal, verdict.some, wariness, each)
                # Such short steps say little of what a limit costs.
                found = found._replace(prices=seen[-1].found.prices) if wariness > 1 else found
                if wariness > 1 and self._lands(found, tail):
                    return found, 0.0
                rates, aim, moved = found.rates, 0.0 if found.miss else None, moved + abs(level)
                quick = tail_of(self._quick(rates, "making", every).excess)
                if moved > _MOVED:
                    verdict, moved = self._verdict(rates, "making", quick, aim), 0.0
                tail = tail_of(verdict.applied(quick))
                short = _shortfall(tail)
                seen.append(
                    _Seen(short and 1 + float((tail.worst > 0).mean()), short, found.cost, len(seen), found)
                )
        return min(seen).found, min(seen).short

    def _lands(self, found: Hedged, before: Tail) -> bool:
        """Whether a short step need not be tried in all aquifers again. The user's own are few, and are."""
        sound = found.solution.run.excess.max() < FEASIBLE and before.sure_miss < FEASIBLE
        return bool(sound and self._aquifers.own is None and abs(before.level) < _SURE_STEP * before.spread)

    def checked(self, rates: Floats) -> Reliability:
        count = self._checked_on
        excess, over = self._quick(rates, "checking", np.arange(count))
        quick = Tail(self._definition, excess, bounds=True)
        verdict = self._verdict(rates, "checking", quick, 0.0)
        tail = Tail(self._definition, verdict.applied(quick), bounds=True)
        met = tail.excess <= FEASIBLE
        found, error = float(met.all(axis=1).mean()), 0.0
        if len(verdict.some) < count:  # what the judge adds to the rest is itself known only from a sample
            moves = (verdict.changes * tail.weight)[:, tail.excess[verdict.some].argmax(axis=1)].mean(axis=1)
            doubt = float(moves.std()) / math.sqrt(len(moves))
            error = float((np.abs(tail.worst) < tail.spread / 2).mean()) * doubt / tail.spread
        variance = max(found * (1 - found), 1 / count)
        low, high = _interval(found, variance / (variance / count + error**2))
        return Reliability(
            found=found,
            low=low,
            high=high,
            by_limit=met[:, :-1].mean(axis=0),
            checked_on=count,
            judged=len(verdict.some),
            made_on=self._made_on,
            own=self._aquifers.own is not None,
            seed=self._aquifers.seed,
            mapped=self._quick.study,
            chance=over / max(int(quick.ran.sum()), 1),
        )


class _Verdict(NamedTuple):
    """The judge has run `some` aquifers. It adds to each its `own`, and to the rest the `changes`."""

    some: Indices
    changes: Floats
    own: Floats

    def applied(self, quick: Tail) -> Floats:
        found, some = quick.revised(self.changes), self.some[: len(self.own)]
        found[some] = np.nan_to_num(quick.given[some], posinf=0) + self.own
        return found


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


def _interval(share: float, count: float) -> tuple[float, float]:
    """Wilson's."""
    more = _NORMAL**2 / count
    half = math.sqrt(more * share * (1 - share) + more**2 / 4)
    return max((share + more / 2 - half) / (1 + more), 0.0), min((share + more / 2 + half) / (1 + more), 1.0)
