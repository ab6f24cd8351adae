"""Try a plan on uncertain aquifers."""

import os
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from remedcore._api.given_plans import PlanLike, finish_of, plan_of
from remedcore._api.simulation import limit_entries, places_of
from remedcore._api.site import Site, calendar, heading, study_of
from remedcore._aquifer.definition import WHOLE_DEPTH, Depth
from remedcore._arrays import Floats, finite
from remedcore._errors import InputError, blaming, suggestion, whole
from remedcore._io.gis.coordinates import Coordinates
from remedcore._io.results import tables
from remedcore._io.site.point_tables import read_sites
from remedcore._io.tables.given import is_frame, source_of
from remedcore._operation import monitors
from remedcore._operation.prior import detection_limits
from remedcore._operation.rehearsal import SCALES, STRATEGIES, Stage, Trial, try_field
from remedcore._operation.running import course
from remedcore._planning.problem.aquifers import Aquifers, correlation_length
from remedcore._planning.problem.definition import FEASIBLE, Observation, Spot
from remedcore._planning.problem.limits import located
from remedcore._planning.problem.measure import Measure
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.study import Study
from remedcore._planning.problem.variants import without_aftercare
from remedcore._planning.rates.diagnosis import site_warnings
from remedcore._planning.rates.optimizer import RateOptimizer
from remedcore._progress import Callback, reporting
from remedcore._report.html import fragment
from remedcore._report.operation_summary import rehearsal_sections
from remedcore._threads import one_blas_thread
from remedcore._workers.pool import pool

if TYPE_CHECKING:
    from pandas import DataFrame

Monitoring: TypeAlias = int | str | os.PathLike[str] | Mapping[str, ArrayLike] | ArrayLike

# A margin is what would have sufficed in this share of the fields.
_RELIABLE = 0.9


class Rehearsal:
    """How a plan fared on many aquifers, under each strategy. Get one from `rehearse`."""

    def __init__(
        self, site: Site, stage: Stage, trials: list[Trial], tolerance: float, notes: list[str], /
    ) -> None:
        self._site, self._stage, self._trials, self._tolerance, self._notes = (
            site,
            stage,
            trials,
            tolerance,
            notes,
        )

    @property
    def strategies(self) -> dict[str, dict[str, Any]]:
        """For each: in how many fields the limits were ``met`` and ``within`` the tolerance, the ``miss``,
        the operating ``cost``, and the ``margin`` that would have sufficed. The manual has every key.
        """
        measure, found = Measure(self._stage.study.definition.limits), {}
        for name in self._trials[0].outcomes:
            outcomes = [trial.outcomes[name] for trial in self._trials]
            misses = measure.misses(np.array([one.values for one in outcomes]))
            found[name] = self._summary(np.array([one.cost for one in outcomes]), misses.max(axis=1), measure)
            found[name]["missed_by_limit"] = (misses > FEASIBLE).sum(axis=0).tolist()
        if "replan" in found:
            costs, misses = np.array([trial.scaled for trial in self._trials]).T
            within = (misses <= self._tolerance).sum(axis=1)
            at = int(np.minimum(within, found["replan"]["within"]).argmax())
            found["scaled"] = self._summary(costs[at], misses[at], measure) | {"scale": float(SCALES[at])}
        return found

    def _summary(self, costs: Floats, misses: Floats, measure: Measure) -> dict[str, Any]:
        middle, high, worst = np.quantile(misses, [0.5, _RELIABLE, 1], method="inverted_cdf").tolist()
        paid, needed = costs[np.isfinite(costs)], min(max(high, 0.0), 1e3)
        return {
            "met": int((misses <= FEASIBLE).sum()),
            "within": int((misses <= self._tolerance).sum()),
            "miss": {"median": _known(middle), "ninetieth": _known(high), "worst": _known(worst)},
            "cost": {
                "mean": float(paid.mean()) if len(paid) else None,
                "deviation": float(paid.std()) if len(paid) else None,
            },
            "margin": needed / (1 + needed) if measure.curved.all() else needed,
            "misses": list(map(_known, misses.tolist())),
            "costs": list(map(_known, costs.tolist())),
        }

    @property
    def warnings(self) -> list[str]:
        """What to know before you trust it."""
        found, notes = self.strategies, list(self._notes)
        if "scaled" in found and found["scaled"]["within"] < found["replan"]["within"]:
            notes.append(
                f"no multiple of the fixed plan, up to {SCALES[-1]:g}, is as reliable as planning again"
            )
        if failed := max(one["misses"].count(None) for one in found.values()):
            notes.append(
                f"in up to {failed} fields the aquifer could not give the rates; they count as misses"
            )
        return notes + site_warnings(self._stage.study)

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        study, plan = self._stage.study, self._stage.plan
        wells = [study.definition.wells[well] for well in plan.wells]
        return {
            **heading(self._site),
            **calendar(study.definition),
            "finish": study.definition.finish,
            "trials": len(self._trials),
            "seed": self._stage.aquifers.seed,
            "tolerance": self._tolerance,
            "uncertainty": uncertainty_entries(study),
            "wells": {
                one.name: {"at": list(one.spot.at), "rates": rates}
                for one, rates in zip(
                    wells, without_aftercare(study.definition, plan.rates).T.tolist(), strict=True
                )
            },
            "monitoring": {one.name: list(one.spot.at) for one in self._stage.monitoring},
            "limits": limit_entries(study.definition, plan.at_limits),
            "strategies": self.strategies,
            "warnings": self.warnings,
        }

    def to_frames(self) -> dict[str, "DataFrame"]:
        """Return each field's outcome as ``rehearsal``, and the ``monitoring_wells``, as pandas frames."""
        return tables.as_frames(tables.rehearsal_tables(self.to_dict()))

    def _repr_html_(self) -> str:
        return fragment(result := self.to_dict(), rehearsal_sections(result))

    def __repr__(self) -> str:
        counts = ", ".join(f"{name} {found['within']}" for name, found in self.strategies.items())
        return f"<Rehearsal on {len(self._trials)} fields; within the tolerance: {counts}>"


