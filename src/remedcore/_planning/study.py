"""A definition on its mesh: the wells, observations and limits located, and the model built."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from remedcore._aquifer.model import Model
from remedcore._aquifer.run import Ports
from remedcore._aquifer.thiem import resistance
from remedcore._arrays import Floats, Indices, Point
from remedcore._errors import InputError, blaming, suggestion
from remedcore._planning.definition import Definition


class Study:
    """Immutable. It pickles as its definition, and is built again on arrival."""

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        with blaming(definition.file):
            self.model = Model(definition.aquifer)
            self.well_weights = self._locate(
                "wells.sites", [(well.name, well.at) for well in definition.wells]
            )
            self.observation_weights = self._locate(
                "observations.sites", [(place.name, place.at) for place in definition.observations]
            )
            weights = self._locate("limits", [(limit.name, limit.at) for limit in definition.limits])
        nodes = self.model.mesh.nodes
        of_head = np.array([limit.quantity == "head" for limit in definition.limits], bool)
        columns = weights.indices + np.repeat(np.where(of_head, 0, nodes), np.diff(weights.indptr))
        shape = (len(of_head), nodes * (1 + self.model.transport))
        # A limit's value is its probe of the state at its period's end, plus its offset.
        self.limit_probes = csr_array((weights.data, columns, weights.indptr), shape=shape)
        self.limit_offsets = self.model.datum * of_head
        self.limit_periods = np.array([limit.period - 1 for limit in definition.limits], np.intc)
        self._limit_readings = self.limit_periods * np.intp(len(of_head)) + np.arange(len(of_head))

    def __reduce__(self) -> tuple[type["Study"], tuple[Definition]]:
        return Study, (self.definition,)

    def with_workers(self, workers: int) -> "Study":
        aquifer = self.definition.aquifer
        if aquifer.resources.workers == workers:
            return self
        aquifer = replace(aquifer, resources=replace(aquifer.resources, workers=workers))
        return Study(replace(self.definition, aquifer=aquifer))

    def _locate(self, key: str, places: Sequence[tuple[str, Point]]) -> csr_array:
        weights, found = self.model.locator.search(np.array([at for _, at in places]).reshape(-1, 2))
        if not found.all():
            name, at = places[int(np.argmin(found))]
            raise InputError(f"{key}: {name!r} at {list(at)} lies outside the mesh")
        return weights

    @cached_property
    def resistances(self) -> Floats:
        """Each well's drawdown beyond the mesh's, for a unit rate."""
        return np.array(
            [
                resistance(self.model, np.array(well.at), self.well_weights[[index]], well.radius)
                if well.radius
                else 0.0
                for index, well in enumerate(self.definition.wells)
            ]
        )

    def wells_named(self, names: Sequence[str]) -> list[int]:
        known = {well.name: index for index, well in enumerate(self.definition.wells)}
        for at, name in enumerate(names):
            if not isinstance(name, str) or name not in known:
                raise InputError(f"no well is named {name!r}; {suggestion(str(name), known)}")
            if name in names[:at]:
                raise InputError(f"the well {name!r} is repeated")
        return [known[name] for name in names]

    def ports(self, wells: Indices, sign: Floats) -> Ports:
        injected = np.array([self.definition.wells[well].concentration for well in wells], float)
        return Ports(self.well_weights[wells], sign, injected)

    def limit_values(self, readings: Floats) -> Floats:
        """Pick each limit's value from the probes' readings at every period's end."""
        return np.asarray(readings.take(self._limit_readings) + self.limit_offsets)
