"""Reading and simulating a MODFLOW 6 model, against the `mf6` on the PATH with the model's own settings."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import remedcore as rc
from remedcore._io.modflow.blocks import Folder
from remedcore._io.modflow.saved import records

DATA = Path(os.environ.get("REMEDCORE_DATA", "nowhere"))
pytestmark = pytest.mark.skipif(not shutil.which("mf6"), reason="mf6 is not on the PATH")


def copied(name, folder):
    if not (DATA / name).is_dir():
        pytest.skip(f"REMEDCORE_DATA has no folder {name}")
    shutil.copytree(DATA / name, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)


def add_published_wells(grid, folder):
    wells = json.loads((DATA / "umatilla/reference.json").read_text())["grids"][grid]["published_design"]
    rows = [f"1 {one['row']} {one['column']} {one['wel_ft3_per_year']}\n" for one in wells["design"]]
    (folder / "flow.wel").write_text(
        f"BEGIN dimensions\nMAXBOUND {len(rows)}\nEND dimensions\nBEGIN period 1\n{''.join(rows)}END period\n"
    )
    names = folder / "flow.nam"
    names.write_text(names.read_text().replace("END packages", "WEL6 flow.wel\nEND packages"))


def compare(race, note, folder, saved, rounds):
    """Return the largest difference in the last heads, and in each solute, over their range."""
    ours = {}

    def simulate():
        ours["site"] = rc.load({"format": 1, "modflow": {"simulation": str(folder / "mfsim.nam")}})
        ours["run"] = rc.simulate(ours["site"])

    ratio = race(
        simulate,
        lambda: subprocess.run("mf6", cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, check=True),
        rounds=rounds,
        target="(floor 3, aim 10)",
    )
    model, errors = ours["site"]._study.model, []
    for name, own in zip(saved, ours["run"]._states[-1].reshape(len(saved), -1), strict=True):
        *_, last = records(Folder(folder), name)
        theirs = last.values[model.grid.user]
        wet = np.abs(theirs) < 1e29
        errors.append(np.abs(own - theirs)[wet].max() / np.ptp(theirs[wet]))
    note(f"  {model.nodes:,} cells; heads and solutes differ by " + ", ".join(f"{one:.1e}" for one in errors))
    assert ratio >= 3
    return errors


def test_mt3dms_problem_10(race, note, tmp_path):
    """Its dispersion is XT3D's, which is approximated."""
    copied("mt3dms-p10/mf6", tmp_path)
    heads, solute = compare(race, note, tmp_path, ["gwf-p10-mf6.hds", "gwt-p10-mf6.ucn"], rounds=1)
    assert heads < 1e-4
    assert solute < 0.05


@pytest.mark.parametrize("wells", ["idle", "published"])
@pytest.mark.parametrize(("grid", "rounds"), [("coarse", 3), ("fine", 1)])
def test_umatilla(race, note, tmp_path, grid, rounds, wells):
    copied(f"umatilla/mf6-{grid}", tmp_path)
    if wells == "published":
        add_published_wells(grid, tmp_path)
    heads, *solutes = compare(race, note, tmp_path, ["flow.hds", "rdx.ucn", "tnt.ucn"], rounds)
    assert heads < 1e-4
    assert max(solutes) < 0.005


@pytest.mark.parametrize("name", ["mt3dms-p09", "mt3dms-p10"])
def test_a_confirmed_schedule(note, tmp_path, name):
    copied(f"{name}/mf6", tmp_path / "mf6")
    site = rc.load(shutil.copy(Path(__file__).parent / "modflow" / f"{name}.toml", tmp_path))
    plan = rc.optimize_schedule(site, confirm="mf6").to_dict()
    (limit,), runs = plan["limits"], plan["verification"]["runs"]
    note(
        f"{name}: {limit['value'] / limit['bound']:.3f} of the limit after {runs} runs (0.98 to 1; at most 6)"
    )
    assert plan["verification"]["holds"]
    assert limit["value"] > 0.98 * limit["bound"]
    assert runs <= 6
