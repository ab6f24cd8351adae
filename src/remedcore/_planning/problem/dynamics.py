"""The aquifer with its costs and limits, as the optimiser sees it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from remedcore._aquifer.discretizations import differentiator, start_run
from remedcore._aquifer.ports import Need, padded
from remedcore._aquifer.run import Run
from remedcore._arrays import Flags, Floats, Indices
from remedcore._control.problem import Derivatives
from remedcore._planning.problem.blend import Blend
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.reserve import Reserve
from remedcore._planning.problem.study import Study

# More limits than this are carried at once only if all of them bind.
_USUALLY_CARRIED = 32
# The cost of a run whose heads or sorption do not settle, which no step is taken towards.
UNSETTLED = 1e100


def optimization_need(study: Study, ports: int, carried: int = _USUALLY_CARRIED) -> Need:
    model, periods = study.model, len(study.definition.aquifer.periods)
    width, span = (
        padded(min(len(study.limit_rows.probe) + model.unconfined * periods, carried) + 1),
        padded(ports),
    )
    steps = int(np.diff(model.first_step).max())
    blocks = (2 * periods + 4) * width + 8 * periods
    curvature = steps * (10 + span) + 6 * span + 18
    trials = 3 * padded(periods) + (model.step_size + Need("", 0).by_thread(model)) / (8 * model.nodes)
    return Need("optimising", blocks + curvature + trials, history=True, threaded=False)


def require_room(study: Study, wells: int) -> None:
    need = optimization_need(study, wells)
    study.definition.aquifer.resources.require(need.least(study.model), need.job)


class Outset(NamedTuple):
    """A start in mid-run: the states at time zero and each period's end so far, the readings, the bounds, the
    rates (periods, wells) that were pumped, and those for which the equipment was `built`.
    """

    states: Floats
    readings: Floats
    aims: Floats
    pumped: Floats
    built: Floats


class _Link(NamedTuple):
    """A row that is not its probe's reading alone: its derivatives by that, and by its period's rates."""

    column: int
    period: int
    factor: float
    by_rates: Floats


class _Chain(NamedTuple):
    """The links among some rows, and what each row's reading counts in the curvature."""

    links: list[_Link]
    shares: Floats


