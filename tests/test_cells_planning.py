"""Plans on a MODFLOW model's cells, against SciPy, against trying every network, and in MODFLOW itself."""

import shutil
import sys
from itertools import combinations

import numpy as np
import pytest
from modflow_models import MODELS, block
from scipy.optimize import minimize

import remedcore as rc
from remedcore._api import confirming
from remedcore._planning.accuracy import rough_models
from remedcore._planning.networks import sparing, tasks
from remedcore._planning.rates.workspace import Workspace

PLACES = [(x, y) for x in (165, 255, 345, 435) for y in (105, 165, 225)]


def spill(folder, solute="", steps=4, **more):
    """A plume in 11 by 20 cells of 30 m, which drifts east for two years of so many steps."""
    row, column = np.indices((11, 20))
    plume = 50 * np.exp(-(((row - 4.6) / 1.6) ** 2) - ((column - 6) / 2.2) ** 2)
    grid = block("DIMENSIONS", "NLAY 1\nNROW 11\nNCOL 20") + block(
        "GRIDDATA", "delr\nCONSTANT 30\ndelc\nCONSTANT 30\ntop\nCONSTANT 30\nbotm\nCONSTANT 0"
    )
    solver = block("NONLINEAR", "OUTER_DVCLOSE 1e-7\nOUTER_MAXIMUM 99") + block(
        "LINEAR", "INNER_MAXIMUM 99\nINNER_DVCLOSE 1e-9\nINNER_RCLOSE 1e-7\nLINEAR_ACCELERATION BICGSTAB"
    )
    edges = (f"1 {row} {column} {head}" for row in range(1, 12) for column, head in ((1, 16), (20, 14.5)))
    packages = {
        "flow": {
            "dis": block("OPTIONS", "LENGTH_UNITS meters") + grid,
            "ic": block("GRIDDATA", "strt\nCONSTANT 15"),
            "npf": block("GRIDDATA", "icelltype\nCONSTANT 1\nk\nCONSTANT 12"),
            "chd": block("DIMENSIONS", "MAXBOUND 22") + block("PERIOD 1", *edges),
        },
        "tce": {
            "dis": grid,
            "ic": block("GRIDDATA", "strt\nINTERNAL", *(" ".join(map(str, one)) for one in plume)),
            "adv": block("OPTIONS", solute),
            "dsp": block("OPTIONS", "XT3D_OFF") + block("GRIDDATA", "alh\nCONSTANT 10\nath1\nCONSTANT 2"),
            "mst": block("GRIDDATA", "porosity\nCONSTANT 0.25"),
            "ssm": "",
        },
    }
    files = {
        "mfsim.nam": block("TIMING", "TDIS6 time")
        + block("MODELS", "GWF6 flow.nam flow", "GWT6 tce.nam tce")
        + block("EXCHANGES", "GWF6-GWT6 link flow tce")
        + block("SOLUTIONGROUP 1", "IMS6 flow.ims flow", "IMS6 tce.ims tce"),
        "time": block("OPTIONS", "TIME_UNITS days")
        + block("DIMENSIONS", "NPER 2")
        + block("PERIODDATA", *[f"365 {steps} 1"] * 2),
        "link": "",
    }
    for model, own in packages.items():
        files |= {f"{model}.{kind}": text for kind, text in own.items()} | {f"{model}.ims": solver}
        files[f"{model}.nam"] = block("PACKAGES", *(f"{kind}6 {model}.{kind}" for kind in own))
    for name, text in files.items():
        (folder / name).write_text(text)
    tree = {
        "format": 1,
        "modflow": {"simulation": str(folder / "mfsim.nam")},
        "units": {"rate": "m^3/day"},
        "costs": {"per_well": 8000, "treatment": "0.2 / m^3"},
        "limits": [{"quantity": "concentration", "at": "everywhere", "max": 9}],
        "wells": {"max_rate": 400, "sites": [{"name": f"W{at}", "at": one} for at, one in enumerate(PLACES)]},
    }
    return rc.load(tree | more)


def worst(site, schedule):
    return rc.simulate(site, schedule).to_dict()["limits"][0]["value"]


@pytest.fixture
def dear(monkeypatch):
    """Let a small model count as a large one."""
    monkeypatch.setattr(rough_models, "_CHEAP", 0)
    monkeypatch.setattr(rough_models, "_OVERHEAD", 0)
    monkeypatch.setattr(sparing, "_MANY_CELLS", 0)


