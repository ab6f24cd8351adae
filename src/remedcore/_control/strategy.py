"""Whole solves, from a first schedule to the best that can be found from it."""

from dataclasses import dataclass, replace

import numpy as np

from remedcore._arrays import Floats
from remedcore._control.cddp import Goal, Optimizer, Run, Solution
from remedcore._control.jumps import jumps
from remedcore._control.penalties import Hyperbolic, Multipliers

ROUGH = Goal(gain=5e-4, miss=0.03, iterations=40)
FINE = Goal(gain=3e-5, miss=5e-5, iterations=200)
_AFTER_JUMP = ROUGH._replace(iterations=10)
_MOST_JUMPS = 30


@dataclass(frozen=True)
class Strategy:
    """`cost` and `control` are typical of a whole run's cost and of a stage's summed controls.

    The goals' gains are shares of that cost.
    """

    optimizer: Optimizer
    cost: float
    control: float

    @property
    def damping(self) -> float:
        return 0.1 * self.cost / len(self.optimizer.controls.lower) / self.control**2

    def descend(self, run: Run, goal: Goal, after: Solution | None = None) -> Solution:
        """Solve from the dynamics' latest run, with the multipliers of an earlier solution if given."""
        multipliers = np.zeros(len(run.excess)) if after is None else after.multipliers
        damping = min(after.damping, self.damping) if after and after.run is run else self.damping
        goal = goal._replace(gain=goal.gain * min(self.cost, max(run.cost, 1e-3 * self.cost)))
        found = self.optimizer.solve(run, Multipliers(self.cost), goal, multipliers, damping)
        return replace(found, iterations=found.iterations + (after.iterations if after else 0))

    def explore(self, best: Solution, worth: float, patience: int) -> Solution:
        """Jump to better optima until none promises `worth` (a share of the cost), or `patience` jumps fail."""
        if self.misses(best):
            return best
        starts = jumps(self.optimizer, best, worth * best.merit)
        spent = best.iterations
        for _ in range(_MOST_JUMPS):
            if not patience or (start := next(starts, None)) is None:
                break
            found = self.descend(self.optimizer.run(start), _AFTER_JUMP, best)
            spent += found.iterations - best.iterations
            if not self.misses(found) and found.merit < best.merit * (1 - 1e-4):
                best, starts = found, jumps(self.optimizer, found, worth * found.merit)
            else:
                patience -= 1
        return replace(best, iterations=spent)

    def finish(self, rough: Solution) -> Solution:
        """Converge fully, from a solution that need not be the dynamics' latest run."""
        rough = replace(rough, run=self.optimizer.run(rough.run.controls))
        return self.descend(rough.run, FINE, rough)

    def misses(self, solution: Solution) -> bool:
        """Whether a rough solution is too far from its limits to be taken for feasible."""
        at_ceiling = solution.multipliers.max(initial=0) >= Multipliers(self.cost).ceiling
        return bool(at_ceiling or solution.run.excess.max(initial=0) > 3 * ROUGH.miss)

    def with_penalties(self, start: Floats, miss: float) -> Solution:
        """The paper's way: raise the hyperbolic penalty's weight until no excess is above `miss`."""
        run, spent = self.optimizer.run(start), 0
        for weight in 0.1 * 3.0 ** np.arange(10):
            penalty = Hyperbolic(self.cost, weight, shape=0.002)
            multipliers = penalty.terminal(run.excess, run.excess).anchor
            goal = FINE._replace(gain=FINE.gain * self.cost, iterations=60)
            found = self.optimizer.solve(run, penalty, goal, multipliers, self.damping)
            run, spent = found.run, spent + found.iterations
            if run.excess.max(initial=0) <= miss:
                break
        return replace(found, iterations=spent)
