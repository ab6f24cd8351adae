"""Maps of the plume and the wells."""

from collections.abc import Mapping, Sequence
from textwrap import wrap
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from remedcore._arrays import Floats
from remedcore._mesh.places import Lines, Region
from remedcore._planning.problem.definition import FEASIBLE, Extent
from remedcore._planning.problem.study import Study
from remedcore._report.map_marks import Legend, add_legend, draw_site, draw_zones
from remedcore._report.pictures import Film, Plot, plain
from remedcore._report.sections import Picture
from remedcore._report.wording import Wording

_PIXELS = 45_000
_LIMIT: dict[str, Any] = {"color": "#0b3c8a", "linewidth": 1.4, "linestyle": "--"}
_FLAG = "#b3300a"


class Traces(NamedTuple):
    """Path lines, and the rings of each well's capture zone."""

    lines: Sequence[Floats]
    zones: Mapping[str, Sequence[Floats]]


class PlumeMap:
    """`states` has a row for time zero and each period's end. The `flags` are written above it.

    It shows one `solute`, or else the sum of all.
    Of a layered model it shows the top's head, and the highest concentration at any depth. At the start, the
    heads are those under the first period's pumping. Fields are drawn from a lattice about as fine as the
    picture, so the mesh's size hardly matters.
    """

    def __init__(
        self,
        study: Study,
        states: Floats,
        solute: int | None,
        wells: Sequence[int],
        rates: Floats,
        traces: Traces,
        words: Wording,
        flags: Sequence[str],
    ) -> None:
        self._study, self._states, self._wells, self._rates = study, states, list(wells), rates
        cells = study.definition.aquifer.cells
        self._made_up = bool(cells and not cells.system.grid.plan.drawn)
        self._traces, self._words = traces, words
        self._flags = [*flags, *["The grid has no vertices, so x is the cell's number."] * self._made_up]
        model, self._box = study.model, view(study, states)
        self._x, self._y = pixels(self._box)
        self._inside, self._seen = model.from_above(np.column_stack([self._x.ravel(), self._y.ravel()]))
        heads = np.array([self._seen(state[: model.nodes], False) for state in states[1:]]) + model.datum
        least, most = heads[:, self._inside].min(), heads[:, self._inside].max()
        self._head_levels = np.array(MaxNLocator(14).tick_values(least, most + 1e-6))
        names, plumes = study.definition.aquifer.names, model.plumes(states)
        summed = solute is None and len(names) > 1
        self.name = "all solutes" if summed else names[solute or 0] if names else ""
        self._plume = plumes.sum(axis=1) if summed or not model.transport else plumes[:, solute or 0]
        limits = [] if summed else study.definition.concentration_limits(solute or 0)
        self._bounds, self._peak = (
            sorted({limit.bound for limit in limits}),
            float(self._plume.max(initial=0)),
        )
        self._levels = _plume_levels(self._peak, self._bounds) if self._peak > 0 else self._head_levels

    def _sampled(self, values: Floats, highest: bool) -> Any:
        return np.ma.masked_array(self._seen(values, highest), ~self._inside).reshape(self._x.shape)

    def _when(self, period: int) -> str:
        moment = self._words.moment(period)
        return moment[0].upper() + moment[1:]

    def _draw_fields(self, axes: Axes, period: int) -> list[Any]:
        """Return what was drawn, the filled contours first."""
        model, grid = self._study.model, (self._x, self._y)
        shown = head = self._sampled(self._states[period or 1, : model.nodes] + model.datum, False)
        if self._peak > 0:
            shown = self._sampled(self._plume[period], True)
        colours = ("YlOrBr", 220) if self._peak > 0 else ("Blues", 140)
        drawn = [
            axes.contourf(
                *grid,
                shown,
                levels=self._levels,
                cmap=colours[0],
                norm=BoundaryNorm(self._levels, colours[1]),
                alpha=0.7 if self._study.definition.backdrop.picture else None,
                zorder=0,
            )
        ]
        if not self._made_up and len(
            levels := self._head_levels[
                np.abs(self._head_levels - (head.max() + head.min()) / 2) < 0.499 * (head.max() - head.min())
            ]
        ):
            drawn.append(
                axes.contour(*grid, head, levels=levels, colors="0.35", linewidths=0.5, linestyles="-")
            )
            axes.clabel(drawn[-1], fontsize=7, fmt="%g")
        # A cell that an optimum holds on its limit meets it, so it lies outside the outline.
        passed = [bound * (1 + FEASIBLE) for bound in self._bounds]
        if crossed := [level for level in passed if self._peak > 0 and shown.min() < level < shown.max()]:
            drawn.append(
                axes.contour(
                    *grid, shown, levels=crossed, colors=_LIMIT["color"], linewidths=1.4, linestyles="--"
                )
            )
        axes.set_title(
            plain(self._when(period) + ", with the wells at work" * bool(not period and self._rates[0].any()))
        )
        return drawn

    def _draw_traces(self, axes: Axes) -> tuple[list[Any], Legend]:
        """Path lines would hide the capture zones, so they are drawn only where there are none."""
        drawn, legend = draw_zones(axes, self._traces.zones)
        if self._traces.lines and not drawn:
            drawn = [
                axes.add_collection(LineCollection(self._traces.lines, colors="#009e73", linewidths=0.5))
            ]
            legend = {"path line": drawn[0]}
        return drawn, legend

    def _figure(self, periods: Sequence[int], title: str) -> tuple[Figure, list[Any]]:
        study, count, units = self._study, len(periods), self._study.definition.units
        flags = [line for flag in self._flags for line in wrap(flag, 85)]
        figure, legend = map_panels(self._box, count, len(flags)), Legend()
        for axes, period in zip(panels := figure.axes, periods, strict=True):
            drawn = self._draw_fields(axes, period)
            traces, traced = self._draw_traces(axes) if axes is panels[0] else ([], {})
            legend |= draw_site(axes, study, self._wells, self._rates, self._box) | traced
            axes.label_outer()
        plume = f"{self.name or 'concentration'} ({units.concentration})"
        cells = study.definition.aquifer.cells
        plume += ", highest at any depth" * (cells.system.grid.layers > 1 if cells else study.model.solid)
        head = f"head ({units.length})"
        figure.colorbar(
            drawn[0],
            ax=panels,
            label=plain(plume if self._peak > 0 else head),
            ticks=self._levels,
            format="%g",
            shrink=0.7,
        )
        legend[head] = Line2D([], [], color="0.35", linewidth=0.5)
        legend |= {"concentration limit": Line2D([], [], **_LIMIT)} if self._bounds else {}
        add_legend(figure, legend, min(len(legend), 4))
        if lines := [*[title] * bool(title), *flags]:
            figure.suptitle("\n".join(map(plain, lines)), color=_FLAG if flags else "black", fontsize=11)
        return figure, drawn + traces

    def figure(self, periods: Sequence[int]) -> Figure:
        """Draw a panel for each of some periods' ends. The capture zones are in the first."""
        return self._figure(periods, self._study.definition.title)[0]

    def frames(self, most: int) -> list[Picture]:
        """Return pictures of one size, from the start to the end."""
        last = len(self._states) - 1
        periods = np.unique(np.linspace(0, last, min(last + 1, most)).round()).astype(int).tolist()
        (figure, drawn), found = self._figure([0], ""), []
        film, axes = Film(figure, figure.axes[0]), figure.axes[0]
        for period in periods:
            if period:
                for artist in drawn:
                    artist.remove()
                drawn = self._draw_fields(axes, period)
            found.append(Picture(film.frame(), self._when(period)))
        return found


