"""What the optimiser asks of a run on finite elements."""

from collections.abc import Sequence

import numpy as np

from remedcore._aquifer.ports import Need, Tangents, padded
from remedcore._aquifer.run import Run
from remedcore._arrays import Floats, Indices
from remedcore._kernels.adjoint import Adjoint
from remedcore._kernels.buffers import zeros
from remedcore._kernels.tangent import Tangent
from remedcore._kernels.terms import Terms
from remedcore._kernels.trials import try_rates

_STEPS_A_CURVATURE = 4


class Differentiator:
    """All is about the run's latest rates, and leaves out the periods before the `first`."""

    def __init__(self, run: Run) -> None:
        self._run, self._model, model = run, run.model, run.model
        self._spare = Run(model, run.ports, Need("optimising", 0, threaded=False), run.probes).stepper
        # A period's flow factors serve its curvature too, if the memory holds them.
        steps, held = int(np.diff(model.first_step).max()), model.size + run.slots * model.step_size
        factors = 1 if model.linear else model.aquifer.resources.how_many(steps, model.factor_size, held)
        self._terms = Terms(run.stepper, factors)
        self._tangent: Tangent | None = None
        self._make_room(padded(8))

    def _make_room(self, width: int) -> None:
        self._width, self._blocks = width, zeros(len(self._run.rates) * len(self._run.state(0)) * width)
        self._adjoint = Adjoint(self._terms, width, True)

    @property
    def own(self) -> Floats:
        """How the ports' heads answer their own period's rates, as the latest curvature found."""
        return np.asarray(self._adjoint.own)

    def pull_back(
        self,
        probes: Indices,
        ends: Indices,
        port_weights: Floats,
        mix: Floats,
        curvature: Floats | None,
        first: int,
    ) -> tuple[Floats, Floats]:
        """Return the derivatives of `Run.backward`'s columns, by the rates and by each period's last state.

        Fill in any `curvature`, for a `mix` of the columns.
        """
        (periods, ports), width = self._run.rates.shape, padded(len(probes) + 1)
        if width > self._width:
            self._make_room(width)
        blocks = self._blocks[: periods * len(self._run.state(0)) * width].reshape(periods, -1, width)
        self._adjoint.aim(probes, ends, port_weights, slopes := np.zeros((periods, ports, width)))
        self._adjoint.pull_back(blocks, mix, curvature, first)
        return slopes, blocks

    def push_forward(
        self,
        columns: Indices,
        wanted: Sequence[Indices],
        weighted: tuple[Indices, Indices, Floats],
        first: int,
    ) -> Tangents:
        """A period's rates are the controls from its column on. `weighted` has probes, periods, weights."""
        ports, starts = self._run.rates.shape[1], self._model.first_step
        size = columns[-1] + ports
        tangent = self._tangent = self._tangent or Tangent(self._terms, size, True)
        multipliers, chosen = self._multipliers(*weighted, first)
        reads, heads = [], np.zeros((len(columns), ports, size))
        tangent.restart()
        for period in range(first, len(columns)):
            reads.append(np.zeros((len(wanted[period]), size)))
            tangent.advance(period, range(*starts[period : period + 2]), columns[period], multipliers, chosen)
            tangent.read(wanted[period], reads[-1], heads[period])
        return Tangents(reads, heads, np.asarray(tangent.sums)[:size, :size])

    def _multipliers(
        self, probes: Indices, ends: Indices, weights: Floats, first: int
    ) -> tuple[Floats, Indices]:
        """Return the adjoint of some readings' sum, added over a few steps at a time, and their middles.

        The curvature is found at those steps alone.
        """
        model, period = self._model, self._model.settings.period
        chosen = np.full(len(period), -1, np.intc)
        if not model.transport or not len(probes):
            return np.zeros((1, 1)), chosen
        within = np.arange(len(period)) - model.first_step[period]
        group = (np.cumsum(within % _STEPS_A_CURVATURE == 0) - 1).astype(np.intc)
        counts = np.bincount(group)
        chosen[counts.cumsum() - counts + counts // 2] = np.arange(len(counts))
        multipliers = np.zeros((len(counts), len(model.solutes) * model.nodes))
        self._adjoint.aim(probes, ends, None, np.zeros((1, 1, padded(1))), weights)
        self._adjoint.multiply_out(multipliers, group, first)
        return multipliers, chosen

    def try_rates(
        self, candidates: Floats, states: Floats, adjoints: Floats, first: int
    ) -> tuple[Floats, Floats]:
        """Return what each candidate in each period alone would do to the columns, and the ports' heads."""
        shape, self._spare.floor = (len(candidates), len(self._run.rates)), self._run.floor
        changes, heads = np.zeros((*shape, adjoints.shape[2])), np.zeros((*shape, candidates.shape[1]))
        for periods in self._model.alike_periods:
            if len(ahead := periods[periods >= first]):
                try_rates(self._spare, candidates, ahead, states, adjoints, changes, heads)
        return changes, heads
