"""The site file's `[[limits]]`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

from remedcore._arrays import Point
from remedcore._errors import InputError, blaming, suggestion
from remedcore._io import ceilings
from remedcore._io.site import schema
from remedcore._io.site.reading import Reader
from remedcore._io.solute_tables import BySolute
from remedcore._io.units import number
from remedcore._planning.problem.definition import (
    AMOUNTS,
    OF_SOLUTE,
    Extent,
    Limit,
    Observation,
    Pair,
    Spot,
    Units,
)

_KINDS = {
    "concentration": "concentration",
    "influent": "concentration",
    "gradient": "ratio",
    "mass": "mass",
    "mass_crossing": "mass",
    "mass_discharge": "mass rate",
}
# The keys that may say where a quantity is limited.
_PLACES = {
    "gradient": ("outside", "inside"),
    "influent": (),
    "mass": ("polygon",),
    "mass_crossing": ("line", "polygon"),
    "mass_discharge": ("line", "polygon"),
}
_ANYWHERE = ("at", "line", "polygon")
_NUMBERS = ("min", "max", "tolerance")
_TOLERANCE = 0.02
_HEAD_TOLERANCE, _HEAD_SCALE = "0.02 m", "1 m"
# The difference in head between a gradient's points is judged on this share of those lengths.
_FINER = 0.1

Named = Mapping[str, Spot]
Where = tuple[str | Point | None, Spot | Pair | Extent]


def read_limits(site: schema.Site, reader: Reader, observations: Sequence[Observation]) -> tuple[Limit, ...]:
    limits: list[Limit] = []
    named = {observation.name: observation.spot for observation in observations}
    for index, given in enumerate(site.limits, start=1):
        try:
            if given.quantity in OF_SOLUTE and not reader.solutes:
                raise InputError(f"quantity: there is no [solute] whose {given.quantity} could be limited")
            for solute, own in _by_solute(given, reader):
                limits += _limits(own, solute, named, reader, len(limits))
        except InputError as error:
            raise InputError(f"limits[{index}].{error}") from None
    return tuple(limits)


def _by_solute(given: schema.Limit, reader: Reader) -> Iterator[tuple[int, schema.Limit]]:
    """Bounds that are tables make a limit for each solute in them. Each is named after its solute."""
    tables = {key: found for key in _NUMBERS if isinstance(found := getattr(given, key), BySolute)}
    if given.quantity not in OF_SOLUTE:
        for key in [*tables, *["solute"] * bool(given.solute)]:
            raise InputError(f"{key}: a limit on {given.quantity} concerns no solute")
        yield 0, given
        return
    columns = {}
    for key in _NUMBERS:
        with blaming(key):
            columns[key] = reader.by_solute(getattr(given, key), None)
    if not (listed := tables.keys() - {"tolerance"}):
        with blaming("solute"):
            chosen = [reader.solute(given.solute)]
    elif given.solute:
        raise InputError(f"solute: has no meaning beside a table of {min(listed)} by solute")
    else:
        chosen = [
            at for at in range(len(reader.solutes)) if any(columns[key][at] is not None for key in listed)
        ]
    for solute in chosen:
        words = reader.solutes[solute], given.name or given.quantity
        name = given.name if given.name and not listed else " ".join(filter(None, words))
        yield (
            solute,
            given.model_copy(update={key: columns[key][solute] for key in _NUMBERS} | {"name": name}),
        )


def _limits(given: schema.Limit, solute: int, named: Named, reader: Reader, earlier: int) -> Iterator[Limit]:
    values, units = {}, reader.units
    for key in _NUMBERS:
        if (value := getattr(given, key)) is not None:
            with blaming(key):
                values[key] = number(value, _KINDS.get(given.quantity, "length"), units)
                if values[key] <= 0 and given.quantity in OF_SOLUTE and key != "tolerance":
                    raise InputError(
                        "must be greater than 0; a plume never reaches zero, so use the detection limit"
                    )
    bounds = [(sign, values[key]) for sign, key in ((-1, "min"), (1, "max")) if key in values]
    if not bounds:
        raise InputError("max: give min, max or both")
    if given.quantity == "influent" and "min" in values:
        raise InputError("min: the influent takes only a max, as there is none while the wells rest")
    if bounds[0][1] > bounds[-1][1]:
        raise InputError("min: is above max")
    if values.get("tolerance", 0) < 0:
        raise InputError("tolerance: must not be negative")
    places = _places(given, named, reader)
    with blaming("when"):
        usual = "always" if given.quantity == "influent" else "end"
        when, periods = _periods(usual if given.when is None else given.when, len(reader.periods))
        ceilings.at_most(
            earlier + len(places) * len(periods) * len(bounds),
            ceilings.LIMITS,
            "limits, by place and period,",
        )
    for where, place in places:
        sizes = [_sizes(given.quantity in OF_SOLUTE, place, bound, units) for _, bound in bounds]
        for period in periods:
            for (sign, bound), (tolerance, scale) in zip(bounds, sizes, strict=True):
                yield Limit(
                    name=given.name or given.quantity,
                    quantity=given.quantity,
                    where=where,
                    place=place,
                    period=period,
                    sign=sign,
                    bound=bound,
                    tolerance=values.get("tolerance", tolerance),
                    scale=scale,
                    when=when,
                    solute=solute,
                )


def _sizes(of_solute: bool, place: Spot | Pair | Extent, bound: float, units: Units) -> tuple[float, float]:
    """Return the usual tolerance, and the scale."""
    if of_solute:
        return _TOLERANCE * bound, bound
    tolerance, scale = (number(text, "length", units) for text in (_HEAD_TOLERANCE, _HEAD_SCALE))
    if not isinstance(place, Pair):
        return tolerance, scale
    finer = _FINER / place.distance
    return max(_TOLERANCE * abs(bound), finer * tolerance), max(abs(bound), finer * scale)


def _places(given: schema.Limit, named: Named, reader: Reader) -> list[Where]:
    allowed = _PLACES.get(given.quantity, _ANYWHERE)
    keys = [key for key in (*_ANYWHERE, "outside", "inside") if getattr(given, key) is not None]
    if given.quantity == "influent":
        for key in [*keys, *["layers"] * bool(given.layers)]:
            raise InputError(f"{key}: has no meaning for the influent, which is all extracted water together")
        return [("plant", Extent(None, None))]
    if wrong := [key for key in keys if key not in allowed]:
        instead = (" and " if given.quantity == "gradient" else " or ").join(allowed)
        raise InputError(f"{wrong[0]}: a limit on {given.quantity} takes {instead} instead")
    if given.quantity == "gradient":
        return _pairs(given, named, reader)
    if len(keys) > 1:
        raise InputError(f"{keys[1]}: has no meaning beside {keys[0]}")
    if not keys and "line" in allowed and given.quantity in AMOUNTS:
        raise InputError("line: is missing; give the line, or the polygon, that is crossed")
    everywhere = given.quantity == "mass" or (given.at == "everywhere" and given.at not in named)
    if not (given.line or given.polygon or everywhere):
        with blaming("at"):
            return list(_spots("observations" if given.at is None else given.at, given, named, reader))
    place = (
        reader.lines(given.line) if given.line else reader.region(given.polygon) if given.polygon else None
    )
    where = (keys or ["aquifer"])[0] if given.quantity in AMOUNTS else None
    return [(where, Extent(place, reader.layer_numbers(given.layers)))]


def _pairs(given: schema.Limit, named: Named, reader: Reader) -> list[Where]:
    ends = []
    for key in ("outside", "inside"):
        with blaming(key):
            if getattr(given, key) is None:
                raise InputError("is missing; a gradient is positive from outside to inside")
            ends.append(_spots(getattr(given, key), given, named, reader))
    count = max(map(len, ends))
    if min(map(len, ends)) not in (1, count):
        raise InputError(f"inside: has {len(ends[1])} points, and outside has {len(ends[0])}")
    pairs: list[Where] = []
    for (far, outside), (near, inside) in zip(*(end * (count // len(end)) for end in ends), strict=True):
        if not (pair := Pair(outside, inside)).distance:
            raise InputError(f"inside: {list(inside.at)} is the outside point too")
        pairs.append(
            (" to ".join(end if isinstance(end, str) else str(list(end)) for end in (far, near)), pair)
        )
    return pairs


def _spots(given: Any, limit: schema.Limit, named: Named, reader: Reader) -> list[tuple[str | Point, Spot]]:
    if isinstance(given, str) and given not in named and given.strip().lower() == "observations":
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
    places: list[tuple[str | Point, Spot]] = []
    screen = schema.Screened.model_construct(layers=limit.layers)
    for item in given if isinstance(given, list) and not one_point else [given]:
        if isinstance(item, list) and len(item) in (2, 3):
            spot = reader.spot([number(value, "length", reader.units) for value in item], screen)
            places.append((spot.at, spot))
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


def _periods(given: Any, count: int) -> tuple[Literal["end", "always", "listed"], list[int]]:
    if (word := str(given).strip().lower()) in ("end", "always"):
        return ("end", [count]) if word == "end" else ("always", list(range(1, count + 1)))
    listed = given if isinstance(given, list) else [given]
    if not listed or any(type(period) is not int or not 1 <= period <= count for period in listed):
        raise InputError(f'expected "end", "always" or a list of periods from 1 to {count}; found {given!r}')
    return "listed", sorted(set(listed))
