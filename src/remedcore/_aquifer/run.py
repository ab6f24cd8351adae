"""Workspaces for running a model under some wells, sized to the memory budget."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from remedcore._aquifer.by_aquifer import aquifer_slopes
from remedcore._aquifer.model import Model
from remedcore._aquifer.pipeline import Task, run_steps
from remedcore._aquifer.ports import AquiferSlopes, Need, Ports, Probes, padded
from remedcore._aquifer.steady import unsettled
from remedcore._arrays import Floats, Indices
from remedcore._errors import InputError, placed
from remedcore._kernels.adjoint import Adjoint
from remedcore._kernels.aquifer import ByAquifer
from remedcore._kernels.equations import Rows
from remedcore._kernels.stepper import Phase, Stepper
from remedcore._kernels.terms import Terms

# A stretch of fewer nodes times steps is too short to be worth handing between threads.
_NODES_FOR_THREADS = 3000
# The two chains of solves cannot be shared out, and more threads than this only wait for them.
_MOST_THREADS = 6


class Run:
    """The steppers of one run, one for each thread."""

    def __init__(self, model: Model, ports: Ports, need: Need, probes: Probes | None = None) -> None:
        self.model, probes = model, probes or Probes(ports.weights)
        resources, steps = model.aquifer.resources, len(model.settings.duration)
        stretches, longest = len(model.stretches), max(map(len, model.stretches))
        resources.require(need.least(model), need.job)
        threads, fixed, each = 1, need.fixed(model), need.by_thread(model)
        if need.threaded and model.transport and model.nodes * steps >= _NODES_FOR_THREADS * stretches:
            each += (not need.history) * (longest - 1) * model.start.nbytes
            threads = resources.how_many(
                min(resources.cores(), _MOST_THREADS, steps), each + model.step_size, fixed
            )
        rounds = -(-model.turns // threads) if need.history else 1
        slots = threads * resources.how_many(rounds, threads * model.step_size, fixed + threads * each)

        def stepper(lead: Stepper | None) -> Stepper:
            return Stepper(
                model.equations,
                ports=Rows(ports.weights),
                sign=ports.sign,
                injected=ports.injected,
                probes=Rows(probes.weights),
                gauges=[make(model.equations.owned_solutes, ports.extraction) for make in probes.gauges],
                floor=model.aquifer.least_flux,
                rows=1 + (steps if need.history else 1 if threads == 1 else threads * longest),
                slots=slots,
                fallback=lambda values: splu(model.domain.matrix(values).tocsc()),
                lead=lead,
            )

        self.stepper = stepper(None)
        self.follower = partial(stepper, self.stepper)  # makes one more workspace on the same run
        self.steppers = [self.stepper, *(self.follower() for _ in range(threads - 1))]
        self.slots = max(slots, 1)
        self._periods: list[int] = model.settings.period.tolist()
        lead, self.ports, self.probes = self.stepper, ports, probes
        self.rates: Floats = np.asarray(lead.rates)
        self.port_heads: Floats = np.asarray(lead.port_heads)
        self.readings: Floats = np.asarray(lead.readings)
        self._states: Floats = np.asarray(lead.states)
        self._heads, self._sorption = np.asarray(lead.unsettled), np.asarray(lead.unsorbed)
        self._firsts: list[int] = (model.first_step % len(self._states)).tolist()
        self.advance = lead.advance

    @property
    def floor(self) -> float:
        """That under the speed of the Darcy flux."""
        return self.stepper.floor

    @floor.setter
    def floor(self, flux: float) -> None:
        for stepper in self.steppers:
            stepper.floor = flux

    def state(self, period: int) -> Floats:
        """Return a view of the one with which a period starts. Without a history, it is soon overwritten."""
        return np.asarray(self._states[self._firsts[period]])

    @property
    def settled(self) -> bool:
        model = self.model
        return (model.linear or self._heads.max() < 0) and (not model.nonlinear or self._sorption.max() < 0)

    def require_settled(self, steps: slice = slice(None)) -> None:
        model, heads, sorption = self.model, self._heads[steps], self._sorption[steps]
        for at in np.flatnonzero((heads >= 0) | (sorption >= 0))[:1]:
            period = model.settings.period[steps][at]
            if heads[at] >= 0:
                raise unsettled(model.body, heads[at], period)
            solute, node = divmod(sorption[at], model.nodes)
            name = model.aquifer.solutes[solute].name
            raise InputError(
                f"{f'solutes.{name}' if name else 'solute'}: its sorption does not converge in period "
                f"{period + 1}, even in cut steps, least of all at {placed(model.body.points[node])}; raise "
                "numerics.steps_per_period"
            )

    def forward(
        self, rates: Floats, after: Callable[[Stepper, int, int], None] | None = None, strict: bool = True
    ) -> None:
        """Run `rates` (periods, ports). `after` sees each step in order, with its stepper and its period.

        If it is `strict`, heads or sorption that do not settle are an error.
        """
        steppers, periods = self.steppers, self._periods
        heads, sorption, self.rates[:] = self._heads, self._sorption, rates

        # A thread takes a whole stretch, so that it is factored once, while another steps the one before.
        parts = self.model.stretches if len(steppers) > 1 else [range(s, s + 1) for s in range(len(periods))]

        def flow(thread: int, part: int) -> None:
            for step in parts[part]:
                steppers[thread].step(periods[step], step, Phase.FLOW)

        def prepare(thread: int, part: int) -> None:
            steppers[thread].step(periods[parts[part][0]], parts[part][0], Phase.PREPARE)

        def finish(thread: int, part: int) -> None:
            for step in parts[part]:
                steppers[thread].step(periods[step], step, Phase.TRANSPORT)
                if strict and (heads[step] >= 0 or sorption[step] >= 0):
                    self.require_settled(slice(step, step + 1))
                if after:
                    after(steppers[thread], periods[step], step)

        run_steps(
            range(len(parts)), [Task(flow, True), Task(prepare, False), Task(finish, True)], len(steppers)
        )

    def backward(self, probes: Indices, ends: Indices, port_weights: Floats | None) -> Floats:
        """Return the derivatives (periods, ports, columns) of the columns that `Adjoint.aim` describes."""
        return self._pulled_back(probes, ends, port_weights, False)[0]

    def by_aquifer(
        self, probes: Indices, ends: Indices, port_weights: Floats | None, by_start: csr_array
    ) -> tuple[Floats, AquiferSlopes]:
        """Return those, and those by the aquifer. The readings add `by_start` times the first heads."""
        slopes, adjoint, gathered = self._pulled_back(probes, ends, port_weights, True)
        assert gathered is not None
        by_state = np.asarray(adjoint.block).reshape(self._states.shape[1], -1)
        added = np.pad(by_start.T.toarray(), ((0, 0), (0, by_state.shape[1] - len(probes))))
        found = aquifer_slopes(self.model, gathered, by_state, added)
        return slopes, AquiferSlopes._make(part[: len(probes)] for part in found)

    def _pulled_back(
        self, probes: Indices, ends: Indices, port_weights: Floats | None, gathers: bool
    ) -> tuple[Floats, Adjoint, ByAquifer | None]:
        columns, periods, first = len(probes) + (port_weights is not None), self._periods, None
        slopes = np.zeros((*self.rates.shape, padded(columns)))
        adjoints: list[Adjoint] = []
        # Threads may share the steps of a stretch only if none has to find its factor again.
        shared = self.slots < len(self.model.stretches) < len(periods)
        for stepper in self.steppers[: 1 if shared else None]:
            lead, terms = adjoints[0] if adjoints else None, Terms(stepper, 1)
            gathered = ByAquifer(terms, padded(columns), first) if gathers else None
            first = first or gathered
            adjoints.append(Adjoint(terms, padded(columns), False, lead, gathered))
            adjoints[-1].aim(probes, ends, port_weights, slopes)

        def phase(which: Phase) -> Callable[[int, int], None]:
            return lambda thread, step: adjoints[thread].step(periods[step], step, which)

        tasks = [
            Task(phase(which), which != Phase.PREPARE)
            for which in (Phase.PREPARE, Phase.TRANSPORT, Phase.FLOW)
        ]
        last = self.model.first_step[ends.max(initial=0) + 1] if port_weights is None else len(periods)
        run_steps(range(last - 1, -1, -1), tasks, len(adjoints))
        return slopes[:, :, :columns], adjoints[0], first
