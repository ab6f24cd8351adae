"""One network's control problem, and the schedules that its solutions stand for."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np

from remedcore._aquifer.stability import is_conditional, require_stable
from remedcore._arrays import Floats
from remedcore._control.cddp import Optimizer, Run, Solution
from remedcore._control.newton import Newton
from remedcore._control.problem import Limits, Pushing
from remedcore._control.strategy import Strategy
from remedcore._control.switching import Switching
from remedcore._errors import InputError
from remedcore._planning.problem.bill import charges
from remedcore._planning.problem.blend import Blend
from remedcore._planning.problem.definition import FEASIBLE
from remedcore._planning.problem.dynamics import UNSETTLED, Outset, Remediation
from remedcore._planning.problem.reserve import Reserve, dry_from_the_start
from remedcore._planning.problem.rules import aims, obstacle
from remedcore._planning.problem.staging import Staging
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.diagnosis import symptoms
from remedcore._planning.rates.schedule import Schedule, Sighting
from remedcore._planning.rates.starts import Starts, natural_rate

# Newton's method is dense in the rates, and takes no more than this many of its own accord.
_MOST_PUSHED = 400
_FAR = 1e12
# Less than this share of the usual rate is not worth pumping, if it is too strong for the plant.
_TRICKLE = 0.03
# The paper's penalty prices every limit, so a well is held back only if it is this near to its reserve.
_NEAR_RESERVE = 0.1


class Workspace:
    """With `may_rest`, no well has to keep its lowest rate. `tick` sees the rates at each iteration.

    From an `outset`, the periods before it are left at rest, and their limits aside. With fewer `stages` than
    periods, rates are held through several. `shifts` are added to the limits' excess. Newton's method is used
    if the rules or the prices need it, if it is faster, or if it is asked for as `newton`.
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
        newton: bool = False,
    ) -> None:
        self.study, definition = study, study.definition
        if not may_rest and (cause := obstacle(definition, wells)):
            raise InputError(cause)
        dry = dry_from_the_start(study, np.array(wells, np.intp)).tolist()
        self.staging = staging = Staging(
            study, wells, stages, outset.pumped if outset else None, may_rest, dry
        )
        pumping, bounds = staging.pumping, staging.controls
        self.pumping, self.bounds, self._stage_of = pumping, bounds, staging.stage_of
        periods, self.rows, self.first = len(self._stage_of), len(study.limit_rows.probe), len(staging.past)
        lumps = charges(
            definition, pumping, staging.firsts, staging.past, outset.built if outset else staging.past
        )
        self._charges = lumps = lumps.relaxed() if may_rest else lumps
        self.paid = bool(pumping.flat.any() or pumping.lift.any() or pumping.toll.any() or lumps)
        if not self.paid:  # any plan that meets the limits would do, so find the one that pumps least
            pumping.flat = pumping.flat + np.array(definition.aquifer.periods)[:, None]
        for prices in (pumping.flat, pumping.lift, pumping.toll):
            prices[: self.first] = 0
        self.held, switched = len(bounds.lower) < periods, bool(lumps) or bounds.least is not None
        # Derivatives cost a column for each limit that is pulled back, or each rate that is pushed forward.
        limited = self.rows + periods * int((pumping.bores.dries & (pumping.sign > 0)).sum())
        # On cells, only that way gives the curvature.
        limited += _MOST_PUSHED * bool(definition.aquifer.cells)
        pushed = limited > bounds.lower.size <= _MOST_PUSHED and definition.search.preset != "paper"
        self.pushed = pushed = pushed or newton or self.held or switched or bounds.links is not None
        bounded = outset.aims if outset else aims(definition)
        self.blend = Blend(study, pumping, bounded, natural_rate(study, bounds) / 2)
        extracts = bounds.upper.max(axis=0) > 0
        self.dynamics = Remediation(study, pumping, extracts, outset, pushed and not outset, self.blend)
        limits = _limits(study, self.dynamics.reserve, bounded, self.first)
        self._switched, self._sighted = (
            switched,
            partial(_sighted, study, staging, self.blend, self.paid, tick),
        )
        self.pose(self.dynamics, limits)
        self.starts = Starts(study, staging, self.optimizer, self.dynamics.reserve)
        if shifts is not None:
            self.optimizer.shifts[: self.rows] = shifts[study.limit_rows.owner]
        extremes = (bounds.nearest(bounds.upper * (pumping.sign == sign)) for sign in set(pumping.sign))
        for rates in extremes if is_conditional(study.model) else ():
            require_stable(study.model, pumping.ports, rates[self._stage_of])

    def pose(self, dynamics: Pushing, limits: Limits) -> None:
        """Set the optimiser to some limits, of which the reserve's are the last."""
        bounds, straight = self.bounds, not self.study.model.transport
        self.optimizer = Optimizer(dynamics, bounds, limits, self._sighted)
        if self.pushed:
            given = dynamics, bounds, limits, self._sighted, self._stage_of, self._charges
            self.optimizer = Switching(*given, straight) if self._switched else Newton(*given)

    def strategy(self, controls: Floats) -> Strategy:
        """Return one whose scales are those of these controls."""
        pumping, pumped = self.pumping, controls[self._stage_of[self.first] :]
        total = max(float(pumped.sum(axis=1).mean()), 1e-3 * self.starts.natural_rate())
        total = total if self.bounds.least is None else max(total, float(self.bounds.least.max()))
        prices = np.abs(pumping.flat) + pumping.lift * np.abs(pumping.bores.resistance) * total
        cost = total * float(prices[self.first :].max(axis=1).sum())
        if self._charges or pumping.toll.any():
            cost += self._charges.cost(self.starts.spread(total)) + self.dynamics.tolls
        return Strategy(self.optimizer, cost or 1.0, total)

    @contextmanager
    def floored(self, ambient_fluxes: float) -> Iterator[None]:
        """Put a floor under the flux for a while."""
        model, before = self.study.model, self.dynamics.floor
        self.dynamics.floor = model.aquifer.least_flux + ambient_fluxes * model.typical_flux
        try:
            yield
        finally:
            self.dynamics.floor = before
            self.optimizer.latest = None

    def schedule(self, strategy: Strategy, solution: Solution, rough: bool = False) -> Schedule:
        """A `rough` one counts as feasible, and costs what meeting its limits exactly would."""
        study, pumping, rows, limit_rows = self.study, self.pumping, self.rows, self.study.limit_rows
        if not rough and not strategy.misses(solution):
            solution = strategy.swept(solution)
        run, prices = solution.run, self.optimizer.prices(solution)
        if not rough and (run is not self.optimizer.latest or run.excess[rows:].max(initial=0) > FEASIBLE):
            run = self.starts.run_wet(run.controls, FEASIBLE, first_cut=FEASIBLE)
        run = self._without_trickles(run)
        rates, values = self.staging.by_well(run.controls), run.values
        if (shifts := self.optimizer.shifts[:rows]).any():
            measure = limit_rows.measure
            values = measure.back(measure.of(values[:rows]) + measure.sign * shifts)
        pumped = run.controls[self._stage_of]
        at_limits = limit_rows.by_limit(self.blend.plain(values, pumped))
        prices[self.blend.rows] *= self.blend.shares(pumped)
        ahead = [
            value if limit.period > self.first else limit.bound
            for limit, value in zip(study.definition.limits, at_limits.values.tolist(), strict=True)
        ]
        miss = max(study.definition.worst_miss(ahead), run.excess[rows:].max(initial=0))
        binds = (prices[rows:] > 0) & (run.excess[rows:] > -_NEAR_RESERVE)
        settled, kept = run.cost < UNSETTLED, self.dynamics.reserve.port[binds]
        return Schedule(
            wells=pumping.wells,
            rates=rates,
            cost=self.paid * settled * (solution.merit if rough else run.cost),
            at_limits=at_limits,
            miss=UNSETTLED if not settled else 0.0 if rough else float(miss),
            prices=self.paid * np.add.reduceat(prices[:rows], limit_rows.first),
            gains=self.gains(solution),
            stop=solution.stop,
            iterations=solution.iterations,
            symptoms=symptoms(study, pumping, self.dynamics.period_ends(), rates),
            held_back=tuple(np.unique(pumping.candidates[kept]).tolist()),
        )

    def gains(self, solution: Solution) -> Floats:
        """Return a schedule's; they are zero if the solution has no backward sweep."""
        gains = np.zeros((len(self.study.definition.limits), len(self._stage_of), len(self.pumping.wells)))
        if sweep := solution.sweep:
            own, by_row = sweep.carried < self.rows, self.pumping.by_well(sweep.gains().transpose(2, 0, 1))
            np.add.at(gains, self.study.limit_rows.owner[sweep.carried[own]], by_row[own])
        return gains.transpose(1, 2, 0)

    def _without_trickles(self, run: Run) -> Run:
        """A solve that ends a hair short of stopping the wells would leave the influent far too strong."""
        blend, pumped = self.blend, run.controls[self._stage_of]
        if not len(blend.rows):
            return run
        limits, shares = self.optimizer.limits[blend.rows], blend.shares(pumped)
        over = limits.excess(blend.plain(run.values, pumped)[blend.rows]) > FEASIBLE / 2
        if not len(stopped := self._stage_of[blend.period[over & (shares < _TRICKLE)]]):
            return run
        controls = run.controls.copy()
        controls[stopped] *= self.pumping.sign < 0
        return self.optimizer.run(self.bounds.nearest(controls))


