"""One solute on one step of flow.

A cell's equation is MODFLOW's, less its concentration times its balance of water. What leaves at the cell's
own concentration then drops out, and so does the flow's own small error.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from remedcore._aquifer.cells.chemistry import Demand, Domain
from remedcore._aquifer.cells.flow import UnsettledError
from remedcore._aquifer.cells.solving import Forecast, Matrix, Mixer, gathered
from remedcore._aquifer.cells.stream import Stream
from remedcore._arrays import Flags, Floats
from remedcore._kernels.dispersion import Form, disperse

# Sweeps leave these shares of a cell's own concentration, and of the peak.
_OF_OWN, _OF_PEAK = 1e-8, 1e-11
# Iterations end at this share of the peak: among many cells, among few, and if they will get no closer.
_CLOSE, _CLOSER, _ENOUGH, _MOST_ITERATIONS = 5e-8, 1e-9, 1e-5, 200


class Still(NamedTuple):
    """An immobile domain in one step: its `demand` equals `known` + `exchange` times the mobile water's c."""

    domain: Domain
    volume: Floats
    exchange: Floats
    demand: Demand
    known: Floats

    def at(self, mobile: Floats) -> Floats:
        return self.demand.met_by(self.known + self.exchange * mobile)


class _Faces(NamedTuple):
    moving: Floats
    share: Floats | Flags
    first: Floats
    second: Floats
    cross: csr_array | None
    matrix: Matrix


