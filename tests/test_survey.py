"""From a table of samples to maps, networks and designs, by the commands."""

import json
import pickle

import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose
from sites import paper, strip
from slow_kriging import field, network_variance

import remedcore as rc
from remedcore import monitoring as mn

TRUTH = mn.Coregionalization([mn.Nugget(0.05 * np.eye(2)), mn.Spherical([[1, 0.8], [0.8, 1]], 45)])


def write(path, header, *columns):
    rows = (",".join(map(str, (f"W{at}", *row))) for at, row in enumerate(zip(*columns, strict=True)))
    path.write_text("\n".join([header, *rows]) + "\n")
    return str(path)


@pytest.fixture
def lab(tmp_path):
    random = np.random.default_rng(1)
    points = random.uniform(0, 100, (50, 2)).round(2)
    logs = field(TRUTH, points, random)
    write(tmp_path / "lab.csv", "well,x,y,zinc (mg/L),lead (mg/L)", *points.T, *np.exp(logs))
    return [(points, one) for one in logs]


def result(run, *words):
    status, out, err = run(*words, "--json")
    assert status == 0, err
    return json.loads(out)


@pytest.mark.slow
def test_a_fitted_model_is_stored_and_maps_as_python_does(run, lab, tmp_path):
    both = ["--analyte", "zinc", "--analyte", "lead", "--log"]
    fitted = result(run, "variogram", "lab.csv", *both, "--out", "out")
    model = mn.fit(mn.variograms(lab))
    assert fitted["model"]["structures"][1]["range"] == pytest.approx(model.structures[1].range, rel=1e-3)
    mapped = result(run, "krige", "lab.csv", "--model", "out/model.toml", "--spacing", 8, "--out", "out")
    expected = mn.cokrige(model, lab, mapped["points"])
    assert_allclose(mapped["estimates"]["lead"]["estimate"], expected.unlogged().mean[:, 1], rtol=1e-3)
    raster = np.loadtxt(tmp_path / "out" / "2_lead_estimate.asc", skiprows=6)[::-1]
    assert_allclose(raster[raster > 0], mapped["estimates"]["lead"]["estimate"], rtol=1e-6)
    assert all(imread(tmp_path / "out" / name).std() > 0.05 for name in ("variogram.png", "kriging.png"))


def test_a_network_keeps_the_wells_and_the_budget(run, lab, tmp_path):
    (tmp_path / "model.toml").write_text(
        'format = 1\n[[structures]]\ntype = "exponential"\nsill = 2\nrange = 30\n'
    )
    write(tmp_path / "sites.csv", "name,x,y,cost", [5, 50, 95, 50], [5, 50, 95, 5], [100, 250, 100, 120])
    shared = ["monitor", "lab.csv", "--analyte", "zinc", "--model", "model.toml"]
    found = result(run, *shared, "--candidates", "sites.csv", "--budget", 230, "--out", "out")
    assert len(found["sites"]) == 2
    assert found["cost"] <= 230
    wells = np.vstack([lab[0][0], *(site["at"] for site in found["sites"])])
    expected = network_variance(
        mn.Coregionalization([mn.Exponential(2, 30)]), wells, np.array(found["region"])
    )
    assert found["variance"] == pytest.approx(expected, rel=1e-6)
    assert imread(tmp_path / "out" / "network.png").std() > 0.05
    pruned = result(run, *shared, "--prune", 0.1)
    assert len(pruned["dropped"]) + len(pruned["sites"]) == 50 > len(pruned["sites"])
    assert pruned["variance"] <= 1.1 * pruned["variance_before"]


def test_the_clear_lake_example(run, tmp_path):
    assert run("example", "clear-lake")[0] == 0
    assert (tmp_path / "clear-lake" / "candidates.csv").is_file()
    found = result(run, "monitor", "--example", "clear-lake", "--budget", 4)
    assert "reconstruction" in found["title"]
    assert (len(found["candidates"]), len(found["sites"]), found["bound"]) == (41, 4, found["variance"])
    assert (np.diff([one["variance"] for one in found["curve"]], 2) > 0).all()
    assert "remedcore monitor" in run("design", "--example", "clear-lake")[2]


