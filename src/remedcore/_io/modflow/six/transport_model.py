"""A GWT model, as one solute."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from remedcore._aquifer.cells.chemistry import Domain
from remedcore._aquifer.cells.definition import Solute
from remedcore._aquifer.cells.grid import CellGrid
from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._io.modflow import keywords, loading
from remedcore._io.modflow.six.contents import GRIDS, Part
from remedcore._io.modflow.six.packages import read_stress
from remedcore._kernels.dispersion import Form


def read_solute(model: Part, flow: Part, grid: CellGrid) -> Solute:
    notes, adv, dsp, mst = (
        model.listing.notes,
        model.package("adv"),
        model.package("dsp"),
        model.required("mst"),
    )
    _require_same_grid(model, flow, grid)
    stills = [(one, model.values(grid, one, "volfrac")) for one in model.packages("ist")]
    share = 1 - sum((own for _, own in stills), np.zeros(grid.size))
    domains = [_domain(model, mst, grid, share, model.values(grid, model.required("ic"), "strt"))]
    domains += [_domain(model, one, grid, own, model.values(grid, one, "cim", 0)) for one, own in stills]
    for cell in np.flatnonzero(domains[0].water <= 0)[:1]:
        raise InputError(f"{mst.filename}: {grid.named(grid.user[cell])} has no mobile porosity")
    for given, domain in zip([mst, *(one for one, _ in stills)], domains, strict=True):
        notes += [f"{given.filename}: {one}" for one in _departures(domain, given is not mst)]
    scheme: Any = (adv.word("scheme") or "upstream") if adv else "none"
    if adv and scheme == "utvd":
        notes.append(f"{adv.filename}: UTVD is approximated by TVD")
        scheme = "tvd"
    elif adv and scheme not in ("upstream", "central", "tvd"):
        raise InputError(f"{adv.filename}: {scheme.upper()} is no scheme")
    dispersion, form = None, Form.TWO_POINT
    if dsp:
        along, across = (model.values(grid, dsp, name, 0) for name in ("alh", "ath1"))
        vertical = model.values(grid, dsp, "ath2", across)
        columns = (
            along,
            model.values(grid, dsp, "alv", along),
            across,
            vertical,
            model.values(grid, dsp, "atv", vertical),
        )
        dispersion = np.column_stack([*columns, model.values(grid, dsp, "diffc", 0) * domains[0].water])
        if not dsp.option("xt3d_off"):
            form = Form.TENSOR
            if np.linalg.matrix_rank(grid.faces.normal.T @ grid.faces.normal) > 1:
                notes.append(f"{dsp.filename}: XT3D is approximated by another consistent tensor")
    packages = tuple(read_stress(model, one, grid, share > 1, ()) for one in model.packages("cnc", "src"))
    return Solute(model.name, tuple(domains), scheme, form, dispersion, packages)


def _departures(domain: Domain, immobile: bool) -> Iterator[str]:
    """Where MODFLOW 6 does not solve its own equations."""
    if immobile and domain.isotherm != "linear":
        yield "MODFLOW 6 does not conserve mass with this isotherm in IST, so its answer will differ"
    elif domain.isotherm == "freundlich" and (domain.shape >= 1).any():
        yield "MODFLOW 6 mishandles a Freundlich exponent of 1 or more, so its answer will differ"
    if domain.zero_order and max(domain.decay.max(), domain.decay_sorbed.max()) > 0:
        yield "where decay of zero order empties a cell, MODFLOW 6 has a lower rate, so its answer may differ"


def _require_same_grid(model: Part, flow: Part, grid: CellGrid) -> None:
    dis, listing = model.required(*GRIDS), model.listing
    listing.use_grid(dis) if listing is not flow.listing else None
    shape = tuple(map(dis.dimension, keywords.DIMENSIONS[dis.kind]))
    if shape != grid.shape or not np.array_equal(
        np.flatnonzero(listing.by_cell(dis, "idomain", 1) > 0), grid.user
    ):
        raise InputError(f"{dis.filename}: its cells are not those of the flow model")
    bottom = model.values(grid, dis, "bot" if dis.kind == "disu" else "botm")
    if not np.allclose(bottom, grid.bottom, rtol=0, atol=1e-4 * grid.thickness):
        listing.notes.append(
            f"{dis.filename}: its layers differ from the flow model's, which are taken instead"
        )


def _domain(model: Part, given: loading.Package, grid: CellGrid, share: Floats, start: Floats) -> Domain:
    def values(name: str, needed: object) -> Floats:
        return model.values(grid, given, name) if needed else np.zeros(grid.size)

    sorbs = given.option("sorption") or given.option("sorbtion")
    isotherm: Any = (given.word(sorbs.key) if sorbs else "") or "linear"
    if sorbs and isotherm not in ("linear", "freundlich", "langmuir"):
        raise sorbs.error(f"{isotherm.upper()} is no isotherm")
    zero_order = bool(given.option("zero_order_decay"))
    decays = zero_order or given.option("first_order_decay")
    return Domain(
        water=share * values("porosity", True),
        solids=share * values("bulk_density", sorbs),
        kd=values("distcoef", sorbs),
        shape=values("sp2", isotherm != "linear"),
        decay=values("decay", decays),
        decay_sorbed=values("decay_sorbed", decays and sorbs),
        exchange=values("zetaim", given.kind == "ist"),
        start=start,
        isotherm=isotherm,
        zero_order=zero_order,
    )
