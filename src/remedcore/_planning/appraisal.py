"""What a report says of a plan's merits. Both take a second or two, on a model that is cheap to run."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from remedcore._arrays import Floats
from remedcore._planning.accuracy.ladder import SCHEDULING_NODES, coarser
from remedcore._planning.drafts import Answer
from remedcore._planning.networks.placing import worth_map
from remedcore._planning.problem.measure import Measure
from remedcore._planning.problem.rules import aims, rate_bounds
from remedcore._planning.problem.siting import lattice
from remedcore._planning.rates.optimizer import RateOptimizer
from remedcore._planning.rates.schedule import outcome

_PLACES = 2500


class WorthMap(NamedTuple):
    """What one more well would save at each place of a lattice."""

    places: Floats
    savings: Floats


class Appraiser:
    """It finds the plan again on a cheap model, whose limits are shifted to agree with the plan's own."""

    def __init__(self, answer: Answer) -> None:
        plan, definition = answer.schedule, answer.study.definition
        guide = answer.guide or coarser(answer.study, SCHEDULING_NODES)
        self._guide, self._plan, self._shifts, self._cost = guide, plan, None, plan.cost
        if guide is not answer.study:
            measure, own = Measure(definition.limits), outcome(guide, plan.wells, plan.rates).schedule
            # A limit that binds is taken to be just met, so that the plan's room for its error stays.
            judged = np.where(
                plan.prices > 0, measure.excess(aims(definition)), measure.excess(plan.at_limits.values)
            )
            self._shifts = judged - measure.excess(own.at_limits.values)
            self._plan = RateOptimizer(guide, plan.wells, shifts=self._shifts).screen(plan.rates)
            self._cost = own.cost

    def saving_over_constant(self) -> float | None:
        """Return how much more the same wells would cost at constant rates, or None if none would do."""
        definition, plan = self._guide.definition, self._plan
        held = replace(definition, search=replace(definition.search, constant_rates=True))
        optimizer = RateOptimizer(self._guide.with_definition(held), plan.wells, shifts=self._shifts)
        found = optimizer.follow(plan.rates)
        return found.cost - (plan.cost if plan.feasible else self._cost) if found.feasible else None

    def worth_of_a_well(self, box: Floats | None = None) -> WorthMap:
        """The new well is like those of `[wells]`, and free. It may pump as any of the plan's may."""
        definition, plan = self._guide.definition, self._plan
        (lowest, highest), like = rate_bounds(definition, plan.wells), definition.new_well
        like = replace(
            like,
            min_rate=float(lowest.min()),
            max_rate=float(highest.max()),
            drilling=like.drilling._replace(price=0.0),
        )
        site = self._guide.with_definition(replace(definition, new_well=like, within=None))
        places = lattice(site, _PLACES, box)[0]
        savings = worth_map(site, self._guide, plan, places)[0].gains(plan)[-len(places) :]
        return WorthMap(places, savings * plan.feasible)
