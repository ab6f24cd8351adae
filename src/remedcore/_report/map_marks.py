"""What maps show beside the fields: the backdrop, the site's lines and points, capture zones, a scale bar."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.transforms import Affine2D
from PIL import Image

from remedcore._arrays import Floats, Point
from remedcore._mesh.places import Cells, Lines, Place, Points, Region
from remedcore._planning.problem.definition import Definition, Extent, Pair
from remedcore._planning.problem.study import Study
from remedcore._report.pictures import COLOURS, plain
from remedcore._report.sections import printable, round_figure

Legend = dict[str, Artist]

_HALO = [patheffects.withStroke(linewidth=2.5, foreground="white")]
_WELL: dict[str, Any] = {"markeredgecolor": "white", "markersize": 9}
_MARKS: dict[str, dict[str, Any]] = {
    "unused well": {"marker": "o", "color": "0.35", "markerfacecolor": "none", "markersize": 5},
    "observation": {"marker": "+", "color": "#0b3c8a", "markersize": 9},
    "limited point": {"marker": "s", "color": "#0b3c8a", "markerfacecolor": "none", "markersize": 8},
    "extraction well": {"marker": "o", "color": "black", **_WELL},
    "injection well": {"marker": "v", "color": "#0072b2", **_WELL, "markersize": 11},
    "well that does both": {"marker": "D", "color": "#7a0177", **_WELL},
}
_LINES = {
    "river or drain": ("#56b4e9", 2.5),
    "other well or flux": ("0.45", 1.0),
    "source": ("#7a0177", 1.5),
    "where a limit applies": ("black", 1.8),
    "where wells may stand": ("#cc79a7", 1.2),
}
_LAYERS = ("#666666", "#8c510a", "#01665e", "#762a83")
_ZONES = (COLOURS[2], COLOURS[0], COLOURS[3], "0.3", COLOURS[5])
_PACKAGES = {"riv": "river or drain", "drn": "river or drain", "wel": "other well or flux"}
_PACKAGES |= {"cnc": "source", "src": "source"}
_MOST_PIXELS = 1600
# More unused wells than this would hide the plume, so they are dots.
_MANY_WELLS = 60


def draw_site(axes: Axes, study: Study, wells: Sequence[int], rates: Floats, box: Floats) -> Legend:
    """Draw all that does not change with time, within the box's two corners."""
    definition, (low, high) = study.definition, box
    legend = _draw_backdrop(axes, definition) | _draw_lines(axes, study)
    legend = _mark_points(axes, definition, wells, rates) | legend
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set(xlabel=plain(f"x ({definition.units.length})"), ylabel=plain(f"y ({definition.units.length})"))
    axes.ticklabel_format(useOffset=False, style="plain")
    if np.abs(box[:, 0]).max() >= 1e5:  # the labels of map coordinates are wide
        axes.locator_params(axis="x", nbins=4)
    _draw_scale(axes, low, high, definition.units.length)
    return legend


def add_legend(figure: Figure, legend: Legend, columns: int) -> None:
    """Matplotlib would drop a label that starts with an underscore, so the texts are set afterwards."""
    box = figure.legend(
        list(legend.values()), ["x"] * len(legend), loc="outside lower center", ncols=columns, frameon=False
    )
    for text, label in zip(box.get_texts(), legend, strict=True):
        text.set_text(plain(label[:40]))


def draw_zones(axes: Axes, zones: Mapping[str, Sequence[Floats]]) -> tuple[list[Artist], Legend]:
    """Each well's rings get a colour of their own. They are filled beneath the plume, and outlined above."""
    paths = {
        name: Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
        for name, rings in zones.items()
        if rings
    }
    colours = [_ZONES[at % len(_ZONES)] for at in range(len(paths))]
    fills, shapes = [to_rgba(colour, 0.15) for colour in colours], list(paths.values())
    drawn: list[Artist] = [
        axes.add_collection(
            PathCollection(shapes, facecolors=fill, edgecolors=edge, linewidths=1.3, zorder=order), False
        )
        for fill, edge, order in ((fills, "none", -0.5), ("none", colours, 1.5))
        if paths
    ]
    names = [f"captured by {name}" for name in paths] if len(paths) <= len(_ZONES) else ["captured by a well"]
    return drawn, {name: Patch(facecolor=fills[at], edgecolor=colours[at]) for at, name in enumerate(names)}


def _draw_scale(axes: Axes, low: Floats, high: Floats, unit: str) -> None:
    length, (x, y) = round_figure((high[0] - low[0]) / 5), high - (high - low) * [0.04, 0.95]
    axes.plot(
        [x - length, x], [y, y], "k|-", linewidth=2, markersize=7, markeredgewidth=1.5, path_effects=_HALO
    )
    axes.annotate(
        plain(f"{length:,g} {unit}"),
        (x - length / 2, y),
        xytext=(0, 5),
        textcoords="offset points",
        ha="center",
        fontsize=9,
        path_effects=_HALO,
    )


