"""The solvers on a graph of cells, against SciPy's, closed forms and MODFLOW 6."""

import numpy as np
import pytest
from modflow_models import SHAPE, Model
from scipy.sparse.linalg import spsolve
from test_cells_modflow import compared

import remedcore
from remedcore._aquifer.cells import multigrid, solving
from remedcore._aquifer.cells.solving import Forecast, Graph, Matrix


def layered(rows=24, layers=6):
    """Conductances that vary a thousandfold, between fixed heads on one side."""
    number = np.arange(layers * rows * rows).reshape(layers, rows, rows)
    ends = np.hstack([[np.delete(number, at, axis).ravel() for at in (-1, 0)] for axis in range(3)])
    graph = Graph(number.size, ends, np.indices(number.shape).reshape(3, -1)[::-1].T * 1.0)
    conductances = np.tile(10 ** np.random.default_rng(0).uniform(0, 3, ends.shape[1]), (2, 1))
    return Matrix(graph, graph.summed(conductances), -conductances, number.ravel() % rows > 0)


def test_multigrid_mends_its_way_to_the_exact_heads(monkeypatch):
    monkeypatch.setattr(multigrid, "_COARSEST", 100)
    matrix = layered()
    known, heads, solver = matrix.free * 1.0, np.zeros(len(matrix.free)), multigrid.Multigrid(matrix)
    for _ in range(3):
        heads += solver.solve(known - matrix.times(heads))
    exact = spsolve(matrix.sparse()[matrix.free][:, matrix.free].tocsc(), known[matrix.free])
    assert heads[matrix.free] == pytest.approx(exact, rel=1e-7)
    assert not heads[~matrix.free].any()


def test_a_field_that_fades_at_three_rates_is_foreseen():
    shapes, forecast = np.random.default_rng(0).random((4, 50)), Forecast()
    fields = np.array([1, 0.9, 0.6, 0.3]) ** np.arange(9)[:, None] @ shapes
    foreseen = [forecast.after(field) for field in fields]
    assert foreseen[:2] == [None, None]
    assert np.array(foreseen[4:-1]) == pytest.approx(fields[5:], abs=1e-7)


def test_noise_and_a_still_field_are_not_foreseen():
    for fields in (np.random.default_rng(0).normal(size=(9, 500)).cumsum(axis=0), np.ones((9, 500))):
        forecast = Forecast()
        assert all(forecast.after(field) is None for field in fields)


@pytest.mark.parametrize("deep", [False, True])
@pytest.mark.parametrize(
    "name", ["dis", "tvd", "drying", "newton", "newton, filling", "three solutes", "ist"]
)
def test_the_ways_of_large_grids_give_modflows_answers(tmp_path, monkeypatch, name, deep):
    """They are sweeps, forecasts and looser tolerances; and on a deep grid, multigrid."""
    monkeypatch.setattr(solving, "_FEW", 0)
    monkeypatch.setattr(solving, "_MANY", 0)
    monkeypatch.setattr(solving.Graph, "deep", deep)
    _, heads, solutes = compared(name, tmp_path)
    assert heads < 3e-6
    assert solutes < 1e-5


@pytest.mark.parametrize(("lens", "sand"), [(1e-4, 30), (1e-6, 1), (1e-6, 30), (1e-8, 300)])
def test_newtons_method_finds_water_that_is_perched_on_a_lens(tmp_path, lens, sand):
    conductivity = np.full(SHAPE, float(sand))
    conductivity[1, :, 1:6] = lens
    arrays = {"npf": {"k": conductivity, "k33": conductivity}}
    model = Model(newton="NEWTON", convertible=1, heads=(6.0, 4.0), stresses="rcha", arrays=arrays)
    site = remedcore.load({"format": 1, "modflow": model.write(tmp_path)})
    run, grid = remedcore.simulate(site), site._study.model.grid
    wet = (run._states[-1, : grid.size] > grid.bottom).reshape(SHAPE)
    assert wet[0, :, 1:6].all()
    assert not wet[0, :, [0, 6]].any()
    assert run.to_dict()["water"]["imbalance"] < 1e-8
