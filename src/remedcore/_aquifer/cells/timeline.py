"""The model's own steps, laid over the site's periods.

A step of flow is a *stride*, and holds one step of transport or several. A stride is cut only if a rate
changes within it, and then at every period's end that it holds. A period that ends within a step of
transport is read off the straight line between that step's ends.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from itertools import count, groupby, pairwise
from typing import NamedTuple

import numpy as np

from remedcore._aquifer.cells.boundaries import Clock, Stress, stress_at, tables_in
from remedcore._aquifer.cells.definition import Period, Rough, Stepping, System
from remedcore._arrays import Floats, Indices
from remedcore._errors import InputError

_MOST_STEPS = 2_000_000
# Beyond the model's end its last period is repeated; stretched, if that would take more repeats than this.
_MOST_REPEATS = 1000
# Steps that MT3D would choose by a Courant number are held between these shares of the model's length.
_SHORTEST, _LONGEST = 1 / 2000, 1 / 100
_FOR_EVER = 1e20
# A rough step is at least so implicit. Outside screening, a period keeps up to so many strides.
_LEAST_THETA, _STRIDES = 0.55, 3


class Stride(NamedTuple):
    """`pace` is one over its length, or zero if it is steady. It has the rates of the site's `period`."""

    clock: Clock
    pace: float
    period: int


class Step(NamedTuple):
    """An implicit step over the `span`, of whose change a `share` is taken; that lasts the `duration`."""

    stride: int
    period: int
    span: float
    share: float
    duration: float


class OwnStride(NamedTuple):
    """One of the model's, and the ends of its steps of transport or the rule for them."""

    clock: Clock
    steady: bool
    steps: Floats | Stepping

    def part(self, start: float, end: float, period: int) -> Stride:
        first, last = np.interp([start, end], self.clock.transport, self.clock.flow).tolist()
        return Stride(
            Clock(self.clock.period, (first, last), (start, end)), (not self.steady) / (last - first), period
        )


def periods_until(system: System, end: float) -> Iterator[tuple[int, Period, float]]:
    """Yield each stress period that starts before a time, with its number and its start."""
    time, last = 0.0, system.periods[-1]
    beyond = end - sum(one.length for one in system.periods) if end < np.inf else 0
    last = last._replace(length=max(last.length, beyond / _MOST_REPEATS))
    for number in count():
        if time >= end:
            return
        yield number, (period := system.periods[number] if number < len(system.periods) else last), time
        time += period.length


def own_strides(system: System, end: float) -> Iterator[OwnStride]:
    flow = 0.0
    for number, period, start in periods_until(system, end):
        for low, high in pairwise([0.0, *period.strides.tolist()]):
            if start + low * period.length >= end:
                return
            steps = period.steps
            if not isinstance(steps, Stepping):
                inside = steps[np.searchsorted(steps, low + 1e-12) : np.searchsorted(steps, high - 1e-12)]
                steps = start + period.length * inside
            times = [
                (base + low * length, base + high * length)
                for base, length in ((flow, period.length * period.pace), (start, period.length))
            ]
            yield OwnStride(Clock(number, *times), period.steady, steps)
        flow += period.length * period.pace


def _by_rule(
    rule: Stepping, start: float, end: float, stops: Floats, crossing: float, whole: float
) -> Iterator[tuple[float, float]]:
    """Yield the end of each of MT3D's steps, and how implicit it is to be.

    Where MT3D would choose them by the wells' own flow, ours are longer, but spread the solute as much.
    """
    chosen, time = rule.courant * crossing, start
    first = min(chosen, rule.first or np.inf) if rule.explicit else rule.first or chosen
    for number in count():
        length = own = min(first * rule.growth ** min(number, 200), rule.longest, end - start)
        if rule.steady:
            length = own = end - start
        elif rule.explicit or not rule.first:
            length = (
                min(max(own, _SHORTEST * whole), _LONGEST * whole)
                if rule.growth == 1
                else max(own, _SHORTEST * whole)
            )
        theta = 0.5 + (0.02 if rule.explicit else 0.5 * min(own / length, 1))
        later = stops[stops > time + 1e-6 * length]
        time = min([time + length, *later[:1]])
        if time > end - 1e-6 * length:
            yield end, theta
            return
        yield time, theta