def _draw_backdrop(axes: Axes, definition: Definition) -> Legend:
    layers, picture = definition.backdrop
    if picture:
        path, (origin, right, bottom) = picture
        with warnings.catch_warnings(action="ignore"), Image.open(path) as opened:
            opened.thumbnail((_MOST_PIXELS, _MOST_PIXELS))
            deep = opened.mode.startswith(("I", "F"))
            pixels = np.asarray(opened if deep else opened.convert("RGBA"))
        placing = Affine2D.from_values(*(right - origin), *(bottom - origin), *origin) + axes.transData
        shown = axes.imshow(pixels, "gray", extent=(0, 1, 1, 0), aspect="auto", alpha=0.75, zorder=-1)
        shown.set_transform(placing)
    legend: Legend = {}
    for at, (name, lines) in enumerate(layers):
        colour, points = _LAYERS[at % len(_LAYERS)], [part for part in lines.parts if len(part) == 1]
        if parts := [part for part in lines.parts if len(part) > 1]:
            legend[name] = axes.add_collection(LineCollection(parts, colors=colour, linewidths=0.8), False)
        if points:
            legend[name] = axes.plot(*np.vstack(points).T, ".", color=colour, markersize=4)[0]
    return legend


def _draw_lines(axes: Axes, study: Study) -> Legend:
    mesh, definition, aquifer = study.model.plan, study.definition, study.definition.aquifer
    axes.add_collection(LineCollection(list(mesh.points[mesh.outline]), colors="0.2", linewidths=0.7))
    limited = dict.fromkeys(limit.place for limit in definition.limits)
    places: dict[str, list[Place | None]] = {
        "river or drain": [one.place for one in aquifer.boundaries if one.kind in ("river", "drain")],
        "other well or flux": [one.place for one in aquifer.boundaries if one.kind in ("wells", "flux")],
        "source": [source.place for source in aquifer.sources],
        "where a limit applies": [place.place for place in limited if isinstance(place, Extent)],
        "where wells may stand": [definition.within],
    }
    legend: Legend = {}
    for kind, listed in places.items():
        colour, width = _LINES[kind]
        for place in listed:
            lines = place.outline if isinstance(place, Region) else place
            for part in lines.parts if isinstance(lines, Lines) else ():
                legend[kind] = axes.plot(*part.T, color=colour, linewidth=width)[0]
            if isinstance(lines, Points | Cells):
                legend[kind] = axes.plot(*lines.corners.T, "s", color=colour, markersize=3)[0]
    for kind, points in _stressed(study).items():
        legend[kind] = axes.plot(*points.T, "s", color=_LINES[kind][0], markersize=3)[0]
    shortest = 0.03 * np.ptp(mesh.points, axis=0).max()
    for pair in (place for place in limited if isinstance(place, Pair)):
        start, end = (np.array(spot.at[:2]) for spot in (pair.outside, pair.inside))
        if (length := np.linalg.norm(end - start)) > 0:
            start = end + (start - end) * max(shortest / length, 1)
        arrow = {"arrowstyle": "-|>", "color": "#0b3c8a", "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", tuple(end), tuple(start), arrowprops=arrow)
        legend["limited gradient"] = Line2D([], [], color="#0b3c8a", marker=">", markersize=5)
    return legend


def _stressed(study: Study) -> dict[str, Floats]:
    """Return the centres of a MODFLOW model's cells that have each kind of mark, in any planned period."""
    if not (cells := study.definition.aquifer.cells):
        return {}
    system, found = cells.system, dict[str, set[int]]()
    for package in (*system.packages, *(one for solute in system.solutes for one in solute.packages)):
        if package.kind in _PACKAGES:
            for table in set(package.tables[cells.start :] or package.tables[-1:]):
                found.setdefault(_PACKAGES[package.kind], set()).update(table.cells.tolist())
    return {kind: system.grid.points[sorted(own), :2] for kind, own in found.items() if own}


def _mark_points(axes: Axes, definition: Definition, wells: Sequence[int], rates: Floats) -> Legend:
    places: dict[str, list[Point]] = {kind: [] for kind in _MARKS}
    places["unused well"] = [one.spot.at[:2] for at, one in enumerate(definition.wells) if at not in wells]
    places["observation"] = [place.spot.at[:2] for place in definition.observations]
    alone = (limit.spots[0].at[:2] for limit in definition.limits if len(limit.spots) == 1)
    places["limited point"] = list(dict.fromkeys(alone))
    for well, own in zip((definition.wells[at] for at in wells), rates.T, strict=True):
        kind = "well that does both" if own.max() > 0 else "injection well"
        places[kind if own.min() < 0 else "extraction well"].append(well.spot.at[:2])
        axes.annotate(
            printable(well.name),
            (well.spot.at[0], well.spot.at[1]),
            xytext=(-5, 7),
            ha="right",
            textcoords="offset points",
            weight="bold",
            parse_math=False,
            path_effects=_HALO,
        )
    styles = {kind: {"path_effects": _HALO, **style} for kind, style in _MARKS.items()}
    if len(places["unused well"]) > _MANY_WELLS:
        styles["unused well"] = {"marker": ".", "color": "0.35", "markersize": 2}
    drawn: Legend = {
        kind: axes.plot(*np.array(points).T, linestyle="none", clip_on=False, **styles[kind])[0]
        for kind, points in places.items()
        if points
    }
    return dict(reversed(drawn.items()))
