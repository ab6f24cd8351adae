"""An aquifer on its mesh: immutable, and shared by every run."""

from functools import cached_property

import numpy as np

from remedcore._aquifer.assembly import Assembler
from remedcore._aquifer.boundaries import conditions
from remedcore._aquifer.definition import Aquifer, Source
from remedcore._aquifer.materials import Materials
from remedcore._aquifer.numerics import Drift, Settings, drift, settings
from remedcore._aquifer.resources import Resources
from remedcore._arrays import Floats, Indices
from remedcore._errors import blaming
from remedcore._kernels.buffers import zeros
from remedcore._kernels.elements import Scheme
from remedcore._kernels.solver import Solver
from remedcore._kernels.stepper import Equations
from remedcore._mesh.locate import Locator
from remedcore._mesh.ordering import ordered
from remedcore._mesh.polygons import in_polygon

_SCHEMES = {"none": Scheme.GALERKIN, "supg": Scheme.SUPG, "upwind": Scheme.UPWIND}
_BYTES_A_NODE = 1500


def require_mesh(resources: Resources, nodes: float) -> None:
    with blaming("mesh"):
        resources.require(_BYTES_A_NODE * nodes, f"a mesh of {nodes:,.0f} nodes")


class Model:
    """Building one checks the definition against the mesh; the numbers are computed on first use.

    Heads are held relative to `datum`, so that a high site loses no digits.
    """

    def __init__(self, aquifer: Aquifer) -> None:
        self.aquifer = aquifer
        require_mesh(aquifer.resources, aquifer.layout.nodes)
        self.domain = ordered(aquifer.layout.mesh())
        self.mesh = self.domain.mesh
        self.locator = Locator(self.mesh)
        self.materials = Materials(aquifer, self.mesh.centres, self.mesh.tolerance)
        self.conditions = conditions(aquifer.boundaries, self.domain)
        self.datum = float(self.conditions.heads.values.min())
        self.transport = aquifer.solute is not None
        self.assembler = Assembler(self.domain, self.materials)
        sources = aquifer.solute.sources if aquifer.solute else ()
        self._source_shares = np.zeros((len(sources), self.mesh.nodes))
        for index, source in enumerate(sources):
            with blaming(f"sources[{index + 1}]"):
                self._source_shares[index] = self._shares(source)
        self.source_rates = np.array([source.rates for source in sources]).reshape(-1, len(aquifer.periods)).T

    def _shares(self, source: Source) -> Floats:
        """Spread a unit source over the nodes. A polygon too small for any element acts as a point."""
        if source.polygon is not None:
            inside = in_polygon(source.polygon, self.mesh.centres, self.mesh.tolerance)
            if inside.any():
                load = self.assembler.load(inside.astype(float))
                return np.asarray(load / load.sum())
        point = np.array(source.polygon or [source.at]).mean(axis=0, keepdims=True)
        return np.asarray(self.locator.weights(point).toarray()[0])

    @cached_property
    def stiffness(self) -> Floats:
        return self.assembler.stiffness()

    @cached_property
    def recharge(self) -> Floats:
        return self.assembler.load(self.materials["recharge"])

    @cached_property
    def storage(self) -> Floats:
        return self.assembler.mass(self.materials["storativity"], self.settings.lumped)

    def steady_heads(self, withdrawals: Floats) -> Floats:
        """Return the steady heads under each row of nodal withdrawals."""
        fixed = self.conditions.heads
        factor, solver = self.assembler.factor(self.stiffness, fixed.nodes), Solver(self.domain.fronts)
        heads = np.ascontiguousarray(self.recharge - withdrawals)
        heads[:, fixed.nodes] = fixed.values - self.datum
        for head in heads:
            solver.solve(factor, head[:, None])
        return heads

    @cached_property
    def ambient_head(self) -> Floats:
        return np.asarray(self.steady_heads(np.zeros((1, self.mesh.nodes)))[0])

    @cached_property
    def ambient(self) -> Drift:
        return drift(self.mesh, self.materials, self.ambient_head)

    @cached_property
    def _at_nodes(self) -> Materials:
        return Materials(self.aquifer, self.mesh.points, self.mesh.tolerance)

    @cached_property
    def top(self) -> Floats:
        return self._at_nodes["bottom"] + self._at_nodes["thickness"]

    @cached_property
    def start(self) -> Floats:
        """The state at time zero: heads, then concentrations if there is a solute."""
        given = self._at_nodes["initial_head"]
        head = np.where(np.isnan(given), self.ambient_head, given - self.datum)
        head[self.conditions.heads.nodes] = self.conditions.heads.values - self.datum
        if self.aquifer.solute is None:
            return head
        plume = np.zeros(self.mesh.nodes)
        for field in self.aquifer.solute.initial:
            plume += field(self.mesh.points)
        plume[self.conditions.concentrations.nodes] = self.conditions.concentrations.values
        return np.concatenate([head, plume])

    @cached_property
    def settings(self) -> Settings:
        return settings(self.aquifer, self.ambient, self._has_front(), self.materials["storativity"])

    def _has_front(self) -> bool:
        """Whether the concentration jumps somewhere between neighbouring nodes, or soon will."""
        if not self.transport:
            return False
        plume = self.start[self.mesh.nodes :].copy()
        plume[self.conditions.inlets.nodes] = self.conditions.inlets.values
        jump = np.abs(np.diff(plume[self.mesh.edges()])).max()
        return bool(self.source_rates.any() or jump > np.ptp(plume) / 2)

    @cached_property
    def alike_periods(self) -> list[Indices]:
        """Group the periods in which the same rates give nearly the same flow and the same steps."""
        drawdown = self.ambient_head - self.steady_heads(np.ones((1, self.mesh.nodes)))[0]
        stored, conducted = (
            drawdown @ (self.domain.matrix(part) @ drawdown) for part in (self.storage, self.stiffness)
        )
        lengths = np.array(self.aquifer.periods)
        # Heads that take longer than this to settle remember the period before.
        alone = (stored > 0.1 * lengths * conducted) * np.arange(1, len(lengths) + 1)
        traits = np.column_stack([alone, lengths, np.diff(self.settings.first_step), self.source_rates])
        group = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
        return [np.flatnonzero(group == kind).astype(np.intc) for kind in range(group.max() + 1)]

    @cached_property
    def typical_flux(self) -> float:
        return float(np.median(self.ambient.speed))

    @cached_property
    def throughflow(self) -> float:
        """The water that passes through the aquifer before any well pumps."""
        entering = self.domain.matrix(self.stiffness) @ self.ambient_head
        return float(np.abs(entering).sum() / 2)

    @cached_property
    def step_size(self) -> int:
        """The bytes of one transport step's factor and matrix."""
        return self.transport * self._factor_size

    @cached_property
    def size(self) -> int:
        """About how many bytes the model holds, with a flow factor for each length of step."""
        flows = len(np.unique(self.settings.duration)) if self.materials["storativity"].any() else 1
        return _BYTES_A_NODE * self.mesh.nodes + flows * self._factor_size

    @property
    def _factor_size(self) -> int:
        return 8 * (self.domain.fronts.factor_size + self.domain.fronts.pattern.entries)

    @cached_property
    def equations(self) -> Equations:
        chosen, assembler, materials = self.settings, self.assembler, self.materials
        fixed, theta = self.conditions, chosen.flow_theta
        # Without storage the length of a step does not matter to the flow, and one factor serves all.
        paces, flow_kind = np.unique(self.storage.any() / chosen.duration, return_inverse=True)
        factors = zeros(len(paces), self.domain.fronts.factor_size)
        for pace, factor in zip(paces, factors, strict=True):
            assembler.factor(pace * self.storage + theta * self.stiffness, fixed.heads.nodes, factor)
        source_rates, load_kind = np.unique(self.source_rates, axis=0, return_inverse=True)
        return Equations(
            fronts=self.domain.fronts,
            elements=assembler.elements,
            scheme=_SCHEMES[chosen.stabilization],
            transport=self.transport,
            first_step=chosen.first_step,
            duration=chosen.duration,
            theta=chosen.theta,
            flow_theta=theta,
            start=self.start,
            flow_kind=flow_kind.astype(np.intc),
            flow_factor=factors,
            flow_carry=paces[:, None] * self.storage - (1 - theta) * self.stiffness,
            stiffness=self.stiffness,
            water_load=self.recharge,
            fixed_heads=fixed.heads.nodes,
            mass=assembler.mass(materials.capacity, chosen.lumped),
            reaction=assembler.mass(materials.reaction, chosen.lumped),
            load_kind=load_kind.ravel().astype(np.intc),
            solute_load=assembler.load(materials.supply) + source_rates @ self._source_shares,
            fixed_concentrations=fixed.concentrations.nodes,
            inlets=fixed.inlets.nodes,
            inlet_concentration=fixed.inlets.values,
        )
