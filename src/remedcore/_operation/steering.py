"""The rates for the periods that are left, given an estimate of the aquifer."""

from collections.abc import Sequence

import numpy as np

from remedcore._arrays import Floats
from remedcore._operation.estimation import Estimate
from remedcore._planning.problem.dynamics import Outset
from remedcore._planning.problem.measure import Measure
from remedcore._planning.problem.rules import admissible, aims
from remedcore._planning.problem.study import Study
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


def replanned(estimate: Estimate, wells: Sequence[int], rates: Floats, now: int) -> Schedule:
    """Optimise from the present, aiming inside each limit by as much as its forecast is in doubt."""
    definition, (states, readings, _) = estimate.study.definition, estimate.course
    measure = Measure(definition.limits)
    bounds = measure.back(measure.of(aims(definition)) - _allowance(estimate, measure))
    return RateOptimizer(
        estimate.study, wells, outset=Outset(states[: now + 1], readings[:now], bounds)
    ).resume(rates)


def by_the_gains(
    study: Study, plan: Schedule, period: int, forecast: Floats, estimate: Estimate | None = None
) -> Floats:
    """Return a period's rates under the linear rule, within their bounds and the total.

    A surprise counts on the limits' measure, as it did when the gains were found.
    """
    measure = Measure(study.definition.limits)
    surprise = measure.of(forecast) - measure.of(plan.at_limits.values)
    if estimate:
        surprise += _allowance(estimate, measure)
    wanted = plan.rates[period] + plan.gains[period] @ (surprise / measure.slope(plan.at_limits.values))
    return np.asarray(admissible(study, plan.wells, wanted[None])[0])
