"""The kinds of limit and of decision. Where heads are linear in the rates, HiGHS gives the answer."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog
from sites import paper, strip

import remedcore as rc
from remedcore._io.site.examples import example

PLOT = [[450, 150], [760, 170], [720, 440], [430, 420]]


def values(site, schedule=None):
    return [limit["value"] for limit in rc.simulate(site, schedule).to_dict()["limits"]]


@pytest.mark.parametrize("key", ["polygon", "line"])
def test_a_zone_or_a_line_has_the_value_of_its_worst_point(key):
    site = paper(
        mesh={"x": [0, 1200], "y": [0, 600], "spacing": 50, "elements": "triangles"},
        limits=[{"quantity": "concentration", "max": 1, key: PLOT}],
    )
    run, shares = rc.simulate(site, {"C5": 8}), np.linspace(0, 1, 300)[:, None, None]
    corners = np.array(PLOT)
    dense = corners[:-1] + shares * np.diff(corners, axis=0)
    if key == "polygon":
        left, right = (corners[a] + shares * (corners[b] - corners[a]) for a, b in ((0, 3), (1, 2)))
        dense = left + shares[:, 0] * (right - left)
    (limit,) = run.to_dict()["limits"]
    assert limit["value"] == pytest.approx(run.concentration(dense.reshape(-1, 2)).max(), rel=5e-3)
    assert limit["value"] == pytest.approx(run.concentration(limit["where"])[0])


@pytest.mark.slow
def test_a_plan_for_a_zone_costs_what_one_for_each_of_its_nodes_does():
    nodes = np.stack(np.meshgrid(np.arange(500, 901, 50), np.arange(200, 401, 50)), -1).reshape(-1, 2)
    zone = {"limits[1].at": None, "limits[1].polygon": nodes[[0, 8, -1, -9]]}
    zoned, listed = (
        rc.optimize_schedule(paper(mesh__spacing=50, **changes), ["C5", "C7"], verify=False)
        for changes in (zone, {"limits[1].at": nodes})
    )
    assert zoned.cost == pytest.approx(listed.cost, rel=5e-3)
    assert zoned.gains.shape == (20, 2, 1)
    prices = [sum(limit["price"] for limit in plan.to_dict()["limits"]) for plan in (zoned, listed)]
    assert prices[0] == pytest.approx(prices[1], rel=0.1)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("x", [40, 40.3])
def test_mass_that_crosses_a_line_is_what_lies_beyond_it(x, way):
    beyond, line = [[x, -1], [101, -1], [101, 3], [x, 3]], [[x, -1], [x, 3]][::way]
    limits = [
        {"quantity": "mass", "max": 1, "polygon": beyond, "when": "always"},
        {"quantity": "mass crossing", "max": "1 g", "line": line, "when": "always"},
        {"quantity": "mass_discharge", "max": 1, "line": line},
    ]
    site = rc.load(strip(limits=limits, time={"periods": 2, "period_length": 25}))
    found, run = values(site), rc.simulate(site)
    assert found[2:4] == pytest.approx(found[:2], rel=0.01, abs=5e-6)
    behind, here, ahead = run.concentration([[x + step, 1] for step in (-1, 0, 1)])
    assert found[4] == pytest.approx(1e-3 * 0.25 * 4 * (here - 2 * (ahead - behind) / 2), rel=2e-3)


def test_what_leaves_a_polygon_is_what_it_loses():
    limits = [
        {"quantity": quantity, "max": 1e4, "polygon": PLOT, "when": [1, 20]}
        for quantity in ("mass", "mass_crossing")
    ]
    first, last, before, after = values(
        paper(mesh__spacing=20, limits=limits, solute__initial__center=[550, 300])
    )
    assert after - before == pytest.approx(first - last, rel=0.01)


@pytest.mark.parametrize(
    "limit",
    [
        {"quantity": "mass", "max": 4000},
        {"quantity": "mass_crossing", "max": 400, "line": [[750, 0], [750, 600]]},
    ],
    ids=str,
)
def test_plans_for_amounts_beat_the_best_constant_rates(limit):
    varying, held = (
        rc.optimize_schedule(paper(limits=[limit], search__constant_rates=flag), ["C3", "C6"], verify=False)
        for flag in (False, True)
    )
    for plan in (varying, held):
        assert values(plan.site, plan.schedule) == pytest.approx([limit["max"]], rel=1e-3)
    assert varying.cost["total"] < 0.99 * held.cost["total"]


def field(**overrides):
    """Hold a gradient inward, and a wetland's head up, with water that is put back."""
    sites = [{"name": f"E{x}{y}", "at": [100 * x, 100 * y]} for x, y in ((4, 2), (4, 3), (4, 4), (5, 3))]
    sites += [
        {"name": f"I{x}{y}", "at": [100 * x, 100 * y], "min_rate": -14, "max_rate": 0}
        for x, y in ((8, 2), (9, 4))
    ]
    limits = [
        {
            "quantity": "gradient",
            "min": -0.003,
            "outside": [[600, y] for y in (220, 300, 380)],
            "inside": [[560, y] for y in (220, 300, 380)],
            "when": "always",
        },
        {"quantity": "drawdown", "max": 1.5, "polygon": [[700, 400], [900, 400], [900, 500], [700, 500]]},
    ]
    site = {
        "mesh.spacing": 50,
        "solute": None,
        "aquifer.storativity": 0.15,
        "time.periods": 2,
        "limits": limits,
        "wells": {"max_rate": 18, "sites": sites},
    }
    costs = {"costs": {"treatment": 0.1, "injection": 0.03, "per_well": 3000}}
    return rc.load(example("chang-hsiao"), overrides=site | costs | overrides)


