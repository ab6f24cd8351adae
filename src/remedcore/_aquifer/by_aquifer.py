"""From what the adjoints of finite elements have gathered, to derivatives by the aquifer."""

import numpy as np

from remedcore._aquifer.model import Model
from remedcore._aquifer.ports import AquiferSlopes
from remedcore._arrays import Floats
from remedcore._kernels.aquifer import ByAquifer
from remedcore._kernels.elements import THINNEST_SHARE


def aquifer_slopes(model: Model, gathered: ByAquifer, by_state: Floats, by_start: Floats) -> AquiferSlopes:
    """`by_state` is the adjoint at time zero, and `by_start` what the readings take from the first heads."""
    by_head, steady = by_state[: model.nodes] + by_start, np.isnan(model.given_head)[:, None]
    by_steady = by_head * steady
    if model.unconfined and model.transport:
        by_steady += _by_first_head(model, gathered) * (steady | (not model.remembers))
    if by_steady.any():
        fixed = model.fixed_heads()
        factor = model.assembler.factor(model.conduction.leaky(0), fixed) if model.linear else None
        gathered.through_steady(model.ambient_head, factor, by_steady)
    order, by_sheet = np.argsort(model.domain.order), np.asarray(gathered.by_conductivity)[model.body.places]
    by_layer = _by_layer(model, by_sheet) if model.solid else by_sheet[:, model.domain.elements]
    plumes = by_state[model.nodes : len(model.start)].reshape(-1, model.nodes, by_state.shape[1])
    by_plume = plumes[: len(model.solutes)].copy()
    for at, (own, solute) in enumerate(zip(by_plume, model.aquifer.solutes, strict=True)):
        fixed = model.fixed_concentrations(at, 0)
        own[fixed] = 0
        if model.aquifer.two_domains and solute.initial_immobile is None:
            still = plumes[len(by_plume) + at].copy()
            still[fixed] *= model.immobile_left(at)[:, None]
            own += still
    return AquiferSlopes(by_layer.reshape(-1, by_state.shape[1]).T, by_plume[:, order].transpose(2, 0, 1))


def _by_layer(model: Model, by_sheet: Floats) -> Floats:
    """A seam resists as do half of the layer above and half of that below."""
    materials, found = model.materials, np.zeros((model.materials.layer[-1] + 1, *by_sheet.shape[1:]))
    halves = materials.layer_thickness / materials.own_vertical_conductivity
    for sheet, layer in enumerate(materials.layer.tolist()):
        if materials.seam[sheet]:
            below = by_sheet[sheet] * (halves[sheet + 1] / (halves[sheet] + halves[sheet + 1]))[:, None]
            found[layer], found[layer + 1] = found[layer] - below, found[layer + 1] + below
        found[layer] += by_sheet[sheet]
    return found


def _by_first_head(model: Model, gathered: ByAquifer) -> Floats:
    """The first water table sets what the aquifer holds. Each node's share of that is taken as its own."""
    materials, number, plan, tanks = model.materials, model.body.number, model.plan, model.tanks
    rise = materials.unconfined * (model.wet > THINNEST_SHARE) * (model.wet < 1) / materials.layer_thickness
    head = model.first_head[tanks.nodes]
    drained = np.bincount(
        tanks.nodes, tanks.drained * (head > tanks.bottom) * (head < tanks.top), model.nodes
    )
    sums = (
        np.asarray(one).reshape(len(model.solutes), model.nodes, -1)
        for one in (gathered.by_capacity, gathered.by_filling)
    )
    found = np.zeros((model.nodes, np.shape(gathered.by_capacity)[1]))
    for own, by_capacity, by_filling in zip(model.solutes, *sums, strict=True):
        found -= by_filling * (drained / own.capacity)[:, None]
        for column, by_held in zip(found.T, by_capacity.T / own.capacity, strict=True):
            by_element = model.body.at_elements(by_held) * own.density / model.wet * rise * plan.areas
            shared = np.array([plan.at_nodes(sheet) for sheet in by_element])
            for levels in (number[:-1], number[1:]) if model.solid else (number, number):
                column[levels] += shared / 2
    return found
