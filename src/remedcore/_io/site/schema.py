"""The site file's keys, their kinds and their ranges. Validated numbers are in the site's units."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator, StrictBool, TypeAdapter, ValidationInfo

from remedcore._errors import InputError
from remedcore._io import ceilings
from remedcore._io.dates import Day
from remedcore._io.kinds import (
    FIELD_ENDINGS,
    Concentration,
    Count,
    Counts,
    Given,
    Length,
    Line,
    Listed,
    Lower,
    Name,
    NotEmpty,
    NotNegative,
    Point,
    Polygon,
    Positive,
    Range,
    Rate,
    Ratio,
    Section,
    ShapeFile,
    Share,
    Size,
    Text,
    Varying,
    Whole,
    Word,
    of,
    varies,
    varying,
)
from remedcore._io.solute_tables import or_by_solute
from remedcore._io.units import size_in_bytes
from remedcore._planning.problem.definition import Quantity, Units

Cost = Annotated[Ratio, NotNegative]
Drilling = Annotated[float, of("cost per length"), NotNegative]
VolumePrice = Annotated[float, of("cost per volume"), NotNegative]
Sizes = Annotated[list[Size], Field(min_length=1, max_length=2), Listed]
Lines = Annotated[list[Length], Field(min_length=2)]
Pair = Annotated[list[Length], Field(min_length=2, max_length=2)]
Sheets = Annotated[Count, Field(le=ceilings.SHEETS)]
Elevation = Annotated[Given, varies("length")]
Conductivity = Annotated[Given, varies("speed", 0, positive=True)]
Dispersivity = Annotated[Given, varies("length", 0)]
Storage = Annotated[Given, varies("ratio", 0, 1)]
Elevations = Annotated[list[Elevation], NotEmpty, Listed]
_Series = Annotated[list[Annotated[Given, varies("concentration", 0)]], NotEmpty, Listed]
Concentrations = Annotated[list[Given] | dict[str, list[Given]], or_by_solute(_Series)]


def _flag(given: object, info: ValidationInfo) -> bool | Given:
    """It may vary too, as zeros and ones."""
    if not isinstance(given, bool | dict):
        raise InputError(f"must be a valid boolean; found {str(given)[:80]!r}")
    assert isinstance(info.context, Units)
    return given if isinstance(given, bool) else varying(given, Range("ratio", 0, 1), info.context)


def _counts(given: object) -> int | list[int]:
    """One count is not the same as a list of one."""
    found: list[int] = TypeAdapter(Counts).validate_python(given)
    return found if isinstance(given, list) else found[0]


class UnitNames(Section):
    length: str = "m"
    time: str = "d"
    rate: str | None = None
    concentration: str = "mg/L"
    mass: str = "kg"
    decimal_mark: Literal[".", ","] | None = None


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
    origin: Point | None = None
    angle: Annotated[float, of("angle")] | None = None
    divisions: Annotated[Count, Field(le=1000)] | None = None
    active: str | None = None
    outline: Polygon | None = None
    well_spacing: Size | None = None
    file: str | None = None
    sublayers: Sheets | None = None
    quasi_3d: StrictBool = False
    nodes: Annotated[list[Point], Field(min_length=3)] | None = None
    cells: (
        Annotated[list[Annotated[list[Whole], Field(min_length=3, max_length=4)]], Field(min_length=1)] | None
    ) = None


class Strata(Section):
    """What a layer may have of its own."""

    bottom: Elevation | None = None
    thickness: Annotated[Given, varies("length", 0, positive=True)] | None = None
    conductivity: Annotated[list[Conductivity], Field(min_length=1, max_length=2), Listed] | None = None
    conductivity_angle: Annotated[Given, varies("angle")] | None = None
    vertical_conductivity: Conductivity | None = None
    storativity: Storage | None = None
    specific_yield: Storage | None = None
    porosity: Annotated[Given, varies("ratio", 0, 1, positive=True)] | None = None
    immobile_porosity: Storage | None = None
    exchange_rate: Annotated[Given, varies("frequency", 0)] | None = None
    immobile_sorbent: Storage | None = None
    bulk_density: Annotated[Given, varies("density", 0)] | None = None
    longitudinal_dispersivity: Dispersivity | None = None
    transverse_dispersivity: Dispersivity | None = None
    vertical_dispersivity: Dispersivity | None = None
    initial_head: Elevation | None = None
    unconfined: Annotated[bool | Varying, PlainValidator(_flag)] | None = None


class Properties(Strata):
    top: Elevation | None = None
    ground: Elevation | None = None
    recharge: Annotated[list[Annotated[Given, varies("speed")]], NotEmpty, Listed] | None = None
    recharge_concentration: Concentrations | None = None


class Reactions(Section):
    diffusion: Annotated[Given, varies("diffusivity", 0)] | None = None
    distribution_coefficient: Annotated[Given, varies("volume per mass", 0)] | None = None
    decay: Annotated[Given, varies("frequency", 0)] | None = None


class Layer(Strata):
    name: Name | None = None
    sublayers: Sheets | None = None
    solute: Reactions | None = None
    solutes: dict[str, Reactions] = {}


class Zone(Properties):
    name: Name | None = None
    polygon: Polygon
    layers: Counts | None = None
    drilling: Drilling | None = None
    solute: Reactions | None = None
    solutes: dict[str, Reactions] = {}


class Plume(Section):
    value: Concentration | None = None
    file: str | None = None
    array: str | None = None
    values: Any = None
    column: str | None = None
    unit: str | None = None
    crs: str | None = None
    missing: Any = None
    peak: Concentration | None = None
    center: Point | None = None
    sigma: Annotated[list[Size], Field(min_length=1, max_length=3), Listed] | None = None
    layers: Counts | None = None
    samples: dict[str, Any] | None = None  # all keys of a kriged plume


def _plume(given: object) -> object:
    if isinstance(given, dict) and "samples" in given:
        return {
            "samples": {key: given[key] for key in given if key != "layers"},
            "layers": given.get("layers"),
        }
    if isinstance(given, str) and given.lower().endswith(FIELD_ENDINGS):
        return {"file": given}
    return given if isinstance(given, dict) else {"value": given}


Plumes = Annotated[list[Annotated[Plume, BeforeValidator(_plume)]], Listed]


class Freundlich(Section):
    exponent: Annotated[Ratio, Field(ge=0.1, le=3)]
    reference: Annotated[Concentration, Positive] = 1.0


class Langmuir(Section):
    capacity: Annotated[Ratio, Positive]


class Solute(Reactions):
    initial: Plumes = []
    initial_immobile: Plumes | None = None
    products: dict[str, Annotated[Ratio, NotNegative]] = {}
    freundlich: Freundlich | None = None
    langmuir: Langmuir | None = None


class Screened(Section):
    screen: Pair | None = None
    layers: Counts | None = None


class Source(Screened):
    name: Name | None = None
    solute: Name | None = None
    at: Point | None = None
    polygon: Polygon | None = None
    mass_rate: Annotated[list[Annotated[float, of("mass rate"), NotNegative]], Listed] | None = None
    loading: Annotated[list[Annotated[Ratio, NotNegative]], Listed] | None = None


class Boundary(Screened):
    """The kinds of `flux` and `conductance` depend on the place, so they are converted afterwards."""

    name: Name | None = None
    type: Annotated[Literal["fixed", "flux", "general_head", "river", "drain"], Word] = "fixed"
    side: Annotated[Literal["west", "east", "south", "north"], Lower] | None = None
    line: Line | None = None
    polygon: Polygon | None = None
    cells: str | None = None
    head: Elevations | None = None
    stage: Elevations | None = None
    bottom: Elevations | None = None
    elevation: Elevations | None = None
    conductance: Annotated[list[Any], NotEmpty, Listed] | None = None
    flux: Annotated[list[Any], NotEmpty, Listed] | None = None
    concentration: Concentrations | None = None
    inflow_concentration: Concentrations | None = None


class BackgroundWell(Screened):
    name: Name | None = None
    at: Point
    rates: Annotated[list[Rate], Listed]
    concentration: Annotated[
        list[float] | dict[str, list[float]], or_by_solute(Annotated[list[Concentration], Listed])
    ] = [0.0]


class Time(Section):
    periods: Annotated[Count, Field(le=ceilings.PERIODS)] | None = None
    period_length: Annotated[
        list[Annotated[float, of("time"), Positive]], Field(min_length=1, max_length=ceilings.PERIODS), Listed
    ]
    steady: Annotated[list[Count], Listed] = []
    start: Day | None = None
    day_first: StrictBool | None = None
    management: Annotated[int | list[int], PlainValidator(_counts)] | None = None
    aftercare: Annotated[Whole, Field(ge=0, le=ceilings.PERIODS)] | None = None


class Numerics(Section):
    steps_per_period: Count | None = None
    theta: Share | None = None
    flow_theta: Share = 1.0
    mass_matrix: Annotated[Literal["consistent", "lumped"], Lower] | None = None
    stabilization: Annotated[Literal["none", "supg", "upwind"], Lower] | None = None


class Pump(Section):
    price: Cost
    rate: Annotated[Rate, Positive]
    exponent: Annotated[Ratio, Field(gt=0, le=3)] | None = None


class Plant(Pump):
    steps: StrictBool = False
    existing: Annotated[Rate, NotNegative] = 0.0


class Costs(Section):
    currency: Text = ""
    per_year: Cost = 0.0
    per_well_year: Cost = 0.0
    per_mass: Annotated[float, of("cost per mass"), NotNegative] = 0.0
    pump: Pump | None = None
    plant: Plant | None = None
    drilling: Drilling = 0.0
    per_well: Cost = 0.0
    treatment: VolumePrice = 0.0
    injection: VolumePrice = 0.0
    lift: Annotated[float, of("cost per volume and length"), NotNegative] = 0.0
    discount_rate: Annotated[Share, Field(lt=1)] = 0.0


class Goal(Section):
    minimize: Annotated[Literal["cost", "time", "mass"], Lower] = "cost"
    max_cost: Cost | None = None
    free_end: StrictBool | None = None


class Limit(Section):
    """Its bounds' kind depends on `quantity`, so they are converted afterwards."""

    name: Name | None = None
    quantity: Annotated[Quantity, Word]
    solute: Name | None = None
    min: Any = None
    max: Any = None
    tolerance: Any = None
    at: Any = None
    line: Line | None = None
    polygon: Polygon | None = None
    layers: Counts | None = None
    outside: Any = None
    inside: Any = None
    when: Any = None


