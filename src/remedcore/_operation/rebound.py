"""What the limited places do after the pumps stop, while solute comes back out of the immobile water."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from remedcore._arrays import Floats
from remedcore._operation.running import course
from remedcore._planning.problem.definition import Variant
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.study import Study
from remedcore._planning.problem.variants import continued

# It is followed for so many periods of a year, or of half the clean-up's length if that is less.
_PERIODS = 10


class Rebound(NamedTuple):
    """A longer study, whose limits are the site's upper ones on concentration, at the finish."""

    study: Study
    readings: Floats


def rebound(study: Study, states: Sequence[Floats] | Floats) -> Rebound | None:
    """`states` are those at time zero and each period's end, up to the finish."""
    definition, finish = study.definition, study.definition.finish
    limits = {
        one.subject: replace(one, period=finish)
        for one in sorted(definition.limits, key=lambda one: one.period)
        if one.quantity == "concentration" and one.sign > 0
    }
    if not definition.aquifer.two_domains or not limits:
        return None
    length = min(definition.prices.year, sum(definition.aquifer.periods[:finish]) / 2)
    longer = Study(
        replace(
            definition,
            aquifer=continued(definition.aquifer, finish, (length,) * _PERIODS),
            limits=tuple(limits.values()),
            prices=replace(definition.prices, mass=0.0),
            variant=Variant(finish),
            origin=None,
            aftercare=None,
        )
    )
    past = np.asarray(states)[: finish + 1, : len(longer.model.start)]
    resting = np.zeros((finish + _PERIODS, 0))
    readings = past[1:] @ longer.limit_rows.probes.weights.T
    found = course(longer, Pumping.for_schedule(longer, (), resting), resting, (past, readings))
    return Rebound(longer, found.readings)
