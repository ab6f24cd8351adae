"""The goals: the least cost, by a fixed end or a free one; and the soonest end or least mass for a budget."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from remedcore._planning.drafts import Answer, Draft, Planner
from remedcore._planning.networks.record import Score
from remedcore._planning.problem.definition import FEASIBLE, Definition, Limit, Variant
from remedcore._planning.problem.limits import LimitValues
from remedcore._planning.problem.study import Study
from remedcore._planning.problem.variants import earliest_finish, varied_study
from remedcore._planning.rates.schedule import Schedule, outcome

# If there are no more ends than this, all are sketched.
_FEW_ENDS = 6
# An end is drafted if its sketch is within this factor of the best's, or misses its limits by less than this.
_IN_REACH, _NEARLY = 1.04, 0.3
# A draft may cost this many times its finished plan.
_DOUBT = 1.02
# The search for the least mass ends with this share of the budget unspent: among drafts, and among plans.
_ROUGHLY, _CLOSELY, _MOST_TRIALS = 0.005, 0.001, 10
# A plan for many aquifers has a cost that is uncertain by about this share.
_NOISE = 0.02


def pursued(planner: Planner, site: Study, hints: Sequence[Draft]) -> Answer:
    goal = site.definition.goal
    if goal.minimize == "mass":
        return _least_mass(planner, site, hints)
    ends = _Ends(planner, site.definition, None, hints)
    return ends.soonest(goal.max_cost) if goal.minimize == "time" else planner.finish(ends.cheapest())


def rank(answer: Answer) -> tuple[float, ...]:
    """Of two answers for one goal, the better has the lower rank."""
    definition, (miss, total) = answer.study.definition, answer.draft.score
    aim = definition.finish if definition.goal.minimize == "time" else answer.mass_left or 0.0
    return miss, answer.over_budget, aim * (not answer.over_budget), total


class _Ends:
    """The plans for each period with which the clean-up may end. Their cost is taken to have one valley."""

    def __init__(
        self, planner: Planner, site: Definition, mass: float | None, hints: Sequence[Draft]
    ) -> None:
        self._planner, self._site, self._mass, self._hints = planner, site, mass, hints
        self._ends = range(earliest_finish(site) if site.goal.free_end else site.finish, site.finish + 1)
        self._sketches: dict[int, Draft] = {}
        self._drafts: dict[int, Draft] = {}

    def _nearest(self, known: dict[int, Draft], end: int) -> list[Draft]:
        met = [other for other, draft in known.items() if draft.schedule.feasible]
        return [known[min(met, key=lambda other: abs(other - end))]] if met else list(self._hints)

    def _sketch(self, end: int) -> Score:
        if end not in self._sketches:
            hints = self._nearest(self._sketches, end)
            self._sketches[end] = self._planner.sketch(Variant(end, self._mass), hints)
        return self._sketches[end].score

    def _draft(self, end: int) -> Draft:
        if end not in self._drafts:
            self._drafts[end] = self._planner.draft(
                Variant(end, self._mass), self._nearest(self._drafts, end)
            )
        return self._drafts[end]

    def _best_sketched(self) -> int:
        """Close in on the valley from both sides. The last end is tried too, as it may need fewer wells.

        An end is skipped if its years alone cost more than the best plan, or if a later one is too soon.
        """
        ends, years = self._ends, self._site.prices.yearly * self._site.paid_time.cumsum()
        seen = {ends[0] - 1, ends[-1] + 1, best := _between(ends[0] - 1, ends[-1] + 1)}
        while True:
            sides = max(end for end in seen if end < best), min(end for end in seen if end > best)
            gaps = [sorted((best, side)) for side in sides if abs(side - best) > 1]
            left = [_between(*gap) for gap in sorted(gaps, key=lambda gap: (gap[0] + 1) / (gap[1] + 1))]
            left += [end for end in (ends if len(ends) <= _FEW_ENDS else ends[-1:]) if end not in seen]
            if not left:
                return best
            seen.add(end := max(left[:2]) if self._sketch(best).miss else left[0])
            missed = [other for other in self._sketches if end < other < best and self._sketch(other).miss]
            if not missed and Score(0.0, float(years[end - 1])) < self._sketch(best):
                best = min(best, end, key=self._sketch)

    def cheapest(self) -> Draft:
        """Draft the best of the sketches, and then any end that could beat the best draft."""
        if len(self._ends) == 1:
            return self._draft(self._ends[0])
        self._draft(best := self._best_sketched())
        while True:
            near = [end for end in (best - 1, best + 1) if end in self._ends]
            rivals = [
                end for end in {*near, *self._sketches} - self._drafts.keys() if self._rivals(end, best)
            ]
            if not rivals:
                return self._drafts[best]
            end = min(rivals, key=self._sketch)
            best = min(best, end, key=lambda end: self._draft(end).score)

    def _rivals(self, end: int, best: int) -> bool:
        own, other, beside = self._sketch(end), self._sketch(best), abs(end - best) == 1
        if self._drafts[best].score.miss:
            return beside and (own < other or (end > best and self._drafts[best].score.miss < _NEARLY))
        return (own.miss < _NEARLY * beside or not own.miss) and own.total < other.total * (
            _IN_REACH if beside else 1 + FEASIBLE
        )

    def soonest(self, budget: float) -> Answer:
        """The sketches say where to begin, and finished plans decide."""
        ends, allowed = self._ends, Score(0.0, budget)
        last = self._best_sketched()
        end = ends[bisect_left(ends, True, hi=ends.index(last), key=lambda end: self._sketch(end) <= allowed)]

        def affordable(end: int) -> Answer | None:
            miss, total = self._draft(end).score
            answer = self._planner.finish(self._draft(end)) if not miss and total < _DOUBT * budget else None
            return answer if answer and answer.draft.score <= allowed else None

        while not (found := affordable(end)) and end < last:
            end += 1
        if not found:
            found = self._planner.finish(self.cheapest())
            if not found.draft.score <= allowed:
                return replace(found, over_budget=found.schedule.feasible)
            end = found.study.definition.finish
        while end > ends[0] and (sooner := affordable(end - 1)):
            found, end = sooner, end - 1
        return found


def _between(low: int, high: int) -> int:
    """A period matters less the later it comes, so the middle is taken by ratio."""
    return min(max(round(math.sqrt((low + 1) * (high + 1))) - 1, low + 1), high - 1)


_Found = TypeVar("_Found", Draft, Answer)


def _draft_of(found: Draft | Answer) -> Draft:
    return found.draft if isinstance(found, Answer) else found


class _Trial(NamedTuple):
    """The logarithms of a bound on mass and of what is left; the total; its fall for a unit of the first.

    The total is infinite if the site's own limits are missed.
    """

    bound: float
    left: float
    total: float
    slope: float

    @classmethod
    def of(cls, found: Draft | Answer) -> "_Trial":
        draft = _draft_of(found)
        limits, plan = draft.rung.definition.limits, draft.schedule
        bound, left = limits[-1].bound, max(float(plan.at_limits.values[-1]), 1e-9 * limits[-1].bound)
        met = list(map(Limit.is_met, limits, plan.at_limits.values))
        # A plan may also fall short of a reliability, which these values do not show.
        sound = plan.feasible or (
            all(met[:-1]) and not (met[-1] and draft.rung.definition.uncertainty.reliability)
        )
        return cls(
            math.log(bound),
            math.log(min(left, bound) if plan.feasible and plan.prices[-1] else left),
            draft.score.total if sound else math.inf,
            bound * float(plan.prices[-1]) * plan.feasible,
        )


def _least_mass(planner: Planner, site: Study, hints: Sequence[Draft]) -> Answer:
    """Lower a bound on the mass that is left until the cheapest plan for it takes the whole budget."""
    definition, budget = site.definition, site.definition.goal.max_cost
    resting = varied_study(site, Variant(mass=1.0))
    left = outcome(resting, (), np.zeros((len(resting.definition.aquifer.periods), 0)))
    most = 10 * max(float(left.schedule.at_limits.values[-1]), _mass_at_first(site), 1e-30)
    loosest = _Ends(planner, definition, most, hints).cheapest()
    best = loosest
    if loosest.score <= Score(0.0, budget):
        best = _narrowed(
            lambda bound, like: _Ends(planner, definition, bound, [like]).cheapest(),
            loosest,
            budget,
            _ROUGHLY,
        )

    def finished(bound: float, like: Answer) -> Answer:
        variant = Variant(like.study.definition.finish, bound)
        return replace(planner.finish(planner.draft(variant, [like.draft], search=False)), search=like.search)

    found = planner.finish(best)
    if best is not loosest or found.draft.score <= Score(0.0, budget):
        found = _narrowed(finished, found, budget, _CLOSELY if isinstance(best.rung, Study) else _ROUGHLY)
    if not _affordable(_Trial.of(found), budget) and best is not loosest:
        found = planner.finish(loosest)
    found = _without_mass_limit(found)
    return replace(found, over_budget=found.schedule.feasible and found.draft.score.total > budget)


def _mass_at_first(site: Study) -> float:
    return site.definition.units.solute_in_mass * float(site.model.held(site.model.start)[:, 0].sum())


def _affordable(trial: _Trial, budget: float) -> bool:
    return trial.total <= budget and trial.total < math.inf


def _narrowed(
    solve: Callable[[float, _Found], _Found], first: _Found, budget: float, unspent: float
) -> _Found:
    """Return the affordable plan that leaves least, by Newton's method and then within a bracket."""
    unspent = max(unspent, _NOISE * bool(_draft_of(first).rung.definition.uncertainty.reliability))
    tried, aim = {_Trial.of(first): first}, (1 - unspent / 2) * budget
    for _ in range(_MOST_TRIALS):
        within = [trial for trial in tried if _affordable(trial, budget)]
        high = min(within, key=lambda trial: trial.left, default=None)
        under = [one for one in tried if one not in within and (not high or one.bound < high.left)]
        low = max(under, key=lambda trial: trial.bound, default=None)
        if high and (
            high.total >= (1 - unspent) * budget
            or high.left > high.bound + 2 * FEASIBLE
            or (low and high.left - low.bound < unspent)
        ):
            break
        found = solve(math.exp(_next_bound(high, low, aim)), tried[high or low or next(iter(tried))])
        tried[_Trial.of(found)] = found
    return tried[min(tried, key=lambda trial: (not _affordable(trial, budget), trial.left))]


