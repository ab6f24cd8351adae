"""The best rates for given wells."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext

import numpy as np

from remedcore._aquifer.stability import require_stable
from remedcore._arrays import Floats
from remedcore._control.cddp import Goal, Optimizer, Run, Solution
from remedcore._control.held import Held
from remedcore._control.problem import Controls, Limits
from remedcore._control.strategy import ROUGH, Strategy
from remedcore._errors import InputError
from remedcore._planning.definition import FEASIBLE, Definition, Well
from remedcore._planning.diagnosis import symptoms
from remedcore._planning.dynamics import Remediation
from remedcore._planning.pumping import Pumping
from remedcore._planning.schedule import Schedule
from remedcore._planning.study import Study

# Screening goes no further with a network that is this many times too dear.
_HOPELESS = 1.2
# On a mesh of this many nodes the optima lie close together, and the jumps find the best of a pair's.
_FINE_NODES = 1000
# From here on, the search that a coarser model has made will do.
_SMALL_NODES = 4500
_SCREEN = ROUGH._replace(iterations=25)
_RANDOM_SPREADS = (0.8, 2.0)
_SMOOTH = Goal(gain=3e-3, miss=1.0, iterations=3)
# Floors under the flux, in ambient fluxes.
_FIRST_FLOOR, _SOFT_FLOOR = 2.0, 0.3


def highest_rate(definition: Definition, well: Well) -> float:
    if well.max_rate is None and definition.max_total_rate == np.inf:
        raise InputError(f"wells.max_rate: is missing for {well.name!r}, and planning needs it")
    return definition.max_total_rate if well.max_rate is None else well.max_rate


def least_extraction(definition: Definition, wells: Sequence[int]) -> float:
    return sum(max(definition.wells[well].min_rate, 0) for well in wells)


class Scheduler:
    """One network's problem and workspace. With `may_rest`, no well has to keep its lowest rate."""

    def __init__(
        self,
        study: Study,
        wells: Sequence[int],
        tick: Callable[[], None] = lambda: None,
        may_rest: bool = False,
    ) -> None:
        self._study, definition = study, study.definition
        self._lowest = np.array([definition.wells[well].min_rate for well in wells])
        self._highest = np.array([highest_rate(definition, definition.wells[well]) for well in wells])
        if may_rest:
            self._lowest, self._highest = np.minimum(self._lowest, 0), np.maximum(self._highest, 0)
        elif least_extraction(definition, wells) > definition.max_total_rate:
            raise InputError("wells.max_total_rate: is less than these wells' lowest rates together")
        self._pumping = pumping = Pumping(study, wells, self._highest > 0, self._lowest < 0)
        self._free_of_charge = not (pumping.flat.any() or pumping.lift.any())
        if self._free_of_charge:  # any plan that meets the limits would do, so find the one that pumps least
            pumping.flat = pumping.flat + np.array(definition.aquifer.periods)[:, None]
        self._periods = len(definition.aquifer.periods)
        self._dynamics, limits = Remediation(study, pumping), _limits(definition)
        if definition.search.constant_rates:
            held = Held(self._dynamics, self._periods, limits)
            self._optimizer = Optimizer(held, self._controls(1), limits, tick)
        else:
            self._optimizer = Optimizer(self._dynamics, self._controls(self._periods), limits, tick)
        self._bounds = bounds = self._optimizer.controls
        extremes = (bounds.nearest(bounds.upper * (pumping.sign == sign)) for sign in set(pumping.sign))
        for rates in extremes if study.model.settings.conditionally_stable else ():
            require_stable(study.model, pumping.ports, np.resize(rates, pumping.flat.shape))

    def _controls(self, stages: int) -> Controls:
        pumping = self._pumping
        ends = pumping.by_port(np.array([self._lowest, self._highest]))
        twins = np.flatnonzero(np.diff(pumping.owner) == 0)
        return Controls(
            lower=np.tile(ends.min(axis=0), (stages, 1)),
            upper=np.tile(ends.max(axis=0), (stages, 1)),
            counted=np.maximum(pumping.sign, 0),
            total=self._study.definition.max_total_rate * pumping.unit,
            exclusive=np.column_stack([twins, twins + 1]),
        )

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
                for start in self._other_starts(uniform, warm):
                    other = strategy.descend(self._optimizer.run(start), ROUGH)
                    found.append(strategy.explore(other, patience=2).solution)
        return self._finished(strategy, found)

    def follow(self, warm: Floats, afresh: bool = True) -> Schedule:
        """Improve a schedule from a coarser model. Start `afresh` too, if that is cheap or needed."""
        if self._study.definition.search.preset == "paper":
            return self._as_in_the_paper()
        small = self._study.model.mesh.nodes < _SMALL_NODES
        with self._softened():
            run = self._optimizer.run(self._from_wells(warm))
            strategy = self._strategy(run.controls)
            found = [strategy.descend(run, ROUGH)]
            if small:
                found = [strategy.explore(found[0], patience=2).solution]
            if (small and afresh) or strategy.misses(found[0]):
                fresh, _, cold = self._cold(ROUGH)
                found.append(fresh.explore(cold, patience=2).solution)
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
        return self._study.model.mesh.nodes >= _FINE_NODES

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
        limits = self._optimizer.limits
        return not strategy.misses(solution) and bool(
            (solution.run.values < -limits.bound)[limits.curved].any()
        )

    def screen(self, warm: Floats | None, cutoff: float) -> Schedule:
        """Solve once and roughly. The cost is that of meeting the limits exactly, to first order."""
        if self._study.definition.search.preset == "paper":
            return self._as_in_the_paper()
        if warm is None:
            strategy, _, found = self._cold(_SCREEN)
        else:
            run = self._optimizer.run(self._from_wells(warm))
            strategy = self._strategy(run.controls)
            found = strategy.descend(run, _SCREEN)
        if found.merit < _HOPELESS * cutoff:
            found = strategy.explore(found, patience=1).solution
        return self._schedule(found, rough=not strategy.misses(found))

    def _as_in_the_paper(self) -> Schedule:
        strategy = self._strategy(self._spread(self._natural_rate()))
        return self._schedule(strategy.with_penalties(self._bounds.lower.copy(), miss=0.5 * FEASIBLE))

    def _natural_rate(self) -> float:
        most = float(self._bounds.upper[0].sum())
        return min(max(self._study.model.throughflow, 1e-4 * most), most) or 1.0

    def _spread(self, total: float) -> Floats:
        """Share a total among the wells, each on its first port."""
        first = np.diff(self._pumping.owner, prepend=-1) > 0
        return self._bounds.nearest(np.broadcast_to(first * total / first.sum(), self._bounds.lower.shape))

    def _uniform(self) -> Run:
        """Run steady rates, halved or doubled until they about meet the limits."""
        total = self._natural_rate()
        run, factor = self._optimizer.run(self._spread(total)), 0.0
        for _ in range(14):
            worst = run.excess.max(initial=-np.inf)
            wanted = 1.5 if worst > 1 else 0.5 if worst < -1 else 0.0
            controls = self._spread(total := total * wanted)
            if not wanted or factor not in (0, wanted) or np.array_equal(controls, run.controls):
                break
            before, run, factor = run, self._optimizer.run(controls), wanted
            if wanted > 1 and run.excess.max() >= worst:
                return self._optimizer.run(before.controls)
        return run

    def _strategy(self, controls: Floats) -> Strategy:
        total = max(float(controls.sum(axis=1).mean()), 1e-3 * self._natural_rate())
        prices = np.abs(self._pumping.flat) + self._pumping.lift * np.abs(self._pumping.resistance) * total
        cost = total * float(prices.max(axis=1).sum())
        return Strategy(self._optimizer, cost or 1.0, total)

    def _cold(self, goal: Goal) -> tuple[Strategy, Floats, Solution]:
        """Descend from a uniform schedule, which is returned too.

        The first steps have a floor under the flux that hides the stagnation points, and with them most
        of the local optima.
        """
        with self._floored(_FIRST_FLOOR):
            uniform = self._uniform()
            strategy = self._strategy(uniform.controls)
            smooth = strategy.descend(uniform, _SMOOTH)
        return (
            strategy,
            uniform.controls,
            strategy.descend(self._optimizer.run(smooth.run.controls), goal, smooth),
        )

    def _other_starts(self, uniform: Floats, warm: Floats | None) -> Iterator[Floats]:
        if warm is not None:
            yield self._from_wells(warm)
        if not self._study.model.transport:  # heads are linear in the rates, so there is one optimum
            return
        yield uniform
        random, time = np.random.default_rng(0), np.linspace(-1, 1, len(uniform))[:, None]
        yield self._bounds.nearest(uniform * (1 - time))
        for spread in _RANDOM_SPREADS:
            shares = np.exp(
                random.normal(0, spread, uniform.shape[1]) + random.normal(0, 1, uniform.shape[1]) * time
            )
            yield self._bounds.nearest(shares * uniform.sum() / shares.sum())

    def _from_wells(self, rates: Floats) -> Floats:
        controls = self._pumping.by_port(rates)
        return self._bounds.nearest(controls if len(self._bounds.lower) > 1 else controls.mean(axis=0)[None])

    def _tidy(self, rates: Floats) -> Floats:
        """Undo the round-off that would leave a rate beside its bound, or a total above its own."""
        noise = 1e-12 * np.abs(rates).max()
        for bound in (np.zeros(1), self._lowest, self._highest):
            rates = np.where(np.abs(rates - bound) <= noise, bound, rates)
        over = np.maximum(rates, 0).sum(axis=1) - self._study.definition.max_total_rate
        slack = np.minimum(rates - np.maximum(self._lowest, 0), self._highest - rates)
        for period in np.flatnonzero((over > -0.01 * noise) & (slack.max(axis=1) > np.abs(over) + noise)):
            rates[period, slack[period].argmax()] -= over[period] + 0.01 * noise
        return rates

    def _schedule(self, solution: Solution, rough: bool = False) -> Schedule:
        definition, pumping, run = self._study.definition, self._pumping, solution.run
        if not rough and run is not self._optimizer.latest:
            self._optimizer.run(run.controls)
        rates = self._tidy(pumping.by_well(np.resize(run.controls, pumping.flat.shape)))
        gains = np.zeros((self._periods, len(pumping.wells), len(run.values)))
        if len(run.controls) == self._periods:
            gains = pumping.by_well(solution.gains().swapaxes(1, 2)).swapaxes(1, 2)
        paid = not self._free_of_charge
        return Schedule(
            wells=pumping.wells,
            rates=rates,
            cost=paid * (solution.merit if rough else run.cost),
            values=run.values,
            miss=0.0 if rough else definition.worst_miss(run.values.tolist()),
            prices=paid * solution.prices(),
            gains=gains,
            stop=solution.stop,
            iterations=solution.iterations,
            symptoms=symptoms(self._study, pumping, self._dynamics.period_ends(), rates),
        )


def _limits(definition: Definition) -> Limits:
    curved = np.array([limit.quantity == "concentration" for limit in definition.limits], bool)
    scale = np.array([limit.sign * limit.scale for limit in definition.limits], float)
    return Limits(
        np.array([limit.bound for limit in definition.limits], float),
        np.where(curved, scale / 2, scale),
        curved,
    )
