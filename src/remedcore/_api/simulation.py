"""Run one schedule."""

import operator
import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from remedcore._api.paths import (
    PathLine,
    capture_zones,
    collection,
    has_porosity,
    line_feature,
    path_lines,
    telling_starts,
    weights_at,
    well_feature,
)
from remedcore._api.run_fields import fields_of
from remedcore._api.schedules import Rates, ScheduleLike, planned_model, rates_of
from remedcore._api.site import Site, calendar, heading, own_model, study_of
from remedcore._aquifer.paths import Paths, Sinks
from remedcore._aquifer.simulation import period_ends
from remedcore._aquifer.stability import require_stable
from remedcore._arrays import Floats, finite
from remedcore._errors import InputError, blaming
from remedcore._io.results import tables
from remedcore._io.results.field_formats import write_fields
from remedcore._planning.problem.bill import bill
from remedcore._planning.problem.definition import FEASIBLE, Definition
from remedcore._planning.problem.limits import LimitValues
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.rules import broken_rules, changes_in
from remedcore._planning.problem.variants import without_aftercare
from remedcore._planning.rates.diagnosis import damped, swing, symptoms, warnings, well_heads
from remedcore._progress import Callback, Progress, reporting
from remedcore._report.html import fragment
from remedcore._report.summary import simulation_sections
from remedcore._threads import one_blas_thread

if TYPE_CHECKING:
    from pandas import DataFrame


