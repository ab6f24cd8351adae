"""Numbers with units. They are converted here, at the edge."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache
from itertools import product

from remedcore._errors import InputError, blaming
from remedcore._io.unit_names import Unit, unit_named
from remedcore._planning.problem.definition import Units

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
    "cost per mass": {"mass": -1},
    "cost per volume": {"length": -3},
    "cost per volume and length": {"length": -4},
}
_EXAMPLES = {"length": "m", "time": "d", "rate": "L/s", "concentration": "mg/L", "mass": "kg"}
_QUANTITY = re.compile(r"\s*[$€£¥]?\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)
_FACTOR = re.compile(r"([*/]?)\s*([^\W\d]+|%)(?:\^?(-?\d))?\s*")
_SUPERSCRIPTS = str.maketrans("⁻¹²³⁴·", "-1234*", "$€£¥")
# Products of a few numbers within this range neither overflow nor vanish.
_HUGE = 1e30
_IN_WATER = {"ppm": "mg/L", "ppb": "ug/L", "ppt": "ng/L", "ppq": "pg/L"}
_MOST_FACTORS = 6
FOOT = 0.3048
# What people write, and what pint calls it.
_SPELLINGS = (
    (r"(?i)\b(?:u\.?s\.?[ _-]?)?survey[ _]?(?:ft|f(?:oo|ee)t)|\bus[ _-]?(?:ft|f(?:oo|ee)t)", "sft"),
    (r"(?i)\b(?:ft|f(?:oo|ee)t)[ _-]?(?:us\b|\(us\))", "sft"),
    (r"(?i)\bus[ _]?gal", "gal"),
    (r"(?i)\bmt\b", "tonne"),
    (r"(?i)[ _]per[ _]", "/"),
    (r"(?i)^([munp\u00b5\u03bc]g)[_ ]?(l)\.?$", r"\1/\2"),
    (r"(?i)^([cm]?m|ft|m3|ft3|l)_(s|sec|min|h|d|day|yr)$", r"\1/\2"),
    (r"^1\s*(?=/)", ""),
)
# Nobody means these. The M of Mm3 is a million, and that of MMgal too.
_UNMEANT = re.compile(r"milli(gallon|metric_ton|ton|foot|acre_foot)|megameter")
_BASES = (
    re.compile(r"(?i)(?P<own>.+?)[\s(]+as\s*(?P<basis>[^)]+)\)?(?P<per>)"),
    re.compile(r"(?P<own>\w?[gG])[ -]?(?P<basis>(?:N|P|C|S|NO3|NH4|PO4|SO4|CaCO3)(?:-[NPS])?)(?P<per>/\w+)"),
    re.compile(r"(?P<own>\w?[gG])(?P<per>/[lL])[ -]+(?P<basis>[A-Z][\w-]*)"),
)


def _factors(unit: str) -> list[tuple[str, int]]:
    """Read a product of powers. Pint's own parser would evaluate any arithmetic at all."""
    text = _IN_WATER.get(unit.strip().lower(), unit).translate(_SUPERSCRIPTS).replace("**", "^").strip()
    for written, meant in _SPELLINGS:
        text = re.sub(written, meant, text)
    found: list[tuple[str, int]] = []
    at = 0
    while at < len(text):
        if not (factor := _FACTOR.match(text, at)) or len(found) == _MOST_FACTORS:
            raise InputError(f"cannot read the unit {unit!r}; write it like 'm^3/d'")
        found.append((factor[2], int(factor[3] or 1) * (-1 if factor[1] == "/" else 1)))
        at = factor.end()
    return found


def _readings(name: str, power: int, unit: str, kind: str) -> list[Unit]:
    """Return what a name may stand for: as it is written, and then in small letters that keep its prefix.

    Capitals throughout stand for the small prefix only where the large one makes no sense, as in MG/L.
    """
    small = name.lower()
    prefixed = name[0] in "MP" and len(name) < 6 and unit_named(small)
    if prefixed and prefixed.name.startswith(("milli", "pico")):
        plain = kind in ("concentration", "volume per mass") or (small == "mm" and power == 1)
        if not plain and name.isupper() and (small == "mg" or re.fullmatch("ML/(S|SEC|MIN)", unit)):
            raise InputError(f"{unit!r} may begin with milli or with mega; write its small letters small")
        if plain and name.isupper():
            name = small
        else:
            small = name[0] + small[1:]
    if not (found := list(filter(None, map(unit_named, dict.fromkeys([name, small]))))):
        raise InputError(f"unknown unit {name!r}")
    return found


def _meanings(text: str, kind: str) -> Iterator[tuple[list[str], Fraction, dict[str, float]]]:
    """Yield each way to read a product: its factors' names, its size, and its powers of root units."""
    factors = _factors(text)
    for units in product(*(_readings(name, power, text, kind) for name, power in factors)):
        size, powers = Fraction(1), defaultdict[str, float](float)
        for unit, (_, power) in zip(units, factors, strict=True):
            size *= unit.size**power
            for root, own in unit.powers.items():
                powers[root] += own * power
        yield [unit.name for unit in units], size, {root: power for root, power in powers.items() if power}


@lru_cache(maxsize=256)
def _ratio(unit: str, target: str, kind: str) -> float:
    for (names, own, powers), (_, other, wanted) in product(_meanings(unit, kind), _meanings(target, kind)):
        if powers == wanted:
            if kind == "concentration" and "megagram" in names:
                raise InputError(f"{unit!r} would be megagrams; write 'mg' for milligrams")
            for name in filter(_UNMEANT.fullmatch, names):
                raise InputError(f"{unit!r} would be in {name}s; write a plainer unit, such as {target!r}")
            with suppress(OverflowError):
                return float(own / other)
    raise InputError(f"{unit!r} is not a unit of {kind}" + (f", as {target!r} is" if target else ""))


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
        length,
        time,
        rate,
        concentration,
        mass,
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
    size = _ratio(unit, usual, kind)
    # The two feet differ by two parts in a million, which is metres at the far side of a State Plane zone.
    if kind == "length" and units.foot and math.isclose(size, FOOT, rel_tol=1e-5):
        size = units.foot
    if kind == "length" and units.foot and math.isclose(own, FOOT, rel_tol=1e-5):
        own = units.foot
    return size / own


def conversion_of(unit: str, target: str, kind: str) -> float:
    """Return the size of one unit in another of its kind."""
    return 1.0 if unit == target else _ratio(unit, target, kind)


def split_basis(unit: str) -> tuple[str, str]:
    """Part a laboratory's unit from what it counts, as in "mg/L as N" or "mg N/L"."""
    found = next(filter(None, (form.fullmatch(unit.strip()) for form in _BASES)), None)
    return (found["own"] + found["per"], found["basis"].strip()) if found else (unit.strip(), "")


def conversion(unit: str, target: str) -> float | None:
    """Return the size of a laboratory's unit in another, if it has one. If alike, they need not be known."""
    own, other = split_basis(unit)[0], split_basis(target)[0]
    if own.casefold() == other.casefold():
        return 1.0
    with suppress(InputError):
        return _ratio(own, other, "concentration")
    return None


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