def _next_bound(high: _Trial | None, low: _Trial | None, aim: float) -> float:
    if high and low:
        share = (aim - high.total) / (low.total - high.total) if low.total < math.inf else 0.5
        return high.left + min(max(share, 0.15), 0.85) * (low.bound - high.left)
    known = high or low
    assert known is not None
    step = (known.total - aim) / known.slope if known.slope and known.total < math.inf else math.inf
    return known.left + (-min(abs(step), 2.0 if known.slope else 0.7) if high else min(step, 0.3))


def _without_mass_limit(answer: Answer) -> Answer:
    study = varied_study(answer.study, answer.study.definition.variant._replace(mass=None))

    def trimmed(found: Schedule) -> Schedule:
        at_limits = LimitValues(*(part[:-1] for part in found.at_limits))
        miss = study.definition.worst_miss(at_limits.values.tolist())
        prices = found.prices[:-1] * found.feasible
        return replace(found, at_limits=at_limits, miss=miss, prices=prices, gains=found.gains[:, :, :-1])

    verdict = answer.verification
    if verdict:
        limits, errors = verdict.limits[:-1], verdict.errors[:-1]
        verdict = replace(verdict, limits=limits, errors=errors, schedule=trimmed(verdict.schedule))
    left, schedule = float(answer.schedule.at_limits.values[-1]), trimmed(answer.schedule)
    schedule = (
        replace(schedule, miss=answer.schedule.miss) if study.definition.uncertainty.reliability else schedule
    )
    return replace(answer, study=study, schedule=schedule, verification=verdict, mass_left=left)
