"""Plots of a plan over time, and of its costs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from remedcore._arrays import Floats
from remedcore._planning.problem.definition import OF_SOLUTE, Limit
from remedcore._planning.problem.study import Study
from remedcore._report.pictures import COLOURS, DASHES, Plot, along_time, plain
from remedcore._report.sections import Result, money, place
from remedcore._report.tradeoff_summary import standing, worded
from remedcore._report.wording import Wording

_MOST_NAMED, _MOST_GREY, _MOST_BARS = 6, 60, 10
_FAILED = {"no plan": "no plan; the closest", "does not hold": "does not hold"}


def _panel(height: float = 3.6) -> tuple[Figure, Axes]:
    figure = Plot((9, height), layout="constrained")
    return figure, figure.add_subplot()


def _style(at: int) -> dict[str, Any]:
    return {"color": COLOURS[at % len(COLOURS)], "linestyle": DASHES[at % len(DASHES)], "linewidth": 1.8}


def _legend(axes: Axes, entries: Sequence[tuple[str, dict[str, Any]]]) -> None:
    """Matplotlib would drop a label that starts with an underscore, so the texts are set afterwards."""
    handles = [Line2D([], []) for _ in entries]
    for handle, (_, style) in zip(handles, entries, strict=True):
        handle.update(style)
    legend = axes.legend(
        handles,
        ["x"] * len(entries),
        frameon=False,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        ncols=1 + len(entries) // 14,
    )
    for text, (label, _) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(plain(label[:40]))


def schedule_plot(result: Result) -> Figure:
    """Wells that have rates from `before` show those too, faintly, after the periods that are done."""
    wells, units, words, done = (
        result["wells"],
        result["units"],
        Wording(result),
        result.get("periods_done", 0),
    )
    last = len(result["time"]["ends"]) if "periods_done" in result else result["finish"]
    times = words.times[: last + 1]
    (figure, axes), entries = _panel(), []
    for at, (name, well) in enumerate(
        (name, well) for name, well in wells.items() if any(well["rates"]) or len(wells) < 8
    ):
        axes.stairs(well["rates"][:last], times, baseline=None, **_style(at))
        entries.append((name, _style(at)))
        if "before" in well:
            axes.stairs(
                well["before"][done:],
                times[done:],
                baseline=None,
                color=COLOURS[at % len(COLOURS)],
                alpha=0.35,
            )
    if any("before" in well for well in wells.values()):
        axes.axvspan(times[0], float(times[done]), color="0.92", zorder=0)
        entries += [
            ("the plan before", {"color": "0.7", "linewidth": 1}),
            ("done", {"color": "0.92", "linewidth": 9}),
        ]
    axes.axhline(0, color="0.5", linewidth=0.6)
    axes.set_ylabel(plain(f"rate ({units['rate']}); extraction is positive"))
    along_time(axes, words, last)
    _legend(axes, entries[:42])
    return figure


class History(NamedTuple):
    """One limited place: its value at each period's end, its limits, and how near it comes to them."""

    name: str
    values: Floats
    limits: list[Limit]
    nearness: float


def histories(study: Study, readings: Floats) -> dict[str, list[History]]:
    """Return them by quantity and solute, with the nearest to their limits first."""
    limit_rows, groups = study.limit_rows, dict[object, list[int]]()
    for at, limit in enumerate(study.definition.limits):
        groups.setdefault((limit.subject, limit.sign), []).append(at)
    found: dict[str, list[History]] = {}
    for members in groups.values():
        limits, rows = (
            [study.definition.limits[at] for at in members],
            slice(*np.searchsorted(limit_rows.owner, [members[0], members[0] + 1])),
        )
        first, where = limits[0], limits[0].where
        values = first.sign * (
            first.sign * (readings[:, limit_rows.probe[rows]] + limit_rows.offset[rows])
        ).max(axis=1)
        nearness = max(limit.miss(values[limit.period - 1]) / limit.scale for limit in limits)
        name = (
            place(where if isinstance(where, str) else list(where))
            if where
            else f"{first.name}, at its worst"
        )
        title = " ".join(filter(None, [study.definition.solute_of(first), first.quantity.replace("_", " ")]))
        found.setdefault(title, []).append(History(name, values, limits, nearness))
    return {quantity: sorted(listed, key=lambda one: -one.nearness) for quantity, listed in found.items()}


