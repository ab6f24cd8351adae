"""NPF, STO, GNC and HFB."""

from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from remedcore._aquifer.cells import conductances
from remedcore._aquifer.cells.definition import (
    NO_ROWS,
    Conduction,
    Filling,
    Package,
    Rewetting,
    Storage,
    Table,
)
from remedcore._aquifer.cells.grid import CellGrid
from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._io.modflow import loading
from remedcore._io.modflow.blocks import Line
from remedcore._io.modflow.layering import faces_between
from remedcore._io.modflow.period_blocks import period_blocks, places
from remedcore._io.modflow.six.contents import Part

# Under NEWTON, the saturation's corners are rounded over this share of a cell.
_ROUNDING = 1e-6


def _refuse_changes(package: loading.Package, option: str) -> None:
    if line := package.option(f"{option}6"):
        raise line.error(
            f"{option.upper()}, which changes properties over time, cannot be solved or approximated"
        )


def read_conduction(flow: Part, grid: CellGrid, first_head: Floats) -> Conduction:
    npf, faces, newton = flow.required("npf"), grid.faces, bool(flow.name_file.option("newton"))
    _refuse_changes(npf, "tvk")
    kind, k = flow.values(grid, npf, "icelltype", 0), flow.values(grid, npf, "k")
    principal = np.column_stack([k] * 3)
    for axis, name in ((1, "k22"), (2, "k33")):
        if flow.listing.array(npf, name) is not None:
            principal[:, axis] = flow.values(grid, npf, name) * (k if npf.option(f"{name}overk") else 1)
    for cell in np.flatnonzero((principal < 0).any(axis=1))[:1]:
        raise InputError(f"{npf.filename}: a conductivity is negative in {grid.named(grid.user[cell])}")
    by_start = (kind < 0) & bool(npf.option("thickstrt"))
    full = np.where(by_start, np.minimum(first_head - grid.bottom, grid.thickness), grid.thickness)
    for cell in np.flatnonzero(full <= 0)[:1]:
        raise InputError(f"{npf.filename}: under THICKSTRT, {grid.named(grid.user[cell])} starts dry")
    convertible = (kind != 0) & ~by_start
    filling = Filling.of(grid.bottom, full, convertible, _ROUNDING * newton)
    given = [flow.listing.array(npf, f"angle{at}") is not None for at in (1, 2, 3)]
    angles = np.array([flow.values(grid, npf, f"angle{at}", 0) * all(given[:at]) for at in (1, 2, 3)])
    mean: Any = npf.word("alternative_cell_averaging") or "harmonic"
    if mean not in ("harmonic", "logarithmic", "amt-lmk", "amt-hmk"):
        raise InputError(f"{npf.filename}: {mean.upper()} is no way of averaging")
    leaning = _ghost_nodes(flow, grid)
    if npf.option("xt3d"):
        along, leaning = conductances.whole_tensor(
            grid, principal, conductances.principal_axes(angles), given[1]
        )
        mean = "amt-hmk" if newton else "harmonic"
        if leaning.nnz:
            flow.listing.notes.append(f"{npf.filename}: XT3D is approximated by another consistent tensor")
    else:
        along = conductances.along_faces(
            grid, principal, conductances.principal_axes(angles) if given[0] else None
        )
        along = np.where(~faces.vertical & (flow.listing.array(npf, "k22") is None), k[faces.ends], along)
    if line := npf.option("highest_cell_saturation"):
        flow.listing.notes.append(f"{line.file}: HIGHEST_CELL_SATURATION is passed over")
    varies, dewatered = bool(npf.option("variablecv")), npf.word("variablecv") == "dewatered"
    recipe = partial(_laws, grid, filling, along, mean, (varies, dewatered), bool(npf.option("perched")))
    laws, retabled = recipe(np.ones((2, 1))), partial(conductances.table_of, recipe)
    rewetting = (
        _rewetting(line, flow.values(grid, npf, "wetdry"))
        if (line := npf.option("rewet")) and not newton
        else None
    )
    lateral = np.sqrt(principal[:, 0] * principal[:, 1])
    leaning = leaning if leaning is not None and leaning.nnz else None
    return Conduction(
        filling, laws.law, laws.table, convertible & (not newton), lateral, retabled, leaning, rewetting
    )