class Timeline:
    """The steps from the start of a stress period through some periods of the site.

    `crossing` gives, for the number of one of the model's strides, the time in which solute crosses a cell.
    """

    def __init__(
        self,
        system: System,
        start: int,
        lengths: Sequence[float],
        changes: frozenset[int],
        crossing: Callable[[int], float],
    ) -> None:
        self._system, self._changes = system, changes
        self.origin = sum(one.length for one in system.periods[:start])
        self._ends = ends = self.origin + np.cumsum(lengths)
        self._slack = slack = min(1e-6 * sum(lengths), 1e-3 * min(lengths))
        self._stresses: dict[tuple[object, ...], Stress] = {}
        self.strides: list[Stride] = []
        self.steps: list[Step] = []
        whole = max(sum(one.length for one in system.periods), float(ends[-1]))
        for number, own in enumerate(own_strides(system, ends[-1] - slack)):
            if own.clock.period < start:
                continue
            first, last = own.clock.transport
            within = self._inside(first, last)
            changed = changes.intersection((within[within < len(ends) - 1] + 1).tolist())
            cuts: list[float] = ends[within].tolist() if changed else []
            for low, high in pairwise([first, *cuts, last]):
                if low > ends[-1] - slack:
                    break
                self.strides.append(own.part(low, high, self._period(low + min(slack, (high - low) / 2))))
                if not system.solutes:
                    self._add(low, [(high, 1.0)])
                elif isinstance(rule := own.steps, Stepping):
                    wanted = not rule.steady and (rule.explicit or not rule.first)
                    time = crossing(number) if wanted else np.inf
                    self._add(low, _by_rule(rule, low, high, system.stops, time, whole), rule.steady)
                else:
                    inside = rule[(rule > low + slack * bool(cuts)) & (rule < high - slack * bool(cuts))]
                    self._add(low, [(end, 1.0) for end in (*inside.tolist(), high)])

    def _inside(self, start: float, end: float) -> Indices:
        return np.arange(*np.searchsorted(self._ends, [start + self._slack, end - self._slack]))

    def _period(self, time: float) -> int:
        return min(int(np.searchsorted(self._ends, time)), len(self._ends) - 1)

    def _add(
        self,
        time: float,
        ends: "Iterator[tuple[float, float]] | list[tuple[float, float]]",
        steady: bool = False,
    ) -> None:
        for end, theta in ends:
            for low, high in pairwise([time, *self._ends[self._inside(time, end)].tolist(), end]):
                if low > self._ends[-1] - self._slack:
                    return
                span = theta * (end - low)
                taken = (_FOR_EVER * span, 1.0) if steady else (span, (high - low) / span)
                self.steps.append(
                    Step(len(self.strides) - 1, self._period((low + high) / 2), *taken, high - low)
                )
            if len(self.steps) > _MOST_STEPS:
                raise InputError(f"time: the model would take over {_MOST_STEPS:,} steps to reach its end")
            time = end

    @property
    def first_step(self) -> Indices:
        return np.searchsorted([one.period for one in self.steps], np.arange(len(self._ends) + 1)).astype(
            np.intc
        )

    def of(self, system: System) -> "Timeline":
        """Return the same steps for a system whose packages have other values."""
        if system is self._system:
            return self
        twin = copy(self)
        twin._system, twin._stresses = system, {}
        return twin

    def stress(self, stride: int) -> Stress:
        clock = self.strides[stride].clock
        tables = tables_in(self._system, clock.period)
        if tables in self._stresses:
            return self._stresses[tables]
        found = stress_at(self._system, clock)
        if not any(one.timed for one in tables):
            self._stresses[tables] = found
        return found

    def coarsen(self, rough: Rough) -> None:
        """Join steps, into fewer that are less implicit and so spread the solute about as much."""
        strides, steps, total = self.strides, self.steps, sum(one.duration for one in self.steps)
        if any(one.span > _FOR_EVER**0.5 * total for one in steps):
            return
        kinds = [(tables_in(self._system, one.clock.period), not one.pace) for one in strides]
        opening, time, before = list[tuple[float, int, int]](), self.origin, -1
        self.steps = []
        for (period, kind), group in groupby(steps, lambda one: (one.period, kinds[one.stride])):
            own = list(group)
            length, first, last = sum(one.duration for one in own), own[0].stride, own[-1].stride
            number = min(len(own), math.ceil(rough.steps * length / total - 1e-9))
            duration, spread = (
                length / number,
                sum((one.span - one.duration / 2) * one.duration for one in own),
            )
            theta = float(np.clip(0.5 + spread / (length * duration), _LEAST_THETA, 1))
            parts = 1 if rough.screening else min(last - first + 1, number, _STRIDES)
            same = (
                before >= 0
                and kinds[before] == kind
                and (period == self.steps[-1].period or period not in self._changes)
            )
            for at in range(number):
                goes_on = first == before or (rough.screening and same)
                if at * parts // number > (at - 1) * parts // number and (at or not goes_on):
                    opening.append((time + at * duration, first, period))
                self.steps.append(Step(len(opening) - 1, period, theta * duration, 1 / theta, duration))
            time, before = time + length, last
        times = [strides[0].clock.transport[0], *(one.clock.transport[1] for one in strides)]
        flows = [strides[0].clock.flow[0], *(one.clock.flow[1] for one in strides)]
        self.strides = []
        for (start, like, period), end in zip(
            opening, [*(one[0] for one in opening[1:]), times[-1]], strict=True
        ):
            low, high = np.interp([start, end], times, flows).tolist()
            clock = Clock(strides[like].clock.period, (low, high), (start, end))
            self.strides.append(Stride(clock, bool(strides[like].pace) / (high - low), period))
