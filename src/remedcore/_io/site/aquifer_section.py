"""The site file's aquifer, layers, zones, time and numerics, checked against each other."""

import math
from collections.abc import Iterator

import numpy as np

from remedcore._aquifer import definition
from remedcore._aquifer.fields import Raster, Series, Value
from remedcore._aquifer.materials import Materials
from remedcore._errors import InputError, blaming, placed
from remedcore._io import ceilings
from remedcore._io.gis.shape_files import Feature
from remedcore._io.kinds import Section, ShapeFile, Varying
from remedcore._io.site import schema
from remedcore._io.site.boundary_section import read_boundaries, read_places
from remedcore._io.site.mesh_section import read_layout
from remedcore._io.site.reading import Reader, region_of
from remedcore._io.site.solute_section import read_solutes, read_sources, solute_sections
from remedcore._io.site.values import Values
from remedcore._io.units import number
from remedcore._mesh.places import Region
from remedcore._resources import Resources

LEAST_FLUX = "1e-12 m/s"
_UNSET = (
    *("ground", "initial_head", "top", "thickness", "porosity"),
    *("specific_yield", "vertical_conductivity", "vertical_dispersivity", "immobile_sorbent"),
)
_FOR_TRANSPORT = ("porosity", "longitudinal_dispersivity", "transverse_dispersivity")
_BY_PERIOD = ("recharge", "recharge_concentration")
_ONE_DEPTH = ("top", "ground", *_BY_PERIOD)

Properties = dict[str, Value | Series]


def read_aquifer(site: schema.Site, reader: Reader) -> definition.Aquifer:
    periods = reader.periods
    if max(site.time.steady, default=1) > len(periods):
        raise InputError(
            f"time.steady: there is no period {max(site.time.steady)}; the site has {len(periods)}"
        )
    sources = tuple(read_sources(site.sources, reader))
    outline = reader.region(site.mesh.outline, "mesh.outline") if site.mesh.outline else None
    places = read_places(site, reader)
    layout = read_layout(site, reader, outline, [place for place in places if place])
    values = Values(reader, layout)
    aquifer = definition.Aquifer(
        layout=layout,
        properties=_properties(site, values),
        layers=tuple(_layers(site, values)),
        quasi_3d=site.mesh.quasi_3d and len(site.layers) > 1,
        zones=tuple(_zones(site, values)),
        boundaries=tuple(read_boundaries(site, places, values)),
        solutes=read_solutes(site, values),
        sources=sources,
        periods=periods,
        steady=frozenset(period - 1 for period in site.time.steady),
        numerics=_numerics(site.numerics, len(periods), reader.warnings)
        if "numerics" in site.model_fields_set
        else definition.Numerics(left_open=True),
        least_flux=number(LEAST_FLUX, "speed", reader.units),
        resources=Resources(**site.resources.model_dump()),
    )
    _require_thickness(aquifer, values)
    _require_chemistry(aquifer, site, values)
    return aquifer


def _given(
    key: str, section: Section, values: Values, region: Region | None = None, feature: Feature | None = None
) -> Properties:
    """Return the properties that a section sets."""
    found: Properties = {}
    for name in schema.Properties.model_fields:
        if (given := getattr(section, name, None)) is None:
            continue
        with blaming(f"{key}.{name}"):
            if name == "recharge_concentration":
                found |= values.series_by_solute(name, given, [0.0], region, feature)
            elif name in _BY_PERIOD:
                found[name] = values.series(name, given, region, feature)
            elif name == "conductivity":
                both = [values.value(name, one, region, feature) for one in given]
                found[name], found["conductivity_across"] = both[0], both[-1]
            else:
                found[name] = values.value(name, given, region, feature)
    if isinstance(section, schema.Layer | schema.Zone):
        for solute in range(len(values.reader.solutes)) if section.solute else ():
            found |= _reactions(f"{key}.solute", section.solute, solute, values, region, feature)
        for name, own in section.solutes.items():
            with blaming(f"{key}.solutes"):
                solute = values.reader.solute(name)
            found |= _reactions(f"{key}.solutes.{name}", own, solute, values, region, feature)
    own_layer = isinstance(section, schema.Layer) or (
        values.reader.layers and getattr(section, "layers", None)
    )
    rival = "bottom" if own_layer else "top"
    if rival in found and "thickness" in found:
        raise InputError(f"{key}: give {rival} or thickness, not both")
    if own_layer and (misplaced := [name for name in _ONE_DEPTH if name in found]):
        raise InputError(f"{key}.{misplaced[0]}: belongs to the whole aquifer, not to some layers")
    # Either takes the other's place.
    return {rival: math.nan, "thickness": math.nan} | found if {rival, "thickness"} & set(found) else found


