"""The derivatives of a stride and of a step, as tapes.

What lasts from step to step is the "head" of all cells, each ("plume", solute, domain) on the region, and
the gauges. The "rates" are the ports'. A stride also sets what its steps need of the flow.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array

from remedcore._aquifer.cells.flow import Flow
from remedcore._aquifer.cells.region import Region
from remedcore._aquifer.cells.solving import Matrix, Wide
from remedcore._aquifer.cells.stream import Stream
from remedcore._aquifer.cells.tape import Tape
from remedcore._aquifer.cells.transport import Passage
from remedcore._aquifer.ports import Ports
from remedcore._arrays import Floats
from remedcore._kernels.dispersion import Form, speeds


def _picking(region: Region, factors: Floats) -> csr_array | Floats:
    """Return what takes the region's cells from all, each with its factor."""
    if region.whole:
        return factors
    count = len(region.cells)
    return csr_array((factors, region.cells, np.arange(count + 1)), (count, len(region.number)))


def stride_tape(
    flow: Flow, matrix: Matrix, ports: Ports, stream: Stream | None, by_cell: csr_array | None = None
) -> Tape:
    """`matrix` is the flow's own, or one that is like it. `by_cell` is how its faces answer "ln K"."""
    tape, balance, graph = Tape(), flow.balance, matrix.graph
    pace, leaning = balance.demand.pace * balance.free, None
    if balance.leaning is not None:
        leaning = csr_array(diags_array(flow.slopes[0]) @ balance.leaning)
    drawn = csr_array(ports.weights.T @ diags_array(-ports.sign))
    if stream:
        tape.set(
            "released", (_picking(stream.region, stream.region.own(pace * balance.capacity_before)), "head")
        )
    tape.set("water", (pace * balance.capacity_before, "head"), (drawn, "rates"))
    if by_cell is not None:
        tape.set("opened", (by_cell, "ln K"))
        tape.add("water", (graph.convergence, "opened"))
    tape.set(
        "head", (matrix if leaning is None else Wide(matrix, csr_array(graph.divergence @ leaning)), "water")
    )
    if not stream:
        return tape
    region = stream.region
    across = graph.by_ends(np.ascontiguousarray(flow.slopes[1:].T))
    across = across if leaning is None else csr_array(across + leaning)
    tape.add("released", (_picking(region, region.own(-pace * flow.capacity)), "head"))
    tape.set("wet", (_picking(region, stream.wet_slope), "head"))
    tape.set("across", (across if region.whole else across[region.own_faces], "head"))
    if by_cell is not None:
        tape.add("across", (region.picking_faces, "opened"))
    tape.set("net", (region.graph.divergence, "across"))
    if stream.open is not None:
        tape.set("across", (stream.open.astype(float), "across"))
    if any(one is not None for one in region.dispersion):
        slopes = np.empty((3, len(stream.across)))
        speeds(region.faces.ends, region.table, stream.across, stream.wet, slopes[0].copy(), slopes)
        tape.set("speed", (slopes[0], "across"), (region.graph.by_ends(slopes[1:].T), "wet"))
        tape.set("velocity", (region.velocities, "speed"))
    tape.set("own head", (_picking(region, np.ones(len(region.cells))), "head"))
    if (rewetting := stream.rewetting(balance.demand.before)) is not None:
        for key in (("plume", solute, 0) for solute in range(len(region.domains))):
            tape.set(key, (rewetting, key))
    return tape


