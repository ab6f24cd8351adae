"""The best rates for given wells."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace

import numpy as np

from remedcore._aquifer.stability import require_stable
from remedcore._arrays import Floats
from remedcore._control.cddp import Goal, Optimizer, Run, Solution
from remedcore._control.newton import Newton
from remedcore._control.problem import Limits
from remedcore._control.strategy import FINE, ROUGH, Strategy
from remedcore._errors import InputError
from remedcore._planning.problem.definition import FEASIBLE, OF_SOLUTE
from remedcore._planning.problem.dynamics import UNSETTLED, Outset, Remediation
from remedcore._planning.problem.measure import Measure
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.reserve import Reserve, dry_from_the_start
from remedcore._planning.problem.rules import aims, controls, obstacle, rate_bounds, tidy
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.diagnosis import symptoms
from remedcore._planning.rates.repair import pumped_harder
from remedcore._planning.rates.schedule import Schedule, Sighting
from remedcore._planning.rates.starts import Starts

# Screening goes no further with a network that is this many times too dear.
_HOPELESS = 1.2
# On a mesh of this many nodes the optima lie close together, and the jumps find the best of a pair's.
_FINE_NODES = 1000
# From here on, the search that a coarser model has made will do.
_SMALL_NODES = 4500
_SCREEN = ROUGH._replace(iterations=25)
_PLANNED = _SCREEN._replace(gain=1.5e-3)
_SMOOTH = Goal(gain=3e-3, miss=1.0, iterations=3)
# Floors under the flux, in ambient fluxes.
_FIRST_FLOOR, _SOFT_FLOOR = 2.0, 0.3
_FAR = 1e12
_MOST_PUSHED = 400
_MEND = Goal(gain=5e-4, miss=2e-3, iterations=15)
# A point that a judge finds this far inside its limit is shifted by no more than this.
_SAFE = 0.7


class RateOptimizer:
    """One network's problem and workspace. With `may_rest`, no well has to keep its lowest rate.

    From an `outset`, the periods before it are left at rest, and their limits aside. With fewer
    `stages` than periods, rates are held through several. `shifts` are added to the limits' excess.
    """

    def __init__(
        self,
        study: Study,
        wells: Sequence[int],
        tick: Callable[[Sighting], None] | None = None,
        may_rest: bool = False,
        outset: Outset | None = None,
        stages: int | None = None,
        shifts: Floats | None = None,
    ) -> None:
        self._study, definition = study, study.definition
        self._lowest, self._highest = rate_bounds(definition, wells)
        if may_rest:
            self._lowest, self._highest = np.minimum(self._lowest, 0), np.maximum(self._highest, 0)
        elif cause := obstacle(definition, wells):
            raise InputError(cause)
        dry = dry_from_the_start(study, np.array(wells, np.intp))
        self._highest = np.where(dry, np.minimum(self._highest, np.maximum(self._lowest, 0)), self._highest)
        self._pumping = pumping = Pumping(study, wells, self._highest > 0, self._lowest < 0)
        self._free_of_charge = not (pumping.flat.any() or pumping.lift.any())
        if self._free_of_charge:  # any plan that meets the limits would do, so find the one that pumps least
            pumping.flat = pumping.flat + np.array(definition.aquifer.periods)[:, None]
        self._periods = len(definition.aquifer.periods)
        stages = 1 if definition.search.constant_rates else min(stages or self._periods, self._periods)
        self._bounds = bounds = controls(definition, pumping, self._lowest, self._highest, stages)
        # Derivatives cost a column for each limit that is pulled back, or for each rate that is pushed forward.
        many = len(study.limit_rows.probe) > bounds.lower.size <= _MOST_PUSHED
        whole = stages < self._periods or (many and definition.search.preset != "paper")
        self._dynamics = Remediation(
            study, pumping, bounds.upper[0] > 0, outset, threaded=whole and not outset
        )
        self._first = first = self._dynamics.first
        if stages > 1:
            bounds.lower[:first] = bounds.upper[:first] = 0
        limits = _limits(study, self._dynamics.reserve, outset.aims if outset else aims(definition), first)
        self._stage_of, self._tick = np.arange(self._periods) * stages // self._periods, tick
        self._optimizer = (
            Newton(self._dynamics, bounds, limits, self._sighted, self._stage_of)
            if whole
            else Optimizer(self._dynamics, bounds, limits, self._sighted)
        )
        if shifts is not None:
            self._optimizer.shifts[: len(study.limit_rows.owner)] = shifts[study.limit_rows.owner]
        self._mended: tuple[Strategy, Solution] | None = None
        self._starts = Starts(study, pumping, self._optimizer, self._dynamics.reserve)
        extremes = (bounds.nearest(bounds.upper * (pumping.sign == sign)) for sign in set(pumping.sign))
        for rates in extremes if study.model.settings.conditionally_stable else ():
            require_stable(study.model, pumping.ports, np.resize(rates, pumping.flat.shape))

    def best(self, warm: Floats | None = None, thorough: bool = False) -> Schedule:
        """Search from one start, and from more if optima are likely to lie far apart; converge fully."""
        if self._study.definition.search.preset == "paper":
            return self._as_in_the_paper()
        with self._softened():
            strategy, uniform, first = self._cold(ROUGH)
            rugged = False
            if thorough or not self._is_artefact(strategy, first):
                first, rugged = strategy.explore(first, patience=2)
            found = [first]
            rugged &= not self._is_fine or strategy.misses(first)
            # The jumps see one period at a time. They miss optima that differ in which of many wells work,
            # and those of a lone well, where no other can make up for a jump.
            if thorough or rugged or len(self._pumping.wells) != 2 or len(self._bounds.lower) == 1:
                for start in self._starts.others(uniform, warm):
                    other = strategy.descend(self._starts.run_wet(start), ROUGH)
                    found.append(strategy.explore(other, patience=2).solution)
        return self._finished(strategy, found)

    def follow(self, warm: Floats, afresh: bool = True) -> Schedule:
        """Improve a schedule from a coarser model. Start `afresh` too, if that is cheap or needed."""
        if self._study.definition.search.preset == "paper":
            return self._as_in_the_paper()
        small = self._study.model.plan.nodes < _SMALL_NODES
        with self._softened():
            run = self._starts.run_wet(self._starts.from_wells(warm))
            strategy = self._strategy(run.controls)
            found = [strategy.descend(run, ROUGH)]
            if small:
                found = [strategy.explore(found[0], patience=2).solution]
            if (small and afresh) or strategy.misses(found[0]):
                fresh, _, cold = self._cold(ROUGH)
                found.append(fresh.explore(cold, patience=2).solution)
        return self._finished(strategy, found)

    def resume(self, warm: Floats) -> Schedule:
        """Converge from rates that are nearly right. If they end infeasible, try a fresh start too."""
        run = self._starts.run_wet(
            self._starts.from_wells(warm[self._first * (len(self._bounds.lower) == 1) :])
        )
        strategy = self._strategy(
            run.controls if run.controls.any() else self._starts.spread(self._starts.natural_rate())
        )
        found = [strategy.descend(run, ROUGH)]
        if strategy.misses(found[0]):
            found.append(self._cold(ROUGH)[2])
            best = min(found, key=lambda one: (strategy.misses(one), one.run.excess.clip(0).sum()))
            if strategy.misses(best := self._repaired(strategy, best, ROUGH)):
                return self._schedule(strategy, best)
            found = [best]
        return self._finished(strategy, found)

    def _finished(self, strategy: Strategy, found: list[Solution]) -> Schedule:
        """Converge the best of some rough solutions, and the next if it proves not to be feasible."""
        schedules = []
        for rough in sorted(found, key=lambda solution: (strategy.misses(solution), solution.merit)):
            schedules.append(self._schedule(strategy, self._repaired(strategy, strategy.finish(rough), FINE)))
            if schedules[-1].feasible:
                break
        return min(schedules, key=lambda schedule: schedule.miss)

    def _repaired(self, strategy: Strategy, found: Solution, goal: Goal) -> Solution:
        """If a solution misses limits that more water would meet, go on from there."""
        kept = found.multipliers[len(self._study.limit_rows.probe) :].any()
        if found.run.excess.max() <= max(goal.miss, FEASIBLE / 2) or kept:
            return found
        if (enough := pumped_harder(self._optimizer, found.run, self._starts.full())) is None:
            return found
        again = strategy.descend(enough, goal._replace(iterations=min(goal.iterations, 25)))
        again = replace(again, iterations=again.iterations + found.iterations)
        if again.run.excess.max() <= max(goal.miss, FEASIBLE / 2):
            return again
        nearer = pumped_harder(self._optimizer, again.run, enough.controls) or enough
        return replace(
            again,
            run=min(nearer, enough, key=lambda run: run.cost),
            multipliers=np.minimum(again.multipliers, strategy.cost),
        )

    def calibrate(self, rates: Floats, values: Floats, levels: Floats, weight: float) -> tuple[float, float]:
        """Shift the limits, by `weight` of the way, to where these rates bring a judge's values and well levels.

        Return the worst excess that the judge finds, and the cost of meeting the limits exactly, to first order.
        """
        optimizer, reserve, controls = self._optimizer, self._dynamics.reserve, self._starts.from_wells(rates)
        run = optimizer.latest
        if run is None or not np.allclose(run.controls, controls, rtol=1e-9):
            run = optimizer.run(controls)
        judged = optimizer.limits.excess(
            np.concatenate([values, reserve.of_levels(levels[:, self._pumping.owner])])
        )
        shifts = judged - (own := run.excess - optimizer.shifts)
        # Where the working model undershoots, its error says nothing of what other rates would bring.
        shifts = np.where(optimizer.limits.curved & (judged < -_SAFE), np.minimum(shifts, _SAFE), shifts)
        optimizer.shifts += weight * (shifts - optimizer.shifts)
        optimizer.latest = run._replace(excess=own + optimizer.shifts)
        owed = 0.0
        if self._mended:
            by_field = optimizer.limits.first
            paid, worst = (
                np.add.reduceat(self._mended[1].multipliers, by_field),
                np.maximum.reduceat(judged, by_field),
            )
            owed = (
                float(self._mended[1].multipliers @ judged + paid @ worst) / 2
                if worst.max() < 0
                else float(paid @ worst)
            )
        return float(judged.max()), owed * (not self._free_of_charge)

    def mend(self, wariness: int) -> Schedule:
        """Solve from the rates that were calibrated on. The warier, the less they change but for the limits."""
        run = self._optimizer.latest
        assert run is not None
        if self._mended is None:
            strategy = self._strategy(run.controls)
            found = strategy.descend(run, _MEND)
        else:
            strategy, last = self._mended
            goal = _MEND._replace(gain=_MEND.gain * 3**wariness)
            found = strategy.warily(run, goal, last, max(last.damping, strategy.damping) * 3**wariness)
        self._mended = strategy, (found := self._repaired(strategy, found, _MEND))
        return self._schedule(strategy, found, rough=found.run.excess.max() < 5 * _MEND.miss)

    def with_gains(self, schedule: Schedule) -> Schedule:
        """Return the last mended schedule's feedback gains on another, which is near it."""
        assert self._mended is not None
        strategy, found = self._mended
        return replace(schedule, gains=self._gains(strategy.swept(found)))

    def _sighted(self) -> None:
        if self._tick and (run := self._optimizer.latest):
            cost = run.cost * (not self._free_of_charge)
            self._tick(Sighting(self._pumping.wells, self._by_well(run), cost, float(run.excess.max())))

    def _by_well(self, run: Run) -> Floats:
        rates = self._pumping.by_well(run.controls[self._stage_of])
        return tidy(self._study.definition, rates, self._lowest, self._highest)

    def _gains(self, solution: Solution) -> Floats:
        owner = self._study.limit_rows.owner
        gains = np.zeros((len(self._study.definition.limits), self._periods, len(self._pumping.wells)))
        if sweep := solution.sweep:
            own = sweep.carried < len(owner)
            np.add.at(
                gains, owner[sweep.carried[own]], self._pumping.by_well(sweep.gains().transpose(2, 0, 1))[own]
            )
        return gains.transpose(1, 2, 0)

    @property
    def _is_fine(self) -> bool:
        return self._study.model.plan.nodes >= _FINE_NODES

    def _softened(self) -> AbstractContextManager[None]:
        """On a fine mesh each Gauss point near a stagnation point leaves a ripple that slows the search."""
        return self._floored(_SOFT_FLOOR) if self._is_fine else nullcontext()

    @contextmanager
    def _floored(self, ambient_fluxes: float) -> Iterator[None]:
        model, before = self._study.model, self._dynamics.stepper.floor
        self._dynamics.set_floor(model.aquifer.least_flux + ambient_fluxes * model.typical_flux)
        try:
            yield
        finally:
            self._dynamics.set_floor(before)
            self._optimizer.latest = None

    def _is_artefact(self, strategy: Strategy, solution: Solution) -> bool:
        """Whether the mesh errs by more than a limit, so that a slightly better optimum means nothing."""
        limits, found = self._study.definition.limits, self._study.limit_rows.by_limit(solution.run.values)
        return not strategy.misses(solution) and any(
            limit.quantity == "concentration" and value < -limit.bound
            for limit, value in zip(limits, found.values.tolist(), strict=True)
        )

    def screen(self, warm: Floats | None, cutoff: float = np.inf) -> Schedule:
        """Solve once and roughly. The cost is that of meeting the limits exactly, to first order."""
        if self._study.definition.search.preset == "paper":
            return self._as_in_the_paper()
        # A screening mesh of the planner's errs by more than jumps, or the last iterations, could save.
        planned = self._study.definition.aquifer.refinement is not None and self._study.model.transport
        goal = (_PLANNED if planned else _SCREEN)._replace(cutoff=cutoff)
        if warm is None:
            strategy, _, found = self._cold(goal)
        else:
            run = self._starts.run_wet(self._starts.from_wells(warm))
            strategy = self._strategy(run.controls)
            found = strategy.descend(run, goal)
        if strategy.misses(found) and found.run.cost < cutoff:
            found = self._repaired(strategy, found, goal)
        if found.merit < _HOPELESS * cutoff and self._study.model.transport and not planned:
            found = strategy.explore(found, patience=1).solution
        return self._schedule(strategy, found, rough=not strategy.misses(found))

    def _as_in_the_paper(self) -> Schedule:
        strategy = self._strategy(self._starts.spread(self._starts.natural_rate()))
        if len(self._bounds.lower) < self._periods:
            return self._finished(strategy, [self._cold(ROUGH)[2]])
        return self._schedule(
            strategy, strategy.with_penalties(self._bounds.lower.copy(), miss=0.5 * FEASIBLE)
        )

    def _strategy(self, controls: Floats) -> Strategy:
        pumped = controls[self._first if len(controls) > 1 else 0 :]
        total = max(float(pumped.sum(axis=1).mean()), 1e-3 * self._starts.natural_rate())
        prices = (
            np.abs(self._pumping.flat) + self._pumping.lift * np.abs(self._pumping.bores.resistance) * total
        )
        cost = total * float(prices[self._first :].max(axis=1).sum())
        return Strategy(self._optimizer, cost or 1.0, total)

    def _cold(self, goal: Goal) -> tuple[Strategy, Floats, Solution]:
        """Descend from a uniform schedule, which is returned too.

        The first steps have a floor under the flux that hides the stagnation points, and with them most
        of the local optima.
        """
        with self._floored(_FIRST_FLOOR):
            uniform = self._starts.uniform()
            strategy = self._strategy(uniform.controls)
            smooth = strategy.descend(uniform, _SMOOTH)
        return (
            strategy,
            uniform.controls,
            strategy.descend(self._optimizer.run(smooth.run.controls), goal, smooth),
        )

    def _schedule(self, strategy: Strategy, solution: Solution, rough: bool = False) -> Schedule:
        """A `rough` one has no gains, and costs what meeting its limits exactly would."""
        study, pumping, reserve, limit_rows = (
            self._study,
            self._pumping,
            self._dynamics.reserve,
            self._study.limit_rows,
        )
        if not rough and solution.run.excess.max() < 0.1:
            solution = strategy.swept(solution)
        run, rows, prices = solution.run, len(limit_rows.probe), self._optimizer.prices(solution)
        if not rough and (run is not self._optimizer.latest or run.excess[rows:].max(initial=0) > FEASIBLE):
            run = self._starts.run_wet(run.controls, FEASIBLE, first_cut=FEASIBLE)
        rates, shifts = self._by_well(run), self._optimizer.shifts[:rows]
        measure = Measure(study.definition.limits)[limit_rows.owner]
        values = (
            measure.back(measure.of(run.values[:rows]) + measure.sign * shifts)
            if shifts.any()
            else run.values
        )
        at_limits = limit_rows.by_limit(values)
        ahead = [
            value if limit.period > self._first else limit.bound
            for limit, value in zip(study.definition.limits, at_limits.values.tolist(), strict=True)
        ]
        miss = max(study.definition.worst_miss(ahead), run.excess[rows:].max(initial=0))
        paid, settled = not self._free_of_charge, run.cost < UNSETTLED
        return Schedule(
            wells=pumping.wells,
            rates=rates,
            cost=paid * settled * (solution.merit if rough else run.cost),
            at_limits=at_limits,
            miss=UNSETTLED if not settled else 0.0 if rough else float(miss),
            prices=paid * np.add.reduceat(prices[:rows], limit_rows.first),
            gains=self._gains(solution),
            stop=solution.stop,
            iterations=solution.iterations,
            symptoms=symptoms(study, pumping, self._dynamics.period_ends(), rates),
            held_back=tuple(np.unique(pumping.candidates[reserve.port[prices[rows:] > 0]]).tolist()),
        )


def _limits(study: Study, reserve: Reserve, bounds: Floats, first: int) -> Limits:
    """Return the study's rows, and then the reserve's. Those before the `first` period can never bind."""
    limits, limit_rows, kept = study.definition.limits, study.limit_rows, reserve.limits
    table = np.array([(one.sign * one.scale, one.quantity in OF_SOLUTE) for one in limits], float)
    scale, curved = table[limit_rows.owner].T
    alone = len(scale) + np.arange(reserve.count)[:, None]
    scale = np.concatenate([np.where(curved, scale / 2, scale), kept.scale])
    past = np.concatenate([limit_rows.period, reserve.period]) < first
    return Limits(
        np.where(past, _FAR * scale, np.concatenate([bounds[limit_rows.owner], kept.bound])),
        scale,
        np.concatenate([curved > 0, kept.curved]),
        np.concatenate([np.zeros(len(curved), bool), kept.firm]),
        None
        if limit_rows.neighbours is None
        else np.vstack([limit_rows.neighbours, alone.repeat(limit_rows.neighbours.shape[1], axis=1)]),
        np.concatenate([limit_rows.first, alone[:, 0]]),
    )
