"""Outlines, mesh files, GIS files, rasters and coordinate systems."""

import json

import meshio
import numpy as np
import pyproj
import pytest
import shapefile
from sites import SCHEDULE, everything, rough_mesh, strip

import remedcore as rc
from remedcore._mesh import outline
from remedcore._mesh.quality import quality

UTM, CORNER = "EPSG:32633", np.array([512_000.0, 5_321_000.0])
OUTER, HOLE = (
    np.array([[0, 0], [400, 0], [400, 300], [210, 300], [200, 140], [190, 300], [0, 300]]),
    np.array([[50, 50], [120, 50], [90, 110]]),
)
CLAY = np.array([[100, -10], [250, -10], [250, 310], [100, 310]])


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def ground(**sections):
    sides = [{"side": "west", "head": 12}, {"side": "east", "head": 10}]
    mesh = {"x": [0, 400], "y": [0, 300], "spacing": 25, "origin": CORNER}
    return strip(mesh=mesh, boundaries=sides) | sections


def heads(site, **overrides):
    return rc.simulate(rc.load(site, overrides=overrides)).head(CORNER + [[100, 150], [250, 20], [330, 200]])


def geojson(path, *features, **members):
    listed = [
        {"type": "Feature", "properties": properties, "geometry": {"type": kind, "coordinates": at}}
        for kind, at, properties in features
    ]
    with open(path, "w") as file:
        json.dump(
            {"type": "FeatureCollection", "features": listed} | members, file, default=np.ndarray.tolist
        )
    return path


def degrees(points):
    return np.column_stack(
        pyproj.Transformer.from_crs(UTM, "EPSG:4326", always_xy=True).transform(*np.transpose(points))
    )


def raster(path, values, size=50, corner=CORNER):
    keys = {"NCOLS": len(values[0]), "NROWS": len(values), "CELLSIZE": size, "NODATA_VALUE": -9999}
    keys |= {"XLLCENTER": corner[0] + size / 2, "YLLCENTER": corner[1] + size / 2}
    header = "\n".join(f"{key} {value}" for key, value in keys.items())
    np.savetxt(path, np.nan_to_num(values, nan=-9999), header=header, comments="")
    return path


@pytest.mark.parametrize("mesher", ["gmsh", "stand-in"])
def test_an_outline_is_filled_and_finer_at_the_wells(mesher, monkeypatch):
    if mesher != "gmsh":
        monkeypatch.setattr(outline, "gmsh_library", lambda: None)
    elif not outline.gmsh_library():
        pytest.skip("gmsh cannot be loaded")
    well, line = CORNER + [311, 207], CORNER + [[0, 0], [0, 133]]
    site = ground(wells={"sites": [{"name": "W", "at": well}]}, boundaries=[{"line": line, "head": 12}])
    site["mesh"] = {
        "outline": geojson("site.geojson", ("Polygon", [CORNER + OUTER, CORNER + HOLE], {})),
        "spacing": 24,
    }
    loaded = rc.load(site)
    mesh, shape = loaded._study.model.plan, quality(loaded._study.model.plan)
    assert mesh.areas.sum() == pytest.approx(400 * 300 - 10 * 160 - 35 * 60)
    assert shape["smallest_angle"] > 15
    assert shape["longest_edge"] < 1.7 * 24
    for point in (well, line[1]):
        assert np.linalg.norm(mesh.points - point, axis=1).min() < 1e-6
    assert mesh.node_sizes[np.linalg.norm(mesh.points - well, axis=1).argmin()] < 7.5
    assert any("plainer mesher" in note for note in rc.simulate(loaded).warnings) == (mesher != "gmsh")


@pytest.mark.parametrize("name", ["plan.vtu", "plan.msh", "plan.inp"])
def test_a_mesh_file_gives_the_listed_meshs_result(name):
    mesh = rough_mesh()
    points = np.pad([*mesh["nodes"], [-50, -50]], ((0, 0), (0, 1)))
    cells = [
        (kind, [cell for cell in mesh["cells"] if len(cell) == size])
        for kind, size in (("quad", 4), ("triangle", 3))
    ]
    meshio.write(
        name,
        meshio.Mesh(points, [*cells, ("line", [[0, 1]])]),
        file_format="gmsh22" if "msh" in name else None,
    )
    read, listed = (
        rc.simulate(rc.load(everything() | {"mesh": one}), SCHEDULE) for one in ({"file": name}, mesh)
    )
    assert read.concentration(mesh["nodes"]) == pytest.approx(listed.concentration(mesh["nodes"]))


