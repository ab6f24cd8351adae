"""The site file's wells, observations, costs, limits and search, checked against each other."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from remedcore._aquifer.definition import Aquifer
from remedcore._aquifer.materials import Materials
from remedcore._arrays import Floats, Point
from remedcore._errors import InputError, blaming, suggestion
from remedcore._io import schema
from remedcore._io.aquifer_section import by_period, exactly_one, point
from remedcore._io.units import number
from remedcore._planning.definition import Definition, Limit, Observation, Prices, Search, Units, Well

_CONCENTRATION_TOLERANCE = 0.02
_HEAD_TOLERANCE = "0.02 m"
_HEAD_SCALE = "1 m"


def read_planning(site: schema.Site, units: Units, aquifer: Aquifer) -> Definition:
    for key, sites in (("wells", site.wells.sites), ("observations", site.observations.sites)):
        for name, count in Counter(entry.name for entry in sites).items():
            if count > 1:
                raise InputError(f"{key}.sites: the name {name!r} is repeated")
    wells = tuple(_wells(site, aquifer))
    observations = tuple(Observation(entry.name, point(entry.at)) for entry in site.observations.sites)
    limits: list[Limit] = []
    for index, limit in enumerate(site.limits, start=1):
        try:
            limits += _limits(limit, observations, units, aquifer)
        except InputError as error:
            raise InputError(f"limits[{index}].{error}") from None
    total = site.wells.max_total_rate
    with blaming("search.mirror"):
        mirror = _mirror(site.search.mirror, wells) if site.search.mirror else None
    return Definition(
        title=site.title,
        units=units,
        aquifer=aquifer,
        wells=wells,
        max_total_rate=math.inf if total is None else total,
        observations=observations,
        prices=Prices(site.costs.treatment, site.costs.lift, site.costs.injection),
        limits=tuple(limits),
        search=Search(**site.search.model_dump(exclude={"mirror"}), mirror=mirror),
    )


def _closeness(points: Floats) -> float:
    return 1e-9 * float(np.abs(points).max(initial=1.0))


def _wells(site: schema.Site, aquifer: Aquifer) -> Iterator[Well]:
    points = np.array([point(well.at) for well in site.wells.sites]).reshape(-1, 2)
    here = Materials(aquifer, points, _closeness(points))
    drilling = [site.costs.drilling, *(zone.drilling for zone in site.zones)]
    shared = site.wells.model_dump(exclude={"sites", "max_total_rate"}, exclude_none=True)
    columns = (here["ground"].tolist(), here["bottom"].tolist(), here["thickness"].tolist(), here.zone)
    for given, ground, bottom, thickness, zone in zip(site.wells.sites, *columns, strict=True):
        well = given.model_copy(update={key: shared[key] for key in shared if getattr(given, key) is None})
        price = next(
            price for price in (well.drilling, drilling[zone], site.costs.drilling) if price is not None
        )
        depth = ground - bottom if well.depth is None else well.depth
        if site.costs.lift and math.isnan(ground):
            raise InputError("aquifer.ground: is missing, and costs.lift needs it")
        if price and not depth >= 0:
            raise InputError(f"wells.depth: is missing, and the drilling cost of {well.name!r} needs it")
        lowest = well.min_rate or 0.0
        if well.max_rate is not None and well.max_rate < lowest:
            raise InputError(
                f"wells.max_rate: {well.max_rate:g} for {well.name!r} is below min_rate {lowest:g}"
            )
        with blaming(f"wells.sites: rates of {well.name!r}"):
            rates = None if well.rates is None else by_period(well.rates, len(aquifer.periods))
        yield Well(
            name=well.name,
            at=point(well.at),
            ground=ground,
            top=bottom + thickness,
            fixed_cost=(price and price * depth)
            + (site.costs.per_well if well.per_well is None else well.per_well),
            min_rate=lowest,
            max_rate=well.max_rate,
            radius=well.radius,
            concentration=well.concentration or 0.0,
            rates=rates,
        )


def _limits(
    given: schema.Limit, observations: Sequence[Observation], units: Units, aquifer: Aquifer
) -> list[Limit]:
    of_head = given.quantity == "head"
    if not of_head and aquifer.solute is None:
        raise InputError("quantity: there is no [solute] whose concentration could be limited")
    values = {}
    for key in ("min", "max", "tolerance"):
        if (value := getattr(given, key)) is not None:
            with blaming(key):
                values[key] = number(value, "length" if of_head else "concentration", units)
                if values[key] <= 0 and not of_head and key != "tolerance":
                    raise InputError(
                        "must be greater than 0; a plume never reaches zero, so use the detection limit"
                    )
    bounds = [(sign, values[key]) for sign, key in ((-1, "min"), (1, "max")) if key in values]
    if not bounds:
        raise InputError("max: give min, max or both")
    if bounds[0][1] > bounds[-1][1]:
        raise InputError("min: is above max")
    if values.get("tolerance", 0) < 0:
        raise InputError("tolerance: must not be negative")
    with blaming("at"):
        places = _places(given.at, observations, units)
    with blaming("when"):
        periods = _periods(given.when, len(aquifer.periods))
    head_tolerance, head_scale = (number(text, "length", units) for text in (_HEAD_TOLERANCE, _HEAD_SCALE))
    return [
        Limit(
            name=given.name or given.quantity,
            quantity=given.quantity,
            where=where,
            at=at,
            period=period,
            sign=sign,
            bound=bound,
            tolerance=values.get(
                "tolerance", head_tolerance if of_head else _CONCENTRATION_TOLERANCE * bound
            ),
            scale=head_scale if of_head else bound,
        )
        for where, at in places
        for period in periods
        for sign, bound in bounds
    ]


def _places(given: Any, observations: Sequence[Observation], units: Units) -> list[tuple[str | Point, Point]]:
    named = {observation.name: observation.at for observation in observations}
    if given == "observations":
        if not named:
            raise InputError("the site has no [observations]")
        return list(named.items())
    one_point = (
        isinstance(given, list)
        and given
        and all(
            isinstance(item, int | float)
            or (isinstance(item, str) and item not in named and item.lstrip("+-. ")[:1].isdigit())
            for item in given
        )
    )
    places: list[tuple[str | Point, Point]] = []
    for item in given if isinstance(given, list) and not one_point else [given]:
        if isinstance(item, list) and len(item) in (2, 3):
            at = point([number(value, "length", units) for value in item])
            places.append((at, at))
        elif not isinstance(item, str):
            raise InputError(
                f'expected "observations", a name, a point [x, y] or a list of them; found {item!r}'
            )
        elif item in named:
            places.append((item, named[item]))
        else:
            raise InputError(
                f"no observation is named {item!r}; {suggestion(item, ['observations', *named])}"
            )
    if not places:
        raise InputError("the list is empty")
    return places


def _periods(given: Any, count: int) -> list[int]:
    if given in ("end", "always"):
        return list(range(1 if given == "always" else count, count + 1))
    listed = given if isinstance(given, list) else [given]
    if not listed or any(type(period) is not int or not 1 <= period <= count for period in listed):
        raise InputError(f'expected "end", "always" or a list of periods from 1 to {count}; found {given!r}')
    return sorted(set(listed))


def _mirror(given: schema.Mirror, wells: Sequence[Well]) -> tuple[tuple[int, ...], ...]:
    """Group each well with its image; one on the axis stands alone."""
    exactly_one(given, "x", "y")
    axis, line = (0, given.x) if given.y is None else (1, given.y)
    points = np.array([well.at for well in wells]).reshape(-1, 2)
    images = points.copy()
    images[:, axis] = 2 * np.array(line) - points[:, axis]
    groups = set()
    for index, image in enumerate(images):
        twins = np.flatnonzero(np.abs(points - image).max(axis=1) <= _closeness(points)).tolist()
        if not twins:
            raise InputError(f"the well {wells[index].name!r} has no image at {image.tolist()}")
        groups.add((index,) if index in twins else tuple(sorted((index, twins[0]))))
    return tuple(sorted(groups, key=lambda group: (len(group), group)))