def test_the_likelihood_sees_through_a_cluster():
    random = np.random.default_rng(0)
    points = np.vstack([random.uniform(0, 100, (60, 2)), random.normal(50, 2, (50, 2))])
    values = field(mn.Coregionalization([mn.Spherical(1, 70)]), points, random)[0]
    samples = [(points, values + np.append(np.zeros(60), random.normal(0, 1, 50)))]
    first = mn.fit(mn.variograms(samples))
    second = mn.refit(first, samples)
    assert mn.cross_validate(second, samples).rmse < 0.98 * mn.cross_validate(first, samples).rmse


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["krige", "lab.csv", "--analyte", "iron"], "those in the file are 'zinc', 'lead'"),
        (["krige", "few.csv"], "too few samples"),
        (["variogram", "flat.csv"], "all values are equal"),
        (["monitor", "flat.csv"], "all values are equal"),
        (["krige", "lab.csv", "--analyte", "zinc", "--model", "bad.toml"], "model is not valid"),
        (["krige", "lab.csv", "--analyte", "zinc", "--model", "cubic"], "'cubic' is not known"),
        (["monitor", "--example", "clear-lake", "--budget", 0.5], "below the cost of the cheapest site"),
        (["krige", "nowhere.csv"], "nowhere.csv"),
    ],
)
def test_bad_input_exits_2(run, lab, tmp_path, words, cause):
    write(tmp_path / "few.csv", "well,x,y,zinc", [0, 9, 4], [0, 0, 7], [1, 2, 3])
    write(tmp_path / "flat.csv", "well,x,y,zinc", *lab[0][0].T, ["<1"] * 50)
    (tmp_path / "bad.toml").write_text('format = 1\n[[structures]]\ntype = "nugget"\nsill = -0.06\n')
    status, out, err = run(*words)
    assert (status, out) == (2, "")
    assert cause in err


def test_samples_lead_to_a_design(tmp_path):
    site = paper(**{"mesh.spacing": 50})
    points = np.indices((13, 13)).reshape(2, -1).T * [100.0, 50.0]
    plume = rc.simulate(site, {}).concentration(points, period=0)
    speeds = 4.31e-4 * np.exp(0.05 * np.sin(points[:, 0] / 300))
    table = write(tmp_path / "lab.csv", "well,x,y,TCE (ug/L),K (cm/s)", *points.T, 1000 * plume, 100 * speeds)
    changes = {
        "solute.initial": {"samples": table, "analyte": "TCE"},
        "aquifer.conductivity": {"samples": table, "analyte": "K"},
    }
    kriged = pickle.loads(pickle.dumps(paper(**{"mesh.spacing": 50} | changes)))
    start, found = (rc.simulate(one, {}).to_dict() for one in (site, kriged))
    assert found["mass"]["in_aquifer"][0] == pytest.approx(start["mass"]["in_aquifer"][0], rel=0.1)
    plans = [rc.optimize_schedule(one, ["C6"], verify=False) for one in (site, kriged)]
    assert plans[1].cost["total"] == pytest.approx(plans[0].cost["total"], rel=0.1)


@pytest.mark.slow
def test_a_stored_model_keeps_to_its_own_analytes_and_units(run, lab, tmp_path):
    result(run, "variogram", "lab.csv", "--analyte", "zinc", "--analyte", "lead", "--log", "--out", "out")
    mapped = ["krige", "lab.csv", "--model", "out/model.toml", "--spacing", 20]
    assert result(run, *mapped, "--analyte", "lead", "--analyte", "zinc") == result(run, *mapped)
    for words in (["--no-log"], ["--set", "units=ng/L"], ["--analyte", "iron"]):
        status, _, err = run(*mapped, *words)
        assert (status, "the model" in err) == (2, True)
    given = {"samples": tmp_path / "lab.csv", "model": tmp_path / "out" / "model.toml", "statistic": "median"}
    site = strip() | {"mesh": {"x": [40, 60], "y": [40, 60], "spacing": 20}}
    expected = mn.cokrige(mn.fit(mn.variograms(lab)), lab, [[60, 40]]).unlogged().median[0]
    found = [
        rc.simulate(rc.load(site, overrides={"solute.initial": given | {"analyte": name}})).concentration(
            [[60, 40]], period=0
        )[0]
        for name in ("zinc", "lead")
    ]
    assert found[1] / found[0] == pytest.approx(expected[1] / expected[0], rel=0.01)
