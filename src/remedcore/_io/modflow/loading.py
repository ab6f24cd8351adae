"""A MODFLOW 6 simulation: its packages, its grid, its periods, and what it holds that a site cannot."""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from remedcore._arrays import Floats, Indices
from remedcore._errors import InputError
from remedcore._io import ceilings
from remedcore._io.modflow import keywords
from remedcore._io.modflow.arrays import read_arrays
from remedcore._io.modflow.blocks import Block, Folder, Line
from remedcore._mesh.places import Frame, Lattice

LENGTHS = {"feet": "ft", "meters": "m", "centimeters": "cm"}
TIMES = {"seconds": "s", "minutes": "min", "hours": "hr", "days": "d", "years": "year"}


class Package:
    """One file. Its `name` is in small letters."""

    def __init__(self, folder: Folder, kind: str, filename: str, name: str = "") -> None:
        self.folder, self.kind, self.filename, self.name = folder, kind, filename, name
        self._blocks = list(folder.blocks(filename))
        self.options = self.lines("options")

    def blocks(self, name: str) -> list[Block]:
        return [block for block in self._blocks if block.name == name]

    def lines(self, block: str) -> list[Line]:
        return [line for one in self.blocks(block)[:1] for line in self.folder.expanded(one)]

    def option(self, name: str) -> Line | None:
        return next((line for line in reversed(self.options) if line.key == name), None)

    def word(self, option: str) -> str:
        """Return the word after an option, in small letters, if there is one."""
        return "".join(line.words[1:2]).lower() if (line := self.option(option)) else ""

    def dimension(self, name: str) -> int:
        line = next((line for line in self.lines("dimensions") if line.key == name), None)
        if line is None:
            raise InputError(f"{self.filename}: the dimension {name.upper()} is missing")
        if (count := line.whole(1, name.upper())) < 1:
            raise line.error(f"{name.upper()} must be at least 1")
        return count


@dataclass(frozen=True)
class Model:
    name: str
    name_file: Package
    packages: list[Package]


class Entry(NamedTuple):
    """A line of a model's name file. A package without a name has MODFLOW's own, such as wel-2."""

    kind: str
    file: str
    name: str


def entries(name_file: Package) -> Iterator[Entry]:
    counts = Counter[str]()
    for line in name_file.lines("packages"):
        kind, file = line.key.removesuffix("6"), line.word(1, "the file's name")
        counts[kind] += 1
        yield Entry(kind, file, "".join(line.words[2:3]).lower() or f"{kind}-{counts[kind]}")


class Listing:
    """A simulation's name file and its periods. Arrays have the `shape` of the flow model's grid, `dis`."""

    dis: Package
    shape: tuple[int, ...]

    def __init__(self, path: Path) -> None:
        self.folder = Folder(path.parent if path.name.lower() == "mfsim.nam" else path)
        if not self.folder.find("mfsim.nam").is_file():
            raise InputError("there is no mfsim.nam here; expected the folder of a MODFLOW 6 simulation")
        self.notes: list[str] = []
        self._arrays: dict[Package, dict[str, Floats | str]] = {}
        self.names = self.opened("mfsim", "mfsim.nam")
        if not (timing := self.names.lines("timing")):
            raise InputError("mfsim.nam: it names no TDIS file")
        self.tdis = self.opened("tdis", timing[0].word(1, "the file's name"))

    def use_grid(self, dis: Package) -> None:
        self.dis, self.shape = dis, tuple(map(dis.dimension, keywords.DIMENSIONS[dis.kind]))
        ceilings.at_most(math.prod(self.shape), ceilings.NODES, "cells")

    def opened(self, kind: str, filename: str, name: str = "") -> Package:
        package = Package(self.folder, kind, filename, name)
        for line in (one for one in package.options if one.key not in keywords.KNOWN.get(kind, {one.key})):
            self.notes.append(f"{filename}: the option {line.key.upper()} is not known, and is passed over")
        return package

    @staticmethod
    def packages(model: Model | None, *kinds: str) -> list[Package]:
        return [one for one in model.packages if one.kind in kinds] if model else []

    def package(self, model: Model | None, kind: str) -> Package | None:
        return next(iter(self.packages(model, kind)), None)

    @property
    def units(self) -> tuple[str | None, str | None]:
        """Of length and time, where the model names them."""
        named = self.dis.word("length_units"), self.tdis.word("time_units")
        length, time = (
            next((unit for word, unit in known.items() if given and word.startswith(given)), None)
            for known, given in zip((LENGTHS, TIMES), named, strict=True)
        )
        return length, time

    @property
    def crs(self) -> str | None:
        return " ".join(line.words[1:]) if (line := self.dis.option("crs")) else None

    @property
    def start(self) -> date | None:
        """To MODFLOW it is only a label, so it may be no date."""
        with suppress(ValueError):
            return date.fromisoformat(self.tdis.word("start_date_time")[:10])
        return None

    @cached_property
    def period_lines(self) -> list[Line]:
        count, lines = self.tdis.dimension("nper"), self.tdis.lines("perioddata")
        if len(lines) < count:
            raise InputError(f"{self.tdis.filename}: NPER is {count}, and PERIODDATA has {len(lines)} rows")
        ceilings.at_most(count, ceilings.PERIODS, "periods")
        return lines[:count]

    @cached_property
    def periods(self) -> Floats:
        return np.array([line.real(0, "PERLEN") for line in self.period_lines])

    @property
    def frame(self) -> Frame:
        lines = map(self.dis.option, ("xorigin", "yorigin", "angrot"))
        x, y, angle = (line.real(1, line.key.upper()) if line else 0.0 for line in lines)
        return Frame((x, y), angle)

    def array(self, package: Package | None, name: str) -> Floats | None:
        def shape_of(title: Line) -> tuple[int, ...]:
            if package and title.key not in keywords.ARRAYS[package.kind]:
                raise title.error(f"{title.words[0]!r} is no array of {package.kind.upper()}")
            own = {"delr": self.shape[2:], "delc": self.shape[1:2], "top": self.shape[1:]}
            if package and title.key in keywords.BY_CONNECTION:
                return (package.dimension("nja"),)
            return own.get(title.key) or self.shape

        if package is None:
            return None
        if package not in self._arrays:
            blocks = [*package.blocks("griddata")[:1], *package.blocks("connectiondata")[:1]]
            self._arrays[package] = dict(
                one for block in blocks for one in read_arrays(self.folder, block, shape_of)
            )
        found = self._arrays[package].get(name)
        return None if isinstance(found, str) else found

    def required(self, package: Package, name: str) -> Floats:
        if (found := self.array(package, name)) is None:
            raise InputError(f"{package.filename}: {name.upper()} is missing")
        return found

    def by_cell(self, package: Package | None, name: str, otherwise: Any) -> Floats:
        found = self.array(package, name)
        return np.array(np.broadcast_to(otherwise if found is None else found, self.shape), float)


