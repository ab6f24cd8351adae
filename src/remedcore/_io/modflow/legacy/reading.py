"""A whole model of the older codes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from remedcore._aquifer.cells.definition import Carrier, Origin, Package, Period, System, Table
from remedcore._errors import InputError
from remedcore._io.modflow.found import Found, by_period, chosen_solutes, digest, with_lengths
from remedcore._io.modflow.layering import faces_between
from remedcore._io.modflow.leaving_out import LeftOut
from remedcore._io.modflow.legacy import advanced
from remedcore._io.modflow.legacy.aquifer import Hydraulics, read_basics
from remedcore._io.modflow.legacy.mt3d import Sources, Transport
from remedcore._io.modflow.legacy.name_files import NameFile
from remedcore._io.modflow.legacy.parameters import Parameters
from remedcore._io.modflow.legacy.stresses import Stresses

# What is solved as which kind of package, and what only approximates.
STRESSES = {kind: kind for kind in ("chd", "wel", "ghb", "riv", "drn", "rch", "evt")} | {"ets": "evt"}
_AREAL = ("rch", "evt", "ets")
_APPROXIMATED = {
    "mnw2": ("wel", "wells whose screens share their rates"),
    "sfr": ("riv", "leaks at its given stages, or those of its inflows"),
    "lak": ("riv", "leaks at its first stages"),
}
# Output and observations, which go by the stress periods; then solvers, and what the packages point to.
BY_PERIODS = ("oc", "hyd", "gage", "mnwi", "obs", "hob", "drob", "gbob", "rvob", "chob", "stob", "tob", "pes")
_HARMLESS = (
    *BY_PERIODS,
    *("list", "global", "data", "data(binary)", "dataglo", "dataglo(binary)", "lmt6", "lmt7", "lmt8", "ftl"),
    *("pcg", "pcgn", "sip", "sor", "de4", "gmg", "lmg", "nwt", "gcg", "mult", "zone", "pval", "sen"),
)
_SOLVED = (
    *("dis", "bas6", "bcf6", "lpf", "upw", "hfb6", "fhb", *STRESSES, *_APPROXIMATED),
    *("btn", "adv", "dsp", "ssm", "rct"),
)


class OlderModel:
    """It keeps where each file's periods stand, so that it can be written again with others."""

    def __init__(self, simulation: Path, transport: Path | None, without: Sequence[str]) -> None:
        self.flow, self.solutes = (
            NameFile(simulation, False),
            NameFile(transport, True) if transport else None,
        )
        self.notes, left_out = list[str](), LeftOut(without)
        # SSM has lines for these if the flow model has them, whatever a site does without.
        self.areal = {STRESSES[kind]: kind for kind in _AREAL if self.flow.entry(kind)}
        for names in filter(None, (self.flow, self.solutes)):
            names.entries = [
                one for one in names.entries if not left_out.drops(one.kind.removesuffix("6"), one.file)
            ]
            for one in (one for one in names.entries if one.kind not in (*_SOLVED, *_HARMLESS)):
                left_out.refuse(one.kind, f"in {one.file}")
        left_out.conclude()
        self.basics = read_basics(self.flow)
        parameters = Parameters(self.flow, self.basics.top.shape)
        self.aquifer, self.stresses = (
            Hydraulics(self.flow, self.basics, parameters),
            Stresses(self.flow, self.basics, parameters),
        )
        self.tables, self._sinking = dict[str, list[Table]](), set[str]()
        self._read_stresses()
        self.transport = self.solutes and Transport(
            self.solutes, self.aquifer.grid, list(self.areal), self.notes
        )

    def _read_stresses(self) -> None:
        basics, stresses = self.basics, self.stresses
        if len(fixed := np.flatnonzero(basics.bound.ravel() < 0)):
            self.tables["bas6"] = [Table(fixed, {"head": basics.head.ravel()[fixed]})]
        for kind in (*STRESSES, *_APPROXIMATED):
            if not (cursor := self.flow.optional(kind)):
                continue
            if kind in _AREAL:
                self.tables[kind], sinks = stresses.areal(cursor, kind, self.aquifer.grid.number >= 0)
                self._sinking |= {kind} if sinks else set()
            elif kind in STRESSES:
                self.tables[kind] = stresses.listed(cursor, kind)
            else:
                self.notes.append(
                    f"{cursor.name}: {kind.upper()} is approximated by {_APPROXIMATED[kind][1]}"
                )
                if kind == "mnw2":
                    self.tables[kind] = advanced.multi_node_wells(cursor, stresses, self.aquifer)
                else:
                    self.tables[kind] = (advanced.streams if kind == "sfr" else advanced.lakes)(
                        cursor, stresses
                    )
        if cursor := self.flow.optional("fhb"):
            self.tables |= stresses.by_times(cursor)

    def packages(self, species: list[int]) -> Iterator[Package]:
        grid, filling, transport = self.aquifer.grid, self.aquifer.conduction.filling, self.transport
        for kind, tables in self.tables.items():

            def made(table: Table, sources: Sources | None, kind: str = kind) -> Table:
                columns, cells = dict(table.columns), grid.number[table.cells]
                if transport:
                    carried = transport.carried(STRESSES.get(kind, kind), table, sources)[species]
                    columns |= {f"solute {at}": values for at, values in enumerate(carried)}
                if kind == "wel" and filling.rounding:
                    columns["ramp"] = (self.stresses.ramp * grid.thickness * filling.convertible)[cells]
                return replace(table, columns=columns).at(cells)

            own: Any = (
                _APPROXIMATED[kind][0]
                if kind in _APPROXIMATED
                else (STRESSES | {"fhb": "wel"}).get(kind, "chd")
            )
            listed = by_period(made, tables, (transport and transport.sources) or [None], key=_identity)
            behind = frozenset(range(len(species) * (own == "evt")))
            yield Package("CHD" if own == "chd" else kind.upper(), own, listed, kind in self._sinking, behind)
        if cursor := self.flow.optional("hfb6"):
            pairs, values = self.stresses.barriers(cursor)
            faces = faces_between(grid, pairs, cursor.name)
            values = values * np.append(self.aquifer.barrier_factors(), 1)[faces]
            yield Package("HFB", "hfb", (Table(faces, {"hydchr": values}).at(faces),))

    def periods(self) -> list[Period]:
        """Transport has its own lengths, which differ from those of flow that is steady."""
        flows = self.basics.periods
        if not self.transport:
            return flows
        found = []
        for number, own in enumerate(self.transport.periods):
            flow = flows[min(number, len(flows) - 1)]
            if not flow.steady and (number >= len(flows) or len(own.strides) != len(flow.strides)):
                raise InputError(
                    f"{self.transport.btn.name}: its period {number + 1} is not like the flow model's"
                )
            found.append(
                own._replace(steady=flow.steady, pace=(flow.length / own.length if own.length else 0) or 1.0)
            )
        return found


