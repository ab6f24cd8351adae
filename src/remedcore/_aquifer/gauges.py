"""Amounts of solute that a run keeps track of, beside its heads and concentrations."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from remedcore._aquifer.assembly import chained, rule_for
from remedcore._aquifer.model import Model
from remedcore._aquifer.storage import Parts
from remedcore._arrays import Floats, Indices
from remedcore._errors import InputError
from remedcore._kernels.elements import Elements
from remedcore._kernels.equations import Solute
from remedcore._kernels.gauges import Crossing, Gauge, Intake, Stock
from remedcore._mesh.footprints import spread
from remedcore._mesh.places import Region
from remedcore._mesh.tracing import band

Solutes = Sequence[Solute]
# A gauge holds a workspace, so each thread makes its own, given the weights (ports, nodes) of extraction.
GaugeMaker = Callable[[Solutes, csr_array], Gauge]


def stock(
    model: Model, solute: int, region: Region | None, layers: tuple[int, ...] | None
) -> list[GaugeMaker]:
    """The dissolved and sorbed solute in a region, or everywhere: a gauge for each domain."""
    body, own, sheets = model.body, model.solutes[solute], model.body.in_layers(layers)
    inside = np.ones(model.nodes)
    if region is not None:
        whole = model.assembler.surface_load(np.ones(body.plan.elements))[body.number[0]]
        inside[body.number] = spread(body.locator, region).toarray()[0] / whole
    held = model.assembler.load(own.density * sheets) * inside
    if not len(nodes := np.flatnonzero(held).astype(np.intc)):
        raise InputError("it lies off the mesh")
    parts = Parts(*((part * inside)[nodes] for part in own.parts_in(sheets)))
    domains = [
        (held[nodes], -parts.apart, parts.sorbent, False),
        (np.zeros(len(nodes)), parts.immobile_water, parts.immobile_sorbent, True),
    ]
    return [partial(_stock, solute, nodes, domain) for domain in domains[: 1 + model.aquifer.two_domains]]


def _stock(
    solute: int, nodes: Indices, domain: tuple[Floats, Floats, Floats, bool], solutes: Solutes, _: csr_array
) -> Gauge:
    return Stock(solutes[solute], nodes, *domain)


def crossing(
    model: Model,
    solute: int,
    line: Floats,
    layers: tuple[int, ...] | None,
    cumulative: bool,
    downstream: bool,
) -> GaugeMaker:
    """The solute that crosses a line to its right; if `downstream`, the way that water does at first."""
    along, ramp = band(model.body.locator, line)
    if not len(along):
        raise InputError("the line does not cross the mesh")
    nodes, elements, rows, columns, places = _patch(
        model, solute, along, np.flatnonzero(model.body.in_layers(layers))
    )
    base, outflow = model.body.gathered(ramp)[nodes], np.zeros(len(nodes))
    elements.conduct(model.ambient_head[nodes], outflow, np.zeros(len(rows)))
    if downstream and base @ outflow > 1e-9 * model.throughflow:
        base = 1 - base
    return lambda solutes, _: Crossing(
        solutes[solute], nodes, base, elements, rows, columns, places, cumulative
    )


def intake(model: Model, solute: int, cumulative: bool) -> GaugeMaker:
    """The solute that the wells have removed; or else the concentration of their blended water."""

    def make(solutes: Solutes, extraction: csr_array) -> Gauge:
        drawn = extraction.tocoo()
        if not drawn.nnz:
            return Gauge(solutes[solute], np.zeros(1, np.intc), np.zeros(1))
        ports, nodes = (part.astype(np.intc) for part in drawn.coords)
        return Intake(solutes[solute], nodes, drawn.data, ports, drawn.shape[0], cumulative, model.trickle)

    return make


def _patch(
    model: Model, solute: int, in_plan: Indices, sheets: Indices
) -> tuple[Indices, Elements, Indices, Indices, Indices]:
    """Number some elements' nodes afresh. Return those, the elements, each slot's row and column, and
    the elements' places in the whole mesh's chain.
    """
    plan, all_records = model.plan, model.materials.records(model.datum, model.wet, 0, solute)[sheets]
    cells, rules, records, places, first = [], [], [], [], 0
    for corners, block in zip(plan.blocks, model.domain.mesh.blocks, strict=True):
        own = in_plan[(in_plan >= first) & (in_plan < first + len(corners))]
        if len(own):
            cells.append(block[(len(corners) * sheets[:, None] + own - first).ravel()])
            places.append(model.body.places[sheets][:, own].ravel())
            thickness = model.materials.height[sheets][:, own]
            rules.append(rule_for(model.body, plan.points[corners[own - first]], thickness))
            records.append(all_records[:, own].reshape(len(cells[-1]), -1))
        first += len(corners)
    nodes = np.unique(np.concatenate([part.ravel() for part in cells])).astype(np.intc)
    cells = [np.searchsorted(nodes, part).astype(np.intc) for part in cells]
    rows = [np.repeat(part, part.shape[1], axis=1).ravel() for part in cells]
    columns = np.concatenate([np.tile(part, part.shape[1]).ravel() for part in cells])
    slots = np.split(np.arange(len(columns), dtype=np.intc), np.cumsum([len(part) for part in rows])[:-1])
    blocks = [
        Elements(cells=part, slots=own, **rule._asdict())
        for part, own, rule in zip(cells, slots, rules, strict=True)
    ]
    elements = chained(blocks, records, model.conduction.unconfined)
    return nodes, elements, np.concatenate(rows), columns, np.concatenate(places[::-1], dtype=np.intc)
