"""The site file's `[solute]` or `[solutes]`, and its `[[sources]]`."""

from collections.abc import Iterator, Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np

from remedcore._aquifer import definition
from remedcore._aquifer.fields import Field, Gaussian, Plane
from remedcore._aquifer.isotherms import Freundlich, Isotherm, Langmuir
from remedcore._errors import InputError, blaming
from remedcore._io.kinds import Range, Variation, Varying, exactly_one
from remedcore._io.site import schema
from remedcore._io.site.reading import Reader
from remedcore._io.site.values import Values
from remedcore._mesh.places import Points


def solute_sections(site: schema.Site) -> dict[str, schema.Solute]:
    """Return each under its key."""
    named = {f"solutes.{name}": given for name, given in site.solutes.items()}
    return {"solute": site.solute} if site.solute else named


def read_solutes(site: schema.Site, values: Values) -> tuple[definition.Solute, ...]:
    reader, found = values.reader, []
    for name, (key, given) in zip(reader.solutes, solute_sections(site).items(), strict=True):
        with blaming(f"{key}.initial"):
            initial = _plumes(given.initial, values)
        with blaming(f"{key}.initial_immobile"):
            immobile = None if given.initial_immobile is None else _plumes(given.initial_immobile, values)
        with blaming(f"{key}.products"):
            products = {reader.solute(product): gain for product, gain in given.products.items()}
        found.append(
            definition.Solute(name, initial, immobile, tuple(products.items()), _isotherm(key, given, reader))
        )
    try:
        TopologicalSorter({at: dict(one.products) for at, one in enumerate(found)}).prepare()
    except CycleError as error:
        names = [str(found[at].name) for at in reversed(error.args[1])]
        raise InputError(
            f"solutes.{names[-2]}.products: the products form a cycle, {' to '.join(names)}"
        ) from None
    return tuple(found)


def _isotherm(key: str, given: schema.Solute, reader: Reader) -> Isotherm | None:
    if given.freundlich and given.langmuir:
        raise InputError(f"{key}.langmuir: cannot stand beside freundlich; give one of the two")
    if given.langmuir:
        return Langmuir(given.langmuir.capacity / reader.units.solute_in_mass)
    return Freundlich(given.freundlich.exponent, given.freundlich.reference) if given.freundlich else None


def read_sources(sources: Sequence[schema.Source], reader: Reader) -> Iterator[definition.Source]:
    if sources and not reader.solutes:
        raise InputError("sources: there is no [solute] for them to release")
    for index, source in enumerate(sources, start=1):
        with blaming(f"sources[{index}]"):
            exactly_one(source, "at", "polygon")
            exactly_one(source, "mass_rate", "loading")
            place = reader.region(source.polygon) if source.polygon else Points(np.array([source.at])[:, :2])
            depth = reader.depth(source, source.at or ())
        with blaming(f"sources[{index}].solute"):
            solute = reader.solute(source.solute)
        with blaming(f"sources[{index}].{'loading' if source.loading else 'mass_rate'}"):
            masses = source.mass_rate or []
            rates = reader.by_period(
                source.loading or [rate / reader.units.solute_in_mass for rate in masses]
            )
        yield definition.Source(place, depth, rates, solute)


def _plumes(given: Sequence[schema.Plume], values: Values) -> tuple[definition.Plume, ...]:
    return tuple(
        definition.Plume(_plume(one, values), values.reader.layer_numbers(one.layers)) for one in given
    )


def _plume(plume: schema.Plume, values: Values) -> Field:
    keys = plume.model_fields_set - {"layers"}
    if keys == {"value"} and plume.value is not None:
        return Plane(plume.value)
    if plume.samples or (
        keys & {"file", "array", "values"} and not keys & {"value", "peak", "center", "sigma", "angle"}
    ):
        how = Variation.model_validate({key: getattr(plume, key) for key in keys - {"samples"}})
        field = values.value("concentration", Varying(Range("concentration", 0), how, plume.samples))
        assert callable(field)
        return field
    if plume.peak is None or not plume.center or not plume.sigma or len(keys - {"angle"}) != 3:
        raise InputError("give a number, a file, samples, or all of peak, center and sigma")
    values.require_near(np.array([plume.center]), 5 * max(plume.sigma))
    if not values.reader.layers or len(plume.center) == 2 == max(len(plume.sigma), 2):
        return Gaussian(
            plume.peak, tuple(plume.center[:2]), (plume.sigma[0], plume.sigma[:2][-1]), plume.angle or 0.0
        )
    if len(plume.center) != 3 or len(plume.sigma) == 2:
        raise InputError("in three dimensions, center and sigma both need a third value, or neither")
    return Gaussian(
        plume.peak, tuple(plume.center), tuple(plume.sigma * (3 // len(plume.sigma))), plume.angle or 0.0
    )