class Carrying:
    """A face lets `first` c0 + `second` c1 pass, and what the limiter and the cross terms add.

    Each cell gains `load` - `supply` c from the entries that `bring` their own concentration. It shares the
    faces' terms of a solute that moves `like` it.
    """

    def __init__(self, stream: Stream, number: int, plume: Floats, like: "Carrying | None" = None) -> None:
        region = stream.region
        self.stream, self.number, self.solute = stream, number, region.system.solutes[number]
        self.domains, self.graph = region.domains[number], region.graph
        self.form = self.solute.form
        self.form = Form.TWO_POINT if self.form == Form.TENSOR and not region.crossed else self.form
        self._faces: _Faces = like._faces if like else self._at_faces()
        self.moving, self.share, self.first, self.second, self.cross, _ = self._faces

        carried, capped = stream.entries.carried[number], stream.entries.capped[number]
        self.follows_plume = bool((capped & (carried > 0)).any())
        self.brings = (
            (stream.inflow > 0) | stream.injects | (capped & (carried <= plume[stream.cells].clip(0)))
        )
        # MODFLOW 6 leaves all solute behind, where MT3D takes it at the table's concentration.
        older, brought = region.system.carrier.older, stream.inflow * self.brings
        self.carried = carried * (older | (stream.inflow > 0) | stream.injects)
        self.supply, self.load = stream.summed(brought), stream.summed(brought * self.carried)
        self.added = self._added()
        held = stream.stress.held[number]
        cells = region.number[held.cells]
        kept = (cells >= 0) & stream.taking_part[cells]
        self.held, self.held_at = cells[kept], held.values[kept]
        self.free = stream.taking_part.copy()
        self.free[self.held] = False
        self.keeps = ~self.free
        self.keeps[self.held] = older
        self.matrix = self._faces.matrix.plus(self.supply, self.free)
        self._latest: tuple[float, Matrix] | None = None

    def _at_faces(self) -> _Faces:
        stream, region, scheme = self.stream, self.stream.region, self.solute.scheme
        moving = 0 * stream.across if scheme == "none" else stream.across
        share = region.central_share if scheme == "central" else moving > 0
        (main, cross), off = self.dispersion(), np.empty((2, len(moving)))
        first = (moving * share if scheme == "central" else np.maximum(moving, 0)) + main
        np.subtract(moving, first, out=off[0])
        np.negative(first, out=off[1])
        crossed = region.crossed and self.solute.crossed and cross.any()
        matrix = Matrix(self.graph, -stream.net - self.graph.summed(off[::-1]), off, stream.taking_part)
        return _Faces(moving, share, first, off[0], self.graph.by_ends(cross, 3) if crossed else None, matrix)

    def _added(self) -> Floats:
        stream, region = self.stream, self.stream.region
        (cells, rates), sinks = stream.stress.added[self.number]
        if sinks.any():
            empty = region.system.carrier.filling.wet(stream.flow.head)[0] <= 0
            cells = np.where(sinks, region.system.grid.sunk(cells, empty), cells)
        return np.asarray(region.own(gathered(cells, rates, len(region.number))) * stream.taking_part)

    def dispersion(self, plume: Floats | None = None, slopes: Floats | None = None) -> tuple[Floats, Floats]:
        """Return the kernel's `main` and `cross`, and for a plume fill in its `slopes`."""
        stream, region, count = self.stream, self.stream.region, len(self.stream.across)
        main, cross = np.zeros(count), np.zeros((count * (self.form != Form.TWO_POINT), 6))
        if (properties := region.dispersion[self.number]) is not None and count:
            gradient = None
            if plume is not None and self.form != Form.TWO_POINT:
                plume, seen = np.split(plume, 2)
                rises = np.zeros(3 * len(seen)) if self.cross is None else stream.gradient @ seen
                gradient = rises.reshape(-1, 3)
            given = self.form, region.faces.ends, region.table, properties, *stream.for_dispersion
            disperse(*given, main, cross, plume, gradient, slopes)
        return main, cross

    def sharpening(self, plume: Floats) -> tuple[Floats, Floats]:
        """Return van Leer's addition to the concentration at the faces that have one, and its derivatives by
        their three cells.
        """
        _, cells, ratio = self.stream.upstream
        far, up, down = plume[cells]
        behind, ahead = (up - far) * ratio, down - up
        smooth = behind * ahead > 0
        share = smooth * behind / np.where(smooth, behind + ahead, 1)
        by_behind, by_ahead = smooth * (1 - share) ** 2 * ratio, share**2
        return share * ahead, np.array([-by_behind, by_behind - by_ahead, by_ahead])

    def beyond(self, plume: Floats, seen: Floats) -> Floats | float:
        """Return the limiter's and the cross terms' flux by face. The second go by what is `seen`."""
        found = 0.0 if self.cross is None else -(self.cross @ (self.stream.gradient @ seen))
        if self.solute.scheme == "tvd":
            own, found = self.stream.upstream[0], found + np.zeros(len(self.moving))
            found[own] += self.moving[own] * self.sharpening(plume)[0]
        return found

    @cached_property
    def crossing(self) -> csr_array | None:
        """The cross terms' flux, as a matrix on the concentrations."""
        return None if self.cross is None else csr_array(-self.cross @ self.stream.gradient)

    def with_diagonal(self, span: float, added: Floats) -> Matrix:
        """Linear equations keep their matrix, and so its factor, while the span is the same."""
        if self._latest and abs(self._latest[0] - span) < 1e-10 * span:
            return self._latest[1]
        found = self.matrix.plus(added, self.free)
        if all(one.linear for one in self.domains):
            self._latest = span, found
        return found


