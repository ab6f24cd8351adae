"""The best rates for given wells."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext

import numpy as np

from remedcore._aquifer.stability import require_stable
from remedcore._arrays import Floats
from remedcore._control.cddp import Goal, Optimizer, Solution
from remedcore._control.held import Held
from remedcore._control.problem import Limits
from remedcore._control.strategy import ROUGH, Strategy
from remedcore._errors import InputError
from remedcore._planning.problem.definition import FEASIBLE, OF_SOLUTE
from remedcore._planning.problem.dynamics import UNSETTLED, Outset, Remediation
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.reserve import Reserve, dry_from_the_start
from remedcore._planning.problem.rules import aims, controls, obstacle, rate_bounds, tidy
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.diagnosis import symptoms
from remedcore._planning.rates.schedule import Schedule
from remedcore._planning.rates.starts import Starts

# Screening goes no further with a network that is this many times too dear.
_HOPELESS = 1.2
# On a mesh of this many nodes the optima lie close together, and the jumps find the best of a pair's.
_FINE_NODES = 1000
# From here on, the search that a coarser model has made will do.
_SMALL_NODES = 4500
_SCREEN = ROUGH._replace(iterations=25)
_SMOOTH = Goal(gain=3e-3, miss=1.0, iterations=3)
# Floors under the flux, in ambient fluxes.
_FIRST_FLOOR, _SOFT_FLOOR = 2.0, 0.3
_FAR = 1e12


class RateOptimizer:
    """One network's problem and workspace. With `may_rest`, no well has to keep its lowest rate.

    From an `outset`, the periods before it are left at rest, and their limits aside.
    """

    def __init__(
        self,
        study: Study,
        wells: Sequence[int],
        tick: Callable[[], None] = lambda: None,
        may_rest: bool = False,
        outset: Outset | None = None,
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
        stages = 1 if definition.search.constant_rates else self._periods
        self._bounds = bounds = controls(definition, pumping, self._lowest, self._highest, stages)
        self._dynamics = Remediation(study, pumping, bounds.upper[0] > 0, outset)
        self._first = first = self._dynamics.first
        if stages > 1:
            bounds.lower[:first] = bounds.upper[:first] = 0
        limits = _limits(study, self._dynamics.reserve, outset.aims if outset else aims(definition), first)
        held = Held(self._dynamics, self._periods, limits) if definition.search.constant_rates else None
        self._optimizer = Optimizer(held or self._dynamics, bounds, limits, tick)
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
            if strategy.misses(best):
                return self._schedule(best)
        return self._finished(strategy, found)

    def _finished(self, strategy: Strategy, found: list[Solution]) -> Schedule:
        """Converge the best of some rough solutions, and the next if it proves not to be feasible."""
        schedules = []
        for rough in sorted(found, key=lambda solution: (strategy.misses(solution), solution.merit)):
            schedules.append(self._schedule(strategy.finish(rough)))
            if schedules[-1].feasible:
                break
        return min(schedules, key=lambda schedule: schedule.miss)

    @property
    def _is_fine(self) -> bool:
        return self._study.model.plan.nodes >= _FINE_NODES

    def _softened(self) -> AbstractContextManager[None]:
        """On a fine mesh each Gauss point near a stagnation point leaves a ripple that slows the search."""
        return self._floored(_SOFT_FLOOR) if self._is_fine else nullcontext()

    @contextmanager
    def _floored(self, ambient_fluxes: float) -> Iterator[None]:
        stepper, before = self._dynamics.stepper, self._dynamics.stepper.floor
        stepper.floor = self._study.model.aquifer.least_flux + ambient_fluxes * self._study.model.typical_flux
        try:
            yield
        finally:
            stepper.floor, self._optimizer.latest = before, None

    def _is_artefact(self, strategy: Strategy, solution: Solution) -> bool:
        """Whether the mesh errs by more than a limit, so that a slightly better optimum means nothing."""
        limits, found = self._study.definition.limits, self._study.limit_rows.by_limit(solution.run.values)
        return not strategy.misses(solution) and any(
            limit.quantity == "concentration" and value < -limit.bound
            for limit, value in zip(limits, found.values.tolist(), strict=True)
        )

    def screen(self, warm: Floats | None, cutoff: float) -> Schedule:
        """Solve once and roughly. The cost is that of meeting the limits exactly, to first order."""
        if self._study.definition.search.preset == "paper":
            return self._as_in_the_paper()
        if warm is None:
            strategy, _, found = self._cold(_SCREEN)
        else:
            run = self._starts.run_wet(self._starts.from_wells(warm))
            strategy = self._strategy(run.controls)
            found = strategy.descend(run, _SCREEN)
        if found.merit < _HOPELESS * cutoff:
            found = strategy.explore(found, patience=1).solution
        return self._schedule(found, rough=not strategy.misses(found))

    def _as_in_the_paper(self) -> Schedule:
        strategy = self._strategy(self._starts.spread(self._starts.natural_rate()))
        return self._schedule(strategy.with_penalties(self._bounds.lower.copy(), miss=0.5 * FEASIBLE))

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

    def _schedule(self, solution: Solution, rough: bool = False) -> Schedule:
        study, pumping, run, reserve = self._study, self._pumping, solution.run, self._dynamics.reserve
        limit_rows, rows, carried = study.limit_rows, len(study.limit_rows.probe), solution.sweep.carried
        if not rough and (run is not self._optimizer.latest or run.excess[rows:].max(initial=0) > FEASIBLE):
            run = self._starts.run_wet(run.controls, FEASIBLE, first_cut=FEASIBLE)
        rates = pumping.by_well(np.resize(run.controls, pumping.flat.shape))
        rates = tidy(study.definition, rates, self._lowest, self._highest)
        at_limits, prices = limit_rows.by_limit(run.values), solution.prices()
        gains = np.zeros((len(limit_rows.first), self._periods, len(pumping.wells)))
        if len(run.controls) == self._periods:
            by_row = pumping.by_well(solution.gains().transpose(2, 0, 1))
            np.add.at(gains, limit_rows.owner[carried[carried < rows]], by_row[carried < rows])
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
            gains=gains.transpose(1, 2, 0),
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
    )
