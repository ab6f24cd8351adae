"""DIS, DISV and DISU."""

import numpy as np

from remedcore._aquifer.cells.grid import CellGrid, Faces
from remedcore._arrays import Floats
from remedcore._errors import InputError, blaming
from remedcore._io.modflow import layering
from remedcore._io.modflow.loading import Listing


def read_grid(listing: Listing) -> CellGrid:
    dis, domain = listing.dis, listing.by_cell(listing.dis, "idomain", 1)
    if dis.kind == "disu":
        return _unstructured(listing, domain)
    bottom = listing.required(dis, "botm")
    top = np.concatenate([listing.required(dis, "top")[None], bottom[:-1]])
    given = (
        _outlines(listing) if dis.kind == "disv" else [listing.required(dis, key) for key in ("delr", "delc")]
    )
    with blaming(dis.filename):
        make = layering.by_vertices if dis.kind == "disv" else layering.rectangular
        return layering.layered(make(*given, listing.frame), listing.shape, top, bottom, domain)  # type: ignore[call-arg]


def _outlines(listing: Listing) -> tuple[Floats, list[list[int]], Floats]:
    """Return the vertices, each cell's among them, and the cells' centres."""
    dis, count = listing.dis, listing.shape[-1]
    lines, cells = dis.lines("vertices"), dis.lines("cell2d")
    for name, rows, wanted in (("VERTICES", lines, dis.dimension("nvert")), ("CELL2D", cells, count)):
        if len(rows) < wanted:
            raise InputError(f"{dis.filename}: {name} needs {wanted:,} rows; found {len(rows):,}")
    vertices = np.array([(line.real(1, "x"), line.real(2, "y")) for line in lines])
    rings, centres = [], []
    for line in cells[:count]:
        words, size = line.words, line.whole(3, "NCVERT")
        ring = [
            int(word) - 1 if word.isdecimal() else line.whole(at, "a vertex") - 1
            for at, word in enumerate(words[4 : 4 + size], 4)
        ]
        if len(ring) < size or len(set(ring)) < 3 or not 0 <= min(ring) <= max(ring) < len(vertices):
            raise line.error(f"expected {max(size, 3)} vertices, from 1 to {len(vertices)}")
        rings.append(ring[: -1 if ring[0] == ring[-1] else None])
        centres.append((line.real(1, "x"), line.real(2, "y")))
    return vertices, rings, np.array(centres)


def _unstructured(listing: Listing, domain: Floats) -> CellGrid:
    """Without vertices, cell n stands at [n, 0]. A cell's layer is one more than that of any above it."""
    dis, count = listing.dis, listing.shape[0]
    top, bottom, area, counts, joined, kinds, lengths, widths = (
        listing.required(dis, name) for name in ("top", "bot", "area", "iac", "ja", "ihc", "cl12", "hwva")
    )
    cells, others = (
        np.repeat(np.arange(count), counts.astype(np.intp).clip(0)),
        np.abs(joined).astype(np.intp) - 1,
    )
    if len(cells) != len(others) or not 0 <= others.min() <= others.max() < count:
        raise InputError(f"{dis.filename}: IAC must add up to NJA, and JA must name cells from 1 to {count}")
    own = np.flatnonzero((cells < others) & (domain[cells] > 0) & (domain[others] > 0))
    order = np.argsort(keys := cells * count + others)
    back = order[
        np.searchsorted(keys[order], wanted := others[own] * count + cells[own]).clip(max=len(keys) - 1)
    ]
    for at in own[keys[back] != wanted][:1]:
        raise InputError(f"{dis.filename}: cell {cells[at] + 1} is joined to {others[at] + 1}, but not back")
    if drawn := bool(dis.lines("cell2d")):
        vertices, rings, centres = _outlines(listing)
    else:
        centres = np.column_stack([np.arange(1.0, count + 1), np.zeros(count)])
        vertices = np.column_stack([np.arange(count + 1).repeat(2) + 0.5, np.tile([-0.5, 0.5], count + 1)])
        rings = (2 * np.arange(count)[:, None] + [0, 2, 3, 1]).tolist()
    plan, column = layering.polygons(vertices, rings, centres, listing.frame)
    ends, vertical, angles = (
        np.array([cells[own], others[own]]),
        kinds[own] == 0,
        listing.array(dis, "angldegx"),
    )
    east, north = (centres[ends[1]] - centres[ends[0]]).T
    angles = np.arctan2(north, east) if angles is None else np.radians(angles[own])
    normal = np.where(
        vertical[:, None], [0.0, 0, -1], np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    )
    layer, (upper, lower) = np.zeros(count, np.intp), ends[:, vertical]
    while (layer[lower] <= layer[upper]).any():
        np.maximum.at(layer, lower, layer[upper] + 1)
    user, lengths = (
        np.flatnonzero(domain > 0),
        np.where(vertical, (top - bottom)[ends] / 2, lengths[[own, back]]),
    )
    faces = Faces(
        np.searchsorted(user, ends), lengths, widths[own], normal * (np.abs(normal) > 1e-12), kinds[own] == 2
    )
    by_cell = layer[user], column[user], top[user], bottom[user], area[user]
    with blaming(dis.filename):
        return layering.checked(
            CellGrid((count,), user, *by_cell, layering.in_order(faces), plan._replace(drawn=drawn))
        )