def uncertainty_entries(study: Study) -> dict[str, Any]:
    given, traces = study.definition.uncertainty, detection_limits(study).tolist()
    return {
        **{key: value for key, value in vars(given).items() if key != "drawn"},
        **given.drawn._asdict(),
        "realizations": given.realizations and len(given.realizations),
        "correlation_length": correlation_length(study),
        "detection_limit": study.definition.aquifer.by_solute(traces) or traces[0],
    }


def _known(value: float) -> float | None:
    return value if np.isfinite(value) else None


def rehearse(
    site: Site,
    plan: PlanLike,
    *,
    trials: int = 100,
    monitoring: Monitoring = 10,
    strategies: Iterable[str] = ("fixed", "linear", "replan"),
    tolerance: float = 0.1,
    seed: int = 0,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Callback | None = None,
) -> Rehearsal:
    """Run a plan on aquifers that are drawn by the site's ``[uncertainty]``, with and without feedback.

    Parameters
    ----------
    site, plan
        As for `update`.
    trials
        How many aquifers, though no more than the site's ``realizations``, if it has any.
    monitoring
        The wells that are sampled after each period: how many to design, ``"observations"``, a table, points,
        or a mapping from names to points.
    strategies
        ``"fixed"`` always runs. ``"linear"`` follows the plan's gains, ``"replan"`` does what `update` does,
        and ``"random"`` the same from as many monitoring wells, placed at random.
    tolerance
        The share by which a limit may be missed in a field that counts as ``within``.
    seed, workers, executor, progress
        As for `design`.
    """
    study, tell = study_of(site), reporting(progress)
    with blaming(study.definition.file):
        aquifers = Aquifers.of(study, whole("seed", seed, 0))
    count, names = (
        aquifers.count("rehearsing", whole("trials", trials, 1)),
        [strategies] if isinstance(strategies, str) else list(strategies),
    )
    for name in (name for name in names if name not in STRATEGIES):
        raise InputError(f"strategies: {name!r} is not known; {suggestion(str(name), STRATEGIES)}")
    with blaming("tolerance"):
        if (allowed := float(finite(tolerance, 0))) < 0:
            raise InputError("must not be negative")
    cores = min(
        whole("workers", workers, 1) if workers is not None else study.definition.aquifer.resources.cores(),
        count,
    )
    with one_blas_thread():
        given = plan_of(study, plan)
        (study, rates), wells, notes = given.until(finish_of(given)), given.wells, given.warnings
        study = study.changing(range(site.periods))
        if not study.definition.limits or not wells:
            raise InputError("there is nothing to rehearse without limits in the site, and wells in the plan")
        at_limits = course(study, Pumping.for_schedule(study, wells, rates), rates).at_limits
        found = replace(RateOptimizer(study, wells).resume(rates), rates=rates, at_limits=at_limits)
        with blaming("monitoring"):
            watched = (
                monitors.named(monitors.designed(study, found, whole("wells", monitoring, 1)))
                if isinstance(monitoring, Integral)
                else _monitors(study, monitoring, notes)
            )
            located(study.model, "wells", [one.name for one in watched], [one.spot for one in watched])
    stage = Stage(study, found, tuple(watched), tuple(dict.fromkeys(names)), aquifers)
    done: dict[int, Trial] = {}
    with pool(stage, executor, cores) as run:
        tell("Rehearsing; fields", 0, count)
        for field, trial in run(try_field, range(count)):
            done[field] = trial
            tell("Rehearsing; fields", len(done), count)
    return Rehearsal(site, stage, [done[field] for field in range(count)], allowed, notes)


def _monitors(study: Study, given: Any, notes: list[str]) -> list[Observation]:
    definition = study.definition
    if isinstance(given, str) and given == "observations":
        found = list(definition.observations)
    else:
        # A data frame of numbers alone is a list of points.
        if isinstance(given, str | os.PathLike) or (is_frame(given) and given.to_numpy().dtype == object):
            rows = read_sites(
                source_of(given),
                definition.units,
                Coordinates(definition.crs, definition.units),
                False,
                notes,
            )
            given = {row["name"]: row["at"] for row in rows}
        if not isinstance(given, Mapping):
            given = {f"M{number}": point for number, point in enumerate(places_of(given), start=1)}
        points = {str(name): tuple(places_of(point)[0].tolist()) for name, point in given.items()}
        found = [
            Observation(name, Spot(at, Depth(at[2], at[2]) if at[2:] else WHOLE_DEPTH))
            for name, at in points.items()
        ]
    if not found:
        raise InputError("there are no wells")
    return found
