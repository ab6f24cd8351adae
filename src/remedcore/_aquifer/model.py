"""An aquifer on its mesh: immutable, and shared by every run."""

from collections.abc import Callable, Sequence
from functools import cached_property
from graphlib import TopologicalSorter
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from remedcore._aquifer.assembly import Assembler
from remedcore._aquifer.averaging import fitted
from remedcore._aquifer.base import Discrete
from remedcore._aquifer.body import Body, mesh_size, misses_the_aquifer
from remedcore._aquifer.definition import Aquifer, Depth, Plume
from remedcore._aquifer.fields import Listed, evaluate
from remedcore._aquifer.numerics import Drift, Settings, drift, settings
from remedcore._aquifer.steady import Conduction
from remedcore._aquifer.storage import Storage
from remedcore._aquifer.stresses import Stresses, kinds
from remedcore._aquifer.water_table import Tanks, tanks
from remedcore._arrays import Flags, Floats, Indices
from remedcore._errors import InputError
from remedcore._kernels.buffers import zeros
from remedcore._kernels.elements import Scheme
from remedcore._kernels.equations import Equations
from remedcore._kernels.flow import Stress

_SCHEMES = {"none": Scheme.GALERKIN, "supg": Scheme.SUPG, "upwind": Scheme.UPWIND}
# A layer of a quasi-3-D model is stirred this many times in a step.
_MIXING = 100
# At a fixed concentration, immobile water starts as it would be after this share of the run.
_AT_ONCE = 1e-3
# What does not depend on the departure.
_SAME = (
    "transport",
    "domain",
    "plan",
    "nodes",
    "points",
    "solid",
    "unconfined",
    "linear",
    "assembler",
    "datum",
    "settings",
    "storage",
    "_flow_kinds",
    "size",
    "_first_plumes",
)
_SAME_IF_CONFINED, _SAME_IF_SORPTION = ("wet", "tanks"), ("solutes", "_masses")


