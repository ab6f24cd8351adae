"""An aquifer as the user defined it, apart from any mesh's nodes.

Lengths and times are the site's, rates are length^3 / time, and solute is concentration * length^3.
Layers count from zero, downwards.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeVar

from remedcore._aquifer.cells.definition import Cells
from remedcore._aquifer.departures import AS_GIVEN, Departure
from remedcore._aquifer.fields import Field, Series, Value
from remedcore._aquifer.isotherms import Isotherm
from remedcore._arrays import Flags
from remedcore._errors import InputError, blaming, suggestion
from remedcore._mesh.grid import Grid
from remedcore._mesh.mesh import Mesh
from remedcore._mesh.places import Place, Points, Region
from remedcore._resources import Resources

Stabilization = Literal["none", "supg", "upwind"]
BoundaryKind = Literal["fixed", "flux", "general_head", "river", "drain", "wells"]
Properties = Mapping[str, Value | Series]
_T = TypeVar("_T")


def keyed(key: str, solute: int) -> str:
    """Return the key of one solute's own property, or of its value on a boundary."""
    return f"{key} {solute}" if solute else key


def solute_named(name: object, names: Sequence[str | None]) -> int:
    """Letter case does not matter, and a site's only solute needs no name."""
    known = [one for one in names if one]
    if not names:
        raise InputError("the site has no [solute]")
    if name is None and len(names) > 1:
        raise InputError(f"is missing, and the site has several: {', '.join(known)}")
    if name is None:
        return 0
    for at, one in enumerate(known):
        if one.lower() == str(name).strip().lower():
            return at
    advice = suggestion(str(name), known) if known else "[solute] has no name, so use [solutes.NAME]"
    raise InputError(f"no solute is named {name!r}; {advice}")


@dataclass(frozen=True)
class Depth:
    """The part of the aquifer between two elevations, and in some layers; all of it, unless given.

    Equal elevations make a point.
    """

    top: float = math.inf
    bottom: float = -math.inf
    layers: tuple[int, ...] | None = None


WHOLE_DEPTH = Depth()
SURFACE = Depth(math.inf, math.inf)


@dataclass(frozen=True, eq=False)
class Layer:
    """It is meshed as so many equal `sheets` of elements."""

    properties: Properties
    sheets: int


@dataclass(frozen=True, eq=False)
class Zone:
    """`entry` is its place in the user's list, from zero: one entry may bring several zones."""

    entry: int
    region: Region
    layers: tuple[int, ...] | None
    properties: Properties


@dataclass(frozen=True, eq=False)
class Boundary:
    """`key` names it in messages. `depths` has one for all of the place's parts, or one for each.

    The `values` that it may have are head, conductance, bottom (below which the head no longer matters),
    flux, and each solute's concentration and inflow_concentration. Where one is NaN, the boundary is absent.
    """

    key: str
    name: str
    kind: BoundaryKind
    place: Place
    depths: tuple[Depth, ...]
    values: Mapping[str, Series]


@dataclass(frozen=True, eq=False)
class Source:
    """Solute that enters without water; one rate for each period."""

    place: Points | Region
    depth: Depth
    rates: tuple[float, ...]
    solute: int


@dataclass(frozen=True, eq=False)
class Plume:
    field: Field
    layers: tuple[int, ...] | None = None


@dataclass(frozen=True, eq=False)
class Solute:
    """That of `[solute]` has no name. `products` are other solutes' numbers, each with its yield.

    Its diffusion, distribution_coefficient and decay are among the aquifer's properties.
    """

    name: str | None
    initial: tuple[Plume, ...]
    initial_immobile: tuple[Plume, ...] | None
    products: tuple[tuple[int, float], ...]
    isotherm: Isotherm | None


@dataclass(frozen=True)
class Steps:
    """The planner's own: by period, the steps of transport and of flow, which is steady with none."""

    transport: tuple[int, ...]
    flow: tuple[int, ...]

    def times(self, transport: int, flow: int) -> "Steps":
        flows = tuple(flow * count for count in self.flow)
        return Steps(tuple(map(max, (transport * count for count in self.transport), flows)), flows)


