"""To and from MODFLOW 6."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from remedcore._api.schedules import ScheduleLike, rates_of
from remedcore._api.site import RESULT_FORMAT, Site, study_of
from remedcore._errors import InputError, blaming
from remedcore._io.modflow.exporting import simulation_files
from remedcore._io.modflow.importing import import_site
from remedcore._io.modflow.well_file import STEM, well_files
from remedcore._io.modflow.with_wells import model_with_wells
from remedcore._io.saving import prepare_folder, write


@dataclass(frozen=True, kw_only=True)
class Conversion:
    """What `import_modflow` or `export_modflow` wrote.

    Attributes
    ----------
    path
        The file to start from: the site file, the WEL file, or ``mfsim.nam``.
    files
        All that were written.
    warnings
        What was left out or assumed.
    """

    path: Path
    files: list[Path]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        files = list(map(str, self.files))
        return {
            "format": RESULT_FORMAT,
            "path": str(self.path),
            "files": files,
            "warnings": list(self.warnings),
        }


def import_modflow(
    simulation: str | os.PathLike[str], out: str | os.PathLike[str], *, ignore: Iterable[str] = ()
) -> Conversion:
    """Write a MODFLOW 6 simulation as ``site.toml``, with its arrays and tables beside it.

    Parameters
    ----------
    simulation
        The folder that holds ``mfsim.nam``.
    out
        The folder to write in. A file there that would change stops the import.
    ignore
        The packages and options that may be left out, such as ``["EVT"]``. Any other that a site cannot
        hold raises `InputError`, which names it. IST, an isotherm or a further transport model is left
        out if it is named here, even where a site could hold it.
    """
    names = [
        name for listed in ([ignore] if isinstance(ignore, str) else ignore) for name in listed.split(",")
    ]
    files, warnings = import_site(Path(simulation), Path(out), names)
    return Conversion(path=files[-1], files=files, warnings=warnings)


def export_modflow(
    site: Site,
    schedule: ScheduleLike = None,
    *,
    out: str | os.PathLike[str],
    model: str | os.PathLike[str] | None = None,
) -> Conversion:
    """Write a schedule for MODFLOW 6: as a WEL file for your own `model`, or else with the whole site.

    Parameters
    ----------
    site, schedule
        As for `simulate`. Without a `model`, the site's mesh must be a whole rectangle; or the site has
        ``[modflow]``, and a copy of that model is written, with the schedule's wells.
    out
        The folder to write in. An earlier export there is replaced, but no other simulation.
    model
        The folder that holds your simulation's ``mfsim.nam``. The file gets its cells, units and periods.
    """
    rates, out = rates_of(study_of(site), schedule), Path(out)
    study = rates.study
    if study.definition.aquifer.cells and model is None:
        timed, values = rates.until(rates.finish)
        copy = model_with_wells(timed, rates.wells, values)
        return Conversion(
            path=out / copy.name_files[0], files=copy.write(out), warnings=rates.warnings + copy.notes
        )
    if model is not None:
        if not rates.wells:
            raise InputError(
                "schedule: there is none to write; give one, or give the site's wells their rates"
            )
        texts, warnings = well_files(study, rates.wells, rates.values, Path(model))
    else:
        with blaming(study.definition.file):
            texts, warnings = simulation_files(study, rates.wells, rates.values)
        if STEM.encode() not in ((out / "mfsim.nam").read_bytes() if (out / "mfsim.nam").is_file() else b""):
            for name in (name for name in texts if (out / name).exists()):
                raise InputError(
                    f"{out / name}: exists already, and is not from an export; choose another folder"
                )
    prepare_folder(out)
    for name, text in texts.items():
        write(out / name, text.encode())
    first = "mfsim.nam" if model is None else f"{STEM}.wel"
    return Conversion(
        path=out / first, files=[out / name for name in texts], warnings=rates.warnings + warnings
    )
