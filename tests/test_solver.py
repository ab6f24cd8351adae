"""The sparse factorisation, and the mesh that it rests on."""

import os

import numpy as np
import pytest
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay
from sites import rough_mesh, strip

import remedcore as rc
from remedcore._aquifer.ports import Need, padded
from remedcore._aquifer.run import Run
from remedcore._kernels.buffers import zeros
from remedcore._kernels.pattern import Pattern
from remedcore._kernels.solver import Solver
from remedcore._mesh.grid import Grid
from remedcore._mesh.locate import Locator
from remedcore._mesh.mesh import Mesh, checked_mesh
from remedcore._mesh.ordering import ordered
from remedcore._planning.problem.pumping import Pumping


def grid(columns, rows, triangles=False):
    return Grid(((0, columns), (0, rows)), ((columns,), (rows,)), triangles).mesh()


def scattered(count):
    points = np.random.default_rng(count).random((count, 2)) ** 2
    return checked_mesh(points, [Delaunay(points).simplices])


def two_islands():
    island = grid(5, 4)
    cells = island.blocks[0]
    return Mesh(np.vstack([island.points, island.points + 20]), (np.vstack([cells, cells + island.nodes]),))


MESHES = {
    "one element": grid(1, 1),
    "a strip": grid(60, 1),
    "small": grid(12, 6),
    "fronts of several panels": grid(110, 83),
    "triangles": grid(31, 17, triangles=True),
    "scattered": scattered(3000),
    "two islands": two_islands(),
}


@pytest.mark.parametrize("name", MESHES)
@pytest.mark.parametrize("transposed", [False, True])
def test_solves_match_superlu(name, transposed):
    domain, random = ordered(MESHES[name]), np.random.default_rng(0)
    pattern, solver, factor = domain.fronts.pattern, Solver(domain.fronts), zeros(domain.fronts.factor_size)
    for width in (1, *(padded(count) for count in (2, 8, 12, 20, 28))):
        values = random.uniform(-1, 1, pattern.entries)
        values[np.asarray(pattern.diagonal)] = np.diff(pattern.start)
        right = random.normal(size=(pattern.size, width))
        expected = splu(domain.matrix(values).tocsc()).solve(right, "T" if transposed else "N")
        solver.factor(values, factor)
        solver.solve(factor, right, transposed)
        assert abs(right - expected).max() < 1e-13


def test_the_work_grows_as_nested_dissection_promises():
    small, large = (ordered(grid(side, side)).fronts.flops for side in (63, 127))
    assert 6 < large / small < 9.5


def test_superlu_takes_over_where_static_pivots_fail():
    """With no dispersion and a step of aeons, the transport matrix has almost nothing on its diagonal."""
    overrides = {
        "aquifer.longitudinal_dispersivity": 0,
        "aquifer.transverse_dispersivity": 0,
        "time.period_length": 1e11,
    }
    site = rc.load(
        strip(numerics={"stabilization": "none", "theta": 1, "steps_per_period": 1}), overrides=overrides
    )
    run = Run(site._study.model, Pumping(site._study, (), (), ()).ports, Need("a test", 0)).stepper
    run.advance(0)
    assert run.transports[0].fallbacks == 1
    assert rc.simulate(site).concentration([[x, 1] for x in range(100)]) == pytest.approx(1, abs=1e-6)


def mixed():
    mesh = rough_mesh()
    blocks = [np.array([cell for cell in mesh["cells"] if len(cell) == size]) for size in (4, 3)]
    return checked_mesh(np.array(mesh["nodes"]), blocks)


@pytest.mark.parametrize("mesh", [mixed(), mixed().refined(), scattered(300), scattered(300).refined()])
def test_interpolation_is_exact_for_a_plane(mesh):
    points = np.vstack([mesh.points, mesh.centres, mesh.points[mesh.edges()].mean(axis=1)])
    weights = Locator(mesh).weights(points)
    assert weights @ mesh.points == pytest.approx(points, abs=1e-9)
    assert weights.min() >= 0


def test_refining_keeps_the_outline_and_leaves_no_gap():
    coarse, fine = mixed(), mixed().refined()
    assert (fine.elements, len(fine.outline)) == (4 * coarse.elements, 2 * len(coarse.outline))
    assert all(map(np.array_equal, checked_mesh(fine.points, list(fine.blocks)).blocks, fine.blocks))


def test_a_point_between_islands_is_outside():
    assert Locator(two_islands()).find(np.array([[10.0, 10], [21, 22]])).inside.tolist() == [False, True]


@pytest.mark.skipif("BOUNDS_ARE_CHECKED" not in os.environ, reason="only a checked build survives this")
def test_a_checked_build_catches_a_stray_index():
    with pytest.raises(IndexError):
        Pattern(np.array([0, 1], np.intc), np.array([5], np.intc))
