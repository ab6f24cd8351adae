"""Three dimensions."""

import numpy as np
import pytest
from scipy.special import k0
from sites import SCHEDULE, everything, strip

import remedcore as rc


@pytest.mark.parametrize("stabilization", ["none", "supg", "upwind"])
@pytest.mark.parametrize(
    "layering", [{"mesh.sublayers": 3}, {"layers": [{}, {}], "mesh.quasi_3d": True}], ids=str
)
def test_equal_layers_give_the_answer_in_the_plane(stabilization, layering):
    """Recharge is left out, because it enters at the top."""
    site = everything(stabilization=stabilization)
    changes = {"aquifer.recharge": 0, "zones[1].recharge": 0, "aquifer.vertical_dispersivity": 0.1}
    flat, deep = (rc.load(site, overrides=changes | extra) for extra in ({}, layering))
    runs, nodes = [rc.simulate(one, SCHEDULE) for one in (flat, deep)], np.array(site["mesh"]["nodes"])
    slack = 0.01 * ("layers" in layering)  # the seam between them, a 2,000th of the whole, hardly disperses
    low = np.column_stack([nodes, np.full(len(nodes), -29.0)])
    assert runs[1].head(low) == pytest.approx(runs[0].head(nodes), abs=1e-7)
    assert runs[1].concentration(low) == pytest.approx(runs[0].concentration(nodes), abs=1e-6 + slack)
    assert runs[1].to_dict()["cost"] == pytest.approx(runs[0].to_dict()["cost"], rel=1e-6)
    assert rc.sensitivities(deep, SCHEDULE).limits == pytest.approx(
        rc.sensitivities(flat, SCHEDULE).limits, abs=1e-8 + 1e-3 * slack
    )


def plume_error(spacing, elements, direction):
    """A Gaussian cloud in uniform flow keeps its shape: its covariance grows by 2 D t (Bear 1972, 10.6)."""
    speed, time, start, sigma = 0.5, 40.0, np.array([45.0, 40, 10]), np.array([9.0, 8, 1.8])
    way = np.array([np.cos(direction), np.sin(direction), 0])
    head = {"value": 50, "gradient": (-speed * 0.25 / 25 * way[:2]).tolist()}
    site = strip() | {
        "mesh": {
            "x": [0, 120],
            "y": [0, 90],
            "spacing": spacing,
            "sublayers": round(100 / spacing),
            "elements": elements,
        },
        "boundaries": [{"side": side, "head": head} for side in ("west", "east", "south", "north")],
        "solute": {"initial": {"peak": 1, "center": start, "sigma": sigma}, "decay": 0.005},
        "numerics": {"steps_per_period": round(60 / spacing)},
    }
    site["aquifer"] |= {"thickness": 20, "transverse_dispersivity": 0.6, "vertical_dispersivity": 0.08}
    side = np.array([-way[1], way[0], 0])
    spread = 2 * np.outer(way, way) + 0.6 * np.outer(side, side) + np.diag([0, 0, 0.08])
    covariance = np.diag(sigma**2) + 2 * speed * time * spread
    points = np.stack(
        np.meshgrid(np.arange(30, 100, 10), np.arange(20, 80, 10), np.arange(4, 17, 2)), -1
    ).reshape(-1, 3)
    apart = points - start - speed * time * way
    exact = np.exp(-np.einsum("ki,ij,kj->k", apart, np.linalg.inv(covariance), apart) / 2 - 0.005 * time)
    exact *= sigma.prod() / np.sqrt(np.linalg.det(covariance))
    return np.abs(rc.simulate(rc.load(site)).concentration(points) - exact).max() / exact.max()


@pytest.mark.parametrize(("elements", "direction"), [("quadrilaterals", 0.5), ("triangles", -0.3)])
def test_a_plume_in_three_dimensions_converges_at_second_order(elements, direction):
    coarse, fine = (plume_error(spacing, elements, direction) for spacing in (10, 5))
    assert fine < 0.05
    assert coarse / fine > 3


def test_vertical_flow_through_layers_in_series_carries_a_front():
    area, layers = [[-1, -1], [11, -1], [11, 11], [-1, 11]], [(30, 2.0), (10, 0.1), (20, 1.0)]
    site = strip() | {
        "mesh": {"x": [0, 10], "y": [0, 10], "spacing": 10},
        "layers": [{"thickness": b, "vertical_conductivity": k, "sublayers": 2 * b} for b, k in layers],
        "boundaries": [{"polygon": area, "screen": [0, 0], "head": 70}],
        "solute": {"initial": {"peak": 1, "center": [0, 0, 50], "sigma": [1e9, 1e9, 2]}},
        "time": {"periods": 1, "period_length": 50},
    }
    changes = {"aquifer.thickness": None, "aquifer.recharge": 0.05, "aquifer.longitudinal_dispersivity": 0.3}
    run = rc.simulate(rc.load(site, overrides=changes))
    assert run.head([[5, 5, z] for z in (20, 30, 60)]) == pytest.approx(70 + 0.05 * np.cumsum([20, 100, 15]))
    z, variance = np.arange(30, 51.0), 4 + 2 * 0.3 * 0.2 * 50
    exact = np.sqrt(4 / variance) * np.exp(-((z - 40) ** 2) / (2 * variance))
    assert run.concentration([[5, 5, one] for one in z]) == pytest.approx(exact, abs=0.01)
    assert run.path_lines([5, 5, 50])[0].points[-1] == pytest.approx([5, 5, 40])


