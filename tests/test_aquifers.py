"""A site's other aquifers, against sites that are written out with the same numbers."""

import pickle
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sites import rough_mesh, small_plume, strip
from test_cells_planning import spill

import remedcore as rc
from remedcore._api.check import check
from remedcore._aquifer.departures import Departure
from remedcore._aquifer.random_fields import RandomFields
from remedcore._operation.running import course
from remedcore._planning.problem.aquifers import Aquifers
from remedcore._planning.problem.pumping import Pumping


def states(study, rate=30.0):
    rates = np.full((len(study.definition.aquifer.periods), 1), rate)
    found = course(study, Pumping.for_schedule(study, [0], rates), rates).states
    found[:, : study.model.nodes] += study.model.datum
    return found


def own(site, number):
    """The site in the user's realisation of this number."""
    found = site._study.definition.uncertainty.realizations[number]
    return site._study.varied(Departure(instead=found.conductivities), found.system)


def raster(path, values, size=40):
    head = f"ncols {values.shape[1]}\nnrows {len(values)}\nxllcorner 0\nyllcorner 0\ncellsize {size}"
    np.savetxt(path, values, header=head, comments="")


def test_drawn_fields_have_the_covariance_that_was_asked_for():
    fields, random = RandomFields((0, 0), (600, 300), 100), np.random.default_rng(0)
    points = np.array([[50.0, 50], [100, 50], [50, 150], [250, 250], [595, 50]])
    logs = np.log([[one(points) for one in fields.pair(random, (0.5, 0.2))] for _ in range(1500)])
    expected = np.exp(-np.linalg.norm(points[:, None] - points, axis=2) / 100)
    assert_allclose(np.cov((logs / [[0.5], [0.2]]).reshape(-1, 10).T), np.kron(np.eye(2), expected), atol=0.1)


def watered(rises=(0, 0, 0), recharge=1.0, sorption=1.0, source=1.0, unconfined=False):
    site = strip(200, 10, numerics={"steps_per_period": 4}, wells={"sites": [{"name": "A", "at": [90, 10]}]})
    site["aquifer"] |= {"recharge": 1e-3 * recharge, "recharge_concentration": 2 * source}
    site["aquifer"] |= {"thickness": 20, "bottom": 0, "unconfined": unconfined}
    site["solute"] = {"distribution_coefficient": 1e-4 * sorption, "initial": 0.3}
    site["sources"] = [{"at": [50, 10], "mass_rate": 0.01 * source}]
    river = {"stage": 10 + rises[1], "bottom": 9, "conductance": 20, "inflow_concentration": source}
    site["boundaries"] = [
        {"side": "west", "head": 12 + rises[0], "concentration": source},
        {"side": "east", "type": "river", **river},
        {"line": [[150, 0], [150, 20]], "type": "drain", "elevation": 10.2 + rises[2], "conductance": 5},
    ]
    return rc.load(site)._study


@pytest.mark.parametrize("unconfined", [False, True])
@pytest.mark.parametrize(
    "change", [{"rises": (0.3, -0.2, 0.1)}, {"recharge": 1.7}, {"sorption": 0.4}, {"source": 2.5}], ids=str
)
def test_a_departure_equals_the_site_written_with_its_numbers(change, unconfined):
    study = watered(unconfined=unconfined)
    before, found = states(study), states(study.varied(Departure(**change)))
    assert_allclose(found, states(watered(**change, unconfined=unconfined)), atol=1e-7)
    assert np.abs(found - before).max() > 1e-3
    assert_allclose(states(study), before, rtol=0)


def rained_on(folder, rises=(0, 0), recharge=1.0, sorption=1.0, source=1.0, **more):
    folder.mkdir(parents=True, exist_ok=True)
    spill(folder)

    def rewrite(name, *pairs):
        text = (folder / name).read_text()
        for old, new in pairs:
            text = text.replace(old, new)
        (folder / name).write_text(text)

    rewrite("flow.chd", (" 1 16\n", f" 1 {16 + rises[0]}\n"), (" 14.5\n", f" {14.5 + rises[1]}\n"))
    rewrite("flow.nam", ("END PACKAGES", "rch6 flow.rch\nEND PACKAGES"))
    rewrite("tce.nam", ("END PACKAGES", "src6 tce.src\nEND PACKAGES"))
    rewrite("tce.mst", ("0.25", f"0.25\nbulk_density\nCONSTANT 1500\ndistcoef\nCONSTANT {1e-4 * sorption}"))
    rewrite("tce.mst", ("BEGIN GRIDDATA", "BEGIN OPTIONS\nSORPTION linear\nEND OPTIONS\nBEGIN GRIDDATA"))
    one = "BEGIN DIMENSIONS\nMAXBOUND 1\nEND DIMENSIONS\nBEGIN PERIOD 1\n1 4 5 {}\nEND PERIOD\n"
    (folder / "flow.rch").write_text(one.format(0.02 * recharge))
    (folder / "tce.src").write_text(one.format(100 * source))
    tree = {"format": 1, "modflow": {"simulation": str(folder)}, "units": {"rate": "m^3/day"}}
    return rc.load(tree | {"wells": {"sites": [{"name": "A", "at": [255, 165]}]}} | more)


