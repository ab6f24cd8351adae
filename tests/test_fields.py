"""Fields at the nodes, read back with other people's readers."""

from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from scipy.io import netcdf_file
from sites import SCHEDULE, everything, small_plume

import remedcore as rc

SITE = everything() | {"title": "Mühle"}


@pytest.fixture(scope="module")
def run():
    return rc.simulate(rc.load(SITE), SCHEDULE)


def test_vtu(run, tmp_path):
    run.save_fields(tmp_path / "series.pvd")
    run.save_fields(tmp_path / "one.vtu", period=2)
    listed = ElementTree.parse(tmp_path / "series.pvd").findall("Collection/DataSet")
    assert [float(entry.get("timestep")) for entry in listed] == [0, 60, 150, 195]
    for name in ("one.vtu", listed[2].get("file")):
        mesh = meshio.read(tmp_path / name)
        assert mesh.points[:, :2].tolist() == SITE["mesh"]["nodes"]
        cells = (cell for block in mesh.cells for cell in block.data.tolist())
        assert sorted(map(sorted, cells)) == sorted(map(sorted, SITE["mesh"]["cells"]))
        assert mesh.point_data["head"] == pytest.approx(run.head(mesh.points, 2))
        assert mesh.point_data["concentration"] == pytest.approx(run.concentration(mesh.points, 2))


def test_netcdf(run, tmp_path):
    run.save_fields(tmp_path / "fields.nc")
    with netcdf_file(tmp_path / "fields.nc", mmap=False) as file:
        found = file.variables
        points = np.column_stack([found["x"][:], found["y"][:]])
        assert (file.title.decode(), found["concentration"].units) == ("Mühle", b"mg/L")
        assert found["time"][:].tolist() == [0, 60, 150, 195]
        assert found["concentration"][1] == pytest.approx(run.concentration(points, 1))
        assert (found["faces"][:] == -1).sum() == sum(len(cell) == 3 for cell in SITE["mesh"]["cells"])


def test_an_unknown_ending_is_refused(run, tmp_path):
    with pytest.raises(rc.InputError, match=r"must end in \.nc"):
        run.save_fields(tmp_path / "fields.txt")


@pytest.mark.parametrize("depth", [(), (5.0,)])
def test_a_gaussian_plume_at_an_angle(depth):
    plume = {"peak": 9, "center": [300, 200, *depth], "sigma": [80, 40, *depth], "angle": 30}
    layers = {"mesh.sublayers": 2} if depth else {}
    site = small_plume(**layers, **{"solute.initial": plume, "mesh.spacing": 10})
    along, across = np.array([[3**0.5, 1], [-1, 3**0.5]]) / 2
    points = [[*np.add([300, 200], step), *depth] for step in (80 * along, 40 * across, -160 * along)]
    found = site._study.definition.aquifer.solutes[0].initial[0].field(np.array(points))
    assert found == pytest.approx(9 * np.exp([-0.5, -0.5, -2]))
