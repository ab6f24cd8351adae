"""The model's terms, options and safeguards."""

from itertools import product

import numpy as np
import pytest
from sites import SCHEDULE, everything, paper, real, rough_mesh, strip
from slow_model import SlowModel

import remedcore as rc


@pytest.mark.parametrize("mass", ["consistent", "lumped"])
@pytest.mark.parametrize(("theta", "flow_theta"), [(1, 1), (0.5, 0.7)])
def test_every_term_against_the_slow_twin(mass, theta, flow_theta):
    site = everything(stabilization="none", mass_matrix=mass, theta=theta, flow_theta=flow_theta)
    run, (heads, plume) = rc.simulate(rc.load(site), SCHEDULE), SlowModel(site).run(SCHEDULE)
    assert run.head(site["mesh"]["nodes"]) == pytest.approx(heads, abs=1e-9)
    assert run.concentration(site["mesh"]["nodes"]) == pytest.approx(plume, abs=1e-9)


@pytest.mark.parametrize("seed", range(18))
def test_budgets_close(seed):
    random = np.random.default_rng(seed)
    site = everything(
        stabilization=["none", "supg", "upwind"][seed % 3],
        theta=random.uniform(0.5, 1),
        flow_theta=random.uniform(0.5, 1),
        mass_matrix=random.choice(["consistent", "lumped"]),
    )
    site["mesh"] = rough_mesh(*random.integers(3, 20, 2), seed=seed)
    site["sources"].append({"polygon": [[50, 50], [150, 60], [90, 140]], "mass_rate": 0.1})
    site["aquifer"] |= {"storativity": random.choice([0, 0.1]), "initial_head": 22}
    result = rc.simulate(rc.load(site), {name: random.normal(0, 150, 3) for name in "ABC"}).to_dict()
    mass = {key: values[-1] for key, values in result["mass"].items() if key != "imbalance"}
    gained = sum(mass[key] for key in ("injected", "recharge", "boundary_in", "from_storage", "sources"))
    lost = sum(mass[key] for key in ("removed", "boundary_out", "decayed"))
    assert mass["in_aquifer"] == pytest.approx(result["mass"]["in_aquifer"][0] + gained - lost, rel=1e-9)
    assert mass["sources"] == pytest.approx(0.5 * 60 + 0.2 * 45 + 0.1 * 195)
    assert max(result["mass"]["imbalance"], result["water"]["imbalance"]) < 1e-9


