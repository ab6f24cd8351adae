"""The aquifer's properties at some points in plan, sheet by sheet."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np

from remedcore._aquifer.definition import Aquifer, Layer, keyed
from remedcore._aquifer.fields import Series, Value, evaluate, in_period
from remedcore._arrays import Flags, Floats, Indices
from remedcore._errors import InputError, placed
from remedcore._kernels.elements import THINNEST_SHARE

# A seam has this share of the thickness of the layer above, and leaves it this share of its resistance.
_SEAM = 1e-3


class Materials:
    """Arrays are (sheets, points), with one sheet in two dimensions.

    Coefficients are integrated over a sheet's thickness. Those that take `wet` count only that share of it.
    """

    def __init__(self, aquifer: Aquifer, points: Floats, tolerance: float) -> None:
        self._aquifer, self.points = aquifer, points
        self._layers = aquifer.layers or (Layer({}, 1),)
        counts = np.array([layer.sheets for layer in self._layers])
        seamed = aquifer.quasi_3d & (np.arange(len(counts)) < len(counts) - 1)
        self.layer: Indices = np.repeat(np.arange(len(counts)), counts + seamed)
        self.seam: Flags = (seamed[self.layer] & (np.diff(self.layer, append=len(counts)) > 0))[:, None]
        self.share: Floats = np.where(self.seam, _SEAM, ((1 - _SEAM * seamed) / counts)[self.layer, None])
        self._held = [np.flatnonzero(zone.region.holds(points, tolerance)) for zone in aquifer.zones]
        self.zone = self._numbered([True] * len(aquifer.zones))
        self._known: dict[str, Floats] = {}

    def varied(self, aquifer: Aquifer) -> "Materials":
        """Return those of an aquifer that differs only in its departure."""
        twin = copy(self)
        twin._aquifer = aquifer
        for key in ("conductivity_factor", "transmissivity"):
            vars(twin).pop(key, None)
        return twin

    @cached_property
    def conductivity_factor(self) -> Floats:
        """(points,), or (sheets, points)."""
        departure = self._aquifer.departure
        factor = evaluate(departure.conductivity, self.points)
        if not departure.instead:
            return factor
        given, own = np.array([evaluate(one, self.points) for one in departure.instead]), self["conductivity"]
        if len(given) > 1:
            return np.asarray(factor * given[self.layer] / own)
        return np.asarray(factor * given[0] / np.average(own, axis=0, weights=self.thickness))

    def _numbered(self, chosen: Sequence[bool]) -> Indices:
        """Return the last chosen zone of each layer and point, counting from one."""
        numbers = np.zeros((len(self._layers), len(self.points)), np.intc)
        for at, zone in enumerate(self._aquifer.zones):
            for layer in (zone.layers or range(len(numbers))) if chosen[at] else ():
                numbers[layer, self._held[at]] = at + 1
        return numbers

    def _layered(self, key: str, bases: Sequence[Value | Series], zones: Indices, period: int = 0) -> Floats:
        """Return (layers, points): each layer's base, but a zone's own value where it has one."""
        rows = np.array([evaluate(in_period(base, period), self.points) for base in bases])
        for at, zone in enumerate(self._aquifer.zones):
            if key in zone.properties and len(held := self._held[at]):
                values = evaluate(in_period(zone.properties[key], period), self.points[held])
                rows[:, held] = np.where(zones[:, held] == at + 1, values, rows[:, held])
        return rows

    def _own(self, key: str) -> Floats:
        """What each layer was given for itself, or NaN."""
        zones = self._numbered([zone.layers is not None for zone in self._aquifer.zones])
        return self._layered(key, [layer.properties.get(key, np.nan) for layer in self._layers], zones)

    def _whole(self, key: str) -> Floats:
        """What was given for all layers together."""
        zones = self._numbered([zone.layers is None for zone in self._aquifer.zones])
        return np.asarray(self._layered(key, [self._aquifer.properties[key]], zones[:1])[0])

    def in_period(self, key: str, period: int) -> Floats:
        base = self._aquifer.properties.get(key, 0.0)
        bases = [layer.properties.get(key, base) for layer in self._layers]
        return self._layered(key, bases, self.zone, period)[self.layer]

    def __getitem__(self, key: str) -> Floats:
        if key not in self._known:
            self._known[key] = self.in_period(key, 0)
        return self._known[key]

    def _or_else(self, key: str, otherwise: Floats) -> Floats:
        return np.where(np.isnan(self[key]), otherwise, self[key])

    def empty_zones(self) -> list[int]:
        """Return the user's entries that set a property of the aquifer but apply to none of the points."""
        zones, numbers = self._aquifer.zones, np.flatnonzero(np.bincount(self.zone.ravel())).tolist()
        used = {zones[number - 1].entry for number in numbers if number}
        return sorted({zone.entry for zone in zones if zone.properties} - used)

    @cached_property
    def layer_surfaces(self) -> Floats:
        """The elevation of the top, then of each layer's bottom: (layers + 1, points)."""
        return self.checked_surfaces()

    def checked_surfaces(self) -> Floats:
        bottom, thickness, top = map(self._whole, ("bottom", "thickness", "top"))
        own_bottoms, own_thicknesses = self._own("bottom"), self._own("thickness")
        top = np.where(np.isnan(top), bottom + thickness, top)
        surfaces = [np.where(np.isnan(top), bottom + own_thicknesses.sum(axis=0), top)]
        for own_bottom, own in zip(own_bottoms, own_thicknesses, strict=True):
            own = np.where(np.isnan(own), surfaces[-1] - own_bottom, own)
            surfaces.append(surfaces[-1] - np.where(np.isnan(own), (top - bottom) / len(own_bottoms), own))
        found = np.array(surfaces)
        for layer, at in np.argwhere(~(found[1:] < found[:-1]))[:1]:
            key = f"layers[{layer + 1}]" if self._aquifer.layers and len(found) > 2 else "aquifer"
            raise InputError(
                f"{key}: the bottom ({found[layer + 1, at]:.8g}) is not below the top "
                f"({found[layer, at]:.8g}) at {placed(self.points[at])}"
            )
        for at in np.flatnonzero(np.abs(found[-1] - bottom) > 1e-6 * (found[0] - found[-1]))[:1]:
            raise InputError(
                f"layers: they end at {found[-1, at]:.8g} at {placed(self.points[at])}, where the aquifer's "
                f"bottom is {bottom[at]:.8g}; leave out aquifer.thickness, or give aquifer.top alone"
            )
        return found

    @cached_property
    def layer_thickness(self) -> Floats:
        return np.asarray(-np.diff(self.layer_surfaces, axis=0)[self.layer])

    @property
    def layer_bottom(self) -> Floats:
        return np.asarray(self.layer_surfaces[1:][self.layer])

    @cached_property
    def thickness(self) -> Floats:
        return self.layer_thickness * self.share

    @cached_property
    def height(self) -> Floats:
        """Of a sheet's elements. A body that settles under a water table lowers it."""
        return self.thickness

    @cached_property
    def surfaces(self) -> Floats:
        """The elevation of the top, then of each sheet's bottom."""
        return np.vstack([self.layer_surfaces[:1], self.layer_surfaces[0] - self.thickness.cumsum(axis=0)])

    @cached_property
    def storativity(self) -> Floats:
        """What is given for the whole aquifer is shared by thickness. A zone goes before a layer."""
        own, whole = self._own("storativity")[self.layer], self._whole("storativity")
        zones = self._aquifer.zones
        zoned = np.array(
            [False, *(zone.layers is None and "storativity" in zone.properties for zone in zones)]
        )
        shared = whole * self.thickness / self.thickness.sum(axis=0)
        return np.where(np.isnan(own) | zoned[self.zone][self.layer], shared, own * self.share)

    @cached_property
    def unconfined(self) -> Floats:
        return (self["unconfined"] >= 0.5).astype(np.float64)

    @property
    def specific_yield(self) -> Floats:
        """Each sheet's share of its layer's; the storativity, where that is confined or has none."""
        given = self["specific_yield"] * self.share
        return np.where(np.isnan(given) | (self.unconfined == 0), self.storativity, given)

    def wet(self, head: Floats) -> Floats:
        """Return the saturated share of each sheet's layer."""
        level = np.clip((head - self.layer_bottom) / self.layer_thickness, THINNEST_SHARE, 1)
        return np.where(self.unconfined > 0, level, 1.0)

    @cached_property
    def transmissivity(self) -> Floats:
        """The horizontal tensor when saturated: (sheets, points, 2, 2)."""
        angle = np.radians(self["conductivity_angle"])
        cos, sin = np.cos(angle), np.sin(angle)
        along, across = (
            self[key] * self.conductivity_factor * self.thickness
            for key in ("conductivity", "conductivity_across")
        )
        skew = (along - across) * cos * sin
        rows = [along * cos**2 + across * sin**2, skew, skew, along * sin**2 + across * cos**2]
        return np.stack(rows, axis=2).reshape(*angle.shape, 2, 2)

    @property
    def conductivity(self) -> Floats:
        """The horizontal one's geometric mean."""
        return np.sqrt(self["conductivity"] * self["conductivity_across"]) * self.conductivity_factor

    @property
    def own_vertical_conductivity(self) -> Floats:
        """That of each sheet's layer."""
        given = self["vertical_conductivity"] * self.conductivity_factor
        return np.where(np.isnan(given), self.conductivity, given)

    @property
    def vertical_conductivity(self) -> Floats:
        given = self.own_vertical_conductivity
        if not self._aquifer.quasi_3d:
            return given
        return np.where(self.seam, self._across_seams(given), given / _SEAM)

    def _across_seams(self, coefficient: Floats | float) -> Floats:
        """Return what makes each sheet resist as do half its layer and half the next sheet's."""
        halves = (1 - _SEAM) * self.layer_thickness / (2 * coefficient)
        return np.asarray(self.thickness / (halves + np.roll(halves, -1, axis=0)))

    @property
    def porosity(self) -> Floats:
        return self._or_else("porosity", np.ones(1))

    def kd(self, solute: int) -> Floats:
        return self._aquifer.departure.sorption * self[keyed("distribution_coefficient", solute)]

    def _sorbent(self, solute: int) -> Floats:
        return self["bulk_density"] * self.kd(solute)

    @cached_property
    def immobile_sorbent(self) -> Floats:
        """The immobile domain's share of the solids."""
        water = self["immobile_porosity"]
        return self._or_else("immobile_sorbent", water / (self.porosity + water))

    def capacity(self, wet: Floats | float = 1.0, solute: int = 0) -> Floats:
        """Return what a unit area holds in both domains, for a unit concentration that sorbs linearly."""
        return self.thickness * wet * (self.porosity + self["immobile_porosity"] + self._sorbent(solute))

    def domains(self, wet: Floats | float, solute: int) -> Floats:
        """Return its four parts: the water and the solids of the mobile domain, and of the immobile one."""
        apart = self._sorbent(solute) * self.immobile_sorbent
        parts = self.porosity, self._sorbent(solute) - apart, self["immobile_porosity"], apart
        return np.asarray(self.thickness * wet * np.array(parts))

    def diffusion(self, wet: Floats | float, solute: int = 0) -> Floats:
        return self.thickness * wet * self.porosity * self[keyed("diffusion", solute)]

    def recharge(self, period: int, solute: int = 0) -> tuple[Floats, Floats]:
        """Return the rate at each point, and the solute that it brings. What leaves takes the local water."""
        keys = "recharge", keyed("recharge_concentration", solute)
        rate, carried = (self.in_period(key, period)[0] for key in keys)
        rate = self._aquifer.departure.recharge * rate
        return rate, np.maximum(rate, 0) * self._aquifer.departure.source * carried

    def records(self, datum: float, wet: Floats | float = 1.0, period: int = 0, solute: int = 0) -> Floats:
        """Return the kernels' material record of each sheet and point, for heads above a datum."""
        solid, capacity = bool(self._aquifer.layers), self.capacity(wet, solute)
        # In three dimensions recharge enters at the top face, not throughout an element.
        rate, supply = (part * (not solid) for part in self.recharge(period, solute))
        longitudinal, transverse = self["longitudinal_dispersivity"], self["transverse_dispersivity"]
        least = self._or_else("vertical_dispersivity", transverse) if solid else transverse
        rise = self.unconfined / self.layer_thickness
        tensor = np.zeros((*capacity.shape, 2 + solid, 2 + solid))
        tensor[..., -1, -1], tensor[..., :2, :2] = (
            self.vertical_conductivity * self.height,
            self.transmissivity,
        )
        seams = np.where(self.seam, self._across_seams(1.0), 1.0)
        columns = np.broadcast_arrays(
            seams * (longitudinal - least),
            seams * least,
            seams * self.diffusion(wet, solute),
            self.thickness * wet,
            capacity,
            capacity * self[keyed("decay", solute)] + np.maximum(rate, 0),
            supply,
            # SUPG fades where water would take the whole horizon to cross an element.
            (2 * capacity / sum(self._aquifer.periods)) ** 2,
            seams * (transverse - least),
            np.where(rise > 0, rise * (datum - self.layer_bottom), 1.0),
            rise,
        )
        return np.concatenate([np.stack(columns, axis=2), tensor.reshape(*capacity.shape, -1)], axis=2)


def plain_records(tensor: Floats, *dispersion: Floats) -> Floats:
    """Return the records of a confined sheet of unit thickness, with any aL, aT and diffusion."""
    longitudinal, transverse, diffusion = dispersion or np.zeros((3, len(tensor)))
    columns = np.broadcast_arrays(longitudinal - transverse, transverse, diffusion, 1, 1, 0, 0, 1, 0, 1, 0)
    return np.column_stack([*columns, tensor.reshape(-1, 4)])
