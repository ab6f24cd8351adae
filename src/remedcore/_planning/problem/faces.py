"""Limits on the head at a well.

A mesh's head at a well falls without bound as the mesh is refined. On the planner's own meshes such a limit
is therefore read on a ring inside the well, and the mesh is graded until it resolves that. The ring has the
head of a node among elements three radii wide, so the limit holds in the well and on any mesh down to that.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from remedcore._arrays import Flags, Floats
from remedcore._mesh.places import Lines, Region
from remedcore._mesh.polygons import on_line
from remedcore._planning.problem.definition import OF_SOLUTE, Definition, Extent, Limit, Well

_RING = np.array([[1.0, 0], [0, 1], [-1, 0], [0, -1]])
_INSIDE = 3


def ring(well: Well) -> float:
    """Return the radius at which the head is read. Without a radius, that is the site's own mesh's."""
    return well.radius / _INSIDE if well.radius else well.face or 0.0


def _faces(definition: Definition) -> Floats:
    return np.array([well.face or 0.0 for well in definition.wells])


def around_faces(definition: Definition, points: Floats) -> tuple[Floats, csr_array]:
    """Put a ring in place of each point inside a well. Return all points, and which stand for which."""
    own = np.arange(len(points))
    if definition.aquifer.refinement and len(definition.wells) and len(points):
        apart, well = map(np.asarray, KDTree(definition.well_points).query(points))
        inside = np.flatnonzero(apart < _faces(definition)[well])
        radii = np.array([ring(definition.wells[at]) for at in well[inside]])
        rings = definition.well_points[well[inside], None] + radii[:, None, None] * _RING
        points = np.vstack([np.delete(points, inside, axis=0), rings.reshape(-1, 2)])
        own = np.concatenate([np.delete(own, inside), inside.repeat(len(_RING))])
    return points, csr_array(
        (np.ones(len(own)), (own, np.arange(len(own)))), (own.max(initial=-1) + 1, len(own))
    )


def wells_at(definition: Definition, limit: Limit) -> Flags:
    """Return the wells at whose faces a limit on heads may be at its worst."""
    points, faces = definition.well_points, _faces(definition)
    if limit.quantity in OF_SOLUTE or not len(points):
        return np.zeros(len(points), bool)
    if not isinstance(limit.place, Extent):
        spots = np.array([spot.at[:2] for spot in limit.spots])
        return np.asarray(np.linalg.norm(points[:, None] - spots, axis=2).min(axis=1) < faces)
    place, against_a_fall = limit.place.place, (limit.sign < 0) == (limit.quantity == "head")
    held = np.array(
        [(well.max_rate != 0) if against_a_fall else well.min_rate < 0 for well in definition.wells]
    )
    if isinstance(place, Region):
        held &= place.holds(points, faces.min())
    elif isinstance(place, Lines):
        held &= np.any([on_line(part, points, faces.min()) for part in place.parts], axis=0)
    return held


def limited_wells(definition: Definition) -> Flags:
    distinct = {(limit.quantity, limit.place, limit.sign): limit for limit in definition.limits}
    return np.asarray(np.any([wells_at(definition, limit) for limit in distinct.values()], axis=0))
