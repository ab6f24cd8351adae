"""Schedules for the optimiser to start from."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from remedcore._arrays import Flags, Floats, Indices
from remedcore._control.cddp import Optimizer, Run
from remedcore._control.controls import Controls
from remedcore._planning.problem.dynamics import UNSETTLED
from remedcore._planning.problem.reserve import Reserve
from remedcore._planning.problem.staging import Staging
from remedcore._planning.problem.study import Study

_RANDOM_SPREADS = (0.8, 2.0)
_ROUGH_CUT = 0.3


def natural_rate(study: Study, bounds: Controls) -> float:
    """Return a total rate of the size that the aquifer and the wells suggest."""
    most = float(bounds.upper.sum(axis=1).max())
    least = 0 if bounds.least is None else float(bounds.least.sum(axis=1).max())
    return min(max(study.model.throughflow, 1e-4 * most, least), most) or 1.0


class Starts:
    """All are rates by stage and port, and admissible."""

    def __init__(self, study: Study, staging: Staging, optimizer: Optimizer, reserve: Reserve) -> None:
        self._study, self._pumping, self._optimizer, self._reserve = (
            study,
            staging.pumping,
            optimizer,
            reserve,
        )
        self._bounds, self._firsts, self.from_wells = staging.controls, staging.firsts, staging.from_wells

    def natural_rate(self) -> float:
        return natural_rate(self._study, self._bounds)

    def spread(self, total: float) -> Floats:
        shares = self._first_ports / self._first_ports.sum()
        return self._bounds.nearest(np.broadcast_to(total * shares, self._bounds.lower.shape))

    def full(self) -> Floats:
        return self._bounds.nearest(self._bounds.upper * self._first_ports)

    @cached_property
    def _first_ports(self) -> Flags:
        """Each well starts on its first port, unless some must turn to reinjection."""
        pumping, balance = self._pumping, self._study.definition.reinjection
        first, twins = np.diff(pumping.owner, prepend=-1) > 0, self._bounds.exclusive
        if balance and balance[0] and len(twins) and not (pumping.sign[first] < 0).any():
            turned = twins[self._least_needed(twins[:, 0])[: max(1, first.sum() // 2)]]
            first[turned[:, 0]], first[turned[:, 1]] = False, True
        return first

    def _least_needed(self, ports: Indices) -> Indices:
        """Order some extracting ports by how little they do for the limits, with all wells at rest."""
        run = self._optimizer.run(self._bounds.lower.copy())
        worst = np.argsort(-run.excess, kind="stable")[:3]
        found = self._optimizer.dynamics.pull_back(worst, np.zeros(len(worst)), None)
        return np.argsort(-(found.slopes.sum(axis=0) @ (1 / self._optimizer.limits.scale[worst]))[ports])

    def run_wet(self, rates: Floats, slack: float = 0.1, first_cut: float = _ROUGH_CUT) -> Run:
        """Run, cutting back any well that falls short of its reserve by more than `slack`."""
        reserve, run = self._reserve, self._optimizer.run(rates)
        if self._study.model.linear:
            return run
        for cut in np.minimum(first_cut * 2.0 ** np.arange(20), _ROUGH_CUT):
            short = np.full(self._pumping.flat.shape, run.cost >= UNSETTLED) & (self._pumping.sign > 0)
            short[reserve.period, reserve.port] |= run.excess[len(run.excess) - reserve.count :] > slack
            kept = 1 - cut * np.maximum.reduceat(short, self._firsts)
            if (
                np.array_equal(less := self._bounds.nearest(run.controls * kept), run.controls)
                or not short.any()
            ):
                break
            run = self._optimizer.run(less)
        return run

    def uniform(self) -> Run:
        """Run steady rates, halved or doubled until they about meet the limits."""
        total, rows = self.natural_rate(), len(self._study.limit_rows.probe)
        run, factor = self.run_wet(self.spread(total)), 0.0
        if total > 2 * self._study.model.throughflow and (miss := run.excess[:rows].max(initial=0)):
            # Still water suggests no rate, but what a small one does for the limits shows what they need.
            gain = miss - self.run_wet(self.spread(2 * total)).excess[:rows].max()
            total *= min(max(miss / gain, 1), 1e4) if gain > 0 else 1
            run = self.run_wet(self.spread(total))
        for _ in range(14):
            worst = run.excess[:rows].max(initial=-np.inf)
            wanted = 1.5 if worst > 1 else 0.5 if worst < -1 else 0.0
            rates = self.spread(total := total * wanted)
            if not wanted or factor not in (0, wanted) or np.array_equal(rates, run.controls):
                break
            before, run, factor = run, self.run_wet(rates), wanted
            if wanted > 1 and run.excess[:rows].max() >= worst:
                return self._optimizer.run(before.controls)
        return run

    def others(self, uniform: Floats, warm: Floats | None) -> Iterator[Floats]:
        if warm is not None:
            yield self.from_wells(warm)
        if not self._study.model.transport and not (
            self._bounds.exclusive.size and self._study.definition.reinjection
        ):
            # Heads are about linear in the rates, so there is one optimum.
            return
        yield uniform
        random, time = np.random.default_rng(0), np.linspace(-1, 1, len(uniform))[:, None]
        yield self._bounds.nearest(uniform * (1 - time))
        for spread in _RANDOM_SPREADS:
            shares = np.exp(
                random.normal(0, spread, uniform.shape[1]) + random.normal(0, 1, uniform.shape[1]) * time
            )
            yield self._bounds.nearest(shares * uniform.sum() / shares.sum())
