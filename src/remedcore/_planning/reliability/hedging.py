"""The cheapest rates at which given wells hold in the aquifers that bind."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from remedcore._arrays import Floats, Indices
from remedcore._control.cddp import Goal, Solution
from remedcore._control.problem import Limits
from remedcore._planning.problem.aquifers import Aquifers
from remedcore._planning.problem.dynamics import UNSETTLED, Remediation, optimization_need
from remedcore._planning.problem.measure import Measure
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.repair import repaired
from remedcore._planning.rates.schedule import Schedule
from remedcore._planning.rates.workspace import Workspace
from remedcore._planning.reliability.choosing import chosen
from remedcore._planning.reliability.stack import Each, Member, Stack, shifts_to
from remedcore._planning.reliability.tail import FAR, Tail
from remedcore._resources import Resources

# A solve has been misled by its members if it ends so many spreads over the level.
_MISLED = 0.25


class Hedged(NamedTuple):
    """The site's own `cost` of some rates, and the `price` of a unit of the level.

    If the limits are out of reach, `miss` is the excess that is left. The rest is as a schedule has it.
    """

    rates: Floats
    cost: float
    price: float
    miss: float
    prices: Floats
    solution: Solution
    held_back: tuple[int, ...]

    def onto(self, plain: Schedule, miss: float) -> Schedule:
        """Return what the rates bring in the site's own aquifer, with what is known from all the others."""
        stop, iterations = self.solution.stop, self.solution.iterations
        return replace(
            plain, miss=miss, prices=self.prices, stop=stop, iterations=iterations, held_back=self.held_back
        )