def limits_plot(study: Study, readings: Floats, words: Wording, later: str = "aftercare") -> Figure:
    """A panel for each limited quantity and solute. The places nearest to their limits are named."""
    found, units, times = (
        histories(study, readings),
        study.definition.units,
        words.times[1 : len(readings) + 1],
    )
    figure = Plot((9, 0.4 + (3.2 if len(found) < 3 else 2.3) * max(len(found), 1)), layout="constrained")
    for row, (title, listed) in enumerate(found.items(), start=1):
        axes, quantity, entries = figure.add_subplot(len(found), 1, row), listed[0].limits[0].quantity, []
        for at, one in enumerate(listed[:_MOST_GREY]):
            style = _style(at) if at < _MOST_NAMED else {"color": "0.8", "linewidth": 0.7}
            axes.plot(
                times, one.values, marker="." if len(times) < 3 else "", zorder=2 if at < _MOST_NAMED else 1
            )[0].update(style)
            entries += [(one.name if at < _MOST_NAMED else "others", style)] * (at <= _MOST_NAMED)
        bounds = np.array(
            list(
                {
                    (times[limit.period - 1], limit.bound)
                    for one in listed[:_MOST_GREY]
                    for limit in one.limits
                }
            )
        )
        mark: dict[str, Any] = {
            "color": "black",
            "marker": "_",
            "markersize": 14,
            "markeredgewidth": 2,
            "linestyle": "none",
        }
        axes.plot(*bounds.T, zorder=3)[0].update(mark)
        axes.hlines(
            np.unique(bounds[:, 1])[:_MOST_NAMED], words.times[0], times[-1], color="black", linewidth=0.4
        )
        least = np.abs(bounds[:, 1]).min()
        if quantity in OF_SOLUTE and max(one.values.max() for one in listed) > 10 * least > 0:
            axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(least)))
            axes.yaxis.set_major_formatter("{x:g}")
            axes.set_ylim(bottom=min(0, *(one.values.min() for one in listed)))
        axes.set_ylabel(plain(f"{title} ({units.of(quantity)})"))
        along_time(axes, words, len(times))
        if (finish := study.definition.finish) < len(times):
            axes.axvspan(times[finish - 1], times[-1], color="0.92", zorder=0)
            entries.append((later, {"color": "0.92", "linewidth": 9}))
        _legend(axes, [*entries, ("limit", mark)])
    return figure


def budget_plot(run: Result) -> Figure:
    """Each solute's budget; without a solute, the water's. A term has one style in all panels."""
    units, words, count, mass = run["units"], Wording(run), run["finish"] + 1, run["mass"]
    budgets = mass.get("solutes", {"solute": mass}) if mass else {"water": run["water"]}
    figure, styles = Plot((9, 1.2 + 2.4 * len(budgets)), layout="constrained"), dict[str, dict[str, Any]]()
    for row, (name, budget) in enumerate(budgets.items(), start=1):
        axes = figure.add_subplot(len(budgets), 1, row)
        series = {key: np.array(values[:count]) for key, values in budget.items() if key != "imbalance"}
        largest = max(np.abs(values).max() for values in series.values())
        shown = [key for key, values in series.items() if np.abs(values).max() > 1e-4 * largest]
        for key in shown:
            axes.plot(words.times[:count], series[key])[0].update(styles.setdefault(key, _style(len(styles))))
        axes.set_ylabel(
            plain(f"{name} ({units['mass'] if mass else units['length'] + '³'}); flows are totals")
        )
        along_time(axes, words, count - 1)
        _legend(axes, [(key.replace("_", " "), styles[key]) for key in shown])
    return figure


def costs_plot(plan: Result) -> Figure:
    """The plan, and under it the next best networks."""
    networks = [plan, *plan.get("search", {}).get("runners_up", [])]
    (figure, axes), rows = _panel(1.3 + 0.4 * len(networks)), -np.arange(len(networks))
    fixed, operating = ([one["cost"][key] for one in networks] for key in ("fixed", "operating"))
    axes.barh(rows, fixed, color=COLOURS[0], label="fixed")
    bars = axes.barh(rows, operating, left=fixed, color=COLOURS[4], label="operating")
    axes.bar_label(bars, [money(one["cost"]["total"]) for one in networks], padding=3)
    axes.set_yticks(rows, [plain(_shortened(", ".join(one["wells"]) or "no wells")) for one in networks])
    axes.set(xlabel=plain(Wording(plan).cost_axis()), xmargin=0.15)
    axes.xaxis.set_major_formatter("{x:,.10g}")
    axes.locator_params(axis="x", nbins=6)
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _shortened(text: str) -> str:
    return text if len(text) <= 40 else text[:39] + "…"