class WellSettings(Screened):
    existing: StrictBool | None = None
    min_water_column: Size | None = None
    depth: Annotated[Length, NotNegative] | None = None
    min_rate: Rate | None = None
    max_rate: Rate | None = None
    radius: Size | None = None
    concentration: Annotated[float | dict[str, float], or_by_solute(Concentration)] | None = None
    rates: Annotated[list[Rate], Listed] | None = None
    periods: Annotated[list[Count], Field(min_length=2, max_length=2)] | None = None
    max_change: Annotated[Rate, NotNegative] | None = None
    min_running_rate: Annotated[Rate, NotNegative] | None = None
    staged: StrictBool | None = None


class Well(WellSettings):
    name: Name
    at: Point
    drilling: Drilling | None = None
    per_well: Cost | None = None


class Wells(WellSettings):
    max_total_rate: Annotated[Rate, NotNegative] | None = None
    max_count: Annotated[Whole, NotNegative] | None = None
    reinjection: (
        Annotated[list[Annotated[Ratio, NotNegative]], Field(min_length=1, max_length=2), Listed] | None
    ) = None
    within: Polygon | None = None
    min_distance: Annotated[Length, NotNegative] = 0.0
    sites: list[Well] = []


class Observation(Screened):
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


class Realizations(Section):
    files: Annotated[list[str], Field(min_length=1), Listed]
    unit: str | None = None
    crs: str | None = None
    column: str | None = None