@pytest.mark.parametrize("seed", range(12))
def test_budgets_close_on_real_sites(seed):
    random = np.random.default_rng(seed)
    scheme = ["none", "supg", "upwind"][seed % 3]
    site = real(seed % 2, seed % 4 > 1, stabilization=scheme, theta=random.uniform(0.5, 1))
    site["mesh"] = rough_mesh(*random.integers(5, 14, 2), seed=seed) | {"quasi_3d": seed > 7}
    site["time"]["steady"] = [[], [1], [2]][seed // 4]
    result = rc.simulate(rc.load(site), {name: random.normal(0, 100, 3) for name in "ABC"}).to_dict()
    assert max(result["mass"]["imbalance"], result["water"]["imbalance"]) < 1e-9
    for budget, way in product(("water", "mass"), ("in", "out")):
        parts = sum(crossed[f"{budget}_{way}"][-1] for crossed in result["boundaries"].values())
        assert parts == pytest.approx(result[budget][f"boundary_{way}"][-1])
    assert result["boundaries"]["drain"]["water_in"][-1] == 0
    assert result["boundaries"]["flux"]["water_out"][-1] == pytest.approx(0.1 * 170 * 90)
    assert result["boundaries"]["background wells"]["mass_in"][-1] == pytest.approx(30 * 90 * 6e-3, rel=1e-2)
    assert result["limits"][-6]["value"] == pytest.approx(result["mass"]["in_aquifer"][2])


def sharp_front(**numerics):
    dispersivities = {"aquifer.longitudinal_dispersivity": 0.01, "aquifer.transverse_dispersivity": 0.001}
    run = rc.simulate(rc.load(strip(numerics=numerics), overrides=dispersivities))
    return run.concentration([[x, 1] for x in range(101)])


def test_supg_damps_the_wiggles_behind_a_front():
    wiggles = {
        kind: abs(sharp_front(stabilization=kind, theta=0.5, steps_per_period=200)[:30] - 1).max()
        for kind in ("none", "supg")
    }
    assert wiggles["supg"] < wiggles["none"] / 20


def test_by_default_a_sharp_front_does_not_oscillate():
    front = sharp_front()
    assert (np.diff(front) < 1e-12).all()
    assert front[40] == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("seed", range(6))
def test_upwinding_keeps_concentrations_within_their_bounds(seed):
    site = everything(stabilization="upwind") | {"mesh": rough_mesh(15, 12, seed=seed), "sources": []}
    overrides = {
        "solute.initial.sigma": 15,
        "aquifer.longitudinal_dispersivity": 10.0 ** (seed - 3),
        "aquifer.transverse_dispersivity": 0,
    }
    run = rc.simulate(rc.load(site, overrides=overrides), SCHEDULE)
    plumes = np.array([run.concentration(site["mesh"]["nodes"], period) for period in range(4)])
    assert 0 <= plumes.min() <= plumes.max() <= max(plumes[0].max(), 3) + 1e-12


@pytest.mark.parametrize("key", ["theta", "flow_theta"])
def test_an_unstable_explicit_step_is_refused_and_the_advice_works(key):
    def site(steps, theta=0):
        return rc.load(
            strip(spacing=2.5, numerics={key: theta, "steps_per_period": steps}),
            overrides={"aquifer.storativity": 0.3, "time.period_length": 10},
        )

    with pytest.raises(rc.InputError, match=rf"numerics\.{key}: .*unstable") as refusal:
        rc.simulate(site(5))
    steps = int(str(refusal.value).split()[-1].replace(",", ""))
    explicit, centred = (rc.simulate(site(steps, theta)).concentration([5, 1]) for theta in (0, 0.5))
    assert explicit == pytest.approx(centred, abs=0.01)


def test_the_explicit_limit_is_that_of_the_textbook():
    """With lumped mass and diffusion alone, forward Euler needs D dt / h^2 <= 1/2."""

    def site(steps):
        still = {"boundaries[1].head": 10, "solute.diffusion": 1}
        return rc.load(
            strip(numerics={"theta": 0, "steps_per_period": steps, "mass_matrix": "lumped"}), overrides=still
        )

    assert 0 < rc.simulate(site(82)).concentration([5, 1])[0] < 1
    with pytest.raises(rc.InputError, match="unstable"):
        rc.simulate(site(78))


def test_planning_refuses_a_step_that_pumping_would_make_unstable():
    site = paper(numerics__theta=0, numerics__steps_per_period=4, numerics__mass_matrix="lumped")
    assert rc.simulate(site).concentration([500, 300])[0] > 0
    with pytest.raises(rc.InputError, match="unstable"):
        rc.optimize_schedule(site, ["C5", "C6"])


def test_negative_concentrations_warn_and_say_what_to_change():
    warning, *_ = rc.simulate(paper(), {"C6": 30}).warnings
    assert "negative" in warning
    assert "mesh.spacing" in warning
    assert not any(
        "negative" in note
        for note in rc.simulate(paper(numerics__stabilization="upwind"), {"C6": 30}).warnings
    )


def test_a_head_below_the_top_warns():
    assert any("top at the well 'C5'" in note for note in rc.simulate(paper(), {"C5": 100}).warnings)


def test_results_do_not_depend_on_where_the_site_lies():
    site, shift = everything(), np.array([512_345.0, 4_321_000.0])
    moved = everything() | {"limits": [], "observations": {}}
    moved["mesh"]["nodes"] += shift
    moved["zones"][0]["polygon"] += shift
    moved["solute"]["initial"]["center"] += shift
    for placed in (*moved["sources"], *moved["wells"]["sites"], moved["boundaries"][1]["head"]):
        placed["at"] += shift
    here, there = rc.simulate(rc.load(site), SCHEDULE), rc.simulate(rc.load(moved), SCHEDULE)
    assert there.concentration(moved["mesh"]["nodes"]) == pytest.approx(
        here.concentration(site["mesh"]["nodes"]), abs=1e-8
    )


def test_points_and_periods_are_checked():
    run = rc.simulate(paper())
    assert run.head([[600, 300, 5]], period=0) == pytest.approx([15])
    for points, period, cause in [
        ([1300, 0], -1, "outside the mesh"),
        ([0, 0], 21, "period"),
        ([[1]], 0, "shape"),
    ]:
        with pytest.raises(rc.InputError, match=cause):
            run.head(points, period)


def test_a_zone_without_storage_does_not_ring():
    zone = {"polygon": [[300, 0], [700, 0], [700, 600], [300, 600]], "storativity": 0}
    run = rc.simulate(paper(aquifer__storativity=0.2, zones=[zone], numerics__flow_theta=0.5), {"C5": 12})
    assert (np.diff(run.to_dict()["wells"]["C5"]["head"]) < 1e-9).all()
