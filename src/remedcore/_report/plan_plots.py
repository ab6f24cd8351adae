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
from remedcore._report.pictures import COLOURS, DASHES, Plot, plain
from remedcore._report.sections import Result, money, place

_MOST_NAMED, _MOST_GREY, _MOST_BARS = 6, 60, 10
_COST = "cost (currency)"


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


def schedule_plot(wells: Result, times: Sequence[float], units: Result, done: int = 0) -> Figure:
    """Wells that have rates from `before` show those too, faintly, after the periods that are `done`."""
    (figure, axes), entries = _panel(), []
    for at, (name, well) in enumerate(
        (name, well) for name, well in wells.items() if any(well["rates"]) or len(wells) < 8
    ):
        axes.stairs(well["rates"], times, baseline=None, **_style(at))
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
        axes.axvspan(0, times[done], color="0.92", zorder=0)
        entries += [
            ("the plan before", {"color": "0.7", "linewidth": 1}),
            ("done", {"color": "0.92", "linewidth": 9}),
        ]
    axes.axhline(0, color="0.5", linewidth=0.6)
    axes.set(
        xlabel=plain(f"time ({units['time']})"),
        ylabel=plain(f"rate ({units['rate']}); extraction is positive"),
        xlim=(0, times[-1]),
    )
    _legend(axes, entries[:42])
    return figure


class _History(NamedTuple):
    """One limited place: its value at each period's end, its limits, and how near it comes to them."""

    name: str
    values: Floats
    limits: list[Limit]
    nearness: float


def _histories(study: Study, readings: Floats) -> dict[str, list[_History]]:
    limit_rows, groups = study.limit_rows, dict[object, list[int]]()
    for at, limit in enumerate(study.definition.limits):
        groups.setdefault((limit.quantity, limit.place, limit.sign), []).append(at)
    found: dict[str, list[_History]] = {}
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
        found.setdefault(first.quantity, []).append(_History(name, values, limits, nearness))
    return {quantity: sorted(listed, key=lambda one: -one.nearness) for quantity, listed in found.items()}


def limits_plot(study: Study, readings: Floats) -> Figure:
    """A panel for each limited quantity. The places that come nearest to their limits are named."""
    found, units, times = (
        _histories(study, readings),
        study.definition.units,
        np.cumsum(study.definition.aquifer.periods),
    )
    figure = Plot((9, 0.4 + 3.2 * max(len(found), 1)), layout="constrained")
    for row, listed in enumerate(found.values(), start=1):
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
        axes.hlines(np.unique(bounds[:, 1])[:_MOST_NAMED], 0, times[-1], color="black", linewidth=0.4)
        least = np.abs(bounds[:, 1]).min()
        if quantity in OF_SOLUTE and max(one.values.max() for one in listed) > 10 * least > 0:
            axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(least)))
            axes.yaxis.set_major_formatter("{x:g}")
            axes.set_ylim(bottom=min(0, *(one.values.min() for one in listed)))
        axes.set(
            xlabel=plain(f"time ({units.time})"),
            ylabel=plain(f"{quantity.replace('_', ' ')} ({units.of(quantity)})"),
        )
        _legend(axes, [*entries, ("limit", mark)])
    return figure


def budget_plot(run: Result) -> Figure:
    """The solute's budget; without a solute, the water's."""
    (figure, axes), units, budget = _panel(), run["units"], run["mass"] or run["water"]
    series = {key: np.array(values) for key, values in budget.items() if key != "imbalance"}
    largest = max(np.abs(values).max() for values in series.values())
    shown = [key for key, values in series.items() if np.abs(values).max() > 1e-4 * largest]
    for at, key in enumerate(shown):
        axes.plot(run["times"], series[key])[0].update(_style(at))
    what = f"solute ({units['mass']})" if run["mass"] else f"water ({units['length']}³)"
    axes.set(
        xlabel=plain(f"time ({units['time']})"),
        ylabel=plain(f"{what}; flows are totals"),
        xlim=(0, run["times"][-1]),
    )
    _legend(axes, [(key.replace("_", " "), _style(at)) for at, key in enumerate(shown)])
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
    axes.set(xlabel=_COST, xmargin=0.13)
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _shortened(text: str) -> str:
    return text if len(text) <= 40 else text[:39] + "…"


def prices_plot(plan: Result, limits: Sequence[Limit]) -> Figure:
    """What each binding limit would save if it were eased by a hundredth of its scale."""
    priced = [
        (one["price"] * limit.scale / 100, one, limit)
        for one, limit in zip(plan["limits"], limits, strict=True)
        if one["price"]
    ]
    priced = sorted(priced, key=lambda row: -row[0])[:_MOST_BARS]
    (figure, axes), rows = _panel(1.2 + 0.35 * len(priced)), -np.arange(len(priced))
    axes.barh(rows, [row[0] for row in priced], color=COLOURS[0])
    labels = (
        f"{_shortened(place(one['where']))}, period {one['period']}: by {limit.scale / 100:.2g} {one['unit']}"
        for _, one, limit in priced
    )
    axes.set_yticks(rows, list(map(plain, labels)))
    axes.set_xlabel("saving if eased (currency)")
    return figure


def search_plot(search: Result) -> Figure:
    (figure, axes), history = _panel(2.8), np.array(search["history"], float)
    axes.plot(np.arange(1, len(history) + 1), history, "o-", color=COLOURS[0], drawstyle="steps-post")
    axes.set(xlabel="generation (count)", ylabel=f"best total {_COST}")
    axes.locator_params(axis="x", integer=True)
    axes.yaxis.set_major_formatter("{x:,.6g}")
    return figure
