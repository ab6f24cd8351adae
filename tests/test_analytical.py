"""Closed-form solutions, and orders of convergence."""

import numpy as np
import pytest
from scipy.special import erfc, exp1
from sites import strip

import remedcore as rc


def orders(errors):
    return np.log2(np.array(errors[:-1]) / np.array(errors[1:]))


def pumping_test(elements="quadrilaterals", conductivity=20, well=(0, 0), cell=2.0, **numerics):
    """A well in an aquifer whose edges, 4 km off, are never felt."""
    half = np.concatenate([np.arange(0, 40, cell), np.geomspace(40, 4000, 50)])
    lines = [*-half[:0:-1], *half]
    return {
        "format": 1,
        "mesh": {"x": lines, "y": lines, "elements": elements},
        "aquifer": {"thickness": 10, "conductivity": conductivity, "storativity": 1e-3},
        "boundaries": [{"side": "west", "head": 50}],
        "time": {"periods": 1, "period_length": 1},
        "numerics": {"steps_per_period": 100} | numerics,
        "wells": {"sites": [{"name": "W", "at": well, "rates": 500, "radius": 0.15}]},
    }


def theis(x, y, along=200.0, across=200.0):
    """Theis (1935), with Papadopulos's (1965) stretch for anisotropy."""
    return 500 / (4 * np.pi * np.sqrt(along * across)) * exp1(1e-3 * (x**2 / along + y**2 / across) / 4)


@pytest.mark.parametrize("elements", ["quadrilaterals", "triangles"])
def test_theis(elements):
    points = np.array([[15, 0], [30, 41], [-100, 60], [0, -250]])
    run = rc.simulate(rc.load(pumping_test(elements)))
    assert 50 - run.head(points) == pytest.approx(theis(*points.T), rel=5e-3)


def test_theis_with_turned_anisotropy():
    site = rc.load(pumping_test(conductivity=[40, 10]), overrides={"aquifer.conductivity_angle": 30})
    local = np.array([[25, 0], [0, 25], [80, -60]])
    turn = np.array([[np.sqrt(3), 1], [-1, np.sqrt(3)]]) / 2
    assert 50 - rc.simulate(site).head(local @ turn) == pytest.approx(theis(*local.T, 400, 100), rel=5e-3)


@pytest.mark.parametrize("elements", ["quadrilaterals", "triangles"])
@pytest.mark.parametrize(("cell", "well"), [(2, (0, 0)), (8, (0, 0)), (8, (4, 4)), (4, (1.3, -0.4))])
def test_the_head_in_a_well_does_not_depend_on_the_mesh(elements, cell, well):
    run = rc.simulate(rc.load(pumping_test(elements, well=well, cell=cell))).to_dict()
    assert 50 - run["wells"]["W"]["head"][-1] == pytest.approx(theis(0.15, 0), rel=3e-3)


def test_a_well_in_a_corner_draws_from_a_quarter():
    site = pumping_test()
    lines = [x for x in site["mesh"]["x"] if x >= 0]
    run = rc.simulate(
        rc.load(site | {"mesh": {"x": lines, "y": lines}, "boundaries": [{"side": "east", "head": 50}]})
    )
    assert 50 - run.to_dict()["wells"]["W"]["head"][-1] == pytest.approx(4 * theis(0.15, 0), rel=3e-3)


def test_recharge_mounds_as_a_parabola():
    site = rc.load(strip(), overrides={"aquifer.recharge": "10 mm/d", "solute": None})
    x = np.array([20.0, 50, 90])
    expected = 11 - x / 100 + 0.01 * x * (100 - x) / (2 * 50)
    assert rc.simulate(site).head(np.column_stack([x, 0 * x])) == pytest.approx(expected, abs=1e-10)


def test_zones_in_series():
    zone = {"polygon": [[50, 0], [100, 0], [100, 2], [50, 2]], "conductivity": 75}
    assert rc.simulate(rc.load(strip(zones=[zone]))).head([50, 1]) == pytest.approx(10.25, abs=1e-10)


def ogata_banks(x, time, speed, dispersion, decay):
    """Ogata and Banks (1961) with decay (Bear 1972); speed and dispersion are already retarded."""
    fast, spread = np.sqrt(speed**2 + 4 * decay * dispersion), 2 * np.sqrt(dispersion * time)
    return (
        sum(np.exp(x * (speed + s) / (2 * dispersion)) * erfc((x + s * time) / spread) for s in (-fast, fast))
        / 2
    )


def column_error(spacing=1.0, **numerics):
    solute = {"distribution_coefficient": "0.15625 cm^3/g", "decay": 0.01, "diffusion": 0.1}
    x = np.arange(0, 60.0, 2)
    found = rc.simulate(rc.load(strip(spacing=spacing, solute=solute, numerics=numerics))).concentration(
        np.column_stack([x, 0 * x])
    )
    return abs(found - ogata_banks(x, 40, speed=1 / 2, dispersion=2.1 / 2, decay=0.01)).max()