def _reactions(
    key: str,
    section: schema.Reactions | None,
    solute: int,
    values: Values,
    region: Region | None = None,
    feature: Feature | None = None,
) -> Properties:
    found: Properties = {}
    for name in schema.Reactions.model_fields:
        if (given := getattr(section, name)) is not None:
            with blaming(f"{key}.{name}"):
                found[definition.keyed(name, solute)] = values.value(name, given, region, feature)
    return found


def _properties(site: schema.Site, values: Values) -> Properties:
    aquifer, given = site.aquifer, _given("aquifer", site.aquifer, values)
    needed = ["conductivity", "storativity"]
    if solutes := solute_sections(site):
        parts: list[schema.Layer | schema.Zone] = [*site.layers, *site.zones]
        reactions = [
            *solutes.values(),
            *(own for one in parts for own in (one.solute, *one.solutes.values())),
        ]
        sorbing = any(own and own.distribution_coefficient for own in reactions)
        needed += _FOR_TRANSPORT + ("bulk_density",) * sorbing
    for key in needed:
        if key not in given and (
            lacking := [
                at for at, one in enumerate(site.layers or [None], 1) if getattr(one, key, None) is None
            ]
        ):
            raise InputError(
                f"aquifer.{key}: is missing" + f", and layers[{lacking[0]}] has none" * bool(site.layers)
            )
    summed = site.layers and all(one.thickness is not None for one in site.layers)
    if aquifer.thickness is None and aquifer.top is None and not summed:
        others = "aquifer.top" + ", or each layer's thickness" * bool(site.layers)
        raise InputError(f"aquifer.thickness: is missing; give it, or {others}")
    stacked = site.layers and all(one.thickness is not None or one.bottom is not None for one in site.layers)
    defaults = dict.fromkeys([*schema.Properties.model_fields, "conductivity_across"], 0.0)
    defaults |= dict.fromkeys(_UNSET + ("bottom",) * bool(stacked and aquifer.top is not None), math.nan)
    for solute, (key, own) in enumerate(solutes.items()):
        given |= _reactions(key, own, solute, values)
    return {**defaults, **given}


def _layers(site: schema.Site, values: Values) -> Iterator[definition.Layer]:
    sheets = site.mesh.sublayers or 1
    if sum(given.sublayers or sheets for given in site.layers) > ceilings.SHEETS:
        raise InputError(f"layers: there may be at most {ceilings.SHEETS} sublayers in all")
    if values.reader.layers and not site.layers:
        yield definition.Layer({}, sheets)
    for index, given in enumerate(site.layers, start=1):
        key, aquifer = f"layers[{index}]", site.aquifer
        unconfined = aquifer.unconfined if given.unconfined is None else given.unconfined
        shared = len(site.layers) > 1 and given.storativity is None and aquifer.storativity
        if unconfined and shared and given.specific_yield is None and aquifer.specific_yield is None:
            raise InputError(
                f"{key}.specific_yield: is missing, and an unconfined layer among others needs it"
            )
        yield definition.Layer(_given(key, given, values), given.sublayers or sheets)


def _zones(site: schema.Site, values: Values) -> Iterator[definition.Zone]:
    """A zone that takes a value from an attribute becomes one for each feature."""
    for entry, given in enumerate(site.zones):
        key = f"zones[{entry + 1}]"
        with blaming(key):
            layers = values.reader.layer_numbers(given.layers)
        with blaming(f"{key}: polygon"):
            features = values.reader.features(given.polygon, as_polygon=True)
            apart = isinstance(given.polygon, ShapeFile) and _takes_attributes(given)
            groups = [[one] for one in features] if apart else [features]
            regions = [region_of(group) for group in groups]
        for group, region in zip(groups, regions, strict=True):
            yield definition.Zone(
                entry, region, layers, _given(key, given, values, region, group[0] if apart else None)
            )