def test_a_zone_from_any_source_is_the_same_zone():
    """Two conductivities in series."""
    ring, sand = CORNER + CLAY, CORNER + CLAY + [900, 0]
    exact = 12 - 2 * np.array([100, 100 + 150 * 25, 330 + 150 * 24]) / (400 + 150 * 24)
    with shapefile.Writer("feet") as file:
        file.field("K_FT", "N", decimal=9)
        file.poly([(ring[::-1] / 0.3048).tolist()])
        file.record(1 / 0.3048)
    with open("feet.prj", "w") as file:
        file.write(pyproj.CRS("+proj=utm +zone=33 +datum=WGS84 +units=ft").to_wkt("WKT1_ESRI"))
    plain = geojson(
        "plain.json", ("Polygon", [ring], {"soil": "clay"}), ("MultiPolygon", [[sand]], {"soil": "sand"})
    )
    for polygon, conductivity in [
        (ring, 1),
        ({"file": plain, "where": {"Soil": "clay"}}, 1),
        (geojson("degrees.geojson", ("Polygon", [degrees(ring)], {"k": "1 m/d"})), {"attribute": "k"}),
        ("feet.shp", {"attribute": "k_ft", "unit": "ft/d"}),
    ]:
        assert heads(
            ground(crs=UTM, zones=[{"polygon": polygon, "conductivity": conductivity}])
        ) == pytest.approx(exact)
    conductivity = np.tile([25, 25, 1, 1, 1, 25, 25, 25, np.nan], (6, 1))
    assert heads(ground(), **{"aquifer.conductivity": raster("k.asc", conductivity)}) == pytest.approx(exact)


def test_a_rasters_first_row_is_the_northern_one():
    plume = np.full((6, 8), np.nan)
    plume[0, :2], plume[5, 7] = 8, 2
    run = rc.simulate(
        rc.load(ground(solute={"initial": {"file": raster("c.txt", plume), "missing": 0, "unit": "g/L"}}))
    )
    assert run.concentration(CORNER + [[50, 275], [375, 25], [200, 150]], 0) == pytest.approx([8000, 2000, 0])
    assert run.to_dict()["mass"]["in_aquifer"][0] == pytest.approx(18 * 50**2 * 0.5)


def test_a_table_of_points_in_degrees_gives_a_field_that_is_linear_in_its_logarithm():
    corners = degrees(CORNER + [[-1, -1], [401, -1], [401, 301], [-1, 301]])
    np.savetxt(
        "k.csv",
        np.column_stack([corners, [1, np.e, np.e, 1]]),
        delimiter=",",
        header="Lon,Lat,K (ft/d)",
        comments="",
    )
    shares = (1 - np.exp(-np.array([100, 250, 330]) / 402)) / (1 - np.exp(-400 / 402))
    assert heads(ground(crs=32633), **{"aquifer.conductivity": "k.csv"}) == pytest.approx(
        12 - 2 * shares, abs=1e-3
    )


def test_a_turned_grid_far_away_gives_the_same_plume():
    def plume(origin, angle):
        def moved(points):
            cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
            return origin + np.array(points) @ [[cos, sin], [-sin, cos]]

        site = ground(solute={"initial": {"peak": 1, "center": moved([100, 120]), "sigma": 40}})
        site["mesh"] |= {"origin": origin, "angle": angle}
        site["boundaries"].append(
            {
                "type": "river",
                "line": moved([[130, 0], [300, 300]]),
                "stage": 10.5,
                "bottom": 9,
                "conductance": 0.1,
            }
        )
        return rc.simulate(rc.load(site)).concentration(moved([[120, 130], [160, 90]]))

    assert plume(CORNER, 33) == pytest.approx(plume(np.zeros(2), 0), rel=1e-8)


def folded_mesh():
    nodes = [[0, 0], [10, 0], [10, 10], [0, 10], [13, 5]]
    return {"nodes": nodes, "cells": [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]}


