"""GeoTIFF, GeoPackage and `.prj` files, against the same ground in plain files and against GDAL's reading."""

import json

import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose
from rasterio import Affine
from sites import real, small_plume
from test_cells_planning import spill
from test_geography import CLAY, CORNER, UTM, ground, heads

import remedcore as rc

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning", "ignore:'crs'")
K = np.exp(np.random.default_rng(0).normal(2, 1, (3, 4))).round(2)
NORTH_UP = Affine(100, 0, CORNER[0], 0, -100, CORNER[1] + 300)


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def geotiff(*bands, transform=NORTH_UP, crs=UTM, scale=1.0, **more):
    form = dict(zip(("count", "height", "width"), np.shape(bands), strict=True))
    with rasterio.open(
        "k.tif", "w", "GTiff", dtype=bands[0].dtype, transform=transform, crs=crs, **form, **more
    ) as file:
        file.write(np.array(bands))
        file.scales = [scale] * len(bands)
    return "k.tif"


def layer(name, shapes, crs=UTM, /, **columns):
    data = [np.array(one) for one in columns.values()]
    kind = shapes[0].geom_type
    pyogrio.raw.write(
        "site.gpkg", shapely.to_wkb(shapes), data, list(columns), layer=name, crs=crs, geometry_type=kind
    )


@pytest.mark.parametrize(
    "given",
    [
        lambda: geotiff(K, compress="lzw"),
        lambda: geotiff(K, crs=None),
        lambda: geotiff((100 * K).round().astype("int32"), scale=0.01, nodata=-1),
        lambda: geotiff(K[::-1], transform=Affine(100, 0, CORNER[0], 0, 100, CORNER[1])),
        lambda: geotiff(K[::-1].T, transform=Affine(0, 100, CORNER[0], 100, 0, CORNER[1])),
        lambda: {"file": geotiff(0 * K, K / 86400), "band": 2, "unit": "m/s"},
        lambda: {"file": geotiff(np.where(K[1, 2] == K, -1, K), nodata=-1), "missing": K[1, 2]},
    ],
)
def test_a_geotiff_equals_the_same_array(given):
    np.savetxt("k.txt", K)
    grid = {"mesh.x": [0, 100, 200, 300, 400], "mesh.y": [0, 100, 200, 300]}
    expected = heads(ground(), **grid, **{"aquifer.conductivity": {"array": "k.txt"}})
    assert_allclose(heads(ground(), **grid, **{"aquifer.conductivity": given()}), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (lambda: geotiff(K, K), "it has 2 bands; name one"),
        (lambda: {"file": geotiff(K), "band": 2}, "it has 1 band; name one"),
        (lambda: geotiff(K, transform=None), "nothing says where it lies"),
        (lambda: geotiff(K, nodata=K[0, 0]), "it has no data at"),
        (lambda: geotiff(K, crs="EPSG:32632"), "project it first"),
        (lambda: geotiff(K, transform=Affine(100, 30, CORNER[0], 0, -100, CORNER[1])), "not rectangles"),
        (lambda: np.savetxt("k.tif", K) or "k.tif", "this is not a GeoTIFF"),
        (
            lambda: np.frombuffer(b"II*\0" + 99 * b"\7", "u1").tofile("k.tif") or "k.tif",
            "cannot read this as a",
        ),
        (lambda: "absent.tif", "cannot read the file"),
    ],
)
def test_a_faulty_geotiff_is_named(given, cause):
    with pytest.raises(rc.InputError, match=f"tif: .*{cause}"):
        rc.load(ground(crs=UTM), overrides={"aquifer.conductivity": given()})


