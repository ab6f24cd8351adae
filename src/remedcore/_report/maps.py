"""A map of the plume and the wells, at the start and at the end."""

from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from remedcore._arrays import Floats, Point
from remedcore._mesh.mesh import Mesh
from remedcore._mesh.places import Cells, Lines, Place, Points, Region
from remedcore._planning.definition import Extent
from remedcore._planning.study import Study
from remedcore._report.pictures import as_png
from remedcore._report.summary import printable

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


def plume_map(study: Study, states: Floats, wells: list[int], traced: dict[str, list[Floats]]) -> bytes:
    """Return a PNG. `states` has a row for the start and, last, one for the end.

    `traced` has lines by their label. Of a layered model it shows the top's head, and the highest
    concentration at any depth.
    """
    definition, model, mesh = study.definition, study.model, study.model.plan
    units, (width, height) = definition.units, np.ptp(mesh.points, axis=0)
    shape = float(np.clip(height / width, 0.2, 2.5))
    stacked = shape < 0.8
    figure = Figure((9, 1.8 + 14 * shape) if stacked else (11, 1.8 + 4.4 * shape), layout="compressed")
    figure.subplots(2 if stacked else 1, 1 if stacked else 2, sharex=True, sharey=True)
    panels = figure.axes
    grid, heads = _fans(mesh), _with_centres(mesh, states[[0, -1]][:, model.body.number[0]] + model.datum)
    plumes = np.zeros_like(heads)
    if model.transport:
        plumes = _with_centres(mesh, states[[0, -1]][:, model.nodes + model.body.number].max(axis=1))
    bounds = sorted({limit.bound for limit in definition.limits if limit.quantity == "concentration"})
    polluted = plumes.max(initial=0) > 0
    head_levels = np.array(MaxNLocator(12).tick_values(heads.min(), heads.max() + 1e-6))
    levels = _plume_levels(plumes.max(), bounds) if polluted else head_levels
    titles = ("At the start", f"After {sum(definition.aquifer.periods):g} {units.time}")
    lines_shown: dict[str, Line2D] = {}
    for axes, head, plume, title in zip(panels, heads, plumes, titles, strict=True):
        colours = {
            "cmap": "YlOrBr" if polluted else "Blues",
            "norm": BoundaryNorm(levels, 220 if polluted else 140),
        }
        filled = axes.tricontourf(grid, plume if polluted else head, levels=levels, **colours)
        if np.ptp(head) > 1e-9:
            lines = axes.tricontour(
                grid, head, levels=head_levels, colors="0.35", linewidths=0.5, linestyles="-"
            )
            axes.clabel(lines, fontsize=7, fmt="%g")
        if crossed := [bound for bound in bounds if plume.min() < bound < plume.max()]:
            axes.tricontour(
                grid, plume, levels=crossed, colors=_LIMIT["color"], linewidths=1.4, linestyles="--"
            )
        axes.set(title=title, xlabel=f"x ({units.length})", ylabel=f"y ({units.length})")
        axes.set_box_aspect(shape)
        axes.ticklabel_format(useOffset=False, style="plain")
        axes.label_outer()
        drawn = _draw_lines(axes, study, traced if axes is panels[0] else {})
        handles = _mark_sites(axes, study, wells)
        lines_shown |= drawn
    handles += lines_shown.values()
    label = (
        f"concentration ({units.concentration}){', highest at any depth' * model.body.solid}"
        if polluted
        else f"head ({units.length})"
    )
    figure.colorbar(filled, ax=panels, label=label, ticks=levels, format="%g", shrink=0.7)
    handles.append(Line2D([], [], color="0.35", linewidth=0.5, label=f"head ({units.length})"))
    if bounds:
        handles.append(Line2D([], [], label="concentration limit", **_LIMIT))
    figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 5), frameon=False)
    figure.suptitle(printable(definition.title), parse_math=False)
    return as_png(figure)


def _fans(mesh: Mesh) -> Triangulation:
    """Join each edge to its element's centre, which favours neither diagonal."""
    corners = np.concatenate([np.full(len(cells), cells.shape[1]) for cells in mesh.blocks])
    x, y = _with_centres(mesh, mesh.points.T)
    return Triangulation(
        x, y, np.column_stack([mesh.edges(), mesh.nodes + np.repeat(np.arange(mesh.elements), corners)])
    )


def _with_centres(mesh: Mesh, fields: Floats) -> Floats:
    return np.hstack([fields, *(fields[:, cells].mean(axis=2) for cells in mesh.blocks)])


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
                *np.array(points).T, linestyle="none", label=kind, clip_on=False, **_MARKS[kind]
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
