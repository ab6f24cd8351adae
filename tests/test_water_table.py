"""Unconfined flow. The formulas are Dupuit's, as in Bear (1979), Hydraulics of Groundwater."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from sites import strip

import remedcore as rc

LENGTH, CONDUCTIVITY, WEST, EAST = 1000.0, 8.0, 20.0, 9.0


def valley(recharge=0.0, **overrides):
    site = strip(LENGTH, 25.0, boundaries=[{"side": "west", "head": WEST}, {"side": "east", "head": EAST}])
    site["aquifer"] |= {
        "unconfined": True,
        "thickness": 40,
        "conductivity": CONDUCTIVITY,
        "recharge": recharge,
    }
    return rc.load(site, overrides=overrides)


@pytest.mark.parametrize("recharge", [0, 4e-3, -3e-4])
@pytest.mark.parametrize(("elements", "error"), [("quadrilaterals", 1e-10), ("triangles", 0.01)])
def test_dupuits_parabola(recharge, elements, error):
    x = np.arange(0, LENGTH + 1, 25)
    square = WEST**2 + (EAST**2 - WEST**2) * x / LENGTH + recharge * x * (LENGTH - x) / CONDUCTIVITY
    run = rc.simulate(valley(recharge, **{"mesh.elements": elements}))
    assert run.head(np.column_stack([x, 0 * x + 25])) == pytest.approx(np.sqrt(square), abs=error)
    assert not run.warnings


def test_a_head_above_the_top_is_confined():
    """The potential b h - b^2 / 2 above the top and h^2 / 2 below it is linear in x."""
    top, x = 14.0, np.arange(0, LENGTH + 1, 50)
    potential = np.interp(x, [0, LENGTH], [top * WEST - top**2 / 2, EAST**2 / 2])
    exact = np.where(potential > top**2 / 2, potential / top + top / 2, np.sqrt(2 * potential))
    assert rc.simulate(valley(**{"aquifer.thickness": top})).head(
        np.column_stack([x, 0 * x])
    ) == pytest.approx(exact, abs=1e-3)


def test_a_solute_moves_at_the_speed_of_the_saturated_thickness():
    """A particle takes n / q times the integral of h dx."""
    plume = {"peak": 1, "center": [200, 0], "sigma": [30, 1e9]}
    changes = {
        "solute.initial": plume,
        "mesh.spacing": 5,
        "time.period_length": 1000,
        "aquifer.longitudinal_dispersivity": 0.5,
    }
    run, x = rc.simulate(valley(**changes)), np.arange(0, LENGTH, 0.5)
    head = np.sqrt(WEST**2 + (EAST**2 - WEST**2) * x / LENGTH)
    times = 0.25 * np.cumsum(head * (x > 200)) * 0.5 / (CONDUCTIVITY * (WEST**2 - EAST**2) / (2 * LENGTH))
    assert x[run.concentration(np.column_stack([x, 0 * x])).argmax()] == pytest.approx(
        np.interp(1000, times, x), abs=3
    )
    assert run.path_lines([200, 25])[0].points[-1] == pytest.approx([np.interp(1000, times, x), 25], abs=0.5)


def basin(**overrides):
    """A closed aquifer whose water table falls and rises again."""
    site = {
        "format": 1,
        "mesh": {"x": [0, 200], "y": [0, 200], "spacing": 20},
        "aquifer": strip()["aquifer"]
        | {"unconfined": True, "thickness": 30, "initial_head": 20, "storativity": 0.1},
        "solute": {"initial": 5, "distribution_coefficient": 1e-4},
        "time": {"periods": 3, "period_length": 50},
        "wells": {"sites": [{"name": "W", "at": [90, 110], "rates": [400, 400, -500], "concentration": 5}]},
    }
    return rc.simulate(rc.load(site, overrides=overrides))


@pytest.mark.parametrize("stabilization", ["none", "supg", "upwind"])
@pytest.mark.parametrize("specific_yield", [0.25, 0.1])
def test_a_moving_water_table_conserves_solute(stabilization, specific_yield):
    changes = {"aquifer.storativity": specific_yield, "numerics.stabilization": stabilization}
    even = basin(**changes)
    assert even.head([10, 10], 2) == pytest.approx(20 - 400 * 100 / (200**2 * specific_yield), abs=0.2)
    for period in (2, 3):
        assert even.concentration([[10, 10], [90, 110]], period) == pytest.approx(5, abs=1e-9)
    assert even.to_dict()["mass"]["in_aquifer"][0] == pytest.approx(5e-3 * 200**2 * 20 * (0.25 + 0.16))
    mass = basin(**changes, **{"solute.initial": {"peak": 9, "center": [60, 90], "sigma": 30}}).to_dict()[
        "mass"
    ]
    assert np.add(mass["in_aquifer"], mass["removed"]) - mass["injected"] == pytest.approx(
        mass["in_aquifer"][0], rel=1e-10
    )


def island(spacing=40, **overrides):
    """The head is 12 m all round, 200 m from the well."""
    site = {
        "format": 1,
        "mesh": {"x": [-200, 200], "y": [-200, 200], "spacing": spacing},
        "aquifer": {"unconfined": True, "thickness": 20, "conductivity": 5, "storativity": 0, "ground": 22},
        "boundaries": [{"side": side, "head": 12} for side in ("west", "east", "south", "north")],
        "time": {"periods": 2, "period_length": 100},
        "costs": {"treatment": 0.1, "lift": 0.01},
        "limits": [{"quantity": "drawdown", "min": 0.7, "at": [60, 0], "when": "always"}],
        "wells": {
            "max_rate": 3000,
            "radius": 0.2,
            "sites": [{"name": "W", "at": [0, 0]}, {"name": "X", "at": [120, 40]}],
        },
    }
    return rc.load(site, overrides=overrides)


# The square acts as a circle of 1.0787 times its half width.
SPREAD = np.log(1.0787 * 200 / 0.2) / (np.pi * 5)


@pytest.mark.parametrize("spacing", [40, 10])
def test_the_level_in_a_well_is_dupuits(spacing):
    level = rc.simulate(island(spacing), {"W": 250}).to_dict()["wells"]["W"]["head"][-1]
    assert 12**2 - level**2 == pytest.approx(250 * SPREAD, rel=0.012)


def test_an_overdrawn_well_is_named():
    assert any("W would run dry" in note for note in rc.simulate(island(), {"W": 900}).warnings)


@pytest.mark.parametrize(
    "overrides",
    [{}, {"aquifer.storativity": 0.05}, {"wells.radius": None}, {"search.constant_rates": True}],
    ids=str,
)
def test_no_well_is_planned_to_run_dry_even_for_a_limit_out_of_reach(overrides):
    site = island(**{"limits[1].min": 9}, **overrides)
    plan = rc.optimize_schedule(site, ["W"], verify=False)
    levels = rc.simulate(site, plan.schedule).to_dict()["wells"]["W"]["head"]
    assert not plan.feasible
    assert 2.3 < min(levels) < (2.5 if "wells.radius" not in overrides else 6)


@pytest.mark.slow
def test_a_second_well_is_built_where_one_would_run_too_low():
    """By superposition of squared heads, one well could meet the limit only with less than 8 m in it."""
    changes = {"limits[1].min": 0.95, "costs.per_well": 1e5}
    assert len(rc.design(island(20, **changes), workers=1, verify=False).schedule) == 1
    site = island(20, **changes, **{"wells.min_water_column": 8})
    plan = rc.design(site, workers=1)
    assert plan.feasible
    assert set(plan.schedule) == {"W", "X"}
    assert all(
        min(well["head"]) > 7.99 for well in rc.simulate(site, plan.schedule).to_dict()["wells"].values()
    )


def test_the_cheapest_split_between_two_wells():
    site = island(**{"time.periods": 1, "limits[1].min": 1.5})

    def cost(first):
        rates = {"W": first, "X": 0.0}
        for _ in range(6):
            slope = rc.sensitivities(site, rates).limits[0, 0, 1]
            rates["X"] += (1.5 - (result := rc.simulate(site, rates).to_dict())["limits"][0]["value"]) / slope
        return result["cost"]["operating"]

    best = minimize_scalar(cost, bounds=(150, 300), options={"xatol": 0.1})
    assert rc.optimize_schedule(site, verify=False).cost["total"] == pytest.approx(best.fun, rel=3e-4)
