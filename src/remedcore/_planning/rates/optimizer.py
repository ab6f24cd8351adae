"""The best rates for given wells: how far each kind of solve goes, and from which starts."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np

from remedcore._arrays import Floats
from remedcore._control.cddp import Goal, Solution
from remedcore._control.strategy import FINE, ROUGH, Strategy
from remedcore._planning.problem.definition import FEASIBLE
from remedcore._planning.problem.dynamics import UNSETTLED
from remedcore._planning.rates.repair import repaired
from remedcore._planning.rates.schedule import Schedule
from remedcore._planning.rates.workspace import Workspace

# Screening goes no further with a network that is this many times too dear.
_HOPELESS = 1.2
# On a mesh of this many nodes the optima lie close together, and the jumps find one of the best.
_FINE_NODES = 1000
# From here on, the search that a coarser model has made will do.
_SMALL_NODES = 4500
_SCREEN = ROUGH._replace(iterations=25)
# A screening mesh of the planner's errs by more than jumps, or the last iterations, could save.
_SCREEN_PLANNED = _SCREEN._replace(gain=1.5e-3)
# On a stand-in for a large model, later iterations only creep along limits that are out of reach.
_SCREEN_ROUGH = _SCREEN_PLANNED._replace(iterations=10)
_STAND_IN_ERROR, _DEAREST = 0.05, 3.0
_SMOOTH = Goal(gain=3e-3, miss=1.0, iterations=3)
# Floors under the flux, in ambient fluxes.
_FIRST_FLOOR, _SOFT_FLOOR = 2.0, 0.3


class RateOptimizer(Workspace):
    def best(self, warm: Floats | None = None, thorough: bool = False) -> Schedule:
        """Search from one start, and from more if optima are likely to lie far apart; converge fully."""
        if self._by_the_paper:
            return self._as_in_the_paper()
        with self._softened():
            strategy, uniform, first = self._cold(ROUGH)
            first, rugged = strategy.explore(first, patience=2)
            found = [first]
            # The jumps see one period at a time, and constant rates have none.
            if thorough or rugged or self.held or not self._is_fine:
                for start in self.starts.others(uniform, warm):
                    other = strategy.descend(self.starts.run_wet(start), ROUGH)
                    found.append(strategy.explore(other, patience=2).solution)
        return self._finished(strategy, found)

    def follow(self, warm: Floats, afresh: bool = True) -> Schedule:
        """Improve a schedule from a coarser model. Start `afresh` too, if that is cheap or needed."""
        if self._by_the_paper:
            return self._as_in_the_paper()
        small = self.study.model.plan.nodes < _SMALL_NODES
        with self._softened():
            run = self.starts.run_wet(self.starts.from_wells(warm))
            strategy = self.strategy(run.controls)
            found = [strategy.descend(run, ROUGH)]
            if small:
                found = [strategy.explore(found[0], patience=2).solution]
            if (small and afresh) or strategy.misses(found[0]):
                fresh, _, cold = self._cold(ROUGH)
                found.append(fresh.explore(cold, patience=2).solution)
        return self._finished(strategy, found)

    def resume(self, warm: Floats) -> Schedule:
        """Converge from rates that are nearly right. If they end infeasible, try a fresh start too."""
        starts = self.starts
        run = starts.run_wet(starts.from_wells(warm))
        strategy = self.strategy(run.controls if run.controls.any() else starts.spread(starts.natural_rate()))
        found = [strategy.descend(run, ROUGH)]
        if strategy.misses(found[0]):
            found.append(self._cold(ROUGH)[2])
            best = min(found, key=lambda one: (strategy.misses(one), one.run.excess.clip(0).sum()))
            found = [repaired(self, strategy, best, ROUGH)]
            if strategy.misses(found[0]):
                return self.schedule(strategy, found[0])
        return self._finished(strategy, found)

    def screen(self, warm: Floats | None, cutoff: float = np.inf) -> Schedule:
        """Solve once and roughly. The cost is that of meeting the limits exactly, to first order."""
        if self._by_the_paper:
            return self._as_in_the_paper()
        transport = self.study.model.transport
        aquifer = self.study.definition.aquifer
        planned = transport and (aquifer.refinement is not None or aquifer.cells is not None)
        rough = aquifer.cells and aquifer.cells.rough
        goal = (_SCREEN_ROUGH if rough else _SCREEN_PLANNED if planned else _SCREEN)._replace(cutoff=cutoff)
        if warm is None:
            strategy, _, found = self._cold(goal)
        else:
            run = self.starts.run_wet(self.starts.from_wells(warm))
            strategy = self.strategy(run.controls)
            found = strategy.descend(run, goal)
        if strategy.misses(found) and found.run.cost < cutoff and not found.abandoned:
            found = repaired(self, strategy, found, goal)
        if found.merit < _HOPELESS * cutoff and transport and not planned:
            found = strategy.explore(found, patience=1).solution
        if not rough:
            return self.schedule(strategy, found, rough=not strategy.misses(found))
        # A miss within a stand-in's own error is for the model itself to judge, whatever its price here.
        share = min(_DEAREST * found.run.cost / (found.multipliers.sum() or np.inf), 1)
        near = found.run.excess.max() < _STAND_IN_ERROR and found.run.cost < UNSETTLED
        return self.schedule(
            strategy, replace(found, multipliers=share * found.multipliers) if near else found, near
        )

    def _finished(self, strategy: Strategy, found: list[Solution]) -> Schedule:
        """Converge the best of some rough solutions, and the next if it proves not to be feasible."""
        schedules = []
        for rough in sorted(found, key=lambda solution: (strategy.misses(solution), solution.merit)):
            schedules.append(self.schedule(strategy, repaired(self, strategy, strategy.finish(rough), FINE)))
            if schedules[-1].feasible:
                break
        return min(schedules, key=lambda schedule: schedule.miss)

    @property
    def _by_the_paper(self) -> bool:
        """The paper's penalty is for rates that are free in every period."""
        return self.study.definition.search.preset == "paper" and not self.pushed

    @property
    def _is_fine(self) -> bool:
        return self.study.model.plan.nodes >= _FINE_NODES

    def _softened(self) -> AbstractContextManager[None]:
        """On a fine mesh each Gauss point near a stagnation point leaves a ripple that slows the search."""
        return self.floored(_SOFT_FLOOR) if self._is_fine else nullcontext()

    def _as_in_the_paper(self) -> Schedule:
        strategy = self.strategy(self.starts.spread(self.starts.natural_rate()))
        return self.schedule(strategy, strategy.with_penalties(self.bounds.lower.copy(), miss=0.5 * FEASIBLE))

    def _cold(self, goal: Goal) -> tuple[Strategy, Floats, Solution]:
        """Descend from a uniform schedule, which is returned too.

        The first steps have a floor under the flux that hides the stagnation points, and with them most
        of the local optima.
        """
        with self.floored(_FIRST_FLOOR):
            uniform = self.starts.uniform()
            strategy = self.strategy(uniform.controls)
            smooth = strategy.descend(uniform, _SMOOTH)
        found = strategy.descend(self.optimizer.run(smooth.run.controls), goal, smooth)
        return strategy, uniform.controls, found