class Simulation:
    """Heads and concentrations at time zero and at each period's end. Get one from `simulate`."""

    def __init__(self, rates: Rates, progress: Progress, /) -> None:
        # A user's own model keeps its steps wherever these rates do not change.
        rates = rates._replace(study=(study := rates.study.changing(changes_in(rates.values))))
        self._site, self._rates = (site := Site(study)), rates
        with blaming(study.definition.file), one_blas_thread():
            pumping = Pumping.for_schedule(study, rates.wells, rates.values)
            require_stable(study.model, pumping.ports, pumped := pumping.by_port(rates.values))
            states, readings, budget, swings = period_ends(
                study.model,
                pumping.ports,
                pumped,
                study.limit_rows.probes,
                audit=True,
                each_period=lambda done: progress("Simulating", done, site.periods),
            )
        assert budget is not None
        self._states, self._leaving, self._boundary_names = states, budget.leaving, budget.names
        self._water, self._solutes = budget.water(), budget.solutes(states)
        self._by_boundary = budget.by_boundary()
        self._removed = budget.removed_by_port() @ pumping.ownership
        self._well_heads = well_heads(study, pumping, states, rates.values)
        self._swing, found = (
            swing(study, readings, swings),
            symptoms(study, pumping, states, rates.values),
        )
        # The limits are read, and the costs counted, up to the finish and through the aftercare.
        timed, values = rates.until(rates.finish or _finish(rates, readings))
        if timed is not study:
            pumping = Pumping.for_schedule(timed, rates.wells, values)
            with blaming(study.definition.file), one_blas_thread():
                probes = timed.limit_rows.probes
                states, readings = period_ends(timed.model, pumping.ports, pumping.by_port(values), probes)[
                    :2
                ]
        self._timed, self._readings = timed, readings
        self._bill = bill(timed.definition, pumping, values, states[1:], readings)
        self._at_limits = timed.limit_rows.by_limit(timed.limit_rows.values(readings))
        broken = broken_rules(timed.definition, rates.wells, values)
        self._dry_wells = found.dry_wells
        self._warnings = [*rates.warnings, *broken, *warnings(timed, found, self._at_limits.values)]

    @property
    def warnings(self) -> list[str]:
        """What to know before you trust it."""
        return list(self._warnings)

    def head(self, points: ArrayLike, period: int = -1) -> Floats:
        """Return the heads at points at a period's end; period 0 is the start, and -1 the last.

        Points are (k, 2) or (k, 3). In a layered model, one with no elevation gets the mean over depth.
        """
        model = study_of(self._site).model
        return self._at(points, self._state(period)[: model.nodes]) + model.datum

    def concentration(
        self, points: ArrayLike, period: int = -1, *, solute: str | None = None, immobile: bool = False
    ) -> Floats:
        """Return the dissolved concentrations at points, with those and the period as for `head`.

        Name the `solute` if the site has several. They are the mobile water's, unless `immobile`.
        """
        model = study_of(self._site).model
        plume = model.aquifer.plume_named(solute, immobile)
        return self._at(points, self._state(period).reshape(-1, model.nodes)[1 + plume])

    def save_fields(self, path: str | os.PathLike[str], period: int = -1) -> None:
        """Write the heads and concentrations at every node, or in every cell of a MODFLOW model.

        The path's ending chooses the format. NetCDF (``.nc``) holds all times, and so does a ParaView
        collection (``.pvd``), with a VTU file beside it for each. VTU (``.vtu``), GeoTIFF (``.tif``) and
        GeoPackage (``.gpkg``) hold the given `period`.
        """
        self._state(period)
        write_fields(
            Path(path), fields_of(study_of(self._site), self._states, lambda: self._features), period
        )

    @cached_property
    def _features(self) -> dict[str, dict[str, Any]]:
        """The wells as GeoJSON, with the path lines and the capture zones where they can be had."""
        study = self._timed
        wells = map(
            well_feature, (study.definition.wells[at] for at in self._rates.wells), self._rates.values.T
        )
        found = {"wells": collection(study, list(wells))}
        if not has_porosity(study):
            return found
        lines = map(line_feature, self.path_lines(telling_starts(study)))
        return found | {"path_lines": collection(study, list(lines)), "capture_zones": self.capture_zones()}

    def _state(self, period: int) -> Floats:
        if not hasattr(period, "__index__") or not -len(self._states) <= period < len(self._states):
            raise InputError(
                f"period: expected a whole number from 0 to {self._site.periods}; found {period!r}"
            )
        return np.asarray(self._states[operator.index(period)])

    def path_lines(
        self, points: ArrayLike, *, retarded: bool = False, solute: str | None = None
    ) -> list[PathLine]:
        """Follow the water that is at each point at time zero, until it is taken, leaves, or time ends.

        Points are (k, 2) or (k, 3); in a layered model, one without an elevation starts halfway down. If
        `retarded`, the paths are those of the sorbing solute, without dispersion.
        Name it if there are several.
        """
        paths = self._paths(retarded, solute)
        with blaming("points"):
            return path_lines(paths, study_of(self._site), self._rates.wells, places_of(points))

    def capture_zones(self, *, retarded: bool = False, solute: str | None = None) -> dict[str, Any]:
        """Return, as GeoJSON in the site's coordinates, where the water that each well takes was at first.

        In a layered model that is the water level with the middle of the screen. The rest is as above.
        """
        return capture_zones(self._paths(retarded, solute), study_of(self._site), self._rates.wells)

    def _paths(self, retarded: bool, solute: str | None) -> Paths:
        study, wells = study_of(self._site), self._rates.wells
        model = study.elements("following path lines")
        if not has_porosity(study):
            raise InputError("aquifer.porosity: is missing, and path lines need it")
        rates = self._rates.values * study.definition.units.rate_in_volume
        sinks = Sinks(study.definition.well_points[wells], study.well_weights[wells], rates)
        carried = None
        if solute is not None or (retarded and study.model.transport):
            carried = study.definition.aquifer.plume_named(solute, False)
        return Paths(model, self._states[1:, : study.model.nodes], self._leaving, sinks, carried)

    def _at(self, points: ArrayLike, field: Floats) -> Floats:
        with blaming("points"):
            return np.asarray(weights_at(study_of(self._site).model, places_of(points)) @ field)

    def _boundaries(self) -> dict[str, Any]:
        """Those that share a name are added up."""
        definition, names = study_of(self._site).definition, self._boundary_names
        found = {}
        for name in dict.fromkeys(names):
            water, *solutes = self._by_boundary[[name == other for other in names]].sum(axis=0)
            solute = (
                (definition.units.solute_in_mass * np.sum(solutes, axis=0)).tolist()
                if solutes
                else [None, None]
            )
            found[name] = dict(
                zip(("water_in", "water_out", "mass_in", "mass_out"), [*water.tolist(), *solute], strict=True)
            )
        return found

    def _plant(self) -> dict[str, Any]:
        """The total extraction in each period, and its blended concentration at that period's end."""
        study, drawn = self._rates.study, self._rates.values.clip(0)
        flow, weights = drawn.sum(axis=1), study.well_weights[self._rates.wells]
        influent = [
            ((drawn * (plume @ weights.T)).sum(axis=1) / np.where(flow, flow, 1)).tolist()
            for plume in study.model.plumes(self._states[1:]).swapaxes(0, 1)
        ]
        return {"flow": flow.tolist(), "influent": study.definition.aquifer.by_solute(influent)}

    def _mass(self) -> dict[str, Any] | None:
        """Solutes with names have their own budgets, beside the sum of all."""
        definition = study_of(self._site).definition
        own = [_series(*found, definition.units.solute_in_mass) for found in self._solutes]
        if not definition.aquifer.names:
            return own[0] if own else None
        summed = {key: np.sum([one[key] for one in own], axis=0).tolist() for key in own[0]}
        worst = max(one["imbalance"] for one in own)
        return summed | {"imbalance": worst, "solutes": definition.aquifer.by_solute(own)}

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        study = study_of(self._site)
        definition, model, nodes = study.definition, study.model, study.model.nodes
        heads = (study.observation_weights @ self._states[:, :nodes].T + model.datum).tolist()
        plumes = [study.observation_weights @ one.T for one in model.plumes(self._states).swapaxes(0, 1)]
        mass, timed = definition.units.solute_in_mass, self._timed.definition
        return {
            **heading(self._site),
            "nodes": nodes,
            **own_model(definition),
            "times": np.cumsum([0.0, *definition.aquifer.periods]).tolist(),
            "observations": {
                place.name: {
                    "at": list(place.spot.at),
                    "head": heads[at],
                    "concentration": definition.aquifer.by_solute([one[at].tolist() for one in plumes]),
                }
                for at, place in enumerate(definition.observations)
            },
            "wells": {
                definition.wells[well].name: {
                    "at": list(definition.wells[well].spot.at),
                    "rates": self._rates.values[:, at].tolist(),
                    "head": self._well_heads[:, at].tolist(),
                    "removed": (mass * self._removed[:, :, at].sum(axis=1)).tolist()
                    if self._solutes
                    else None,
                }
                for at, well in enumerate(self._rates.wells)
            },
            "water": _series(*self._water, 1.0),
            "mass": self._mass(),
            "boundaries": self._boundaries(),
            "plant": self._plant(),
            **calendar(definition),
            "finish": timed.finish,
            "cost": self._bill.totals,
            "spending": {
                kind: without_aftercare(timed, costs).tolist() for kind, costs in self._bill.kinds.items()
            },
            "limits": limit_entries(timed, self._at_limits),
            "warnings": self.warnings,
        }

    def to_frames(self) -> dict[str, "DataFrame"]:
        """Return the ``observations``, ``budget``, ``costs``, ``schedule`` and ``limits`` as data frames."""
        run = self.to_dict()
        more = {"costs": tables.costs_table, "schedule": tables.schedule_table, "limits": tables.limits_table}
        return tables.as_frames(tables.simulation_tables(run) | {name: of(run) for name, of in more.items()})

    def _repr_html_(self) -> str:
        return fragment(result := self.to_dict(), simulation_sections(result))

    def __repr__(self) -> str:
        return f"<Simulation of {self._site!r}>"


