"""Run MODFLOW 6 on a copy of a site's model, and read what it saves."""

import subprocess
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

import numpy as np

from remedcore._aquifer.cells.model import CellModel
from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._io.modflow.blocks import Folder
from remedcore._io.modflow.copies import pieces, well_rows
from remedcore._io.modflow.saved import records
from remedcore._io.modflow.six.copying import Copier
from remedcore._planning.problem.study import Study

_LAST_LINES = 12


def states_in_modflow(
    program: Path, study: Study, wells: Sequence[int], rates: Floats, states: Floats
) -> None:
    """Put its heads and mobile concentrations in place of those of our own states at the periods' ends."""
    model = study.model
    assert isinstance(model, CellModel)
    system, timeline, ends = (
        model.system,
        model.timeline,
        model.timeline.origin + np.cumsum(model.aquifer.periods),
    )
    copier = Copier(system, pieces(model, rates, whole=False), well_rows(study, wells, rates), ends)
    with TemporaryDirectory(prefix="remedcore-") as name:
        copier.copy.write(folder := Path(name))
        for name_file in copier.copy.name_files:
            _run(program, folder / PurePosixPath(name_file).parent)
        saved = [list(records(Folder(folder), file)) for file in copier.saved]
    strides = [timeline.strides[timeline.steps[step - 1].stride] for step in model.first_step[1:]]
    for field, (file, own) in enumerate(zip(copier.saved, saved, strict=True)):
        if not own or any(len(one.values) != len(model.grid.number) for one in own):
            raise InputError(f"{program.name} did not save all cells in {file}")
        times, values = (
            np.array([one.time for one in own]),
            np.array([one.values[model.grid.user] for one in own]),
        )
        values = np.where(np.abs(values) < 1e29, values, 0 if field else model.grid.bottom)
        found = states[:, field * model.nodes : (field + 1) * model.nodes]
        if field and times[0] > timeline.origin + 1e-9 * ends[-1]:
            times, values = np.append(timeline.origin, times), np.vstack([found[0], values])
        for row, end, stride in zip(found[1:], ends, strides, strict=True):
            place = float(np.interp(end if field else stride.clock.flow[1], times, np.arange(len(times))))
            before, share = values[int(place)], place % 1
            row[:] = before + share * (values[int(np.ceil(place))] - before)


def _run(program: Path, folder: Path) -> None:
    try:
        done = subprocess.run(
            [program],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            check=False,
        )
    except OSError as error:
        raise InputError(f"{program} cannot be run: {error.strerror}") from None
    said = done.stdout.decode(errors="replace")
    if done.returncode or "normal termination" not in said.lower():
        last = "\n".join([line.rstrip() for line in said.splitlines() if line.strip()][-_LAST_LINES:])
        raise InputError(f"{program.name} failed, with status {done.returncode}. Its output ends:\n{last}")
