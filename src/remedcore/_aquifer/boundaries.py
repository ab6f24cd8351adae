"""Boundary conditions at the nodes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from remedcore._aquifer.body import Body, misses_the_aquifer
from remedcore._aquifer.definition import Boundary, keyed
from remedcore._aquifer.fields import Listed, evaluate, in_period
from remedcore._arrays import Floats, Indices
from remedcore._errors import InputError, blaming, placed
from remedcore._mesh import footprints
from remedcore._mesh.places import Points


@dataclass(frozen=True, eq=False)
class Held:
    """Some nodes, the value at each, and the number of the boundary that gave it."""

    nodes: Indices
    values: Floats
    owners: Indices

    @classmethod
    def where_given(cls, values: Floats, owners: Floats) -> "Held":
        nodes = np.flatnonzero(~np.isnan(values)).astype(np.intc)
        return cls(nodes, values[nodes], owners[nodes].astype(np.intp))


@dataclass(frozen=True, eq=False)
class Exchanges:
    """Each lets in flux + conductance (head - max(h, floor)), carrying a concentration unless that is NaN."""

    nodes: Indices
    owners: Indices
    flux: Floats
    conductance: Floats
    head: Floats
    floor: Floats
    carried: Floats

    def inflows(self, head: Floats) -> Floats:
        return self.flux + self.conductance * (self.head - np.maximum(head[self.nodes], self.floor))


@dataclass(frozen=True, eq=False)
class Conditions:
    """Those of one period and one solute. An inlet is a fixed head whose water enters with its value."""

    heads: Held
    concentrations: Held
    inlets: Held
    exchanges: Exchanges

    @property
    def levels(self) -> Floats:
        """The heads that the boundaries hold, or draw towards."""
        return np.concatenate([self.heads.values, self.exchanges.head[self.exchanges.conductance > 0]])

    @property
    def anchors(self) -> Indices:
        """The nodes at which they do."""
        return np.concatenate([self.heads.nodes, self.exchanges.nodes[self.exchanges.conductance > 0]])

    def above(self, datum: float) -> "Conditions":
        """Return the same with heads counted from a datum."""
        given = self.exchanges
        return replace(
            self,
            heads=replace(self.heads, values=self.heads.values - datum),
            exchanges=replace(given, head=given.head - datum, floor=given.floor - datum),
        )

    def departed(self, rises: Floats, source: float) -> "Conditions":
        """Return the same with each boundary's level raised, and with a factor on all concentrations.

        A river keeps its bed, and a drain is its level.
        """
        heads, given = self.heads, self.exchanges
        head = given.head + rises[given.owners]
        floor = np.where(given.floor == given.head, head, given.floor)
        return Conditions(
            replace(heads, values=heads.values + rises[heads.owners]),
            replace(self.concentrations, values=source * self.concentrations.values),
            replace(self.inlets, values=source * self.inlets.values),
            replace(given, head=np.maximum(head, floor), floor=floor, carried=source * given.carried),
        )


@dataclass(frozen=True, eq=False)
class _Touched:
    """An entry for each part of a boundary's place and each node that it touches."""

    parts: Indices
    nodes: Indices
    sizes: Floats


