"""DIS and BAS6, and BCF6, LPF or UPW."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from remedcore._aquifer.cells.conductances import FaceLaws, Mean, table_of
from remedcore._aquifer.cells.definition import Conduction, Filling, Period, Rewetting, Storage
from remedcore._aquifer.cells.grid import CellGrid
from remedcore._arrays import Flags, Floats
from remedcore._errors import InputError, blaming
from remedcore._io import ceilings
from remedcore._io.modflow import layering
from remedcore._io.modflow.legacy.name_files import NameFile
from remedcore._io.modflow.legacy.parameters import Parameters
from remedcore._io.modflow.legacy.records import Cursor, Field
from remedcore._kernels.faces import Law
from remedcore._mesh.places import Frame

_TIMES, _LENGTHS = {1: "s", 2: "min", 3: "hr", 4: "d", 5: "year"}, {1: "ft", 2: "m", 3: "cm"}
# A layer that has no top, or no bottom, gets one so many of its thicknesses away.
_FAR = 1e4


class Basics(NamedTuple):
    """Arrays are (layers, rows, columns). `bed` is the thickness of any confining bed under a cell."""

    sheet: layering.Sheet
    top: Floats
    bottom: Floats
    bed: Floats
    has_bed: list[bool]
    periods: list[Period]
    units: tuple[str | None, str | None]
    free: bool
    bound: Floats
    head: Floats


def read_basics(names: NameFile) -> Basics:
    dis, bas = names.required("dis"), names.required("bas6")
    layers, rows, columns, count, time, length = map(int, dis.record(6, True))
    if min(layers, rows, columns, count) < 1:
        raise InputError(f"{dis.name}: NLAY, NROW, NCOL and NPER must be at least 1")
    ceilings.at_most(layers * rows * columns, ceilings.NODES, "cells")
    has_bed, shape = (dis.listed(layers) != 0).tolist(), (layers, rows, columns)
    has_bed[-1] = False
    widths, heights = names.array(dis, 1, columns)[0], names.array(dis, 1, rows)[0]
    surfaces, own = (
        names.layers(dis, (1 + layers + sum(has_bed), rows, columns)),
        np.arange(layers) + np.cumsum([0, *has_bed[:-1]]),
    )
    periods = []
    for line in (dis.line() for _ in range(count)):
        steps, growth, state = line.whole(1, "NSTP"), line.real(2, "TSMULT"), line.word(3, "SS or TR").lower()
        if (
            line.real(0, "PERLEN") < 0
            or not 1 <= steps <= ceilings.STEPS
            or growth <= 0
            or state not in ("ss", "tr")
        ):
            raise line.error("expected PERLEN, then NSTP and TSMULT above 0, then SS or TR")
        periods.append(
            Period(line.real(0, "PERLEN"), state == "ss", ends := layering.step_ends(steps, growth), ends)
        )
    options = bas.line().text.lower().split()
    read = (1, layers, columns) if "xsection" in options else shape
    bound = names.layers(bas, read, whole=True).reshape(shape)
    bas.line()
    with blaming(dis.name):
        sheet = layering.rectangular(widths, heights, Frame())
    bed = surfaces[own + 1] - surfaces[own + 1 + has_bed]
    units = _LENGTHS.get(length), _TIMES.get(time)
    return Basics(
        sheet,
        surfaces[own],
        surfaces[own + 1],
        bed,
        has_bed,
        periods,
        units,
        "free" in options,
        bound,
        names.layers(bas, read).reshape(shape),
    )


class Hydraulics:
    """The arrays of one of the three packages by cell, and what follows from them.

    Of those for flow, `converts` says that the thickness follows the head, and `perches` that flow from
    above is limited. `drains` says that there is a specific yield.
    """

    def __init__(self, names: NameFile, basics: Basics, parameters: Parameters) -> None:
        self._names, self._basics, self._shape = names, basics, basics.top.shape
        self._transient = not all(one.steady for one in basics.periods)
        self._given = defaultdict[str, Floats](lambda: np.zeros(self._shape))
        self._means: list[Any] = []
        self._options, self._wetting, self._rounding = list[str](), [1.0, 1.0, 0.0], 0.0
        self._top, self._older = basics.top.copy(), bool(names.entry("bcf6"))
        cursor = names.required("bcf6", "lpf", "upw")
        if self._older:
            self._block_centred(cursor)
        else:
            self._by_properties(cursor, parameters)
        domain = (basics.bound != 0) | (self._given["wetdry"] != 0)
        with blaming(names.required("dis").name):
            self.grid = layering.layered(basics.sheet, self._shape, self._top, basics.bottom, domain * 1.0)
        self.conduction = self._conduction(self.grid)
        head = np.where(self._own(basics.bound) != 0, self._own(basics.head), -np.inf)
        self.head = np.where(self.conduction.dries, np.maximum(head, self.grid.bottom), head)

    def _own(self, values: Floats | str) -> Floats:
        return (self._given[values] if isinstance(values, str) else values).ravel()[self.grid.user]

    def _array(self, cursor: Cursor) -> Floats:
        return self._names.array(cursor, self._shape[1], self._shape[2])

    def _block_centred(self, cursor: Cursor) -> None:
        basics, given, layers = self._basics, self._given, self._shape[0]
        _, _, wets, *self._wetting = cursor.record(6, basics.free, least=1)
        codes = (
            cursor.listed(layers)
            if basics.free
            else cursor.formatted(1, layers, [Field(2 * at, 2) for at in range(40)])[0]
        )
        ratios = self._names.array(cursor, 1, layers)[0]
        for layer, (mean, kind) in enumerate(divmod(int(code), 10) for code in codes):
            if not (0 <= mean < 4 and kind < 4):
                raise InputError(f"{cursor.name}: {codes[layer]:g} is no type of layer")
            self._means.append(("harmonic", "arithmetic", "logarithmic", "amt-lmk")[mean])
            bottom, top = basics.bottom[layer], self._top[layer]
            if kind == 1:
                top[:] = np.maximum(top, np.where(basics.bound[layer] != 0, basics.head[layer], top))
            top[:] = np.where((top > bottom) | (kind == 3), top, bottom + 1)
            if self._transient:
                given["sy" if kind == 1 else "storage"][layer] = self._array(cursor)
            given["k"][layer] = self._array(cursor) / (1 if kind % 2 else top - bottom)
            if layer + 1 < layers:
                given["resistance"][layer] = 1 / (self._array(cursor) + 1e-200)
            if self._transient and kind > 1:
                given["sy"][layer] = self._array(cursor)
            if wets and kind % 2:
                given["wetdry"][layer] = self._array(cursor) * (basics.bound[layer] >= 0)
            given["ratio"][layer], given["kv"][layer] = ratios[layer], np.inf
            for key, flag in (
                ("converts", kind % 2),
                ("perches", kind > 1),
                ("drains", kind),
                ("topless", kind == 1),
                ("bottomless", kind == 2),
            ):
                given[key][layer] = bool(flag)

    def _by_properties(self, cursor: Cursor, parameters: Parameters) -> None:
        basics, given, layers = self._basics, self._given, self._shape[0]
        self._options, count = cursor.peek(), cursor.line().whole(2, "the number of parameters")
        kinds, means, ratios, as_ratio, wets = (cursor.listed(layers) for _ in range(5))
        if self._names.entry("upw"):
            solver = self._names.required("nwt")
            self._rounding, kinds = max(solver.line().real(3, "THICKFACT"), 1e-12), kinds.clip(0)
        if wets.any():
            self._wetting = cursor.listed(3).tolist()
        named = defaultdict[str, Floats](lambda: np.zeros(self._shape))
        for one in parameters.read(
            cursor, count, lambda size: parameters.clusters(cursor, size, True)
        ).values():
            named["vk" if one.kind == "vani" else one.kind] += one.value * one.instances[""]

        def array(kind: str, layer: int) -> Floats:
            return named[kind][layer] if kind in named and cursor.line() else self._array(cursor)

        for layer in range(layers):
            if means[layer] not in (0, 1, 2):
                raise InputError(f"{cursor.name}: {means[layer]:g} is no LAYAVG")
            self._means.append(("harmonic", "logarithmic", "amt-lmk")[int(means[layer])])
            by_start = kinds[layer] < 0 and "thickstrt" in self._options
            converts, thickness = bool(kinds[layer]) and not by_start, self._top[layer] - basics.bottom[layer]
            given["k"][layer] = k = array("hk", layer)
            given["ratio"][layer] = ratios[layer] if ratios[layer] > 0 else array("hani", layer)
            vertical = array("vk", layer)
            given["kv"][layer] = k / (vertical + 1e-200) if as_ratio[layer] else vertical
            if self._transient:
                given["storage"][layer] = array("ss", layer) * (
                    1 if "storagecoefficient" in self._options else thickness
                )
                given["sy"][layer] = array("sy", layer) if converts else 0
            if basics.has_bed[layer]:
                given["resistance"][layer] = basics.bed[layer] / (array("vkcb", layer) + 1e-200)
            if wets[layer] and converts:
                given["wetdry"][layer] = self._array(cursor) * (basics.bound[layer] >= 0)
            given["converts"][layer] = given["drains"][layer] = converts
            given["perches"][layer] = converts and "novfc" not in self._options and not self._rounding
            self._top[layer] = basics.head[layer] if by_start else self._top[layer]

    def _full(self) -> Floats:
        return self.grid.thickness * np.where(self._own("topless"), _FAR, 1)

    def _conduction(self, grid: CellGrid) -> Conduction:
        faces, k, converts = grid.faces, self._own("k"), self._own("converts") > 0
        filling = Filling.of(grid.bottom, self._full(), converts, self._rounding)
        varies = not self._older and not self._rounding and "constantcv" not in self._options
        recipe = _Laws(
            grid=grid,
            filling=filling,
            along=np.where(faces.normal[:, 1] != 0, (k * self._own("ratio"))[faces.ends], k[faces.ends]),
            vertical=self._own("kv"),
            resistance=self._own("resistance"),
            means=self._means,
            varies=varies,
            drops=varies and not {"nocvcorrection", "novfc"} & set(self._options),
            perches=self._own("perches") > 0,
        )
        laws, retabled = recipe(np.ones((2, 1))), partial(table_of, recipe)
        (share, interval, rule), threshold = self._wetting, self._own("wetdry")
        rewetting = (
            Rewetting(threshold, share, max(int(interval), 1), bool(rule)) if threshold.any() else None
        )
        lateral = k * np.sqrt(self._own("ratio").clip(0))
        return Conduction(
            filling, laws.law, laws.table, converts & (not self._rounding), lateral, retabled, None, rewetting
        )

    def barrier_factors(self) -> Floats:
        """By face: a barrier has the mean of the cells' true thicknesses, but in UPW's convertible layers
        it is as thick as the flow through it.
        """
        basics, ends = self._basics, self.grid.faces.ends
        ours, true = self.grid.thickness[ends], self._own(basics.top - basics.bottom)[ends]
        fixed = np.where((true > 0).all(axis=0), true, ours).mean(axis=0)
        varying = ours[0] if self._rounding else ours.mean(axis=0)
        return np.asarray(np.where(self._own("converts")[ends[0]], varying, fixed) / ours.mean(axis=0))

    def storage(self) -> Storage | None:
        if not self._transient:
            return None
        grid, lower = self.grid, _FAR * self.grid.thickness * self._own("bottomless")
        filling = Filling.of(
            grid.bottom - lower, self._full() + lower, self._own("drains") > 0, self._rounding
        )
        return Storage(
            filling, self._own("storage") * grid.area, self._own("sy") * grid.area, not self._rounding
        )


@dataclass(frozen=True, eq=False)
class _Laws:
    """The wet part counts of a vertical face's upper cell if it `varies`, and of the lower if it `drops`."""

    grid: CellGrid
    filling: Filling
    along: Floats
    vertical: Floats
    resistance: Floats
    means: list[Mean]
    varies: bool
    drops: bool
    perches: Flags

    def __call__(self, factors: Floats) -> FaceLaws:
        grid, filling, faces = self.grid, self.filling, self.grid.faces
        laws, by_unit = FaceLaws(grid, filling), FaceLaws(grid, filling._replace(full=np.ones(grid.size)))
        level, (upper, lower) = ~faces.vertical, filling.convertible[faces.ends]
        for mean in set(self.means):
            own = level & (np.array(self.means) == mean)[grid.layer[faces.ends[0]]]
            for one in (laws, by_unit):
                one.level(own, self.along * factors, mean)
        drops, between = lower & self.drops, self.resistance[faces.ends[0]]
        laws.vertical(self.vertical[faces.ends] * factors, between, (upper & self.varies, drops))
        laws.law[faces.vertical & drops] = Law.DEWATERED
        laws.make_constant(level & ~upper)
        if filling.rounding:
            laws.make_upstream(level & upper, np.array([by_unit.full()] * 2))
        laws.perch(self.perches)
        return laws
