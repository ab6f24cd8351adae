"""Maps of the plume and the wells."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from remedcore._arrays import Floats, Point
from remedcore._mesh.places import Cells, Lines, Place, Points, Region
from remedcore._planning.problem.definition import Extent
from remedcore._planning.problem.study import Study
from remedcore._report.pictures import Film, Plot, plain
from remedcore._report.sections import Picture, printable

_PIXELS, _MOST_FRAMES = 45_000, 11
_HALO = [patheffects.withStroke(linewidth=2.5, foreground="white")]
_MARKS: dict[str, dict[str, Any]] = {
    "well": {"marker": "o", "color": "black", "markeredgecolor": "white", "markersize": 9},
    "unused well": {"marker": "o", "color": "0.35", "markerfacecolor": "none", "markersize": 5},
    "observation": {"marker": "+", "color": "#0b3c8a", "markersize": 9},
}
_LINES = {
    "river or drain": ("#56b4e9", 2.5),
    "other well or flux": ("0.45", 1.0),
    "source": ("#7a0177", 1.5),
    "limited": ("black", 1.8),
    "path line": ("#009e73", 0.5),
    "captured": ("#009e73", 1.5),
}
_LIMIT: dict[str, Any] = {"color": "#0b3c8a", "linewidth": 1.4, "linestyle": "--"}


class PlumeMap:
    """`states` has a row for time zero and each period's end, and `traced` has lines by their label.

    Of a layered model it shows the top's head, and the highest concentration at any depth. Fields are drawn
    from a lattice about as fine as the picture, so the mesh's size hardly matters.
    """

    def __init__(
        self, study: Study, states: Floats, wells: Sequence[int], traced: dict[str, list[Floats]]
    ) -> None:
        self._study, self._states, self._wells, self._traced = study, states, list(wells), traced
        model, mesh = study.model, study.model.plan
        low, span = mesh.points.min(axis=0), np.ptp(mesh.points, axis=0)
        self._shape = float(np.clip(span[1] / span[0], 0.2, 2.5))
        counts = np.sqrt(_PIXELS * self._shape ** np.array([-1, 1])).astype(int)
        self._x, self._y = np.meshgrid(*map(np.linspace, low, low + span, counts))
        self._found = model.body.locator.find(np.column_stack([self._x.ravel(), self._y.ravel()]))
        heads = states[:, model.body.number[0]] + model.datum
        self._head_levels = np.array(MaxNLocator(12).tick_values(heads.min(), heads.max() + 1e-6))
        self._bounds = sorted(
            {limit.bound for limit in study.definition.limits if limit.quantity == "concentration"}
        )
        self._peak = float(states[:, model.nodes : 2 * model.nodes].max(initial=0))
        self._levels = _plume_levels(self._peak, self._bounds) if self._peak > 0 else self._head_levels

    def _sampled(self, values: Floats) -> Any:
        return np.ma.masked_array(self._found.weights @ values, ~self._found.inside).reshape(self._x.shape)

    def _when(self, period: int) -> str:
        definition = self._study.definition
        time = sum(definition.aquifer.periods[:period])
        return f"After {time:g} {definition.units.time} (period {period})" if period else "At the start"

    def _draw_fields(self, axes: Axes, period: int) -> list[Any]:
        """Return what was drawn, the filled contours first."""
        model, state, grid = self._study.model, self._states[period], (self._x, self._y)
        shown = head = self._sampled(state[model.body.number[0]] + model.datum)
        if self._peak > 0:
            shown = self._sampled(state[model.nodes + model.body.number].max(axis=0))
        colours = ("YlOrBr", 220) if self._peak > 0 else ("Blues", 140)
        drawn = [
            axes.contourf(
                *grid,
                shown,
                levels=self._levels,
                cmap=colours[0],
                norm=BoundaryNorm(self._levels, colours[1]),
                zorder=0,
            )
        ]
        if len(
            levels := self._head_levels[
                np.abs(self._head_levels - (head.max() + head.min()) / 2) < 0.499 * (head.max() - head.min())
            ]
        ):
            drawn.append(
                axes.contour(*grid, head, levels=levels, colors="0.35", linewidths=0.5, linestyles="-")
            )
            axes.clabel(drawn[-1], fontsize=7, fmt="%g")
        if crossed := [
            bound for bound in self._bounds if self._peak > 0 and shown.min() < bound < shown.max()
        ]:
            drawn.append(
                axes.contour(
                    *grid, shown, levels=crossed, colors=_LIMIT["color"], linewidths=1.4, linestyles="--"
                )
            )
        axes.set_title(plain(self._when(period)))
        return drawn

    def _figure(self, periods: Sequence[int]) -> tuple[Figure, list[Any]]:
        study, count, units = self._study, len(periods), self._study.definition.units
        stacked = self._shape < 0.8
        size = (9, 1.6 + 7 * count * self._shape) if stacked else (4 + 3.5 * count, 1.8 + 4.4 * self._shape)
        figure, handles = Plot(size, layout="compressed"), dict[object, Line2D]()
        figure.subplots(count if stacked else 1, 1 if stacked else count, sharex=True, sharey=True)
        for axes, period in zip(panels := figure.axes, periods, strict=True):
            drawn = self._draw_fields(axes, period)
            axes.set(
                xlabel=plain(f"x ({units.length})"),
                ylabel=plain(f"y ({units.length})"),
                box_aspect=self._shape,
            )
            axes.ticklabel_format(useOffset=False, style="plain")
            axes.label_outer()
            lines = _draw_lines(axes, study, self._traced if axes is panels[0] else {})
            handles |= {
                mark.get_label(): mark for mark in (*_mark_sites(axes, study, self._wells), *lines.values())
            }
        plume = f"concentration ({units.concentration}){', highest at any depth' * study.model.body.solid}"
        head = plain(f"head ({units.length})")
        figure.colorbar(
            drawn[0],
            ax=panels,
            label=plain(plume) if self._peak > 0 else head,
            ticks=self._levels,
            format="%g",
            shrink=0.7,
        )
        marks = [*handles.values(), Line2D([], [], color="0.35", linewidth=0.5, label=head)]
        marks += [Line2D([], [], label="concentration limit", **_LIMIT)] * bool(self._bounds)
        figure.legend(
            handles=marks,
            loc="outside lower center",
            ncols=min(len(marks), 5 if size[0] > 8 else 4),
            frameon=False,
        )
        return figure, drawn

    def figure(self, periods: Sequence[int]) -> Figure:
        """Draw a panel for each of some periods' ends. The traced lines are in the first."""
        figure = self._figure(periods)[0]
        figure.suptitle(plain(self._study.definition.title))
        return figure

    def frames(self) -> list[Picture]:
        """Return pictures of one size, from the start to the end."""
        last = len(self._states) - 1
        periods = np.unique(np.linspace(0, last, min(last + 1, _MOST_FRAMES)).round()).astype(int).tolist()
        (figure, drawn), found = self._figure([0]), []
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