class Hedging(Workspace):
    """It has no more than about so many `rates` to choose, which are held if need be."""

    def __init__(
        self, study: Study, aquifers: Aquifers, wells: Sequence[int], rates: int, may_rest: bool = False
    ) -> None:
        super().__init__(study, wells, may_rest=may_rest, stages=max(rates // len(wells), 3), newton=True)
        self._aquifers, self._own, self._price = aquifers, self.optimizer.limits, 0.0
        self.members, self.missed = dict[int, float](), False
        self.starts.full()  # which way each well turns is settled on the site's own aquifer

    def admissible(self, rates: Floats | None) -> Floats:
        """Return the nearest rates that it could choose, or a first guess."""
        run = self.starts.uniform() if rates is None else self.starts.run_wet(self.starts.from_wells(rates))
        return self.staging.by_well(run.controls)

    def _sharing(self, members: int) -> Study:
        """Return the study with one member's share of the memory, and one thread."""
        model, resources = self.study.model, self.study.definition.aquifer.resources
        least = optimization_need(self.study, self.bounds.lower.size).least(model) + model.size
        resources.require((members + 1) * least, f"optimising on {members} aquifers")
        return self.study.with_resources(Resources(max(resources.budget() / (members + 1), 2 * least), 1))

    def _member(self, site: Study, number: int, share: float, tail: Tail, level: float) -> Member:
        study, pumping = self._aquifers.on(site, "making", number), copy(self.pumping)
        if study.model.unconfined:  # its wells have other levels to keep
            ways = pumping.ownership.T @ np.transpose([pumping.sign > 0, pumping.sign < 0])
            pumping = Pumping(study, pumping.wells, *(ways.T > 0))
        pumping.flat, pumping.lift, pumping.toll = 0 * pumping.flat, 0 * pumping.lift, 0 * pumping.toll
        dynamics = Remediation(study, pumping, self.bounds.upper.max(axis=0) > 0, blend=self.blend)
        own, dry = self._own[np.arange(len(study.limit_rows.owner))], dynamics.reserve.limits
        limits = Limits(
            np.append(own.bound, 0 * dry.bound),
            np.append(own.scale, dry.scale),
            np.append(own.curved, dry.curved),
            np.append(own.firm, dry.firm),
        )
        owner = np.append(study.limit_rows.owner, np.full(len(dry.bound), len(tail.weight) - 1))
        rows, depth = np.flatnonzero(~tail.sure[owner]), max(level - tail.worst[number] - tail.spread / 2, 0)
        return Member(dynamics, rows, limits[rows], owner[rows], tail.excess[number], depth, share)

    def _posed(self, tail: Tail, aim: float, each: Each) -> tuple[Stack, Indices]:
        """Set the optimiser to the joint limit, and to some of the site's rows, whose limits are returned.

        Those are of limits that are the same in every aquifer; and of those on heads, which more water may
        pass though they bind in no member.
        """
        owner = self.study.limit_rows.owner
        guarded = (tail.sure | ~tail.curved)[owner]
        rows, owner = (
            np.flatnonzero(np.append(guarded, np.ones(self.dynamics.reserve.count, bool))),
            owner[guarded],
        )
        site, shares = self._sharing(len(self.members)), self.members
        # What another thread allocates could not use the room that earlier members have left in this one.
        members = [self._member(site, number, share, tail, aim) for number, share in shares.items()]
        level, joint = tail.level if tail.level < FAR else tail.spread, len(owner)
        stack, some = Stack(self.dynamics, rows, joint, members, tail, level, each), self._own[rows]
        limits = Limits(
            np.insert(some.bound, joint, 0),
            np.insert(some.scale, joint, 1),
            np.insert(some.curved, joint, False),
            np.insert(some.firm, joint, False),
            first=np.append(np.flatnonzero(np.diff(owner, prepend=-1)), np.arange(joint, len(rows) + 1)),
        )
        self.rows = joint + 1
        self.pose(stack, limits)
        return stack, owner

    def solved(
        self,
        rates: Floats,
        tail: Tail,
        count: int,
        goal: Goal,
        among: Indices | None = None,
        wariness: float = 1.0,
        each: Each = map,
    ) -> Hedged:
        """The `tail` is that of these rates, and `count` of its aquifers become members.

        If the last solve has found the level to be out of reach, they are those that are nearest to holding.
        """
        aim = 0.0 if self.missed or tail.level >= FAR else tail.level
        among = np.arange(len(tail.worst)) if among is None else among
        count = min(count, max(2 * len(tail.worst) // 5, 4))
        self.members = chosen(
            tail, count, aim, among, self.members if tail.level > _MISLED * tail.spread else {}
        )
        (stack, owner), controls = self._posed(tail, aim, each), self.starts.from_wells(rates)
        run, joint, ran = self.optimizer.run(controls), len(owner), tail.excess[tail.ran]
        if joint and len(ran):
            # Each limit must hold in the wanted share at least. Asking for less keeps chance out of it.
            seen = np.where(tail.sure, ran.max(axis=0), np.quantile(ran, tail.share**2, axis=0))
            self.optimizer.shifts[:joint] = shifts_to(seen, run.excess[:joint], owner) * ~tail.goal[owner]
            self.optimizer.latest = run = run._replace(excess=run.excess + self.optimizer.shifts)
        strategy = self.strategy(
            controls if controls.any() else self.starts.spread(self.starts.natural_rate())
        )
        multipliers = np.zeros(len(run.excess))
        multipliers[joint] = self._price or 0.4 * strategy.cost
        before = Solution(run, multipliers, 0, "converged", 0, None)
        found = strategy.warily(run, goal, before, wariness * strategy.damping)
        if found.run.excess.max() > goal.miss and found.run.cost < goal.cutoff and not found.abandoned:
            found = repaired(self, strategy, found, goal)
        if found.run is not self.optimizer.latest:
            self.optimizer.run(found.run.controls)
        missed, price = strategy.misses(found) or found.run.cost >= UNSETTLED, float(found.multipliers[joint])
        self.missed = missed
        self.pose(self.dynamics, self._own)  # which frees the members
        self._price, measure = 0.0 if missed else price, Measure(self.study.definition.limits)
        prices = price * stack.shares() + np.bincount(owner, found.multipliers[:joint], len(tail.weight))
        kept = self.dynamics.reserve.port[found.multipliers[joint + 1 :] > 0]
        return Hedged(
            rates=self.staging.by_well(found.run.controls),
            cost=self.paid * found.run.cost,
            price=self.paid * price,
            miss=FAR if found.run.cost >= UNSETTLED else missed * max(float(found.run.excess.max()), 0),
            prices=self.paid * prices[:-1] * measure.slope(measure.bound),
            solution=found,
            held_back=tuple(np.unique(self.pumping.candidates[kept]).tolist()),
        )
