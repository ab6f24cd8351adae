"""The kinds of value that a site file holds, and how a fault in one is worded."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    WrapValidator,
    model_validator,
)

from remedcore._arrays import Flags, Floats
from remedcore._errors import InputError, suggestion
from remedcore._io.tables.given import GivenTable
from remedcore._io.units import number
from remedcore._planning.problem.definition import Units

FIELD_ENDINGS = (".asc", ".grd", ".csv", ".tsv", ".txt", ".xlsx", ".tif", ".tiff")


def of(kind: str) -> BeforeValidator:
    def convert(value: object, info: ValidationInfo) -> float:
        assert isinstance(info.context, Units)
        return number(value, kind, info.context)

    return BeforeValidator(convert)


def _whole(value: object) -> object:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"expected a whole number, found {value!r}")
    return value


def _listed(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _name(value: object) -> object:
    return str(value) if type(value) is int else value


Positive = Field(gt=0)
NotNegative = Field(ge=0)
NotEmpty = Field(min_length=1)
Listed = BeforeValidator(_listed)
Lower = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
Word = BeforeValidator(
    lambda value: "_".join(value.lower().replace("-", " ").split()) if isinstance(value, str) else value
)

Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[Whole, Positive]
Counts = Annotated[list[Count], NotEmpty, Listed]
Text = Annotated[str, BeforeValidator(_name)]
Name = Annotated[str, NotEmpty, BeforeValidator(_name)]
Ratio = Annotated[float, of("ratio")]
Share = Annotated[Ratio, Field(ge=0, le=1)]
Length = Annotated[float, of("length")]
Size = Annotated[Length, Positive]
Rate = Annotated[float, of("rate")]
Concentration = Annotated[float, of("concentration"), NotNegative]
Point = Annotated[list[Length], Field(min_length=2, max_length=3)]
# The path of a table, for which Python may give the table itself.
TableFile = Annotated[
    str, WrapValidator(lambda given, check: given if isinstance(given, GivenTable) else check(given))
]


def names_a_field(given: object) -> bool:
    return isinstance(given, GivenTable) or (isinstance(given, str) and given.lower().endswith(FIELD_ENDINGS))


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise InputError(f"expected a table of keys, found {given!r}")
        for key in given:
            if key not in cls.model_fields:
                raise _UnknownKey(str(key), suggestion(str(key), cls.model_fields))
        return given


class _UnknownKey(ValueError):
    pass


class ShapeFile(Section):
    """Any `polygon`, `line` or `outline` is a list of points, the path of a GIS file, or a table of these
    keys. So are the `sites` of wells and observations.
    """

    file: str
    """A GeoJSON file, a shapefile or a GeoPackage."""
    layer: Text | None = None
    """The layer to read, if a GeoPackage has several."""
    where: dict[str, Any] = {}
    """The attributes that a feature must have to be used, as in `{ unit = "clay" }`."""
    crs: str | None = None
    """The file's coordinate system, in place of any that it declares."""


@cache
def _corners(least: int) -> TypeAdapter[list[list[float]]]:
    return TypeAdapter(Annotated[list[Point], Field(min_length=least)])


def _shape(least: int) -> PlainValidator:
    def convert(value: object, info: ValidationInfo) -> list[list[float]] | ShapeFile:
        if isinstance(value, str | dict):
            return ShapeFile.model_validate({"file": value} if isinstance(value, str) else value)
        return _corners(least).validate_python(value, context=info.context)

    return PlainValidator(convert)


Shape = list[list[float]] | ShapeFile
Polygon = Annotated[Shape, _shape(3)]
Line = Annotated[Shape, _shape(2)]


