"""The aquifer in a host's loop, and as a guest in its process."""

import gc
import logging
import pickle
import runpy
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sites import paper
from threadpoolctl import threadpool_info, threadpool_limits

import remedcore as rc
from remedcore._io.site.examples import example
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.workspace import Workspace
from remedcore.bmi import Bmi

HEAD, SOLUTE = "groundwater__hydraulic_head", "groundwater_solute__mass_concentration"


def test_the_host_loop_equals_simulate(run):
    run("example", "chang-hsiao")
    host, site = (
        runpy.run_path(str(Path(__file__).parents[1] / "docs" / "examples" / "host_loop.py")),
        paper(),
    )
    assert np.any(host["pumped"])
    expected = rc.simulate(site, dict(zip(site.wells, np.transpose(host["pumped"]), strict=True)))
    assert_allclose(host["plume"], expected.concentration(rc.Stepper(site).points), atol=1e-10)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("three-wells", {"mesh.spacing": 50}),
        ("containment", {}),
        ("three-wells", {"mesh.spacing": 100, "mesh.sublayers": 2}),
    ],
)
def test_the_interface_follows_the_sites_own_rates(name, changes):
    site, model = rc.load(example(name), overrides=changes), Bmi()
    model.initialize(site)
    model.update_until(model.get_end_time())
    expected, points = rc.simulate(site), rc.Stepper(site).points
    assert_allclose(model.get_value(HEAD, np.empty(len(points))), expected.head(points), atol=1e-9)
    assert_allclose(model.get_value_ptr(SOLUTE), expected.concentration(points), atol=1e-9)
    corners = model.get_grid_nodes_per_face(0, np.empty(model.get_grid_face_count(0), int))
    faces, sides = (
        get(0, np.empty(corners.sum(), int)) for get in (model.get_grid_face_nodes, model.get_grid_face_edges)
    )
    edges = model.get_grid_edge_nodes(0, np.empty(2 * model.get_grid_edge_count(0), int)).reshape(-1, 2)
    assert (edges[sides] == faces[:, None]).any(axis=1).all()
    with pytest.raises(rc.InputError, match="are done"):
        model.update()


@pytest.mark.slow
def test_bmi_tester(run, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTEST_ADDOPTS", "--confcutdir=/")  # or pytest 8 does not find the tester's fixtures
    run("example", "chang-hsiao")
    words = ["remedcore.bmi:Bmi", "--root-dir", tmp_path, "--config-file", "chang-hsiao.toml"]
    done = subprocess.run([sys.executable, "-m", "bmi_tester", *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(" passed") >= 4


def test_a_stepper_takes_new_concentrations_and_goes_back(tmp_path):
    stepper = rc.Stepper(paper())
    stepper.concentration *= 2
    stepper.advance({"C5": 9})
    np.savez(tmp_path / "state.npz", **stepper.save())
    twin = pickle.loads(pickle.dumps(stepper))
    stepper.advance({"C5": 40, "C3": -3})
    stepper.restore(np.load(tmp_path / "state.npz"))
    expected = rc.simulate(paper(solute__initial__peak=300), {"C5": 9})
    for one in (stepper, twin):
        one.advance()
        assert (one.period, one.time) == (2, 182.5)
        assert_allclose(one.sample(one.concentration, [[430, 310]]), expected.concentration([[430, 310]], 2))
        assert_allclose(one.head, expected.head(one.points, 2))
    for call in (
        lambda: stepper.advance({"C5": np.nan}),
        lambda: stepper.restore(rc.Stepper(paper(mesh__spacing=50)).save()),
    ):
        with pytest.raises(rc.InputError):
            call()
    assert stepper.period == 2


def test_a_site_from_arrays_alone():
    """Two zones in series, on the caller's own mesh of both kinds of element."""
    points = np.array([[x, y] for y in (0, 1) for x in (0, 10, 20)], float)
    site = rc.load(
        {
            "format": 1,
            "mesh": {"nodes": points, "cells": [[0, 1, 4], [1, 2, 5, 4], [0, 4, 3]]},
            "aquifer": {
                "bottom": -1,
                "thickness": 1,
                "storativity": 0,
                "porosity": 0.3,
                "longitudinal_dispersivity": 9,
                "transverse_dispersivity": 1,
                "conductivity": {"values": np.array([1.0, 3.0, 1.0])},
            },
            "solute": {"initial": points[:, 0] + 1},
            "boundaries": [{"side": "west", "head": 8}, {"side": "east", "head": 4}],
            "time": {"period_length": np.ones(2)},
            "units": {"length": "m", "time": "d"},
        }
    )
    found = rc.simulate(site)
    assert_allclose(found.head([[10, 0.5]]), 5)
    assert_allclose(found.concentration(points, 0), points[:, 0] + 1)
    with pytest.raises(rc.InputError, match="each of the 91 nodes in plan, or the 72 elements"):
        paper(aquifer__porosity=np.full(70, 0.2))


def test_two_threads_run_two_sites_and_leave_no_trace(capfd, caplog):
    sites = [paper(mesh__spacing=50), paper(solute__decay=1e-3)]

    def planned(site):
        return rc.optimize_schedule(site, ["C5", "C7"], verify=False)

    with threadpool_limits(2), ThreadPoolExecutor(2) as pool, caplog.at_level(logging.INFO, "remedcore"):
        before, drawn = threadpool_info(), np.random.get_state()[1].copy()  # noqa: NPY002
        plans = list(pool.map(planned, sites))
        assert threadpool_info() == before
    assert (np.random.get_state()[1] == drawn).all()  # noqa: NPY002
    assert [plan.to_dict() for plan in plans] == [planned(site).to_dict() for site in sites]
    assert capfd.readouterr() == ("", "")
    assert "Optimising the rates" in caplog.text


@pytest.mark.parametrize("changes", [{}, {"time__management": 2}])
def test_a_design_frees_its_models_without_the_collector(changes):
    """The collector counts objects, not bytes, so it lets gigabytes of factors wait."""

    def alive():
        return sum(type(one) in (Workspace, Study) for one in gc.get_objects())

    gc.collect()
    gc.disable()
    try:
        before = alive()
        assert rc.design(paper(**changes), workers=1).feasible
        assert alive() == before
    finally:
        gc.enable()


def test_results_pickle():
    site = paper()
    plan = rc.optimize_schedule(site, ["C5", "C6"], verify=False)
    results = [
        plan,
        rc.simulate(site, plan.schedule),
        rc.sensitivities(site, plan.schedule),
        rc.update(site, plan, periods_done=3),
    ]
    for result in [*results, rc.rehearse(site, plan, trials=1, monitoring="observations", strategies=[])]:
        assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


def test_a_callback_cancels():
    told = []
    with pytest.raises(rc.Cancelled):
        rc.simulate(paper(), progress=lambda doing, done, total: told.append((done, total)) or done == 3)
    assert told == [(1, 20), (2, 20), (3, 20)]


def test_a_simulation_loads_no_heavy_library():
    code = "import sys, remedcore as rc; rc.Stepper(rc.load(sys.argv[1])).advance(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code, example("chang-hsiao")], capture_output=True, text=True, check=True
    )
    assert not {"matplotlib", "pandas", "numba"} & set(loaded.stdout.split())