class Remediation:
    """A stage is a period, and the controls are the ports' rates.

    The limited values are the study's rows, then the reserve's for the ports that `extract`. The periods
    before an `outset` are not run. If `threaded`, whole runs may take several cores. With a `blend`, limits
    on the influent are weighted as that says.
    """

    def __init__(
        self,
        study: Study,
        pumping: Pumping,
        extract: Flags | None = None,
        outset: Outset | None = None,
        threaded: bool = False,
        blend: Blend | None = None,
    ) -> None:
        self._blend = blend if blend and len(blend.rows) else None
        self._study, self._pumping, model, limit_rows = study, pumping, study.model, study.limit_rows
        self.reserve = Reserve(study, pumping, pumping.sign > 0 if extract is None else extract)
        self._probe = np.concatenate([limit_rows.probe, self.reserve.probe])
        self._period = np.concatenate([limit_rows.period, self.reserve.period])
        need = replace(optimization_need(study, len(pumping.sign)), threaded=threaded)
        self._run = run = start_run(model, pumping.ports, need, limit_rows.probes)
        self._slopes, self._linear = differentiator(run), model.linear
        self._rates, self._heads, self._readings = run.rates, run.port_heads, run.readings
        self._ends = [run.state(period) for period in range(len(run.rates) + 1)]
        self.first = len(outset.readings) if outset else 0
        if outset:
            self._readings[: self.first] = outset.readings
            for own, state in zip(self._ends, outset.states, strict=False):
                own[:] = state
        self._lift_curvature: Floats | None = None
        self._links: list[_Link] = []
        self._width = _USUALLY_CARRIED

    def step(self, stage: int, controls: Floats) -> Floats:
        if stage >= self.first:
            self._rates[stage] = controls
            self._run.advance(stage)
        return self._ends[stage + 1]

    def run(self, controls: Floats) -> None:
        if isinstance(self._run, Run) and len(self._run.steppers) > 1:
            self._run.forward(controls, strict=False)
            return
        for stage, row in enumerate(controls):
            self.step(stage, row)

    @property
    def floor(self) -> float:
        return self._run.floor

    @floor.setter
    def floor(self, flux: float) -> None:
        self._run.floor = flux

    def outcome(self) -> tuple[float, Floats]:
        cost = float(self._pumping.costs(self._rates, self._heads).sum()) + self.tolls
        values = self._study.limit_rows.values(self._readings)
        values = self._blend.weighted(values, self._rates) if self._blend else values
        if not self._linear:
            values = np.concatenate([values, self.reserve.values(self._heads, self._rates)])
        return cost if self._run.settled else UNSETTLED, values

    @property
    def tolls(self) -> float:
        """What the mass that the latest run removed costs."""
        return float(self._pumping.tolls(self._readings).sum())

    def period_ends(self) -> Floats:
        """Return the latest run's states at time zero and each period's end."""
        return np.array(self._ends)

    def pull_back(self, carried: Indices, weights: Floats, curvature: Floats | None) -> Derivatives:
        (periods, ports), count, pumping = self._rates.shape, len(carried), self._pumping
        width = padded(count + 1)
        if width > self._width:
            model, need = self._study.model, optimization_need(self._study, ports, width)
            model.aquifer.resources.require(need.least(model), f"carrying {width} limits")
            self._width = width
        mix = np.zeros(width)
        fresh = np.zeros((periods, ports, ports)) if curvature is None else None
        own = self._chain(carried)
        mix[:count] = weights * own.shares
        direct, by_head = pumping.slopes(self._rates, self._heads)
        aimed = self._probe.take(carried), self._period.take(carried)
        slopes, blocks = self._slopes.pull_back(*aimed, by_head, mix, fresh, self.first)
        for column, period, factor, by_rates in own.links:
            slopes[:, :, column] *= factor
            blocks[: period + 1, :, column] *= factor
            slopes[period, :, column] += by_rates
        self._links = own.links
        if fresh is not None:
            curvature = fresh + self._curvature_of_lift()
        assert curvature is not None
        return Derivatives(
            direct + slopes[:, :, count], slopes[:, :, :count], curvature, self.period_ends(), blocks
        )

    def push_forward(self, stages: Indices, rows: Indices, weights: Floats) -> tuple[Floats, Floats, Floats]:
        (periods, ports), pumping, chain = self._rates.shape, self._pumping, self._chain(rows)
        size, skipped = ports * (stages[-1] + 1), ports * stages[self.first]
        direct, by_state = pumping.slopes(self._rates, self._heads)
        metered = np.full(by_state.shape[1] - ports, self._readings.shape[1] - 1, np.intc)
        by_period = [np.flatnonzero(self._period[rows] == period) for period in range(periods)]
        wanted, kept = [np.concatenate([self._probe[rows[now]], metered]) for now in by_period], weights != 0
        weighted = self._probe[rows[kept]], self._period[rows[kept]], (weights * chain.shares)[kept]
        found = self._slopes.push_forward(ports * stages - skipped, wanted, weighted, self.first)
        slopes, heads, tolls = np.zeros((len(rows), size)), np.zeros((periods, ports, size)), np.zeros(size)
        heads[..., skipped:] = found.heads
        for period, read in enumerate(found.reads, start=self.first):
            slopes[by_period[period], skipped:] = read[: len(by_period[period])]
            tolls[skipped:] += by_state[period, ports:] @ read[len(by_period[period]) :]
        # Each period's own rates, by all controls.
        own = np.eye(size).reshape(-1, ports, size)[stages]
        for column, period, factor, by_rates in chain.links:
            slopes[column] = factor * slopes[column] + by_rates @ own[period]
        level_by_head, level_by_rate = pumping.bores.slopes(self._heads, self._rates)
        levels = np.asarray(level_by_head)[..., None] * heads + level_by_rate[..., None] * own
        half = own.reshape(-1, size).T @ (pumping.lift[..., None] * levels).reshape(-1, size)
        half[skipped:, skipped:] += found.sums
        gradient = np.tensordot(direct, own) + np.tensordot(by_state[:, :ports], heads) + tolls
        return gradient, slopes, -half - half.T

    def _chain(self, rows: Indices) -> _Chain:
        reserve, blend, chain = self.reserve, self._blend, _Chain([], np.ones(len(rows)))
        if reserve.count:
            (wet, by_rate), own = reserve.slopes(self._heads), rows - len(self._study.limit_rows.probe)
            ports = np.eye(self._rates.shape[1])
            for column, row in zip(np.flatnonzero(own >= 0).tolist(), own[own >= 0], strict=True):
                by_rates = by_rate[row] * ports[reserve.port[row]]
                chain.links.append(_Link(column, reserve.period[row], wet[row], by_rates))
        if blend:
            shares, slopes = (
                blend.shares(self._rates),
                blend.by_rates(self._study.limit_rows.values(self._readings)),
            )
            for column, row in zip(*np.nonzero(rows[:, None] == blend.rows), strict=True):
                chain.links.append(_Link(column, blend.period[row], shares[row], slopes[row]))
                chain.shares[column] = shares[row]
        return chain

    def _curvature_of_lift(self) -> Floats:
        """Where flow is linear it is the same for every run."""
        if self._lift_curvature is None or not self._linear:
            by_head, by_rate = self._pumping.bores.slopes(self._heads, self._rates)
            own = np.asarray(by_head)[..., None] * self._slopes.own + by_rate[..., None] * np.eye(
                len(self._rates.T)
            )
            lift = -self._pumping.lift[:, :, None] * own
            self._lift_curvature = lift + lift.transpose(0, 2, 1)
        return self._lift_curvature

    def try_controls(self, candidates: Floats, at: Derivatives) -> tuple[Floats, Floats]:
        count, shape = at.slopes.shape[2], (len(candidates), len(self._rates))
        if (tried := self._slopes.try_rates(candidates, at.states, at.adjoints, self.first)) is None:
            return np.full(shape, np.inf), np.zeros((*shape, count))
        changes, heads = tried
        # The cost's adjoint already holds the change in lift at the nominal rates.
        direct = self._pumping.costs(candidates[:, None], heads) - self._pumping.costs(self._rates, heads)
        for column, period, _, by_rates in self._links:
            changes[:, period, column] += (candidates - self._rates[period]) @ by_rates
        return direct.sum(axis=2) + changes[:, :, count], changes[:, :, :count]
