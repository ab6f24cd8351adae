"""To and from MODFLOW 6. Where `mf6` is on the PATH, it is the judge."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import flopy
import numpy as np
import pytest
from flopy import mf6
from sites import paper, real

import remedcore as rc
from remedcore._io.site.examples import example

FREYBERG = Path(__file__).parents[2] / "shared" / "data" / "freyberg"
needs_freyberg = pytest.mark.skipif(
    not FREYBERG.is_dir(), reason="the Freyberg model is not beside the project"
)
needs_mf6 = pytest.mark.skipif(not shutil.which("mf6"), reason="mf6 is not on the PATH")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def solved(folder):
    done = subprocess.run(["mf6"], cwd=folder, capture_output=True, text=True)
    assert "Normal termination" in done.stdout, done.stdout
    return loaded(folder)


def loaded(folder):
    return mf6.MFSimulation.load(sim_ws=folder, verbosity_level=0)


def centres(model):
    grid = model.modelgrid
    return np.stack(np.broadcast_arrays(grid.xcellcenters, grid.ycellcenters, grid.zcellcenters), axis=-1)


@needs_freyberg
def test_freyberg(tmp_path):
    site = rc.load(rc.import_modflow(FREYBERG, tmp_path).path)
    run, heads = rc.simulate(site), flopy.utils.HeadFile(FREYBERG / "freyberg.hds").get_data()[0]
    rows, columns = np.nonzero(np.abs(heads) < 1e20)
    errors = run.head(np.column_stack([125 + 250 * columns, 9875 - 250 * rows])) - heads[rows, columns]
    assert np.sqrt(np.mean(errors**2)) < 0.01 * np.ptp(heads[rows, columns])
    result = run.to_dict()
    river = result["boundaries"]["riv-1"]
    assert (river["water_out"][-1] - river["water_in"][-1]) / 10 == pytest.approx(0.04320, rel=0.03)
    assert result["water"]["recharge"][-1] / 10 == pytest.approx(0.06950)


@pytest.mark.slow
@needs_freyberg
def test_a_design_on_freyberg(tmp_path):
    added = {
        "time": {"periods": 4, "period_length": "10 year"},
        "aquifer.porosity": 0.1,
        "aquifer.longitudinal_dispersivity": 100,
        "aquifer.transverse_dispersivity": 20,
        "solute.initial": {"peak": 50, "center": [2400, 8400], "sigma": 200},
        "costs": {"per_well": 5e4, "treatment": 0.05},
        "limits": [
            {"quantity": "concentration", "max": 4, "line": [[3400, 7000], [3400, 9800]], "when": "always"}
        ],
        "wells": {
            "max_rate": 0.02,
            "radius": 0.2,
            "sites": [{"name": f"W{x}", "at": [x, 8375]} for x in (2375, 2625, 2875)],
        },
    }
    plan = rc.design(
        rc.load(rc.import_modflow(FREYBERG, tmp_path).path, overrides=added), workers=1, verify=False
    )
    assert plan.feasible
    assert max(limit["value"] for limit in plan.to_dict()["limits"]) == pytest.approx(4, rel=1e-3)


def built(folder, layers=1, solute=False):
    """A turned grid in feet, with uneven and inactive cells, every package, and stresses that change."""
    simulation = mf6.MFSimulation(sim_ws=folder)
    mf6.ModflowTdis(simulation, time_units="days", nper=3, perioddata=[(1, 1, 1), (300, 30, 1), (400, 30, 1)])
    flow, last = mf6.ModflowGwf(simulation, modelname="flow", save_flows=True), layers - 1
    tight = {
        "outer_dvclose": 1e-7,
        "inner_dvclose": 1e-8,
        "outer_maximum": 99,
        "linear_acceleration": "bicgstab",
    }
    simulation.register_ims_package(mf6.ModflowIms(simulation, **tight), ["flow"])
    active, random = np.ones((layers, 14, 24), int), np.random.default_rng(0)
    active[:, :3, 9:13] = active[0, 11:, 2:5] = 0
    grid = {"nlay": layers, "nrow": 14, "ncol": 24, "delr": np.linspace(60, 40, 24), "delc": 50, "top": 130}
    grid |= {
        "botm": np.linspace(70, 0, layers + 1)[1:],
        "idomain": active,
        "xorigin": 2.1e6,
        "yorigin": 7e5,
        "angrot": 25,
    }
    mf6.ModflowGwfdis(flow, length_units="feet", **grid)
    conductivity = 10 * np.exp(random.normal(0, 0.3, active.shape))
    mf6.ModflowGwfnpf(
        flow,
        save_specific_discharge=True,
        icelltype=[1] + [0] * last,
        k=conductivity,
        k22=0.6,
        k22overk=True,
        k33=0.2,
    )
    mf6.ModflowGwfsto(
        flow, iconvert=[1] + [0] * last, ss=1e-5, sy=0.2, steady_state={0: True}, transient={1: True}
    )
    mf6.ModflowGwfic(flow, strt=100)
    carried = {"auxiliary": ["conc"]}
    fixed = [[((at, row, 0), head, 0) for at in range(layers) for row in range(14)] for head in (100, 101)]
    mf6.ModflowGwfchd(flow, pname="lake", stress_period_data={0: fixed[0], 2: fixed[1]}, **carried)
    mf6.ModflowGwfghb(flow, pname="far", stress_period_data=[((last, row, 23), 85, 150) for row in range(14)])
    mf6.ModflowGwfriv(
        flow,
        pname="creek",
        stress_period_data=[((0, row, 17), 92 - 0.1 * row, 60, 90, 0) for row in range(14)],
        **carried,
    )
    mf6.ModflowGwfdrn(
        flow, pname="ditch", stress_period_data={1: [((0, 12, at), 95, 40) for at in range(6, 11)], 2: []}
    )
    wells = {
        1: [((last, 6, 12), -1500, 0), ((0, 5, 0), -9e9, 0)],
        2: [((last, 6, 12), -900, 0), ((0, 7, 5), 300, 20)],
    }
    mf6.ModflowGwfwel(flow, pname="supply", stress_period_data=wells, **carried)
    mf6.ModflowGwfrcha(flow, pname="rain", recharge={0: 1e-3, 2: 3e-3}, aux={0: [1.0]}, **carried)
    saved = [("HEAD", "LAST"), ("BUDGET", "LAST")]
    mf6.ModflowGwfoc(flow, head_filerecord="flow.hds", budget_filerecord="flow.cbc", saverecord=saved)
    if solute:
        model, plume = mf6.ModflowGwt(simulation, modelname="solute"), np.zeros(active.shape)
        plume[0, 5:9, 4:8] = 10
        simulation.register_ims_package(
            mf6.ModflowIms(simulation, filename="solute.ims", **tight), ["solute"]
        )
        mf6.ModflowGwtdis(model, **grid)
        mf6.ModflowGwtic(model, strt=plume)
        mf6.ModflowGwtadv(model, scheme="tvd")
        mf6.ModflowGwtdsp(model, alh=50, ath1=50, ath2=50, diffc=0.01)
        reactions = {
            "sorption": "linear",
            "bulk_density": 50,
            "distcoef": 2e-3,
            "decay": 1e-3,
            "decay_sorbed": 0,
        }
        mf6.ModflowGwtmst(model, porosity=0.2, first_order_decay=True, **reactions)
        mf6.ModflowGwtssm(
            model, sources=[(name, "AUX", "conc") for name in ("lake", "creek", "supply", "rain")]
        )
        mf6.ModflowGwtcnc(model, stress_period_data={1: [((0, row, 2), 6) for row in range(3, 8)], 2: []})
        mf6.ModflowGwtsrc(model, stress_period_data={1: [((last, 10, 9), 2000)]})
        mf6.ModflowGwtoc(model, concentration_filerecord="solute.ucn", saverecord=[("CONCENTRATION", "LAST")])
        mf6.ModflowGwfgwt(simulation, exgmnamea="flow", exgmnameb="solute")
    simulation.write_simulation(silent=True)
    return simulation


def test_an_import_keeps_units_coordinates_and_stresses(tmp_path):
    flow = built(tmp_path / "model", solute=True).get_model("flow")
    site = rc.load(rc.import_modflow(tmp_path / "model", tmp_path / "site").path)
    run, places = rc.simulate(site), centres(flow)[0, ..., :2]
    result, areas = run.to_dict(), 50 * np.linspace(60, 40, 24) * (flow.dis.idomain.array[0] > 0)
    assert (site.units["length"], site.units["time"], result["times"]) == ("ft", "d", [0, 1, 301, 701])
    assert [run.head(places[4, 0], period)[0] for period in (2, 3)] == pytest.approx([100, 101])
    assert run.concentration(places[6, 5], 0) == pytest.approx(10)
    with pytest.raises(rc.InputError, match="outside the mesh"):
        run.head(places[1, 10])
    assert result["water"]["recharge"][-1] == pytest.approx(areas[:, 1:].sum() * (0.301 + 1.2))
    supply, litres = result["boundaries"]["supply"], 0.3048**3 * 1e-3
    assert (supply["water_in"][-1], supply["water_out"][-1]) == pytest.approx(
        (300 * 400, 1500 * 300 + 900 * 400)
    )
    assert (supply["mass_in"][-1], result["mass"]["sources"][-1]) == pytest.approx(
        litres * np.array([20 * 300 * 400, 2000 * 700])
    )
    assert np.diff(result["boundaries"]["ditch"]["water_out"]).astype(bool).tolist() == [False, True, False]


@needs_mf6
@pytest.mark.parametrize("layers", [1, 3])
def test_an_import_gives_modflows_heads_and_plume(tmp_path, layers):
    built(tmp_path / "model", layers, solute=True)
    simulation = solved(tmp_path / "model")
    flow = simulation.get_model("flow")
    run, active = (
        rc.simulate(rc.load(rc.import_modflow(tmp_path / "model", tmp_path / "site").path)),
        flow.dis.idomain.array > 0,
    )
    for ours, theirs, error in (
        (run.head, flow.output.head(), 0.01),
        (run.concentration, simulation.get_model("solute").output.concentration(), 0.04),
    ):
        for period, exact in enumerate(theirs.get_alldata(), start=1):
            misses = ours(centres(flow)[active], period) - exact[active]
            assert np.sqrt(np.mean(misses**2)) < error * np.ptp(exact[active])


def command(*words):
    return subprocess.run(
        [sys.executable, "-m", "remedcore", *map(str, words)], capture_output=True, text=True
    )


def test_what_cannot_be_carried_stops_the_import_unless_waived(tmp_path):
    simulation, site = built(tmp_path / "model"), tmp_path / "site" / "site.toml"
    mf6.ModflowGwfevta(simulation.get_model())
    mf6.ModflowGwfhfb(simulation.get_model(), stress_period_data=[((0, 5, 5), (0, 5, 6), 1e-3)])
    simulation.write_simulation(silent=True)
    stopped = command("import-modflow", tmp_path / "model", "--out", site.parent, "--ignore", "evt")
    assert (stopped.returncode, "HFB" in stopped.stderr, "EVT" in stopped.stderr, site.exists()) == (
        2,
        True,
        False,
        False,
    )
    assert (
        rc.import_modflow(tmp_path / "model", site.parent, ignore=["EVT6", "hfb"])
        .warnings[0]
        .startswith("left out: EVT")
    )
    site.write_text(site.read_text() + "# mine\n")
    with pytest.raises(rc.InputError, match="exists already"):
        rc.import_modflow(tmp_path / "model", site.parent, ignore="EVT,HFB")
    (tmp_path / "model" / "flow.dis").write_text("BEGIN DIMENSIONS\nNLAY x\n")
    for folder, message in (
        (tmp_path / "model", "flow.dis: line 1: the block DIMENSIONS has no END"),
        (tmp_path, "no mfsim.nam"),
    ):
        with pytest.raises(rc.InputError, match=message):
            rc.import_modflow(folder, tmp_path / "other")


def test_a_well_file_has_the_models_cells_signs_units_and_periods(tmp_path):
    """The site is in metres, hours and litres a second, and its first period spans two of the model's."""
    flow = built(tmp_path, layers=3).get_model()
    at = 0.3048 * centres(flow)[0, [4, 9], [7, 20], :2]
    site = paper(
        units={"time": "hr", "rate": "L/s"},
        mesh={"x": [-300, 500], "y": [-100, 500], "origin": at[0], "spacing": 100},
        time={"period_length": [301 * 24, 400 * 24]},
        wells__sites=[{"name": "Mühle 'A'", "at": at[0]}, {"name": "2", "at": at[1], "concentration": 3}],
        solute__initial=0,
        limits=[],
        observations={},
    )
    written = rc.export_modflow(site, {"Mühle 'A'": [2, 0], "2": [0, -1]}, out=tmp_path, model=tmp_path)
    names = tmp_path / "flow.nam"
    names.write_text(
        names.read_text().replace("END packages", f"  WEL6 {written.path.name} plan\nEND packages")
    )
    data, cubic_feet = (
        (solved if shutil.which("mf6") else loaded)(tmp_path)
        .get_model()
        .get_package("plan")
        .stress_period_data,
        86.4 / 0.3048**3,
    )
    for period, rates in enumerate([(-2, 0), (-2, 0), (0, 1)]):
        rows = data.get_data(period)
        assert rows["cellid"].tolist() == [(layer, *cell) for cell in ((4, 7), (9, 20)) for layer in range(3)]
        assert rows["q"].reshape(2, 3).sum(axis=1) == pytest.approx(cubic_feet * np.array(rates))
    conducting = flow.npf.k.array[:, 9, 20] * -np.diff([130, *flow.dis.botm.array[:, 9, 20]])
    assert rows["q"][3:] / cubic_feet == pytest.approx(conducting / conducting.sum())
    assert rows["concentration"].tolist() == [0, 0, 0, 3, 3, 3]
    with pytest.raises(rc.InputError, match=r"period 1 ends at 91\.25"):
        rc.export_modflow(
            rc.load(
                tmp_path / rc.import_modflow(tmp_path, tmp_path / "s").path,
                overrides={"time.period_length": 91.25, "wells.sites": [{"name": "A", "at": at[0] / 0.3048}]},
            ),
            {"A": 1},
            out=tmp_path,
            model=tmp_path,
        )
    with pytest.raises(rc.InputError, match="not from an export"):
        rc.export_modflow(paper(), out=tmp_path)