@pytest.mark.parametrize(
    "change", [{"rises": (0.3, -0.2)}, {"recharge": 1.7}, {"sorption": 0.4}, {"source": 2.5}], ids=str
)
def test_a_departure_equals_the_modflow_model_written_with_its_numbers(change, tmp_path):
    study = rained_on(tmp_path / "base")._study
    found = states(study.varied(Departure(**change)))
    assert_allclose(found, states(rained_on(tmp_path / "other", **change)._study), rtol=1e-3, atol=1e-3)
    assert np.abs(found - states(study)).max() > 0.1


def test_single_numbers_are_drawn_with_their_deviations():
    given = {"conductivity": 0, "plume": 0, "boundary_head": "30 cm", "sorption": 0.2}
    study = small_plume(uncertainty=given, solute__distribution_coefficient=1e-4, aquifer__bulk_density=1600)
    aquifers = Aquifers.of(study := study._study, 3)
    for use, slack in (("making", 0.03), ("checking", 0.2)):
        drawn = [aquifers.on(study, use, at).definition.aquifer.departure for at in range(256)]
        scores = [[*np.divide(one.rises, 0.3), np.log(one.sorption) / 0.2] for one in drawn]
        assert_allclose(np.cov(np.transpose(scores)), np.eye(5), atol=3 * slack)
        assert_allclose(np.mean(scores, axis=0), 0, atol=slack)


def test_a_deviation_of_something_that_the_site_lacks_is_named():
    site = small_plume(uncertainty={"recharge": 0.3, "source": 0.1, "sorption": 0.2, "boundary_head": 0.1})
    named = [one.split(":")[0] for one in check(site)["warnings"] if one.startswith("uncertainty")]
    assert named == ["uncertainty.recharge", "uncertainty.sorption", "uncertainty.source"]
    with pytest.raises(rc.InputError, match="nothing is uncertain"):
        small_plume(uncertainty={"conductivity": 0, "plume": 0, "recharge": 0.3, "reliability": 0.9})


FIELDS = np.exp(np.random.default_rng(1).normal(2.3, 0.5, (16, 11, 15))).round(3)
WRITERS = {
    "k{}.asc": raster,
    "k{}.npy": np.save,
    "k{}.txt": np.savetxt,
    "k{}.csv": lambda path, values: np.savetxt(path, values, delimiter=",", fmt="%g"),
    "k{}.dat": lambda path, values: path.write_text("\n".join(map(str, values.ravel())).replace(".", ",")),
    "K {}.ref": lambda path, values: np.savetxt(path, values.reshape(-1, 5)),
}


def written(folder, name="k{}.asc", count=16):
    for at, values in enumerate(FIELDS[:count], start=1):
        WRITERS[name](folder / name.format(at), values)
    (folder / "readme.txt").write_text("From the calibration.")
    return {"mesh.y": [0, 440], "uncertainty.realizations": str(folder)}


@pytest.mark.parametrize("name", WRITERS)
def test_a_realisation_equals_the_site_with_that_conductivity(name, tmp_path):
    (folder := tmp_path / "fields").mkdir()
    given = written(folder, name) | {"wells.radius": None}
    site = pickle.loads(pickle.dumps(small_plume(**given)._study.definition))
    assert check(small_plume(**given))["counts"]["realizations"] == len(site.uncertainty.realizations) == 16
    raster(tmp_path / "tenth.asc", FIELDS[9])
    expected = states(small_plume(**given, aquifer__conductivity=str(tmp_path / "tenth.asc"))._study)
    assert_allclose(states(own(small_plume(**given), 9)), expected, atol=1e-8)


def test_decimal_commas_never_make_up_for_missing_values(tmp_path):
    (tmp_path / "k.txt").write_text("10,5;12,5\n" * 2)
    given = {"mesh.x": [0, 150, 300, 450, 600], "mesh.y": [0, 200, 400]}
    with pytest.raises(rc.InputError, match="expected 2 rows of 4 values; found 4 values"):
        small_plume(**given, aquifer__conductivity={"array": str(tmp_path / "k.txt")})


