"""Pictures of updates and rehearsals."""

import numpy as np
from matplotlib.figure import Figure

from remedcore._report.operation_summary import STRATEGIES, strategy_name
from remedcore._report.pictures import COLOURS, DASHES, Plot, plain
from remedcore._report.sections import Result

_MISSES = (-100, -50, 0, 50, 100, 300, 1000, 10_000)


def samples_plot(result: Result) -> Figure:
    """Each measurement against what the model said of it, before and after it was fitted."""
    kinds = list(dict.fromkeys((one["quantity"], one.get("solute")) for one in result["samples"]))
    across, down = min(max(len(kinds), 1), 2), max(-(-len(kinds) // 2), 1)
    figure = Plot((1 + 4.4 * across, 4.4 * down), layout="constrained")
    for at, (kind, solute) in enumerate(kinds, start=1):
        rows = [
            (one["value"], one["expected"], one["fitted"], one["non_detect"])
            for one in result["samples"]
            if (one["quantity"], one.get("solute")) == (kind, solute)
        ]
        values, expected, fitted, below = np.array(rows, float).T
        axes, unit = (
            figure.add_subplot(down, across, at),
            result["units"]["length" if kind == "head" else kind],
        )
        if kind != "head" and (values > 0).any():
            floor = values[values > 0].min()
            values, expected, fitted = np.maximum([values, expected, fitted], floor)
            axes.set(xscale="log", yscale="log")
        axes.plot(values, expected, "x", color="0.55", markersize=4, label="the site as given")
        axes.plot(values, fitted, "o", color=COLOURS[0], markersize=3.5, label="fitted")
        axes.plot(*[[values.min(), values.max()]] * 2, color="black", linewidth=0.7)
        measured = f"measured {solute or kind} ({unit})" + "; non-detects at their limit" * bool(below.any())
        axes.set(xlabel=plain(measured), ylabel=plain(f"modelled ({unit})"))
        axes.legend(frameon=False)
    return figure


def rehearsal_plot(result: Result) -> Figure:
    figure = Plot((11, 4.8), layout="constrained")
    misses, costs = figure.add_subplot(1, 2, 1), figure.add_subplot(1, 2, 2)
    for name, colour, dashes, marker in zip(STRATEGIES, COLOURS, DASHES, "osD^v", strict=False):
        if found := result["strategies"].get(name):
            missed, paid = (np.array(found[key], float) for key in ("misses", "costs"))
            shares = 100 * np.arange(len(missed) + 1) / len(missed)
            steps = 100 * np.sort(np.append(missed, np.fmin.reduce(missed)))
            misses.step(
                steps, shares, where="post", color=colour, linestyle=dashes, label=strategy_name(name, found)
            )
            costs.plot(
                100 * missed,
                paid,
                marker,
                color=colour,
                markersize=5,
                alpha=0.8,
                markeredgewidth=0,
                label=strategy_name(name, found),
            )
    for axes in (misses, costs):
        axes.axvline(100 * result["tolerance"], color="black", linewidth=0.7)
        worst = axes.dataLim.x1
        axes.set_xscale("symlog", linthresh=100)
        axes.set_xticks(ticks := _MISSES[: np.searchsorted(_MISSES, worst) + 1])
        axes.set_xlim(right=max(ticks[-1], worst) * 1.05 + 5)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set_xlabel(f"worst miss (% of the limit){'; logarithmic past 100' * bool(worst > 100)}")
    misses.set(ylabel="fields with no worse a miss (%)", title="Reliability")
    costs.set(ylabel="operating cost (currency)", title="Each field")
    costs.yaxis.set_major_formatter("{x:,.0f}")
    misses.legend(frameon=False, loc="lower right")
    costs.legend(frameon=False)
    return figure
