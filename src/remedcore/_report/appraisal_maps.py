"""Maps of what a plan's own figures do not say: where it may fail, and where a well or a test would pay."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from remedcore._arrays import Floats
from remedcore._planning.doubts import Doubts
from remedcore._planning.problem.study import Study
from remedcore._report.map_marks import add_legend, draw_site
from remedcore._report.maps import map_panels, pixels, shape_of
from remedcore._report.pictures import Plot, plain
from remedcore._report.sections import Result
from remedcore._report.summary import percent
from remedcore._report.wording import Wording

if TYPE_CHECKING:
    from remedcore._planning.appraisal import WorthMap
    from remedcore._planning.reliability.checking import Reliability

_CHANCES = (0.5, 1, 2, 5, 10, 20, 50, 100)


def _panel(box: Floats) -> tuple[Figure, Axes]:
    figure = Plot((9, 1.4 + 7 * min(shape_of(box), 1)), layout="compressed")
    return figure, figure.add_subplot(box_aspect=shape_of(box))


def worth_figure(
    study: Study, wells: Sequence[int], rates: Floats, worth: "WorthMap", words: Wording, box: Floats
) -> Figure:
    (figure, axes), (x, y) = _panel(box), worth.places.T
    levels = np.array(MaxNLocator(8).tick_values(0, worth.savings.max()))
    levels[0] = levels[1] / 5
    lines = [np.unique(axis, return_inverse=True) for axis in (x, y)]
    savings = np.full((len(lines[1][0]), len(lines[0][0])), np.nan)
    savings[lines[1][1], lines[0][1]] = worth.savings
    drawn = axes.contourf(lines[0][0], lines[1][0], savings, levels, cmap="Greens", zorder=0)
    legend = draw_site(axes, study, wells, rates, box)
    figure.colorbar(drawn, ax=axes, label=plain(words.cost_axis("saving")), format="{x:,.6g}", shrink=0.7)
    add_legend(figure, legend, 4)
    return figure


def doubts_figure(study: Study, wells: Sequence[int], rates: Floats, found: Doubts, box: Floats) -> Figure:
    """It has a panel for each of the two fields that causes any of the doubt."""
    names, shown = ("Conductivity", "The first plume"), [at for at in (0, 1) if found.shares[at] > 0.005]
    figure, (x, y) = map_panels(box, len(shown)), np.meshgrid(found.x, found.y, indexing="ij")
    outside = ~study.model.from_above(np.column_stack([x.ravel(), y.ravel()]))[0].reshape(x.shape)
    levels = np.array(MaxNLocator(8).tick_values(0, 100 * found.removed.max()))
    levels[0] = levels[1] / 4
    for axes, at in zip(panels := figure.axes, shown, strict=True):
        removed = np.ma.masked_array(100 * found.removed[at], outside)
        drawn = axes.contourf(x, y, removed, levels, cmap="Purples", zorder=0)
        legend = draw_site(axes, study, wells, rates, box)
        axes.set_title(names[at] + f": {found.shares[at]:.0%} of the variance" * (len(shown) > 1))
        axes.label_outer()
    figure.colorbar(
        drawn, ax=panels, label="variance that one test here would remove (%)", format="%g", shrink=0.7
    )
    add_legend(figure, legend, 4)
    return figure


def chance_figure(
    study: Study, wells: Sequence[int], rates: Floats, found: "Reliability", limits: list[Result], box: Floats
) -> Figure:
    """Concentrations are shown as a field, and every other limit as a mark where it comes closest."""
    (figure, axes), (x, y), model = _panel(box), pixels(box), found.mapped.model
    colours: dict[str, Any] = {"cmap": "RdPu", "norm": BoundaryNorm(_CHANCES, 200, clip=True)}
    inside, seen = model.from_above(np.column_stack([x.ravel(), y.ravel()]))
    chance = np.ma.masked_array(seen(100 * found.chance[model.columns[1]], True).clip(0, 100), ~inside)
    axes.contourf(x, y, chance.reshape(x.shape), _CHANCES, **colours, zorder=0)
    legend, worst = draw_site(axes, study, wells, rates, box), dict[tuple[float, ...], float]()
    for limit, entry in zip(study.definition.limits, limits, strict=True):
        if (limit.quantity != "concentration" or limit.sign < 0) and entry["reliability"] < 1:
            where = tuple(entry["where"][:2])
            worst[where] = max(worst.get(where, 0), 100 * (1 - entry["reliability"]))
    if worst:
        style: dict[str, Any]
        (x, y), style = (
            np.transpose(list(worst)),
            colours | {"marker": "s", "edgecolors": "black", "zorder": 1.5},
        )
        legend["a limit that may be missed"] = axes.scatter(x, y, s=110, c=list(worst.values()), **style)
    figure.colorbar(
        ScalarMappable(**colours), ax=axes, label="chance of missing the limit (%)", format="%g", shrink=0.7
    )
    axes.set_title(f"All limits together hold in {percent(found.found)} of {found.checked_on:,} aquifers")
    add_legend(figure, legend, 4)
    return figure
