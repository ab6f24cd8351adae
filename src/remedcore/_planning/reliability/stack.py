"""The site and the few aquifers that bind, as one system for the optimiser.

Near the level, the share of aquifers that fail grows by exp(steepness * change in excess). Each member
stands for a part of that share, so the plan stays as reliable while the mean of that factor over the members
is one. Its logarithm is the one joint limit. A member's excess is a smooth maximum over its rows.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from remedcore._arrays import Floats, Indices
from remedcore._control.problem import Derivatives, Limits
from remedcore._kernels.sweeps import BEND, SLOPE, WEIGHT, describe
from remedcore._planning.problem.dynamics import UNSETTLED, Remediation
from remedcore._planning.reliability.tail import Tail

Each = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

# A member's maximum is rounded over the spread of the aquifers, divided by this.
_SHARPNESS = 8
# Rows that count for less than this share of the joint limit are not differentiated.
_NEGLIGIBLE = 1e-4


class Member(NamedTuple):
    """Its dynamics, the `rows` of their values that count, those rows' limits, and the limit that owns each.

    `known` is each limit's excess under the first rates, perhaps on a better model. It starts a `depth` under
    the level, at which it would stand for a `share` of the aquifers that fail.
    """

    dynamics: Remediation
    rows: Indices
    limits: Limits
    owner: Indices
    known: Floats
    depth: float
    share: float


def shifts_to(known: Floats, excess: Floats, owner: Indices) -> Floats:
    """Return what to add to each row's excess, for each limit's worst to be the known one."""
    worst = np.full(len(known), -np.inf)
    np.maximum.at(worst, owner, excess)
    return np.asarray(known[owner] - worst[owner])


class Stack:
    """Its values are some `rows` of the site's own, and at `joint` among those the joint limit's.

    The cost is the site's. The first run sets the joint limit on the `level`. `each` is a `map`.
    """

    def __init__(
        self,
        site: Remediation,
        rows: Indices,
        joint: int,
        members: Sequence[Member],
        tail: Tail,
        level: float,
        each: Each,
    ) -> None:
        self._site, self._rows, self._joint, self._members, self._each = site, rows, joint, members, each
        self._weight, self._level = tail.weight, level
        self._steepness, self._sharpness = tail.steepness, _SHARPNESS / tail.spread
        self._shifts: dict[int, Floats] = {}
        self._offsets: Floats | None = None
        # From the latest run: each member's values, its rows' shares in it, and its share in the joint limit.
        self._values: list[Floats] = []
        self._within: list[Floats] = []
        self._among = np.empty(0)
        self.step = site.step

    def run(self, controls: Floats) -> None:
        list(
            self._each(lambda one: one.run(controls), [self._site, *(one.dynamics for one in self._members)])
        )

    def outcome(self) -> tuple[float, Floats]:
        (cost, values), worst, joint = self._site.outcome(), np.empty(len(self._members)), self._level
        self._values, self._within = [], []
        for at, member in enumerate(self._members):
            own_cost, own = member.dynamics.outcome()
            cost, excess = (
                UNSETTLED if own_cost >= UNSETTLED else cost,
                member.limits.excess(own[member.rows]),
            )
            if at not in self._shifts:
                self._shifts[at] = shifts_to(member.known, excess, member.owner)
            level, within = _softened(
                self._weight[member.owner] * (excess + self._shifts[at]), self._sharpness
            )
            worst[at] = level
            self._values.append(own[member.rows])
            self._within.append(within)
        if self._offsets is None:
            starts = np.array([np.log(one.share) / self._steepness - one.depth for one in self._members])
            self._offsets = (
                starts - worst + self._level - (_softened(starts, self._steepness)[0] if len(starts) else 0)
            )
        if self._members:
            joint, self._among = _softened(worst + self._offsets, self._steepness)
        return cost, np.insert(values[self._rows], self._joint, joint)

    def shares(self) -> Floats:
        """Return how much the joint limit rises with each limit's excess."""
        found = np.zeros(len(self._weight))
        for one, share, within in zip(self._members, self._among, self._within, strict=True):
            found += share * np.bincount(one.owner, within, len(found))
        return found * self._weight

    def pull_back(self, carried: Indices, weights: Floats, curvature: Floats | None) -> Derivatives:
        raise TypeError("several aquifers have no one state, so only Newton's method can solve for them")

    def push_forward(self, stages: Indices, rows: Indices, weights: Floats) -> tuple[Floats, Floats, Floats]:
        own, price = rows != self._joint, float(weights[rows == self._joint].sum())

        def pushed(at: int) -> tuple[Floats, ...]:
            if at >= 0:
                return self._pushed(at, stages, price)
            return self._site.push_forward(
                stages, self._rows[rows[own] - (rows[own] > self._joint)], weights[own]
            )

        counted = np.flatnonzero(self._among > _NEGLIGIBLE)
        (gradient, of_site, curvature), *found = self._each(pushed, [-1, *counted.tolist()])
        slopes, shares = np.zeros((len(rows), len(gradient))), self._among[counted]
        each = np.reshape([slope for slope, _ in found], (len(found), len(gradient)))
        slopes[own], slopes[~own] = of_site, shares @ each
        curvature += sum(bend for _, bend in found) + price * self._steepness * _scatter(each, shares)
        return gradient, slopes, curvature

    def _pushed(self, at: int, stages: Indices, price: float) -> tuple[Floats, Floats]:
        """Return a member's slopes, and its part of the curvature."""
        member, within, price = self._members[at], self._within[at], price * self._among[at]
        some, weight = np.flatnonzero(within >= min(_NEGLIGIBLE, within.max())), self._weight[member.owner]
        described = describe(some, self._values[at], member.limits.table, price * within * weight)
        _, slopes, curvature = member.dynamics.push_forward(stages, member.rows[some], described[WEIGHT])
        slopes *= described[SLOPE, :, None]
        curvature += (slopes.T * described[BEND]) @ slopes
        slopes *= weight[some, None]
        return within[some] @ slopes, curvature + price * self._sharpness * _scatter(slopes, within[some])


def _softened(values: Floats, sharpness: float) -> tuple[float, Floats]:
    """Return a smooth maximum, and each value's share in it."""
    powers = np.exp(sharpness * (values - values.max()))
    return float(values.max() + np.log(powers.sum()) / sharpness), powers / powers.sum()


def _scatter(slopes: Floats, shares: Floats) -> Floats:
    apart = slopes - shares @ slopes
    return np.asarray((apart.T * shares) @ apart)
