"""The stress packages, with what SSM says that their water carries."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from remedcore._aquifer.cells.definition import Package, Table, Timed, TimeSeries
from remedcore._aquifer.cells.grid import CellGrid
from remedcore._arrays import Flags
from remedcore._errors import InputError
from remedcore._io.modflow import loading
from remedcore._io.modflow.blocks import real
from remedcore._io.modflow.found import by_period
from remedcore._io.modflow.keywords import COLUMNS
from remedcore._io.modflow.period_blocks import period_blocks, require_auxiliary, tables
from remedcore._io.modflow.six.contents import Part
from remedcore._io.modflow.time_series import series_of


class Mixing(NamedTuple):
    """Where one solute's concentration in one package comes from: an auxiliary variable, or an SPC file."""

    source: str | list[Table]
    mixed: bool


def read_mixing(transport: Part, periods: int) -> dict[str, Mixing]:
    """Return it by the flow packages' names."""
    ssm, found = transport.package("ssm"), {}
    for line in ssm.lines("sources") if ssm else ():
        mixed = line.word(1, "the type of source").lower() == "auxmixed"
        found[line.key] = Mixing(line.word(2, "the auxiliary's name").lower(), mixed)
    for line in ssm.lines("fileinput") if ssm else ():
        spc = transport.listing.opened("spc", line.word(3, "the file's name"))
        if spc.option("readasarrays"):
            given = tables(transport.listing, spc, periods, ["concentration"])
        else:
            given = settings(spc, periods, spc.dimension("maxbound"), {"concentration": 0.0})
        found[line.key] = Mixing(given, "mixed" in map(str.lower, line.words[4:]))
    return found


def settings(package: loading.Package, periods: int, count: int, usual: Mapping[str, Any]) -> list[Table]:
    """Read periods whose lines set one value of one row, such as `3 STAGE 12.5`, until it is set again.

    A STATUS is 1 if it is ACTIVE, 0 if INACTIVE, and -1 otherwise.
    """
    blocks, series, found = period_blocks(package, periods), series_of(package, (count,)), list[Table]()
    columns = {name: np.zeros(count) + value for name, value in usual.items()}
    timed: dict[tuple[str, int], TimeSeries] = {}
    for period in range(periods):
        for line in package.folder.expanded(blocks[period]) if period in blocks else ():
            if (name := line.word(1, "the setting").lower()) not in columns:
                continue
            row, word = line.whole(0, "the number") - 1, line.word(2, name.upper()).lower()
            if not 0 <= row < count:
                continue
            value = {"active": 1.0, "inactive": 0.0}.get(word, -1.0) if name == "status" else real(word)
            if value is None and word not in series:
                raise line.error(f"{word!r} is neither a number nor a time series")
            timed.pop((name, row), None)
            timed |= {(name, row): series[word]} if value is None else {}
            columns[name][row] = value or 0.0
        if found and period not in blocks:
            found.append(found[-1])
            continue
        follow = tuple(Timed(name, np.array([row]), one) for (name, row), one in timed.items())
        found.append(
            Table(np.arange(count), {name: values.copy() for name, values in columns.items()}, follow)
        )
    return found


def read_stress(
    part: Part,
    given: loading.Package,
    grid: CellGrid,
    convertible: Flags,
    mixings: Sequence[dict[str, Mixing]],
    by_means: bool = False,
) -> Package:
    """If it goes `by_means`, its own time series have one value in each period."""
    kind, own = given.kind, _columns(given)
    names = {name: name for name in own}
    for option, name in (("auxmultname", "multiplier"), ("auxdepthname", "depth")):
        if word := given.word(option):
            names[name] = require_auxiliary(given, word)
    mixed = {at: mixing[given.name] for at, mixing in enumerate(mixings) if given.name in mixing}
    files = {f"solute {at}": one.source for at, one in mixed.items() if not isinstance(one.source, str)}
    names |= {
        f"solute {at}": require_auxiliary(given, one.source)
        for at, one in mixed.items()
        if isinstance(one.source, str)
    }

    def made(table: Table, *carried: Table) -> Table:
        if not (count := len(table.cells)):
            return table
        columns = {name: table.columns[source] for name, source in names.items()}
        timed = [
            one._replace(column=name)
            for name, source in names.items()
            for one in table.timed
            if one.column == source
        ]
        for name, other in zip(files, carried, strict=True):
            values = other.columns.get("concentration", np.empty(0))[:count]
            columns[name] = np.pad(values, (0, count - len(values)))
            timed += [one._replace(column=name) for one in other.timed if one.rows.max() < count]
        cells = grid.number[table.cells]
        if (cells < 0).any() and not (given.option("readasarrays") or given.option("readarraygrid")):
            raise InputError(
                f"{given.filename}: it names {grid.named(table.cells[cells.argmin()])}, which is inactive"
            )
        if line := given.option("auto_flow_reduce"):
            share = line.real(1, "AUTO_FLOW_REDUCE")
            share = 0.1 if share <= 0 else share
            height = share if given.option("flow_reduction_length") else min(share, 1) * grid.thickness[cells]
            columns["ramp"] = np.where(convertible[cells], height, 0.0)
        return Table(table.cells, columns, tuple(timed)).at(cells)

    listed = tables(part.listing, given, len(part.listing.periods), own, lasting=True)
    if by_means:
        spans = pairwise([0.0, *part.listing.periods.cumsum()])
        listed = [
            Table(one.cells, one.over(*span)) if one.timed else one
            for one, span in zip(listed, spans, strict=True)
        ]
    sinks = (
        not given.option("fixed_cell") if kind in ("rch", "evt") else bool(given.option("highest_saturated"))
    )
    behind = frozenset(at for at, one in mixed.items() if one.mixed)
    found = by_period(made, listed, *files.values())
    if kind != "rch" and any(np.any(one.columns.get(f"solute {at}", 0)) for at in behind for one in found):
        part.listing.notes.append(
            f"{given.filename}: AUXMIXED is approximated, by the concentrations at the start of each step"
        )
    return Package(given.name.upper(), kind, found, sinks, behind)  # type: ignore[arg-type]


def _columns(package: loading.Package) -> list[str]:
    own = list(COLUMNS[package.kind])
    if package.kind == "evt" and not package.option("readasarrays"):
        segments = next((one.whole(1, "NSEG") for one in package.lines("dimensions") if one.key == "nseg"), 1)
        own += [f"{name} {at}" for name in ("pxdp", "petm") for at in range(segments - 1)]
        own += ["petm0"] * bool(package.option("surf_rate_specified"))
    return own