class Model(Discrete):
    """Building one checks the definition against the mesh; most numbers are computed on first use.

    Heads count from `datum`.
    """

    def __init__(self, aquifer: Aquifer) -> None:
        self.aquifer, self.transport = aquifer, bool(aquifer.solutes)
        self.body = body = Body(aquifer)
        self.domain, self.plan, self.nodes, self.materials = (
            body.domain,
            body.plan,
            body.nodes,
            body.materials,
        )
        self._assemble()
        if body.solid and self.conduction.unconfined and not aquifer.quasi_3d:
            # The sheets belong under the water table, which takes a first model to find.
            body.settle_under(self.first_head + self.datum)
            for key in ("given_head", "ambient_head", "start_head", "first_head"):
                vars(self).pop(key, None)
            self._assemble()

    def _assemble(self) -> None:
        self.assembler = Assembler(self.body)
        self.stresses = Stresses(self.aquifer, self.body, self.assembler)
        self.datum = self.stresses.datum
        self.conduction = Conduction(self.body, self.assembler, self.stresses)
        self.points, self.solid = self.body.points, self.body.solid
        self.unconfined, self.linear = self.conduction.unconfined, self.conduction.linear

    def varied(self, aquifer: Aquifer) -> "Model":
        """Return, in far less time than a new one takes, the model of an aquifer with another departure.

        It keeps the steps, and the shares in which boundaries and sources meet the nodes.
        """
        twin = Model.__new__(Model)
        sorbs_alike = aquifer.departure.sorption == self.aquifer.departure.sorption
        kept = _SAME + _SAME_IF_CONFINED * (not self.unconfined)
        kept += _SAME_IF_SORPTION * (sorbs_alike and not self.unconfined)
        vars(twin).update({key: getattr(self, key) for key in kept})
        twin.aquifer, twin.body = aquifer, self.body.varied(aquifer)
        twin.materials, twin.stresses = twin.body.materials, self.stresses.varied(aquifer, twin.body)
        twin.conduction = Conduction(twin.body, self.assembler, twin.stresses)
        return twin

    def sample(self, points: Floats, depths: Sequence[Depth]) -> tuple[csr_array, Flags]:
        found = self.body.locator.find(points)
        if not self.body.solid or not len(points):
            return csr_array(found.weights, shape=(len(points), self.nodes)), found.inside
        here = self.body.materials_at(points)
        vertical = self.body.vertical(here, depths, self.wet[:, found.element])
        return self.body.lifted(found.weights, vertical), found.inside & ~misses_the_aquifer(here, depths)

    def outside(self, point: Floats, depth: Depth) -> str:
        return "outside the mesh"

    def from_above(self, points: Floats) -> tuple[Flags, Callable[[Floats, bool], Floats]]:
        found, number = self.body.locator.find(points), self.body.number
        return found.inside, lambda values, highest: np.asarray(
            found.weights @ (values[number].max(axis=0) if highest else values[number[0]])
        )

    @cached_property
    def columns(self) -> tuple[Floats, Indices]:
        own = np.empty(self.nodes, np.intp)
        own[self.body.number] = np.arange(self.plan.nodes)
        return self.plan.points, own

    def held(self, state: Floats) -> Floats:
        state = state[: len(self.start)]
        plumes = state.reshape(-1, self.nodes)[1:]
        return np.reshape(
            [(one.held(state).sum(), one.excess(plumes)[1].sum()) for one in self.solutes], (-1, 2)
        )

    def fixed_heads(self) -> Indices:
        return self.stresses.conditions[0].heads.nodes

    def fixed_concentrations(self, solute: int, period: int) -> Indices:
        return self.stresses.by_solute[solute][period].concentrations.nodes

    @property
    def conductivity_factor(self) -> Floats:
        return np.asarray(self.materials.conductivity_factor)

    @property
    def first_step(self) -> Indices:
        return self.settings.first_step

    @property
    def steps_per_period(self) -> int:
        return self.settings.steps_per_period

    @cached_property
    def given_head(self) -> Floats:
        here = self.body.at_nodes
        return self.body.from_sheets(here["initial_head"], here.conductivity * here.thickness) - self.datum

    @cached_property
    def ambient_head(self) -> Floats:
        """The first period's steady head with no candidate at work; if there is none, the given one."""
        try:
            return self.conduction.steady_head(np.zeros(self.nodes), 0)
        except InputError:
            if np.isnan(self.given_head).any() or not self.remembers:
                raise
            return self.given_head

    @property
    def remembers(self) -> bool:
        """Whether the first step's flow depends on the heads at time zero."""
        return bool(self.materials.specific_yield.any()) and 0 not in self.aquifer.steady

    @cached_property
    def start_head(self) -> Floats:
        head = self.given_head.copy()
        if np.isnan(head).any():
            head = np.where(np.isnan(head), self.ambient_head, head)
        fixed = self.stresses.conditions[0].heads
        head[fixed.nodes] = fixed.values
        return head

    @cached_property
    def first_head(self) -> Floats:
        """The head that sets the first saturated thickness."""
        return self.start_head if self.remembers else self.ambient_head

    @cached_property
    def wet(self) -> Floats:
        """The share of each element's layer that is saturated at first."""
        if not self.conduction.unconfined:
            return np.ones_like(self.materials.thickness)
        return self.materials.wet(self.body.at_elements(self.first_head) + self.datum)

    @cached_property
    def tanks(self) -> Tanks:
        return tanks(self.body, self.assembler, self.datum)

    @cached_property
    def solutes(self) -> list[Storage]:
        first_head = self.first_head if len(self.tanks.nodes) else None
        return [
            Storage(self.aquifer, number, self.materials, self.assembler, self.wet, self.tanks, first_head)
            for number in range(len(self.aquifer.solutes))
        ]

    @cached_property
    def storage(self) -> Floats:
        """The elastic storage. Beside a water table's it is lumped too, or solute would not be conserved."""
        return self.assembler.mass(
            self.materials.storativity, self.settings.lumped or self.conduction.unconfined
        )

    @cached_property
    def ambient(self) -> Drift:
        wet = self.materials.wet(self.body.at_elements(self.ambient_head) + self.datum)
        solutes = enumerate(self.aquifer.solutes)
        peaks = [float(self._expected(at).max()) if one.isotherm else 0.0 for at, one in solutes]
        return drift(self.aquifer, self.body, self.ambient_head, wet, peaks)

    @cached_property
    def _masses(self) -> list[Floats]:
        return [one.mass(self.settings.lumped) for one in self.solutes]

    def _summed(self, parts: Sequence[Plume], solute: int) -> Floats:
        plume, body = np.zeros(self.nodes), self.body
        for part in parts:
            if self.aquifer.refinement and not isinstance(part.field, Listed):
                levels = body.points[body.number, 2] if body.solid else [None]
                values = body.gathered(np.array([fitted(part.field, self.plan, level) for level in levels]))
            else:
                values = part.field(body.points)
            if part.layers is not None:
                inside = body.in_layers(part.layers).astype(np.float64)
                values = np.multiply(values, body.from_sheets(inside, body.at_nodes.capacity(1.0, solute)))
            plume += values
        return plume

    @cached_property
    def _first_plumes(self) -> Floats:
        solutes = self.aquifer.solutes
        plumes = [self._summed(one.initial, at) for at, one in enumerate(solutes)]
        for at, one in enumerate(solutes if self.aquifer.two_domains else ()):
            plumes.append(
                plumes[at] if one.initial_immobile is None else self._summed(one.initial_immobile, at)
            )
        return np.reshape(plumes, (-1, self.nodes))

    @cached_property
    def start(self) -> Floats:
        if not self.transport:
            return self.start_head
        plumes = self._first_plumes * evaluate(self.aquifer.departure.plume, self.body.points)
        for solute, found in enumerate(self.stresses.by_solute):
            fixed = found[0].concentrations
            plumes[solute, fixed.nodes] = fixed.values
            if self.aquifer.two_domains:
                still = plumes[len(self.solutes) + solute]
                still[fixed.nodes] += (1 - self.immobile_left(solute)) * (fixed.values - still[fixed.nodes])
        return np.concatenate([self.start_head, plumes.ravel()])

    def immobile_left(self, solute: int) -> Floats:
        """Return the share of its given value that the immobile water starts with, at each fixed node."""
        own, nodes = self.solutes[solute], self.fixed_concentrations(solute, 0)
        return np.exp(-_AT_ONCE * sum(self.aquifer.periods) * (own.exchange / own.capacity)[nodes])

    @cached_property
    def settings(self) -> Settings:
        stored = self.materials.specific_yield
        return settings(self.aquifer, self.ambient, self._has_front(), stored, self.conduction.linear)

    def _expected(self, solute: int) -> Floats:
        """Return a solute's first plume, with the concentrations that its boundaries will bring."""
        plume = self.plumes(self.start)[solute].copy()
        for found in (self.stresses.by_solute[solute][period] for period in self.stresses.firsts):
            stronger = found.exchanges.carried > plume[found.exchanges.nodes]
            plume[found.exchanges.nodes[stronger]] = found.exchanges.carried[stronger]
            for held in (found.concentrations, found.inlets):
                plume[held.nodes] = held.values
        return np.asarray(plume)

    def _has_front(self) -> bool:
        """Whether a concentration jumps somewhere between neighbouring nodes, or soon will."""
        return bool(self.stresses.source_rates.any()) or any(
            np.abs(np.diff(plume[self.body.number[:, self.plan.edges()]])).max() > np.ptp(plume) / 2
            for plume in map(self._expected, range(len(self.aquifer.solutes)))
        )

    @cached_property
    def settling_time(self) -> float:
        """About how long the heads take to answer a change."""
        if not len(self.stresses.conditions[0].anchors):
            return np.inf
        drawdown = -np.diff(self.conduction.linear_heads(np.outer([0, 1], np.ones(self.nodes)), 0), axis=0)[0]
        stored, conducted = (
            drawdown @ (self.domain.matrix(part) @ drawdown)
            for part in (self.storage, self.conduction.leaky(0))
        )
        return float(stored + self.tanks.stored @ drawdown[self.tanks.nodes] ** 2) / (
            float(conducted) or np.inf
        )

    @cached_property
    def alike_periods(self) -> list[Indices]:
        """Group the periods in which the same rates give nearly the same flow and the same steps."""
        lengths = np.array(self.aquifer.periods)
        # Heads that take longer than this to settle remember the period before.
        remembering = self.settling_time > 0.1 * lengths
        first_step = self.settings.first_step
        alone, steady = remembering * np.arange(1, len(lengths) + 1), self.settings.pace[first_step[:-1]] == 0
        group = kinds(zip(alone, lengths, np.diff(first_step), steady, self.stresses.kind, strict=True))[0]
        return [np.flatnonzero(group == kind).astype(np.intc) for kind in range(group.max() + 1)]

    @cached_property
    def stretches(self) -> list[range]:
        """Group the steps that share their heads and their transport matrices."""
        chosen = self.settings
        opens = (chosen.renews > 0) | (chosen.lag * self.tanks.drained.any() > 0)
        opens[1:] |= (np.diff(chosen.duration) != 0) | (np.diff(chosen.theta) != 0)
        return [range(*ends) for ends in pairwise([*np.flatnonzero(opens).tolist(), len(opens)])]

    @property
    def nonlinear(self) -> bool:
        """Whether any solute's sorption is."""
        return any(one.isotherm for one in self.aquifer.solutes)

    @property
    def turns(self) -> int:
        return len(self.settings.duration) if self.nonlinear else len(self.stretches)

    @cached_property
    def typical_flux(self) -> float:
        return float(np.median(self.ambient.speed))

    @cached_property
    def throughflow(self) -> float:
        return float(np.abs(self.conduction.outflow(self.ambient_head)).sum() / 2)

    @cached_property
    def step_size(self) -> int:
        return len(self.aquifer.solutes) * self.factor_size

    @cached_property
    def size(self) -> int:
        by_period = 16 * len(self.stresses.firsts) + 400 * (len(self.stresses.recharge_firsts) - 1)
        by_solute = 400 * len(self.aquifer.solutes[1:]) * (1 + 2 * self.body.solid)
        by_period *= len(self.aquifer.solutes) or 1
        held = mesh_size(self.aquifer, self.plan.nodes) + (by_period + by_solute) * self.nodes
        return int(held + len(self._flow_kinds[1]) * self.factor_size)

    def thread_size(self, each: float, history: bool) -> float:
        fronts = self.domain.fronts
        by_solute = 2 * fronts.pattern.entries + (8 + each) * self.nodes
        chemistry = sum(not one.plain for one in self.solutes) * (fronts.pattern.entries + 32 * self.nodes)
        own = 8 * (fronts.work_size + (len(self.solutes) or 1) * by_solute + chemistry)
        newton = 0 if self.linear else 1 + history
        return own + newton * (self.factor_size + 8 * (fronts.work_size + fronts.pattern.entries))

    @property
    def factor_size(self) -> int:
        return 8 * (self.domain.fronts.factor_size + self.domain.fronts.pattern.entries)

    @cached_property
    def _flow_kinds(self) -> tuple[Indices, list[int]]:
        """Number the steps by their flow matrix. Flow that is not linear has none to keep."""
        chosen, found = self.settings, self.stresses.conditions
        if not self.conduction.linear:
            return np.zeros(len(chosen.duration), np.intc), []
        exchanges = [one.exchanges for one in found]
        leaks = [(one.nodes[one.conductance > 0], one.conductance[one.conductance > 0]) for one in exchanges]
        by_period = kinds(
            tuple(map(bytes, (one.heads.nodes, *leak))) for one, leak in zip(found, leaks, strict=True)
        )[0]
        return kinds(zip(by_period[chosen.period].tolist(), chosen.pace.tolist(), strict=True))

    def _kernel_stresses(self, solute: Storage | None) -> list[Stress]:
        """Return each period's. Those with the same recharge share their reaction matrix and elements."""
        stresses, assembler, lumped = self.stresses, self.assembler, self.settings.lumped
        if solute is None:
            distinct = [stresses.for_kernels(period) for period in stresses.firsts]
            return [distinct[kind] for kind in stresses.kind]
        reaction, by_recharge = assembler.mass(solute.decaying, lumped), []
        if self.aquifer.quasi_3d:
            stirred = solute.density * ~self.materials.seam
            reaction += assembler.vertical_mixing(stirred * _MIXING / self.settings.duration.max())
        for period in stresses.recharge_firsts:
            infiltration, elements = (
                np.maximum(self.materials.recharge(period)[0], 0),
                self.conduction.elements,
            )
            if period or solute.number or self.conduction.unconfined:
                records = self.materials.records(self.datum, self.wet, period, solute.number)
                elements = assembler.elements(records, self.conduction.unconfined)
            by_recharge.append((reaction + assembler.surface_mass(infiltration, lumped), elements))
        distinct = [
            stresses.for_kernels(at, solute.number, *by_recharge[stresses.recharge_kind[at]])
            for at in stresses.firsts
        ]
        return [distinct[kind] for kind in stresses.kind]

    @cached_property
    def equations(self) -> Equations:
        chosen, assembler, stresses = self.settings, self.assembler, self.stresses
        flow_kind, first_steps = self._flow_kinds
        factors = zeros(len(first_steps), self.domain.fronts.factor_size)
        carries = np.empty((len(first_steps), len(self.storage)))
        for step, factor, carry in zip(first_steps, factors, carries, strict=True):
            stored, leaky = chosen.pace[step] * self.storage, self.conduction.leaky(chosen.period[step])
            fixed = stresses.conditions[chosen.period[step]].heads.nodes
            assembler.factor(stored + chosen.flow_theta * leaky, fixed, factor)
            carry[:] = stored - (1 - chosen.flow_theta) * leaky
        hydraulics = self.conduction.for_kernels(self.storage, self.tanks)
        parents = {one.number: one.parents for one in self.solutes}
        return Equations(
            hydraulics=hydraulics,
            stresses=self._kernel_stresses(None),
            solutes=[
                one.for_kernels(hydraulics, self._kernel_stresses(one), mass)
                for one, mass in zip(self.solutes, self._masses, strict=True)
            ],
            order=np.array(list(TopologicalSorter(parents).static_order()), np.intc),
            scheme=_SCHEMES[chosen.stabilization],
            first_step=chosen.first_step,
            duration=chosen.duration,
            renews=chosen.renews,
            pace=chosen.pace,
            theta=chosen.theta,
            lag=chosen.lag,
            stretch=np.repeat(np.arange(len(self.stretches), dtype=np.intc), list(map(len, self.stretches))),
            flow_theta=chosen.flow_theta,
            start=self.start,
            flow_kind=flow_kind,
            flow_factor=factors,
            flow_carry=carries,
        )