def _identity(given: object) -> object:
    return (id(given.points), id(given.areal)) if isinstance(given, Sources) else given


def read_older(
    simulation: Path, transport: Path | None, names: Sequence[str], without: Sequence[str]
) -> Found:
    model = OlderModel(simulation, transport, without)
    aquifer, mt3d, grid = model.aquifer, model.transport, model.aquifer.grid
    count = mt3d.mobile if mt3d else 0
    chosen = chosen_solutes([None] if count == 1 else [f"species{at + 1}" for at in range(count)], names)
    packages, solutes = tuple(model.packages(list(chosen))), tuple(mt3d.solutes(list(chosen))) if mt3d else ()
    filling, folders = aquifer.conduction.filling, [one.folder for one in (model.flow, model.solutes) if one]
    files = str(simulation), str(transport) if transport else None, tuple(without)
    system = System(
        grid=grid,
        conduction=aquifer.conduction,
        storage=aquifer.storage(),
        first_head=aquifer.head,
        packages=packages,
        periods=with_lengths(model.periods()),
        carrier=mt3d.carrier(filling) if mt3d else Carrier(np.ones(grid.size, bool), filling, older=True),
        solutes=solutes,
        origin=Origin(
            "MODFLOW-NWT" if filling.rounding else "MODFLOW-2005",
            *files,
            tuple(map(str, chosen)),
            digest(*folders),
        ),
        stops=mt3d.stops if mt3d else np.empty(0),
    )
    if mt3d and system.storage and filling.convertible.any() and mt3d.stores_anew(bool(filling.rounding)):
        model.notes.append(
            f"{mt3d.btn.name}: solute is stored as in MT3DMS; MT3D-USGS does so only with LEGACY99STORAGE, "
            "and otherwise differs where the water table moves much in one step"
        )
    if aquifer.conduction.rewetting:
        model.notes.append("which dry cells turn wet depends on the solver, so MODFLOW's answer may differ")
    return Found(system, list(chosen.values()), model.basics.units, None, None, model.notes)
