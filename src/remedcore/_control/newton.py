"""Newton's method over the whole horizon, for limits that outnumber the controls.

CDDP pulls back a column for each limit that might bind, and cannot foresee the others. Where a limit covers
a zone, its peak then hops to a point that was not carried. Here a column is pushed forward for each control
instead. That gives the slopes of all limits, and the curvature across stages too.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from remedcore._arrays import Flags, Floats, Indices
from remedcore._control.cddp import Goal, Optimizer, Run, Solution, Sweep, one_of_each_pair
from remedcore._control.charges import Charges
from remedcore._control.controls import Controls
from remedcore._control.penalties import Enforcement
from remedcore._control.problem import Limits, Pushing, Stop
from remedcore._control.quadratic import Program, Step, convex, peak_rows
from remedcore._kernels.sweeps import BEND, SLOPE, WEIGHT, convexify, describe

# The slopes of no more limits are kept than take this many numbers.
_MOST_SLOPES = 2_000_000
_RETRIES, _CORRECTIONS = 6, 3
# What a unit of excess costs, in typical costs: at first, and at most. A firm limit's costs so much more.
_FIRST_PRICE, _LAST_PRICE, _FIRMER = 1.0, 1e4, 1e4


class Linearized(NamedTuple):
    """About a run: the `rows` of the limits that it knows, with their slopes; the cost's; the curvature."""

    rows: Indices
    slopes: Floats
    gradient: Floats
    curvature: Floats


class _Model(NamedTuple):
    """The same, with a convex curvature and the program for its steps."""

    run: Run
    rows: Indices
    slopes: Floats
    gradient: Floats
    hessian: Floats
    program: Program


class _Plan(NamedTuple):
    """A step and its program's terms. By field: what a unit of excess counts, and the excess that is `left`.

    It promises a fall in the merit, and no solve from here is likely to end under `least_cost`. It is `short`
    if it leaves a limit missed, and `settled` if it would save too little.
    """

    step: Step
    hessian: Floats
    prices: Floats
    multipliers: Floats
    weights: Floats
    left: Floats
    promise: float
    least_cost: float
    short: bool
    settled: bool


@dataclass
class _Trust:
    """How far a model is trusted: its damping, a factor on its curvature, and the price of a unit of excess.

    It is `bold` while the steps keep their promise.
    """

    cost: float
    damping: float
    least: float
    price: float
    stiffness: float = 1.0
    bold: bool = True

    @property
    def may_rise(self) -> bool:
        return self.price < _LAST_PRICE * self.cost

    def raise_price(self) -> None:
        """The limits' curvature goes with their price."""
        self.price = min(4 * self.price, _LAST_PRICE * self.cost)
        self.stiffness, self.damping = 2 * self.stiffness, 2 * self.damping

    def learn(self, accepted: bool, fall: float, promise: float, squared_length: float) -> None:
        lacked = min(2 * max(promise - fall, 0), 4 * abs(promise)) / (squared_length or np.inf)
        self.bold = accepted and fall > 0.7 * promise
        if not accepted:
            self.damping = 2 * (self.damping + min(lacked, 4 * self.damping))
        elif self.bold:
            self.damping = max(self.least, self.damping / 4)
        elif fall < 0.3 * promise:
            self.damping += lacked / 2


def _on_its_limits(run: Run, multipliers: Floats, goal: Goal) -> bool:
    return bool(run.excess.max() <= goal.miss and -multipliers @ run.excess <= goal.gain)