def _sighted(
    study: Study,
    staging: Staging,
    blend: Blend,
    paid: bool,
    tick: Callable[[Sighting], None] | None,
    run: Run,
) -> None:
    """As a method, it would close a cycle of references, and keep each network's factors in memory."""
    if tick:
        values = blend.plain(run.values, run.controls[staging.stage_of])
        miss = study.definition.worst_miss(study.limit_rows.by_limit(values).values.tolist())
        tick(Sighting(staging.pumping.wells, staging.by_well(run.controls), paid * run.cost, miss))


def _limits(study: Study, reserve: Reserve, bounds: Floats, first: int) -> Limits:
    """Return the study's rows, and then the reserve's. Those before the `first` period can never bind."""
    limit_rows, kept = study.limit_rows, reserve.limits
    measure = limit_rows.measure
    alone, beside = len(measure.scale) + np.arange(reserve.count), limit_rows.neighbours
    scale = np.concatenate([measure.sign * measure.scale / (1 + measure.curved), kept.scale])
    past = np.concatenate([limit_rows.period, reserve.period]) < first
    return Limits(
        np.where(past, _FAR * scale, np.concatenate([bounds[limit_rows.owner], kept.bound])),
        scale,
        np.concatenate([measure.curved, kept.curved]),
        np.concatenate([np.zeros_like(measure.curved), kept.firm]),
        None if beside is None else np.vstack([beside, alone[:, None].repeat(beside.shape[1], axis=1)]),
        np.concatenate([limit_rows.first, alone]),
    )
