"""Correct a plan until a judge finds that it holds, and wastes nothing.

The rates are optimised on a working model only. Each verdict shifts that model's limits, point by point, by
what the judge found otherwise, and the optimiser goes on from where it stood.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from remedcore._arrays import Floats
from remedcore._planning.accuracy.verification import MOST_ERROR, Judge, Verdict
from remedcore._planning.problem.definition import FEASIBLE
from remedcore._planning.problem.measure import Measure
from remedcore._planning.problem.rules import aims
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.optimizer import RateOptimizer
from remedcore._planning.rates.schedule import Schedule

_MOST_ROUNDS = 8
# Plans aim this share of a limit's scale inside it, so that what one round cannot foresee does no harm.
_CUSHION, _SOLUTE_CUSHION = 0.001, 0.008
# A plan is good enough once meeting its aims exactly would save less than this share of its operating cost.
_WASTE = 0.006
# To rank a network, the cost of making up a miss up to this is estimated, not solved for.
_NEAR = 0.1


class Corrector:
    """One network on its working model."""

    def __init__(self, working: Study, optimizer: RateOptimizer, wells: Sequence[int]) -> None:
        self._working, self._optimizer, self._wells = working, optimizer, wells
        self._measure = Measure(working.definition.limits)

    def estimated(self, judge: Judge, rates: Floats) -> Schedule:
        """Return about what the network would cost on the judge's model."""
        self._calibrate(judge(self._wells, rates), 1.0, 0.0)
        for wariness in range(3):
            found = self._optimizer.mend(wariness)
            verdict = judge(self._wells, found.rates)
            miss, owed = self._calibrate(verdict, 1.0, 0.0)
            if found.feasible and miss < _NEAR and abs(owed) < 0.05 * found.cost:
                break
            if not found.feasible and wariness and miss > FEASIBLE:
                return replace(verdict.schedule, miss=max(verdict.schedule.miss, miss))
        return replace(found, cost=verdict.schedule.cost + owed, miss=0.0)

    def holding(self, judge: Judge, verdict: Verdict) -> Verdict:
        """Go on from a first verdict. Return the cheapest that meets the limits, or else the nearest."""
        tried: list[tuple[tuple[float, ...], Verdict]] = []
        self._calibrate(verdict, 1.0, 0.0)
        further, before, hopeless = 0.0, 0.0, 0
        for wariness in range(_MOST_ROUNDS):
            found = self._optimizer.mend(wariness)
            verdict = judge(self._wells, found.rates)
            solved = {key: getattr(found, key) for key in ("prices", "stop", "iterations", "held_back")}
            verdict = replace(verdict, schedule=replace(verdict.schedule, **solved))
            short = self._shortfall(verdict)
            tried.append(((short, verdict.schedule.cost), verdict))
            # A miss that comes back is met further inside, and a swing from side to side is damped.
            further = further + short / 2 if wariness and found.feasible and before > 0 else further / 2
            swings = wariness > 1 and (short > 0) != (before > 0)
            owed = self._calibrate(verdict, 0.6 if swings else 1.0, further)[1]
            before, hopeless = short, 0 if found.feasible else hopeless + 1
            if DEBUG:
                print(
                    f"   round {wariness} it {found.iterations} feasible {found.feasible} cost {verdict.schedule.cost:.0f} worst {verdict.worst} miss {verdict.schedule.miss:.4f} short {short:.4f} owed {owed:.0f} doubts {verdict.doubts.max():.4f}"
                )
            if hopeless == 2 or (not short and -owed <= (1 + wariness) * _WASTE * verdict.schedule.cost):
                break
        best = min(tried, key=lambda entry: entry[0])[1]
        return (
            replace(best, schedule=self._optimizer.with_gains(best.schedule))
            if best.schedule.feasible
            else best
        )

    def _allowed(self, verdict: Verdict) -> Floats:
        """Return the part of each limit's error that a plan keeps clear of."""
        return np.minimum(verdict.errors, 2 * MOST_ERROR * self._measure.scale)

    def _shortfall(self, verdict: Verdict) -> float:
        """Return the largest share of its scale by which a limit is missed, once its error is allowed for."""
        measure, found = self._measure, verdict.schedule
        spare = np.array([limit.tolerance for limit in verdict.limits]) / 2
        aimed = measure.sign * (found.at_limits.values - aims(self._working.definition))
        short = (aimed + np.maximum(self._allowed(verdict) - spare, 0)) / measure.scale
        worst = max(short.max(), found.miss, bool(found.symptoms.dry_wells))
        return float(worst) if worst > FEASIBLE / 2 else 0.0

    def _calibrate(self, verdict: Verdict, weight: float, further: float) -> tuple[float, float]:
        measure, limit_rows = self._measure, self._working.limit_rows
        cushion = np.where(measure.curved, _SOLUTE_CUSHION, _CUSHION) + further
        inside = measure.sign * (self._allowed(verdict) + cushion * measure.scale)
        mine = limit_rows.samples(np.zeros(len(limit_rows.owner)))
        values = []
        for at, sign in enumerate(measure.sign):
            own, theirs = mine.of(at), verdict.samples.of(at)
            judged = sign * theirs.values
            found = judged[KDTree(theirs.points).query(own.points)[1]] if len(judged) > 1 else judged
            if len(judged) > 1:  # a peak may lie between the working model's points
                peaks = theirs.peaks(judged)
                np.maximum.at(found, KDTree(own.points).query(theirs.points[peaks])[1], judged[peaks])
            values.append(sign * np.resize(found, len(own.values)))
        return self._optimizer.calibrate(
            verdict.schedule.rates, np.concatenate(values) + inside[limit_rows.owner], verdict.levels, weight
        )


import os

DEBUG = os.environ.get("DEBUG2")