@pytest.mark.slow
def test_a_whole_export_loads_and_comes_back_the_same(tmp_path):
    schedule = {"C5": np.linspace(5, 24, 20).tolist(), "C7": [-2.0] * 20}
    plan = {"units": {"rate": "L/s"}, "wells": {name: {"rates": rates} for name, rates in schedule.items()}}
    (tmp_path / "plan.json").write_text(json.dumps(plan))
    words = ["--example", "chang-hsiao", "--set", "mesh.spacing=50", "--schedule", tmp_path / "plan.json"]
    assert command("export-modflow", *words, "--out", tmp_path / "mf").returncode == 0
    simulation = loaded(tmp_path / "mf")
    flow = simulation.get_model("flow")
    assert (flow.dis.length_units.get_data(), simulation.tdis.time_units.get_data()) == ("meters", "days")
    assert simulation.tdis.perioddata.array["perlen"].tolist() == [91.25] * 20
    rows = flow.get_package("plan").stress_period_data.get_data(19)
    assert np.array([centres(flow)[cell][:2] for cell in rows["cellid"]]) == pytest.approx(
        np.array([[500, 300], [700, 300]])
    )
    assert rows["q"] == pytest.approx([-24 * 86.4, 2 * 86.4])
    ours, back = (
        rc.simulate(paper(mesh__spacing=50), schedule),
        rc.simulate(rc.load(rc.import_modflow(tmp_path / "mf", tmp_path / "back").path)),
    )
    assert back.head([[300, 200], [900, 400]]) == pytest.approx(ours.head([[300, 200], [900, 400]]), abs=0.02)
    assert back.to_dict()["mass"]["in_aquifer"][0] == pytest.approx(
        ours.to_dict()["mass"]["in_aquifer"][0], rel=0.01
    )


