"""A clean-up as the user defined it. Every number is in the site's units."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from hashlib import sha256
from typing import Literal, NamedTuple, Protocol

import numpy as np

from remedcore._aquifer.cells.definition import System
from remedcore._aquifer.definition import WHOLE_DEPTH, Aquifer, Depth
from remedcore._aquifer.fields import Value
from remedcore._arrays import Floats, Point
from remedcore._control.charges import Tariff
from remedcore._mesh.places import Lines, Region

Quantity = Literal[
    "concentration", "head", "drawdown", "gradient", "mass", "mass_crossing", "mass_discharge", "influent"
]
# The quantities that sum the solute over a place, and all that concern it.
AMOUNTS = ("mass", "mass_crossing", "mass_discharge")
OF_SOLUTE = ("concentration", "influent", *AMOUNTS)

# A limit is met if it is missed by no more than this share of its scale.
FEASIBLE = 1e-3
# A well at a node among squares has the head that lies this share of their side from it.
_NODE_RADIUS = 0.115


@dataclass(frozen=True)
class Units:
    """The units' names, and the size of a unit of rate in length^3 / time, and of solute in mass.

    `foot` is the coordinate system's own in metres, if the system is in feet.
    """

    length: str
    time: str
    rate: str
    concentration: str
    mass: str
    rate_in_volume: float
    solute_in_mass: float
    decimal_mark: str | None = None
    foot: float | None = None

    def of(self, quantity: Quantity) -> str:
        others = {
            "concentration": self.concentration,
            "influent": self.concentration,
            "gradient": f"{self.length}/{self.length}",
            "mass_discharge": f"{self.mass}/{self.time}",
        }
        return others.get(quantity, self.mass if quantity in AMOUNTS else self.length)


@dataclass(frozen=True)
class Spot:
    """A point as results show it, and the depth that is sampled or pumped there."""

    at: Point
    depth: Depth = WHOLE_DEPTH


@dataclass(frozen=True)
class Pair:
    outside: Spot
    inside: Spot

    @property
    def distance(self) -> float:
        ends = (self.outside.at, self.inside.at)
        return math.dist(*ends) if len(ends[0]) == len(ends[1]) else math.dist(ends[0][:2], ends[1][:2])


@dataclass(frozen=True)
class Extent:
    """Lines, a region, or the whole aquifer; in some layers, or all."""

    place: Lines | Region | None
    layers: tuple[int, ...] | None


class Drilling(NamedTuple):
    """The price of a length and the depth, where they are not the place's own; and what is paid `once`."""

    price: float | None
    depth: float | None
    once: float


@dataclass(frozen=True)
class Well:
    """On the planner's meshes, a well with no radius has the level that it would in a `cell` this wide.

    Its `window` is the first period in which it may run, from zero, and the first in which it may not again.
    If it is `staged`, its fixed cost falls due when it first runs.
    """

    name: str
    spot: Spot
    ground: float
    existing: bool
    min_water_column: float | None
    fixed_cost: float
    min_rate: float
    max_rate: float | None
    radius: float | None
    concentration: tuple[float, ...]  # by solute
    rates: tuple[float, ...] | None
    drilling: Drilling
    window: tuple[int, int] | None
    max_change: float
    min_running_rate: float
    staged: bool
    cell: float | None = None

    @property
    def face(self) -> float | None:
        """The distance at which the head is the level in the well, if that does not depend on the mesh."""
        return self.radius or (self.cell and _NODE_RADIUS * self.cell)

    @property
    def may_rest(self) -> bool:
        return self.min_rate <= 0 and (self.max_rate is None or self.max_rate >= 0)


@dataclass(frozen=True)
class Observation:
    name: str
    spot: Spot


@dataclass(frozen=True)
class Prices:
    """What is spent at time t counts exp(-discount t). A `year` is so long.

    `yearly` is paid for each unit of time, and `running` for each well that runs then. `mass` is for each
    unit that is removed. `drilling` is the site's price, and then each zone's.
    """

    treatment: float
    lift: float
    injection: float
    discount: float
    year: float
    yearly: float
    running: float
    mass: float
    drilling: tuple[float, ...]
    pump: Tariff
    plant: Tariff
    currency: str


@dataclass(frozen=True)
class Goal:
    minimize: Literal["cost", "time", "mass"] = "cost"
    max_cost: float = math.inf
    free_end: bool = False


@dataclass(frozen=True)
class Limit:
    """One bound on one quantity, at one place and one period's end.

    `sign` is 1 for an upper bound and -1 for a lower. `tolerance` is the miss that verification allows,
    and `scale` the size against which a miss is judged on the site's own mesh. Without `where`, results
    name the point at which the value is worst. `when` says how the period was given. A limit on mass
    without a `solute` is on all together.
    """

    name: str
    quantity: Quantity
    where: str | Point | None
    place: Spot | Pair | Extent
    period: int
    sign: int
    bound: float
    tolerance: float
    scale: float
    when: Literal["end", "always", "listed"]
    solute: int | None = 0

    @property
    def subject(self) -> tuple[Quantity, Spot | Pair | Extent, int | None]:
        """What is read, at whatever time."""
        return self.quantity, self.place, self.solute

    @property
    def spots(self) -> tuple[Spot, ...]:
        if isinstance(self.place, Pair):
            return self.place.outside, self.place.inside
        return (self.place,) if isinstance(self.place, Spot) else ()

    def miss(self, value: float) -> float:
        """Return by how much a value passes the bound; negative if it keeps it."""
        return self.sign * (value - self.bound)

    def is_met(self, value: float) -> bool:
        return bool(self.miss(value) / self.scale <= FEASIBLE)