class Contact:
    """A boundary on the mesh."""

    def __init__(self, boundary: Boundary, body: Body) -> None:
        self.boundary, self._body = boundary, body
        if body.solid and isinstance(boundary.place, Points):
            points = boundary.place.corners
            for at in np.flatnonzero(misses_the_aquifer(body.materials_at(points), boundary.depths))[:1]:
                raise InputError(f"{boundary.key}[{at + 1}]: its screen lies outside the aquifer")

    def _touched(self, footprint: csr_array, cause: str) -> _Touched:
        if not footprint.nnz:
            raise InputError(cause)
        entries, body, depths = footprint.tocoo(), self._body, self.boundary.depths
        if not body.solid:
            return _Touched(entries.row, entries.col, entries.data)
        depths = depths if len(depths) == 1 else tuple(depths[part] for part in entries.row)
        shares = body.vertical(body.at_nodes, depths, columns=entries.col)
        level, at = np.nonzero(shares)
        sizes = entries.data[at] * (shares / shares.sum(axis=0))[level, at]
        return _Touched(entries.row[at], body.number[level, entries.col[at]], sizes)

    @cached_property
    def _pinned(self) -> _Touched:
        footprint = footprints.pinned(self._body.locator, self.boundary.place)
        return self._touched(footprint, "no node of the mesh lies on it")

    @cached_property
    def _spread(self) -> _Touched:
        return self._touched(
            footprints.spread(self._body.locator, self.boundary.place), "it lies off the mesh"
        )

    def _values(self, key: str, period: int, touched: _Touched, otherwise: float) -> Floats:
        value = in_period(self.boundary.values.get(key, otherwise), period)
        if isinstance(value, Listed):
            return value.values[touched.parts]
        return evaluate(value, self._body.domain.mesh.points[touched.nodes])

    def held(self, key: str, period: int) -> tuple[Indices, Floats]:
        """Return the nodes at which it holds a value, and the value: the mean, where parts meet."""
        if key not in self.boundary.values:
            return np.empty(0, np.intp), np.empty(0)
        values = self._values(key, period, self._pinned, np.nan)
        nodes, same = np.unique(self._pinned.nodes[~np.isnan(values)], return_inverse=True)
        return nodes, np.bincount(same, values[~np.isnan(values)]) / np.bincount(same)

    def exchanges(self, period: int, solute: int) -> Floats:
        """Return rows of node, flux, conductance, head, floor and concentration."""
        touched = self._spread
        keys = {"flux": 0, "conductance": 0, "head": 0, "bottom": -np.inf}
        keys[keyed("inflow_concentration", solute)] = np.nan
        flux, conductance, head, floor, carried = (self._values(k, period, touched, keys[k]) for k in keys)
        for at in np.flatnonzero(floor > head + 1e-9 * np.abs(head))[:1]:
            place = placed(self._body.domain.mesh.points[touched.nodes[at], :2])
            raise InputError(f"the bottom ({floor[at]:.8g}) is above the stage ({head[at]:.8g}) at {place}")
        rows = [touched.nodes, flux * touched.sizes, conductance * touched.sizes, head, floor, carried]
        return np.column_stack(rows)[(np.abs(flux) > 0) | (conductance > 0)]


def conditions(contacts: list[Contact], nodes: int, period: int, solute: int) -> Conditions:
    """Apply the boundaries in order: where two hold the same kind of value, the later one's stands."""
    (heads, concentrations, inlets), owners = np.full((3, nodes), np.nan), np.zeros((2, nodes))
    rows = [np.empty((0, 7))]
    for number, contact in enumerate(contacts):
        with blaming(contact.boundary.key):
            at, values = contact.held(keyed("concentration", solute), period)
            concentrations[at], inlets[at], owners[1, at] = values, np.nan, number
            if contact.boundary.kind != "fixed":
                rows.append(np.insert(contact.exchanges(period, solute), 1, number, axis=1))
                continue
            at, values = contact.held("head", period)
            heads[at], owners[0, at] = values, number
            at, values = contact.held(keyed("inflow_concentration", solute), period)
            concentrations[at], inlets[at] = np.nan, values
    table = np.vstack(rows)
    # A leak at a fixed head would change nothing in the aquifer.
    table = table[np.isnan(heads[table[:, 0].astype(np.intp)]) | (table[:, 3] == 0)]
    return Conditions(
        Held.where_given(heads, owners[0]),
        Held.where_given(concentrations, owners[1]),
        Held.where_given(inlets, owners[0]),
        Exchanges(table[:, 0].astype(np.intc), table[:, 1].astype(np.intp), *table[:, 2:].T),
    )