def with_a_gap(value):
    values = np.full((60, 80), 1.0)
    values[9, 21] = value
    return raster("gap.asc", values, size=5)


def written(name, text):
    with open(name, "w") as file:
        file.write(text)
    return name


ISLANDS = {"nodes": [[0, 0], [9, 0], [0, 9], [4, 20], [6, 20], [5, 30]], "cells": [[0, 1, 2], [3, 4, 5]]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (lambda: {"mesh": folded_mesh()}, r"inverted.* at \[\d"),
        (
            lambda: {"mesh": {"outline": [[0, 0], [40, 30], [40, 0], [0, 30]], "spacing": 5}},
            r"mesh.outline: it crosses .* at \[20.0, 15.0\]",
        ),
        (
            lambda: {"mesh": ISLANDS},
            r"the part of the mesh that holds \[[456]\.0, [23]0.0\] has no fixed head",
        ),
        (
            lambda: {"aquifer.conductivity": with_a_gap(np.nan)},
            r"aquifer.conductivity: gap.asc: it has no data at \[512107.5, 5321252.5\]",
        ),
        (
            lambda: {"aquifer.porosity": with_a_gap(30)},
            r"less than or equal to 1; found 30 at \[512107.5, 5321252.5\]",
        ),
        (
            lambda: {"aquifer.bottom": with_a_gap(7), "aquifer.top": 5, "aquifer.thickness": None},
            r"bottom \(7\) is not below the top \(5\) at \[512107.5, 5321252.5\]",
        ),
        (lambda: {"aquifer.bottom": raster("small.asc", np.ones((2, 2)))}, r"it does not reach \["),
        (lambda: {"layers": [{"thickness": 1}, {"thickness": 4}]}, r"layers: they end at -3 at \["),
        (
            lambda: {
                "aquifer.bottom": written(
                    "cut.asc", "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 9\n1 2 3"
                )
            },
            r"expected 2 rows of 2 values; found 3",
        ),
        (
            lambda: {"aquifer.bottom": raster("degrees.asc", np.ones((9, 9)), 0.001, [15.1, 48.0])},
            "longitude and latitude",
        ),
        (lambda: {"mesh": {"outline": degrees(CORNER + OUTER), "spacing": 0.001}}, "longitude and latitude"),
        (lambda: {"mesh": {"x": [15.1, 15.2], "y": [48, 48.1], "spacing": 0.01}}, "longitude and latitude"),
        (
            lambda: {"zones": [{"polygon": geojson("z.json", ("Polygon", [degrees(CORNER + CLAY)], {}))}]},
            r"z.json: .*longitude and latitude.*crs",
        ),
        (
            lambda: {"wells.sites": written("w.csv", "name,x,y\nA,15.1612,48.0421\nB,15.1633,48.0425")},
            "longitude and latitude",
        ),
        (lambda: {"crs": "EPSG:4326"}, "is not projected"),
        (lambda: {"crs": "EPSG:3857"}, "distorts lengths here by"),
        (lambda: {"zones": [{"polygon": written("z.shp", "no")}]}, "cannot read this as a shapefile"),
        (
            lambda: {"zones": [{"polygon": written("z.json", '{"type": "Polygon", "coordinates": [[1]]}')}]},
            "not valid GeoJSON",
        ),
        (lambda: {"mesh": {"file": written("m.msh", "no")}}, "meshio cannot read it"),
    ],
)
def test_bad_geometry_is_refused_by_place(changes, message):
    with pytest.raises(rc.InputError, match=message):
        rc.load(ground(), overrides=changes())


def test_a_plume_or_a_table_far_from_the_mesh_is_refused(tmp_path):
    (tmp_path / "k.csv").write_text("x,y,k\n15,48.6,1\n15.3,48.6,2\n15.3,48.9,3\n")
    site = strip() | {"mesh": {"x": [0, 100], "y": [0, 10], "spacing": 10, "origin": [512_000, 5_403_000]}}
    plume = {"peak": 50, "center": [15.17, 48.78], "sigma": 50}
    for change in ({"solute.initial": plume}, {"aquifer.conductivity": tmp_path / "k.csv"}):
        with pytest.raises(rc.InputError, match="far from the mesh"):
            rc.load(site, overrides=change)
