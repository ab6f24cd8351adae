"""What each kind of report holds, in order. The answer comes first."""

import re
from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from remedcore._arrays import Floats
from remedcore._planning.problem.study import Study
from remedcore._report import costs, html, plan_plots
from remedcore._report.maps import PlumeMap
from remedcore._report.operation_plots import rehearsal_plot, samples_plot
from remedcore._report.operation_summary import rehearsal_sections, update_sections
from remedcore._report.pictures import as_png
from remedcore._report.sections import Picture, Result, Section
from remedcore._report.summary import plan_sections, simulation_sections
from remedcore._report.survey_plots import network_plot
from remedcore._report.survey_summary import network_sections
from remedcore._report.tradeoff_summary import tradeoff_sections
from remedcore._report.trend_plots import plume_plot, series_plots
from remedcore._report.trend_summary import trend_sections
from remedcore._report.wording import Wording

# A map has so many frames, or fewer if it is one of several.
_FRAMES = 11, 6
_PLANT = "All extracted water together. Its concentration is that at each period's end."
_CHANCE = (
    "The share of the aquifers that the plan was checked on. A concentration is compared with its last limit "
    "everywhere, at any depth, also where that limit does not apply."
)
_DOUBTS = (
    "How much of the variance in the closest limits one exact measurement would remove, at all depths. "
    "This is to first order, and counts only the two fields of [uncertainty]: conductivity and first plume."
)
_WORTH = (
    "What a new well would save if it took over a tenth of the water, in the periods in which that pays. "
    "This is to first order, and before the well's own cost."
)


def _shown(section: Section, figure: Figure, caption: str) -> Section:
    return replace(section, pictures=[Picture(as_png(figure), caption)])


def _inputs(given: Sequence[tuple[str, object]], seed: int | None) -> Section:
    rows = [("remedcore", version("remedcore")), *[("seed", seed)] * (seed is not None), *given]
    return Section("Inputs", rows=rows, left=2, headed=False)


class Appraisal(NamedTuple):
    """What the plan's own figures do not say.

    If it was `compared` with constant rates, the `saving` is None where no such rates would do.
    """

    remarks: Sequence[str]
    compared: bool = False
    saving: float | None = None
    worth: Figure | None = None
    chance: Figure | None = None
    doubts: Figure | None = None


def _over_time(result: Result, study: Study, readings: Floats) -> Section:
    caption = "Each limited place over time. A mark stands where a limit applies."
    figure = plan_plots.limits_plot(study, readings, Wording(result))
    return _shown(Section("The limits over time"), figure, caption) if study.definition.limits else Section()


def _maps(title: str, plumes: Sequence[PlumeMap]) -> dict[str, Section]:
    return {
        f"map {at}" if at else "map": Section(
            title + f": {plume.name}" * bool(plume.name), frames=plume.frames(_FRAMES[len(plumes) > 1])
        )
        for at, plume in enumerate(plumes)
    }


def _saving(plan: Result, appraisal: Appraisal) -> list[str]:
    if not appraisal.compared:
        return []
    if appraisal.saving is None:
        return ["No constant rates at these wells would meet the limits"]
    if (share := appraisal.saving / (plan["cost"]["total"] + appraisal.saving or 1)) < 5e-4:
        return ["The best constant rates at these wells would cost about the same"]
    amount = Wording(plan).money(float(f"{appraisal.saving:.2g}"))
    return [f"It saves about {amount}, or {share:.1%}, over the best constant rates at these wells"]


def _spending(run: Result, study: Study) -> Section:
    if not (rows := costs.yearly_rows(run)):
        return Section()
    prices = study.definition.prices
    basis = f"All are discounted to the start, at {np.expm1(prices.discount * prices.year):.3%} a year."
    caption = re.sub(r"\.?0+%", "%", basis) if prices.discount else "Costs are not discounted."
    title = Wording(run).cost_axis("Cost by year and kind").removesuffix(" (currency)")
    return _shown(Section(title, rows=rows), costs.yearly_plot(run), caption)