@pytest.mark.parametrize("quasi_3d", [False, True])
def test_a_well_under_a_leaky_bed(quasi_3d):
    """De Glee's drawdown, Q K0(r / sqrt(T c)) / (2 pi T), under a fixed water level."""
    lines = [-3000, -1500, -800, -400, -200, -100, -50, 0, 50, 100, 200, 400, 800, 1500, 3000]
    cover = [[-3000, -3000], [3000, -3000], [3000, 3000], [-3000, 3000]]
    bed = {"thickness": 5, "conductivity": 1e-6, "vertical_conductivity": 0.01}
    site = {
        "format": 1,
        "mesh": {"x": lines, "y": lines, "divisions": 4, "quasi_3d": quasi_3d},
        "aquifer": {"top": 0, "conductivity": 20, "storativity": 0},
        "layers": [{"bottom": -1}, bed, {"thickness": 10}],
        "boundaries": [{"polygon": cover, "layers": 1, "head": 0}],
        "time": {"periods": 1, "period_length": 1},
        "wells": {"radius": 0.3, "sites": [{"name": "W", "at": [0, 0], "screen": [-6, -16], "rates": 500}]},
    }
    run, distances = rc.simulate(rc.load(site)), np.array([0.3, 100, 200, 400])
    found = [run.to_dict()["wells"]["W"]["head"][-1], *run.head([[r, 0, -11] for r in distances[1:]])]
    assert np.array(found) == pytest.approx(
        -500 * k0(distances / np.sqrt(200 * 500)) / (2 * np.pi * 200), rel=0.02
    )


def test_a_screen_shares_its_rate_by_transmissivity_and_fields_are_saved_whole(tmp_path):
    import meshio

    site = strip(spacing=10) | {
        "layers": [
            {"thickness": 3},
            {"thickness": 1, "conductivity": 1e-9},
            {"thickness": 6, "conductivity": 5},
        ]
    }
    site["wells"] = {"sites": [{"name": "W", "at": [50, 10], "screen": [2, 10]}]}
    changes = {"aquifer.thickness": None, "boundaries[1].head": 10}
    run = rc.simulate(rc.load(site, overrides=changes), {"W": 19})
    # Of 3 x 25 + 4 x 5, the upper layer gives 15 and the lower 4; half comes from each end.
    slopes = [np.diff(run.head([[10, 10, z], [0, 10, z]]))[0] / 10 for z in (8.5, 3)]
    assert np.multiply(slopes, [75, 30]) * 20 * 2 == pytest.approx([15, 4], rel=5e-3)
    run.save_fields(tmp_path / "fields.vtu")
    run.save_fields(tmp_path / "fields.nc")
    saved = meshio.read(tmp_path / "fields.vtu")
    assert saved.point_data["head"] == pytest.approx(run.head(saved.points))
    corners = saved.points[saved.cells_dict["hexahedron"]]
    assert np.linalg.det(corners[:, [1, 3, 4]] - corners[:, :1]).sum() == pytest.approx(100 * 20 * 10)


def test_dry_ground_above_a_water_table_changes_nothing():
    def seen(top):
        site = {
            "format": 1,
            "mesh": {"x": [0, 400], "y": [0, 40], "spacing": 20},
            "aquifer": {"top": top, "conductivity": 10, "storativity": 0, "porosity": 0.25}
            | {"longitudinal_dispersivity": 10, "transverse_dispersivity": 1, "vertical_dispersivity": 0.1},
            "layers": [{"bottom": 100, "unconfined": True, "sublayers": 6}],
            "solute": {"initial": {"peak": 50, "center": [100, 20, 103], "sigma": [40, 40, 2]}},
            "sources": [{"at": [100, 20, 109], "mass_rate": 0.1}],
            "boundaries": [{"side": "west", "head": 110}, {"side": "east", "head": 109.5}],
            "time": {"periods": 1, "period_length": 2000},
            "wells": {"sites": [{"name": "A", "at": [300, 20], "screen": [109, 106]}]},
        }
        run = rc.simulate(rc.load(site), {"A": 1})
        return [
            *run.concentration([[200, 20, z] for z in (109, 105, 101)]),
            *run.path_lines([[50, 20, 104]])[0].points[-1],
        ]

    assert seen(130) == pytest.approx(seen(111), rel=2e-3)