class Variation(Section):
    """A field is a value that varies from place to place. It is the path of a file, or a table of these keys
    with one of `file`, `array`, `values`, `attribute`, `value` and `start`.
    """

    file: TableFile | None = None
    """A raster (GeoTIFF or ESRI ASCII grid), or a table of points with x, y and the values."""
    band: Count | None = None
    """The band to read, if a GeoTIFF has several."""
    array: str | None = None
    """A text file with a number for each cell of the site's own grid, in rows from the north."""
    values: Any = None
    """A number for each node in plan, or for each element, in the mesh's own order. On a grid that is in rows
    from the south.
    """
    attribute: str | None = None
    """In a zone from a GIS file, the attribute that holds each feature's own value."""
    column: str | None = None
    """The table's column of values, unless it is named like the key, is named value, or is the only one
    beside x and y.
    """
    unit: str | None = None
    """The unit of the values, if it is not the site's."""
    crs: str | None = None
    """The file's coordinate system, in place of any that it declares."""
    missing: Any = None
    """The value that stands for no data, and for all beyond a raster. Without it, a gap inside the model is
    refused.
    """
    value: Any = None
    """For a level such as a head or a bottom, the height of a plane at the point `at`."""
    at: Point = [0.0, 0.0]
    """That point."""
    gradient: Annotated[list[Ratio], Field(min_length=2, max_length=2)] = [0.0, 0.0]
    """The plane's rise for each length along x and along y."""
    start: Any = None
    """On a boundary that is one line, the value at its first point."""
    end: Any = None
    """The value at its last point. The values between are linear."""


@dataclass(frozen=True)
class Range:
    """A kind of number, and what it may be. One that is `positive` may not be its `low` itself."""

    kind: str
    low: float = -math.inf
    high: float = math.inf
    positive: bool = False

    def fault(self, value: float) -> str | None:
        if value < self.low or (self.positive and value == self.low):
            return f"must be greater than {'' if self.positive else 'or equal to '}{self.low:g}"
        return (
            f"must be less than or equal to {self.high:g}"
            if value > self.high
            else None
            if abs(value) < 1e30
            else "must be finite"
        )

    def faults(self, values: Floats) -> Flags:
        """NaN is one."""
        above = values > self.low if self.positive else values >= self.low
        return ~(above & (values <= self.high) & (np.abs(values) < 1e30))

    def number(self, given: object, units: Units) -> float:
        value = number(given, self.kind, units)
        if fault := self.fault(value):
            raise InputError(f"{fault}; found {str(given)[:80]!r}")
        return value


@dataclass(frozen=True)
class Varying:
    range: Range
    how: Variation
    kriging: dict[str, Any] | None = None  # the keys beside `samples`, if it has that


def varying(given: object, allowed: Range, units: Units) -> float | Varying:
    if names_a_field(given):
        given = {"file": given}
    if isinstance(given, dict) and "samples" in given:
        return Varying(allowed, Variation(), given)
    if isinstance(given, dict):
        return Varying(allowed, Variation.model_validate(given, context=units))
    return allowed.number(given, units)


def varies(
    kind: str, low: float = -math.inf, high: float = math.inf, positive: bool = False
) -> PlainValidator:
    def convert(value: object, info: ValidationInfo) -> float | Varying:
        assert isinstance(info.context, Units)
        return varying(value, Range(kind, low, high, positive), info.context)

    return PlainValidator(convert)


Given = float | Varying


def exactly_one(section: Section, *keys: str) -> None:
    if sum(getattr(section, key) is not None for key in keys) != 1:
        raise InputError(f"give exactly one of {', '.join(keys)}")


def explained(error: ValidationError, given: object, key: str = "") -> InputError:
    """Word the first fault for the user, under the key as it stands in what they gave."""
    fault = error.errors()[0]
    for part in fault["loc"]:
        if isinstance(part, int) and isinstance(given, list):
            key, given = f"{key}[{part + 1}]", given[part]
        elif isinstance(part, str) and isinstance(given, dict):
            key, given = f"{key}.{part}", given.get(part)
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, _UnknownKey):
        key, message = f"{key}.{cause.args[0]}", f"unknown key; {cause.args[1]}"
    elif cause is not None:
        message = str(cause)
    elif fault["type"] == "missing":
        message = "is missing"
    else:
        message = fault["msg"].replace("Input should", "must").replace("List should", "must")
        message = f"{message.split(' after validation')[0]}; found {str(given)[:80]!r}"
    return InputError(f"{key.lstrip('.')}: {message}")
