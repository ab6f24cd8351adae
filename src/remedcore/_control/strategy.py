"""Whole solves, from a first schedule to the best that can be found from it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from remedcore._arrays import Floats
from remedcore._control.cddp import Goal, Optimizer, Run, Solution
from remedcore._control.jumps import jumps
from remedcore._control.penalties import Hyperbolic, Multipliers

ROUGH = Goal(gain=5e-4, miss=0.03, iterations=40)
FINE = Goal(gain=1.5e-4, miss=1e-4, iterations=200)
_AFTER_JUMP = ROUGH._replace(iterations=10)
_MOST_JUMPS = 30
_MOST_GUESSED = 7
# Jumps are tried while they promise this share of the cost.
_WORTH = 3e-3
# A cold start's first step is damped this much more.
_WARY = 5
# Jumps that save this share of the cost show that the optima lie far apart.
_RUGGED = 0.01


class Explored(NamedTuple):
    """`rugged` says that another start may well end lower."""

    solution: Solution
    rugged: bool


@dataclass(frozen=True)
class Strategy:
    """`cost` and `control` are typical of a whole run's cost and of a stage's summed controls.

    The goals' gains are shares of that cost.
    """

    optimizer: Optimizer
    cost: float
    control: float

    @cached_property
    def _enforcement(self) -> Multipliers:
        return Multipliers(self.cost, self.optimizer.limits.firm)

    @property
    def damping(self) -> float:
        return 0.1 * self.cost / len(self.optimizer.controls.lower) / self.control**2

    def descend(self, run: Run, goal: Goal, after: Solution | None = None) -> Solution:
        """Solve from the dynamics' latest run, with the multipliers of an earlier solution if given."""
        goal = goal._replace(gain=goal.gain * min(self.cost, max(run.cost, 1e-3 * self.cost)))
        if after is None:
            return self.optimizer.solve(run, self._enforcement, goal, self._guess(run), _WARY * self.damping)
        resumed = after.run is run
        damping = min(after.damping, self.damping) if resumed else self.damping
        sweep = after.sweep if resumed and after.stop == "converged" else None
        found = self.optimizer.solve(run, self._enforcement, goal, after.multipliers, damping, sweep)
        return replace(found, iterations=found.iterations + after.iterations)

    def _guess(self, run: Run) -> Floats:
        """First multipliers, without which the first step would see no curvature in the limits."""
        shares = np.exp(4 * (run.excess - run.excess.max(initial=0)))
        if self.optimizer.limits.neighbours is not None:
            shares *= run.excess >= run.excess[self.optimizer.limits.neighbours].max(axis=1)
        shares[shares < 0.2] = shares[shares.argsort()[:-_MOST_GUESSED]] = 0
        return np.asarray(0.4 * self.cost * shares / max(shares.sum(), 1))

    def explore(self, best: Solution, patience: int) -> Explored:
        """Jump to better optima until none is worth trying, or `patience` jumps fail."""
        if best.stop != "converged" or self.misses(best):
            return Explored(best, rugged=True)
        best = self.swept(best)
        starts = jumps(self.optimizer, best, _WORTH * best.merit)
        first, spent, failures = best.merit, best.iterations, 0
        for _ in range(_MOST_JUMPS):
            if failures == patience or (start := next(starts, None)) is None:
                break
            found = self.descend(self.optimizer.run(start), _AFTER_JUMP, best)
            if found.stop == "iteration limit" and found.merit < best.merit:
                found = self.descend(found.run, ROUGH, found)
            spent += found.iterations - best.iterations
            if found.stop == "converged" and not self.misses(found) and found.merit < best.merit * (1 - 1e-4):
                best = self.swept(found)
                starts = jumps(self.optimizer, best, _WORTH * best.merit)
            else:
                failures += 1
        return Explored(replace(best, iterations=spent), rugged=best.merit < (1 - _RUGGED) * first)

    def swept(self, solution: Solution) -> Solution:
        return self.optimizer.swept(solution, self._enforcement)

    def finish(self, rough: Solution) -> Solution:
        """Converge fully, from a solution that need not be the dynamics' latest run."""
        if rough.run is self.optimizer.latest:
            return self.descend(rough.run, FINE, rough)
        return self.descend(self.optimizer.run(rough.run.controls), FINE, rough)

    def warily(self, run: Run, goal: Goal, after: Solution, damping: float) -> Solution:
        """Solve again after the limits have moved a little, with a damping that keeps the steps short."""
        goal = goal._replace(gain=goal.gain * max(run.cost, 1e-3 * self.cost))
        return self.optimizer.solve(run, self._enforcement, goal, after.multipliers, damping)

    def misses(self, solution: Solution) -> bool:
        """Whether a rough solution is too far from its limits to be taken for feasible."""
        at_ceiling = (solution.multipliers >= self._enforcement.ceiling).any()
        return bool(at_ceiling or solution.run.excess.max(initial=0) > 3 * ROUGH.miss)

    def with_penalties(self, start: Floats, miss: float) -> Solution:
        """The paper's way: raise the hyperbolic penalty's weight until no excess is above `miss`.

        The penalty also pushes inside the limits, so the weight rises until that costs little too.
        """
        run, spent = self.optimizer.run(start), 0
        for weight in 0.1 * 3.0 ** np.arange(12):
            penalty = Hyperbolic(self.cost, weight, shape=0.02)
            multipliers = penalty.terminal(np.arange(len(run.excess)), run.excess, run.excess).anchor
            goal = FINE._replace(gain=0.2 * FINE.gain * self.cost, iterations=60)
            found = self.optimizer.solve(run, penalty, goal, multipliers, self.damping)
            run, spent = found.run, spent + found.iterations
            if run.excess.max(initial=0) <= miss and run.cost - found.merit < 2e-3 * self.cost:
                break
        return replace(found, iterations=spent)
