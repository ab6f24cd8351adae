"""A plan's costs by year and by kind, and its plant."""

import numpy as np
from matplotlib.figure import Figure

from remedcore._arrays import Floats
from remedcore._planning.problem.bill import FIXED
from remedcore._report.pictures import COLOURS, Plot, along_time, plain
from remedcore._report.sections import Result, Rows, by_solute
from remedcore._report.wording import Wording

_KINDS = {
    "wells": "wells",
    "pumps": "pumps",
    "plant": "plant",
    "yearly": "yearly costs",
    "running_wells": "running wells",
    "treatment": "treatment",
    "lift": "lift",
    "injection": "injection",
    "mass": "mass removed",
}
_FILLS = (*COLOURS[:6], "#f0e442", "0.35", "0.75")
_HATCHES = ("", "//", "..", "", "\\\\", "xx", "", "--", "oo")
_MOST_LABELS = 10


def by_year(run: Result) -> dict[str, Floats]:
    """Return each kind that costs anything, for the years up to the finish."""
    words, spending = Wording(run), run["spending"]
    return {
        name: words.by_year(spending[kind][: run["finish"]], kind in FIXED)
        for kind, name in _KINDS.items()
        if any(spending[kind])
    }


def yearly_rows(run: Result) -> Rows:
    words, kinds = Wording(run), by_year(run)
    if not kinds:
        return ()
    table = np.column_stack([*kinds.values(), sum(kinds.values())])
    named = [*((words.year_name(at), row) for at, row in enumerate(table)), ("all", table.sum(axis=0))]
    return [
        ("year", *kinds, "total"),
        *(
            (name, *(f"{one:,.{2 * (table.sum() < 2000)}f}" * bool(one) for one in row))
            for name, row in named
        ),
    ]


def yearly_plot(run: Result) -> Figure:
    words, kinds, figure = Wording(run), by_year(run), Plot((9, 3.6), layout="constrained")
    axes, below = figure.add_subplot(), np.zeros(len(next(iter(kinds.values()))))
    for name, costs in kinds.items():
        at = list(_KINDS.values()).index(name)
        fill = {"color": _FILLS[at], "hatch": _HATCHES[at], "edgecolor": "white", "linewidth": 0}
        axes.bar(np.arange(len(below)), costs, bottom=below, label=name, **fill)  # type: ignore[arg-type]
        below = below + costs
    years = range(0, len(below), -(-len(below) // _MOST_LABELS))
    axes.set_xticks(years, [words.year_name(year) for year in years])
    axes.set(xlabel="year (of the clean-up)", ylabel=plain(words.cost_axis()), ylim=(0, 1.05 * below.max()))
    axes.yaxis.set_major_formatter("{x:,.10g}")
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), reverse=True)
    return figure


def plant_plot(run: Result) -> Figure:
    """The total flow; with a solute, the influent's concentration and the mass removed too."""
    words, units, finish, plant = Wording(run), run["units"], run["finish"], run["plant"]
    count, times = 3 if run["mass"] else 1, words.times[: finish + 1]
    figure = Plot((9, 0.8 + 1.7 * count), layout="constrained")
    figure.subplots(count, sharex=True)
    first, *others = figure.axes
    first.stairs(plant["flow"][:finish], times, fill=True, color=COLOURS[5])
    first.set_ylabel("flow\n" + plain(f"({units['rate']})"))
    if others:
        removed = run["mass"].get("solutes", {"": run["mass"]})
        for at, (name, values) in enumerate(by_solute(plant["influent"]).items()):
            colour, influent = (
                COLOURS[(at + 1) % len(COLOURS)],
                np.where(plant["flow"], values, np.nan)[:finish],
            )
            others[0].plot(times[1:], influent, "o-", color=colour, markersize=4)
            mass = removed[name]["removed"][: finish + 1]
            others[1].plot(times, mass, color=colour, linewidth=1.8, label=plain(f" {name}"))
        if "" not in removed:
            others[1].legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        limited = [one for one in run["limits"] if one["quantity"] == "influent" and one["period"] <= finish]
        if limited:
            marks = [times[one["period"]] for one in limited], [one["bound"] for one in limited]
            others[0].plot(*marks, "k_", markersize=14, markeredgewidth=2, label="limit")
            others[0].legend(frameon=False)
        others[0].set_ylabel("influent\n" + plain(f"({units['concentration']})"))
        others[1].set_ylabel("mass removed\n" + plain(f"({units['mass']})"))
    for axes in figure.axes:
        axes.set_ylim(bottom=0)
        axes.yaxis.set_major_formatter("{x:,.6g}")
    along_time(figure.axes[-1], words, finish)
    figure.align_ylabels()
    return figure