class Passage:
    """One implicit step from `before`, which is (domains, cells). Its end is `after`, once that is set."""

    after: Floats

    def __init__(self, carrying: Carrying, before: Floats, span: float, forecast: Forecast) -> None:
        self._forecast = forecast
        self.carrying, self.span, stream, (mobile, *others) = (
            carrying,
            span,
            carrying.stream,
            carrying.domains,
        )
        self.before = before = before.copy()
        before[0, carrying.held] = carrying.held_at
        region, older = stream.region, stream.region.system.carrier.older
        # MODFLOW 6 takes the water that storage releases to have the step's first concentration.
        self.released = 0 * stream.released if older else stream.released
        self.stills = []
        for domain, start in zip(others, before[1:], strict=False):
            volume, exchange = (
                stream.volume if older else region.area * region.full,
                domain.exchange * stream.volume,
            )
            demand = domain.demand(volume, span, exchange + 1e-100)
            self.stills.append(Still(domain, volume, exchange, demand, volume * domain.held(start) / span))
        self.demand = mobile.demand(
            stream.volume, span, self.released + sum(one.exchange for one in self.stills)
        )
        sorbed = mobile.solids * mobile.sorbed(before[0])[0]
        self.kept = stream.volume / span * (mobile.water * before[0] + sorbed) + self.released * (
            before[0] + sorbed
        )

    def seen(self, plume: Floats) -> Floats:
        return np.asarray(self.before[0]) if self.carrying.solute.lagged else plume

    def surplus(self, plume: Floats, stills: list[Floats]) -> Floats:
        """Return the rate at which each cell gains more than these concentrations account for."""
        carrying = self.carrying
        found = (
            self.kept + carrying.load + carrying.added - self.demand.at(plume) - carrying.matrix.times(plume)
        )
        for still, own in zip(self.stills, stills, strict=False):
            found += still.exchange * own
        beyond = carrying.beyond(plume, self.seen(plume))
        return np.asarray(found if isinstance(beyond, float) else found - carrying.graph.divergence @ beyond)

    def matrix(self, plume: Floats, stills: list[Floats]) -> Matrix:
        added = self.demand.slope(plume)
        for still, own in zip(self.stills, stills, strict=False):
            added = added - still.exchange**2 / still.demand.slope(own)
        return self.carrying.with_diagonal(self.span, added)

    def take(self) -> "Passage":
        plume = self._solved()
        self.after = self.before.copy()
        self.after[0] = plume
        for row, still in zip(self.after[1:], self.stills, strict=False):
            row[:] = np.where(self.carrying.free, still.at(plume), row * self.carrying.keeps)
        return self

    def _solved(self) -> Floats:
        carrying, plume, mobile = self.carrying, self.before[0], self.carrying.domains[0]
        wide = carrying.solute.scheme == "tvd" or (carrying.cross is not None and not carrying.solute.lagged)
        at_once = not wide and all(one.linear for one in carrying.domains)
        large = carrying.graph.large
        if wide and large and mobile.linear and (guess := self._forecast.after(plume)) is not None:
            plume = np.where(carrying.free, guess, plume)
        # With a curved isotherm, the unknown is all that a cell's own concentration takes.
        whole = self.demand._replace(water=self.demand.water + carrying.matrix.diagonal.clip(0))
        mixer, size, least, peak = Mixer(len(plume)) if wide else None, np.inf, np.inf, 0.0
        for count in range(_MOST_ITERATIONS):
            stills = [one.at(plume) for one in self.stills]
            surplus, matrix = self.surplus(plume, stills) * carrying.free, self.matrix(plume, stills)
            if not count:
                level = np.abs(plume).max() + np.abs(surplus / whole.water).max() + 1e-200
                taking = whole if whole.steady is None else whole._replace(steady=whole.steady.clip(0))
                scale = np.abs(
                    whole.slope(plume) if mobile.linear else taking.at(np.full(len(plume), level)) / level
                )
            peak = max(np.abs(plume).max(), left := np.abs(surplus / scale).max(), 1e-200)
            allowed = scale * (
                _OF_OWN * np.abs(plume) + _OF_PEAK * peak if at_once else max(1e-3 * left, _OF_PEAK * peak)
            )
            step = matrix.swept(surplus, lambda: carrying.stream.order, allowed)
            if at_once:
                return np.asarray(plume + step)
            x = plume
            if not mobile.linear:
                x, step = whole.at(plume) / scale, whole.slope(plume) * step / scale
            size = np.abs(step).max()
            if mixer and size > 3 * least:
                mixer.forget()
                least = size
            x, least = mixer.next(x, step) if mixer else x + step, min(least, size)
            plume = x if mobile.linear else np.where(carrying.free, whole.met_by(x * scale), plume)
            if size <= (_CLOSE if large else _CLOSER) * peak:
                break
        if size <= _ENOUGH * peak:
            return np.asarray(plume)
        raise UnsettledError(int(carrying.stream.region.cells[np.abs(step).argmax()]), carrying.number)

    def fluxes(self) -> Floats:
        """Return what crosses each face."""
        carrying, plume = self.carrying, self.after[0]
        first, second = plume[carrying.graph.ends]
        return np.asarray(
            carrying.first * first + carrying.second * second + carrying.beyond(plume, self.seen(plume))
        )