def test_a_geopackage_has_zones_and_wells_in_any_system():
    degrees, well = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True).transform, CORNER + [300, 100]
    layer(
        "geology",
        [shapely.Polygon(CORNER + CLAY), shapely.Polygon(CORNER + CLAY / 2)],
        unit=["clay", "sand"],
        K=[0.5, np.nan],
    )
    zone = {"polygon": "site.gpkg", "conductivity": 0.5}
    assert rc.load(ground(zones=[zone]))._study.definition.crs == UTM
    layer("Wells", [shapely.Point(degrees(*well))], "EPSG:4326", name=["007"], max_rate=[9.0], x=[1.0])
    zone = {"polygon": {"file": "site.gpkg", "layer": "geology", "where": {"unit": "clay"}}}
    wells = {"sites": {"file": "site.gpkg", "layer": "wells"}, "rates": 5}
    found = ground(crs=UTM, zones=[zone | {"conductivity": {"attribute": "K"}}], wells=wells)
    plain = ground(
        zones=[{"polygon": CORNER + CLAY, "conductivity": 0.5}],
        wells={"sites": [{"name": "007", "at": well, "rates": 5}]},
    )
    assert_allclose(heads(found), heads(plain), rtol=1e-7)
    assert [(one.name, one.max_rate) for one in rc.load(found)._study.definition.wells] == [("007", 9)]
    for sites, cause in (
        ("site.gpkg", "it has the layers geology, Wells; name one"),
        ({"file": "site.gpkg", "layer": "well"}, "did you mean 'Wells'"),
        ({"file": "site.gpkg", "layer": "geology"}, "expected one point for each feature"),
    ):
        with pytest.raises(rc.InputError, match=cause):
            rc.load(found, overrides={"wells.sites": sites})


@pytest.mark.parametrize("kind", ["plane", "layers", "cells"])
def test_written_fields_have_the_runs_values_where_gdal_puts_them(kind, tmp_path):
    site = {
        "plane": small_plume,
        "layers": lambda: rc.load(real(layered=True)),
        "cells": lambda: spill(tmp_path),
    }[kind]()
    run = rc.simulate(site, {(name := next(iter(site.wells))): 20})
    run.save_fields("fields.tif", 1), run.save_fields("fields.gpkg", 1)
    with rasterio.open("fields.tif") as file:
        at = file.descriptions.index("head_1" if kind == "layers" else "head")
        values, points = file.read(at + 1)[3::5, 3::5], np.indices(file.shape)[:, 3::5, 3::5].reshape(2, -1)
        points = np.transpose(file.xy(*points))
    about, _, shapes, columns = pyogrio.raw.read("fields.gpkg", layer="fields")
    places = shapely.get_coordinates(shapely.centroid(shapely.from_wkb(shapes)))
    within = 0.05 * np.ptp(values) if kind == "layers" else 1e-5
    assert_allclose(np.median(np.abs(values.ravel() - run.head(points, 1))), 0, atol=within)
    assert_allclose(np.median(np.abs(columns[at] - run.head(places, 1))), 0, atol=within)
    _, _, shapes, columns = pyogrio.raw.read("fields.gpkg", layer="wells")
    assert (shapely.from_wkb(shapes[0]).coords[0], columns[0][0]) == (site.wells[name][:2], name)
    assert about["fields"][at].startswith("head")


@pytest.mark.parametrize("length", ["m", "ft"])
def test_a_kriged_grid_has_its_system_beside_it(run, length):
    points = CORNER + np.random.default_rng(1).uniform(0, 300, (25, 2))
    rows = np.column_stack([points, 1 + np.hypot(*(points - CORNER).T)])
    np.savetxt("k.csv", rows, "%.3f", ",", header="x (m),y (m),TCE (ug/L)", comments="")
    status, out, _ = run(
        "krige", "k.csv", "--set", f"crs={UTM}", "--set", f"length={length}", "--out", "o", "--json"
    )
    assert (status, json.loads(out)["units"]["length"]) == (0, length)
    with rasterio.open("o/TCE_plume.asc") as file:
        assert file.crs.to_epsg() == 32633
        assert_allclose(file.bounds, [*points.min(axis=0), *points.max(axis=0)], atol=10, rtol=0)
    assert rc.load(ground(), overrides={"solute.initial": {"file": "o/TCE_plume.asc", "missing": 0}}).periods
