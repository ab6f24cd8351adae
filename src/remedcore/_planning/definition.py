"""A clean-up as the user defined it. Every number is in the site's units."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from remedcore._aquifer.definition import Aquifer
from remedcore._arrays import Point

Quantity = Literal["concentration", "head"]

# A limit is met if it is missed by no more than this share of its scale.
FEASIBLE = 1e-3


@dataclass(frozen=True)
class Units:
    """The units' names, and the size of a unit of rate in length^3 / time, and of solute in mass."""

    length: str
    time: str
    rate: str
    concentration: str
    mass: str
    rate_in_volume: float
    solute_in_mass: float


@dataclass(frozen=True)
class Well:
    name: str
    at: Point
    ground: float
    top: float
    fixed_cost: float
    min_rate: float
    max_rate: float | None
    radius: float | None
    concentration: float
    rates: tuple[float, ...] | None

    @property
    def may_rest(self) -> bool:
        return self.min_rate <= 0 and (self.max_rate is None or self.max_rate >= 0)


@dataclass(frozen=True)
class Observation:
    name: str
    at: Point


@dataclass(frozen=True)
class Prices:
    treatment: float
    lift: float
    injection: float


@dataclass(frozen=True)
class Limit:
    """One bound on one quantity, at one place and one period's end.

    `sign` is 1 for an upper bound and -1 for a lower. `tolerance` is the miss that verification allows,
    and `scale` the size against which a miss is judged on the site's own mesh.
    """

    name: str
    quantity: Quantity
    where: str | Point
    at: Point
    period: int
    sign: int
    bound: float
    tolerance: float
    scale: float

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


@dataclass(frozen=True, eq=False)
class Definition:
    title: str
    units: Units
    aquifer: Aquifer
    wells: tuple[Well, ...]
    max_total_rate: float
    observations: tuple[Observation, ...]
    prices: Prices
    limits: tuple[Limit, ...]
    search: Search
    file: str | None = None
    warnings: tuple[str, ...] = ()

    def fixed_cost(self, wells: Iterable[int]) -> float:
        return float(sum(self.wells[well].fixed_cost for well in wells))

    def worst_miss(self, values: Iterable[float]) -> float:
        """Return the largest share of its scale by which a limit is missed, or zero."""
        return max(
            [
                0.0,
                *(limit.miss(value) / limit.scale for limit, value in zip(self.limits, values, strict=True)),
            ]
        )