def _takes_attributes(given: object) -> bool:
    if isinstance(given, Section | dict):
        return any(map(_takes_attributes, dict(given).values()))
    if isinstance(given, list):
        return any(map(_takes_attributes, given))
    return isinstance(given, Varying) and bool(given.how.attribute)


def _require_thickness(aquifer: definition.Aquifer, values: Values) -> None:
    """A raster may put the bottom above the top in a cell that no element of this mesh samples."""
    for lattice in dict.fromkeys(
        one.lattice for one in aquifer.all_given("top", "bottom") if isinstance(one, Raster)
    ):
        mesh, centres = values.locator.mesh, lattice.centres(*np.indices(lattice.shape).reshape(2, -1))
        centres = centres[
            ((centres > mesh.points.min(axis=0)) & (centres < mesh.points.max(axis=0))).all(axis=1)
        ]
        centres = centres[values.locator.find(centres).inside]
        Materials(aquifer, centres, mesh.tolerance).checked_surfaces()


def _require_room_for_water(aquifer: definition.Aquifer, site: schema.Site, values: Values) -> None:
    mesh = values.locator.mesh
    here = Materials(aquifer, mesh.centres, mesh.tolerance)
    both = here.porosity + here["immobile_porosity"]
    for sheet, at in np.argwhere(both > 1 + 1e-12)[:1]:
        layer, keys = here.layer[sheet], ("immobile_porosity", "porosity")
        owners = [(f"layers[{layer + 1}]", one) for one in site.layers[layer : layer + 1]]
        if zone := here.zone[layer, at]:
            entry = aquifer.zones[zone - 1].entry
            owners.insert(0, (f"zones[{entry + 1}]", site.zones[entry]))
        blamed = (f"{name}.{key}" for name, one in owners for key in keys if getattr(one, key) is not None)
        raise InputError(
            f"{next(blamed, 'aquifer.immobile_porosity')}: porosity and immobile_porosity add up to "
            f"{both[sheet, at]:.6g} at {placed(mesh.centres[at])}, which is over 1"
        )


def _require_chemistry(aquifer: definition.Aquifer, site: schema.Site, values: Values) -> None:
    """Refuse what cannot be meant, and warn of keys that have no effect."""
    notes, parts = values.reader.warnings, (site.aquifer, *site.layers, *site.zones)
    if aquifer.two_domains:
        if all(one.exchange_rate is None for one in parts):
            raise InputError("aquifer.exchange_rate: is missing, and the immobile domain needs it")
        _require_room_for_water(aquifer, site, values)
    elif aquifer.solutes and aquifer.has_any("exchange_rate"):
        notes.append("exchange_rate has no effect, as the site has no immobile_porosity")
    for at, (key, one) in enumerate(zip(solute_sections(site), aquifer.solutes, strict=True)):
        if one.products and not aquifer.has_any(definition.keyed("decay", at)):
            notes.append(f"{key}.products: none is made, as it has no decay")
        if one.isotherm and not aquifer.has_any(definition.keyed("distribution_coefficient", at)):
            raise InputError(f"{key}.distribution_coefficient: is missing, and its isotherm needs it")
        if one.initial_immobile is not None and not aquifer.two_domains:
            notes.append(f"{key}.initial_immobile: has no effect, as the site has no immobile_porosity")


def _numerics(given: schema.Numerics, periods: int, warnings: list[str]) -> definition.Numerics:
    if (given.steps_per_period or 1) * periods > ceilings.STEPS:
        raise InputError(f"numerics.steps_per_period: a run may have at most {ceilings.STEPS:,} steps")
    if given.stabilization == "upwind" and given.mass_matrix == "consistent":
        warnings.append(
            'numerics.mass_matrix: "upwind" needs a lumped mass matrix to stay positive, and uses one'
        )
    lumped = None if given.mass_matrix is None else given.mass_matrix == "lumped"
    return definition.Numerics(
        given.steps_per_period, given.theta, given.flow_theta, lumped, given.stabilization
    )
