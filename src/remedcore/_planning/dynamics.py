"""The aquifer with its costs and limits, as the optimiser sees it."""

import numpy as np

from remedcore._aquifer.run import Need, Run, padded
from remedcore._arrays import Floats, Indices
from remedcore._control.problem import Derivatives
from remedcore._kernels.adjoint import Adjoint
from remedcore._kernels.buffers import zeros
from remedcore._kernels.survey import survey
from remedcore._planning.pumping import Pumping
from remedcore._planning.study import Study

# More limits than this are carried at once only if all of them bind.
_USUALLY_CARRIED = 32


def optimization_need(study: Study, ports: int, carried: int = _USUALLY_CARRIED) -> Need:
    model, periods = study.model, len(study.definition.aquifer.periods)
    width, span = padded(min(len(study.definition.limits), carried) + 1), padded(ports)
    steps = int(np.diff(model.settings.first_step).max())
    blocks = (2 * periods + 4) * width + 8 * periods
    curvature = steps * (10 + span) + 6 * span + 18
    survey = 3 * padded(periods) + (model.step_size + Need("", 0).by_thread(model)) / (8 * model.mesh.nodes)
    return Need("optimising", blocks + curvature + survey, history=True, threaded=False)


class Remediation:
    """A stage is a period, and the controls are the ports' rates."""

    def __init__(self, study: Study, pumping: Pumping) -> None:
        self._study, self._pumping = study, pumping
        self._size = len(study.model.start)
        self.stepper = Run(
            study.model, pumping.ports, optimization_need(study, len(pumping.sign)), study.limit_probes
        ).stepper
        self._spare = Run(study.model, pumping.ports, Need("optimising", 0, threaded=False)).stepper
        self._rates, self._heads = np.asarray(self.stepper.rates), np.asarray(self.stepper.port_heads)
        self._states, self._readings = np.asarray(self.stepper.states), np.asarray(self.stepper.readings)
        self._first_step = study.model.settings.first_step
        self._ends: list[Floats] = [self._states[step] for step in self._first_step[1:]]
        self._drop = -pumping.lift
        self._reserve(padded(8))
        # The lift's curvature. Flow is linear, so it is the same for every run.
        lift = -pumping.lift[:, :, None] * (self._adjoint.own_responses() - np.diag(pumping.resistance))
        self._lift_curvature = lift + lift.transpose(0, 2, 1)

    def _reserve(self, width: int) -> None:
        size = len(self._rates) * self._size * width
        if width > _USUALLY_CARRIED:
            need = optimization_need(self._study, len(self._pumping.sign), width)
            self._study.model.aquifer.resources.require(
                need.least(self._study.model), f"carrying {width} limits"
            )
        self._width, self._blocks = width, zeros(size)
        self._adjoint = Adjoint(self.stepper, width, True)

    def step(self, stage: int, controls: Floats) -> Floats:
        self._rates[stage] = controls
        self.stepper.advance(stage)
        return self._ends[stage]

    def outcome(self) -> tuple[float, Floats]:
        cost = float(self._pumping.costs(self._rates, self._heads).sum())
        return cost, self._study.limit_values(self._readings)

    def period_ends(self) -> Floats:
        """Return the latest run's states at time zero and each period's end."""
        return self._states.take(self._first_step, axis=0)

    def pull_back(self, carried: Indices, weights: Floats, curvature: Floats | None) -> Derivatives:
        (periods, ports), count, pumping = self._rates.shape, len(carried), self._pumping
        width = padded(count + 1)
        if width > self._width:
            self._reserve(width)
        blocks = self._blocks[: periods * self._size * width].reshape(periods, -1, width)
        slopes, mix = np.zeros((periods, ports, width)), np.zeros(width)
        fresh = None
        if curvature is None:
            curvature = fresh = self._lift_curvature.copy()
        mix[:count] = weights
        ends = self._study.limit_periods.take(carried)
        self._adjoint.aim(carried.astype(np.intc), ends, self._drop * self._rates, slopes)
        self._adjoint.pull_back(blocks, mix, fresh)
        return Derivatives(
            gradient=pumping.direct_slopes(self._rates, self._heads) + slopes[:, :, count],
            slopes=slopes[:, :, :count],
            curvature=curvature,
            states=self.period_ends(),
            adjoints=blocks,
        )

    def survey(self, candidates: Floats, at: Derivatives) -> tuple[Floats, Floats]:
        shape, count = (len(candidates), len(self._rates)), at.slopes.shape[2]
        changes, heads = np.zeros((*shape, at.adjoints.shape[2])), np.empty((*shape, candidates.shape[1]))
        self._spare.floor = self.stepper.floor
        for periods in self._study.model.alike_periods:
            survey(self._spare, candidates, periods, at.states, at.adjoints, changes, heads)
        # The cost's adjoint already holds the change in lift at the nominal rates.
        direct = self._pumping.costs(candidates[:, None], heads) - self._pumping.costs(self._rates, heads)
        return direct.sum(axis=2) + changes[:, :, count], changes[:, :, :count]