@pytest.mark.parametrize(
    "numerics",
    [
        {},
        {"theta": 0.5, "steps_per_period": 200, "stabilization": "none"},
        {"theta": 0, "steps_per_period": 4000, "mass_matrix": "lumped"},
        {"theta": 0.3, "steps_per_period": 2000, "stabilization": "none"},
    ],
    ids=str,
)
def test_ogata_banks_with_sorption_and_decay(numerics):
    assert column_error(spacing=0.5, **numerics) < 1.5e-3


def test_inflow_concentration_is_a_flux_condition():
    """Van Genuchten and Alves (1982), case A2."""
    site = rc.load(
        strip(spacing=0.5),
        overrides={
            "boundaries[1].concentration": None,
            "boundaries[1].inflow_concentration": 1,
            "time.period_length": 10,
        },
    )
    x, spread = np.arange(0, 30.0), 2 * np.sqrt(2 * 10)
    expected = erfc((x - 10) / spread) / 2 + np.sqrt(10 / (2 * np.pi)) * np.exp(-(((x - 10) / spread) ** 2))
    expected -= (1 + x / 2 + 5) * np.exp(x / 2) * erfc((x + 10) / spread) / 2
    assert rc.simulate(site).concentration(np.column_stack([x, 0 * x])) == pytest.approx(expected, abs=1e-3)


def oblique_error(spacing, degrees=30, elements="quadrilaterals", across=0.5, **numerics):
    """A Gaussian in uniform flow stays one: its centre drifts and its covariance grows by 2 D t."""
    direction = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    head = {"value": 10, "gradient": -0.01 * direction}
    site = strip(
        mesh={"x": [-80, 80], "y": [-80, 80], "spacing": spacing, "elements": elements},
        solute={"initial": {"peak": 1, "center": -10 * direction, "sigma": 10}},
        boundaries=[{"side": side, "head": head} for side in ("west", "east", "south", "north")],
        time={"periods": 1, "period_length": 20},
        numerics={"steps_per_period": 40, "theta": 0.5} | numerics,
    )
    points = np.random.default_rng(0).uniform(-40, 40, (2000, 2))
    covariance = (100 + 40 * across) * np.eye(2) + 40 * (4 - across) * np.outer(direction, direction)
    offset = points - 10 * direction
    exact = (
        100
        / np.sqrt(np.linalg.det(covariance))
        * np.exp(-((offset @ np.linalg.inv(covariance)) * offset).sum(axis=1) / 2)
    )
    overrides = {"aquifer.longitudinal_dispersivity": 4, "aquifer.transverse_dispersivity": across}
    return np.sqrt(
        np.mean((rc.simulate(rc.load(site, overrides=overrides)).concentration(points) - exact) ** 2)
    )


@pytest.mark.parametrize("degrees", [30, -30, 120, 205])
def test_a_plume_at_an_angle_to_the_mesh(degrees):
    assert oblique_error(2, degrees) < 1e-3


@pytest.mark.parametrize("elements", ["quadrilaterals", "triangles"])
@pytest.mark.parametrize(
    "numerics", [{"stabilization": "none"}, {"stabilization": "supg"}, {"mass_matrix": "lumped"}], ids=str
)
def test_second_order_in_space(elements, numerics):
    errors = [oblique_error(spacing, elements=elements, **numerics) for spacing in (8, 4, 2)]
    assert orders(errors) == pytest.approx(2, abs=0.25)


def test_upwinding_converges_at_an_angle_to_the_mesh():
    assert (
        min(orders([oblique_error(spacing, across=1, stabilization="upwind") for spacing in (8, 4, 2)])) > 0.9
    )


@pytest.mark.parametrize(("theta", "order"), [(1, 1), (0.5, 2), (None, 2)])
def test_order_of_transport_in_time(theta, order):
    def plume(steps):
        site = strip(
            solute={"initial": {"peak": 1, "center": [30, 0], "sigma": [5, 1e9]}},
            numerics={"theta": theta, "steps_per_period": steps},
        )
        return rc.simulate(rc.load(site, overrides={"boundaries[1].concentration": 0})).concentration(
            [[x, 0] for x in range(100)]
        )

    plumes = [plume(steps) for steps in (160, 320, 640, 1280)]
    assert orders(abs(np.diff(plumes, axis=0)).max(axis=1)) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize(("theta", "order"), [(1, 1), (0.5, 2)])
def test_order_of_flow_in_time(theta, order):
    def head(steps):
        overrides = {"aquifer.storativity": 0.2, "aquifer.initial_head": 10, "time.period_length": 5}
        return rc.simulate(
            rc.load(
                strip(spacing=10, numerics={"flow_theta": theta, "steps_per_period": steps}),
                overrides=overrides,
            )
        ).head([40, 0])[0]

    assert orders(abs(np.diff([head(steps) for steps in (40, 80, 160, 320)]))) == pytest.approx(
        order, abs=0.1
    )
