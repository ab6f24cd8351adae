"""Amounts of solute that a run keeps track of, beside its heads and concentrations."""

from collections.abc import Callable
from functools import partial

import numpy as np

from remedcore._aquifer.assembly import chained, rule_for
from remedcore._aquifer.model import Model
from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._kernels.elements import Elements
from remedcore._kernels.gauges import Crossing, Gauge
from remedcore._mesh.footprints import spread
from remedcore._mesh.places import Region
from remedcore._mesh.tracing import band

# A gauge holds a workspace, so each thread makes its own.
GaugeMaker = Callable[[], Gauge]


def stock(model: Model, region: Region | None, layers: tuple[int, ...] | None) -> GaugeMaker:
    """The dissolved and sorbed solute in a region, or everywhere."""
    body = model.body
    held = model.assembler.load(model.materials.capacity(model.wet) * body.in_layers(layers))
    if region is not None:
        whole = model.assembler.surface_load(np.ones(body.plan.elements))[body.number[0]]
        held[body.number] *= spread(body.locator, region).toarray()[0] / whole
    if not len(nodes := np.flatnonzero(held).astype(np.intc)):
        raise InputError("it lies off the mesh")
    return partial(Gauge, nodes, held[nodes])


def crossing(
    model: Model, line: Floats, layers: tuple[int, ...] | None, cumulative: bool, downstream: bool
) -> GaugeMaker:
    """The solute that crosses a line to its right; if `downstream`, the way that water does at first."""
    body, plan = model.body, model.plan
    along, ramp = band(body.locator, line)
    if not len(along):
        raise InputError("the line does not cross the mesh")
    sheets, chosen = np.flatnonzero(body.in_layers(layers)), np.isin(np.arange(plan.elements), along)
    all_records = model.materials.records(model.datum, model.wet)[sheets]
    cells, rules, records = [], [], []
    for at, (corners, numbers) in enumerate(
        zip(plan.blocks, plan.split(np.arange(plan.elements)), strict=True)
    ):
        if (some := chosen[numbers]).any():
            solids = model.domain.mesh.blocks[at].reshape(
                -1, len(corners), model.domain.mesh.blocks[at].shape[1]
            )
            cells.append(solids[sheets][:, some].reshape(-1, solids.shape[2]))
            thickness = model.materials.thickness[sheets][:, numbers[some]]
            rules.append(rule_for(body, plan.points[corners[some]], thickness))
            records.append(all_records[:, numbers[some]].reshape(len(cells[-1]), -1))
    nodes = np.unique(np.concatenate([part.ravel() for part in cells])).astype(np.intc)
    blocks, rows, columns, first = [], [], [], 0
    for part, rule in zip(cells, rules, strict=True):
        local, corners = np.searchsorted(nodes, part).astype(np.intc), part.shape[1]
        slots = first + np.arange(local.size * corners, dtype=np.intc).reshape(len(local), -1)
        blocks.append(Elements(cells=local, slots=slots, **rule._asdict()))
        rows.append(np.repeat(local, corners, axis=1).ravel())
        columns.append(np.tile(local, corners).ravel())
        first += slots.size
    elements = chained(blocks, records, model.conduction.unconfined)
    base, outflow = body.gathered(ramp)[nodes], np.zeros(len(nodes))
    elements.conduct(model.ambient_head[nodes], outflow, np.zeros(first))
    if downstream and base @ outflow > 1e-9 * model.throughflow:
        base = 1 - base
    return partial(Crossing, nodes, base, elements, np.concatenate(rows), np.concatenate(columns), cumulative)
