"""Newton's method over the whole horizon, for limits that outnumber the controls.

CDDP pulls back a column for each limit that might bind, and cannot foresee the others. Where a limit covers
a zone, its peak then hops to a point that was not carried. Here a column is pushed forward for each control
instead. That gives the slopes of all limits, and the curvature across stages too.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from remedcore._arrays import Flags, Floats, Indices
from remedcore._control.cddp import Goal, Optimizer, Run, Solution, Sweep, one_of_each_pair
from remedcore._control.penalties import Enforcement
from remedcore._control.problem import Controls, Limits, Pushing, Stop
from remedcore._control.quadratic import Program, Step, convex
from remedcore._kernels.sweeps import BEND, SLOPE, WEIGHT, convexify, describe

# The slopes of no more limits are kept than take this many numbers.
_MOST_SLOPES = 2_000_000
_RETRIES, _CORRECTIONS = 6, 3
# What a unit of excess costs, in typical costs: at first, and at most. A firm limit's costs so much more.
_FIRST_PRICE, _LAST_PRICE, _FIRMER = 1.0, 1e4, 1e4


class _Model(NamedTuple):
    """About a run: the `rows` of the limits that it knows, with their slopes; the cost's; the curvature."""

    run: Run
    rows: Indices
    slopes: Floats
    gradient: Floats
    hessian: Floats
    program: Program


