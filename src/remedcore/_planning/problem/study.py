"""A definition on its mesh: the wells, observations and limits located, and the model built."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from remedcore._aquifer.bores import Bores, bores
from remedcore._aquifer.cells.definition import System
from remedcore._aquifer.cells.model import CellModel
from remedcore._aquifer.departures import Departure
from remedcore._aquifer.discretizations import AnyModel, model_of
from remedcore._aquifer.model import Model
from remedcore._aquifer.ports import Ports
from remedcore._arrays import Floats, Indices
from remedcore._errors import InputError, blaming, suggestion
from remedcore._planning.problem.definition import OF_SOLUTE, Definition
from remedcore._planning.problem.limits import LimitRows, located
from remedcore._planning.problem.rules import changes_in, with_changes
from remedcore._resources import Resources


class Study:
    """Immutable. It pickles as its definition, and is built again on arrival."""

    def __init__(self, definition: Definition, like: "Study | None" = None) -> None:
        """It shares what it can with a study that it is `like`, which has the same aquifer."""
        self.definition = definition
        with blaming(definition.file):
            self.model: AnyModel = like.model if like else model_of(definition.aquifer)
            self.well_weights, self.observation_weights = (
                located(self.model, key, [one.name for one in sites], [one.spot for one in sites])
                for key, sites in (
                    ("wells.sites", definition.wells),
                    ("observations.sites", definition.observations),
                )
            )
            if isinstance(self.model, CellModel) and (refused := self.model.refusal(self.well_weights)):
                well = definition.wells[refused[0]]
                raise InputError(f"wells.sites: {well.name!r} at {list(well.spot.at)} {refused[1]}")
            same = like and like.definition.limits == definition.limits and not self._limits_follow_wells
            self.limit_rows: LimitRows = (
                like.limit_rows if like and same else LimitRows(definition, self.model)
            )
        self._bores: dict[object, Bores] = like._bores if like else {}

    def elements(self, job: str = "this") -> Model:
        """Return its model, for a job that only finite elements can do."""
        if not isinstance(self.model, Model):
            raise InputError(
                f"{job} is not offered on a site with [modflow]; import-modflow makes one on which it is"
            )
        return self.model

    def changing(self, periods: Iterable[int]) -> "Study":
        """Return the study for rates that change at the start of just these periods.

        That matters only to a user's own model, and only where a period starts within one of its steps.
        """
        if (
            not isinstance(self.model, CellModel)
            or (found := with_changes(self.definition, periods)) is self.definition
        ):
            return self
        twin = self.with_definition(found)
        twin.model = self.model.retimed(found.aquifer)
        return twin

    def for_rates(self, rates: Floats) -> "Study":
        """Return one on which these rates (periods, wells) can run."""
        if not (cells := self.definition.aquifer.cells):
            return self
        return self.changing(cells.changes | changes_in(rates))

    @property
    def _limits_follow_wells(self) -> bool:
        on_heads = any(limit.quantity not in OF_SOLUTE for limit in self.definition.limits)
        return bool(self.model.unconfined or (on_heads and self.definition.aquifer.refinement))

    def __reduce__(self) -> tuple[type["Study"], tuple[Definition]]:
        return Study, (self.definition,)

    def with_workers(self, workers: int) -> "Study":
        """Return one with a model of its own, which runs on so many threads."""
        if (resources := self.definition.aquifer.resources).workers == workers:
            return self
        return Study(self.with_resources(replace(resources, workers=workers)).definition)

    def with_resources(self, resources: Resources) -> "Study":
        """Return one whose `varied` studies have these."""
        aquifer = replace(self.definition.aquifer, resources=resources)
        return self.with_definition(replace(self.definition, aquifer=aquifer))

    def with_definition(self, definition: Definition) -> "Study":
        """Return the study of a definition that differs in nothing which the mesh or the model has."""
        twin = Study.__new__(Study)
        vars(twin).update(vars(self), definition=definition)
        return twin

    def varied(self, departure: Departure, system: System | None = None) -> "Study":
        """Return the study in another aquifer, for which a user's own model may have another `system`."""
        aquifer = replace(self.definition.aquifer, departure=departure)
        if system and (cells := aquifer.cells):
            aquifer = replace(
                aquifer, cells=replace(cells, system=system, rough=cells.rough and replace(cells.rough))
            )
        twin = Study.__new__(Study)
        twin.definition, twin.model = replace(self.definition, aquifer=aquifer), self.model.varied(aquifer)
        twin.well_weights, twin.observation_weights = self.well_weights, self.observation_weights
        twin._bores, twin.limit_rows = {}, self.limit_rows.varied(twin.definition, twin.model)
        return twin

    def bores(self, wells: Sequence[int] | Indices) -> Bores:
        """Each takes a small solve, so it is found when it is first wanted."""
        keys = [((well := self.definition.wells[at]).spot, well.face) for at in wells]
        if new := [key for key in dict.fromkeys(keys) if key not in self._bores]:
            points = np.array([spot.at[:2] for spot, _ in new])
            found = bores(self.model, points, [spot.depth for spot, _ in new], [face for _, face in new])
            self._bores.update({key: found[np.array([at])] for at, key in enumerate(new)})
        return Bores.joined([self._bores[key] for key in keys])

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
        by_solute = injected.reshape(len(wells), len(self.definition.aquifer.solutes)).T.copy()
        return Ports(self.well_weights[wells], sign, by_solute)
