"""A run on cells, and its derivatives by the rates."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np
from scipy.sparse import csr_array

from remedcore._aquifer.cells.budget import CellBudget
from remedcore._aquifer.cells.by_aquifer import FaceSlopes
from remedcore._aquifer.cells.flow import Settler, UnsettledError
from remedcore._aquifer.cells.gauges import Gauge
from remedcore._aquifer.cells.linearizing import StepTape, stride_tape
from remedcore._aquifer.cells.marching import March, shared_out, unsettled
from remedcore._aquifer.cells.model import CellModel
from remedcore._aquifer.cells.solving import Matrix
from remedcore._aquifer.cells.tape import Blocks, Tape
from remedcore._aquifer.ports import AquiferSlopes, Need, Ports, Probes, padded
from remedcore._arrays import Floats, Indices
from remedcore._errors import InputError


class CellRun:
    """The periods are taken in order. If its need has a `history`, it keeps what the derivatives take."""

    def __init__(self, model: CellModel, ports: Ports, need: Need, probes: Probes | None = None) -> None:
        self.model, self.ports, self.probes = model, ports, probes or Probes(ports.weights)
        model.aquifer.resources.require(need.least(model), need.job)
        self._gauges: Sequence[Gauge] = self.probes.gauges
        self._timeline, self._region, periods = model.timeline, model.region, len(model.aquifer.periods)
        matrix = model.outset.matrix
        settler = Settler(model.system, matrix and matrix.shared())
        settler.wary = need.history
        self._march = March(settler, self._timeline, self._region, ports, model.aquifer.least_flux)
        self.rates, self.port_heads = np.zeros((2, periods, len(ports.sign)))
        self.readings = np.zeros((periods, self.probes.weights.shape[0]))
        self._states = np.tile(np.pad(model.start, (0, len(self._gauges))), (periods + 1, 1))
        self._error: InputError | None = None
        self._history, self._stride, self._revisited = need.history, -1, -1
        self._heads: dict[int, tuple[Floats, Floats]] = {}
        self._plumes: dict[int, tuple[Floats, list[Floats]]] = {}
        self._tapes: dict[int, tuple[Tape, Tape]] = {}
        each = model.step_size + model.grid.graph.factor_size * len(self._timeline.strides) / model.turns
        self._room = model.aquifer.resources.how_many(model.turns, each, need.least(model))
        self._exact: Matrix | None = None
        self._faces: FaceSlopes | None = None
        self.budget: CellBudget | None = None

    @property
    def floor(self) -> float:
        return self._march.floor

    @floor.setter
    def floor(self, flux: float) -> None:
        self._march.floor = flux

    @property
    def settled(self) -> bool:
        return self._error is None

    def require_settled(self) -> None:
        if self._error:
            raise self._error

    def state(self, period: int) -> Floats:
        """Return a view of the one with which a period starts."""
        return np.asarray(self._states[period])

    def _fields(self, state: Floats) -> Floats:
        model = self.model
        return state[model.nodes : len(model.start)].reshape(
            model.domains, len(model.system.solutes), model.nodes
        )

    def advance(self, period: int) -> None:
        """Once heads or concentrations have not converged, the state stays as it is."""
        first, end = self.model.first_step[period : period + 2]
        if self._stride < 0 or self._timeline.steps[first].stride <= self._stride - self._goes_on(first):
            self._error, self._stride = None, -1
            self._march.forget()
        self._tapes.clear()
        self._states[period + 1] = self._states[period]
        state = self._states[period + 1]
        try:
            if not self._error:
                self._take(range(first, end), state)
        except UnsettledError as error:
            self._error = unsettled(
                self.model.system, error, self._timeline.strides[self._stride].clock.period
            )
        self.port_heads[period] = self.ports.weights @ state[: self.model.nodes]
        self.readings[period] = self.probes.weights @ state[: self.probes.weights.shape[1]]

    def _goes_on(self, step: int) -> bool:
        """Whether a step belongs to the stride of the one before."""
        return bool(step) and self._timeline.steps[step - 1].stride == self._timeline.steps[step].stride

    def _take(self, steps: range, state: Floats) -> None:
        model, march, region = self.model, self._march, self._region
        head, gauges = state[: model.nodes].copy(), state[len(model.start) :]
        head = head if steps[0] else model.outset.head
        plumes = region.own(self._fields(state)).copy() if region else self._fields(state)
        for at in steps:
            step = self._timeline.steps[at]
            rates = self.rates[self._timeline.strides[step.stride].period]
            assert np.allclose(rates, self.rates[step.period]), "a rate changes within a step of flow"
            if not self._goes_on(at):
                self._stride, known = step.stride, self._heads.get(step.stride)
                guess = known[1] if known else None if step.stride else model.ambient.head
                march.stride(step.stride, head, rates, guess)
                if self._history:
                    self._heads[step.stride] = head, march.flow.head
                head, plumes = march.flow.head, march.opened(plumes)
            passages = [one.take() for one in march.passages(plumes, step)]
            if self._history:
                self._plumes[at] = plumes, [one.after for one in passages]
            if self.budget:
                self.budget.add(step, march.flow, rates, passages)
            plumes = shared_out(passages, step) if passages else plumes
            for number, gauge in enumerate(self._gauges):
                if gauge.cumulative or at == steps[-1]:
                    read = gauge.read(passages[gauge.solute], plumes[:, gauge.solute])
                    gauges[number] = gauges[number] + step.duration * read if gauge.cumulative else read
        state[: model.nodes] = head
        if region:
            self._fields(state)[..., region.cells] = plumes

    def forward(
        self, rates: Floats, each_period: Callable[[int], None] = lambda done: None, strict: bool = True
    ) -> None:
        """Run `rates` (periods, ports). If it is `strict`, what does not converge is an error."""
        self.rates[:] = rates
        self._march.settler.wary &= not strict
        for period in range(len(rates)):
            self.advance(period)
            if strict:
                self.require_settled()
            each_period(period + 1)

    def tapes(self, at: int) -> tuple[Tape, Tape]:
        """Return the latest run's for a step: its stride's, which is empty if that goes on; and its own."""
        if at in self._tapes:
            return self._tapes[at]
        step, march, flow, own = self._timeline.steps[at], self._march, Tape(), Tape()
        if not self._tapes or self._revisited != step.stride:
            march.revisit(step.stride, *self._heads[step.stride], self.rates[step.period])
            self._revisited = step.stride
        if not self._goes_on(at):
            matrix = march.flow.matrix()
            if not self._exact or not matrix.is_like(self._exact):
                self._exact = matrix
                march.settler.use(matrix)
            flow = stride_tape(
                march.flow,
                self._exact,
                self.ports,
                march.stream,
                self._faces(march.flow) if self._faces else None,
            )
        (plumes, ends), last = self._plumes[at], at + 1 == self.model.first_step[step.period + 1]
        for solute, passage in enumerate(march.passages(plumes, step)):
            passage.after = ends[solute]
            linear, now = StepTape(own, passage, step.share), shared_out([passage], step)[:, 0]
            linear.finish()
            for number, gauge in enumerate(self._gauges):
                if gauge.solute == solute and (gauge.cumulative or last):
                    terms, key = gauge.terms(passage, now, linear), ("gauge", number)
                    if gauge.cumulative:
                        own.add(key, *((csr_array(step.duration * row), source) for row, source in terms))
                    else:
                        own.set(key, *terms)
        if len(self._tapes) >= self._room:
            self._tapes.popitem()
        self._tapes[at] = flow, own
        return flow, own

    def parts(self) -> list[tuple[Hashable, Indices]]:
        """Return the tapes' name for each part of a state, and its places there."""
        model, solutes = self.model, len(self.model.system.solutes)
        found: list[tuple[Hashable, Indices]] = [("head", np.arange(model.nodes))]
        for field in range(model.fields if self._region else 0):
            assert self._region is not None
            found.append(
                (("plume", field % solutes, field // solutes), (1 + field) * model.nodes + self._region.cells)
            )
        return found + [(("gauge", at), np.array([len(model.start) + at])) for at in range(len(self._gauges))]

    def pull_back(
        self,
        seeds: Callable[[int], csr_array],
        width: int,
        first: int = 0,
        each_step: Callable[[int, Blocks], None] = lambda step, blocks: None,
        states: Floats | None = None,
        blocks: Blocks | None = None,
    ) -> Floats:
        """Return the derivatives (periods, ports, width) of columns to which each period's end adds its
        `seeds` (width, state). `states` gets their derivatives by the state at each period's end, and
        `blocks` those by all that the tapes start from.
        """
        blocks, parts, starts = Blocks() if blocks is None else blocks, self.parts(), self.model.first_step
        found = np.zeros((*self.rates.shape, width))
        for period in range(len(self.rates) - 1, first - 1, -1):
            added = seeds(period).tocsc()
            for key, places in parts:
                if places[0] < added.shape[1] and (own := added[:, places]).nnz:
                    blocks[key] = blocks.get(key, 0) + np.ascontiguousarray(own.T.toarray())
                if states is not None:
                    states[period, places] = blocks.get(key, 0)
            for step in range(starts[period + 1] - 1, starts[period] - 1, -1) if blocks else ():
                flow, own_tape = self.tapes(step)
                own_tape.backward(blocks)
                each_step(step, blocks)
                flow.backward(blocks)
                for solute in range(len(self.model.system.solutes)):
                    blocks.pop(("pull", solute), None)
            found[period] = blocks.pop("rates", 0)
        return found

    def seeds(
        self, probes: Indices, ends: Indices, port_weights: Floats | None, summed: Floats | None = None
    ) -> Callable[[int], csr_array]:
        """The columns are some probes, each at its period's end, or their weighted sum; and then the cost's
        part in the ports' heads and in the last probe.
        """
        weights, ports = self.probes.weights, len(self.ports.sign)
        columns = np.arange(len(probes)) * (summed is None)
        count = (len(probes) if summed is None else 1) + (port_weights is not None)

        def at(period: int) -> csr_array:
            own = np.flatnonzero(ends == period)
            values = np.ones(len(own)) if summed is None else summed[own]
            found = (
                csr_array((values, (columns[own], probes[own])), (padded(count), weights.shape[0])) @ weights
            )
            if port_weights is None:
                return csr_array(found)
            row = np.zeros(weights.shape[1])
            row[: self.model.nodes] = port_weights[period, :ports] @ self.ports.weights
            for weight in port_weights[period, ports:]:
                row += weight * weights[[weights.shape[0] - 1]].toarray()[0]
            own = np.flatnonzero(row)
            return csr_array(found + csr_array((row[own], (np.full(len(own), count - 1), own)), found.shape))

        return at

    def backward(self, probes: Indices, ends: Indices, port_weights: Floats | None) -> Floats:
        """Return what the finite elements' `Run.backward` does."""
        count = len(probes) + (port_weights is not None)
        return self.pull_back(self.seeds(probes, ends, port_weights), padded(count))[:, :, :count]

    def by_aquifer(
        self, probes: Indices, ends: Indices, port_weights: Floats | None, by_start: csr_array
    ) -> tuple[Floats, AquiferSlopes]:
        """Return what the finite elements' `Run.by_aquifer` does. Any history counts as given."""
        model, count, blocks = self.model, len(probes) + (port_weights is not None), Blocks()
        if not self._faces:
            self._faces, self._tapes = FaceSlopes(model.system), {}
        slopes = self.pull_back(self.seeds(probes, ends, port_weights), padded(count), blocks=blocks)
        if by_start.nnz and not (flow := model.ambient).balance.demand.pace:
            blocks["head"] = np.pad(by_start.T.toarray(order="C"), ((0, 0), (0, padded(count) - len(probes))))
            stride_tape(flow, flow.matrix(), self.ports, None, self._faces(flow)).backward(blocks)
        by_plume = np.zeros((len(probes), len(model.system.solutes), model.nodes))
        for solute in range(by_plume.shape[1]):
            if self._region and (own := blocks.get(("plume", solute, 0))) is not None:
                by_plume[:, solute, self._region.cells] = own.T[: len(probes)]
        by_cell = blocks.get("ln K", np.zeros((model.nodes, len(probes))))
        return slopes[:, :, :count], AquiferSlopes(by_cell.T[: len(probes)], by_plume)

    def upwind(self, step: int) -> Indices:
        """Return the cell that each of the region's faces lets water into, in a step of the latest run."""
        assert self._region is not None
        ends = self._region.faces.ends
        first, second = self._region.own(self._heads[self._timeline.steps[step].stride][1])[ends]
        return np.asarray(np.where(first > second, ends[1], ends[0]))