def _laws(
    grid: CellGrid,
    filling: Filling,
    along: Floats,
    mean: conductances.Mean,
    varying: tuple[bool, bool],
    perched: bool,
    factors: Floats,
) -> conductances.FaceLaws:
    """`varying` says whether the wet part counts of a vertical face's upper cell, and of its lower."""
    faces, along, convertible = grid.faces, along * factors, filling.convertible
    laws, (upper, lower) = conductances.FaceLaws(grid, filling), convertible[faces.ends]
    laws.level(~faces.vertical, along, mean)
    laws.vertical(along, 0.0, (upper & varying[0], lower & varying[1]))
    laws.make_constant(~upper & ~lower)
    if filling.rounding:
        laws.make_upstream(~faces.vertical & (upper | lower), laws.full() / grid.thickness[faces.ends])
    if perched:
        laws.perch(convertible)
    return laws


def _rewetting(line: Line, threshold: Floats) -> Rewetting:
    words = [word.lower() for word in line.words]
    share, interval, rule = (
        line.real(words.index(key) + 1, key.upper()) if key in words else usual
        for key, usual in (("wetfct", 1.0), ("iwetit", 1), ("ihdwet", 0))
    )
    return Rewetting(threshold, share, max(int(interval), 1), bool(rule))


def _numbers(lines: list[Line], count: int) -> Floats:
    return np.reshape([[line.real(at, "a value") for at in range(count)] for line in lines], (-1, count))


def _ghost_nodes(flow: Part, grid: CellGrid) -> csr_array | None:
    """A ghost node's head is its cell's, and shares of how much higher some other cells' are."""
    if not (gnc := flow.package("gnc")) or not (lines := gnc.lines("gncdata")):
        return None
    axes, count = len(grid.shape), gnc.dimension("numalphaj")
    rows = _numbers(lines, (2 + count) * axes + count)
    addresses, shares = rows[:, :-count].reshape(len(rows), -1, axes), rows[:, -count:]
    users = places(np.maximum(addresses, 1), grid.shape, gnc.filename).reshape(len(rows), -1)
    face, cells = faces_between(grid, users[:, :2].T, gnc.filename), grid.number[users]
    row, other = np.nonzero((addresses[:, 2:] > 0).all(axis=2) & (cells[:, 2:] >= 0) & (face >= 0)[:, None])
    values = shares[row, other] * np.where(cells[row, 0] < cells[row, 1], 1, -1)
    where = np.tile(face[row], 2), np.append(cells[row, 2 + other], cells[row, 0])
    return csr_array((np.append(values, -values), where), (len(grid.faces.width), grid.size))


def read_storage(flow: Part, sto: loading.Package | None, grid: CellGrid, rounding: float) -> Storage | None:
    if sto is None:
        return None
    _refuse_changes(sto, "tvs")
    converts = flow.values(grid, sto, "iconvert", 0) != 0
    elastic = (
        flow.values(grid, sto, "ss", 0)
        * grid.area
        * (1 if sto.option("storagecoefficient") else grid.thickness)
    )
    filling = Filling.of(grid.bottom, grid.thickness, converts, rounding)
    drainable = flow.values(grid, sto, "sy", 0) * grid.area * converts
    return Storage(filling, elastic, drainable, bool(sto.option("ss_confined_only")))


def read_barriers(hfb: loading.Package, grid: CellGrid, periods: int) -> Package:
    blocks, found = period_blocks(hfb, periods), [NO_ROWS]
    for period in range(periods):
        found.append(found[-1])
        if period in blocks:
            rows = _numbers(list(hfb.folder.expanded(blocks[period])), 2 * len(grid.shape) + 1)
            pairs = places(rows[:, :-1], grid.shape, hfb.filename).reshape(-1, 2).T
            found[-1] = Table(pairs[0], {"hydchr": rows[:, -1]}).at(faces_between(grid, pairs, hfb.filename))
    return Package(hfb.name.upper(), "hfb", tuple(found[1:]))
