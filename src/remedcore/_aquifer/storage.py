"""What each node holds of one solute, and how."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from remedcore._aquifer.assembly import Assembler
from remedcore._aquifer.definition import Aquifer, keyed
from remedcore._aquifer.isotherms import Freundlich, Langmuir
from remedcore._aquifer.materials import Materials
from remedcore._aquifer.water_table import Tanks
from remedcore._arrays import Flags, Floats
from remedcore._kernels import equations
from remedcore._kernels.flow import Hydraulics, Stress

# So much of a node's mobile capacity is left when it runs dry.
_LEAST_FILLING = 0.01


class Parts(NamedTuple):
    """The parts of the nodes' capacity that are not mobile and linear. Linear sorption counts as water."""

    sorbent: Floats
    immobile_water: Floats
    immobile_sorbent: Floats

    @property
    def apart(self) -> Floats:
        return self.sorbent + self.immobile_water + self.immobile_sorbent


class Storage:
    """`capacity` is what each node holds at first in both domains, for a unit concentration that sorbs
    linearly; and `decay` how fast it loses that. A node's filling is its capacity over that first one.
    """

    def __init__(
        self,
        aquifer: Aquifer,
        number: int,
        materials: Materials,
        assembler: Assembler,
        wet: Floats,
        tanks: Tanks,
        first_head: Floats | None,
    ) -> None:
        """`first_head` is needed where there are tanks."""
        self._aquifer, self.number, self.isotherm = aquifer, number, aquifer.solutes[number].isotherm
        self._materials, self._assembler, self._wet, self._tanks = materials, assembler, wet, tanks
        self.density = materials.capacity(wet, number)
        self.decaying = self.density * materials[keyed("decay", number)]
        self.capacity, self.decay = assembler.load(self.density), assembler.load(self.decaying)
        self._drained = tanks.drained / self.capacity[tanks.nodes]
        self._empty = np.ones(len(self.capacity))
        if first_head is not None:
            self._empty -= tanks.sum(self._drained, first_head)
        self.parents = [at for at, one in enumerate(aquifer.solutes) if number in dict(one.products)]
        self.plain = not (aquifer.two_domains or self.isotherm or self.parents or self._products)

    @property
    def _products(self) -> tuple[tuple[int, float], ...]:
        return self._aquifer.solutes[self.number].products

    def parts_in(self, sheets: Flags | float) -> Parts:
        """Return those of some sheets alone."""
        _, sorbent, water, immobile = self._materials.domains(self._wet, self.number)
        found = (sorbent, water, immobile) if self.isotherm else (0 * sorbent, water + immobile, 0 * sorbent)
        return Parts(*(self._assembler.load(part * sheets) for part in found))

    @cached_property
    def parts(self) -> Parts:
        return self.parts_in(1.0)

    @cached_property
    def exchange(self) -> Floats:
        """Between the domains, for a unit difference."""
        _, _, water, sorbent = self._materials.domains(self._wet, self.number)
        rates = self._materials["exchange_rate"] * (water + sorbent > 0)
        return self._assembler.load(self._materials.thickness * self._wet * rates)

    @cached_property
    def _kd(self) -> Floats:
        _, mobile, _, immobile = self._materials.domains(self._wet, self.number)
        kd, sorbent = self._materials.kd(self.number), mobile + immobile
        return self._assembler.load(sorbent * kd) / (self._assembler.load(sorbent) + 1e-300)

    @cached_property
    def _least(self) -> Floats:
        apart = 0 * self.capacity if self.plain else self.parts.apart / self.capacity
        return apart + _LEAST_FILLING * (1 - apart)

    def filling(self, head: Floats) -> Floats:
        if not len(self._tanks.nodes):
            return self._empty
        return np.maximum(self._empty + self._tanks.sum(self._drained, head), self._least)

    def excess(self, plumes: Floats) -> tuple[Floats, Floats]:
        """Return what the nodes hold beyond their filled capacity times c, and their immobile solute."""
        mobile, nothing = plumes[self.number], np.zeros(len(self.capacity))
        if not (self.isotherm or self._aquifer.two_domains):
            return nothing, nothing
        found, immobile = -self.parts.apart * mobile, nothing
        if self.isotherm:
            found += self.parts.sorbent * mobile * self.isotherm.share(mobile, self._kd)
        if self._aquifer.two_domains:
            still = plumes[len(self._aquifer.solutes) + self.number]
            sorbed = self.isotherm.share(still, self._kd) if self.isotherm else 1.0
            immobile = (self.parts.immobile_water + self.parts.immobile_sorbent * sorbed) * still
        return found + immobile, immobile

    def held(self, state: Floats) -> Floats:
        """Return all that each node holds in a state without gauges."""
        fields = state.reshape(-1, len(self.capacity))
        linear = self.capacity * self.filling(fields[0]) * fields[1 + self.number]
        return np.asarray(linear + self.excess(fields[1:])[0])

    def mass(self, lumped: bool) -> Floats:
        return self._assembler.mass(self.density, lumped)

    def for_kernels(
        self, hydraulics: Hydraulics, stresses: Sequence[Stress], mass: Floats
    ) -> equations.Solute:
        aquifer, isotherm, shares = self._aquifer, self.isotherm, None
        if not self.plain:
            # Where there is no immobile water, its concentration just follows the mobile one.
            exchange = np.where(self.parts.immobile_water + self.parts.immobile_sorbent, self.exchange, 1.0)
            columns = [*self.parts, exchange, self.decay, np.ones(len(exchange))]
            shares = np.column_stack(columns) / self.capacity[:, None]
        return equations.Solute(
            hydraulics=hydraulics,
            number=self.number,
            immobile=len(aquifer.solutes) + self.number if aquifer.two_domains else -1,
            stresses=stresses,
            mass=mass,
            empty=self._empty,
            least=self._least,
            drained=self._drained,
            decay=self.decay,
            products=np.array([product for product, _ in self._products], np.intc),
            yields=np.array([gain for _, gain in self._products], float),
            fed=bool(self.parents),
            shares=shares,
            freundlich=(isotherm.exponent, isotherm.reference) if isinstance(isotherm, Freundlich) else None,
            affinity=self._kd / isotherm.capacity if isinstance(isotherm, Langmuir) else None,
        )