def prices_plot(plan: Result) -> Figure:
    """What each binding limit would save if it were eased a little."""
    priced = sorted((one for one in plan["limits"] if one["price"]), key=lambda one: -one["eased"]["saves"])
    priced, words = priced[:_MOST_BARS], Wording(plan)
    (figure, axes), rows = _panel(1.2 + 0.35 * len(priced)), -np.arange(len(priced))
    axes.barh(rows, [one["eased"]["saves"] for one in priced], color=COLOURS[0])
    labels = (
        "{}, {}: by {by:g} {unit}".format(
            _shortened(" at ".join(filter(None, [one.get("solute"), place(one["where"])]))),
            words.end(one["period"]),
            **one["eased"],
        )
        for one in priced
    )
    axes.set_yticks(rows, list(map(plain, labels)))
    axes.set_xlabel(plain(words.cost_axis("saving if eased")))
    axes.xaxis.set_major_formatter("{x:,.10g}")
    return figure


def tradeoff_plot(result: Result) -> Figure:
    """The cost against the key; and what the goal is, if that is time or mass."""
    values, plans = result["values"], result["plans"]
    numeric = all(type(value) in (int, float) for value in values)
    x, goals = (
        np.array(values if numeric else range(len(values)), float),
        {one["goal"]["minimize"] for one in plans},
    )
    series = {Wording(plans[0]).cost_axis("total cost"): [plan["cost"]["total"] for plan in plans]}
    if any(plan["goal"]["free_end"] for plan in plans):
        series["time taken (years)"] = [Wording(plan).years[plan["finish"]] for plan in plans]
    if "mass" in goals:
        series[f"mass left ({result['units']['mass']})"] = [plan["goal"]["mass_left"] for plan in plans]
    figure, order = Plot((9, 1.2 + 2.6 * len(series)), layout="constrained"), np.argsort(x, kind="stable")
    figure.subplots(len(series), sharex=True)
    standings = np.array(list(map(standing, plans)))
    for axes, (label, listed) in zip(figure.axes, series.items(), strict=True):
        y = np.array(listed, float)
        axes.plot(x[order], np.where(standings == "no plan", np.nan, y)[order], color=COLOURS[0])
        for name in dict.fromkeys(standings.tolist()):
            mark, colour = {"no plan": "x", "does not hold": "^"}.get(name, "o"), COLOURS[name in _FAILED]
            axes.plot(
                x[standings == name], y[standings == name], mark, color=colour, label=_FAILED.get(name, name)
            )
        axes.set_ylabel(plain(label))
        axes.yaxis.set_major_formatter("{x:,.10g}")
        if numeric and result["key"].strip().lower() == "uncertainty.reliability":
            found, low, high = np.array(
                [[one["reliability"][key] for one in plans] for key in ("found", "low", "high")]
            )
            label = "found in other aquifers,\nat 95% confidence"
            axes.errorbar(
                found, y, xerr=[found - low, high - found], fmt="|", color="0.45", linewidth=0.8, label=label
            )
    figure.axes[0].legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    axes.set_xlabel(plain(result["key"]))
    if numeric and 0 < 30 * x.min() < x.max():
        axes.set_xscale("log")
    if not numeric or len(x) <= _MOST_BARS:
        axes.set_xticks(x, [plain(_shortened(f"{one:,.10g}" if numeric else worded(one))) for one in values])
    return figure


def search_plot(plan: Result) -> Figure:
    (figure, axes), history = _panel(2.8), np.array(plan["search"]["history"], float)
    axes.plot(np.arange(1, len(history) + 1), history, "o-", color=COLOURS[0], drawstyle="steps-post")
    axes.set(xlabel="generation (count)", ylabel=plain(Wording(plan).cost_axis("best total cost")))
    axes.locator_params(axis="x", integer=True)
    axes.yaxis.set_major_formatter("{x:,.10g}")
    return figure
