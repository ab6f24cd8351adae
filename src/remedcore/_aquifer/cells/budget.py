"""Water and solute budgets of a run on cells."""

import numpy as np

from remedcore._aquifer.cells.flow import Flow
from remedcore._aquifer.cells.model import CellModel
from remedcore._aquifer.cells.stream import WELLS, entries_of
from remedcore._aquifer.cells.timeline import Step
from remedcore._aquifer.cells.transport import Passage
from remedcore._aquifer.ports import Ports
from remedcore._aquifer.totals import SOLUTE, Totals
from remedcore._arrays import Floats


class CellBudget(Totals):
    """Its boundaries are the packages but recharge, and last the cells whose concentration is fixed.

    A solute's `from_storage` is what the cells have gained beyond their equations' own terms of storage:
    with the water that elastic storage releases, and as they turn wet or dry.
    """

    def __init__(self, model: CellModel, ports: Ports) -> None:
        packages = model.system.packages
        own = [at for at, one in enumerate(packages) if one.kind not in ("rch", "hfb")]
        fixes = any(one.kind == "cnc" for solute in model.system.solutes for one in solute.packages)
        fixes |= model.transport and not model.system.carrier.active.all()
        super().__init__(model, ports, [packages[at].name for at in own] + ["fixed concentrations"] * fixes)
        self._boundary = np.full(len(packages) + 1, -1)
        self._boundary[own] = np.arange(len(own))
        self._stored = np.zeros(self._solute.shape[:2])

    def add(self, step: Step, flow: Flow, rates: Floats, passages: list[Passage]) -> None:
        stream, period = passages[0].carrying.stream if passages else None, step.period
        entries, inflow = (stream.entries, stream.inflow) if stream else entries_of(flow, self._ports, rates)
        boundary, wells = self._boundary[entries.owner], entries.owner == WELLS
        listed, recharges = boundary >= 0, (boundary < 0) & ~wells
        crossed = self._in_and_out(period, 0, step.duration, inflow[listed], boundary[listed])
        pumped = inflow[wells]
        water = [
            -pumped.clip(max=0).sum(),
            pumped.clip(0).sum(),
            inflow @ recharges,
            *crossed,
            flow.released.sum(),
        ]
        self._water[period + 1] += step.duration * np.array(water)
        for number, passage in enumerate(passages):
            assert stream is not None
            carrying, plume, counted = passage.carrying, passage.after[0], stream.taking_part
            moved = inflow * stream.counts * np.where(carrying.brings, carrying.carried, plume[stream.cells])
            flows, owners = moved[listed], boundary[listed]
            if len(carrying.held) or not counted.all():
                given = -passage.surplus(plume, list(passage.after[1:]))[carrying.held]
                edge = (carrying.graph.divergence @ passage.fluxes())[~counted & ~stream.absent]
                flows = np.concatenate([flows, given, edge[edge != 0]])
                owners = np.pad(owners, (0, len(flows) - len(owners)), constant_values=self._count - 1)
            decayed, stored = self._in_cells(passage)
            removed = -np.bincount(self._ports.port, moved[wells], len(rates)) * (self._ports.sign > 0)
            terms = [
                removed.sum(),
                moved[wells].sum() + removed.sum(),
                moved @ recharges,
                *self._in_and_out(period, 1 + number, step.duration, flows, owners),
                0.0,
                carrying.added.sum(),
                decayed,
            ]
            self._solute[period + 1, number, :-1] += step.duration * np.array(terms)
            self._removed[period + 1, number] += step.duration * removed
            self._stored[period + 1, number] += step.duration * stored

    @staticmethod
    def _in_cells(passage: Passage) -> tuple[float, float]:
        """Return the rates of decay and of storage."""
        carrying, plume = passage.carrying, passage.after[0]
        stream, mobile = carrying.stream, carrying.domains[0]
        lost = stream.volume * mobile.lost(plume) if mobile.decays else 0.0
        taken = passage.demand.at(plume) - passage.kept - stream.released * plume
        for still, own in zip(passage.stills, passage.after[1:], strict=False):
            lost = lost + still.volume * still.domain.lost(own) * carrying.free
            taken -= still.exchange * own
        return float(np.sum(lost * stream.taking_part)), float((taken - lost) @ stream.taking_part)

    def _stocks(self, states: Floats) -> Floats:
        found = super()._stocks(states)
        gained = np.diff(found[..., 0], axis=0, prepend=found[:1, :, 0])
        self._solute[:, :, SOLUTE.index("from_storage")] = gained - self._stored
        return found
