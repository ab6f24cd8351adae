"""One step of flow, as the solutes meet it."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from remedcore._aquifer.cells.boundaries import Entries
from remedcore._aquifer.cells.flow import Flow
from remedcore._aquifer.cells.region import Region
from remedcore._aquifer.cells.solving import gathered
from remedcore._aquifer.ports import Ports
from remedcore._arrays import Flags, Floats, Indices
from remedcore._kernels.dispersion import speeds

# A cell with no water in it still holds this share of its volume, so that its concentration is defined.
_FILM = 1e-9
# The owner of the site's wells, among the packages.
WELLS = -1


def absent_at(region: Region, head: Floats, wet: Floats) -> Flags:
    """Return the region's cells that hold no solute at these heads (of all cells) and its wet thicknesses."""
    conduction, thinnest = region.system.conduction, region.system.carrier.thinnest
    gone = (conduction.dries & (head <= conduction.filling.bottom))[region.cells] | region.excluded
    return np.asarray(
        gone if thinnest is None else gone | (wet <= thinnest * region.system.grid.thickness[region.cells])
    )


class Stream:
    """All is by the region's cells and faces. A face is `open` unless MT3D would let nothing through it.

    The `entries` are the leaks, then the fixed heads, then the cells of the `ports`; each lets in `inflow`.
    """

    def __init__(self, region: Region, flow: Flow, ports: Ports, rates: Floats, floor: float) -> None:
        self.region, self.flow, self.ports, self.rates, self.floor = region, flow, ports, rates, floor
        self.stress, balance = flow.balance.demand.stress, flow.balance
        self.wet, self.wet_slope = map(region.own, region.system.carrier.filling.wet(flow.head))
        self.absent = absent_at(region, flow.head, self.wet)
        self.volume = region.area * np.maximum(self.wet, _FILM * region.area**0.5)
        self.net, self.released = region.own(flow.net), region.own(flow.released)
        self.across = flow.across if region.whole else flow.across[region.own_faces]
        self.open: Flags | None = None
        if region.system.carrier.older and self.absent.any():
            self.open = np.asarray(~self.absent[region.faces.ends].any(axis=0))
            self.across = self.across * self.open
        self.entries, self.inflow = entries_of(flow, ports, rates)
        self.cells = region.number[self.entries.cells]
        self.taking_part = region.inside & ~self.absent
        self.counts = (self.cells >= 0) & self.taking_part[self.cells]
        self.injects = np.zeros(len(self.inflow), bool)
        self.injects[len(self.inflow) - ports.weights.nnz :] = (ports.sign[ports.port] < 0) & balance.free[
            ports.weights.indices
        ]

    def summed(self, by_entry: Floats) -> Floats:
        own = self.counts
        return gathered(self.cells[own], by_entry[own], len(self.wet))

    @cached_property
    def order(self) -> Indices:
        """The cells by falling head, in which order one sweep carries solute all the way."""
        return np.argsort(-self.region.own(self.flow.head))

    @cached_property
    def speed(self) -> Floats:
        speeds(
            self.region.faces.ends, self.region.table, self.across, self.wet, found := 0 * self.across, None
        )
        return found

    @cached_property
    def for_dispersion(self) -> tuple[Floats, Floats, Floats, Floats, NDArray[np.uint8], float]:
        """What the kernel takes after the cells' properties."""
        velocity = (self.region.velocities @ self.speed).reshape(-1, 3)
        size = np.sqrt(np.einsum("ij,ij->i", velocity, velocity) + self.floor**2)
        return (
            self.wet * self.taking_part,
            velocity,
            size,
            self.speed,
            self.region.blocked(self.absent),
            self.floor,
        )

    @cached_property
    def gradient(self) -> csr_array:
        """It takes concentrations. A face of a cell without water shows no rise."""
        region = self.region
        shows = (self.for_dispersion[0] > 0)[region.faces.ends].all(axis=0)
        return region.gradient_through(np.asarray(shows))

    @cached_property
    def upstream(self) -> tuple[Indices, Indices, Floats]:
        """An empty cell that one face feeds has the concentration upstream of that, so the limiter adds
        nothing there. With the limiter that root would be double, and iterations would crawl.
        """
        own, cells, ratio = self.region.upstream(self.across)
        if not (empty := self.wet[cells[2]] <= 0).any():
            return own, cells, ratio
        fed = self.region.graph.summed(np.array([-self.across, self.across]).clip(0))
        fed += self.summed(self.inflow.clip(0)) + self.released.clip(0)
        kept = ~empty | (np.abs(self.across[own]) < 0.999 * fed[cells[2]])
        return own[kept], np.ascontiguousarray(cells[:, kept]), ratio[kept]

    def crossing_time(self, summed: bool) -> float:
        """Return the least time in which the least retarded solute crosses a cell, as MT3D finds it: along
        one axis, or `summed` over the three.
        """
        region, along = self.region, np.abs(self.across)[:, None] * np.abs(self.region.faces.normal)
        if summed:
            most = np.zeros((len(self.wet), 3))
            np.maximum.at(most, region.faces.ends.ravel(), np.vstack([along, along]))
            flows = most.sum(axis=1)
        else:
            flows = np.abs(region.velocities @ self.across).reshape(-1, 3).max(axis=1)
        own = self.taking_part & (flows > 0)
        mobile = [domains[0] for domains in region.domains]
        slowed = min(
            (one.capacity(np.full(len(own), one.start.max() or 1.0))[own] / one.water[own]).min(
                initial=np.inf
            )
            for one in mobile
        )
        return float(
            slowed * (self.volume * mobile[0].water / np.where(own, flows, 1))[own].min(initial=np.inf)
        )

    @cached_property
    def extraction(self) -> csr_array:
        """The weights (ports, cells) of the wells that extract."""
        ports, own = self.ports, self.cells[len(self.cells) - self.ports.weights.nnz :]
        weights = ports.weights.data * (ports.sign[ports.port] > 0) * (own >= 0)
        return csr_array((weights, own.clip(0), ports.weights.indptr), (len(ports.sign), len(self.wet)))

    def rewetting(self, before: Floats) -> csr_array | None:
        """Return the matrix that empties the cells which have dried since some heads, and fills those which
        are wet again with the water that enters them. It is None if there are none.
        """
        region = self.region
        was = absent_at(region, before, region.own(region.system.carrier.filling.wet(before)[0]))
        emptied = (self.wet <= 0) & (self.released == 0) & ~self.absent
        if np.array_equal(was, self.absent) and not emptied.any():
            return None
        cells, others = region.faces.ends.ravel(), region.faces.ends[::-1].ravel()
        entering = (
            np.concatenate([-self.across, self.across]).clip(0) * (was & ~self.absent)[cells] * ~was[others]
        )
        entering *= region.system.carrier.older  # in MODFLOW 6 such a cell starts clean
        own, kept = np.flatnonzero(entering), np.flatnonzero(~was & ~self.absent & ~emptied)
        shares = entering[own] / np.bincount(cells, entering)[cells[own]]
        places = np.append(cells[own], kept), np.append(others[own], kept)
        return csr_array((np.append(shares, np.ones(len(kept))), places), (len(was), len(was)))


def entries_of(flow: Flow, ports: Ports, rates: Floats) -> tuple[Entries, Floats]:
    """Return all rows that let water in or out of the model's cells, and what each lets in."""
    balance, stress, cells = flow.balance, flow.balance.demand.stress, ports.weights.indices
    carried = ports.injected[:, ports.port]
    wells = Entries(cells, np.full(len(cells), WELLS), carried, np.zeros(carried.shape, bool))
    pumped = -(ports.sign * rates)[ports.port] * ports.weights.data * balance.free[cells]
    entries = Entries.joined([stress.entries._replace(cells=balance.cells), stress.fixed, wells])
    return entries, np.concatenate([flow.leaked()[0], flow.net[stress.fixed.cells], pumped])
