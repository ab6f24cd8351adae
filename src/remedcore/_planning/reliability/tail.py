"""What many runs of one plan say of the share of aquifers in which it holds."""

import math

import numpy as np
from scipy.special import ndtri

from remedcore._arrays import Flags, Floats, Indices
from remedcore._planning.problem.definition import Definition
from remedcore._planning.problem.measure import Measure
from remedcore._planning.problem.rules import aims

# A limit whose excess has a standard deviation under this is the same in every aquifer.
_SURE = 1e-3
# The quantile is fitted over so many standard deviations to each side, over the fifth root of the count.
_WINDOW = 1.1
# It stands for an excess without end.
FAR = 1e3


class Tail:
    """It is made from the excesses of `Tried`, and counts from the plan's aims, unless from the `bounds`.

    A limit's `weight` makes its spread that of those which bind, so that all compare; it is zero where the
    limit is `sure`. An aquifer's `worst` is its highest weighted excess. The `level` is the worst that the
    wanted share of aquifers stay under, and `spread` their standard deviation about there. The first so many
    are `spent`: rates are fitted to them, so they would flatter the level.
    """

    def __init__(self, definition: Definition, excess: Floats, bounds: bool = False, spent: int = 0) -> None:
        share, limits = definition.uncertainty.reliability, definition.limits
        assert share is not None
        measure = Measure(limits)
        self.share, self.given, self.curved = share, excess, np.append(measure.curved, False)
        self._aims = np.append(measure.excess(aims(definition)), 0) * (not bounds)
        self.excess, self.ran = excess - self._aims, np.isfinite(excess.max(axis=1))
        spreads = _spreads(definition, self.excess[self.ran])
        self.sure = spreads < _SURE
        # A bound on the mass that is left stands for a goal, so it is one on the site's own aquifer.
        self.goal = (np.arange(len(spreads)) == len(limits) - 1) & bool(definition.variant.mass)
        self.sure |= self.goal
        scores = np.where(self.sure, -np.inf, self.excess[self.ran] / spreads.clip(_SURE))
        usual = spreads[scores.argmax(axis=1)]
        self.weight: Floats = ~self.sure * (np.median(usual) if len(usual) else 1) / spreads.clip(_SURE)
        self.worst = self._worst(excess, ~self.sure)
        self.level, self.spread = _quantile(self.worst[spent:], share)
        if definition.uncertainty.realizations:  # the user's own may be few, and that share of them must hold
            self.level = max(self.level, np.sort(self.worst)[math.ceil(share * len(excess) - 1e-9) - 1])
        self.level = min(self.level, FAR)

    def _worst(self, excess: Floats, among: Flags) -> Floats:
        weighted = np.nan_to_num(excess - self._aims, posinf=0) * self.weight
        return np.where(
            np.isfinite(excess).all(axis=1), weighted.max(axis=1, where=among, initial=-FAR), np.inf
        )

    @property
    def sure_miss(self) -> float:
        """The most by which a limit is passed that is the same in every aquifer."""
        return float(self.excess[self.ran][:, self.sure & ~self.goal].max(initial=-FAR))

    @property
    def steepness(self) -> float:
        """How fast the logarithm of the share that fails falls, as the level rises."""
        score = float(ndtri(max(self.share, 0.5)))
        return math.exp(-(score**2) / 2) / math.sqrt(2 * math.pi) / min(1 - self.share, 0.5) / self.spread

    def nearest(self, count: int, level: float | None = None, among: Indices | None = None) -> Indices:
        """Return the aquifers that decide the level: those that lie nearest to it, or to another."""
        among = np.arange(len(self.worst)) if among is None else among
        apart = np.abs(self.worst[among] - (self.level if level is None else level))
        return among[np.argsort(apart, kind="stable")[:count]]

    def changes(self, some: Indices, excess: Floats) -> Floats:
        """Return what other runs of some aquifers add to their excesses, in a form that suits any aquifer.

        On its measure, a concentration far under its limit changes freely. So all limits on solute take the
        change in the worst of them. A run that fails, or failed, adds nothing to others.
        """
        both = self.ran[some] & np.isfinite(excess.max(axis=1))
        before, after, alike = self.given[some[both]], excess[both], self.curved & ~self.sure
        found = after - before
        found[:, alike] = (self._worst(after, alike) - self._worst(before, alike))[:, None] / self.weight[
            alike
        ]
        return found if len(found) else np.zeros((1, len(alike)))

    def revised(self, changes: Floats) -> Floats:
        """Return all the excesses, each with one of some `changes` in turn."""
        return np.asarray(self.given + changes[np.arange(len(self.given)) % len(changes)])


def _spreads(definition: Definition, excess: Floats) -> Floats:
    """Limits on one solute share that of their worst, as one that no plume reaches now may be so later."""
    if not len(excess):
        return np.ones(excess.shape[1])
    spreads, kinds = excess.std(axis=0), dict[object, list[int]]()
    for at, limit in enumerate(definition.limits):
        if limit.quantity == "concentration":
            kinds.setdefault((limit.solute, limit.sign), []).append(at)
    for own in kinds.values():
        spreads[own] = excess[:, own].max(axis=1).std()
    return np.asarray(spreads)


def _quantile(values: Floats, share: float) -> tuple[float, float]:
    """Return it, and the standard deviation of the normal law that fits the values about there.

    A line through their normal scores is steadier than any one of them, and reaches beyond the last.
    """
    ranked, count = np.sort(values), len(values)
    scores = ndtri((np.arange(count) + 0.625) / (count + 0.25)) - ndtri(share)
    ran = np.isfinite(ranked)
    if ran.sum() < 3:
        return float(ranked[-1]), 1.0
    width = max(_WINDOW / count**0.2, np.sort(np.abs(scores[ran]))[min(7, ran.sum() - 1)] / 1.5)
    slope, level = np.polyfit(scores[ran], ranked[ran], 1, w=np.exp(-((scores[ran] / width) ** 2) / 4))
    return float(level) if ran.mean() >= share else math.inf, max(float(slope), _SURE)
