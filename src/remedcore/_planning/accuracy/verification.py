"""Judge a plan by forward runs on finer models."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.spatial import KDTree

from remedcore._arrays import Floats
from remedcore._planning.problem.definition import Limit
from remedcore._planning.problem.limits import Samples
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.schedule import Outcome, Schedule, outcome

# Halving a mesh's sizes leaves at most about this share of the change that it made, as error.
_LEFT = 0.5
# A peak this far under a limit's worst, as a share of its scale, cannot be the true worst.
_FAR_UNDER = 0.3
# A plan is confirmed only if its errors are under this share of their limits' scales, or in their tolerances.
MOST_ERROR = 0.1


@dataclass(frozen=True, eq=False)
class Verdict:
    """What some rates bring on a model of so many nodes, and the error left in each limit's value.

    `levels` (periods, wells) are the heads in the wells. If the verdict is `strict`, a limit must be within
    its tolerance with the error added, and that must be small and `trusted`.
    """

    limits: tuple[Limit, ...]
    nodes: int
    schedule: Schedule
    samples: Samples
    levels: Floats
    errors: Floats
    strict: bool
    trusted: bool = True

    @property
    def missed(self) -> list[int]:
        rows = enumerate(zip(self.limits, self.schedule.at_limits.values.tolist(), strict=True))
        return [at for at, (limit, value) in rows if limit.miss(value) > limit.tolerance]

    @property
    def doubts(self) -> Floats:
        """Each limit's error as a share of its scale; zero where no such error could make it bind."""
        rows = zip(self.limits, self.schedule.at_limits.values.tolist(), self.errors.tolist(), strict=True)
        return np.array(
            [
                error / one.scale * (one.miss(value) + 3 * error > -0.1 * one.scale)
                for one, value, error in rows
            ]
        )

    @property
    def unconfirmed(self) -> list[int]:
        """The limits that may be missed, for all that their errors let one tell."""
        rows = zip(self.limits, self.schedule.at_limits.values.tolist(), self.errors.tolist(), strict=True)
        if not self.trusted:
            return [int(self.doubts.argmax())]
        return [
            at
            for at, ((one, value, error), doubt) in enumerate(zip(rows, self.doubts, strict=True))
            if self.strict
            and (
                one.miss(value) + error > one.tolerance or doubt > max(MOST_ERROR, one.tolerance / one.scale)
            )
        ]

    @property
    def holds(self) -> bool:
        return not (self.missed or self.unconfirmed or self.schedule.symptoms.dry_wells)

    @property
    def worst(self) -> tuple[float, float] | None:
        """The largest ratio of a concentration to its upper limit, and the error that is left in it."""
        rows = zip(self.limits, self.schedule.at_limits.values.tolist(), self.errors.tolist(), strict=True)
        ratios = [
            (value / one.bound, (value + error) / one.bound)
            for one, value, error in rows
            if one.quantity == "concentration" and one.sign > 0
        ]
        if not ratios:
            return None
        worst, highest = map(max, zip(*ratios, strict=True))
        return worst, highest - worst


class Judge(Protocol):
    """Whatever can run a plan and say what it brings, such as a finer model or another program."""

    def __call__(self, wells: Sequence[int], rates: Floats) -> Verdict: ...


@dataclass(frozen=True, eq=False)
class OnFinerModel:
    """The judge that runs a `fine` model. The error comes from a `rough` one, with twice its sizes.

    Unless they are `trusted`, the two are coarser than was wanted, and can confirm nothing.
    """

    fine: Study
    rough: Study | None
    tick: Callable[[int], None] = lambda done: None
    strict: bool = True
    trusted: bool = True

    def __call__(self, wells: Sequence[int], rates: Floats) -> Verdict:
        found, limits = outcome(self.fine, wells, rates, self.tick), self.fine.definition.limits
        errors = (
            self._errors(found, outcome(self.rough, wells, rates)) if self.rough else np.zeros(len(limits))
        )
        return Verdict(
            limits,
            self.fine.model.nodes,
            found.schedule,
            found.samples,
            found.levels,
            errors,
            self.strict,
            self.trusted,
        )

    def _errors(self, fine: Outcome, rough: Outcome) -> Floats:
        """A zone may have several peaks, each with an error of its own."""
        errors, mine, theirs = [], fine.samples, rough.samples
        for at, limit in enumerate(self.fine.definition.limits):
            own, other = mine.of(at), theirs.of(at)
            values, before = limit.sign * own.values, limit.sign * other.values
            peaks = own.peaks(values)
            peaks = peaks[values[peaks] >= values.max() - _FAR_UNDER * limit.scale]
            near = other.climbed(before, np.asarray(KDTree(other.points).query(own.points[peaks])[1]))
            errors.append(
                (values[peaks] + (_LEFT if self.trusted else 1) * np.abs(values[peaks] - before[near])).max()
                - values.max()
            )
        return np.array(errors)
