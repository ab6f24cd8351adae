"""The site file's `[[boundaries]]` and `[[background_wells]]`."""

from collections.abc import Iterator

import numpy as np
from pydantic import ValidationError

from remedcore._aquifer.definition import SURFACE, WHOLE_DEPTH, Boundary, Depth, keyed
from remedcore._aquifer.fields import Listed, Series
from remedcore._arrays import Floats
from remedcore._errors import InputError, blaming
from remedcore._io.kinds import Given, Range, exactly_one, explained, varying
from remedcore._io.site import schema
from remedcore._io.site.cell_tables import read_cells
from remedcore._io.site.mesh_section import frame_of
from remedcore._io.site.reading import Reader
from remedcore._io.site.values import Values
from remedcore._mesh.places import Place, Points, Region, Side

# The keys that each type needs, and the values that each of those sets.
_NEEDS: dict[str, dict[str, tuple[str, ...]]] = {
    "fixed": {"head": ("head",)},
    "flux": {"flux": ("flux",)},
    "general_head": {"head": ("head",), "conductance": ("conductance",)},
    "river": {"stage": ("head",), "bottom": ("bottom",), "conductance": ("conductance",)},
    "drain": {"elevation": ("head", "bottom"), "conductance": ("conductance",)},
}
_OF_SOLUTE = ("concentration", "inflow_concentration")
# A flux's kind, and next a conductance's: for a cell, along a line, and over an area.
_PER_PLACE = ("length^3 / time", "length^2 / time", "speed", "frequency")


def read_places(site: schema.Site, reader: Reader) -> list[Place | None]:
    """Return each boundary's place, or None where a table of cells gives it."""
    places: list[Place | None] = []
    for index, given in enumerate(site.boundaries, start=1):
        with blaming(f"boundaries[{index}]"):
            exactly_one(given, "side", "line", "polygon", "cells")
            if given.line or given.polygon:
                places.append(reader.lines(given.line) if given.line else reader.region(given.polygon or []))
            else:
                places.append(Side(given.side, frame_of(site.mesh)) if given.side else None)
    return places


def read_boundaries(site: schema.Site, places: list[Place | None], values: Values) -> Iterator[Boundary]:
    for index, (given, place) in enumerate(zip(site.boundaries, places, strict=True), start=1):
        yield _boundary(f"boundaries[{index}]", given, place, values)
    if site.background_wells:
        yield _background_wells(site.background_wells, values.reader)


def _boundary(key: str, given: schema.Boundary, place: Place | None, values: Values) -> Boundary:
    reader, needs = values.reader, _NEEDS[given.type]
    for name in sorted(
        given.model_fields_set & {name for keys in _NEEDS.values() for name in keys} - set(needs)
    ):
        kinds = " or ".join(f'"{kind}"' for kind, keys in _NEEDS.items() if name in keys)
        raise InputError(
            f'{key}.{name}: has no meaning for the type "{given.type}"; it goes with type = {kinds}'
        )
    dimensions = 0 if place is None else 2 if isinstance(place, Region) else 1
    ranges = dict.fromkeys(needs, Range("length")) | dict.fromkeys(_OF_SOLUTE, Range("concentration", 0))
    per_place = {"flux": Range(_PER_PLACE[dimensions]), "conductance": Range(_PER_PLACE[dimensions + 1], 0)}
    ranges |= {name: per_place[name] for name in per_place if name in needs}
    found: dict[str, Series] = {}
    with blaming(key):
        depths: tuple[Depth, ...] = (
            reader.depth(given, (), SURFACE if given.type in ("river", "drain") else WHOLE_DEPTH),
        )
    if place is None:
        titles = {
            f"{name} {solute}": ranges[name] for name in _OF_SOLUTE for solute in reader.solutes if solute
        }
        with blaming(f"{key}.cells: {reader.folder / (given.cells or '')}"):
            place, found = read_cells(
                reader.folder / (given.cells or ""), ranges | titles, tuple(needs), values
            )
        depths = tuple(Depth(layers=(layer,)) for layer in place.layers.tolist())
    # What a source zone holds of some solutes leaves the others free. Water that enters has none of them.
    is_zone = given.type == "fixed" and given.head is None and "head" not in found and not given.side
    for name in _OF_SOLUTE:
        columns = [found.pop(f"{name} {solute}", found.get(name)) for solute in reader.solutes]
        for solute, column in enumerate(columns) if any(columns) else ():
            if column or not is_zone:
                found[keyed(name, solute)] = column or values.series(name, [0.0], place)
    for name, allowed in ranges.items():
        if (listed := getattr(given, name)) is not None:
            listed = (
                [_converted(one, allowed, reader, f"{key}.{name}") for one in listed]
                if name in per_place
                else listed
            )
            with blaming(f"{key}.{name}"):
                if name in {one.split()[0] for one in found}:
                    raise InputError("the table of cells has this column too")
                if name in _OF_SOLUTE:
                    found |= values.series_by_solute(name, listed, None if is_zone else [0.0], place)
                else:
                    found[name] = values.series(name, listed, place)
    _require_values(key, given.type, {name.split()[0] for name in found})
    named = {own: series for name, series in found.items() for own in needs.get(name, (name,))}
    return Boundary(key, given.name or given.side or given.type, given.type, place, depths, named)


def _converted(given: object, allowed: Range, reader: Reader, key: str) -> Given:
    try:
        with blaming(key):
            return varying(given, allowed, reader.units)
    except ValidationError as error:
        raise explained(error, given, key) from None


def _require_values(key: str, kind: str, found: set[str]) -> None:
    if "inflow_concentration" in found and (
        "concentration" in found or (kind == "fixed" and "head" not in found)
    ):
        raise InputError(
            f"{key}: inflow_concentration needs a head, and cannot stand beside a fixed concentration"
        )
    if kind == "fixed" and not found:
        raise InputError(f"{key}: give a head, a concentration or both; an edge that is not listed is closed")
    for name in _NEEDS[kind] if kind != "fixed" else ():
        if name not in found:
            raise InputError(f'{key}.{name}: is missing, and the type "{kind}" needs it')


def _background_wells(wells: list[schema.BackgroundWell], reader: Reader) -> Boundary:
    depths, rates, carried = [], [], []
    for index, well in enumerate(wells, start=1):
        with blaming(f"background_wells[{index}]"):
            depths.append(reader.depth(well, well.at))
        with blaming(f"background_wells[{index}].rates"):
            rates.append(reader.by_period(well.rates))
        with blaming(f"background_wells[{index}].concentration"):
            carried.append(
                list(map(reader.by_period, reader.by_solute(well.concentration, [0.0]) or [[0.0]]))
            )
    found = {"flux": _series(-reader.units.rate_in_volume * np.array(rates).T)}
    for solute, table in enumerate(np.transpose(carried, (1, 2, 0))):
        found[keyed("inflow_concentration", solute)] = _series(table)
    points = Points(np.array([well.at[:2] for well in wells]))
    return Boundary("background_wells", "background wells", "wells", points, tuple(depths), found)


def _series(table: Floats) -> Series:
    """Periods with the same row share one object."""
    distinct = {bytes(row): Listed(row) for row in np.ascontiguousarray(table)}
    return tuple(distinct[bytes(row)] for row in np.ascontiguousarray(table))