@pytest.mark.parametrize("name", ["dis, newton", "tvd", "xt3d, water table", "ist, twice", "langmuir"])
@pytest.mark.parametrize("rough", [False, True])
def test_the_slopes_that_are_pushed_forward_match_differences(tmp_path, name, rough):
    wells = [
        {"name": "out", "at": [85, 55], "layers": [2, 3], "max_rate": 100},
        {"name": "in", "at": [45, 40], "layers": [2], "min_rate": -100, "max_rate": 0, "concentration": 7},
    ]
    tree = {
        "format": 1,
        "modflow": MODELS[name].write(tmp_path),
        "wells": {"sites": wells},
        "costs": {"treatment": 0.1, "lift": 0.05, "per_mass": 30},
        "limits": [{"quantity": "concentration", "at": "everywhere", "max": 1, "when": "always"}],
    }
    study = rc.load(tree)._study
    optimizer = Workspace(rough_models.rough_study(study, None, True) if rough else study, (0, 1)).optimizer
    controls, change = np.array([[21.0, 13], [33, 8], [12, 17]]), 2e-3 * np.cos(np.arange(6.0))
    run = optimizer.run(controls)
    rows, slopes, gradient, _ = optimizer.linearized(run, 0 * run.excess)
    more, less = (optimizer.run(controls + way * change.reshape(3, 2)) for way in (1, -1))
    differences = (more.excess - less.excess)[rows] / 2
    assert np.abs(slopes @ change - differences).max() < 1e-4 * np.abs(differences).max()
    assert gradient @ change == pytest.approx((more.cost - less.cost) / 2, rel=1e-5)


@pytest.fixture(scope="module")
def by_scipy(tmp_path_factory):
    """The least cost for two wells, by differences of whole simulations."""
    site = spill(tmp_path_factory.mktemp("spill"), steps=15)

    def spare(rates):
        return np.log(9 / worst(site, {"W1": list(100 * rates[:2]), "W4": list(100 * rates[2:])}))

    given = {"bounds": [(0, 4)] * 4, "constraints": {"type": "ineq", "fun": spare}}
    found = minimize(np.sum, np.full(4, 1.5), jac=np.ones_like, options={"ftol": 1e-3, "eps": 1e-4}, **given)
    assert found.success
    return site, 0.2 * 365 * 100 * found.fun


def test_a_schedule_is_no_dearer_than_scipys(by_scipy):
    site, cost = by_scipy
    plan = rc.optimize_schedule(site, ["W1", "W4"])
    assert plan.feasible
    assert 0.99 * 9 < worst(site, plan.schedule) < 1.001 * 9
    assert plan.cost["operating"] < 1.005 * cost


def test_one_that_is_made_on_stand_ins_holds_on_the_model_itself(by_scipy, dear):
    site, cost = by_scipy
    plan = rc.optimize_schedule(site, ["W1", "W4"])
    assert worst(site, plan.schedule) == pytest.approx(plan.to_dict()["limits"][0]["value"], rel=1e-6)
    assert worst(site, plan.schedule) <= 9
    assert plan.cost["operating"] < 1.03 * cost


@pytest.mark.slow
def test_the_sparing_search_finds_the_best_of_all_small_networks(tmp_path, dear):
    site = spill(tmp_path, steps=10, time={"periods": 1, "period_length": 730})
    plan = rc.design(site, workers=1)
    study, best = site._study, np.inf
    screening = rough_models.screening_study(study)
    for wells in (*combinations(range(12), 1), *combinations(range(6), 2)):
        found = tasks.solve(screening, tasks.Task("screen", wells))
        best = min(best, found.cost + 8000 * len(wells)) if found.feasible else best
    assert plan.feasible
    assert worst(site, plan.schedule) <= 9
    assert plan.cost["total"] == pytest.approx(best, rel=0.04)


@pytest.mark.parametrize("bias", [1.15, 0.85, 1.0])
def test_confirming_ends_on_the_limit_of_a_program_that_disagrees(tmp_path, monkeypatch, bias):
    runs = []

    def biased(program, study, wells, rates, states):
        runs.append(rates)
        states[1:, study.model.nodes :] *= bias

    monkeypatch.setattr(confirming, "states_in_modflow", biased)
    site = spill(tmp_path)
    plan = rc.optimize_schedule(site, ["W1", "W4"], confirm=sys.executable)
    told, found = plan.to_dict(), bias * worst(site, plan.schedule)
    assert 0.98 * 9 < found < 1.001 * 9
    assert told["limits"][0]["value"] == pytest.approx(found, rel=1e-6)
    assert told["verification"]["holds"]
    assert told["verification"]["runs"] == len(runs) <= (1 if bias == 1 else 5)


@pytest.mark.skipif(not shutil.which("mf6"), reason="MODFLOW 6 is not on the PATH")
def test_modflow_confirms_a_plan_and_leaves_the_users_files_alone(tmp_path):
    site = spill(tmp_path, "SCHEME TVD")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    plan = rc.optimize_schedule(site, ["W1", "W4"], confirm="mf6")
    told = plan.to_dict()
    assert (told["verification"]["holds"], told["verification"]["runs"]) == (True, 1)
    assert told["limits"][0]["value"] == pytest.approx(worst(site, plan.schedule), rel=5e-3)
    assert before == {file: file.read_bytes() for file in tmp_path.iterdir()}


def test_a_program_that_is_absent_is_refused_before_any_planning(tmp_path):
    with pytest.raises(rc.InputError, match="there is no program 'no-such-modflow'"):
        rc.design(spill(tmp_path), confirm="no-such-modflow", progress=lambda *_: pytest.fail("it planned"))
