"""Against R gstat on the Meuse data, which are read in place."""

import csv
import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from remedcore import monitoring as mn

SHARED = Path(__file__).parents[2] / "shared"
FOLDER = SHARED / "reference" / "geostatistics"
KRIGING = [
    *(f"c_ok_point_{name}" for name in ("exponential", "spherical")),
    *(f"d_ok_block_{name}" for name in ("25pts", "coincident", "exponential", "spherical", "weighted")),
    *(f"e_cok_{kind}topic_{support}" for kind in ("hetero", "iso") for support in ("block", "point")),
    *(f"f_aniso_{name}" for name in ("block", "cok_heterotopic_block", "point")),
]
CLOSE = {"rtol": 0, "atol": 1e-8}

pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="the Meuse data are not beside the project")


def case(name):
    return json.loads((FOLDER / f"meuse_{name}.json").read_text())


def meuse(variable, used="all"):
    with (SHARED / "data" / "meuse.csv").open() as file:
        rows = np.array([[float(row[key]) for key in ("x", "y", variable)] for row in csv.DictReader(file)])
    rows = rows if used == "all" else rows[used]
    return rows[:, :2], np.log(rows[:, 2])


def model_of(structures):
    kinds = {"spherical": mn.Spherical, "exponential": mn.Exponential}
    return mn.Coregionalization(
        mn.Nugget(one["sill"])
        if one["type"] == "nugget"
        else kinds[one["type"]](
            one["sill"], one["range"], azimuth=one.get("azimuth_deg", 0), ratio=one.get("ratio", 1)
        )
        for one in structures
    )


def assert_same_variogram(found, expected, counted=1):
    assert (counted * found.pairs).tolist() == expected["np"]
    assert_allclose(found.distance, expected["dist"], **CLOSE)
    assert_allclose(found.semivariance, expected["gamma"], **CLOSE)


def test_variograms():
    given = case("a_variogram")
    zinc, cross, lead = mn.variograms([meuse("zinc"), meuse("lead")], bins=given["boundaries"])
    assert_same_variogram(zinc, given["expected"]["zinc"])
    assert_same_variogram(lead, given["expected"]["lead"])
    assert_same_variogram(cross, given["expected"]["zinc.lead"], counted=2)


def test_directional_variograms():
    given = case("f_variogram_directional")
    found = mn.variograms([meuse("zinc")], bins=given["boundaries"], azimuths=[0, 45, 90, 135])
    for one, expected in zip(found, given["expected"].values(), strict=True):
        assert_same_variogram(one, expected)


def test_fits_match_or_beat_gstat():
    given = case("b_fit")
    for one in given["expected"]:
        weights, powers = {7: ("gstat", (1, -2)), 1: ("pairs", (1, 0)), 6: ("equal", (0, 0))}[
            one["fit_method"]
        ]
        (bins,) = mn.variograms([meuse(one["variable"])], bins=given["boundaries"])
        model = mn.fit([bins], ["nugget", one["type"]], weights=weights)
        misses = model.semivariance(bins.distance).ravel() - bins.semivariance
        objective = (bins.pairs ** powers[0] * bins.distance ** powers[1]) @ misses**2
        assert objective <= one["objective_at_gstat_parameters"] * (1 + 1e-12)


@pytest.mark.parametrize("neighbours", [None, 155])
@pytest.mark.parametrize("name", KRIGING)
def test_kriging(name, neighbours):
    given = case(name)
    names, block, expected = given["data"]["variables"], given["block"] or {}, given["expected"]
    found = mn.cokrige(
        model_of(given["model"]),
        [meuse(one, given["rows_used"][one]) for one in names],
        given["targets"],
        block=block.get("offsets"),
        block_weights=block.get("weights"),
        neighbours=neighbours,
    )
    close = CLOSE | ({"atol": 1e-6} if "25pts" in name else {})
    assert_allclose(found.estimate.T, [expected["estimate"][one] for one in names], **close)
    assert_allclose(found.variance.T, [expected["variance"][one] for one in names], **close)
    if len(names) == 2:
        assert_allclose(found.covariance[:, 0, 1], expected["error_covariance"]["cov.zinc.lead"], **close)


def test_cross_validation():
    for expected in case("g_loo")["expected"].values():
        samples = list(map(meuse, expected["variables"]))
        found = mn.cross_validate(model_of(expected["model"]), samples, whole_place=expected["remove_all"])
        for key in ("estimate", "variance", "rmse", "mean_error", "mean_squared_z"):
            assert_allclose(getattr(found, key), expected[key], **CLOSE)


def test_networks():
    given = case("h_design")
    model, candidates, region = (
        model_of(given["model"]),
        np.array(given["candidates"]),
        given["block"]["points"],
    )
    scores = [
        mn.design_network(model, candidates[list(sites)], region, budget=4).variance
        for sites in list(combinations(range(12), 4))[::5]
    ]
    assert_allclose(scores, given["expected"]["scores"][::5], **CLOSE)
    for exhaustive in (True, False):
        best = mn.design_network(model, candidates, region, budget=4, exhaustive=exhaustive)
        assert best.sites == given["expected"]["best"]
        assert_allclose(best.variance, given["expected"]["best_score"], **CLOSE)
