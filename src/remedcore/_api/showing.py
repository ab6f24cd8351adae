"""A result's fields, as pictures and reports need them."""

import os
from contextlib import suppress
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from remedcore._api.simulation import Simulation, simulate
from remedcore._api.site import calendar, study_of
from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._io.saving import prepare_folder, write
from remedcore._operation.rebound import rebound
from remedcore._planning.doubts import doubts
from remedcore._planning.problem.definition import Extent
from remedcore._planning.problem.study import Study
from remedcore._planning.problem.variants import varied_study
from remedcore._report.sections import Section, figure, place
from remedcore._report.wording import Wording
from remedcore._threads import one_blas_thread

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from remedcore._api.plan import Plan
    from remedcore._api.rehearsing import Rehearsal
    from remedcore._api.tradeoffs import Tradeoff
    from remedcore._api.updating import Update
    from remedcore._report.maps import PlumeMap
    from remedcore._report.reports import Appraisal


class Scene:
    """A simulation; a plan, which is run; or an update, with its estimate and forecast."""

    def __init__(self, result: Any) -> None:
        self._result = result
        self.run: Simulation | None = None
        if is_a(result, "Update"):
            self.study, self.wells, self.rates = result._estimate.study, result._wells, result._rates
            self.states, self.readings = result._course.states[: result.finish + 1], result._course.readings
            return
        if not isinstance(result, Simulation) and not is_a(result, "Plan"):
            raise InputError(f"expected a Simulation, a Plan or an Update; found {str(result)[:80]!r}")
        self.run = run = result if isinstance(result, Simulation) else simulate(result.site, result.schedule)
        self.study, self.wells, self.states, self.readings = (
            run._timed,
            run._rates.wells,
            run._states[: run._timed.definition.finish + 1],
            run._readings,
        )

        self.rates = run._rates.values

    @property
    def words(self) -> Wording:
        return Wording(calendar(self.study.definition))

    @property
    def features(self) -> dict[str, dict[str, Any]]:
        """The path lines and the capture zones as GeoJSON, where they can be had."""
        return {name: one for name, one in self.run._features.items() if name != "wells"} if self.run else {}

    def map(self, solute: int | None) -> "PlumeMap":
        """Without a solute, it shows the sum of all."""
        from remedcore._report.maps import PlumeMap, Traces

        lines, zones = (
            self.features.get(name, {}).get("features", ()) for name in ("path_lines", "capture_zones")
        )
        traces = Traces(
            [np.array(line["geometry"]["coordinates"])[:, :2] for line in lines],
            {
                zone["properties"]["well"]: [
                    np.array(ring) for ring in chain(*zone["geometry"]["coordinates"])
                ]
                for zone in zones
            },
        )
        flags = self._flags + left_between(self.study, self.states[-1], solute) * is_a(self._result, "Plan")
        return PlumeMap(self.study, self.states, solute, self.wells, self.rates, traces, self.words, flags)

    @property
    def maps(self) -> list["PlumeMap"]:
        return [self.map(solute) for solute in range(len(self.study.definition.aquifer.solutes) or 1)]

    def chance(self) -> "Figure":
        from remedcore._report.appraisal_maps import chance_figure
        from remedcore._report.maps import view

        if not is_a(self._result, "Plan") or not (found := self._result._answer.reliability):
            raise InputError("expected a Plan for a site that has an uncertainty.reliability")
        limits, box = self._result.to_dict()["limits"], view(self.study, self.states)
        return chance_figure(self.study, self.wells, self.rates, found, limits, box)

    def doubts(self) -> "Figure":
        """A plan's limits are differentiated on a cheap model."""
        from remedcore._planning.accuracy.ladder import SCHEDULING_NODES, coarser
        from remedcore._planning.problem.slopes import slopes_by_aquifer
        from remedcore._report.appraisal_maps import doubts_figure
        from remedcore._report.maps import view

        answer = self._result._answer
        plan, values = answer.schedule, answer.schedule.at_limits.values
        guide = varied_study(
            answer.guide or coarser(answer.study, SCHEDULING_NODES), answer.study.definition.variant
        )
        with one_blas_thread():
            found = doubts(guide, values, lambda some: slopes_by_aquifer(guide, plan.wells, plan.rates, some))
        return doubts_figure(self.study, self.wells, self.rates, found, view(self.study, self.states))

    def rebound(self) -> tuple[Section, list[str]]:
        """Return the report's section, which is empty in one domain, and any remark for its opening."""
        from remedcore._report.rebound import rebound_section

        try:
            with one_blas_thread():
                found = rebound(self.study, self.states)
        except InputError as error:
            return Section("Rebound", [f"The years after the pumps stop could not be run: {error}."]), []
        return rebound_section(found, Wording(calendar(found.study.definition))) if found else (Section(), [])

    @cached_property
    def _flags(self) -> list[str]:
        """Say on a plan's map what its picture alone might hide."""
        if not is_a(self._result, "Plan"):
            return []
        told, flags = self._result.to_dict(), []
        if not told["feasible"]:
            over = told["goal"]["least_cost"]
            flags.append("This plan is over the budget." if over else "This plan does not meet the limits.")
        elif told["verification"]["holds"] is False:
            missed = not all(limit["met"] for limit in told["verification"]["limits"])
            judge = "in MODFLOW" if "modflow" in told["model"] else "on a refined model"
            flags.append(f"This plan {'does not hold' if missed else 'is not confirmed'} {judge}.")
        return flags


