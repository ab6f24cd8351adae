"""What the name of a unit stands for. Pint knows, but takes half a second to say so."""

from contextlib import suppress
from fractions import Fraction
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from pint import UnitRegistry


class Unit(NamedTuple):
    """Its full `name`, and its `size` in a product of `powers` of root units."""

    name: str
    size: Fraction
    powers: dict[str, float]


_FOOT, _GALLON, _DAY = Fraction("0.3048"), 231 * Fraction("0.0254") ** 3, 86400
_LENGTH, _VOLUME, _TIME, _MASS = {"meter": 1.0}, {"meter": 3.0}, {"second": 1.0}, {"gram": 1.0}
_FLOW = {"meter": 3.0, "second": -1.0}
# Most sites use only these. A test holds them to Pint's.
EVERYDAY = {
    written: Unit(name, Fraction(size), powers)
    for name, others, size, powers in (
        ("meter", "m meters metre metres", "1", _LENGTH),
        ("centimeter", "cm", "0.01", _LENGTH),
        ("millimeter", "mm", "0.001", _LENGTH),
        ("kilometer", "km", "1000", _LENGTH),
        ("foot", "ft feet", _FOOT, _LENGTH),
        ("inch", "in", "0.0254", _LENGTH),
        ("liter", "L l", "0.001", _VOLUME),
        ("milliliter", "mL ml", "1e-6", _VOLUME),
        ("gallon", "gal", _GALLON, _VOLUME),
        ("second", "s sec seconds", "1", _TIME),
        ("minute", "min minutes", "60", _TIME),
        ("hour", "h hr hours", "3600", _TIME),
        ("day", "d days", str(_DAY), _TIME),
        ("month", "months", Fraction("365.25") * _DAY / 12, _TIME),
        ("year", "yr years", Fraction("365.25") * _DAY, _TIME),
        ("kilogram", "kg", "1000", _MASS),
        ("gram", "g", "1", _MASS),
        ("milligram", "mg", "0.001", _MASS),
        ("microgram", "ug \u00b5g \u03bcg", "1e-6", _MASS),
        ("nanogram", "ng", "1e-9", _MASS),
        ("pound", "lb", "453.59237", _MASS),
        ("gpm", "", _GALLON / 60, _FLOW),
    )
    for written in (name, *others.split())
}
_FIELD_UNITS = (
    "gpm = gallon / minute",
    "gpd = gallon / day",
    "mgd = 1e6 * gallon / day = _ = MGD",
    "cfs = foot ** 3 / second",
)


def unit_named(name: str) -> Unit | None:
    return EVERYDAY.get(name) or from_pint(name)


def from_pint(name: str) -> Unit | None:
    """A unit whose zero is its own, as that of degrees Celsius is, converts to no other."""
    from pint import PintError

    with suppress(PintError, ValueError, AttributeError):
        zero, one = (_registry().Quantity(value, name) for value in (0.0, 1.0))
        if zero.to_root_units().magnitude:
            return Unit(str(one.units), Fraction(1), {str(one.units): 1})
        root = one.to_root_units()
        return Unit(str(one.units), Fraction(root.magnitude), dict[str, Any](root.unit_items()))
    return None


@cache
def _registry() -> "UnitRegistry[Any]":
    from pint import UnitRegistry

    registry: UnitRegistry[Any] = UnitRegistry()
    for definition in _FIELD_UNITS:
        registry.define(definition)
    return registry
