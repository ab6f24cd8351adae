"""Constrained differential dynamic programming, with a value function of low rank.

Only the limits that are nearly active see the state, so the backward sweep carries their adjoint vectors
and not a Hessian of the whole state. `_kernels/sweeps.pyx` has the recursion.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from remedcore._arrays import Floats, Indices
from remedcore._control.controls import Controls
from remedcore._control.penalties import Enforcement
from remedcore._control.problem import Derivatives, Dynamics, Limits, Stop
from remedcore._kernels.stages import Policy, Stages, new_policy
from remedcore._kernels.sweeps import MULTIPLIER, SLOPE, WEIGHT, Steering, backward_sweep, convexify, describe

# A limit is carried from this excess up; of those without a multiplier, only so many at a time.
_NEAR = -0.15
_MOST_NEW = 24
_CAUTION = 0.2
_LENGTHS = (1.0, 0.4, 0.1)
_RETRIES = 8
_CALM = 0.01
# No step takes a firm limit further than this past its bound.
_FIRM = 0.05


class Run(NamedTuple):
    controls: Floats
    cost: float
    values: Floats
    excess: Floats


class Goal(NamedTuple):
    """Stop when a step would save less than `gain` and no excess is above `miss`, or after `iterations`.

    A solve may also give up once it is sure to cost more than `cutoff`.
    """

    gain: float
    miss: float
    iterations: int
    cutoff: float = np.inf


class Sweep(NamedTuple):
    carried: Indices
    derivatives: Derivatives
    described: Floats
    stages: Stages
    policy: Policy

    def gains(self) -> Floats:
        """Return d(controls) / d(forecast of each carried value): (stages, controls, carried)."""
        return np.asarray(-self.policy.inverse @ self.policy.pull * self.described[SLOPE])


@dataclass(frozen=True, eq=False)
class Solution:
    """A run, and the last backward sweep. `multipliers` are the cost of a unit of each limit's excess.

    It is `abandoned` if it stopped at its goal's cutoff.
    """

    run: Run
    multipliers: Floats
    damping: float
    stop: Stop
    iterations: int
    sweep: Sweep | None
    abandoned: bool = False

    @property
    def merit(self) -> float:
        """The cost with each limit met exactly, to first order."""
        return self.run.cost + float(self.multipliers @ self.run.excess)


class Optimizer:
    def __init__(
        self, dynamics: Dynamics, controls: Controls, limits: Limits, tick: Callable[[Run], None]
    ) -> None:
        self.dynamics, self.controls, self.limits, self._tick = dynamics, controls, limits, tick
        self.latest: Run | None = None
        # What a better model is known to add to each excess.
        self.shifts: Floats = np.zeros(len(limits.bound))
        self._firm = np.flatnonzero(limits.firm)
        # Of many limits, the excesses after a whole step that was turned down: they show which to carry.
        self._overshoot: Floats | None = None

    def run(self, controls: Floats) -> Run:
        for stage, row in enumerate(controls):
            self.dynamics.step(stage, row)
        return self._outcome(controls)

    def _outcome(self, controls: Floats) -> Run:
        cost, values = self.dynamics.outcome()
        self.latest = Run(controls, cost, values, self.limits.excess(values) + self.shifts)
        return self.latest

    def solve(
        self,
        run: Run,
        enforcement: Enforcement,
        goal: Goal,
        multipliers: Floats,
        damping: float,
        sweep: Sweep | None = None,
    ) -> Solution:
        """Improve the dynamics' latest run, and leave them at the result.

        `damping` is the first of the Levenberg-Marquardt terms that keep the steps short enough. A `sweep`
        about this run saves the first linearisation.
        """
        least, iterations, curvature = 1e-6 * damping, 0, None
        while True:
            iterations += 1
            self._tick(run)
            if iterations > 1 or sweep is None:
                sweep = self._carry_and_sweep(run, multipliers, curvature)
            for _ in range(_RETRIES):
                convexify(sweep.derivatives.curvature, sweep.stages, sweep.described, damping)
                multipliers, merit, promise = self._backward(sweep, run, enforcement, goal.gain)
                settled = promise <= goal.gain * max(1, merit / enforcement.cost / 10)
                if settled and enforcement.residual(run.excess, multipliers) <= goal.miss:
                    return Solution(run, multipliers, damping, "converged", iterations, sweep)
                trial, length, ratio = self._search(sweep, run, enforcement, multipliers, merit, promise)
                if length:
                    break
                damping *= 30
            else:
                run = self.run(run.controls)
                return Solution(run, multipliers, damping, "no further progress", iterations, sweep)
            if length < 1:
                damping *= 4
            elif ratio > 0.5:
                damping = max(least, damping / 3)
            else:  # the curvature that the model lacked along this step
                damping += (
                    (1 - ratio) * promise / float(np.square(trial.controls - run.controls).sum() or np.inf)
                )
            # After a short step that went as promised, the same curvature serves once more.
            calm = length == 1 and ratio > 0.5 and promise < _CALM * enforcement.cost
            run, curvature = trial, sweep.derivatives.curvature if calm and curvature is None else None
            if iterations >= goal.iterations:
                return Solution(run, multipliers, damping, "iteration limit", iterations, sweep)

    def swept(self, solution: Solution, enforcement: Enforcement) -> Solution:
        """Return a solution with its backward sweep, if it can have one."""
        return solution

    def prices(self, solution: Solution) -> Floats:
        """Return the cost saved for each unit by which a limit is eased."""
        limits = self.limits
        return solution.multipliers / np.hypot(limits.scale, limits.curved * limits.bound)

    def _carry_and_sweep(self, run: Run, multipliers: Floats, curvature: Floats | None) -> Sweep:
        feared = run.excess
        if self._overshoot is not None:  # ranked by how far they were passed, but behind those that are now
            feared = np.maximum(
                feared, np.where(self._overshoot > 0, _NEAR / (1 + self._overshoot.clip(0)), -np.inf)
            )
        carried, self._overshoot = _carry(feared, multipliers, self.limits.neighbours), None
        return self._sweep(run, carried, multipliers, curvature)

    def _sweep(self, run: Run, carried: Indices, multipliers: Floats, curvature: Floats | None) -> Sweep:
        described, bounds = describe(carried, run.values, self.limits.table, multipliers), self.controls
        found = self.dynamics.pull_back(carried, described[WEIGHT], curvature)
        slopes, upper, known = found.slopes * described[SLOPE], bounds.upper, described[MULTIPLIER]
        if len(bounds.exclusive):
            upper = one_of_each_pair(bounds, run.controls, found.gradient + slopes @ known)
        hessian = np.empty(found.curvature.shape)
        stages = Stages(run.controls, bounds.lower, upper, bounds.rows, found.gradient, hessian, slopes)
        return Sweep(carried, found, described, stages, new_policy(run.controls, known, len(bounds.rows)))

    def _backward(
        self, sweep: Sweep, run: Run, enforcement: Enforcement, gain: float
    ) -> tuple[Floats, float, float]:
        """Fill the policy. Return the new multipliers, the run's merit, and the fall that it promises."""
        policy, carried = sweep.policy, sweep.carried
        terminal = enforcement.terminal(carried, run.excess[carried], sweep.described[MULTIPLIER])
        rise = backward_sweep(sweep.stages, terminal, policy, 1e-6 * gain, _CAUTION)
        multipliers, change = np.zeros((2, len(run.excess)))
        multipliers[carried] = policy.multipliers
        change[carried] = policy.expected[-1]
        owed = enforcement.merit(run.excess, multipliers)
        return (
            multipliers,
            run.cost + owed,
            owed - enforcement.foreseen(run.excess, change, multipliers) - rise,
        )

    def _search(
        self,
        sweep: Sweep,
        run: Run,
        enforcement: Enforcement,
        multipliers: Floats,
        merit: float,
        promise: float,
    ) -> tuple[Run, float, float]:
        """Return a run, its step's length (zero if none helped), and the share of the promise kept."""
        for length in _LENGTHS:
            trial = self._forward(sweep, length)
            fall = merit - trial.cost - enforcement.merit(trial.excess, multipliers)
            if fall > 0.01 * length * promise > 0 and not (self._firm.size and self._yields(run, trial)):
                return trial, length, fall / promise
            if length == 1 and (self._firm.size or len(trial.excess) > _MOST_NEW):
                self._overshoot = trial.excess
        return trial, 0.0, 0.0

    def _yields(self, run: Run, trial: Run) -> bool:
        return bool(trial.excess[self._firm].max() > run.excess[self._firm].max(initial=_FIRM))

    def _forward(self, sweep: Sweep, length: float) -> Run:
        _, found, described, stages, policy = sweep
        part = stages.controls + length * (policy.controls - stages.controls)
        course = np.array(policy.controls if length == 1 else part, order="C")
        correct = Steering(course, length, stages, policy, described, found.adjoints, found.states).correct
        state, step = found.states[0], self.dynamics.step
        for stage, row in enumerate(course):
            correct(stage, state)
            state = step(stage, row)
        return self._outcome(course)


