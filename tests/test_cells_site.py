"""A site with [modflow], as its user meets it. The model is that of `stored/modflow`: two layers of 7 x 10
cells of 20 m, turned by 30 degrees, with a spill in its first stress period.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.io import netcdf_file

import remedcore as rc

STORED = Path(__file__).parent / "stored"
SITE, PLAN = STORED / "modflow-site.toml", STORED / "modflow-plan.json"
ZONE = [[1020, 2080], [1080, 2110], [1060, 2150], [1000, 2115]]


def centre(row, column):
    turned = complex(20 * column - 10, 150 - 20 * row) * np.exp(1j * np.radians(30))
    return [1000 + float(turned.real), 2000 + float(turned.imag)]


@pytest.fixture
def changed(tmp_path):
    """Copy the site and its model, and replace some text in the model's files; None removes one."""

    def copy(*edits):
        shutil.copytree(STORED / "modflow", tmp_path / "modflow")
        for name, old, new in edits:
            if (path := tmp_path / "modflow" / name).exists() and old is None:
                path.unlink()
            else:
                assert not old or old in path.read_text()
                path.write_text(path.read_text().replace(old, new) if old else new)
        return shutil.copy(SITE, tmp_path)

    return copy


def test_check_and_simulate_speak_of_cells_and_run_the_history_first(run):
    status, out, _ = run("check", SITE)
    assert (status, "135 active cells" in out, "nodes" in out) == (0, True, False)
    status, out, _ = run("simulate", SITE)
    assert (status, "135 cells of your MODFLOW 6 model, 3 periods, 600 days" in out) == (0, True)
    late, whole = (rc.simulate(rc.load(SITE, overrides={"modflow.start": at})).to_dict() for at in (2, 1))
    assert late["mass"]["in_aquifer"] == pytest.approx(whole["mass"]["in_aquifer"][1:], rel=1e-6)
    assert whole["mass"]["sources"][-1] == pytest.approx(100 * 400 / 1000)


@pytest.mark.parametrize(
    "limit",
    [
        {"quantity": "concentration", "polygon": ZONE},
        {"quantity": "concentration", "at": "everywhere", "layers": [2]},
        {"quantity": "drawdown", "when": [2]},
        {"quantity": "gradient", "outside": "P1", "inside": "M1", "when": [2]},
        {"quantity": "mass", "polygon": ZONE},
        {"quantity": "mass_crossing", "line": ZONE[1:3]},
        {"quantity": "mass_discharge", "polygon": ZONE},
        {"quantity": "influent"},
    ],
    ids=lambda limit: limit["quantity"],
)
def test_each_kind_of_limit_has_its_derivative(limit):
    site = rc.load(SITE, overrides={"limits": [limit | {"max": 1}]})
    less, same, more = ({"W1": [10, 8 + nudge, 5], "W2": 3} for nudge in (-0.01, 0, 0.01))
    low, high = (rc.simulate(site, rates).to_dict()["limits"][-1]["value"] for rates in (less, more))
    assert low != high
    assert rc.sensitivities(site, same).limits[-1, 1, 0] == pytest.approx((high - low) / 0.02, rel=1e-3)


@pytest.mark.slow
def test_a_plan_is_written_whole_and_says_what_was_not_run_or_is_approximated(run, changed, tmp_path):
    site = changed(("tce.adv", "upstream", "utvd"))
    before = {path: path.read_bytes() for path in (tmp_path / "modflow").iterdir()}
    status, out, err = run("schedule", site, "--wells", "W1", "--out", "plan")
    page = Path("plan/plan.html").read_text("utf-8")
    assert status == 0
    for said in ("MODFLOW has not been run", "UTVD is approximated"):
        assert said in out + err
        assert said in page
    assert before == {path: path.read_bytes() for path in (tmp_path / "modflow").iterdir()}
    # The written model has the wells in it, and so meets the limit by itself.
    written = rc.load(site, overrides={"modflow.simulation": "plan/modflow/mfsim.nam"})
    value = json.loads(Path("plan/plan.json").read_text())["limits"][0]["value"]
    assert rc.simulate(written).to_dict()["limits"][0]["value"] == pytest.approx(value, rel=1e-4)
    assert value == pytest.approx(1.5, rel=2e-3)


@pytest.mark.slow
def test_a_tradeoff_says_that_modflow_has_not_been_run():
    found = rc.tradeoff(rc.load(SITE), "limits[1].max", [1.5, 2], workers=1)
    assert found.plans[0].cost["total"] > found.plans[1].cost["total"]
    assert found.plans[0].cost == pytest.approx(json.loads(PLAN.read_text())["cost"], rel=5e-3)
    assert "MODFLOW has not been run" in found._repr_html_()


