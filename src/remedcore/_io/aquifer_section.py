"""The site file's mesh, aquifer, solute, boundaries, time and numerics, checked against each other."""

import math
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from remedcore._aquifer import definition
from remedcore._aquifer.resources import Resources
from remedcore._arrays import Point
from remedcore._errors import InputError, blaming
from remedcore._io import schema
from remedcore._io.point_tables import read_plume
from remedcore._io.units import number
from remedcore._mesh.grid import Grid
from remedcore._mesh.mesh import Mesh, checked_mesh
from remedcore._planning.definition import Units

_LEAST_FLUX = "1e-12 m/s"
_UNSET = ("ground", "initial_head")
_FOR_TRANSPORT = ("porosity", "longitudinal_dispersivity", "transverse_dispersivity")


def read_aquifer(site: schema.Site, units: Units, folder: Path, warnings: list[str]) -> definition.Aquifer:
    periods = _periods(site.time)
    zones, boundaries = [], []
    for index, zone in enumerate(site.zones, start=1):
        with blaming(f"zones[{index}]"):
            zones.append(definition.Zone(_polygon(zone.polygon), _given(zone)))
    for index, boundary in enumerate(site.boundaries, start=1):
        with blaming(f"boundaries[{index}]"):
            boundaries.append(_boundary(boundary))
    if site.sources and site.solute is None:
        raise InputError("sources: there is no [solute] for them to release")
    return definition.Aquifer(
        layout=_layout(site.mesh),
        properties=_properties(site),
        zones=tuple(zones),
        boundaries=tuple(boundaries),
        solute=_solute(site.solute, site.sources, len(periods), units, folder, warnings)
        if site.solute
        else None,
        periods=periods,
        numerics=_numerics(site.numerics, len(periods), warnings),
        least_flux=number(_LEAST_FLUX, "speed", units),
        resources=Resources(**site.resources.model_dump()),
    )


def point(given: Sequence[float]) -> Point:
    """The model has one layer, so a height does not matter."""
    return tuple(given[:2])