def _carry(excess: Floats, multipliers: Floats, neighbours: Indices | None) -> Indices:
    """Choose the limits that bind, and those nearest to binding. Of a field, its peaks go first."""
    urgency = _NEAR - excess
    if neighbours is not None:
        near = np.flatnonzero(urgency < 0)
        peaks = near[excess[near] >= excess[neighbours[near]].max(axis=1)]
        beside = neighbours[np.concatenate([peaks, np.flatnonzero(multipliers)])].ravel()
        ranked = np.exp(urgency.clip(-30, 30))
        ranked[beside] = urgency[beside]
        ranked[peaks] += urgency.min()
        urgency = ranked
    urgency[multipliers > 0] = -np.inf
    count = min(np.count_nonzero(urgency < 0), np.count_nonzero(multipliers) + _MOST_NEW)
    # Columns come in fours, and the cost takes one.
    return urgency.argsort(kind="stable")[: count | 3]


def one_of_each_pair(bounds: Controls, controls: Floats, gradient: Floats) -> Floats:
    """Return upper bounds that leave open the control that runs, or else the one that would pay more."""
    upper = bounds.upper.copy()
    for first, second in bounds.exclusive:
        idle = (controls[:, first] == 0) & (controls[:, second] == 0)
        keep_first = np.where(idle, gradient[:, first] <= gradient[:, second], controls[:, first] > 0)
        upper[keep_first, second] = upper[~keep_first, first] = 0
    return upper