def test_an_update_learns_from_a_faster_aquifer(changed, tmp_path):
    truth = rc.load(changed(("flow.npf", "CONSTANT 5\n", "CONSTANT 6.5\n")))
    seen = rc.simulate(truth, PLAN).to_dict()["observations"]
    samples = [
        {
            "well": name,
            "period": at,
            "concentration": own["concentration"]["tce"][at],
            "head": own["head"][at],
        }
        for name, own in seen.items()
        for at in (0, 1)
    ]
    found = rc.update(rc.load(SITE), PLAN, samples)
    told = found.to_dict()
    solute = [one for one in told["samples"] if one["quantity"] == "concentration"]
    before, after = (sum(abs(one[key] - one["value"]) for one in solute) for key in ("expected", "fitted"))
    assert after < before / 2
    assert rc.simulate(truth, found.schedule).to_dict()["limits"][0]["met"]
    rc.write_report(found, tmp_path / "update.html")
    assert "MODFLOW has not been run" in (tmp_path / "update.html").read_text("utf-8")


def test_a_rehearsal_varies_the_model_only_as_far_as_it_is_in_doubt():
    def misses(doubt):
        site = rc.load(SITE, overrides={"uncertainty.conductivity": doubt, "uncertainty.plume": doubt})
        found = rc.rehearse(site, PLAN, trials=2, monitoring=3, strategies=["linear"], workers=1)
        return found.strategies["fixed"]["misses"]

    assert misses(1e-5) == pytest.approx([0, 0], abs=2e-3)
    assert np.ptp(misses(0.3)) > 0.01


def test_fields_are_saved_by_cell(tmp_path):
    meshio, run = pytest.importorskip("meshio"), rc.simulate(rc.load(SITE), PLAN)
    run.save_fields(tmp_path / "fields.vtu")
    run.save_fields(tmp_path / "fields.nc")
    solids, point = meshio.read(tmp_path / "fields.vtu"), [[*centre(4, 6), 5]]
    middles = solids.points[solids.cells[0].data].mean(axis=1)
    (at,) = np.flatnonzero(solids.cell_data["cell"][0] == 70 + 30 + 6)
    assert (len(middles), middles[at]) == (135, pytest.approx(point[0]))
    assert solids.cell_data["concentration_tce"][0] == pytest.approx(run.concentration(middles))
    with netcdf_file(tmp_path / "fields.nc", mmap=False) as file:
        data = {name: one[:] for name, one in file.variables.items()}
        assert file.variables["head_2"].location == b"face"
    middles = np.column_stack([data[axis][data["faces"]].mean(axis=1) for axis in "xy"])
    assert data["head_2"][1] == pytest.approx(run.head(np.column_stack([middles, data["z"][1]]), 1))
    assert middles[np.isnan(data["head"][0, 0])] == pytest.approx(np.array([centre(7, 6)]))


def flow_only(changed, kind, grid):
    """Three cells in a row, between heads of 3 and 1."""
    first, last = ("1 1", "1 3") if kind == "DISV" else ("1", "3")
    heads = f"BEGIN dimensions\nMAXBOUND 2\nEND dimensions\nBEGIN period 1\n{first} 3\n{last} 1\nEND period\n"
    site = changed(("flow.nam", "DIS6", f"{kind}6"), ("grid.dis", "", grid), ("flow.chd", "", heads))
    gone = dict.fromkeys(("limits", "wells", "observations"))
    return rc.simulate(rc.load(site, overrides=gone | {"modflow.without": ["GWT"]}))


