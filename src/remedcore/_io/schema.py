"""The site file's keys, their kinds and their ranges. Validated numbers are in the site's units."""

from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from remedcore._errors import InputError, suggestion
from remedcore._io.units import number, size_in_bytes
from remedcore._planning.definition import Units

MOST_PERIODS = 10_000
MOST_STEPS = 2_000_000


def _of(kind: str) -> BeforeValidator:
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


def _as_table(key: str) -> BeforeValidator:
    """Let a bare value stand for a table with that one key."""
    return BeforeValidator(lambda value: value if isinstance(value, dict) else {key: value})


def _name(value: object) -> object:
    return str(value) if type(value) is int else value


Positive = Field(gt=0)
NotNegative = Field(ge=0)
Listed = BeforeValidator(_listed)
Lower = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)

Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[Whole, Positive]
Name = Annotated[str, Field(min_length=1), BeforeValidator(_name)]
Ratio = Annotated[float, _of("ratio")]
Share = Annotated[Ratio, Field(ge=0, le=1)]
Length = Annotated[float, _of("length")]
Size = Annotated[Length, Positive]
Rate = Annotated[float, _of("rate")]
Concentration = Annotated[float, _of("concentration"), NotNegative]
Cost = Annotated[Ratio, NotNegative]
Drilling = Annotated[float, _of("cost per length"), NotNegative]
VolumePrice = Annotated[float, _of("cost per volume"), NotNegative]
Point = Annotated[list[Length], Field(min_length=2, max_length=3)]
Polygon = Annotated[list[Point], Field(min_length=3)]
Sizes = Annotated[list[Size], Field(min_length=1, max_length=2), Listed]
Lines = Annotated[list[Length], Field(min_length=2)]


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


class UnitNames(Section):
    length: str = "m"
    time: str = "d"
    rate: str | None = None
    concentration: str = "mg/L"
    mass: str = "kg"


class Refine(Section):
    around: Annotated[Literal["wells", "observations", "plume"], Lower] | None = None
    polygon: Polygon | None = None
    spacing: Size
    distance: Annotated[Length, NotNegative] | None = None


class Mesh(Section):
    refine: Annotated[list[Refine], Listed] = []
    x: Lines | None = None
    y: Lines | None = None
    spacing: Sizes | None = None
    elements: Annotated[Literal["quadrilaterals", "triangles"], Lower] | None = None
    nodes: Polygon | None = None
    cells: (
        Annotated[list[Annotated[list[Whole], Field(min_length=3, max_length=4)]], Field(min_length=1)] | None
    ) = None


class Properties(Section):
    bottom: Length | None = None
    thickness: Size | None = None
    ground: Length | None = None
    conductivity: (
        Annotated[list[Annotated[float, _of("speed"), Positive]], Field(min_length=1, max_length=2), Listed]
        | None
    ) = None
    conductivity_angle: Annotated[float, _of("angle")] | None = None
    storativity: Share | None = None
    porosity: Annotated[Share, Positive] | None = None
    bulk_density: Annotated[float, _of("density"), NotNegative] | None = None
    longitudinal_dispersivity: Annotated[Length, NotNegative] | None = None
    transverse_dispersivity: Annotated[Length, NotNegative] | None = None
    recharge: Annotated[float, _of("speed")] | None = None
    recharge_concentration: Concentration | None = None
    initial_head: Length | None = None
    unconfined: StrictBool = False


class Zone(Properties):
    name: Name | None = None
    polygon: Polygon
    drilling: Drilling | None = None


class Plume(Section):
    value: Concentration | None = None
    file: str | None = None
    peak: Concentration | None = None
    center: Point | None = None
    sigma: Sizes | None = None


def _plume(given: object) -> object:
    if isinstance(given, str) and given.lower().endswith((".csv", ".tsv", ".txt", ".xlsx")):
        return {"file": given}
    return given if isinstance(given, dict) else {"value": given}