class Newton(Optimizer):
    """The dynamics' stage t takes the controls of `stages[t]`, which may hold them through several.

    A limit that is missed has a price, which rises for as long as that brings the limit nearer. So limits
    that cannot be met end with the least sum of their worst excesses. The `charges` are a part of each
    run's cost, and a solve keeps to the bounds that are `in_force`.
    """

    dynamics: Pushing

    def __init__(
        self,
        dynamics: Pushing,
        controls: Controls,
        limits: Limits,
        tick: Callable[[Run], None],
        stages: Indices,
        charges: Charges,
    ) -> None:
        super().__init__(dynamics, controls, limits, tick)
        self._stages, self._first = stages, limits.fields
        self.charges, self.in_force = charges, controls
        self._known: tuple[Run, Linearized] | None = None
        self.groups = np.repeat(np.arange(len(self._first)), np.diff(self._first, append=len(limits.bound)))
        self._firmness = np.where(limits.firm[self._first], _FIRMER, 1.0)

    def run(self, controls: Floats) -> Run:
        self.dynamics.run(controls[self._stages])
        return self._outcome(controls)

    def _outcome(self, controls: Floats) -> Run:
        run = super()._outcome(controls)
        if self.charges:
            self.latest = run = run._replace(cost=run.cost + self.charges.cost(controls))
        return run

    def solve(
        self,
        run: Run,
        enforcement: Enforcement,
        goal: Goal,
        multipliers: Floats,
        damping: float,
        sweep: Sweep | None = None,
    ) -> Solution:
        dearest = float((np.add.reduceat(multipliers, self._first) / self._firmness).max())
        price = min(max(_FIRST_PRICE * enforcement.cost, 2 * dearest), _LAST_PRICE * enforcement.cost)
        trust = _Trust(enforcement.cost, damping, least=1e-4 * damping, price=price)

        def ended(stop: Stop, abandoned: bool = False) -> Solution:
            latest = run if run is self.latest else self.run(run.controls)
            return Solution(latest, multipliers, trust.damping, stop, iterations, None, abandoned)

        for iterations in range(1, goal.iterations + 1):
            self._tick(run)
            model, trust.stiffness = self._modelled(run, multipliers), 1.0
            for _ in range(_RETRIES):
                if (plan := self._planned(model, trust, goal)) is None:
                    trust.damping *= 10
                    continue
                multipliers = plan.multipliers
                if plan.settled and (plan.short or _on_its_limits(run, multipliers, goal)):
                    return ended("converged")
                if plan.least_cost > goal.cutoff and (plan.short or iterations > 1):
                    return ended("no further progress", abandoned=True)
                trial = self._corrected(model, plan, goal.miss * plan.settled)
                fall = self._merit(run, plan.weights) - self._merit(trial, plan.weights)
                accepted = fall > 0.02 * plan.promise > 0 and not (
                    self._firm.size and self._yields(run, trial)
                )
                trust.learn(
                    accepted, fall, plan.promise, float(np.square(trial.controls - run.controls).sum())
                )
                if accepted:
                    break
            else:
                return ended("no further progress")
            run = trial if trial is self.latest else self.run(trial.controls)
            if plan.settled and _on_its_limits(run, multipliers, goal):
                return ended("converged")
        return ended("iteration limit")

    def _planned(self, model: _Model, trust: _Trust, goal: Goal) -> _Plan | None:
        """Solve the quadratic program, again while less damping or a higher price would change the answer."""
        run, missed = model.run, self._missed(model.run.excess)
        while True:
            hessian = trust.stiffness * model.hessian + trust.damping * np.eye(len(model.gradient))
            prices = trust.price * self._firmness
            if (step := model.program.solve(model.gradient, hessian, run.excess[model.rows], prices)) is None:
                return None
            multipliers, foreseen = np.zeros(len(run.excess)), run.excess.copy()
            multipliers[model.rows], foreseen[model.rows] = step.multipliers, step.excess
            weights, left = self._weights(multipliers, prices, trust.cost), self._missed(foreseen)
            promise, short = float(weights @ (missed - left)) - step.rise, left.max() > 0.1 * goal.miss
            saving = promise if short else float(multipliers @ run.excess) - step.rise
            settled = saving <= goal.gain * max(1.0, float(run.cost + weights @ missed) / trust.cost)
            least_cost = run.cost + step.rise + short * trust.price * left.sum() - 2 * saving
            spent = model.program.first_order(model.gradient, step)
            if settled and trust.bold and trust.damping > trust.least:
                trust.damping, trust.bold = max(trust.damping / 10, trust.least), False
            elif (
                short and (settled or spent > 0.1 * promise) and least_cost <= goal.cutoff and trust.may_rise
            ):
                trust.raise_price()
            else:
                return _Plan(
                    step, hessian, prices, multipliers, weights, left, promise, least_cost, short, settled
                )

    def swept(self, solution: Solution, enforcement: Enforcement) -> Solution:
        """Only controls that are free in every stage have a feedback law."""
        if solution.sweep or len(self.controls.lower) < len(self._stages) or not solution.multipliers.any():
            return solution
        run = solution.run if solution.run is self.latest else self.run(solution.run.controls)
        sweep = self._sweep(run, np.flatnonzero(solution.multipliers), solution.multipliers, None)
        convexify(sweep.derivatives.curvature, sweep.stages, sweep.described, solution.damping)
        self._backward(sweep, run, enforcement, 1e-4 * enforcement.cost)
        return replace(solution, run=run, sweep=sweep)

    def _missed(self, excess: Floats) -> Floats:
        return np.asarray(np.maximum.reduceat(excess, self._first).clip(0))

    def _merit(self, run: Run, weights: Floats) -> float:
        return run.cost + float(weights @ self._missed(run.excess))

    def _weights(self, multipliers: Floats, prices: Floats, cost: float) -> Floats:
        """Return what a unit of each field's excess counts when two runs are compared."""
        own = 1.5 * np.add.reduceat(multipliers, self._first)
        return np.asarray(own.clip(own.max(where=self._firmness == 1, initial=0.05 * cost), prices))

    def linearized(self, run: Run, multipliers: Floats) -> Linearized:
        if self._known and self._known[0] is run:
            return self._known[1]
        if run is not self.latest:
            self.run(run.controls)
        urgency = np.where(multipliers > 0, -np.inf, -run.excess)
        rows = np.sort(urgency.argsort(kind="stable")[: _MOST_SLOPES // run.controls.size])
        described, known = describe(rows, run.values, self.limits.table, multipliers), multipliers[rows]
        gradient, slopes, hessian = self.dynamics.push_forward(self._stages, rows, described[WEIGHT])
        slopes *= described[SLOPE, :, None]
        hessian += (slopes[known > 0].T * described[BEND, known > 0]) @ slopes[known > 0]
        self._known = run, Linearized(rows, slopes, gradient, hessian)
        return self._known[1]

    def _modelled(self, run: Run, multipliers: Floats) -> _Model:
        (rows, slopes, gradient, hessian), at = self.linearized(run, multipliers), run.controls.ravel()
        bounds, known, peaks = self.in_force, multipliers[rows], peak_rows(self.charges, *[run.controls] * 2)
        push, lower, rules = gradient + known @ slopes, bounds.lower.ravel(), bounds.rules
        upper = one_of_each_pair(bounds, run.controls, push.reshape(run.controls.shape)).ravel()
        tight = (np.abs(rules[:, :-2] @ at - rules[:, -2:].T) <= 1e-9 * np.abs(at).sum()).any(axis=0)
        normals = np.vstack([slopes[known > 0], rules[tight, :-2], peaks.ties()])
        program = Program(at, lower, upper, rules, slopes, self.groups[rows], peaks)
        program.working[: len(rows)] = known > 0
        pressed: Flags = np.where(push > 0, at == lower, at == upper)
        return _Model(run, rows, slopes, gradient, convex(hessian, pressed, normals), program)

    def _corrected(self, model: _Model, plan: _Plan, miss: float) -> Run:
        """Run a step. If the limits' own bends spoil it, aim off by what they came to, which needs no slopes.

        That is done once, or until no excess is above a `miss` that is not zero.
        """
        origin = model.run.controls
        best = self.run(self.in_force.nearest(plan.step.controls.reshape(origin.shape)))
        for _ in range(_CORRECTIONS if miss else 1):
            surprise = self._missed(best.excess) - plan.left
            if plan.weights @ surprise < 0.25 * plan.promise and not 0 < miss < surprise.max():
                break
            offsets = best.excess[model.rows] - model.slopes @ (best.controls - origin).ravel()
            if (again := model.program.solve(model.gradient, plan.hessian, offsets, plan.prices)) is None:
                break
            trial = self.run(self.in_force.nearest(again.controls.reshape(origin.shape)))
            if self._merit(trial, plan.weights) >= self._merit(best, plan.weights):
                break
            best = trial
        return best