@needs_mf6
@pytest.mark.parametrize(("unconfined", "layered"), [(False, False), (True, False), (False, True)])
def test_modflow_runs_a_whole_export_to_our_answer(tmp_path, unconfined, layered):
    """Dispersion is isotropic, because some versions of MODFLOW mirror the tensor."""
    site = real(unconfined, layered, steps_per_period=5) | {
        "mesh": {"x": [0, 400], "y": [0, 300], "spacing": 12.5}
    }
    changes = {"aquifer.transverse_dispersivity": 25, "zones[1].longitudinal_dispersivity": 25}
    changes |= {"aquifer.specific_yield": 0.25} if unconfined else {"aquifer.vertical_dispersivity": 25}
    site = rc.load(
        site,
        overrides=changes | {"zones[1].thickness": None, "aquifer.conductivity_angle": 25 * (not layered)},
    )
    schedule = {"A": [150.0, 60, 220], "B": [-80.0, 40, -30]}
    rc.export_modflow(site, schedule, out=tmp_path)
    simulation, run = solved(tmp_path), rc.simulate(site, schedule)
    flow = simulation.get_model("flow")
    places = centres(flow)[:, 1:-1, 1:-1].reshape(-1, 3)
    for ours, theirs in (
        (run.head, flow.output.head()),
        (run.concentration, simulation.get_model("solute").output.concentration()),
    ):
        exact = theirs.get_data()[:, 1:-1, 1:-1].ravel()
        assert np.sqrt(np.mean((ours(places) - exact) ** 2)) < 0.015 * np.ptp(exact)


