"""The site file's keys, their kinds and their ranges. Validated numbers are in the site's units.

The docstrings are the manual's reference, which docs/generate.py writes out.
"""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator, StrictBool, TypeAdapter, ValidationInfo

from remedcore._errors import InputError
from remedcore._io import ceilings
from remedcore._io.dates import Day
from remedcore._io.kinds import (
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
    TableFile,
    Text,
    Varying,
    Whole,
    Word,
    names_a_field,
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
    """Every plain number, in files and in Python, is in these units or in units built from them."""

    length: str = "m"
    """The unit of length."""
    time: str = "d"
    """The unit of time."""
    rate: str | None = None
    """The unit of pumping rates. It is length^3 / time unless given."""
    concentration: str = "mg/L"
    """The unit of concentration."""
    mass: str = "kg"
    """The unit of mass."""
    decimal_mark: Literal[".", ","] | None = None
    """The decimal mark of the site's tables. Unless it is given, each table's own numbers decide."""


class Refine(Section):
    """Each entry halves the elements near something until they are small enough. Elements grow back gradually
    around them.
    """

    around: Annotated[Literal["wells", "observations", "plume"], Lower] | None = None
    """What to refine around. The plume means the sources, and wherever the first plume is above 1% of its
    peak.
    """
    polygon: Polygon | None = None
    """An area to refine, in place of `around`."""
    spacing: Size
    """The longest side that an element may have there."""
    distance: Annotated[Length, NotNegative] | None = None
    """How far out that holds. It is one `spacing` unless given."""


class Mesh(Section):
    """The mesh divides the site into elements. Give a grid (`x` and `y`), an `outline`, a `file`, or lists of
    `nodes` and `cells`.
    """

    refine: Annotated[list[Refine], Listed] = []
    """Places where the mesh is to be finer, as `[[mesh.refine]]`."""
    x: Lines | None = None
    """The west and east edges of a grid, or a longer list of lines that it must have. The gaps between the
    lines are the grid's cells.
    """
    y: Lines | None = None
    """The same from south to north."""
    spacing: Sizes | None = None
    """The longest side of an element: one number, or on a grid `[along x, along y]`."""
    elements: Annotated[Literal["quadrilaterals", "triangles"], Lower] | None = None
    """The shape of a grid's elements. They are quadrilaterals unless given."""
    origin: Point | None = None
    """The point on the map from which a grid's `x` and `y` count. All other coordinates stay the map's."""
    angle: Annotated[float, of("angle")] | None = None
    """The degrees by which a grid is turned counter-clockwise about its origin."""
    divisions: Annotated[Count, Field(le=1000)] | None = None
    """The fewest elements along the side of a grid's cell."""
    active: str | None = None
    """A text file with a number for each cell of a grid, in rows from the north. Cells with 0
    are left out.
    """
    outline: Polygon | None = None
    """A polygon to fill with triangles. It may have holes."""
    well_spacing: Size | None = None
    """The size of an outline's triangles at the wells. It is a quarter of `spacing` unless given."""
    file: str | None = None
    """A mesh of triangles and quadrilaterals, in any format that meshio reads."""
    sublayers: Sheets | None = None
    """Makes the model three-dimensional, with so many levels of elements in each layer."""
    quasi_3d: StrictBool = False
    """Whether each layer has one head and one concentration over its depth, as in MODFLOW."""
    nodes: Annotated[list[Point], Field(min_length=3)] | None = None
    """The points of your own mesh."""
    cells: (
        Annotated[list[Annotated[list[Whole], Field(min_length=3, max_length=4)]], Field(min_length=1)] | None
    ) = None
    """The three or four nodes of each of its elements, counted from 0."""


class Strata(Section):
    """What a layer may have of its own."""

    bottom: Elevation | None = None
    """The elevation of the base. It is 0 unless given."""
    thickness: Annotated[Given, varies("length", 0, positive=True)] | None = None
    """The thickness. Give either this or `top`."""
    conductivity: Annotated[list[Conductivity], Field(min_length=1, max_length=2), Listed] | None = None
    """The hydraulic conductivity: one value, or `[along, across]`. It is required."""
    conductivity_angle: Annotated[Given, varies("angle")] | None = None
    """The direction of `along`, in degrees counter-clockwise from x."""
    vertical_conductivity: Conductivity | None = None
    """The conductivity across the layers. It is the geometric mean of the horizontal ones unless given."""
    storativity: Storage | None = None
    """The storage coefficient, which is required. With 0 the flow is steady in each period."""
    specific_yield: Storage | None = None
    """It takes the place of `storativity` while a water table is below the top. It equals `storativity`
    unless given.
    """
    porosity: Annotated[Given, varies("ratio", 0, 1, positive=True)] | None = None
    """The porosity of the water that flows. A site with a solute needs it."""
    immobile_porosity: Storage | None = None
    """The water that does not flow, such as that in lenses of silt, as a share of the whole volume."""
    exchange_rate: Annotated[Given, varies("frequency", 0)] | None = None
    """In a unit of time, a unit volume of aquifer passes this times the difference in concentration to the
    immobile water.
    """
    immobile_sorbent: Storage | None = None
    """The share of the solids that lie in the immobile water. It is that water's share of all the pores
    unless given.
    """
    bulk_density: Annotated[Given, varies("density", 0)] | None = None
    """The dry mass of a unit volume. A solute that sorbs needs it."""
    longitudinal_dispersivity: Dispersivity | None = None
    """The dispersivity along the flow. A site with a solute needs it."""
    transverse_dispersivity: Dispersivity | None = None
    """The dispersivity across the flow. A site with a solute needs it."""
    vertical_dispersivity: Dispersivity | None = None
    """The dispersivity across the layers. It is the transverse one unless given."""
    initial_head: Elevation | None = None
    """The head at time zero. Unless given, it is the first period's steady head with no candidate well at
    work.
    """
    unconfined: Annotated[bool | Varying, PlainValidator(_flag)] | None = None
    """Whether the saturated thickness follows the head, up to the top. Otherwise the aquifer stays confined,
    and a head below its top gives a warning.
    """


class Properties(Strata):
    """Each property is a number, or a field that varies from place to place."""

    top: Elevation | None = None
    """The elevation of the aquifer's top."""
    ground: Elevation | None = None
    """The elevation of the ground, which water is lifted to. `costs.lift` needs it."""
    recharge: Annotated[list[Annotated[Given, varies("speed")]], NotEmpty, Listed] | None = None
    """The recharge in length / time: one value, or one for each period. Negative recharge takes solute out
    with it.
    """
    recharge_concentration: Concentrations | None = None
    """The concentration of the recharge. It is 0 unless given."""


class Reactions(Section):
    diffusion: Annotated[Given, varies("diffusivity", 0)] | None = None
    """The effective molecular diffusion, in length^2 / time. It is 0 unless given."""
    distribution_coefficient: Annotated[Given, varies("volume per mass", 0)] | None = None
    """The coefficient Kd of sorption, in length^3 / mass. It is 0 unless given."""
    decay: Annotated[Given, varies("frequency", 0)] | None = None
    """The first-order rate, in 1 / time, at which dissolved and sorbed mass alike decay. It is 0 unless
    given.
    """


class Layer(Strata):
    """Layers make the model three-dimensional. They are listed from the top, and count from one. A layer
    takes the keys of `[aquifer]`, except `top`, `ground` and those of recharge, and these.
    """

    name: Name | None = None
    """A name for messages and reports."""
    sublayers: Sheets | None = None
    """Its own number of levels of elements."""
    solute: Reactions | None = None
    """Its own `diffusion`, `distribution_coefficient` or `decay`, for all solutes."""
    solutes: dict[str, Reactions] = {}
    """The same for single solutes, as in `{ TCE = { decay = 0 } }`."""


class Zone(Properties):
    """A zone has other properties than the aquifer around it. An element takes the last zone that holds its
    centre, and a well the last that holds it, edges included. What a zone does not set comes from `[aquifer]`
    and `[costs]`, never from an earlier zone. It takes the keys of `[aquifer]`, and these.
    """

    name: Name | None = None
    """A name for messages and maps."""
    polygon: Polygon
    """Where it lies."""
    layers: Counts | None = None
    """The layers that it applies to. Its `bottom`, `thickness` and `storativity` are then each
    layer's own.
    """
    drilling: Drilling | None = None
    """Its own price for drilling."""
    solute: Reactions | None = None
    """Its own `diffusion`, `distribution_coefficient` or `decay`, for all solutes."""
    solutes: dict[str, Reactions] = {}
    """The same for single solutes, as in `{ TCE = { decay = 0 } }`."""


class Plume(Section):
    """A first plume is a `value`, a Gaussian (`peak`, `center` and `sigma`), a field, or a map of `samples`.
    It takes `file`, `band`, `array`, `values`, `column`, `unit`, `crs` and `missing` as any field does, and
    these keys.
    """

    value: Concentration | None = None
    """One concentration everywhere."""
    file: TableFile | None = None
    band: Count | None = None
    array: str | None = None
    values: Any = None
    column: str | None = None
    unit: str | None = None
    crs: str | None = None
    missing: Any = None
    peak: Concentration | None = None
    """The concentration at a Gaussian plume's centre."""
    center: Point | None = None
    """That centre. With z, the plume fades with depth too."""
    sigma: Annotated[list[Size], Field(min_length=1, max_length=3), Listed] | None = None
    """Its standard deviation: one length, or one along each of its axes."""
    angle: Annotated[float, of("angle")] | None = None
    """The direction of its first axis, in degrees counter-clockwise from x. It is 0 unless given."""
    layers: Counts | None = None
    """The layers that the plume lies in. It is in all unless given."""
    samples: dict[str, Any] | None = None  # all keys of a kriged plume
    """A table of samples to krige. The rules for reading it stand beside this key."""


def _plume(given: object) -> object:
    if isinstance(given, dict) and "samples" in given:
        return {
            "samples": {key: given[key] for key in given if key != "layers"},
            "layers": given.get("layers"),
        }
    if names_a_field(given):
        return {"file": given}
    return given if isinstance(given, dict) else {"value": given}


Plumes = Annotated[list[Annotated[Plume, BeforeValidator(_plume)]], Listed]


class Freundlich(Section):
    """The solids hold Kd c (c / reference)^(exponent - 1), where c is the dissolved concentration."""

    exponent: Annotated[Ratio, Field(ge=0.1, le=3)]
    """A number from 0.1 to 3."""
    reference: Annotated[Concentration, Positive] = 1.0
    """The concentration at which the solids hold Kd c."""


class Langmuir(Section):
    """The solids hold Kd c / (1 + Kd c / capacity), where c is the dissolved concentration."""

    capacity: Annotated[Ratio, Positive]
    """The most mass of solute that a unit mass of solids can hold."""


class Solute(Reactions):
    """A solute is a dissolved contaminant, and a site without one models flow only. For several, give each a
    section `[solutes.NAME]` with these keys.
    """

    initial: Plumes = []
    """The first plume, which is the dissolved concentration at time zero. It is a number, a file, a table of
    the keys below, or a list of these to be added up.
    """
    initial_immobile: Plumes | None = None
    """The first plume in the immobile water. It is `initial` unless given."""
    products: dict[str, Annotated[Ratio, NotNegative]] = {}
    """The mass of each other solute that is made for each mass that decays, as in `{ DCE = 0.738 }`. Chains
    may branch and join, but not return to their start.
    """
    freundlich: Freundlich | None = None
    """Makes sorption follow Freundlich's isotherm."""
    langmuir: Langmuir | None = None
    """Makes sorption follow Langmuir's isotherm."""


class Screened(Section):
    screen: Pair | None = None
    """The elevations `[top, bottom]` that it is open between. It spans the whole depth unless given."""
    layers: Counts | None = None
    """The layers that it is open to, in place of `screen`."""


class Source(Screened):
    """A source releases solute without water."""

    name: Name | None = None
    """A name for messages and maps."""
    solute: Name | None = None
    """Which solute it releases, if the site has several."""
    at: Point | None = None
    """The point where it lies."""
    polygon: Polygon | None = None
    """An area that it is spread over evenly, in place of `at`."""
    mass_rate: Annotated[list[Annotated[float, of("mass rate"), NotNegative]], Listed] | None = None
    """What it releases in mass / time: one value, or one for each period."""
    loading: Annotated[list[Annotated[Ratio, NotNegative]], Listed] | None = None
    """The same as concentration x length^3 / time, as MODFLOW gives it, in place of `mass_rate`."""


class Boundary(Screened):
    """A boundary has one place: a `side`, a `line`, a `polygon` or `cells`. Each of its values is one for all
    periods, or a list with one for each. An edge of the mesh that has no boundary lets no water through.
    """

    name: Name | None = None
    """A name for budgets and maps."""
    type: Annotated[Literal["fixed", "flux", "general_head", "river", "drain"], Word] = "fixed"
    """How water enters. A fixed boundary holds a `head`, a `concentration` or both. The other types are
    defined by the keys below.
    """
    side: Annotated[Literal["west", "east", "south", "north"], Lower] | None = None
    """An edge of the mesh."""
    line: Line | None = None
    """A line, on the edge of the mesh or inside it."""
    polygon: Polygon | None = None
    """An area."""
    cells: TableFile | None = None
    """A table of a grid's cells, by row and column."""
    head: Elevations | None = None
    """The head that a fixed boundary holds. Through a general-head boundary, conductance x (head - h) enters,
    where h is the aquifer's head.
    """
    stage: Elevations | None = None
    """A river's level. Through its bed, conductance x (stage - max(h, bottom)) enters."""
    bottom: Elevations | None = None
    """The bottom of a river's bed."""
    elevation: Elevations | None = None
    """A drain's level. While h is above it, conductance x (h - elevation) leaves."""
    # The kinds of these two depend on the place, so they are converted afterwards.
    conductance: Annotated[list[Any], NotEmpty, Listed] | None = None
    """The conductance for each length of a side or a line, each area of a polygon, or each cell."""
    flux: Annotated[list[Any], NotEmpty, Listed] | None = None
    """The water that enters through a flux boundary, counted like the conductance."""
    concentration: Concentrations | None = None
    """A concentration that is held fixed there, whatever the first plume says."""
    inflow_concentration: Concentrations | None = None
    """What entering water carries. **With neither concentration, it carries what is there already**, so give
    a clean river 0.
    """


class BackgroundWell(Screened):
    """A background well pumps whatever the plan is, as a supply well does."""

    name: Name | None = None
    """A name for messages and maps."""
    at: Point
    """Where it stands."""
    rates: Annotated[list[Rate], Listed]
    """One rate, or one for each period. A positive rate extracts."""
    concentration: Annotated[
        list[float] | dict[str, list[float]], or_by_solute(Annotated[list[Concentration], Listed])
    ] = [0.0]
    """The concentration of the water that it injects. It is 0 unless given."""


class Time(Section):
    """Time is divided into periods. Rates are constant within a period, and limits are read at its end."""

    periods: Annotated[Count, Field(le=ceilings.PERIODS)] | None = None
    """How many there are. A list of lengths makes it needless."""
    period_length: Annotated[
        list[Annotated[float, of("time"), Positive]], Field(min_length=1, max_length=ceilings.PERIODS), Listed
    ]
    """One length for all, or a list."""
    steady: Annotated[list[Count], Listed] = []
    """The periods in which the flow is steady, whatever the storativity."""
    start: Day | None = None
    """The date of time zero, for reports and for samples that have dates."""
    day_first: StrictBool | None = None
    """Whether a date such as 03/04/2020 has the day first."""
    management: Annotated[int | list[int], PlainValidator(_counts)] | None = None
    """How many periods share one rate; the last group may be shorter. A list of counts must add up to all
    periods. Limits are still read in each period.
    """
    aftercare: Annotated[Whole, Field(ge=0, le=ceilings.PERIODS)] | None = None
    """How many more periods follow at the last rates, unpaid, in which the limits for `"always"` must still
    hold.
    """


class Numerics(Section):
    """Leave this section out, and the planner chooses the mesh and the time steps of a plan. With it, even if
    it is empty, a plan is made on the site as it is written. `simulate` always takes the site as it is
    written.
    """

    steps_per_period: Count | None = None
    """The time steps in each period. Unless given, there are enough for a Courant number of 1 before pumping:
    at least 4 in a period, and from 60 to 2,000 in all. Steady flow without a solute takes 1.
    """
    theta: Share | None = None
    """How implicit a step of transport is, from 0 to 1. Unless given, it is 0.5 after four short implicit
    steps, or 1 with upwinding.
    """
    flow_theta: Share = 1.0
    """The same for flow. It is always 1 with a water table, a river, a drain, or any element or period
    without storage.
    """
    mass_matrix: Annotated[Literal["consistent", "lumped"], Lower] | None = None
    """It is consistent unless given, and always lumped with upwinding."""
    stabilization: Annotated[Literal["none", "supg", "upwind"], Lower] | None = None
    """How oscillation is damped. Unless given, it is SUPG; but upwinding where there is a source or a jump in
    concentration, and the median grid Peclet number is above 4.
    """


class Pump(Section):
    """It costs price x (highest rate / rate)^exponent."""

    price: Cost
    """Its price at the `rate`."""
    rate: Annotated[Rate, Positive]
    """The size that the price is for."""
    exponent: Annotated[Ratio, Field(gt=0, le=3)] | None = None
    """It is 1 unless given."""


class Plant(Pump):
    """The plant takes the keys of a pump, and these."""

    steps: StrictBool = False
    """Whether it is bought in whole units, at the `price` for each `rate` that is begun, in place of an
    exponent.
    """
    existing: Annotated[Rate, NotNegative] = 0.0
    """A capacity that is there already, and is free."""


class Costs(Section):
    """Wells, pumps and the plant are the fixed cost, which is paid at the start. The rest is the operating
    cost, which is spent evenly through each period. If nothing is priced by the rates, a plan pumps as little
    as it can.
    """

    currency: Text = ""
    """A label for reports, such as `"$"` or `"EUR"`."""
    per_year: Cost = 0.0
    """The cost of each year until the clean-up ends."""
    per_well_year: Cost = 0.0
    """The cost of each well for each year in which it runs."""
    per_mass: Annotated[float, of("cost per mass"), NotNegative] = 0.0
    """The cost of each mass of solute that is removed, of all solutes together."""
    pump: Pump | None = None
    """The price of each extracting well's pump, by that well's highest rate."""
    plant: Plant | None = None
    """The price of the treatment plant, by the highest total extraction."""
    drilling: Drilling = 0.0
    """The cost of each length of a built well's depth."""
    per_well: Cost = 0.0
    """The cost of each built well, beside its drilling."""
    treatment: VolumePrice = 0.0
    """The cost of each length^3 that is extracted."""
    injection: VolumePrice = 0.0
    """The cost of each length^3 that is injected."""
    lift: Annotated[float, of("cost per volume and length"), NotNegative] = 0.0
    """The cost of lifting each length^3 by one length, from the level in the well at the period's end to the
    ground.
    """
    discount_rate: Annotated[Share, Field(lt=1)] = 0.0
    """The rate for each year, such as 0.05."""


class Goal(Section):
    """The goal says what the best plan is."""

    minimize: Annotated[Literal["cost", "time", "mass"], Lower] = "cost"
    """The total cost, the time until the limits are met, or the mass of solute that is left at the end."""
    max_cost: Cost | None = None
    """The budget, when the time or the mass is minimised."""
    free_end: StrictBool | None = None
    """Whether the clean-up may end with any period, though not before one that a limit names. It is always
    true when the time is minimised.
    """


class Limit(Section):
    """A limit is something that a plan must achieve. On the model that a plan is made on, it is met within
    0.1% of a bound on solute, or within 1 mm of head.
    """

    name: Name | None = None
    """A name for reports. It is the quantity unless given."""
    quantity: Annotated[Quantity, Word]
    """What is limited."""
    solute: Name | None = None
    """Which solute is limited, if the site has several."""
    # The kind of these three depends on the quantity, so they are converted afterwards.
    min: Any = None
    """The lowest value that is allowed."""
    max: Any = None
    """The highest value that is allowed. A bound on solute is above 0, and may be a table by solute."""
    tolerance: Any = None
    """The miss that verification allows. Unless given, it is 2% of a bound on solute, 0.02 m of head, and for
    a gradient 2%, or 2 mm between its points.
    """
    at: Any = None
    """Where it applies: `"everywhere"`, `"observations"`, an observation's name, a point, or a list of names
    and points. It applies at the observations unless given.
    """
    line: Line | None = None
    """A line that it applies all along, at every depth, in place of `at`."""
    polygon: Polygon | None = None
    """An area that it applies all over, at every depth, in place of `at`."""
    layers: Counts | None = None
    """The only layers that it applies in."""
    outside: Any = None
    """For a gradient, the points that the head falls from. They are given like `at`."""
    inside: Any = None
    """For a gradient, the points that the head falls to, one for each of those outside."""
    when: Any = None
    """`"end"`, `"always"`, or a list of periods. It is read at their ends, never at time zero, and at the
    last one's unless given.
    """


class WellSettings(Screened):
    existing: StrictBool | None = None
    """Whether the well is there already. It then costs nothing to build, and need not be used."""
    min_water_column: Size | None = None
    """The depth of water that a plan leaves in a well under a water table; give a `radius` too. Unless given,
    it is a fifth of the first depth, or a third on a MODFLOW model.
    """
    depth: Annotated[Length, NotNegative] | None = None
    """The length that `drilling` is paid for. It is from the ground to the aquifer's bottom unless given."""
    min_rate: Rate | None = None
    """The lowest rate of a built well. It is 0 unless given, and a negative one allows injection."""
    max_rate: Rate | None = None
    """The highest rate; 0 makes an injection well. Planning needs either this or `max_total_rate`."""
    radius: Size | None = None
    """The well's radius. With it, the level in the well and the cost of lift do not depend on the mesh."""
    concentration: Annotated[float | dict[str, float], or_by_solute(Concentration)] | None = None
    """The concentration of the water that it injects. It is 0 unless given."""
    rates: Annotated[list[Rate], Listed] | None = None
    """What `simulate` runs when it is given no schedule: one rate, or one for each period."""
    periods: Annotated[list[Count], Field(min_length=2, max_length=2)] | None = None
    """The `[first, last]` period in which it may run. Only the management periods that lie wholly inside
    count.
    """
    max_change: Annotated[Rate, NotNegative] | None = None
    """The most by which a rate may differ from the one before. The first rate is free, and so is the stop at
    the end.
    """
    min_running_rate: Annotated[Rate, NotNegative] | None = None
    """The well is either off, or runs at least at this rate, in either direction."""
    staged: StrictBool | None = None
    """Whether the well and its pump are paid for only when it first runs."""


class Well(WellSettings):
    """A candidate takes any of the defaults of `[wells]`, and these keys. In a table they are columns, except
    `rates`, `periods` and `layers`, and a screen is the columns screen_top and screen_bottom.
    """

    name: Name
    """Its name in schedules and reports."""
    at: Point
    """Where it stands."""
    drilling: Drilling | None = None
    """Its own price for each length of depth."""
    per_well: Cost | None = None
    """Its own price for being built."""


class Wells(WellSettings):
    """These are the candidate wells, which a design chooses from. The keys down to `staged` are each well's
    defaults, and the rest bind all wells together.
    """

    max_total_rate: Annotated[Rate, NotNegative] | None = None
    """The most that all wells may extract together. Injection does not offset it."""
    max_count: Annotated[Whole, NotNegative] | None = None
    """The most new wells that may be built."""
    reinjection: (
        Annotated[list[Annotated[Ratio, NotNegative]], Field(min_length=1, max_length=2), Listed] | None
    ) = None
    """What is injected in each period, as a share of what is extracted: one number, or `[least, most]`."""
    within: Polygon | None = None
    """A polygon in which `design` may put new wells wherever they serve best."""
    min_distance: Annotated[Length, NotNegative] = 0.0
    """The least distance from a new well to any other well in the plan."""
    sites: list[Well] = []
    """The candidates: a list, a table with the columns name, x and y, or a GIS file of points."""


class Observation(Screened):
    """An observation spans the whole depth unless it says otherwise."""

    name: Name
    """Its name in limits and results."""
    at: Point
    """Where it lies."""


class Observations(Section):
    """Observations are named points where results are reported, and where limits may apply."""

    sites: list[Observation] = []
    """A list, a table with the columns name, x and y, or a GIS file of points."""


class Mirror(Section):
    """Give one of the two."""

    x: Length | None = None
    """The x of a line from south to north."""
    y: Length | None = None
    """The y of a line from west to east."""


class Search(Section):
    """These keys steer the search for the best wells. The defaults suit most sites."""

    preset: Annotated[Literal["default", "paper"], Lower] = "default"
    """`"paper"` is the algorithm of Chang and Hsiao (2002), without our shortcuts."""
    constant_rates: StrictBool = False
    """Whether each well has one rate for all periods."""
    coarse_to_fine: StrictBool = True
    """Whether to search on coarser models first. Turn it off if a feature that is too thin for them decides
    the plan. The preset `"paper"` never does.
    """
    population: Annotated[Count, Field(ge=2, le=100_000)] | None = None
    """The networks in a generation. Unless given it is 24, or fewer for few candidates; the paper's is 70."""
    generations: Count | None = None
    """How many generations to run. Unless given, the search ends when four bring nothing (two for a solute on
    the planner's meshes), or after 40; the paper runs 16.
    """
    crossover: Share = 0.7
    """The chance that two parents are crossed."""
    mutation: Share | None = None
    """The chance that a bit is flipped. Unless given, it is one over the number of bits; the paper's is one
    over the population.
    """
    mirror: Mirror | None = None
    """Tries wells in pairs about a line. Their rates stay free, and a twin that never runs is not built."""


class Realizations(Section):
    """Each file holds horizontal conductivities, and not their logarithms."""

    files: Annotated[list[str], Field(min_length=1), Listed]
    """A folder, a pattern such as `"fields/k_*.asc"`, or a list of those."""
    unit: str | None = None
    """The unit of the conductivities, if it is not the site's."""
    crs: str | None = None
    """The files' coordinate system, in place of any that they declare."""
    column: str | None = None
    """The column of conductivities, in tables of points."""
    band: Count | None = None
    """The band of conductivities, in GeoTIFFs that have several."""


def _as_files(given: object) -> object:
    return given if isinstance(given, dict) else {"files": given}


class Uncertainty(Section):
    """This section describes the aquifers that the site may really have, and how far its samples are trusted.
    Each deviation is a standard deviation.
    """

    conductivity: Annotated[Ratio, Field(ge=0, le=3)] = 0.5
    """The deviation of ln K from the site's, as a random field."""
    plume: Annotated[Ratio, Field(ge=0, le=3)] = 0.2
    """The deviation of the first plume's logarithm, as another random field."""
    correlation_length: Size | None = None
    """The length of both fields' exponential covariance. It is a sixth of the mesh's longer side unless
    given.
    """
    boundary_head: Annotated[Length, NotNegative] = 0.0
    """The deviation of each boundary's level, as a length."""
    recharge: Annotated[Ratio, Field(ge=0, le=3)] = 0.0
    """The deviation of the logarithm of one factor on all recharge."""
    sorption: Annotated[Ratio, Field(ge=0, le=3)] = 0.0
    """The same for all distribution coefficients."""
    source: Annotated[Ratio, Field(ge=0, le=3)] = 0.0
    """The same for all that brings solute in: sources, fixed concentrations, inflow and recharge."""
    realizations: Annotated[Realizations, BeforeValidator(_as_files)] | None = None
    """Your own equally likely aquifers, in place of drawn ones: a folder, a pattern, a list, or a table of
    the keys below.
    """
    noise: Annotated[Ratio, Field(ge=0, le=3)] = 0.1
    """The deviation of a measured concentration's logarithm."""
    head_error: Size | None = None
    """The deviation of a measured head. It is 2 cm unless given."""
    detection_limit: (
        Annotated[float | dict[str, float], or_by_solute(Annotated[Concentration, Positive])] | None
    ) = None
    """The limit of a non-detect that names none, and of rehearsed samples. It is a tenth of the site's lowest
    limit unless given.
    """
    caution: Annotated[Ratio, NotNegative] = 1.0
    """An update aims this many deviations of its forecast inside each limit."""
    margin: Annotated[Ratio, NotNegative] = 0.0
    """Every plan aims this share inside each limit; for a head, this share of a metre."""
    reliability: Annotated[Ratio, Field(gt=0, lt=1)] | None = None
    """The share of the possible aquifers in which a plan is to meet all limits together, between 0 and 1."""


class Resources(Section):
    """Neither key changes a result, unless the memory is too small for the model that would
    confirm a plan.
    """

    memory: Annotated[float, BeforeValidator(size_in_bytes)] | None = None
    """The budget for a job's arrays, such as `"4 GB"`. It is 40% of the free memory unless given. Python and
    its libraries take about 0.2 GB more in each process.
    """
    workers: Count | None = None
    """The most cores to use. All are used unless given."""


class MapLayer(ShapeFile):
    name: Name | None = None


class Map(Section):
    """This section adds your own features to the maps."""

    layers: Annotated[
        list[
            Annotated[MapLayer, BeforeValidator(lambda one: {"file": one} if isinstance(one, str) else one)]
        ],
        Listed,
    ] = []
    """GIS files whose lines, outlines and points are drawn. Each is a path, or a table with the keys of a GIS
    file and a `name` for the legend.
    """
    picture: str | None = None
    """A picture to lie beneath the maps: a GeoTIFF, or any common format with a world file beside it."""
    crs: str | None = None
    """The coordinate system of these files, if they do not declare their own."""


class Modflow(Section):
    """This section names your own MODFLOW model. It takes the place of the mesh, the aquifer, the layers, the
    zones, the boundaries, the background wells, the solutes, the sources and the numerics, and none of those
    may stand beside it.
    """

    simulation: str
    """MODFLOW 6's `mfsim.nam` or its folder, or the name file of MODFLOW-2000, 2005 or NWT."""
    transport: str | None = None
    """The name file of MT3DMS or MT3D-USGS, or the `mfsim.nam` of a separate simulation of transport. Unless
    given, the transport models in `simulation` are used.
    """
    solutes: Annotated[list[Name], Field(max_length=ceilings.SOLUTES), Listed] = []
    """Names for the species, in their order. A list of some of MODFLOW 6's transport models picks those."""
    without: Annotated[list[Name], Listed] = []
    """Packages or models to leave out, by type or by name, such as `["WEL"]` for the wells that the plan
    replaces.
    """
    start: Count = 1
    """The first stress period to plan. Those before it are history."""


class Site(Section):
    """These keys stand at the top of the file, before any section."""

    format: int
    """The version of the file's format, which is 1."""
    title: Text = ""
    """A title for summaries and reports."""
    units: Any = None
    crs: Any = None
    """The projected coordinate system of the site's points, such as `"EPSG:32633"`, or `"local"`."""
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
