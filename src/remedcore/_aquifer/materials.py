"""The aquifer's properties, element by element."""

import numpy as np

from remedcore._aquifer.definition import Aquifer, Solute
from remedcore._arrays import Floats
from remedcore._mesh.polygons import in_polygon


class Materials:
    """Properties at some points. `zone` counts from one; coefficients are integrated over the thickness."""

    def __init__(self, aquifer: Aquifer, points: Floats, tolerance: float) -> None:
        self._aquifer = aquifer
        self._solute = aquifer.solute or Solute((), 0.0, 0.0, 0.0, ())
        self.zone = np.zeros(len(points), np.intp)
        for number, zone in enumerate(aquifer.zones, start=1):
            self.zone[in_polygon(zone.polygon, points, tolerance)] = number

    def __getitem__(self, key: str) -> Floats:
        base = self._aquifer.properties[key]
        return np.array([base, *(zone.properties.get(key, base) for zone in self._aquifer.zones)])[self.zone]

    def empty_zones(self) -> list[int]:
        """Return the zones that set a property of the aquifer but apply to none of the points."""
        counts = np.bincount(self.zone, minlength=len(self._aquifer.zones) + 1)[1:]
        return [at for at, zone in enumerate(self._aquifer.zones) if zone.properties and not counts[at]]

    @property
    def transmissivity(self) -> Floats:
        """The tensor at each point: (points, 2, 2)."""
        angle = np.radians(self["conductivity_angle"])
        cos, sin = np.cos(angle), np.sin(angle)
        along, across = (self[key] * self["thickness"] for key in ("conductivity", "conductivity_across"))
        skew = (along - across) * cos * sin
        rows = [along * cos**2 + across * sin**2, skew, skew, along * sin**2 + across * cos**2]
        return np.stack(rows, axis=1).reshape(-1, 2, 2)

    @property
    def capacity(self) -> Floats:
        """Dissolved and sorbed solute in a unit area, for a unit concentration."""
        sorbed = self["bulk_density"] * self._solute.distribution_coefficient
        return self["thickness"] * (self["porosity"] + sorbed)

    @property
    def infiltration(self) -> Floats:
        """Recharge that enters. What leaves takes the local concentration, and adds no term."""
        return np.maximum(self["recharge"], 0)

    @property
    def reaction(self) -> Floats:
        return self.capacity * self._solute.decay + self.infiltration

    @property
    def supply(self) -> Floats:
        return self.infiltration * self["recharge_concentration"]

    @property
    def diffusion(self) -> Floats:
        return self["thickness"] * self["porosity"] * self._solute.diffusion

    def records(self) -> Floats:
        """Return the kernels' material record of each point."""
        # SUPG fades where water would take the whole horizon to cross an element.
        still = (2 * self.capacity / sum(self._aquifer.periods)) ** 2
        columns = [
            self["longitudinal_dispersivity"] - self["transverse_dispersivity"],
            self["transverse_dispersivity"],
            self.diffusion,
            self["thickness"],
            self.capacity,
            self.reaction,
            self.supply,
            still,
        ]
        return np.column_stack([*columns, self.transmissivity.reshape(len(still), -1)])