def _as_files(given: object) -> object:
    return given if isinstance(given, dict) else {"files": given}


class Uncertainty(Section):
    conductivity: Annotated[Ratio, Field(ge=0, le=3)] = 0.5
    plume: Annotated[Ratio, Field(ge=0, le=3)] = 0.2
    correlation_length: Size | None = None
    boundary_head: Annotated[Length, NotNegative] = 0.0
    recharge: Annotated[Ratio, Field(ge=0, le=3)] = 0.0
    sorption: Annotated[Ratio, Field(ge=0, le=3)] = 0.0
    source: Annotated[Ratio, Field(ge=0, le=3)] = 0.0
    realizations: Annotated[Realizations, BeforeValidator(_as_files)] | None = None
    noise: Annotated[Ratio, Field(ge=0, le=3)] = 0.1
    head_error: Size | None = None
    detection_limit: (
        Annotated[float | dict[str, float], or_by_solute(Annotated[Concentration, Positive])] | None
    ) = None
    caution: Annotated[Ratio, NotNegative] = 1.0
    margin: Annotated[Ratio, NotNegative] = 0.0
    reliability: Annotated[Ratio, Field(gt=0, lt=1)] | None = None


class Resources(Section):
    memory: Annotated[float, BeforeValidator(size_in_bytes)] | None = None
    workers: Count | None = None


class MapLayer(ShapeFile):
    name: Name | None = None


class Map(Section):
    layers: Annotated[
        list[
            Annotated[MapLayer, BeforeValidator(lambda one: {"file": one} if isinstance(one, str) else one)]
        ],
        Listed,
    ] = []
    picture: str | None = None
    crs: str | None = None


class Modflow(Section):
    simulation: str
    transport: str | None = None
    solutes: Annotated[list[Name], Field(max_length=ceilings.SOLUTES), Listed] = []
    without: Annotated[list[Name], Listed] = []
    start: Count = 1


class Site(Section):
    format: int
    title: Text = ""
    units: Any = None
    crs: Any = None
    modflow: Modflow | None = None
    mesh: Mesh
    aquifer: Properties
    layers: Annotated[list[Layer], Field(max_length=ceilings.SHEETS)] = []
    zones: list[Zone] = []
    solute: Solute | None = None
    solutes: Annotated[dict[str, Solute], Field(max_length=ceilings.SOLUTES)] = {}
    sources: list[Source] = []
    boundaries: list[Boundary] = []
    background_wells: list[BackgroundWell] = []
    time: Time
    numerics: Numerics = Field(default_factory=Numerics)
    costs: Costs = Field(default_factory=Costs)
    goal: Goal = Field(default_factory=Goal)
    map: Map = Field(default_factory=Map)
    limits: list[Limit] = []
    wells: Wells = Field(default_factory=Wells)
    observations: Observations = Field(default_factory=Observations)
    resources: Resources = Field(default_factory=Resources)
    search: Search = Field(default_factory=Search)
    uncertainty: Uncertainty = Field(default_factory=Uncertainty)
