"""Plots of results."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from remedcore._api.sensitivities import Sensitivities
from remedcore._api.showing import Scene, is_a
from remedcore._api.simulation import Simulation
from remedcore._aquifer.ports import AquiferSlopes
from remedcore._errors import InputError
from remedcore._monitoring.data import points_of
from remedcore._monitoring.networks import Network
from remedcore._planning.doubts import doubts
from remedcore._report import operation_plots, plan_plots, survey_plots
from remedcore._report.appraisal_maps import doubts_figure
from remedcore._report.costs import plant_plot, yearly_plot
from remedcore._report.maps import view

if TYPE_CHECKING:
    from remedcore._api.plan import Plan
    from remedcore._api.rehearsing import Rehearsal
    from remedcore._api.tradeoffs import Tradeoff
    from remedcore._api.updating import Update


def _told(result: Any, *kinds: str) -> dict[str, Any]:
    if not any(is_a(result, kind) for kind in kinds):
        raise InputError(f"expected a {' or '.join(kinds)}; found {str(result)[:80]!r}")
    return dict(result.to_dict())


def plume(
    result: "Simulation | Plan | Update", periods: int | Sequence[int] = (0, -1), *, solute: str | None = None
) -> Figure:
    """Map the plume, heads, wells and capture zones at some periods' ends. Period 0 is the start.

    Of several solutes it shows the one that is named, or else their sum.
    """
    scene, listed = Scene(result), np.ravel(periods)
    if listed.dtype.kind not in "iu" or not (np.abs(listed + 0.5) < len(scene.states)).all():
        raise InputError(
            f"periods: expected whole numbers from 0 to {len(scene.states) - 1}; found {periods!r}"
        )
    chosen = None if solute is None else scene.study.definition.aquifer.plume_named(solute, False)
    return scene.map(chosen).figure((listed % len(scene.states)).tolist())


def schedule(result: "Simulation | Plan | Update") -> Figure:
    """Plot each well's rate over time."""
    return plan_plots.schedule_plot(_told(result, "Simulation", "Plan", "Update"))


def limits(result: "Simulation | Plan | Update") -> Figure:
    """Plot the concentrations, and whatever else is limited, against their limits."""
    scene = Scene(result)
    return plan_plots.limits_plot(scene.study, scene.readings, scene.words)


def budget(result: "Simulation | Plan") -> Figure:
    """Plot the mass budget; for a site without a solute, the water's."""
    return plan_plots.budget_plot(_told(Scene(result).run or result, "Simulation", "Plan"))


def plant(result: "Simulation | Plan") -> Figure:
    """Plot the total extraction, its concentration, and the mass removed."""
    return plant_plot(_told(Scene(result).run or result, "Simulation", "Plan"))


def spending(result: "Simulation | Plan") -> Figure:
    """Plot the cost by year and by kind."""
    if not (told := _told(Scene(result).run or result, "Simulation", "Plan"))["cost"]["total"]:
        raise InputError("this costs nothing, so there is nothing to plot")
    return yearly_plot(told)


def costs(plan: "Plan") -> Figure:
    """Plot the fixed and operating costs, beside those of any runners-up."""
    return plan_plots.costs_plot(_told(plan, "Plan"))


def prices(plan: "Plan") -> Figure:
    """Plot what each binding limit costs."""
    return plan_plots.prices_plot(_told(plan, "Plan"))


def chance(plan: "Plan") -> Figure:
    """Map the chance of missing each limit, for a plan that was made to an ``uncertainty.reliability``."""
    return Scene(plan).chance()


def uncertainty(result: "Plan | Sensitivities") -> Figure:
    """Map where a test of the conductivity, or a sample of the plume, would tell most about the limits."""
    if is_a(result, "Plan"):
        return Scene(result).doubts()
    if not isinstance(result, Sensitivities):
        raise InputError(f"expected a Plan or Sensitivities; found {str(result)[:80]!r}")
    study, wells, rates, values, _ = result._run
    found = doubts(study, values, lambda some: AquiferSlopes._make(one[some] for one in result._by_aquifer))
    return doubts_figure(study, wells, rates, found, view(study, study.model.start[None]))


def search(plan: "Plan") -> Figure:
    """Plot the progress of a design's search."""
    if "search" not in (told := _told(plan, "Plan")):
        raise InputError("this plan is for given wells, so there was no search")
    return plan_plots.search_plot(told)


def samples(update: "Update") -> Figure:
    """Plot the measurements against the model, before and after it was fitted."""
    return operation_plots.samples_plot(_told(update, "Update"))


def rehearsal(result: "Rehearsal") -> Figure:
    """Plot each strategy's misses and costs."""
    return operation_plots.rehearsal_plot(_told(result, "Rehearsal"))


def tradeoff(result: "Tradeoff") -> Figure:
    """Plot the designs' costs against the key."""
    return plan_plots.tradeoff_plot(_told(result, "Tradeoff"))


def network(
    chosen: Network,
    candidates: ArrayLike,
    region: ArrayLike,
    *,
    existing: ArrayLike = (),
    curve: Sequence[Network] = (),
    length: str = "m",
) -> Figure:
    """Map a monitoring network among the points that it was designed from, beside any `cost_curve`."""
    told, points = _told(chosen, "Network"), points_of(candidates, "candidates")
    if max(chosen.sites, default=0) >= len(points):
        raise InputError("candidates: these are fewer than the network was designed from")
    shown = {
        "title": "",
        "units": {"length": length},
        "criterion": None,
        "candidates": points,
        "region": points_of(region, "region"),
        "existing": points_of(existing, "existing", may_be_empty=True),
        "sites": [{"name": str(at), "at": points[at]} for at in chosen.sites],
        "dropped": None,
        "curve": [_told(one, "Network") for one in curve or [chosen]],
    }
    return survey_plots.network_plot(told | shown)