def by_period(values: Sequence[float], periods: int, scale: float = 1.0) -> tuple[float, ...]:
    if len(values) not in (1, periods):
        raise InputError(f"give one value, or one for each of the {periods} periods; found {len(values)}")
    return tuple(value * scale for value in values) * (periods // len(values))


def exactly_one(section: schema.Section, *keys: str) -> None:
    if sum(getattr(section, key) is not None for key in keys) != 1:
        raise InputError(f"give exactly one of {', '.join(keys)}")


def _polygon(given: Sequence[Sequence[float]]) -> tuple[Point, ...]:
    corners = np.array([point(corner) for corner in given])
    if np.linalg.matrix_rank(corners - corners[0]) < 2:
        raise InputError("polygon: its corners lie on one line")
    return tuple(map(point, given))


def _periods(time: schema.Time) -> tuple[float, ...]:
    if time.periods is None and len(time.period_length) == 1:
        raise InputError("time.periods: is missing")
    with blaming("time.period_length"):
        return by_period(time.period_length, time.periods or len(time.period_length))


def _layout(mesh: schema.Mesh) -> Grid | Mesh:
    listed = mesh.nodes is not None or mesh.cells is not None
    for key in ("nodes", "cells") if listed else ("x", "y"):
        if getattr(mesh, key) is None:
            raise InputError(f"mesh.{key}: is missing")
    if mesh.nodes and mesh.cells:
        if extra := sorted(mesh.model_fields_set - {"nodes", "cells", "refine"}):
            raise InputError(f"mesh.{extra[0]}: has no meaning beside nodes and cells")
        blocks = [np.array([cell for cell in mesh.cells if len(cell) == size]) for size in (4, 3)]
        with blaming("mesh.cells"):
            return checked_mesh(
                np.array(list(map(point, mesh.nodes))), [cells for cells in blocks if len(cells)]
            )
    lines = (tuple(mesh.x or ()), tuple(mesh.y or ()))
    for axis, along in zip("xy", lines, strict=True):
        if any(a >= b for a, b in pairwise(along)):
            raise InputError(f"mesh.{axis}: the values must increase")
    if mesh.spacing is None and max(map(len, lines)) == 2:
        raise InputError("mesh.spacing: is missing")
    spacing = mesh.spacing or [math.inf]
    return Grid.spaced(lines, (spacing[0], spacing[-1]), mesh.elements == "triangles")


def _given(section: schema.Properties) -> dict[str, float]:
    if section.unconfined:
        raise InputError("unconfined: only confined aquifers are modelled")
    given = section.model_dump(
        include=set(schema.Properties.model_fields) - {"unconfined"}, exclude_none=True
    )
    if section.conductivity:
        given["conductivity"], given["conductivity_across"] = (
            section.conductivity[0],
            section.conductivity[-1],
        )
    return given


def _properties(site: schema.Site) -> dict[str, float]:
    with blaming("aquifer"):
        given = _given(site.aquifer)
    needed = ["thickness", "conductivity", "storativity"]
    if site.solute:
        needed += _FOR_TRANSPORT + ("bulk_density",) * bool(site.solute.distribution_coefficient)
    for key in needed:
        if key not in given:
            raise InputError(f"aquifer.{key}: is missing")
    defaults = dict.fromkeys(schema.Properties.model_fields, 0.0) | dict.fromkeys(_UNSET, math.nan)
    return defaults | {"porosity": 1.0} | given


def _boundary(given: schema.Boundary) -> definition.Boundary:
    exactly_one(given, "side", "line", "polygon")
    if given.inflow_concentration is not None and (given.head is None or given.concentration is not None):
        raise InputError("inflow_concentration needs a head, and cannot stand beside a fixed concentration")
    if given.head is None and given.concentration is None:
        raise InputError("give a head, a concentration or both; an edge that is not listed is closed")
    return definition.Boundary(
        side=given.side,
        line=tuple(map(point, given.line)) if given.line else None,
        polygon=_polygon(given.polygon) if given.polygon else None,
        head=definition.Plane(given.head.value, point(given.head.at), tuple(given.head.gradient))
        if given.head
        else None,
        concentration=given.concentration,
        inflow_concentration=given.inflow_concentration,
    )


def _solute(
    given: schema.Solute,
    sources: list[schema.Source],
    periods: int,
    units: Units,
    folder: Path,
    warnings: list[str],
) -> definition.Solute:
    with blaming("solute.initial"):
        initial = tuple(_field(plume, units, folder, warnings) for plume in given.initial)
    released = []
    for index, source in enumerate(sources, start=1):
        with blaming(f"sources[{index}]"):
            exactly_one(source, "at", "polygon")
            polygon = _polygon(source.polygon) if source.polygon else None
        with blaming(f"sources[{index}].mass_rate"):
            rates = by_period(source.mass_rate, periods, 1 / units.solute_in_mass)
        released.append(definition.Source(point(source.at) if source.at else None, polygon, rates))
    return definition.Solute(
        initial, given.diffusion, given.distribution_coefficient, given.decay, tuple(released)
    )


def _field(plume: schema.Plume, units: Units, folder: Path, warnings: list[str]) -> definition.Field:
    alone = len(plume.model_fields_set) == 1
    if alone and plume.value is not None:
        return definition.Plane(plume.value)
    if alone and plume.file is not None:
        return read_plume(folder / plume.file, units, warnings)
    if plume.peak is None or not plume.center or not plume.sigma or len(plume.model_fields_set) != 3:
        raise InputError("give a number, a file, or all of peak, center and sigma")
    return definition.Gaussian(plume.peak, point(plume.center), (plume.sigma[0], plume.sigma[-1]))


def _numerics(given: schema.Numerics, periods: int, warnings: list[str]) -> definition.Numerics:
    if (given.steps_per_period or 1) * periods > schema.MOST_STEPS:
        raise InputError(f"numerics.steps_per_period: a run may have at most {schema.MOST_STEPS:,} steps")
    if given.stabilization == "upwind" and given.mass_matrix == "consistent":
        warnings.append(
            'numerics.mass_matrix: "upwind" needs a lumped mass matrix to stay positive, and uses one'
        )
    lumped = None if given.mass_matrix is None else given.mass_matrix == "lumped"
    return definition.Numerics(
        given.steps_per_period, given.theta, given.flow_theta, lumped, given.stabilization
    )
