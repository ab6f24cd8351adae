"""Leaky boundaries, and stresses that change, against one-dimensional solutions."""

import numpy as np
import pytest
from scipy.special import erfc
from sites import strip

import remedcore as rc

# The strip is 100 m long and 10 m wide, with a transmissivity of 50 m^2/d.
EAST = {"side": "east", "head": 10}


def run(*boundaries, **sections):
    return rc.simulate(rc.load(strip(spacing=5, boundaries=list(boundaries), **sections)))


@pytest.mark.parametrize(
    ("west", "inflow"),
    [
        ({"type": "flux", "flux": "0.3 m^2/d"}, 0.3),
        ({"type": "general_head", "head": 13, "conductance": 0.25}, 3 / (4 + 2)),
        ({"type": "River", "stage": 13, "bottom": 9, "conductance": 0.25}, 3 / (4 + 2)),
        ({"type": "river", "stage": 13, "bottom": 12.5, "conductance": 0.25}, 0.25 * 0.5),
        ({"type": "drain", "elevation": 7, "conductance": 0.25}, -3 / (4 + 2)),
        ({"type": "drain", "elevation": 11, "conductance": 0.25}, 0),
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "place",
    [{"side": "west"}, {"line": [[0, -7], [0, 3], [0, 30]]}, {"line": [[-0.4, 0], [-0.4, 10]]}],
    ids=str,
)
def test_resistances_in_series(west, inflow, place):
    found = run(west | place | {"name": "it"}, EAST)
    assert found.head([0, 5]) == pytest.approx(10 + inflow * 100 / 50)
    crossed = found.to_dict()["boundaries"]["it"]
    assert crossed["water_in"][-1] - crossed["water_out"][-1] == pytest.approx(inflow * 10 * 40)


def test_leakage_over_an_area_needs_no_fixed_head():
    cover = {
        "type": "general_head",
        "polygon": [[-1, -1], [101, -1], [101, 11], [-1, 11]],
        "head": 10,
        "conductance": 0.02,
    }
    x = np.arange(0, 101.0, 20)
    exact = 10 + 0.5 * 50 / 50 * np.cosh((100 - x) / 50) / np.sinh(2)
    assert run(cover, {"side": "west", "type": "flux", "flux": 0.5}).head(
        np.column_stack([x, 0 * x])
    ) == pytest.approx(exact, abs=2e-3)


@pytest.mark.parametrize(
    ("place", "size"),
    [
        ({"line": [[12, 1], [43, 8], [61, 2]]}, np.hypot(31, 7) + np.hypot(18, 6)),
        ({"polygon": [[12, 1], [43, 8], [61, 2]]}, (49 * 7 - 31) / 2),
        ({"polygon": [[31.3, 1], [31.4, 1], [31.4, 9], [31.3, 9]]}, 0.8),
    ],
    ids=["line", "area", "sliver"],
)
def test_a_place_between_the_nodes_keeps_its_size(place, size):
    result = run({"type": "flux", "flux": 0.01, "inflow_concentration": 3} | place, EAST).to_dict()
    assert result["boundaries"]["flux"]["water_in"][-1] == pytest.approx(0.01 * size * 40)
    assert result["boundaries"]["flux"]["mass_in"][-1] == pytest.approx(3e-3 * 0.01 * size * 40)


def test_a_fixed_head_between_the_nodes_takes_the_nearest():
    assert run({"line": [[19, 0], [21.5, 10]], "head": 12}, EAST).head(
        [[20, 0], [20, 10], [60, 5]]
    ) == pytest.approx([12, 12, 11])


def test_a_river_that_rises_in_a_later_period():
    site = strip(2000, 20, time={"periods": 2, "period_length": 10}, numerics={"steps_per_period": 200})
    changes = {
        "boundaries": [{"side": "west", "head": [10, 11]}],
        "aquifer.storativity": 0.02,
        "solute": None,
    }
    found, x = rc.simulate(rc.load(site, overrides=changes)), np.arange(0, 600.0, 100)
    assert found.head([100, 0], 1) == pytest.approx(10)
    assert found.head(np.column_stack([x, 0 * x])) == pytest.approx(
        10 + erfc(x / np.sqrt(4 * 2500 * 10)), abs=3e-3
    )


def test_recharge_and_background_wells_by_period():
    site = strip(
        spacing=5, time={"periods": 3, "period_length": 10}, boundaries=[EAST, EAST | {"side": "west"}]
    )
    site["aquifer"]["recharge"] = [0.01, 0, "2 mm/d"]
    site["wells"] = {"sites": [{"name": "W", "at": [33, 4]}]}
    rates = [0, 5, -2]
    ours = rc.simulate(
        rc.load(site | {"background_wells": [{"at": [33, 4], "rates": rates, "concentration": 4}]})
    )
    same = rc.simulate(rc.load(site, overrides={"wells.concentration": 4}), {"W": rates})
    assert ours.head([50, 5], 1) == pytest.approx(10 + 0.01 * 50**2 / (2 * 50))
    for period in (2, 3):
        assert ours.head([40, 5], period) == pytest.approx(same.head([40, 5], period))
    assert ours.concentration([40, 5]) == pytest.approx(same.concentration([40, 5]), rel=0.05)
    assert ours.to_dict()["water"]["recharge"] == pytest.approx([0, 100, 100, 120])


@pytest.mark.parametrize(
    ("boundary", "message"),
    [
        ({"type": "river", "stage": 3, "conductance": 1}, r"boundaries\[1\].bottom: is missing"),
        ({"stage": 3}, r'boundaries\[1\].stage: has no meaning .* type = "river"'),
        (
            {"type": "river", "stage": 3, "bottom": 4, "conductance": 1},
            r"bottom \(4\) is above the stage \(3\) at \[0.0",
        ),
        (
            {"type": "drain", "elevation": 3, "conductance": -1},
            r"conductance: must be greater than or equal to 0",
        ),
        (
            {"type": "drain", "elevation": 3, "conductance": "1 m^2/d"},
            r"conductance: 'm\^2/d' is not a unit of speed",
        ),
        ({"type": "flux", "flux": [1, 2]}, r"flux: give one value, or one for each of the 1 periods"),
        ({"type": "flux", "flux": {"fiel": "a.asc"}}, r"flux.fiel: unknown key; did you mean 'file'"),
        ({"type": "flux", "flux": 1, "layers": 2}, r"there is no layer 2"),
    ],
)
def test_bad_boundaries(boundary, message):
    with pytest.raises(rc.InputError, match=message):
        run(boundary | {"side": "west"}, EAST)
