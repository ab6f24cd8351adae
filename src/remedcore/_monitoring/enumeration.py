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
_BATCH, _CACHED = 400_000, 25_000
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
        if isinstance(kept, slice):
            return _Batch._make(part[..., kept] for part in self)
        return self if kept.all() else _Batch._make(part.compress(kept, axis=-1) for part in self)


class Enumeration:
    """`front` has the networks that no cheaper one equals, cheapest first, and `scored` counts all."""

    @one_blas_thread()
    def __init__(self, scorer: Scorer, costs: Floats, budget: float) -> None:
        self._costs, self._budget, self._rows, self.scored = costs, budget, scorer.variables, 0
        # What it takes to add one more, and three more, of the candidates from each one on.
        cheapest = [np.sort(np.append(costs[at:], [np.inf] * 3))[:3].cumsum() for at in range(len(costs) + 1)]
        self._one_more, _, self._three_more = np.array(cheapest).T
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
        batch = self._going_on(batch, first)
        for at in range(first, len(self._costs)):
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
            passed = batch._replace(
                errors=batch.errors[self._rows :, self._rows :], worth=batch.worth[self._rows :, self._rows :]
            )
            both = zip(self._going_on(passed, at + 1), self._going_on(taken, at + 1), strict=True)
            batch = _Batch._make(np.concatenate(parts, axis=-1) for parts in both)

    def _going_on(self, batch: _Batch, first: int) -> _Batch:
        """Return the networks that can afford three more sites, and finish the others."""
        goes_on = batch.cost + self._three_more[first] <= self._budget
        if (ending := ~goes_on & (batch.cost + self._one_more[first] <= self._budget)).any():
            self._finish(batch.where(ending), first)
        return batch.where(goes_on)

    def _finish(self, batch: _Batch, first: int) -> None:
        """Add each two of the remaining candidates. One paired with itself gains no more than alone."""
        costs, pairs = self._costs[first:], np.array(np.triu_indices(len(self._costs) - first))
        added = costs[pairs[0]] + costs[pairs[1]] * (pairs[0] < pairs[1])
        within = batch.cost.min() + added <= self._budget
        pairs, added = pairs[:, within], added[within]
        rows = (pairs[:, None] * self._rows + np.arange(self._rows)[:, None]).reshape(2 * self._rows, -1)
        step = max(1, _CACHED // len(rows) ** 2 // len(batch.cost))
        gained = [
            gains(*(part[some[:, None], some[None]] for part in (batch.errors, batch.worth)))
            for some in (rows[:, start : start + step] for start in range(0, len(added), step))
        ]
        cost, members = (
            batch.cost + added[:, None],
            np.bitwise_or(*(1 << first + pairs))[:, None] | batch.members,
        )
        within = cost <= self._budget
        self._enter(members[within], cost[within], (batch.variance - np.concatenate(gained))[within])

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