def _plume_levels(peak: float, bounds: list[float]) -> Floats:
    """Steps of about half a decade, from under the lowest limit (or a thousandth of the peak) to the peak."""
    least = max(min([peak / 1000, *(bound / 5 for bound in bounds)]), peak * 1e-7)
    steps = np.outer(10.0 ** np.arange(np.floor(np.log10(least)), np.log10(peak) + 2), [1, 3]).ravel()
    return steps[
        np.searchsorted(steps, least, side="right") - 1 : np.searchsorted(steps, peak * (1 + 1e-9)) + 1
    ]


def view(study: Study, states: Floats) -> Floats:
    """Return a map's two corners. A MODFLOW model may cover a region, of which just the site is shown."""
    model, definition = study.model, study.definition
    whole = np.array([model.plan.points.min(axis=0), model.plan.points.max(axis=0)])
    if not definition.aquifer.cells:
        return whole
    spots = [one.spot for one in definition.wells] + [one.spot for one in definition.observations]
    spots += [spot for limit in definition.limits for spot in limit.spots]
    parts = [np.reshape([spot.at[:2] for spot in spots], (-1, 2))]
    for place in {one.place.place for one in definition.limits if isinstance(one.place, Extent)}:
        lines = place.outline if isinstance(place, Region) else place
        parts += lines.parts if isinstance(lines, Lines) else ()
    for solute, plume in enumerate(model.plumes(states).max(axis=0)):
        bounds = [one.bound / 5 for one in definition.concentration_limits(solute)]
        parts.append(model.points[plume > min([plume.max() / 100, *bounds]), :2])
    if not len(points := np.vstack(parts)):
        return whole
    middle, span = (points.min(axis=0) + points.max(axis=0)) / 2, np.ptp(points, axis=0)
    # A plume's own extent says how much to show; a few wells do not.
    least = 2 * np.median(model.plan.node_sizes) if model.transport else np.ptp(whole, axis=0).max() / 6
    box = np.clip(middle + [[-1], [1]] * (span / 2 + max(0.15 * span.max(), least)), *whole)
    return np.asarray(box if 0 < np.ptp(box, axis=0).prod() < np.ptp(whole, axis=0).prod() / 3 else whole)


def map_panels(box: Floats, count: int, notes: int = 0) -> Figure:
    """Return so many maps, stacked if they are wide, with room above for some lines of notes."""
    stacked = (shape := shape_of(box)) < 0.8
    width, height = (9, 1.6 + 7 * count * shape) if stacked else (4.5 + 3.5 * count, 1.8 + 4.4 * shape)
    figure = Plot((width, height + 0.22 * notes), layout="compressed")
    rows, columns = (count, 1) if stacked else (1, count)
    figure.subplots(rows, columns, sharex=True, sharey=True, subplot_kw={"box_aspect": shape})
    return figure


def pixels(box: Floats) -> tuple[Floats, ...]:
    """Return the x and y of a lattice that is about as fine as a picture."""
    counts = np.sqrt(_PIXELS * shape_of(box) ** np.array([-1, 1])).astype(int)
    return tuple(np.meshgrid(*map(np.linspace, *box, counts)))


def shape_of(box: Floats) -> float:
    span = box[1] - box[0]
    return float(np.clip(span[1] / span[0], 0.2, 2.5))
