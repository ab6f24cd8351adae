"""Newton's method where controls are switched on and off, and where their peaks are paid for."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from remedcore._arrays import Floats, Indices
from remedcore._control.cddp import Goal, Run, Solution, Sweep
from remedcore._control.charges import Charges
from remedcore._control.controls import Controls
from remedcore._control.newton import Newton
from remedcore._control.penalties import Enforcement
from remedcore._control.problem import Limits, Pushing
from remedcore._control.proposals import Patterns, Proposal, Proposer, Quadratic
from remedcore._control.quadratic import convex

# A goal that allows less of a miss than this is a fine one.
_FINE = 5e-3
# So many proposals are run in a round of a rough solve, and of a fine one. The model is of second order at
# best, so those that it finds dearer by these shares of the cost may still be cheaper.
_TRIED, _DOUBT = (2, 8), (0.0, 0.1)
# They take so many rounds at most, and so much work goes into single switches in each.
_ROUNDS, _WORK = (3, 10), (3000, 20_000)
# The integer program takes so many switches at most: if the limits are curved, and if they are straight.
_WHOLE = (12, 24), (60, 400)
# What a unit of excess costs in a proposal, in typical costs.
_PRICE = 100.0
# Peaks are told apart in so many steps.
_SIZES = 20


class Switching(Newton):
    """Each solve keeps to one pattern, and then tries those that a model about its end proposes."""

    def __init__(
        self,
        dynamics: Pushing,
        controls: Controls,
        limits: Limits,
        tick: Callable[[Run], None],
        stages: Indices,
        charges: Charges,
        straight: bool,
    ) -> None:
        """The limits are `straight` if they are about linear in the controls."""
        super().__init__(dynamics, controls, limits, tick, stages, charges)
        self._patterns, self._straight = Patterns(controls, charges), straight
        self._concave = [peak.unit for peak in charges.peaks if peak.tariff.exponent < 1]

    def solve(
        self,
        run: Run,
        enforcement: Enforcement,
        goal: Goal,
        multipliers: Floats,
        damping: float,
        sweep: Sweep | None = None,
    ) -> Solution:
        """A solve whose goal allows any miss only finds a start, so it pays no heed to the switches."""
        if goal.miss >= 1:
            return self._relaxed(run, enforcement, goal, multipliers, damping)
        fine = goal.miss < _FINE

        def kept_to(start: Run, known: Floats, cutoff: float) -> Solution:
            self.in_force = self._patterns.bounds(self._patterns.of(start.controls))
            return Newton.solve(self, start, enforcement, goal._replace(cutoff=cutoff), known, damping)

        if not self.controls.keeps(run.controls):
            loose = self._relaxed(run, enforcement, goal, multipliers, damping)
            first = self._proposals(loose, enforcement.cost, fine)
            run = self.run(first[0].controls if first else self.controls.nearest(loose.run.controls))
            multipliers = loose.multipliers
        best = kept_to(run, multipliers, goal.cutoff)
        several = len(self._concave) > 1 or (fine and bool(self._concave))
        tried, spent = {self._key(best.run.controls)}, best.iterations
        for _ in range(_ROUNDS[fine] if self._patterns.discrete or several else 0):
            before, starts = best, dict[object, Floats]()
            for rise, controls in self._proposals(best, enforcement.cost, fine):
                if rise < _DOUBT[fine] * enforcement.cost - goal.gain and self._key(controls) not in tried:
                    starts.setdefault(self._key(controls), controls)
            for key, controls in list(starts.items())[: _TRIED[fine]]:
                tried.add(key)
                found = kept_to(self.run(controls), best.multipliers, goal.cutoff)
                spent += found.iterations
                if _better(found, best, goal):
                    best = found
                    break
            if best is before:
                break
        latest = best.run if best.run is self.latest else self.run(best.run.controls)
        return replace(best, run=latest, iterations=spent)

    def _key(self, controls: Floats) -> object:
        """Tell apart the patterns, and the optima that concave costs have within one."""
        total = float(controls.sum(axis=1).max()) or 1.0
        concave = (peak for peak in self.charges.peaks if peak.tariff.exponent < 1)
        sizes = (math.ceil(_SIZES * (peak.of(controls) - peak.free) / total - 1e-6) for peak in concave)
        return self._patterns.of(controls).key, tuple(sizes)

    def _relaxed(
        self, run: Run, enforcement: Enforcement, goal: Goal, multipliers: Floats, damping: float
    ) -> Solution:
        whole, self.in_force = self.charges, replace(self.controls, least=None)
        self.charges = whole.relaxed()
        try:
            return super().solve(self._outcome(run.controls), enforcement, goal, multipliers, damping)
        finally:
            self.charges = whole

    def _proposals(self, about: Solution, cost: float, fine: bool) -> list[Proposal]:
        model = self.linearized(about.run, about.multipliers)
        size, cost = len(model.gradient), max(cost, about.run.cost)
        slight = 1e-6 * cost / (about.run.controls.max() or self.controls.upper.max()) ** 2
        dearest = np.add.reduceat(about.multipliers, self.limits.fields).max()
        quadratic = Quadratic(
            about.run.controls,
            model.gradient,
            convex(model.curvature, np.zeros(size, bool), np.empty((0, size))) + slight * np.eye(size),
            model.slopes,
            about.run.excess[model.rows],
            self.groups[model.rows],
            np.full(len(self.limits.fields), max(_PRICE * cost, dearest)),
            about.multipliers[model.rows] > 0,
            model.gradient + about.multipliers[model.rows] @ model.slopes,
        )
        exact = (fine or self._patterns.discrete) and self._patterns.count <= _WHOLE[self._straight][fine]
        return Proposer(self._patterns, quadratic, cost).proposals(exact, _WORK[fine])


def _better(found: Solution, than: Solution, goal: Goal) -> bool:
    own, other = (max(float(one.run.excess.max()), 0) for one in (found, than))
    if max(own, other) > 3 * goal.miss:
        return own < 0.99 * other
    return found.merit < than.merit - goal.gain
