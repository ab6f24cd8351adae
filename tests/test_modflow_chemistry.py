"""Several solutes, immobile water and isotherms, to and from MODFLOW 6."""

import numpy as np
import pytest
from flopy import mf6
from sites import reacting, real
from test_modflow import built, centres, needs_mf6, solved

import remedcore as rc

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
SCHEDULE = {"A": [150.0, 60, 220], "B": [-80.0, 40, -30]}
ISOTHERMS = {
    "linear": None,
    "freundlich": {"freundlich": {"exponent": 0.7, "reference": 5}},
    "langmuir": {"langmuir": {"capacity": 2e-6}},
}


def site_with(isotherm, unconfined=False, products=False, silt=True):
    given = reacting(real(unconfined, steps_per_period=5), True, silt, ISOTHERMS[isotherm])
    given["mesh"] = {"x": [0, 400], "y": [0, 300], "spacing": 12.5}
    changes = {"aquifer.transverse_dispersivity": 25, "zones[1].longitudinal_dispersivity": 25}
    changes |= {"zones[1].thickness": None, "aquifer.conductivity_angle": 0}
    changes |= {"aquifer.specific_yield": 0.25} if unconfined else {}
    for solute in () if products else given["solutes"].values():
        solute.pop("products", None)
    return rc.load(given, overrides=changes)


def misfit(ours, theirs):
    return np.sqrt(np.mean((ours - theirs) ** 2)) / np.ptp(theirs)


@needs_mf6
@pytest.mark.parametrize(
    ("isotherm", "unconfined"), [("linear", True), ("freundlich", False), ("langmuir", False)]
)
def test_modflow_runs_an_export_to_our_answer(tmp_path, isotherm, unconfined):
    site = site_with(isotherm, unconfined, silt=isotherm == "linear")
    rc.export_modflow(site, SCHEDULE, out=tmp_path)
    simulation, run = solved(tmp_path), rc.simulate(site, SCHEDULE)
    places = centres(simulation.get_model("flow"))[:, 1:-1, 1:-1].reshape(-1, 3)
    # B has next to no plume, so the cells' other boundaries make up more of its misfit.
    for name, most in {"a": 0.015, "b": 0.035, "c": 0.02}.items():
        theirs = simulation.get_model(name).output.concentration().get_data()[:, 1:-1, 1:-1].ravel()
        assert misfit(run.concentration(places, solute=name), theirs) < most


@pytest.mark.slow
@pytest.mark.parametrize("isotherm", ISOTHERMS)
def test_an_export_comes_back_the_same(tmp_path, isotherm):
    site = site_with(isotherm)
    rc.export_modflow(site, SCHEDULE, out=tmp_path / "model")
    back = rc.load(rc.import_modflow(tmp_path / "model", tmp_path / "site").path)
    runs = rc.simulate(back), rc.simulate(site, SCHEDULE)
    places = np.random.default_rng(0).uniform([20, 20], [380, 280], (400, 2))
    for name in "ABC":
        for immobile in (False, True):
            assert misfit(*(run.concentration(places, solute=name, immobile=immobile) for run in runs)) < 0.04


def test_what_modflow_lacks_is_named(tmp_path):
    done = rc.export_modflow(site_with("linear", products=True), SCHEDULE, out=tmp_path / "model")
    assert any("no products" in warning for warning in done.warnings)
    wells = rc.export_modflow(site_with("linear"), SCHEDULE, out=tmp_path / "wells", model=tmp_path / "model")
    lines = wells.path.read_text().splitlines()
    assert "  AUXILIARY B A C" in lines
    assert next(line for line in lines if line.endswith(" B")).split()[4:7] == ["3", "0", "0"]


def with_silt(folder, **changes):
    simulation = built(folder, solute=True)
    model = simulation.get_model("solute")
    model.mst.decay_sorbed = 1e-3
    keys = {"sorption": "linear", "bulk_density": 80, "distcoef": 3e-3, "first_order_decay": True}
    keys |= {"decay": 1e-3, "decay_sorbed": 1e-3, "porosity": 0.4, "volfrac": 0.3, "zetaim": 2e-3, "cim": 4}
    mf6.ModflowGwtist(model, **keys | changes)
    simulation.get_model("flow").npf.icelltype = simulation.get_model("flow").sto.iconvert = 0
    simulation.write_simulation(silent=True)


@needs_mf6
def test_an_import_gives_modflows_plume_over_silt(tmp_path):
    with_silt(tmp_path / "model")
    simulation = solved(tmp_path / "model")
    flow = simulation.get_model("flow")
    active, theirs = (
        flow.dis.idomain.array > 0,
        simulation.get_model("solute").output.concentration().get_data(),
    )
    found = []
    for ignore in ((), "IST"):
        site = rc.load(rc.import_modflow(tmp_path / "model", tmp_path / f"site{ignore}", ignore=ignore).path)
        found.append(misfit(rc.simulate(site).concentration(centres(flow)[active]), theirs[active]))
    assert found[0] < 0.025 < found[1]


@pytest.mark.parametrize(
    ("changes", "name"),
    [({"decay": 0}, "DECAY"), ({"sorption": "freundlich", "sp2": 0.5}, "FREUNDLICH")],
)
def test_chemistry_that_a_site_cannot_hold_stops_the_import(tmp_path, changes, name):
    with_silt(tmp_path / "model", **changes)
    with pytest.raises(rc.InputError, match=f"--ignore {name}$"):
        rc.import_modflow(tmp_path / "model", tmp_path / "site")
    done = rc.import_modflow(tmp_path / "model", tmp_path / "site", ignore=name)
    assert done.warnings[0].startswith(f"left out: {name}")


@pytest.mark.slow
def test_solutes_in_other_aquifers_stop_the_import(tmp_path):
    rc.export_modflow(site_with("linear"), SCHEDULE, out=tmp_path)
    simulation = mf6.MFSimulation.load(sim_ws=tmp_path, verbosity_level=0)
    simulation.get_model("c").dsp.alh = 3.0
    simulation.get_model("c").dsp.write()
    with pytest.raises(rc.InputError, match=r"another longitudinal_dispersivity.*--ignore C$"):
        rc.import_modflow(tmp_path, tmp_path / "site")
    assert rc.load(rc.import_modflow(tmp_path, tmp_path / "site", ignore="c").path).solutes == ["b", "a"]