def _draw_lines(axes: Axes, study: Study, traced: dict[str, list[Floats]]) -> dict[str, Line2D]:
    """Draw the outline, boundaries, sources, limited places and traced lines, within the mesh's box."""
    mesh, aquifer = study.model.plan, study.definition.aquifer
    axes.add_collection(LineCollection(list(mesh.points[mesh.outline]), colors="0.2", linewidths=0.7))
    limited = dict.fromkeys(
        limit.place.place for limit in study.definition.limits if isinstance(limit.place, Extent)
    )
    places: dict[str, list[Place | None]] = {
        "river or drain": [one.place for one in aquifer.boundaries if one.kind in ("river", "drain")],
        "other well or flux": [one.place for one in aquifer.boundaries if one.kind in ("wells", "flux")],
        "source": [source.place for source in (aquifer.solute.sources if aquifer.solute else ())],
        "limited": list(limited),
        **{label: [Lines(tuple(lines))] for label, lines in traced.items()},
    }
    handles = {}
    for kind, listed in places.items():
        for place in listed:
            lines = place.outline if isinstance(place, Region) else place
            if isinstance(lines, Lines):
                drawn = [
                    axes.plot(*part.T, color=_LINES[kind][0], linewidth=_LINES[kind][1])[0]
                    for part in lines.parts
                ]
            elif isinstance(lines, Points | Cells):
                drawn = axes.plot(*lines.corners.T, "s", color=_LINES[kind][0], markersize=3)
            else:
                drawn = []
            for line in drawn:
                line.set_label(kind)
                handles[kind] = line
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    return handles


def _mark_sites(axes: Axes, study: Study, wells: list[int]) -> list[Line2D]:
    definition = study.definition
    places: dict[str, list[Point]] = {
        "observation": [place.spot.at[:2] for place in definition.observations],
        "unused well": [well.spot.at[:2] for at, well in enumerate(definition.wells) if at not in wells],
        "well": [definition.wells[at].spot.at[:2] for at in wells],
    }
    handles = []
    for kind, points in places.items():
        if points:
            handles += axes.plot(
                *np.array(points).T,
                linestyle="none",
                label=kind,
                path_effects=_HALO,
                clip_on=False,
                **_MARKS[kind],
            )
    for well in (definition.wells[at] for at in wells):
        axes.annotate(
            printable(well.name),
            (well.spot.at[0], well.spot.at[1]),
            xytext=(6, 6),
            textcoords="offset points",
            weight="bold",
            parse_math=False,
            path_effects=_HALO,
        )
    return handles[::-1]
