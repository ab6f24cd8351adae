"""The aquifer with its costs and limits, as the optimiser sees it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from remedcore._aquifer.run import Need, Run, padded
from remedcore._arrays import Flags, Floats, Indices
from remedcore._control.problem import Derivatives
from remedcore._kernels.adjoint import Adjoint
from remedcore._kernels.buffers import zeros
from remedcore._kernels.tangent import Tangent
from remedcore._kernels.terms import Terms
from remedcore._kernels.trials import try_rates
from remedcore._planning.problem.blend import Blend
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.reserve import Reserve
from remedcore._planning.problem.study import Study

# More limits than this are carried at once only if all of them bind.
_USUALLY_CARRIED = 32
# The cost of a run whose heads or sorption do not settle, which no step is taken towards.
UNSETTLED = 1e100

_STEPS_A_CURVATURE = 4


def optimization_need(study: Study, ports: int, carried: int = _USUALLY_CARRIED) -> Need:
    model, periods = study.model, len(study.definition.aquifer.periods)
    width, span = (
        padded(min(len(study.limit_rows.probe) + study.model.conduction.unconfined * periods, carried) + 1),
        padded(ports),
    )
    steps = int(np.diff(model.settings.first_step).max())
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
        self._run = run = Run(model, pumping.ports, need, limit_rows.probes)
        self.stepper, self._linear = run.stepper, model.conduction.linear
        self._spare = Run(
            model, pumping.ports, Need("optimising", 0, threaded=False), limit_rows.probes
        ).stepper
        self._rates, self._heads = np.asarray(self.stepper.rates), np.asarray(self.stepper.port_heads)
        self._states, self._readings = np.asarray(self.stepper.states), np.asarray(self.stepper.readings)
        self._first_step, self._unsettled = model.settings.first_step, np.asarray(self.stepper.unsettled)
        self._unsorbed = np.asarray(self.stepper.unsorbed) if model.nonlinear else None
        self._ends: list[Floats] = [self._states[step] for step in self._first_step[1:]]
        self.first = len(outset.readings) if outset else 0
        if outset:
            self._states[self._first_step[: self.first + 1]], self._readings[: self.first] = outset[:2]
        # A period's flow factors serve its curvature too, if the memory holds them.
        steps, resources = int(np.diff(self._first_step).max()), model.aquifer.resources
        held = model.size + run.slots * model.step_size
        self._terms = Terms(
            self.stepper, 1 if self._linear else resources.how_many(steps, model.factor_size, held)
        )
        self._lift_curvature: Floats | None = None
        self._tangent: Tangent | None = None
        self._links: list[_Link] = []
        self._make_room(padded(8))

    def _make_room(self, width: int) -> None:
        size = len(self._rates) * self._states.shape[1] * width
        if width > _USUALLY_CARRIED:
            need = optimization_need(self._study, len(self._pumping.sign), width)
            self._study.model.aquifer.resources.require(
                need.least(self._study.model), f"carrying {width} limits"
            )
        self._width, self._blocks = width, zeros(size)
        self._adjoint = Adjoint(self._terms, width, True)

    def step(self, stage: int, controls: Floats) -> Floats:
        if stage >= self.first:
            self._rates[stage] = controls
            self.stepper.advance(stage)
        return self._ends[stage]

    def run(self, controls: Floats) -> None:
        if len(self._run.steppers) > 1:
            self._run.forward(controls, strict=False)
            return
        for stage, row in enumerate(controls):
            self.step(stage, row)

    def set_floor(self, flux: float) -> None:
        for stepper in (*self._run.steppers, self._spare):
            stepper.floor = flux

    def outcome(self) -> tuple[float, Floats]:
        cost = float(self._pumping.costs(self._rates, self._heads).sum()) + self.tolls
        values = self._study.limit_rows.values(self._readings)
        values = self._blend.weighted(values, self._rates) if self._blend else values
        if self._unsorbed is not None and self._unsorbed.max() >= 0:
            cost = UNSETTLED
        if self._linear:
            return cost, values
        values = np.concatenate([values, self.reserve.values(self._heads, self._rates)])
        return cost if self._unsettled.max() < 0 else UNSETTLED, values

    @property
    def tolls(self) -> float:
        """What the mass that the latest run removed costs."""
        return float(self._pumping.tolls(self._readings).sum())

    def period_ends(self) -> Floats:
        """Return the latest run's states at time zero and each period's end."""
        return self._states.take(self._first_step, axis=0)

    def pull_back(self, carried: Indices, weights: Floats, curvature: Floats | None) -> Derivatives:
        (periods, ports), count, pumping = self._rates.shape, len(carried), self._pumping
        width = padded(count + 1)
        if width > self._width:
            self._make_room(width)
        blocks = self._blocks[: periods * self._states.shape[1] * width].reshape(periods, -1, width)
        slopes, mix = np.zeros((periods, ports, width)), np.zeros(width)
        fresh = np.zeros((periods, ports, ports)) if curvature is None else None
        own = self._chain(carried)
        mix[:count] = weights * own.shares
        direct, by_head = pumping.slopes(self._rates, self._heads)
        self._adjoint.aim(self._probe.take(carried), self._period.take(carried), by_head, slopes)
        self._adjoint.pull_back(blocks, mix, fresh, self.first)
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
        if self._tangent is None:
            self._tangent = Tangent(self._terms, size - skipped, True)
        tangent, period_of = self._tangent, self._period[rows]
        multipliers, chosen = self._multipliers(rows[weights != 0], (weights * chain.shares)[weights != 0])
        slopes, heads = np.zeros((len(rows), size)), np.zeros((periods, ports, size))
        direct, by_state = pumping.slopes(self._rates, self._heads)
        metered, tolls = (
            np.full(by_state.shape[1] - ports, self._readings.shape[1] - 1, np.intc),
            np.zeros(size),
        )
        tangent.restart()
        for period in range(self.first, periods):
            now = np.flatnonzero(period_of == period)
            probes = np.concatenate([self._probe[rows[now]], metered])
            read, at_ports = np.zeros((len(probes), size - skipped)), np.zeros((ports, size - skipped))
            steps = range(*self._first_step[period : period + 2])
            tangent.advance(period, steps, ports * stages[period] - skipped, multipliers, chosen)
            tangent.read(probes, read, at_ports)
            slopes[now, skipped:], heads[period, :, skipped:] = read[: len(now)], at_ports
            tolls[skipped:] += by_state[period, ports:] @ read[len(now) :]
        # Each period's own rates, by all controls.
        own = np.eye(size).reshape(-1, ports, size)[stages]
        for column, period, factor, by_rates in chain.links:
            slopes[column] = factor * slopes[column] + by_rates @ own[period]
        level_by_head, level_by_rate = pumping.bores.slopes(self._heads, self._rates)
        levels = np.asarray(level_by_head)[..., None] * heads + level_by_rate[..., None] * own
        half = own.reshape(-1, size).T @ (pumping.lift[..., None] * levels).reshape(-1, size)
        half[skipped:, skipped:] += np.asarray(tangent.sums)[: size - skipped, : size - skipped]
        gradient = np.tensordot(direct, own) + np.tensordot(by_state[:, :ports], heads) + tolls
        return gradient, slopes, -half - half.T

    def _multipliers(self, rows: Indices, weights: Floats) -> tuple[Floats, Indices]:
        """Return the adjoint of some rows' sum, added up over a few steps at a time, and their middle steps.

        The curvature is found at those steps alone.
        """
        model, period = self._study.model, self._study.model.settings.period
        chosen = np.full(len(period), -1, np.intc)
        if not model.transport or not len(rows):
            return np.zeros((1, 1)), chosen
        within = np.arange(len(period)) - self._first_step[period]
        group = (np.cumsum(within % _STEPS_A_CURVATURE == 0) - 1).astype(np.intc)
        counts = np.bincount(group)
        chosen[counts.cumsum() - counts + counts // 2] = np.arange(len(counts))
        multipliers = np.zeros((len(counts), len(model.solutes) * model.nodes))
        self._adjoint.aim(self._probe[rows], self._period[rows], None, np.zeros((1, 1, padded(1))), weights)
        self._adjoint.multiply_out(multipliers, group, self.first)
        return multipliers, chosen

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
            own = np.asarray(by_head)[..., None] * self._adjoint.own + by_rate[..., None] * np.eye(
                len(self._rates.T)
            )
            lift = -self._pumping.lift[:, :, None] * own
            self._lift_curvature = lift + lift.transpose(0, 2, 1)
        return self._lift_curvature

    def try_controls(self, candidates: Floats, at: Derivatives) -> tuple[Floats, Floats]:
        shape, count = (len(candidates), len(self._rates)), at.slopes.shape[2]
        changes, heads = np.zeros((*shape, at.adjoints.shape[2])), np.zeros((*shape, candidates.shape[1]))
        for periods in self._study.model.alike_periods:
            if len(ahead := periods[periods >= self.first]):
                try_rates(self._spare, candidates, ahead, at.states, at.adjoints, changes, heads)
        # The cost's adjoint already holds the change in lift at the nominal rates.
        direct = self._pumping.costs(candidates[:, None], heads) - self._pumping.costs(self._rates, heads)
        for column, period, _, by_rates in self._links:
            changes[:, period, column] += (candidates - self._rates[period]) @ by_rates
        return direct.sum(axis=2) + changes[:, :, count], changes[:, :, :count]
