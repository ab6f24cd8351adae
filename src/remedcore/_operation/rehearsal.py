"""Try a plan on aquifers that differ from its model, with and without feedback."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._operation import monitors
from remedcore._operation.estimation import (
    HEAD,
    NO_MEASUREMENTS,
    Ensemble,
    Estimator,
    Measurements,
    Watch,
)
from remedcore._operation.running import Course, bill_of, course
from remedcore._operation.steering import by_the_gains, replanned
from remedcore._planning.problem.aquifers import Aquifers
from remedcore._planning.problem.bill import FIXED, unmetered
from remedcore._planning.problem.definition import Observation
from remedcore._planning.problem.measure import Measure
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.staging import admissible
from remedcore._planning.problem.study import Study
from remedcore._planning.problem.variants import with_aftercare
from remedcore._planning.rates.schedule import Schedule
from remedcore._threads import one_blas_thread

# The last plans again too, but from monitoring wells that are placed at random in each field.
STRATEGIES = ("fixed", "linear", "replan", "random")
# To compare it with planning again, the fixed plan is also run at these multiples of its rates.
SCALES = np.round(np.concatenate([np.arange(1, 2, 0.05), np.arange(2, 3, 0.1), np.arange(3, 5.1, 0.5)]), 2)

# Told the rates so far, it returns the samples taken at the end of the last of those periods.
Sampler = Callable[[Floats], Measurements]


class Outcome(NamedTuple):
    """The rates that were pumped, their cost, and each limit's true value."""

    rates: Floats
    cost: float
    values: Floats


class Trial(NamedTuple):
    """One field's outcomes by strategy, and the fixed plan's cost and worst miss at each of the `SCALES`."""

    outcomes: dict[str, Outcome]
    scaled: Floats


def operate(strategy: str, watch: Watch, first: Ensemble, plan: Schedule, sample: Sampler) -> Floats:
    """Run the wells under feedback, and return their rates. The aquifer shows only through `sample`."""
    estimator, rates, seen = Estimator(watch, first), plan.rates.copy(), NO_MEASUREMENTS
    for now in range(watch.study.definition.finish):
        seen = seen.joined(sample(rates[:now].copy()))
        try:
            estimate = estimator.estimate(seen, rates, now)
            if strategy != "linear":
                rates[now:] = replanned(estimate, plan.wells, rates, now, plan.rates).rates[now:]
            else:
                forecast = estimate.course.at_limits.values
                rates[now] = by_the_gains(watch.study, plan, now, forecast, estimate, rates)
        except InputError:  # the heads did not settle, so the rates stand
            continue
    return with_aftercare(watch.study.definition, rates)


class Truth:
    """One of the site's aquifers. Its samples have the same errors whatever is pumped."""

    def __init__(self, study: Study, wells: Sequence[int], aquifers: Aquifers, field: int) -> None:
        self._study, self._wells = aquifers.on(study, "rehearsing", field), wells
        self._noise = int(np.random.SeedSequence([aquifers.seed, field, 1]).generate_state(1)[0])

    def _course(self, rates: Floats) -> Course:
        return course(self._study, Pumping.for_schedule(self._study, self._wells, rates), rates)

    def outcome(self, rates: Floats, built: Floats | None = None) -> Outcome:
        """Rates that the aquifer cannot give miss every limit without end.

        The cost is that of operating, and of whatever must be bought beyond what was `built` for.
        """
        try:
            found = self._course(rates)
        except InputError:
            return Outcome(rates, np.nan, np.inf * Measure(self._study.definition.limits).sign)
        built = rates if built is None else built
        totals, bought = (
            bill_of(self._study, self._wells, rates, found, built).totals,
            unmetered(self._study.definition, self._wells, built),
        )
        more = totals["fixed"] - float(np.sum([bought[kind] for kind in FIXED]))
        return Outcome(rates, totals["operating"] + more, found.at_limits.values)

    def sampler(self, watch: Watch) -> Sampler:
        model, given, count = self._study.model, self._study.definition.uncertainty, len(watch.monitors)

        def sample(pumped: Floats) -> Measurements:
            now = len(pumped)
            try:
                state = self._course(np.pad(pumped, ((0, watch.shape[1] - 1 - now), (0, 0)))).states[now]
            except InputError:
                return NO_MEASUREMENTS
            errors = np.random.default_rng([self._noise, now]).standard_normal((watch.shape[0], count))
            heads = watch.weights @ state[: model.nodes] + model.datum + given.head_error * errors[HEAD]
            where = np.arange(count), np.full(count, float(now))
            found = Measurements(np.full(count, HEAD), *where, heads, np.zeros(count, bool))
            for solute, (plume, trace) in enumerate(zip(model.plumes(state), watch.traces, strict=False)):
                values = watch.weights @ plume * np.exp(given.noise * errors[solute])
                found = found.joined(
                    Measurements(np.full(count, solute), *where, np.maximum(values, trace), values < trace)
                )
            return found

        return sample


@dataclass(frozen=True, eq=False)
class Stage:
    """What all fields share."""

    study: Study
    plan: Schedule
    monitoring: tuple[Observation, ...]
    strategies: tuple[str, ...]
    aquifers: Aquifers

    def _watched(self, wells: Sequence[Observation]) -> tuple[Watch, Ensemble]:
        watch = Watch(self.study, self.plan.wells, wells)
        return watch, watch.ensemble(np.zeros(watch.prior.size), self.plan.rates)

    @cached_property
    def _usual(self) -> tuple[Watch, Ensemble]:
        return self._watched(self.monitoring)

    def watched(self, strategy: str, field: int) -> tuple[Watch, Ensemble]:
        if strategy != "random":
            return self._usual
        places = np.random.default_rng([self.aquifers.seed, field]).permutation(
            monitors.candidates(self.study)
        )
        return self._watched(monitors.named(places[: len(self.monitoring)]))


def try_field(stage: Stage, field: int) -> Trial:
    study, plan = stage.study, stage.plan
    with one_blas_thread():
        truth = Truth(study, plan.wells, stage.aquifers, field)
        scaled = [
            truth.outcome(admissible(study, plan.wells, scale * plan.rates), plan.rates)
            for scale in SCALES[1:]
            if "replan" in stage.strategies
        ]
        outcomes = {"fixed": truth.outcome(plan.rates)}
        for strategy in (one for one in stage.strategies if one != "fixed"):
            watch, first = stage.watched(strategy, field)
            outcomes[strategy] = truth.outcome(
                operate(strategy, watch, first, plan, truth.sampler(watch)), plan.rates
            )
    measure = Measure(study.definition.limits)
    return Trial(
        outcomes,
        np.array([(one.cost, measure.misses(one.values).max()) for one in (outcomes["fixed"], *scaled)]),
    )