class Simulation(Listing):
    """What an import takes: the first flow model, and the transport models on that flow.

    Arrays have rows from the south. `uncarried` says, under the name that waives it, each thing that a site
    cannot hold or is to do without.
    """

    def __init__(self, path: Path, waived: Collection[str] = ()) -> None:
        super().__init__(path)
        self.waived = waived
        self.uncarried: dict[str, str] = {}
        flows: list[Model] = []
        self.transports: list[Model] = []
        partners = {tuple(word.lower() for word in line.words[2:4]) for line in self.names.lines("exchanges")}
        for line in sorted(self.names.lines("models"), key=lambda line: line.key != "gwf6"):
            kind, name = line.key.removesuffix("6"), line.word(2, "the model's name")
            carriers = {flow for flow, other in partners if other == name.lower()}
            unwanted = bool(self.transports) and name.upper().removesuffix("6") in waived
            if kind == "gwf" and not flows:
                flows.append(self._model(kind, name, line.words[1]))
            elif kind == "gwt" and carriers <= {one.name.lower() for one in flows} and not unwanted:
                self.transports.append(self._model(kind, name, line.words[1]))
            else:
                self.uncarried[name.upper()] = (
                    f"a {'second ' * (kind in keywords.CARRIED)}{kind.upper()} model"
                )
        if not flows:
            raise InputError("the simulation has no flow model (GWF)")
        self.flow = flows[0]
        if (dis := self.package(self.flow, "dis")) is None:
            grids = " or ".join(name for name in ("DISV", "DISU") if name in self.uncarried) or "missing"
            raise InputError(f"only DIS grids can be read, and this model's is {grids}")
        self.use_grid(dis)

    def _model(self, kind: str, name: str, filename: str) -> Model:
        name_file, packages = self.opened(kind, filename), []
        for own, file, label in entries(name_file):
            if own in keywords.CARRIED[kind] and not (own == "ist" and "IST" in self.waived):
                packages.append(self.opened(own, file, label))
            elif own not in keywords.PASSED_OVER:
                self.uncarried[own.upper()] = f"the package in {file}"
        return Model(name, name_file, packages)

    @property
    def steps(self) -> list[int]:
        return [line.whole(1, "NSTP") for line in self.period_lines]

    @cached_property
    def lattice(self) -> Lattice:
        widths, heights = self.required(self.dis, "delr"), self.required(self.dis, "delc")[::-1]
        return Lattice(np.cumsum([0.0, *widths]), np.cumsum([0.0, *heights]), self.frame)

    @cached_property
    def surfaces(self) -> Floats:
        """The top, then each layer's bottom."""
        return np.concatenate([self.required(self.dis, "top")[None], self.required(self.dis, "botm")])

    @cached_property
    def domain(self) -> Indices:
        """Positive where a cell is active, and negative where water passes through it vertically."""
        return np.asarray(self.by_cell(self.dis, "idomain", 1), np.intp)

    def array(self, package: Package | None, name: str) -> Floats | None:
        found = super().array(package, name)
        return found[..., ::-1, :] if found is not None and found.ndim > 1 else found
