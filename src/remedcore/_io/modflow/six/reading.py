"""A whole simulation."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from remedcore._aquifer.cells.definition import Carrier, Origin, Package, Period, System
from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._io import ceilings
from remedcore._io.modflow.found import Found, chosen_solutes, digest, with_lengths
from remedcore._io.modflow.layering import step_ends
from remedcore._io.modflow.loading import Listing
from remedcore._io.modflow.period_blocks import steady_periods
from remedcore._io.modflow.six.advanced import read_advanced
from remedcore._io.modflow.six.contents import GRIDS, STRESSES, contents
from remedcore._io.modflow.six.flow_model import read_barriers, read_conduction, read_storage
from remedcore._io.modflow.six.grids import read_grid
from remedcore._io.modflow.six.packages import read_mixing, read_stress
from remedcore._io.modflow.six.transport_model import read_solute
from remedcore._kernels.faces import Law


def read_simulation(
    simulation: Path, transport: Path | None, names: Sequence[str], without: Sequence[str]
) -> Found:
    flow, transports = contents(simulation, transport, without)
    chosen = chosen_solutes([one.name for one in transports], names)
    transports, listing = [transports[at] for at in chosen], flow.listing
    listing.use_grid(flow.required(*GRIDS))
    grid, sto = read_grid(listing), flow.package("sto")
    head = flow.values(grid, flow.required("ic"), "strt")
    conduction = read_conduction(flow, grid, head)
    solutes = [read_solute(one, flow, grid) for one in transports]
    other = transports[0].listing if transports else listing
    mixings, convertible = (
        [read_mixing(one, len(other.periods)) for one in transports],
        conduction.filling.convertible,
    )
    steady = steady_periods(listing, sto)
    # Such a flow is done with its own clock, so the transport's time series can have theirs.
    plain = other is not listing and all(steady) and all(len(one) == 1 for one in _steps(listing))
    packages = [read_stress(flow, one, grid, convertible, mixings, plain) for one in flow.packages(*STRESSES)]
    packages += read_advanced(flow, grid, conduction.conductivity)
    packages += (walls := [read_barriers(one, grid, len(listing.periods)) for one in flow.packages("hfb")])
    if any((conduction.law[table.cells] >= Law.SERIES).any() for one in walls for table in one.tables):
        listing.notes.append("HFB between layers is approximated under VARIABLECV, as if the cells were full")
    periods = with_lengths(list(_periods(listing, other, steady, _timed(packages) and not plain)))
    if _timed([one for solute in solutes for one in solute.packages]) and any(
        len(one.strides) < np.size(one.steps) for one in periods
    ):
        listing.notes.append("the transport's time series are approximated by one value in each step of flow")
    if conduction.filling.rounding and any(one.scheme == "central" for one in solutes):
        listing.notes.append("under NEWTON, MODFLOW's central advection differs from ours beside empty cells")
    storage = read_storage(flow, sto, grid, conduction.filling.rounding)
    files = str(simulation), str(transport) if transport else None, tuple(without)
    system = System(
        grid=grid,
        conduction=conduction,
        storage=storage,
        first_head=np.where(conduction.dries, np.maximum(head, grid.bottom), head),
        packages=tuple(packages),
        periods=periods,
        carrier=Carrier(np.ones(grid.size, bool), conduction.filling, older=False),
        solutes=tuple(solutes),
        origin=Origin(
            "MODFLOW 6",
            *files,
            tuple(one.name for one in (flow, *transports)),
            digest(listing.folder, other.folder),
        ),
    )
    return Found(system, list(chosen.values()), listing.units, listing.crs, other.start, listing.notes)


def _timed(packages: list[Package]) -> bool:
    return any(table.timed for one in packages for table in one.tables)


def _periods(flow: Listing, transport: Listing, steady: list[bool], timed: bool) -> Iterator[Period]:
    """A transport simulation of its own takes one step of flow for a whole period, or else step for step.

    Beyond the last period of flow, it keeps that one's.
    """
    strides, steps = _steps(flow), _steps(transport)
    for number, (length, own) in enumerate(zip(transport.periods.tolist(), steps, strict=True)):
        like = min(number, len(strides) - 1)
        if len(strides[like]) not in (1, len(own)):
            raise InputError(
                f"{transport.tdis.filename}: period {number + 1} has {len(own)} steps, and the flow model's "
                f"has {len(strides[like])}, which must be as many or one"
            )
        if number > like and not steady[like]:
            raise InputError(
                f"{transport.tdis.filename}: it has more periods than the flow, which is not steady"
            )
        pace = flow.periods[like] / length if length and (timed or not steady[like]) else 1.0
        yield Period(
            length,
            steady[like],
            own if (steady[like] and not timed) or len(strides[like]) > 1 else own[-1:],
            own,
            pace or 1.0,
        )


def _steps(listing: Listing) -> list[Floats]:
    """Adaptive steps are taken to grow as fast as they may."""
    found = []
    for line in listing.period_lines:
        length, count, growth = line.real(0, "PERLEN"), line.whole(1, "NSTP"), line.real(2, "TSMULT")
        if length < 0 or not 1 <= count <= ceilings.STEPS or growth <= 0:
            raise line.error("PERLEN must not be negative, and NSTP and TSMULT must be greater than 0")
        found.append(step_ends(count, growth))
    if option := listing.tdis.option("ats6"):
        ats = listing.opened("ats", option.word(2, "the file's name"))
        listing.notes.append(f"{ats.filename}: ATS is approximated by steps that grow as fast as it allows")
        for line in ats.lines("perioddata"):
            if 0 <= (period := line.whole(0, "IPERATS") - 1) < len(found) and (
                length := listing.periods[period]
            ):
                first, least, most, growth = (line.real(at, "a step's length") for at in (1, 2, 3, 4))
                first = max(first or most, least, length / 100_000)
                lengths = first * max(growth, 1) ** np.arange(100_000).clip(max=100)
                ends = np.minimum(lengths, max(most, first)).cumsum() / length
                found[period] = np.append(ends[ends < 1 - 1e-9], 1.0)
    return found
