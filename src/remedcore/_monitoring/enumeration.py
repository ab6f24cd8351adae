"""Score every affordable network.

The candidates are decided in turn, for many partial networks at once. Each of those carries the residuals of
the candidates that are still to come, so that most networks cost only a few operations.
"""

from typing import NamedTuple

import numpy as np

from remedcore._arrays import Flags, Floats, Indices
from remedcore._monitoring.scoring import Conditioned, Scorer, Sites, gains, sampled
from remedcore._threads import one_blas_thread

MOST_CANDIDATES = 60
# A batch holds about this many numbers in each matrix.
_BATCH = 400_000
_STEPS = 10_000


def affordable(costs: Floats, budget: float) -> float:
    """Count the networks within a budget. Costs are rounded down, so a few too many may be counted."""
    counts = np.zeros(_STEPS + 1)
    counts[0] = 1
    for steps in (costs[costs <= budget] / (budget or 1) * _STEPS).astype(int):
        counts[steps:] += counts[: len(counts) - steps].copy()
    return float(counts.sum())


class _Batch(NamedTuple):
    """Partial networks, along the last axis. Bit j of `members` says whether candidate j is one."""

    members: Indices
    cost: Floats
    variance: Floats
    errors: Floats
    worth: Floats

    def where(self, kept: Flags | slice) -> "_Batch":
        return (
            self
            if isinstance(kept, np.ndarray) and kept.all()
            else _Batch._make(part[..., kept] for part in self)
        )


class Enumeration:
    """`front` has the networks that no cheaper one equals, cheapest first, and `scored` counts all."""

    @one_blas_thread()
    def __init__(self, scorer: Scorer, costs: Floats, budget: float) -> None:
        self._costs, self._budget, self._rows, self.scored = costs, budget, scorer.variables, 0
        # What it takes to add one more, and two more, of the candidates from each one on.
        cheapest = [
            np.sort(np.append(costs[at:], [np.inf, np.inf]))[:2].cumsum() for at in range(len(costs) + 1)
        ]
        self._one_more, self._two_more = np.array(cheapest).T
        self._front = np.empty(0, np.int64), np.empty(0), np.empty(0)
        # Without existing wells, only a first site makes the variance finite.
        roots: list[Sites] = (
            [()] if scorer.has_wells else [(at,) for at in np.flatnonzero(costs <= budget).tolist()]
        )
        for root in roots:
            found, start = Conditioned(scorer, root), root[0] + 1 if root else 0
            rest = (part[start * self._rows :, start * self._rows :, None] for part in found.residuals())
            known = (
                np.array([sum(1 << at for at in root)]),
                np.array([costs[list(root)].sum()]),
                np.array([found.variance]),
            )
            self._enter(*known)
            self._decide(_Batch(*known, *rest), start)
        self.front = [
            tuple(at for at in range(len(costs)) if bits >> at & 1) for bits in self._front[0].tolist()
        ]

    def _decide(self, batch: _Batch, first: int) -> None:
        for at in range(first, len(self._costs)):
            goes_on = batch.cost + self._two_more[at] <= self._budget
            self._finish(batch.where(~goes_on & (batch.cost + self._one_more[at] <= self._budget)), at)
            batch = batch.where(goes_on)
            if not len(batch.cost):
                return
            if batch.errors.size > _BATCH and len(batch.cost) > 1:
                for half in (slice(len(batch.cost) // 2), slice(len(batch.cost) // 2, None)):
                    self._decide(batch.where(half), at)
                return
            members, cost, variance, errors, worth = batch.where(batch.cost + self._costs[at] <= self._budget)
            for _ in range(self._rows):
                gain, errors, worth = sampled(errors, worth)
                variance = variance - gain
            taken = _Batch(members | 1 << at, cost + self._costs[at], variance, errors, worth)
            self._enter(*taken[:3])
            passed = *batch[:3], *(part[self._rows :, self._rows :] for part in batch[3:])
            batch = _Batch._make(np.concatenate(both, axis=-1) for both in zip(passed, taken, strict=True))

    def _finish(self, batch: _Batch, first: int) -> None:
        """Add each remaining candidate to networks that can afford just one more."""
        if not len(batch.cost):
            return
        later = np.arange(first, len(self._costs))
        rows = np.arange(len(batch.errors)).reshape(-1, self._rows).T
        variance = batch.variance - gains(
            *(part[rows[:, None], rows[None]] for part in (batch.errors, batch.worth))
        )
        cost = batch.cost + self._costs[later, None]
        within = cost <= self._budget
        self._enter((batch.members | 1 << later[:, None])[within], cost[within], variance[within])

    def _enter(self, members: Indices, cost: Floats, variance: Floats) -> None:
        self.scored += len(cost)
        _, costs, variances = self._front
        better = variance < np.append(np.inf, variances)[np.searchsorted(costs, cost, side="right")]
        if better.any():
            members, cost, variance = (
                np.append(old, new[better])
                for old, new in zip(self._front, (members, cost, variance), strict=True)
            )
            kept = undominated(cost, variance)
            self._front = members[kept], cost[kept], variance[kept]


def undominated(cost: Floats, variance: Floats) -> Indices:
    """Return, cheapest first, those with less variance than any that costs no more."""
    order = np.lexsort((variance, np.round(cost / (cost.max() or 1), 12)))
    least = np.minimum.accumulate(np.append(np.inf, variance[order]))
    return order[variance[order] < least[:-1]]