def test_only_a_rectangle_is_exported_whole(tmp_path):
    with pytest.raises(rc.InputError, match="--model"):
        rc.export_modflow(rc.load(example("containment")), out=tmp_path)


@pytest.mark.parametrize("rising", [True, False])
def test_a_diagonal_wall_is_tight_and_dry_markers_are_no_heads(tmp_path, rising):
    simulation = mf6.MFSimulation(sim_ws=tmp_path / "model", verbosity_level=0)
    mf6.ModflowTdis(simulation, time_units="days", perioddata=[(1e7, 1, 1)])
    mf6.ModflowIms(simulation)
    model, conductivity = mf6.ModflowGwf(simulation), np.full((1, 9, 11), 10.0)
    conductivity[0, range(9), range(1, 10) if rising else range(9, 0, -1)] = 1e-4
    mf6.ModflowGwfdis(model, length_units="meters", nrow=9, ncol=11, delr=50, delc=50, top=30, botm=0)
    mf6.ModflowGwfnpf(model, k=conductivity)
    mf6.ModflowGwfsto(model, ss=1e-9, transient={0: True})
    mf6.ModflowGwfic(model, strt=np.where(conductivity < 1, -1e30, 40))
    held = [((0, row, column), head) for row in range(9) for column, head in ((0, 45), (10, 35))]
    mf6.ModflowGwfchd(model, stress_period_data=held)
    simulation.write_simulation(silent=True)
    run = rc.simulate(rc.load(rc.import_modflow(tmp_path / "model", tmp_path / "site").path))
    # In finite differences the fall of 10 m crosses 17 faces on each side of the wall, over half a cell each.
    assert run.to_dict()["water"]["boundary_in"][-1] / 1e7 == pytest.approx(17 * 1e-4 * 30 * 10, rel=0.3)
