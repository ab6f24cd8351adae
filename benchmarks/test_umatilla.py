"""Designs for Umatilla, judged in MODFLOW 6 or MT3DMS by the objective of Minsker et al. (2003)."""

import os
import resource
import shutil
import struct
import subprocess
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from conftest import seconds

import remedcore as rc
from remedcore._api.schedules import rates_of
from remedcore._io.modflow.running import states_in_modflow

FOLDER = Path(os.environ.get("REMEDCORE_DATA", "nowhere")) / "umatilla"
pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="REMEDCORE_DATA has no folder umatilla")
LIMITS, UPTIME = np.array([2.1, 2.8]), 0.9
PUBLISHED = {"EW-1": 307.6, "EW-3": 219.6, "W48_59": 360.0, "W48_55": 282.8, "IF-2a": -380.0, "IF-3a": -790.0}


def run(program, *arguments, folder):
    if not shutil.which(program):
        pytest.skip(f"{program} is not on the PATH")
    subprocess.run(
        [program, *arguments], cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, check=True
    )


def shared_equally(site, rates):
    """The cells of an existing basin are named like IF-2a and IF-2b."""
    found = dict(rates)
    for basin in ("IF-1", "IF-2", "IF-3"):
        cells = [name for name in site.wells if name.startswith(basin)]
        found |= dict.fromkeys(cells, sum(rates.get(name, 0) for name in cells) / len(cells))
    return {name: rate for name, rate in found.items() if rate}


def objective(site, rates, plumes):
    """Return the cost in thousands, and the yearly peaks, from plumes (years, solutes, cells)."""
    study = site._study
    peaks = plumes[..., study.model.grid.layer == 0].max(axis=2)
    years = 1 + np.flatnonzero((peaks <= LIMITS).all(axis=1))[0]
    wells = {name: rate for name, rate in rates.items() if rate > 0}
    pumped = np.array(list(wells.values()))
    built = sum(75 if name[0] == "W" else 25 * (name[0] == "B" or name == "EW-2") for name in rates)
    power = np.where(pumped / UPTIME <= 400, 0.01 * pumped / UPTIME, 0.025 * pumped / UPTIME - 6).sum()
    influent = plumes[:years].sum(axis=1) @ (pumped @ study.well_weights[study.wells_named(list(wells))])
    carbon = 0.001 * (225 - 0.5 * influent / pumped.sum()) * 0.001989 * influent
    return built + (237 + 3.6 + 150 + power + carbon) @ 1.05 ** -np.arange(years), peaks[:years]


def in_modflow(site, rates, years):
    given = rates_of(site._study, {name: [rate] * years for name, rate in rates.items()})
    study, values = given.until(given.finish)
    states = np.zeros((years + 1, 3 * study.model.nodes))
    states_in_modflow(Path(shutil.which("mf6")), study, given.wells, values, states)
    return states.reshape(years + 1, 3, -1)[1:, 1:]


def in_mt3dms(site, rates, years, folder):
    rc.export_modflow(site, {name: [rate] * years for name, rate in rates.items()}, out=folder)
    run("mf2005", "TEST_fine.nam", folder=folder)
    run("mt3dms", "test_mt3d_fine.nam", folder=folder)
    found = []
    for solute in (1, 2):
        data, at, layers = (folder / f"MT3D00{solute}.UCN").read_bytes(), 0, defaultdict(list)
        while at < len(data):
            time, _, columns, rows, _ = struct.unpack_from("<f16s3i", data, at + 12)
            layers[round(time, 3)].append(np.frombuffer(data, "<f4", columns * rows, at + 44))
            at += 44 + 4 * columns * rows
        found.append([np.concatenate(layers[year + 1]) for year in range(years)])
    plumes = np.swapaxes(found, 0, 1)[..., site._study.model.grid.user]
    return np.where(np.abs(plumes) < 1e20, plumes, 0).clip(0)


def designed(file):
    plans = []
    spent = seconds(lambda: plans.append(rc.design(rc.load(FOLDER / file))))
    site, schedule = rc.load(FOLDER / file), plans[0].schedule
    rates = shared_equally(site, {name: own[0] for name, own in schedule.items()})
    assert plans[0].feasible
    return site, rates, len(next(iter(schedule.values()))), spent


def told(rates, cost, peaks):
    rounded = {name: round(float(rate), 1) for name, rate in rates.items()}
    return f"${cost:,.1f}k; {rounded}; RDX and TNT {peaks.T.astype(float).round(3).tolist()}"


def test_a_design_on_the_coarse_grid(note, tmp_path):
    shutil.copytree(FOLDER / "mf6-coarse", tmp_path / "model", copy_function=shutil.copyfile)
    (tmp_path / "model").chmod(0o700)
    one = seconds(lambda: run("mf6", folder=tmp_path / "model"))
    site, rates, years, spent = designed("site-mf6-coarse.toml")
    cost, peaks = objective(site, rates, in_modflow(site, rates, years))
    note(f"coarse, in MODFLOW 6 (at most $1,236k): {told(rates, cost, peaks)}")
    note(f"  {spent:.0f} s, which is {spent / one:.1f} runs of {one:.2f} s (at most 100)")


def test_the_published_design_on_the_fine_grid(note, tmp_path):
    site = rc.load(FOLDER / "site-legacy-fine.toml")
    rates = shared_equally(site, PUBLISHED)
    cost, peaks = objective(site, rates, in_mt3dms(site, rates, 5, tmp_path))
    states = rc.simulate(site, {name: [rate] * 5 for name, rate in rates.items()})._states
    ours = objective(site, rates, states.reshape(6, 3, -1)[1:, 1:])[1]
    note(f"published, in MT3DMS ($1,664.5k): {told(rates, cost, peaks)}")
    note(f"  our peaks differ by at most {np.abs(ours / peaks - 1).max():.1%} (at most 5%)")


def test_a_design_on_the_fine_grid(note, tmp_path):
    site, rates, years, spent = designed("site-legacy-fine.toml")
    memory = [resource.getrusage(who).ru_maxrss / 1e6 for who in (0, resource.RUSAGE_CHILDREN)]
    note(f"fine: {spent:.0f} s; {memory[0]:.1f} GB, and {memory[1]:.1f} GB in the largest worker; {rates}")
    cost, peaks = objective(site, rates, in_mt3dms(site, rates, years, tmp_path))
    note(f"  in MT3DMS (at most $1,664.5k): {told(rates, cost, peaks)}")