def _finish(rates: Rates, readings: Floats) -> int | None:
    """A free end comes with the first period in which pumping is over and the limits for the end are met.

    If they never are, it comes when the pumping is over.
    """
    definition, rows = rates.study.definition, rates.study.limit_rows
    if not definition.goal.free_end:
        return None
    own = np.array([limit.when == "end" for limit in definition.limits], bool)[rows.owner]
    met = (rows.measure.misses(readings[:, rows.probe] + rows.offset)[:, own] <= FEASIBLE).all(axis=1)
    return rates.last_pumped + int(np.asarray(met)[rates.last_pumped - 1 :].argmax())


def _series(totals: dict[str, Floats], imbalance: float, scale: float) -> dict[str, Any]:
    return {name: (scale * values).tolist() for name, values in totals.items()} | {"imbalance": imbalance}


def places_of(given: ArrayLike) -> Floats:
    places = finite(given, 2)
    if places.size and places.shape[1] not in (2, 3):
        raise InputError(f"expected [x, y] for each point; found an array of shape {places.shape}")
    return places if places.size else places.reshape(-1, 2)


def limit_entries(definition: Definition, at_limits: LimitValues) -> list[dict[str, Any]]:
    return [
        {
            "name": limit.name,
            "quantity": limit.quantity,
            **({"solute": definition.solute_of(limit)} if definition.aquifer.names else {}),
            "where": limit.where if isinstance(limit.where, str) else list(limit.where or point),
            "period": limit.period,
            "kind": "max" if limit.sign > 0 else "min",
            "value": value,
            "bound": limit.bound,
            "unit": definition.units.of(limit.quantity),
            "scale": limit.scale,
            "met": limit.is_met(value),
        }
        for limit, value, point in zip(
            definition.limits, at_limits.values.tolist(), at_limits.points.tolist(), strict=True
        )
    ]


def simulate(
    site: Site, schedule: ScheduleLike = None, *, as_planned: bool = False, progress: Callback | None = None
) -> Simulation:
    """Run a schedule.

    Parameters
    ----------
    site
        From `load`.
    schedule
        Well names to rates (one for each period, or one for all), or the path of a schedule table. Positive
        rates extract. Without it each well runs at its `rates` in the site; other wells stay off.
        A `Plan`'s schedule, and its ``plan.json``, also say where its new wells stand and when it ends.
    as_planned
        Whether to run a ``plan.json`` on the mesh and the steps that it was made on.
    progress
        As for `design`.
    """
    if as_planned:
        site = Site(planned_model(study_of(site), schedule))
    rates = rates_of(study_of(site), schedule)
    run = Simulation(rates, reporting(progress))
    if not (calmer := damped(rates.study) if run._swing else None):
        return run
    again = Simulation(rates._replace(study=calmer), reporting(progress))
    again._warnings.append(
        f"a limit's value swung by {run._swing:.0%} from step to step, so the run was repeated with "
        f"theta = {calmer.elements().settings.theta[-1]:.3g}"
        + "; it still swings, so raise numerics.steps_per_period"
        * bool(again._swing)
    )
    return again