class Solute(Section):
    diffusion: Annotated[float, _of("diffusivity"), NotNegative] = 0.0
    distribution_coefficient: Annotated[float, _of("volume per mass"), NotNegative] = 0.0
    decay: Annotated[float, _of("frequency"), NotNegative] = 0.0
    initial: Annotated[list[Annotated[Plume, BeforeValidator(_plume)]], Listed] = []


class Source(Section):
    name: Name | None = None
    at: Point | None = None
    polygon: Polygon | None = None
    mass_rate: Annotated[list[Annotated[float, _of("mass rate"), NotNegative]], Listed]


class Head(Section):
    value: Length
    at: Point = [0.0, 0.0]
    gradient: Annotated[list[Ratio], Field(min_length=2, max_length=2)] = [0.0, 0.0]


class Boundary(Section):
    name: Name | None = None
    side: Annotated[Literal["west", "east", "south", "north"], Lower] | None = None
    line: Annotated[list[Point], Field(min_length=2)] | None = None
    polygon: Polygon | None = None
    head: Annotated[Head, _as_table("value")] | None = None
    concentration: Concentration | None = None
    inflow_concentration: Concentration | None = None


class Time(Section):
    periods: Annotated[Count, Field(le=MOST_PERIODS)] | None = None
    period_length: Annotated[
        list[Annotated[float, _of("time"), Positive]], Field(min_length=1, max_length=MOST_PERIODS), Listed
    ]


class Numerics(Section):
    steps_per_period: Count | None = None
    theta: Share | None = None
    flow_theta: Share = 1.0
    mass_matrix: Annotated[Literal["consistent", "lumped"], Lower] | None = None
    stabilization: Annotated[Literal["none", "supg", "upwind"], Lower] | None = None


class Costs(Section):
    drilling: Drilling = 0.0
    per_well: Cost = 0.0
    treatment: VolumePrice = 0.0
    injection: VolumePrice = 0.0
    lift: Annotated[float, _of("cost per volume and length"), NotNegative] = 0.0


class Limit(Section):
    """Its bounds' kind depends on `quantity`, so they are converted afterwards."""

    name: Name | None = None
    quantity: Annotated[Literal["concentration", "head"], Lower]
    min: Any = None
    max: Any = None
    tolerance: Any = None
    at: Any = "observations"
    when: Any = "end"


class WellSettings(Section):
    depth: Annotated[Length, NotNegative] | None = None
    min_rate: Rate | None = None
    max_rate: Rate | None = None
    radius: Size | None = None
    concentration: Concentration | None = None
    rates: Annotated[list[Rate], Listed] | None = None


class Well(WellSettings):
    name: Name
    at: Point
    drilling: Drilling | None = None
    per_well: Cost | None = None


class Wells(WellSettings):
    max_total_rate: Annotated[Rate, NotNegative] | None = None
    sites: list[Well] = []


class Observation(Section):
    name: Name
    at: Point


class Observations(Section):
    sites: list[Observation] = []


class Mirror(Section):
    x: Length | None = None
    y: Length | None = None


class Search(Section):
    preset: Annotated[Literal["default", "paper"], Lower] = "default"
    constant_rates: StrictBool = False
    coarse_to_fine: StrictBool = True
    population: Annotated[Count, Field(ge=2, le=100_000)] | None = None
    generations: Count | None = None
    crossover: Share = 0.7
    mutation: Share | None = None
    mirror: Mirror | None = None


class Resources(Section):
    memory: Annotated[float, BeforeValidator(size_in_bytes)] | None = None
    workers: Count | None = None


class Site(Section):
    format: int
    title: Annotated[str, BeforeValidator(_name)] = ""
    units: Any = None
    mesh: Mesh
    aquifer: Properties
    zones: list[Zone] = []
    solute: Solute | None = None
    sources: list[Source] = []
    boundaries: list[Boundary] = []
    time: Time
    numerics: Numerics = Field(default_factory=Numerics)
    costs: Costs = Field(default_factory=Costs)
    limits: list[Limit] = []
    wells: Wells = Field(default_factory=Wells)
    observations: Observations = Field(default_factory=Observations)
    resources: Resources = Field(default_factory=Resources)
    search: Search = Field(default_factory=Search)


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