@dataclass(frozen=True)
class Numerics:
    """What is None is chosen to suit the site. `steps` take the place of `steps_per_period` and `theta`.

    They are `left_open` if the site does not speak of them at all, and so leaves its accuracy to the planner.
    Where a run has been seen to ring, the usual theta is `damped`.
    """

    steps_per_period: int | None = None
    theta: float | None = None
    flow_theta: float = 1.0
    lumped: bool | None = None
    stabilization: Stabilization | None = None
    steps: Steps | None = None
    left_open: bool = False
    damped: bool = False


@dataclass(frozen=True, eq=False)
class Refinement:
    """How the planner made a mesh: from which, unless the site's; by what cuts; and its sheets' factor."""

    base: Grid | Mesh | None
    decisions: Flags
    sheets: int


@dataclass(frozen=True, eq=False)
class Aquifer:
    """`properties` has every key that a zone may set, NaN where the user gave none and none is needed.

    Without `layers` the model has two dimensions. If it is `quasi_3d`, a thin seam between each two layers
    has all the resistance to vertical flow and dispersion. In the `steady` periods nothing is stored.
    `least_flux` is the floor under the speed of the Darcy flux, and `grid` the one that the layout was
    refined from, if any. The `departure` makes it another of the aquifers that the site may have.
    If the layout is a `refinement` of the planner's, an element takes the mean of fields and zones over its
    area, and not their values at its centre.

    With `cells` it is a user's own model, and has no properties, zones, boundaries or sources of its own.
    """

    layout: Grid | Mesh
    properties: Properties
    layers: tuple[Layer, ...]
    quasi_3d: bool
    zones: tuple[Zone, ...]
    boundaries: tuple[Boundary, ...]
    solutes: tuple[Solute, ...]
    sources: tuple[Source, ...]
    periods: tuple[float, ...]
    steady: frozenset[int]
    numerics: Numerics
    least_flux: float
    resources: Resources
    grid: Grid | None = None
    departure: Departure = AS_GIVEN
    refinement: Refinement | None = None
    cells: Cells | None = None

    def all_given(self, *keys: str) -> list[Value | Series]:
        """Return what the aquifer, its layers and its zones each have for some properties."""
        parts = [
            self.properties,
            *(one.properties for one in self.layers),
            *(one.properties for one in self.zones),
        ]
        return [part[key] for part in parts for key in keys if key in part]

    @property
    def with_levels(self) -> list[str]:
        """The keys of the boundaries that hold a head, or draw towards one."""
        return list(dict.fromkeys(one.key for one in self.boundaries if "head" in one.values))

    def has_any(self, *keys: str) -> bool:
        """Whether some properties are given anywhere, and not as zero."""
        return any(callable(one) or (isinstance(one, float) and one > 0) for one in self.all_given(*keys))

    @cached_property
    def domains(self) -> int:
        """How many a solute has at most: the mobile one, and any immobile ones."""
        if self.cells:
            return max((len(one.domains) for one in self.cells.system.solutes), default=1)
        return 1 + (bool(self.solutes) and self.has_any("immobile_porosity", "immobile_sorbent"))

    @property
    def two_domains(self) -> bool:
        return self.domains > 1

    @property
    def names(self) -> list[str]:
        """Those of the `[solutes]`."""
        return [one.name for one in self.solutes if one.name]

    @property
    def labels(self) -> list[str]:
        """The same, each distinct and fit for the name of a file or a variable."""
        plain = ["_".join(re.findall("[a-z0-9]+", name.lower())) for name in self.names]
        return [
            label if label and plain.count(label) == 1 else f"{label}_no{at}".lstrip("_")
            for at, label in enumerate(plain, start=1)
        ]

    def plume_named(self, solute: object, immobile: bool) -> int:
        """Return its number among a state's plumes."""
        if not self.solutes:
            raise InputError("the site has no [solute], so there are no concentrations")
        if immobile and not self.two_domains:
            raise InputError("immobile: the site has no immobile_porosity")
        with blaming("solute"):
            return self.solute_named(solute) + len(self.solutes) * bool(immobile)

    def solute_named(self, name: object) -> int:
        return solute_named(name, [one.name for one in self.solutes])

    def by_solute(self, values: Sequence[_T]) -> _T | dict[str, _T] | None:
        """Return one value for each solute as results hold it: by name, if they have names."""
        if self.names:
            return dict(zip(self.names, values, strict=True))
        return values[0] if self.solutes else None

    @property
    def levels(self) -> int:
        return 1 + sum(layer.sheets + self.quasi_3d for layer in self.layers) - self.quasi_3d