def plan_report(
    plan: Result,
    run: Result,
    study: Study,
    plumes: Sequence[PlumeMap],
    readings: Floats,
    appraisal: Appraisal,
    rebound: tuple[Section, list[str]],
) -> bytes:
    own, budget = plan_sections(plan), simulation_sections(run)["mass" if run["mass"] else "water"]
    *answer, checked, model = own["verdict"].lines
    sections = {
        "verdict": Section(
            lines=[*answer, *_saving(plan, appraisal), checked, *appraisal.remarks, *rebound[1], model]
        ),
        "refined": own["refined"],
        "wells": own["wells"],
        **_maps("The map over time", plumes),
        "chance": _shown(Section("The chance of missing a limit"), appraisal.chance, _CHANCE)
        if appraisal.chance
        else Section(),
        "chances": own["chances"],
        "rates": _shown(own["rates"], plan_plots.schedule_plot(plan), "The schedule.")
        if plan["wells"]
        else Section(),
        "plant": _shown(Section("At the plant"), costs.plant_plot(run), _PLANT)
        if any(run["plant"]["flow"])
        else Section(),
        "history": _over_time(plan, study, readings),
        "rebound": rebound[0],
        "budget": _shown(budget, plan_plots.budget_plot(run), "The budget, and its totals at the end."),
        "spending": _spending(run, study),
        "costs": _shown(
            replace(own["others"], title="This network and the next best"),
            plan_plots.costs_plot(plan),
            "The plan, and any next best networks.",
        ),
        "limits": replace(own["limits"], title=own["limits"].title or "Binding limits"),
    }
    if any(limit["price"] for limit in plan["limits"]):
        sections["limits"] = _shown(
            sections["limits"], plan_plots.prices_plot(plan), "These savings are estimates for small changes."
        )
    if appraisal.worth:
        sections["worth"] = _shown(Section("What one more well would be worth"), appraisal.worth, _WORTH)
    if appraisal.doubts:
        sections["doubts"] = _shown(Section("Where to drill and test next"), appraisal.doubts, _DOUBTS)
    if search := plan.get("search"):
        bred = f", among {search['chromosomes']:,} networks that were bred" * bool(search["chromosomes"])
        sections["search"] = Section("The search", [f"{search['solves']:,} solves{bred}."])
        if any(search["history"]):
            caption = "The best total by generation, on the model that screened the networks."
            sections["search"] = _shown(sections["search"], plan_plots.search_plot(plan), caption)
    sections["inputs"] = _inputs(study.definition.given, (search or plan["reliability"] or {}).get("seed"))
    return html.report(plan, sections, plan["feasible"] and plan["verification"]["holds"] is not False)


def update_report(
    update: Result,
    study: Study,
    plumes: Sequence[PlumeMap],
    readings: Floats,
    rebound: tuple[Section, list[str]],
) -> bytes:
    own, rates = update_sections(update), plan_plots.schedule_plot(update)
    sections = own | {
        "rates": _shown(own["rates"], rates, "What was pumped, and what to pump."),
        **_maps("The estimated plume, and its forecast", plumes),
        "history": _over_time(update, study, readings),
        "rebound": rebound[0],
    }
    if update["samples"]:
        sections["samples"] = _shown(
            Section("The samples"), samples_plot(update), "On the line, model and measurement agree."
        )
    return html.report(
        update, sections | {"inputs": _inputs(study.definition.given, None)}, update["feasible"]
    )


def rehearsal_report(rehearsal: Result, study: Study) -> bytes:
    sections = rehearsal_sections(rehearsal)
    sections["outcomes"] = _shown(
        sections["outcomes"], rehearsal_plot(rehearsal), "The upright line is the tolerance."
    )
    rates = plan_plots.schedule_plot(rehearsal)
    sections["plan"] = _shown(Section("The plan"), rates, "The fixed plan's schedule.")
    assumed = [(f"uncertainty.{key}", value) for key, value in rehearsal["uncertainty"].items()]
    return html.report(
        rehearsal,
        sections
        | {"inputs": _inputs(list(dict([*assumed, *study.definition.given]).items()), rehearsal["seed"])},
        True,
    )


def tradeoff_report(result: Result, study: Study) -> bytes:
    sections = tradeoff_sections(result)
    sections["plans"] = _shown(
        sections["plans"], plan_plots.tradeoff_plot(result), "A design for each value."
    )
    inputs = _inputs(study.definition.given, result["plans"][0]["search"]["seed"])
    return html.report(
        result, sections | {"inputs": inputs}, any(plan["feasible"] for plan in result["plans"])
    )


def network_report(network: Result, given: Sequence[tuple[str, object]], seed: int) -> bytes:
    sections = network_sections(network)
    drawn = _shown(
        Section("The network"), network_plot(network), "The sites, and what other budgets would buy."
    )
    return html.report(
        network,
        {"verdict": sections["verdict"], "map": drawn} | sections | {"inputs": _inputs(given, seed)},
        True,
    )


def trends_report(result: Result, given: Sequence[tuple[str, object]]) -> bytes:
    sections = trend_sections(result)
    for name, found in result["analytes"].items():
        caption = "An open triangle is a non-detect at its limit, and a dashed line the standard."
        sections[f"wells {name}"].pictures += [
            Picture(as_png(one), caption) for one in series_plots(name, found)
        ]
        if found["plume"]:
            figure, caption = plume_plot(result, name), "The plume's mass, area and centre, round by round."
            sections[f"plume {name}"] = _shown(sections[f"plume {name}"], figure, caption)
    return html.report(result, sections | {"inputs": _inputs(given, None)}, True)