def left_between(study: Study, state: Floats, solute: int | None) -> list[str]:
    """Word the water that a plan leaves over every limit on a solute, away from where they apply.

    Without a solute, it is the one that is furthest over.
    """
    definition, found = study.definition, []
    for at, plume in enumerate(study.model.plumes(state)):
        limits = [one for one in definition.concentration_limits(at) if one.sign > 0]
        limits = [one for one in limits if one.period == definition.finish]
        if solute in (None, at) and limits and not any(one.place == Extent(None, None) for one in limits):
            limit = max(limits, key=lambda one: one.bound)
            found += [(limit, plume)] * bool(plume.max() > limit.bound + limit.tolerance)
    if not found:
        return []
    limit, plume = max(found, key=lambda pair: pair[1].max() / pair[0].bound)
    where = place(study.model.points[plume.argmax(), :2].round().tolist())
    unit = " of ".join(filter(None, [definition.units.concentration, definition.solute_of(limit)]))
    return [
        f"Where no limit applies, the water ends with up to "
        f"{figure(float(f'{plume.max():.3g}'))} {unit} at {where}; the limit is {limit.bound:g}."
    ]


def _appraisal(plan: "Plan", scene: Scene) -> "Appraisal":
    """What cannot be had for want of memory, or on the cheaper model, is left out of the report."""
    from remedcore._planning.appraisal import Appraiser
    from remedcore._report.appraisal_maps import worth_figure
    from remedcore._report.maps import view
    from remedcore._report.reports import Appraisal

    answer, found = plan._answer, Appraisal(left_between(scene.study, scene.states[-1], None))
    rates, goal = answer.schedule.rates, answer.study.definition.goal
    with suppress(InputError):
        found = found._replace(doubts=scene.doubts())
    if answer.reliability:  # the other figures are those of a plan that is on its limits
        return found._replace(chance=scene.chance())
    if not plan.feasible or not rates.any() or goal.minimize == "mass":
        return found
    with suppress(InputError), one_blas_thread():
        appraiser = Appraiser(answer)
        if np.diff(rates, axis=0).any():
            found = found._replace(compared=True, saving=appraiser.saving_over_constant())
        box = view(scene.study, scene.states)
        if (worth := appraiser.worth_of_a_well(box)).savings.max() > 0:
            found = found._replace(
                worth=worth_figure(scene.study, scene.wells, rates, worth, scene.words, box)
            )
    return found


def is_a(result: object, name: str) -> bool:
    """The classes that plan are not imported to ask this, because they are slow to load."""
    return type(result).__name__ == name and type(result).__module__.startswith("remedcore.")


def report_of(result: Any, scene: Scene | None = None) -> bytes:
    from remedcore._report import reports

    if is_a(result, "Rehearsal"):
        return reports.rehearsal_report(result.to_dict(), study_of(result._site))
    if is_a(result, "Tradeoff"):
        return reports.tradeoff_report(result.to_dict(), study_of(result._site))
    if not is_a(result, "Plan") and not is_a(result, "Update"):
        raise InputError(f"expected a Plan, an Update, a Rehearsal or a Tradeoff; found {str(result)[:80]!r}")
    scene = scene or Scene(result)
    if scene.run is None:
        return reports.update_report(
            result.to_dict(), scene.study, scene.maps, scene.readings, scene.rebound()
        )
    told = result.to_dict(), scene.run.to_dict()
    return reports.plan_report(
        *told, scene.study, scene.maps, scene.readings, _appraisal(result, scene), scene.rebound()
    )


def write_report(result: "Plan | Update | Rehearsal | Tradeoff", path: str | os.PathLike[str]) -> None:
    """Write the report that ``--out`` does: one HTML file, which needs no network."""
    page = report_of(result)
    write(prepare_folder(Path(path).parent) / Path(path).name, page)
