"""Which models and packages a simulation has, from its name files alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from remedcore._aquifer.cells.grid import CellGrid
from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._io.modflow.leaving_out import LeftOut
from remedcore._io.modflow.loading import Entry, Listing, Package, entries

GRIDS = ("dis", "disv", "disu")
STRESSES = ("chd", "wel", "ghb", "riv", "drn", "rch", "evt")
_SOLVED = {
    "gwf": (*GRIDS, "npf", "sto", "ic", "hfb", "gnc", *STRESSES, "sfr", "lak", "maw", "oc", "obs"),
    "gwt": (*GRIDS, "mst", "ist", "dsp", "ic", "adv", "cnc", "src", "ssm", "fmi", "oc", "obs"),
}
# What is passed over with a warning, and what that costs.
_LOST = {
    "mvr": "no water is moved between packages",
    "mvt": "no solute is moved between packages",
    "sft": "water from streams is taken to be clean",
    "lkt": "water from lakes is taken to be clean",
    "mwt": "water from multi-aquifer wells is taken to be clean",
}


@dataclass(frozen=True, eq=False)
class Part:
    """One model: its name file, and the entries that are kept."""

    listing: Listing
    name: str
    name_file: Package
    entries: list[Entry]

    def packages(self, *kinds: str) -> list[Package]:
        return [self.listing.opened(*one) for one in self.entries if one.kind in kinds]

    def package(self, *kinds: str) -> Package | None:
        return next(iter(self.packages(*kinds)), None)

    def required(self, *kinds: str) -> Package:
        if (found := self.package(*kinds)) is None:
            raise InputError(f"{self.name_file.filename}: it names no {kinds[0].upper()} package")
        return found

    def values(
        self, grid: CellGrid, package: Package | None, name: str, otherwise: Floats | float | None = None
    ) -> Floats:
        """Return an array by active cell. Without `otherwise`, it must be there."""
        if otherwise is None and package:
            return self.listing.required(package, name).ravel()[grid.user]
        found = self.listing.array(package, name)
        return 0 * grid.top + otherwise if found is None else found.ravel()[grid.user]  # type: ignore[operator]


def contents(simulation: Path, transport: Path | None, without: Sequence[str]) -> tuple[Part, list[Part]]:
    """Return the flow model and the transport models, or name at once what cannot be solved."""
    left_out, first = LeftOut(without), Listing(simulation)
    found: dict[str, list[Part]] = {"gwf": [], "gwt": []}
    for listing in (first, *([Listing(transport)] if transport else ())):
        listing.notes, kept = first.notes, set()
        for line in listing.names.lines("models"):
            kind, name = line.key.removesuffix("6"), line.word(2, "the model's name")
            if left_out.drops(kind, name):
                continue
            wanted = (
                listing is first and not found[kind]
                if kind == "gwf"
                else kind == "gwt" and (listing is first) != bool(transport)
            )
            if not wanted:
                if kind in ("gwe", "prt") or (transport and kind in found):
                    first.notes += [f"the {kind.upper()} model {name} is passed over"] * (kind not in found)
                else:
                    left_out.refuse(name, f"a {'second ' * (kind in found)}{kind.upper()} model")
                continue
            kept.add(name.lower())
            name_file, own = listing.opened(kind, line.words[1]), []
            for entry in (one for one in entries(name_file) if not left_out.drops(one.kind, one.name)):
                if entry.kind in _SOLVED[kind]:
                    own.append(entry)
                elif entry.kind in _LOST:
                    first.notes.append(
                        f"{entry.file}: {entry.kind.upper()} is passed over, so {_LOST[entry.kind]}"
                    )
                else:
                    left_out.refuse(entry.kind, f"in {entry.file}")
            found[kind].append(Part(listing, name, name_file, own))
        for line in listing.names.lines("exchanges"):
            kind, joins = line.key.replace("6", ""), kept >= {word.lower() for word in line.words[2:4]}
            if kind in ("gwf-gwf", "gwt-gwt") and joins and not left_out.drops(kind, ""):
                left_out.refuse(kind, f"the exchange in {line.words[1]}")
    left_out.conclude()
    if not found["gwf"]:
        raise InputError(
            "the simulation has no flow model (GWF); a separate one for transport goes under `transport`"
        )
    if transport and not found["gwt"]:
        raise InputError(f"{transport}: the simulation has no transport model (GWT)")
    return found["gwf"][0], found["gwt"]
