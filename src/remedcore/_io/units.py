"""Numbers with units. They are converted here, at the edge; nothing inside knows of pint."""

import math
import re
from contextlib import suppress
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any

from remedcore._errors import InputError, blaming
from remedcore._planning.problem.definition import Units

if TYPE_CHECKING:
    from pint import UnitRegistry

# The powers of the site's units that make up each kind of number.
KINDS: dict[str, dict[str, int]] = {
    "ratio": {},
    "angle": {},
    "length": {"length": 1},
    "time": {"time": 1},
    "rate": {"rate": 1},
    "concentration": {"concentration": 1},
    "speed": {"length": 1, "time": -1},
    "diffusivity": {"length": 2, "time": -1},
    "frequency": {"time": -1},
    "density": {"mass": 1, "length": -3},
    "volume per mass": {"length": 3, "mass": -1},
    "mass": {"mass": 1},
    "length^2 / time": {"length": 2, "time": -1},
    "length^3 / time": {"length": 3, "time": -1},
    "mass rate": {"mass": 1, "time": -1},
    "cost per length": {"length": -1},
    "cost per volume": {"length": -3},
    "cost per volume and length": {"length": -4},
}
_EXAMPLES = {"length": "m", "time": "d", "rate": "L/s", "concentration": "mg/L", "mass": "kg"}
_FIELD_UNITS = (
    "gpm = gallon / minute",
    "gpd = gallon / day",
    "mgd = 1e6 * gallon / day = _ = MGD",
    "cfs = foot ** 3 / second",
)
_QUANTITY = re.compile(r"\s*[$€£¥]?\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)
_FACTOR = re.compile(r"([*/]?)\s*([^\W\d]+|%)(?:\^?(-?\d))?\s*")
_SUPERSCRIPTS = str.maketrans("⁻¹²³⁴·", "-1234*", "$€£¥")
# Products of a few numbers within this range neither overflow nor vanish.
_HUGE = 1e30
_IN_WATER = {"ppm": "mg/L", "ppb": "ug/L"}


@cache
def _registry() -> "UnitRegistry[Any]":
    from pint import UnitRegistry

    registry: UnitRegistry[Any] = UnitRegistry()
    for definition in _FIELD_UNITS:
        registry.define(definition)
    return registry


def _parse(unit: str) -> Any:
    """Read a product of powers. Pint's own parser would evaluate any arithmetic at all."""
    from pint import PintError

    text = _IN_WATER.get(unit.strip().lower(), unit).translate(_SUPERSCRIPTS).replace("**", "^").strip()
    text = re.sub(r"^1\s*(?=/)", "", text)
    product, at = _registry().Quantity(1.0), 0
    while at < len(text):
        if not (factor := _FACTOR.match(text, at)):
            raise InputError(f"cannot read the unit {unit!r}; write it like 'm^3/d'")
        operator, name, power = factor.groups()
        try:
            product = product * _registry().Quantity(1.0, name) ** (
                int(power or 1) * (-1 if operator == "/" else 1)
            )
        except (PintError, ValueError, AttributeError):
            raise InputError(f"unknown unit {name!r}") from None
        at = factor.end()
    return product


@lru_cache(maxsize=256)
def _ratio(unit: str, target: str, kind: str) -> float:
    """A unit that makes no sense as it is written, such as "MG/L", is tried in small letters."""
    try:
        ratio = _parse(unit) / _parse(target)
        if ratio.to_root_units().units != _registry().dimensionless:
            raise InputError(f"{unit!r} is not a unit of {kind}" + (f", as {target!r} is" if target else ""))
    except InputError:
        with suppress(InputError):
            if unit != unit.lower():
                return _ratio(unit.lower(), target, kind)
        raise
    if kind == "concentration" and "Mg" in unit:
        raise InputError(f"{unit!r} would be megagrams; write 'mg' for milligrams")
    return float(ratio.to("").magnitude)


def site_units(
    length: str, time: str, rate: str | None, concentration: str, mass: str, decimal_mark: str | None = None
) -> Units:
    rate = rate or f"{length}^3/{time}"
    given = {"length": length, "time": time, "rate": rate, "concentration": concentration, "mass": mass}
    size = {}
    for kind, unit in given.items():
        with blaming(f"units.{kind}"):
            size[kind] = _ratio(unit, _EXAMPLES[kind], kind)
    return Units(
        **given,
        decimal_mark=decimal_mark,
        rate_in_volume=size["rate"] * 86.4 * size["time"] / size["length"] ** 3,
        solute_in_mass=size["concentration"] * 1e-3 * size["length"] ** 3 / size["mass"],
    )


def factor(unit: str, kind: str, units: Units) -> float:
    """Return the size of `unit` in the site's units of that kind."""
    if kind == "angle":
        return _ratio(unit, "degree", kind)
    powers = KINDS[kind].items()
    usual = "*".join(_EXAMPLES[base] + ("" if power == 1 else f"^{power}") for base, power in powers)
    own = math.prod(_ratio(getattr(units, base), _EXAMPLES[base], base) ** power for base, power in powers)
    return _ratio(unit, usual, kind) / own


def bare_unit(unit: str) -> str:
    """Drop what a laboratory adds to a unit, as in "mg/L as N"."""
    return re.split(r"(?i)\s+as\s*", unit.strip())[0]


def conversion(unit: str, target: str) -> float:
    """Return the size of one laboratory unit in another. Those that are spelled alike need not be known."""
    (own, basis), (other, wanted) = (
        (bare_unit(one), "".join(one.strip()[len(bare_unit(one)) :].casefold().split()))
        for one in (unit, target)
    )
    if basis and wanted and basis != wanted:
        raise InputError(f"results in {unit!r} and in {target!r} count different things; convert them first")
    if own.casefold() == other.casefold():
        return 1.0
    return _ratio(own, other.lower() if other.isupper() else other, "concentration")


def number(value: object, kind: str, units: Units) -> float:
    """Return a plain number as it is, and a string such as "25 gpm" in the site's units."""
    if isinstance(value, str):
        if not (parts := _QUANTITY.fullmatch(value)) or parts[2].startswith(","):
            raise InputError(f"{value!r} is not a number, or a number with a unit such as '2.5 m'")
        result = float(parts[1]) * (factor(parts[2], kind, units) if parts[2] else 1)
    elif isinstance(value, int | float) and not isinstance(value, bool):
        result = float(value) if abs(value) < 1e300 else math.inf
    else:
        raise InputError(f"expected a number, found {value!r}")
    if not abs(result) < _HUGE:
        raise InputError(f"expected a finite number under {_HUGE:g}, found {value!r}")
    return result if abs(result) > 1 / _HUGE else 0.0


def size_in_bytes(value: object) -> float:
    parts = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([kmgt])(i?)b?\s*", str(value).lower())
    if not parts or not float(parts[1]):
        raise InputError(f"expected a size such as '4 GB'; found {value!r}")
    return float(parts[1]) * math.pow(1024 if parts[3] else 1000, 1 + "kmgt".index(parts[2]))