def test_realisations_may_be_in_another_unit_by_layer_or_by_element(tmp_path):
    np.save(tmp_path / "a.npy", FIELDS[:2] / 86400)
    raster(tmp_path / "1.asc", FIELDS[0]), raster(tmp_path / "2.asc", FIELDS[1])
    given = {"mesh.y": [0, 440], "aquifer.thickness": None, "layers": [{"thickness": 4}, {"thickness": 8}]}
    site = small_plume(**given, uncertainty__realizations={"files": str(tmp_path / "*.npy"), "unit": "m/s"})
    given |= {f"layers[{at}].conductivity": str(tmp_path / f"{at}.asc") for at in (1, 2)}
    expected = states(small_plume(**given)._study, 0.0)
    assert_allclose(states(own(site, 0), 0.0), expected, atol=1e-7)

    mesh = rough_mesh(size=(600.0, 420.0))
    np.savetxt(tmp_path / "b.txt", values := FIELDS.ravel()[: len(mesh["cells"])])
    site = small_plume(
        mesh=mesh, uncertainty__realizations=[str(tmp_path / "b.txt")], **{"mesh.spacing": None}
    )
    plain = small_plume(mesh=mesh, aquifer__conductivity=values, **{"mesh.spacing": None})
    assert_allclose(states(own(site, 0)), states(plain._study), atol=1e-8)


def test_a_realisation_may_be_a_table_of_points(tmp_path):
    (path := tmp_path / "k.csv").write_text("x,y,K\n0,0,3\n600,0,9\n0,420,20\n600,420,14\n")
    site = small_plume(uncertainty__realizations=str(tmp_path), wells__radius=None)
    assert_allclose(
        states(own(site, 0)), states(small_plume(aquifer__conductivity=str(path))._study), atol=1e-8
    )


def test_a_plan_is_checked_on_realisations_that_it_was_not_made_on(tmp_path):
    study = small_plume(**written(tmp_path))._study
    aquifers, seen = Aquifers.of(study, 0), {}
    for use in ("making", "checking"):
        studies = (aquifers.on(study, use, at) for at in range(aquifers.count(use, 500)))
        seen[use] = {one.model.conductivity_factor.tobytes() for one in studies}
    assert (len(seen["making"]), len(seen["checking"]), len(seen["making"] | seen["checking"])) == (11, 5, 16)


def test_too_few_realisations_are_refused_with_how_many_it_takes(tmp_path):
    with pytest.raises(rc.InputError, match=r"0\.9 takes at least 15.*found 14"):
        small_plume(**written(tmp_path, count=14), uncertainty__reliability=0.9)
    with pytest.raises(rc.InputError, match="no such file or folder"):
        small_plume(uncertainty__realizations=str(tmp_path / "none"))


@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        ("k{}.asc", lambda path: raster(path, np.ones((22, 30)), 20), "another grid, with 22 rows of 30"),
        ("k{}.asc", lambda path: raster(path, np.ones((5, 15))), "does not reach"),
        ("k{}.npy", lambda path: np.save(path, np.ones((12, 15))), "another grid: expected 11 rows of 15"),
        ("k{}.npy", lambda path: np.save(path, np.ones((15, 11))), "transposed"),
        ("k{}.npy", lambda path: path.write_text("text"), "not a NumPy file"),
        ("k{}.txt", lambda path: np.savetxt(path, np.nan * FIELDS[0]), "has no data at"),
        ("k{}.csv", lambda path: path.write_text("1,2\n3,n/a"), "'n/a' is not a number"),
        ("k{}.txt", lambda path: np.savetxt(path, -FIELDS[0]), "must be greater than 0"),
    ],
)
def test_a_faulty_realisation_is_named(name, spoil, cause, tmp_path):
    given = written(tmp_path, name)
    spoil(tmp_path / name.format(1))
    with pytest.raises(rc.InputError, match=f"{name.format(1)}: .*{cause}"):
        check(small_plume(**given))


def test_a_modflow_site_takes_a_folder_of_models(tmp_path):
    others = [rained_on(tmp_path / "all" / f"run{at}", rises=(0.1 * at, 0), sorption=at) for at in (1, 2, 10)]
    given = {"uncertainty": {"realizations": str(tmp_path / "all")}}
    site = rained_on(tmp_path / "base", **given)
    for at, other in enumerate(others):
        assert_allclose(states(own(site, at)), states(other._study), atol=1e-9)
    odd = shutil.copytree(tmp_path / "base", tmp_path / "all" / "odd")
    for name in ("flow.dis", "tce.dis"):
        (odd / name).write_text((odd / name).read_text().replace("delr\nCONSTANT 30", "delr\nCONSTANT 31"))
    with pytest.raises(rc.InputError, match="odd: it is on another grid"):
        check(rained_on(tmp_path / "base", **given))
