"""Path lines and capture zones of a well in uniform flow (Bear and Jacobs 1965)."""

import numpy as np
import pytest
from matplotlib.path import Path
from sites import strip

import remedcore as rc
from remedcore._mesh.polygons import area

RATE, DISCHARGE, PORES, TIME = 100.0, 0.5, 0.5, 200.0
SHIFT = np.array([512_000.0, 4_321_000.0])


def pumped(rate=RATE, **overrides):
    far = [-3000, -1500, -700, -300, 300, 700, 1500, 3000]
    head = {"value": 100, "at": SHIFT, "gradient": [-0.01, 0]}
    refine = {"polygon": SHIFT + [[-300, -150], [100, -150], [100, 150], [-300, 150]], "spacing": 10}
    site = strip() | {
        "mesh": {"x": far, "y": far, "origin": SHIFT, "divisions": 4, "refine": [refine]},
        "boundaries": [{"side": side, "head": head} for side in ("west", "east", "south", "north")],
        "time": {"periods": 2, "period_length": TIME / 2},
        "solute": {"distribution_coefficient": 0.25 / 1600},
        "numerics": {"steps_per_period": 1},
        "wells": {"sites": [{"name": "W", "at": SHIFT}]},
    }
    return rc.simulate(rc.load(site, overrides=overrides), {"W": rate})


def travel_time(x, y):
    scale = RATE / (2 * np.pi * DISCHARGE)
    angle = np.arctan2(y, -x)
    return PORES / DISCHARGE * (-x + scale * np.log(np.sin(angle) / np.sin(angle + y / scale)))


def test_a_path_keeps_its_stream_function_and_arrives_on_time():
    starts = np.array([[-150.0, 30], [-60, -55], [-200, 120]])
    lines = pumped().path_lines(SHIFT + starts)
    assert [line.well for line in lines] == ["W", "W", None]
    assert [line.times[-1] for line in lines] == pytest.approx([*travel_time(*starts[:2].T), TIME], rel=0.03)
    x, y = (lines[2].points - SHIFT).T
    assert np.ptp(DISCHARGE * y - RATE * np.arctan2(y, x) / (2 * np.pi)) < 0.005 * RATE


@pytest.mark.parametrize(
    ("rate", "retarded", "overrides"),
    [(RATE, False, {}), (RATE, True, {"mesh.sublayers": 2}), (6, False, {})],
)
def test_a_capture_zone_holds_the_water_that_was_pumped(rate, retarded, overrides):
    """The third well is too weak for the mesh to resolve."""
    (feature,) = pumped(rate, **overrides).capture_zones(retarded=retarded)["features"]
    ((ring,),) = feature["geometry"]["coordinates"]
    assert area(np.array(ring)) * PORES * (1 + retarded) == pytest.approx(
        rate * TIME, rel=0.03 if rate > 10 else 0.2
    )
    assert Path(ring).contains_points(SHIFT + [[-90, 0], [45, 0]]).tolist() == [True, False]


def test_a_path_slides_along_a_closed_edge_and_ends_at_an_open_one():
    along, out = rc.simulate(rc.load(strip())).path_lines([[10, 0], [80, 1]])
    assert along.points[-1] == pytest.approx([50, 0])
    assert (*out.points[-1], out.times[-1]) == pytest.approx((100, 1, 20), abs=0.3)
    with pytest.raises(rc.InputError, match="porosity"):
        rc.simulate(rc.load(strip(), overrides={"solute": None, "aquifer.porosity": None})).path_lines([1, 1])


@pytest.mark.parametrize("days", [100, 400])
def test_a_small_zone_on_a_coarse_mesh_is_not_too_large(days):
    site = {
        "format": 1,
        "mesh": {"x": [0, 400], "y": [0, 300], "spacing": 25},
        "aquifer": {"top": 8, "conductivity": 5, "storativity": 0, "porosity": 0.25},
        "boundaries": [{"side": "west", "head": 20}, {"side": "east", "head": 19}],
        "time": {"periods": 1, "period_length": days},
        "wells": {"sites": [{"name": "A", "at": [200, 150]}]},
    }
    (feature,) = rc.simulate(rc.load(site), {"A": 30}).capture_zones()["features"]
    assert area(np.array(feature["geometry"]["coordinates"][0][0])) * 2 == pytest.approx(30 * days, rel=0.07)