def by_linear_program(names, balance=None, total=None, discount=0.0, lowest=0.0):
    """Return the least operating cost. Responses come from runs, at the zone's nodes."""
    nodes = [[x, y] for x in range(700, 901, 50) for y in (400, 450, 500)]
    site, count = field(**{"limits[2].polygon": None, "limits[2].at": nodes}), 2 * len(names)
    base = np.array(values(site))
    response = (
        np.array([values(site, dict(zip(names, unit.reshape(-1, 2), strict=True))) for unit in np.eye(count)])
        - base
    )
    sign, bound = np.repeat([-1, 1], [6, len(nodes)]), np.repeat([-0.003, 1.5], [6, len(nodes)])
    extracts, period = np.repeat([name[0] == "E" for name in names], 2), np.tile(np.eye(2), len(names))
    rows, room = [*(sign * response).T], [*(sign * (bound - base))]
    if balance:
        rows += [
            *(period * np.where(extracts, balance[0], 1)),
            *(-period * np.where(extracts, balance[1], 1)),
        ]
        room += [0] * 4
    if total:
        rows, room = [*rows, *(period * extracts)], [*room, total, total]
    days = np.linspace([0, 91.25], [91.25, 182.5], 1001)
    worth = np.trapezoid((1 + discount) ** (-days / 365.25), days, axis=0) @ period
    bounds = [(lowest, 18) if one else (-14, 0) for one in extracts]
    found = linprog(86.4 * worth * np.where(extracts, 0.1, -0.03), rows, room, bounds=bounds)
    return found.fun if found.success else np.inf


@pytest.mark.parametrize(
    ("overrides", "options"),
    [
        ({}, {}),
        ({"wells.reinjection": 1}, {"balance": (1, 1)}),
        ({"wells.reinjection": [0.2, "45 %"]}, {"balance": (0.2, 0.45)}),
        ({"wells.reinjection": [0.9, 1.2], "wells.max_total_rate": 26}, {"balance": (0.9, 1.2), "total": 26}),
        ({"costs.discount_rate": 0.6, "wells.min_rate": 2}, {"discount": 0.6, "lowest": 2}),
    ],
    ids=str,
)
def test_decisions_against_a_linear_program(overrides, options):
    site = field(**overrides)
    plan = rc.optimize_schedule(site, verify=False)
    assert plan.feasible
    assert plan.cost["operating"] == pytest.approx(by_linear_program(list(site.wells), **options), rel=1e-3)
    if "balance" in options:
        rates, (low, high) = np.array(list(plan.schedule.values())), options["balance"]
        shares = -rates[4:].sum(axis=0) / rates[:4].sum(axis=0)
        assert ((low - 1e-9 < shares) & (shares < high + 1e-9)).all()


def test_wells_that_can_do_both_find_their_parts_in_a_balance():
    either = {
        f"wells.sites[{at}].{key}": rate
        for at in range(1, 7)
        for key, rate in (("min_rate", -14), ("max_rate", 18))
    }
    plan = rc.optimize_schedule(field(**either, **{"wells.reinjection": 1}), verify=False)
    assert np.sum(list(plan.schedule.values()), axis=0) == pytest.approx(0, abs=1e-9)
    assert plan.feasible
    assert plan.cost["operating"] < 1.001 * by_linear_program(list(plan.schedule), balance=(1, 1))


@pytest.mark.parametrize(("most", "existing"), [(3, None), (2, "E44")])
def test_a_limit_on_the_number_of_new_wells(most, existing):
    changes = {"wells.max_count": most, "costs.per_well": 10} | (
        {f"wells.sites.{existing}.existing": True} if existing else {}
    )
    site, free = field(**changes), [existing] * bool(existing)
    networks = [[*new, *free] for new in combinations(sorted(set(site.wells) - {existing}), most)]
    plan = rc.design(site, verify=False, workers=1)
    assert plan.cost["fixed"] == 10 * len(set(plan.schedule) - {existing}) <= 10 * most
    assert plan.cost["operating"] == pytest.approx(min(map(by_linear_program, networks)), rel=1e-3)
    with pytest.raises(rc.InputError, match=r"wells\.max_count"):
        rc.optimize_schedule(site)


@pytest.mark.slow
def test_the_containment_example_holds():
    plan = rc.optimize_schedule(rc.load(example("containment")), ["E2", "I2"])
    assert plan.to_dict()["verification"]["holds"]
    assert plan.schedule["E2"] == pytest.approx(np.negative(plan.schedule["I2"]))
    assert len(plan.to_dict()["limits"]) == 8


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"limits[1].inside": None}, r"limits\[1\].inside: is missing"),
        ({"limits[1].inside": [[1, 2], [3, 4]]}, r"inside: has 2 points, and outside has 3"),
        ({"limits[1].at": [1, 2]}, r"limits\[1\].at: a limit on gradient takes outside and inside"),
        ({"limits[2].quantity": "mass"}, r"no \[solute\] whose mass"),
        ({"limits[2].polygon": [[-9, 0], [-5, 0], [-5, 4]]}, r"'drawdown': it lies off the mesh"),
        ({"wells.reinjection": [1, 0.5]}, r"the least and then the most"),
        ({"costs.discount_rate": 5}, r"costs.discount_rate: must be less than"),
    ],
)
def test_bad_limits(overrides, message):
    with pytest.raises(rc.InputError, match=message):
        field(**overrides)