def test_a_cell_of_many_sides_is_saved_whole(changed, tmp_path):
    meshio = pytest.importorskip("meshio")
    corners = [(0, 0), (1, 0), (2, 0), (3, 0), (3, 1), (2, 1), (1.5, 1.4), (1, 1)]
    vertices = "".join(f"{at} {x} {y}\n" for at, (x, y) in enumerate(corners, start=1))
    grid = (
        "BEGIN dimensions\nNLAY 1\nNCPL 3\nNVERT 8\nEND dimensions\n"
        "BEGIN griddata\ntop\nCONSTANT 0\nbotm\nCONSTANT -2\nEND griddata\n"
        f"BEGIN vertices\n{vertices}END vertices\n"
        "BEGIN cell2d\n1 0.7 0.4 3 1 8 2\n2 1.5 0.5 5 2 8 7 6 3\n3 2.5 0.5 4 3 6 5 4\nEND cell2d\n"
    )
    flow_only(changed, "DISV", grid).save_fields(tmp_path / "fields.vtu")
    solids, areas, heads = meshio.read(tmp_path / "fields.vtu"), np.zeros(4), np.zeros(4)
    for block, cells, own in zip(solids.cells, *map(solids.cell_data.get, ("cell", "head")), strict=True):
        x, y = solids.points[block.data[:, : block.data.shape[1] // 2], :2].T
        np.add.at(areas, cells, np.abs((x * np.roll(y, 1, 0) - y * np.roll(x, 1, 0)).sum(axis=0)) / 2)
        heads[cells] = own
    assert areas[1:] == pytest.approx([0.5, 1.2, 1])
    assert heads[1:] == pytest.approx([3, 3 - 2 * 0.8 / 1.8, 1])


def test_a_grid_without_vertices_goes_by_its_cells_numbers(changed):
    grid = (
        "BEGIN dimensions\nNODES 3\nNJA 7\nEND dimensions\n"
        "BEGIN griddata\ntop\nCONSTANT 0\nbot\nCONSTANT -2\narea\nCONSTANT 1\nEND griddata\n"
        "BEGIN connectiondata\niac\nINTERNAL\n2 3 2\nja\nINTERNAL\n1 2 2 1 3 3 2\nihc\nCONSTANT 1\n"
        "cl12\nCONSTANT 0.5\nhwva\nCONSTANT 1\nangldegx\nINTERNAL\n0 0 0 180 0 0 180\nEND connectiondata\n"
    )
    run = flow_only(changed, "DISU", grid)
    assert run.head([[1, 0], [2, 0], [3, 0]]) == pytest.approx([3, 2, 1])
    assert "no vertices" in rc.plots.plume(run).get_suptitle()


def test_a_map_shows_the_site_within_a_wide_model_and_the_models_sources(changed):
    wide = "delr\n    INTERNAL\n" + "20 " * 9 + "4000"
    edits = [(name, "delr\n    CONSTANT 20", wide) for name in ("grid.dis", "tce.dis")]
    figure = rc.plots.plume(rc.simulate(rc.load(changed(*edits), overrides={"modflow.start": 1})))
    low, high = figure.axes[0].get_xlim()
    assert low < centre(4, 3)[0] < centre(4, 8)[0] < high < 1500
    assert "source" in [text.get_text() for text in figure.legends[0].get_texts()]


def test_head_contours_do_not_follow_the_cells_edges():
    """Halfway between two centres, the head is halfway between theirs."""
    run = rc.simulate(site := rc.load(SITE))
    ends, model = np.array([centre(4, 3), centre(4, 4)]), site._study.model
    seen = model.from_above(ends.mean(axis=0, keepdims=True))[1](run._states[-1, : model.nodes], False)
    assert seen == pytest.approx(run.head(np.column_stack([ends, [15, 15]])).mean())


_DRY = [(name, "CONSTANT 10\n", "CONSTANT 17.9\n") for name in ("grid.dis", "tce.dis")]
_DEEP = [("flow.chd", "\n  1 ", "\n  2 ")]
_NO_OUTLET = [
    ("flow.nam", "CHD6 flow.chd", "WEL6 flow.chd"),
    ("flow.npf", "icelltype\n    CONSTANT 1", "icelltype\n    CONSTANT 0"),
]


@pytest.mark.parametrize(
    ("edits", "options", "said"),
    [
        ([("mfsim.nam", None, None)], [], "mfsim.nam: there is no such name file"),
        ([("flow.npf", None, None)], [], "flow.npf"),
        ([], ["--set", "modflow.simulation='modflow/flow.nam'"], "name the simulation's mfsim.nam"),
        ([("flow.nam", "OC6", "UZF6 none.uzf\nOC6")], [], 'without = ["UZF"]'),
        (_NO_OUTLET, [], "layer"),
        ([], ["--set", f"wells.sites.W1.at={centre(7, 6)}"], "layer 1, row 7, column 6, which is inactive"),
        ([], ["--set", f"wells.sites.W1.at={centre(4, 1)}"], "layer 1, row 4, column 1, whose head is fixed"),
        (_DRY + _DEEP, [], "layer 1, row 4, column 5, which is dry"),
        ([], ["--set", "wells.sites.W1.at=[0, 0]"], "outside the model's grid"),
        ([], ["--set", "modflow.start=6"], "the model has 4 stress periods"),
        ([], ["--set", "units.length='ft'"], "must be the model's"),
        ([], ["--set", "mesh.spacing=5"], "no meaning beside [modflow]"),
        ([], ["--set", "modflow.confirm='mf6'"], "modflow.confirm: unknown key"),
        ([], ["--confirm", "./absent"], "there is no program './absent'"),
    ],
)
def test_bad_input_names_the_file_or_the_cell(run, changed, edits, options, said):
    status, _, err = run("schedule", changed(*edits), *options)
    assert (status, said in err) == (2, True), err


def test_a_program_that_fails_is_quoted(run, tmp_path):
    (program := tmp_path / "my mf6").write_text("#!/bin/sh\necho Simulation convergence failure\nexit 1\n")
    program.chmod(0o755)
    status, _, err = run("schedule", SITE, "--wells", "W1", "--confirm", program)
    assert (status, "Simulation convergence failure" in err) == (2, True)


def test_what_needs_finite_elements_says_so():
    run = rc.simulate(site := rc.load(SITE))
    for call in (
        run.capture_zones,
        lambda: run.path_lines([centre(4, 3)]),
        lambda: rc.Stepper(site),
        lambda: rc.control.StateEquation(site),
    ):
        with pytest.raises(rc.InputError, match=r"not offered on a site with \[modflow\]"):
            call()