class StepTape:
    """One solute's step. It leaves the implicit step's `end`, and the "flux" at each face but for what the
    end adds: by the face's two cells, and `by_end` beyond those.

    Going backwards, ("pull", solute) gathers what a unit source in each cell would do.
    """

    def __init__(self, tape: Tape, passage: Passage, share: float) -> None:
        self._tape, self._passage, carrying = tape, passage, passage.carrying
        self._stream, self._plume, number = carrying.stream, passage.after[0], carrying.number
        self._keys = [("plume", number, at) for at in range(len(carrying.domains))]
        self.end, self._share, self.start = ("end", number), share, ("start", number)
        tape.set(self.start, (self._without_held(), self._keys[0]))
        sharpened = self._faces()
        lagged = carrying.solute.lagged
        parts = [one for one in (sharpened, None if lagged else carrying.crossing) if one is not None]
        self.by_end = csr_array(sum(parts[1:], parts[0])) if parts else None
        tape.add("flux", (carrying.crossing if lagged else None, self.start))
        tape.set(
            "gain", (carrying.graph.convergence, "flux"), (carrying.free.astype(float), ("pull", number))
        )
        self._entries()
        self._cells()
        matrix = passage.matrix(self._plume, list(passage.after[1:]))
        solver = (
            matrix
            if self.by_end is None
            else Wide(matrix, csr_array(carrying.graph.divergence @ self.by_end))
        )
        tape.set(self.end, (solver, "gain"))
        tape.add(self.end, ((~carrying.free).astype(float), self.start))

    def _without_held(self) -> Floats:
        kept = np.ones(len(self._plume))
        kept[self._passage.carrying.held] = 0
        return kept

    def _faces(self) -> csr_array | None:
        """Set the flux. Return the limiter's derivative by the concentrations."""
        passage, plume, stream = self._passage, self._plume, self._stream
        carrying, graph, sharpened = passage.carrying, passage.carrying.graph, None
        first, second = plume[graph.ends]
        at_face = (second + carrying.share * (first - second)) * (carrying.solute.scheme != "none")
        if carrying.solute.scheme == "tvd":
            (own, cells, _), (added, slopes) = stream.upstream, carrying.sharpening(plume)
            at_face[own] += added
            places = np.tile(own, 3), cells.ravel()
            sharpened = csr_array(((slopes * carrying.moving[own]).ravel(), places), (len(first), len(plume)))
        self._tape.set("flux", (at_face, "across"))
        if stream.region.dispersion[carrying.number] is not None:
            slopes = np.zeros((len(first), 9))
            both = plume if carrying.form == Form.TWO_POINT else np.append(plume, passage.seen(plume))
            carrying.dispersion(both, slopes)
            by_wet, by_speed, by_velocity = map(
                np.ascontiguousarray, (slopes[:, :2], slopes[:, 2], slopes[:, 3:])
            )
            self._tape.add(
                "flux",
                (graph.by_ends(by_wet), "wet"),
                (by_speed, "speed"),
                (graph.by_ends(by_velocity, 3), "velocity"),
            )
        return sharpened

    def _entries(self) -> None:
        stream, carrying, plume = self._stream, self._passage.carrying, self._plume
        worth = carrying.brings * stream.counts * (carrying.carried - plume[stream.cells])
        slopes, ports = stream.flow.leaked()[1], stream.ports
        leaks, wells = len(slopes), len(worth) - ports.weights.nnz
        fixed = np.zeros(len(worth))
        fixed[leaks:wells] = worth[leaks:wells]
        pumped = worth[wells:] * ports.weights.data
        places = stream.cells[wells:].clip(0), ports.port
        self._tape.add(
            "gain",
            (stream.summed(worth * np.pad(slopes, (0, len(worth) - leaks))), "own head"),
            (stream.summed(fixed) + plume, "net"),
            (csr_array((pumped, places), (len(plume), len(ports.sign))) if pumped.any() else None, "rates"),
        )

    def _cells(self) -> None:
        passage, stream, plume, tape = self._passage, self._stream, self._plume, self._tape
        mobile, start, span = passage.carrying.domains[0], passage.before[0], passage.span
        older, (sorbed, slope) = stream.region.system.carrier.older, mobile.sorbed(start)
        by_volume = (mobile.held(plume) - mobile.held(start)) / span + mobile.lost(plume)
        kept = stream.volume / span * mobile.capacity(start) + passage.released * (1 + mobile.solids * slope)
        for at, still in enumerate(passage.stills, start=1):
            domain, before, after = still.domain, passage.before[at], passage.after[at]
            moved = domain.exchange * (plume - after)
            own = ((domain.held(after) - domain.held(before)) / span + domain.lost(after)) * older
            inverse = passage.carrying.free / still.demand.slope(after)
            tape.set(
                ("still", at),
                (
                    inverse * still.volume * domain.capacity(before) / span + passage.carrying.keeps,
                    self._keys[at],
                ),
                (inverse * stream.region.area * (moved - own), "wet"),
            )
            tape.add("gain", (still.exchange, ("still", at)))
            by_volume = by_volume + moved
        tape.add(
            "gain",
            (kept, self.start),
            (-stream.region.area * by_volume, "wet"),
            (None if older else start + mobile.solids * sorbed - plume, "released"),
        )

    def finish(self) -> None:
        """Take the step's share."""
        passage, tape, whole = self._passage, self._tape, np.ones(len(self._plume))
        taken, left = self._share * whole, (1 - self._share) * whole
        for at, still in enumerate(passage.stills, start=1):
            follows = passage.carrying.free * still.exchange / still.demand.slope(passage.after[at])
            key = self._keys[at]
            tape.set(key, (left, key), (taken, ("still", at)), (taken * follows, self.end))
        tape.set(self._keys[0], (left, self.start), (taken, self.end))
