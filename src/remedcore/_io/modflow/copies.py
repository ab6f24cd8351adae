"""What copies of a user's model share, in whichever code: their stress periods, their wells, their files."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np

from remedcore._aquifer.cells.model import CellModel
from remedcore._aquifer.cells.timeline import periods_until
from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._io.modflow.blocks import Folder
from remedcore._io.modflow.well_file import STEM, bound_names
from remedcore._io.saving import prepare_folder, write
from remedcore._planning.problem.study import Study

_MARK = f"{STEM}.txt"


class Piece(NamedTuple):
    """A stress period of the copy: from `low` to `high` shares of the model's period, which is `length` long
    on the transport's clock. It has the rates of the plan's period `planned`, if it lies within the plan.
    """

    period: int
    low: float
    high: float
    length: float
    planned: int | None

    def steps(self, ends: Floats) -> int:
        """Return how many of a period's steps it has."""
        return 1 + int(((ends > self.low + 1e-9) & (ends < self.high - 1e-9)).sum())


def pieces(model: CellModel, rates: Floats, whole: bool) -> list[Piece]:
    """Cut the model's periods where the rates change, and where its strides are cut for that.

    They end with the plan's last stride, unless the `whole` model is wanted.
    """
    system, strides = model.system, model.timeline.strides
    starts, end = np.array([one.clock.transport[0] for one in strides]), strides[-1].clock.transport[1]
    own = rates[[one.period for one in strides]]
    changes = np.append(False, np.diff(own, axis=0).any(axis=1))
    last, found = max(end, sum(one.length for one in system.periods) * whole), []
    for number, period, start in periods_until(system, last * (1 - 1e-12)):
        shares, steps = (
            (starts - start) / period.length,
            period.strides if isinstance(period.steps, tuple) else period.steps,
        )
        cut = (
            np.abs(shares[:, None] - period.strides).min(axis=1) > 1e-9
            if len(starts) * len(steps) < 1e7
            else changes
        )
        cuts = [*shares[changes | cut].tolist(), (end - start) / period.length]
        cuts = [one for one in cuts if 1e-9 < one < 1 - 1e-9]
        edges = np.append(0.0, steps)
        for one in [one for one in cuts if np.abs(edges - one).min() > 1e-9]:
            cuts += edges[np.searchsorted(edges, one) - 1 :][:2].tolist()
        bounds = np.sort([0.0, 1.0, *cuts])
        for low, high in pairwise(bounds[np.diff(bounds, prepend=-1) > 1e-9].tolist()):
            middle = start + period.length * (low + high) / 2
            if middle < last:
                planned = (
                    strides[np.searchsorted(starts, middle) - 1].period if starts[0] < middle < end else None
                )
                found.append(Piece(number, low, high, period.length, planned))
    return found


class WellRow(NamedTuple):
    """One cell of a plan's well: its address, what it lets in during each period, and what that carries."""

    name: str
    cell: tuple[int, ...]
    inflow: Floats
    carried: tuple[float, ...]

    def rate(self, piece: Piece) -> float:
        return 0.0 if piece.planned is None else float(self.inflow[piece.planned]) + 0.0


def well_rows(study: Study, wells: Sequence[int], rates: Floats) -> list[WellRow]:
    model, chosen = study.model, [study.definition.wells[well] for well in wells]
    assert isinstance(model, CellModel)
    inflow, weights = (
        -rates * study.definition.units.rate_in_volume,
        study.well_weights[np.array(wells, np.intp)].tocoo(),
    )
    names = bound_names(chosen)
    return [
        WellRow(
            names[at],
            model.grid.address(model.grid.user[cell]),
            share * inflow[:, at],
            chosen[at].concentration,
        )
        for at, cell, share in zip(*weights.coords, weights.data, strict=True)
    ]


class LocalNames:
    """Names within the copy's folder, so that running it can touch no file of the user's."""

    def __init__(self) -> None:
        self._known: dict[str, str] = {}

    def __call__(self, name: str) -> str:
        path = PurePosixPath(name.replace("\\", "/"))
        if path.is_absolute() or ".." in path.parts or ":" in name:
            return self._known.setdefault(str(path), f"elsewhere/{len(self._known) + 1}_{path.name}")
        return str(path)


def renamed(text: str, old: str, new: str) -> str:
    """Return a line with another file in it. Of two words that are alike, the later is the file."""
    before, found, after = text.rpartition(old)
    return before + new + after if found else text


@dataclass
class Copy:
    """Its `files` by name, those that it writes when it is run, and its name files in the order of running.

    It is made from what was read in the `sources`.
    """

    files: dict[str, bytes] = field(default_factory=dict)
    outputs: list[str] = field(default_factory=list)
    name_files: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    sources: list[Folder] = field(default_factory=list)

    def add(self, name: str, lines: Sequence[str]) -> None:
        self.files[name] = "".join(f"{line}\n" for line in lines).encode()

    def write(self, folder: Path) -> list[Path]:
        """An earlier copy there is replaced, but nothing else."""
        read = {one.find(name).resolve() for one in self.sources for name in one.digests}
        for name in (*self.files, *self.outputs):
            if (folder / name).resolve() in read:
                raise InputError(f"{folder / name}: it is a file of the site's model; choose another folder")
        for name in self.files if not (folder / _MARK).is_file() else ():
            if (folder / name).exists():
                raise InputError(
                    f"{folder / name}: exists already, and is not from an export; choose another folder"
                )
        order = ", and then ".join(self.name_files)
        told = f"A copy of your model, with the wells of a plan by {STEM}. Run {order}."
        self.add(_MARK, [told, *(f"Note: {note}." for note in self.notes)])
        for parent in {(folder / name).parent for name in (*self.files, *self.outputs)}:
            prepare_folder(parent)
        for name in sorted(self.files, key=lambda name: name != _MARK):
            write(folder / name, self.files[name])
        return [folder / name for name in self.files]
