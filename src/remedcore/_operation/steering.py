"""The rates for the periods that are left, given an estimate of the aquifer."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from remedcore._arrays import Floats
from remedcore._operation.estimation import Estimate
from remedcore._operation.running import Course, bill_of, course
from remedcore._planning.problem.bill import Bill
from remedcore._planning.problem.definition import FEASIBLE, Variant
from remedcore._planning.problem.dynamics import Outset
from remedcore._planning.problem.measure import Measure
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.rules import aims
from remedcore._planning.problem.staging import admissible
from remedcore._planning.problem.study import Study
from remedcore._planning.problem.variants import earliest_finish, varied_study, with_aftercare
from remedcore._planning.rates.optimizer import RateOptimizer
from remedcore._planning.rates.schedule import Schedule

# A forecast of solute errs by this much, in its logarithm, for what the estimate cannot resolve.
_UNRESOLVED = 0.1
# No aim lies further under its limit than this, on that scale.
_MOST_CAUTIOUS = 0.9


def doubt(estimate: Estimate, measure: Measure) -> Floats:
    """Return the standard deviation of each limit's forecast, on its measure."""
    return np.asarray(np.hypot(estimate.spread, _UNRESOLVED * measure.curved))


def _allowance(estimate: Estimate, measure: Measure) -> Floats:
    allowance = estimate.study.definition.uncertainty.caution * doubt(estimate, measure)
    return measure.sign * np.minimum(allowance, np.where(measure.curved, _MOST_CAUTIOUS, np.inf))


def replanned(estimate: Estimate, wells: Sequence[int], rates: Floats, now: int, built: Floats) -> Schedule:
    """Optimise from the present, aiming inside each limit by as much as its forecast is in doubt.

    The pumps and the plant were bought for the rates `built`, and more of them costs more.
    """
    definition = estimate.study.definition
    measure = Measure(definition.limits)
    bounds = measure.back(measure.of(aims(definition)) - _allowance(estimate, measure))
    outset = Outset(*estimate.course.until(now), bounds, rates[:now], np.vstack([built, rates[:now]]))
    return RateOptimizer(estimate.study, wells, outset=outset).resume(rates)


class Steered(NamedTuple):
    """All periods' rates, with their forecast and their cost. The estimate is that for their finish."""

    estimate: Estimate
    rates: Floats
    course: Course
    bill: Bill
    settled: bool


def best_course(estimate: Estimate, wells: Sequence[int], rates: Floats, now: int, built: Floats) -> Steered:
    """Plan again. A free end moves by one period at a time, for as long as that serves the goal."""
    definition = estimate.study.definition

    def steered(own: Estimate, before: Floats) -> Steered:
        found = replanned(own, wells, before, now, built)
        after = np.vstack([before[:now], found.rates[now:]])
        run = course(own.study, Pumping.for_schedule(own.study, wells, after), after, own.course.until(now))
        return Steered(
            own, after, run, bill_of(own.study, wells, after, run, built), found.stop != "iteration limit"
        )

    def rank(found: Steered) -> tuple[float, ...]:
        own, total = found.estimate.study.definition, found.bill.totals["total"]
        ahead = np.array([limit.period > now for limit in own.limits])
        miss = float(Measure(own.limits).misses(found.course.at_limits.values).max(where=ahead, initial=0))
        soonest = own.finish if own.goal.minimize == "time" and total <= own.goal.max_cost else np.inf
        return miss * (miss > FEASIBLE), soonest, total

    best, site = steered(estimate, rates), definition.origin or definition
    for way in (1, -1) if definition.goal.free_end else ():
        finish = definition.finish + way
        while max(now + 1, earliest_finish(site)) <= finish <= site.finish:
            timed = _timed(estimate, wells, rates, now, finish)
            start = np.vstack(
                [rates[:now], with_aftercare(timed.study.definition, _lasting(best, finish))[now:]]
            )
            if not rank(found := steered(timed, start)) < rank(best):
                break
            best, finish = found, finish + way
    return best


def _lasting(found: Steered, periods: int) -> Floats:
    """Return its rates for so many periods, with the last ones held."""
    return np.asarray(found.rates[np.arange(periods).clip(max=found.estimate.study.definition.finish - 1)])


def _timed(estimate: Estimate, wells: Sequence[int], rates: Floats, now: int, finish: int) -> Estimate:
    """Return an estimate for another finish. A limit's doubt is that of the same one at the nearest time."""
    before, study = estimate.study.definition, varied_study(estimate.study, Variant(finish))
    rates = with_aftercare(study.definition, np.pad(rates[: before.finish], ((0, finish), (0, 0))))
    found = course(study, Pumping.for_schedule(study, wells, rates), rates, estimate.course.until(now))
    known: dict[object, list[int]] = {}
    for at, limit in enumerate(before.limits):
        known.setdefault((limit.subject, limit.sign), []).append(at)
    periods = np.array([limit.period for limit in before.limits])
    like = [
        (same := known[limit.subject, limit.sign])[np.abs(periods[same] - limit.period).argmin()]
        for limit in study.definition.limits
    ]
    return replace(estimate, study=study, course=found, spread=estimate.spread[like])


def by_the_gains(
    study: Study,
    plan: Schedule,
    period: int,
    forecast: Floats,
    estimate: Estimate | None = None,
    pumped: Floats | None = None,
) -> Floats:
    """Return a period's rates under the linear rule, within the rules after what was `pumped`.

    That is the plan's, unless given. A surprise counts on the limits' measure, as it did for the gains.
    """
    measure = Measure(study.definition.limits)
    surprise = measure.of(forecast) - measure.of(plan.at_limits.values)
    if estimate:
        surprise += _allowance(estimate, measure)
    wanted = np.vstack([(plan.rates if pumped is None else pumped)[:period], plan.rates[period:]])
    wanted[period] += plan.gains[period] @ (surprise / measure.slope(plan.at_limits.values))
    return np.asarray(admissible(study, plan.wells, wanted, period)[period])