@dataclass(frozen=True)
class Search:
    """How to optimise. What is None takes the preset's own default."""

    preset: Literal["default", "paper"] = "default"
    constant_rates: bool = False
    coarse_to_fine: bool = True
    population: int | None = None
    generations: int | None = None
    crossover: float = 0.7
    mutation: float | None = None
    mirror: tuple[tuple[int, ...], ...] | None = None


class Realization(NamedTuple):
    """One of the user's own aquifers: horizontal conductivities as a departure has them, or a whole model."""

    conductivities: tuple[Value, ...]
    system: System | None


class Realizations(Protocol):
    def __len__(self) -> int: ...

    def __getitem__(self, number: int) -> Realization: ...

    @property
    def digest(self) -> str:
        """Of all their contents. It refuses any that is faulty, or on another grid."""


class Deviations(NamedTuple):
    """Those of a boundary's level, and otherwise of a factor's logarithm."""

    conductivity: float
    plume: float
    boundary_head: float
    recharge: float
    sorption: float
    source: float


@dataclass(frozen=True)
class Uncertainty:
    """How far the site and its samples are trusted, and how far inside the limits plans aim.

    The first two are standard deviations of logarithms. What is None is chosen to suit the site.
    Aquifers are `drawn` with some deviations, on top of any `realizations`.
    """

    conductivity: float
    plume: float
    correlation_length: float | None
    noise: float
    head_error: float
    detection_limit: tuple[float | None, ...]  # by solute
    caution: float
    margin: float
    reliability: float | None
    drawn: Deviations
    realizations: Realizations | None


class Variant(NamedTuple):
    """What the planner may choose beside the rates: an earlier last period, a bound on mass, more wells."""

    finish: int | None = None
    mass: float | None = None
    wells: tuple[Well, ...] = ()

    @property
    def key(self) -> str:
        """It is empty if nothing is chosen."""
        chosen = (self.finish, self.mass, [(well.name, well.spot.at) for well in self.wells])
        return sha256(repr(chosen).encode()).hexdigest()[:16] * any(chosen)


_NO_VARIANT = Variant()


class Backdrop(NamedTuple):
    """What maps show beside the model: named lines, and a picture with three of its corners.

    Those are the top left, the top right and the bottom left.
    """

    layers: tuple[tuple[str, Lines], ...] = ()
    picture: tuple[str, Floats] | None = None


@dataclass(frozen=True, eq=False)
class Definition:
    """`reinjection` is the least and the most that is injected, as shares of what is extracted.

    Two definitions with one `fingerprint` give a network the same rates. `given` lists the user's keys.
    `management` counts the periods that share each rate. Wells like `new_well` may stand anywhere `within`
    a region. A definition that has an `origin` is a `variant` of that one.
    """

    title: str
    units: Units
    aquifer: Aquifer
    wells: tuple[Well, ...]
    max_total_rate: float
    max_count: int | None
    reinjection: tuple[float, float] | None
    observations: tuple[Observation, ...]
    prices: Prices
    limits: tuple[Limit, ...]
    search: Search
    uncertainty: Uncertainty
    goal: Goal
    management: tuple[int, ...]
    aftercare: int | None
    new_well: Well
    within: Region | None
    min_distance: float
    backdrop: Backdrop
    variant: Variant = _NO_VARIANT
    origin: "Definition | None" = None
    start: date | None = None
    day_first: bool | None = None
    fingerprint: str = ""
    kriged: str = ""  # a digest of the samples as they were read, if a field is kriged
    given: tuple[tuple[str, str], ...] = ()
    file: str | None = None
    crs: str | None = None
    crs_unit: float = 1.0  # the coordinate system's unit, in the site's
    warnings: tuple[str, ...] = ()

    @cached_property
    def well_points(self) -> Floats:
        return np.array([well.spot.at[:2] for well in self.wells]).reshape(-1, 2)

    @property
    def finish(self) -> int:
        """How many periods are paid for. Any after them are aftercare."""
        return self.variant.finish or len((self.origin or self).aquifer.periods)

    @cached_property
    def deferral(self) -> Floats:
        """What a payment at each period's start counts."""
        lengths = np.array(self.aquifer.periods)
        return np.asarray(np.exp(-self.prices.discount * (lengths.cumsum() - lengths)))

    @cached_property
    def paid_time(self) -> Floats:
        """Each period's length, discounted; zero for the aftercare."""
        lengths, discount = np.array(self.aquifer.periods), self.prices.discount
        lengths[self.finish :] = 0
        return -self.deferral * np.expm1(-discount * lengths) / discount if discount else lengths

    @property
    def yearly_cost(self) -> float:
        return self.prices.yearly * float(self.paid_time.sum())

    def solute_of(self, limit: Limit) -> str | None:
        """Return the name of the one that a limit concerns, if it has that."""
        if limit.quantity not in OF_SOLUTE or limit.solute is None:
            return None
        return self.aquifer.solutes[limit.solute].name

    def concentration_limits(self, solute: int) -> list[Limit]:
        return [one for one in self.limits if one.quantity == "concentration" and one.solute == solute]

    def fixed_cost(self, wells: Iterable[int]) -> float:
        """That of a staged well depends on its rates, and so is a part of its schedule's cost."""
        return float(sum(one.fixed_cost for well in wells if not (one := self.wells[well]).staged))

    def worst_miss(self, values: Iterable[float]) -> float:
        """Return the largest share of its scale by which a limit is missed, or zero."""
        return max(
            [
                0.0,
                *(limit.miss(value) / limit.scale for limit, value in zip(self.limits, values, strict=True)),
            ]
        )
