"""Boundary conditions at the nodes."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from remedcore._aquifer.definition import Boundary
from remedcore._arrays import Flags, Floats, Indices
from remedcore._errors import InputError
from remedcore._mesh.mesh import Mesh
from remedcore._mesh.ordering import Ordered
from remedcore._mesh.polygons import in_polygon, on_line


@dataclass(frozen=True, eq=False)
class Held:
    """Some nodes, and a value at each."""

    nodes: Indices
    values: Floats

    @classmethod
    def where_given(cls, values: Floats) -> "Held":
        nodes = np.flatnonzero(~np.isnan(values)).astype(np.intc)
        return cls(nodes, values[nodes])


@dataclass(frozen=True, eq=False)
class Conditions:
    heads: Held
    concentrations: Held
    inlets: Held


def conditions(boundaries: tuple[Boundary, ...], domain: Ordered) -> Conditions:
    """Apply the boundaries in order: where two give the same kind of value, the later one holds."""
    mesh = domain.mesh
    heads, concentrations, inlets = np.full((3, mesh.nodes), np.nan)
    for number, boundary in enumerate(boundaries, start=1):
        nodes = _nodes_of(boundary, mesh)
        if not nodes.any():
            raise InputError(f"boundaries[{number}]: no node of the mesh lies on it")
        if boundary.head is not None:
            heads[nodes] = boundary.head(mesh.points[nodes])
        if boundary.concentration is not None:
            concentrations[nodes], inlets[nodes] = boundary.concentration, np.nan
        if boundary.inflow_concentration is not None:
            concentrations[nodes], inlets[nodes] = np.nan, boundary.inflow_concentration
    found = Conditions(*map(Held.where_given, (heads, concentrations, inlets)))
    _require_fixed_heads(found.heads.nodes, domain)
    return found


def _nodes_of(boundary: Boundary, mesh: Mesh) -> Flags:
    if boundary.line is not None:
        return on_line(boundary.line, mesh.points, mesh.tolerance)
    if boundary.polygon is not None:
        return in_polygon(boundary.polygon, mesh.points, mesh.tolerance)
    along = mesh.points[:, 0 if boundary.side in ("west", "east") else 1]
    edge = along.min() if boundary.side in ("west", "south") else along.max()
    return np.asarray(np.abs(along - edge) <= mesh.tolerance)


def _require_fixed_heads(fixed: Indices, domain: Ordered) -> None:
    if not len(fixed):
        raise InputError("boundaries: the model has no fixed head; give at least one boundary a head")
    graph = domain.matrix(np.ones(domain.fronts.pattern.entries))
    _, part = connected_components(graph, connection="strong")
    if loose := np.flatnonzero(~np.isin(part, part[fixed]))[:1].tolist():
        place = domain.mesh.points[loose[0]].tolist()
        raise InputError(f"boundaries: the part of the mesh that holds {place} has no fixed head")