class Newton(Optimizer):
    """The dynamics' stage t takes the controls of `stages[t]`, which may hold them through several.

    A limit that is missed has a price, which rises for as long as that brings the limit nearer. So limits
    that cannot be met end with the least sum of their worst excesses.
    """

    dynamics: Pushing

    def __init__(
        self, dynamics: Pushing, controls: Controls, limits: Limits, tick: Callable[[], None], stages: Indices
    ) -> None:
        super().__init__(dynamics, controls, limits, tick)
        self._stages, self._model = stages, _Model.__new__(_Model, *[None] * 6)  # type: ignore[arg-type]
        self._first = np.arange(len(limits.bound)) if limits.first is None else limits.first
        self._group = np.repeat(np.arange(len(self._first)), np.diff(self._first, append=len(limits.bound)))
        self._firmness = np.where(limits.firm[self._first], _FIRMER, 1.0)
        count, each = len(controls.lower), controls.rows
        self._rules = np.hstack([np.kron(np.eye(count), each[:, :-2]), np.tile(each[:, -2:], (count, 1))])

    def run(self, controls: Floats) -> Run:
        self.dynamics.run(controls[self._stages])
        return self._outcome(controls)

    def solve(
        self,
        run: Run,
        enforcement: Enforcement,
        goal: Goal,
        multipliers: Floats,
        damping: float,
        sweep: Sweep | None = None,
    ) -> Solution:
        cost, least, iterations = enforcement.cost, 1e-4 * damping, 0
        price = max(_FIRST_PRICE * cost, 2 * (self._by_group(multipliers) / self._firmness).max())
        price, bold = min(price, _LAST_PRICE * cost), True

        def ended(stop: Stop) -> Solution:
            return Solution(run, multipliers, damping, stop, iterations, None)

        while iterations < goal.iterations:
            iterations += 1
            self._tick()
            if self._model.run is not run:
                self._model = self._linearize(run, multipliers)
            model, stiffer, tries = self._model, 1.0, 0
            while True:
                hessian = stiffer * model.hessian + damping * np.eye(len(model.gradient))
                prices = price * self._firmness
                step = model.program.solve(model.gradient, hessian, run.excess[model.rows], prices)
                if step is not None:
                    multipliers = np.zeros(len(run.excess))
                    multipliers[model.rows] = step.multipliers
                    weights = self._weights(multipliers, prices, cost)
                    missed, left = self._missed(run.excess), self._missed(self._foreseen(model, step))
                    promise = float(weights @ (missed - left)) - step.rise
                    short = left.max() > 0.1 * goal.miss
                    saving = promise if short else multipliers @ run.excess - step.rise
                    settled = saving <= goal.gain * max(1, (run.cost + weights @ missed) / cost)
                    if settled and bold and damping > least:
                        damping, bold = max(damping / 10, least), False
                        continue
                    if short and run.cost + price * left.sum() + step.rise - 2 * promise > goal.cutoff:
                        return ended("no further progress")
                    # The cost must not stand in the way of the limits.
                    held_back = (
                        settled or model.gradient @ (step.controls - run.controls.ravel()) > 0.1 * promise
                    )
                    if short and held_back and price < _LAST_PRICE * cost:
                        price, stiffer, damping = min(4 * price, _LAST_PRICE * cost), 2 * stiffer, 2 * damping
                        continue
                    if settled and (short or missed.max() <= goal.miss):
                        run = run if run is self.latest else self.run(run.controls)
                        return ended("converged")
                    trial = self._corrected(
                        model, step, hessian, prices, weights, promise, goal.miss * settled
                    )
                    fall = self._merit(run, weights) - self._merit(trial, weights)
                    length = float(np.square(trial.controls - run.controls).sum()) or np.inf
                    lacked = min(2 * max(promise - fall, 0), 4 * promise) / length
                    if DEBUG:
                        print(
                            f"  it {iterations} cost {run.cost:.0f} miss {missed.max():.4f} left {left.max():.3f} promise {promise / cost:.5f} saving {saving / cost:.5f} ratio {fall / promise:.2f} damp {damping / least * 1e-4:.3g} price {price / cost:.3g} lam {multipliers.sum() / cost:.3g} act {np.count_nonzero(multipliers)} work {model.program.working.sum()}"
                        )
                    if fall > 0.02 * promise > 0 and not (self._firm.size and self._yields(run, trial)):
                        break
                    damping += min(lacked, 4 * damping)
                damping, bold = 2 * damping, False
                if (tries := tries + 1) == _RETRIES:
                    run = self.run(run.controls)
                    return ended("no further progress")
            run, bold = trial if trial is self.latest else self.run(trial.controls), fall > 0.7 * promise
            damping = max(least, damping / 4) if bold else damping + lacked * (fall < 0.3 * promise) / 2
            if settled and run.excess.max() <= goal.miss:
                return ended("converged")
            if run.cost + multipliers @ run.excess - 3 * saving > goal.cutoff and iterations > 1:
                return ended("no further progress")
        return ended("iteration limit")

    def swept(self, solution: Solution, enforcement: Enforcement) -> Solution:
        """Only controls that are free in every stage have a feedback law."""
        if solution.sweep or len(self.controls.lower) < len(self._stages) or not solution.multipliers.any():
            return solution
        run = solution.run if solution.run is self.latest else self.run(solution.run.controls)
        sweep = self._sweep(run, np.flatnonzero(solution.multipliers), solution.multipliers, None)
        convexify(sweep.derivatives.curvature, sweep.stages, sweep.described, solution.damping)
        self._backward(sweep, run, enforcement, 1e-4 * enforcement.cost)
        return replace(solution, run=run, sweep=sweep)

    def _by_group(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._first)

    def _missed(self, excess: Floats) -> Floats:
        return np.maximum.reduceat(excess, self._first).clip(0)

    def _merit(self, run: Run, weights: Floats) -> float:
        return run.cost + float(weights @ self._missed(run.excess))

    def _weights(self, multipliers: Floats, prices: Floats, cost: float) -> Floats:
        """Return what a unit of each group's excess counts when two runs are compared."""
        own = 1.5 * self._by_group(multipliers)
        return np.minimum(np.maximum(own, own.max(where=self._firmness == 1, initial=0.05 * cost)), prices)

    def _foreseen(self, model: _Model, step: Step) -> Floats:
        excess = model.run.excess.copy()
        excess[model.rows] = step.excess
        return excess

    def _linearize(self, run: Run, multipliers: Floats) -> _Model:
        bounds, at = self.controls, run.controls.ravel()
        urgency = np.where(multipliers > 0, -np.inf, -run.excess)
        rows = np.sort(urgency.argsort(kind="stable")[: _MOST_SLOPES // len(at)])
        described, known = describe(rows, run.values, self.limits.table, multipliers), multipliers[rows]
        gradient, slopes, hessian = self.dynamics.push_forward(self._stages, rows, described[WEIGHT])
        slopes *= described[SLOPE, :, None]
        binding, push = slopes[known > 0], gradient + known @ slopes
        hessian += (binding.T * described[BEND, known > 0]) @ binding
        lower = bounds.lower.ravel()
        upper = one_of_each_pair(bounds, run.controls, push.reshape(run.controls.shape)).ravel()
        used = self._rules[:, :-2] @ at
        tight = np.abs(used - self._rules[:, -1]) <= 1e-9 * np.abs(at).sum()
        normals = np.vstack([binding, self._rules[tight, :-2]])
        program = Program(at, lower, upper, self._rules, slopes, self._group[rows])
        program.working[known > 0] = True
        pressed: Flags = np.where(push > 0, at == lower, at == upper)
        return _Model(run, rows, slopes, gradient, convex(hessian, pressed, normals), program)

    def _corrected(
        self,
        model: _Model,
        step: Step,
        hessian: Floats,
        prices: Floats,
        weights: Floats,
        promise: float,
        miss: float,
    ) -> Run:
        """Run a step. While the limits' own bends spoil it, aim off by what they came to; that needs no slopes."""
        shape, foreseen = model.run.controls.shape, self._missed(self._foreseen(model, step))
        best = self.run(self.controls.nearest(step.controls.reshape(shape)))
        for _ in range(_CORRECTIONS if miss else 1):
            surprise = self._missed(best.excess) - foreseen
            if weights @ surprise < 0.25 * promise and not (0 < miss < surprise.max()):
                break
            offsets = best.excess[model.rows] - model.slopes @ (best.controls - model.run.controls).ravel()
            if (again := model.program.solve(model.gradient, hessian, offsets, prices)) is None:
                break
            trial = self.run(self.controls.nearest(again.controls.reshape(shape)))
            if self._merit(trial, weights) >= self._merit(best, weights):
                break
            best = trial
        return best


import os

DEBUG = os.environ.get("DEBUG")
