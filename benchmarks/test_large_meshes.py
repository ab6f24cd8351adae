"""The kernels and whole jobs on large meshes, with rates that differ in every period."""

import ctypes

import baseline
import numpy as np
import pytest
import skfem
from conftest import seconds
from scipy.linalg.blas import dgemm
from scipy.sparse import csr_matrix
from scipy.spatial import Delaunay
from skfem.helpers import dot, grad

import remedcore as rc
from remedcore._aquifer.ports import Need
from remedcore._aquifer.run import Run
from remedcore._io.site.examples import example
from remedcore._kernels.buffers import zeros
from remedcore._kernels.solver import Solver

SPACING = {1891: 20, 7381: 10, 29161: 5, 115921: 2.5}
WELLS = {"C5": (500, 300), "C7": (700, 300)}
RATES = np.linspace([25, 3], [5, 15], 20)
SCHEDULE = dict(zip(WELLS, RATES.T, strict=True))


def site(nodes, **overrides):
    return rc.load(example("chang-hsiao"), overrides={"mesh.spacing": SPACING[nodes]} | overrides)


def first_step(site):
    """Return the model, a stepper, and the heads after the first period."""
    model = site._study.model
    run = Run(model, site._study.ports(np.array([3, 5]), np.ones(2)), Need("a benchmark", 0, threaded=False))
    np.asarray(run.stepper.rates)[:] = baseline.VOLUME * RATES
    run.stepper.advance(0)
    return model, run.stepper, np.array(run.stepper.states)[1, : model.nodes]


def refactoring(site):
    model, stepper, _ = first_step(site)
    fronts, values = model.domain.fronts, np.array(stepper.transports[0].matrix)
    solver, factor = Solver(fronts), zeros(fronts.factor_size)
    return (lambda: solver.factor(values, factor)), fronts.flops


@skfem.BilinearForm
def transport(c, v, w):
    along = dot(w.flux, grad(c))
    return w.even * dot(grad(c), grad(v)) + along * (w.spread * dot(w.flux, grad(v)) + v)


def test_assembly(race):
    model, stepper, head = first_step(site(115921))
    # scikit-fem gets the same numbering, its basis built beforehand, and the same four Gauss points.
    mesh = skfem.MeshQuad(
        np.ascontiguousarray(model.plan.points.T), np.ascontiguousarray(model.plan.blocks[0].T)
    )
    basis = skfem.Basis(mesh, skfem.ElementQuad1(), intorder=2)

    def theirs():
        flux = -baseline.CONDUCTIVITY * basis.interpolate(head).grad
        speed = np.sqrt(dot(flux, flux) + baseline.FLOOR**2)
        even, spread = (
            baseline.TRANSVERSE * speed + baseline.DIFFUSION,
            (baseline.LONGITUDINAL - baseline.TRANSVERSE) / speed,
        )
        return baseline.THICKNESS * transport.assemble(basis, flux=flux, even=even, spread=spread)

    race(lambda: stepper.matrices(0, 0, head), theirs, rounds=7, repeats=10, target="(floor 25, aim 60)")
    free = np.flatnonzero(model.plan.points[:, 0] > 0)
    ours = model.domain.matrix(np.subtract(*stepper.matrices(0, 0, head)))
    assert abs(ours[free] - theirs()[free]).max() < 1e-9 * abs(ours[free]).max()


@pytest.mark.parametrize("nodes", [1891, 7381, 115921])
def test_refactoring(race, note, nodes):
    aquifer = baseline.Aquifer(SPACING[nodes], WELLS.values())
    matrix, (ours, flops) = (
        aquifer.transport_matrix(*aquifer.simulate(RATES[:1])[2][0][0]),
        refactoring(site(nodes)),
    )
    race(
        ours,
        lambda: baseline.factorize(matrix),
        rounds=7,
        repeats=5,
        their_repeats=1 + 30000 // nodes,
        target="(floor 5, aim 10)",
    )
    square = np.asfortranarray(np.ones((1000, 1000)))
    shares = [
        flops / seconds(ours, 3) / (2e9 / seconds(lambda: dgemm(1.0, square, square))) for _ in range(7)
    ]
    note(f"  {flops / 1e9:.3g} GFlop, at {np.median(shares):.0%} of the dgemm rate")


@pytest.mark.parametrize("nodes", [1891, 29161, 115921])
def test_against_pardiso(race, nodes):
    """MKL's Pardiso orders and analyses once, as we do, and is timed on one thread with no refinement."""
    pardiso = pytest.importorskip("pypardiso").PyPardisoSolver()
    model, stepper, _ = first_step(site(nodes))
    values, fronts = np.array(stepper.transports[0].matrix), model.domain.fronts
    matrix, solver, factor = (
        csr_matrix(model.domain.matrix(values)),
        Solver(fronts),
        zeros(fronts.factor_size),
    )
    pardiso.set_matrix_type(1)  # the pattern is symmetric
    pardiso.libmkl.MKL_Set_Num_Threads(1)
    for number, value in {1: 1, 2: 2, 8: 0, 10: 13, 35: 1}.items():
        pardiso.set_iparm(number, value)
    starts, columns = (np.ascontiguousarray(part, np.int32) for part in (matrix.indptr, matrix.indices))

    def theirs(phase, right):
        """The wrapper's own call copies the indices each time, so MKL is called as that would call it."""
        found, error = np.empty_like(right, order="F"), ctypes.c_int32()
        numbers = [ctypes.byref(ctypes.c_int32(one)) for one in (1, 1, 1, phase, nodes, right.shape[1], 0)]
        types = pardiso._mkl_pardiso.argtypes
        arrays = {
            0: pardiso.pt,
            6: values,
            7: starts,
            8: columns,
            9: pardiso.perm,
            11: pardiso.iparm,
            13: right,
            14: found,
        }
        given = iter([*numbers, ctypes.byref(error)])
        pardiso._mkl_pardiso(
            *(arrays[at].ctypes.data_as(types[at]) if at in arrays else next(given) for at in range(16))
        )
        assert not error.value
        return found

    repeats, none = 1 + 100_000 // nodes, np.zeros((nodes, 1))
    theirs(11, none)
    options = {"rounds": 7, "repeats": repeats, "their_repeats": repeats}
    race(lambda: solver.factor(values, factor), lambda: theirs(22, none), **options, target="(factor)")
    for width in (1, 20):
        right, block = np.random.default_rng(0).normal(size=(nodes, width)), zeros(nodes, width)
        by_column = np.asfortranarray(right)

        def ours(block=block, right=right):
            block[:] = right
            solver.solve(factor, block)

        race(
            ours, lambda by_column=by_column: theirs(33, by_column), **options, target=f"(solve for {width})"
        )
        assert np.allclose(block, theirs(33, by_column), rtol=1e-6, atol=1e-9)


def test_shuffled_triangles(race):
    """Points jittered about a lattice, triangulated and shuffled, against the grid of the same size."""
    random, (x, y) = (
        np.random.default_rng(0),
        np.meshgrid(np.linspace(0, 1200, 481), np.linspace(0, 600, 241)),
    )
    x[1:-1, 1:-1] += random.uniform(-1, 1, (239, 479))
    y[1:-1, 1:-1] += random.uniform(-1, 1, (239, 479))
    points = random.permutation(np.column_stack([x.ravel(), y.ravel()]))
    shuffled = site(115921, mesh={"nodes": points, "cells": Delaunay(points).simplices})
    race(
        refactoring(shuffled)[0],
        refactoring(site(115921))[0],
        rounds=7,
        repeats=2,
        their_repeats=2,
        target="(floor 0.5)",
    )


@pytest.mark.parametrize("nodes", [29161, 115921])
def test_sensitivities(race, nodes):
    ours, aquifer, found = site(nodes), baseline.Aquifer(SPACING[nodes], WELLS.values()), {}
    race(
        lambda: found.update(ours=rc.sensitivities(ours, SCHEDULE).concentration),
        lambda: found.update(theirs=aquifer.gradients(aquifer.simulate(RATES)[2])[1]),
        rounds=1,
        repeats=2,
        target="(floor 8, aim 20)",
    )
    assert found["ours"] == pytest.approx(found["theirs"], abs=1e-9)


def test_sensitivities_grow_with_the_mesh(race):
    small, large = site(7381), site(115921)
    race(
        lambda: rc.sensitivities(small, SCHEDULE),
        lambda: rc.sensitivities(large, SCHEDULE),
        rounds=3,
        repeats=5,
        target="(at most 30, aim 20)",
    )


@pytest.mark.parametrize(
    ("names", "best"), [("C6", 78_851), ("C5 C7", 65_356), ("C4 C6 C7", 60_533), ("C4 C5 C6 C7", 59_323)]
)
def test_schedules_on_1891_nodes(race, note, names, best):
    ours, found = site(1891), {}
    aquifer = baseline.Aquifer(20, [ours.wells[name] for name in names.split()])
    race(
        lambda: found.update(ours=rc.optimize_schedule(ours, names.split(), verify=False).cost["operating"]),
        lambda: found.update(theirs=baseline.optimize(aquifer)[0]),
        rounds=1,
        repeats=3,
        target="(floor 15, aim 50)",
    )
    note(f"  {found['ours'] / best - 1:+.2%} on the best known, and theirs {found['theirs'] / best - 1:+.2%}")
    assert found["ours"] < 1.01 * min(best, found["theirs"])


def test_designs_on_1891_nodes(note):
    aquifer = baseline.Aquifer(20, WELLS.values())
    theirs = seconds(lambda: baseline.optimize(aquifer))
    for drilling in (240, 60):
        taken = seconds(lambda drilling=drilling: rc.design(site(1891, **{"costs.drilling": drilling})))
        note(
            f"design at ${drilling}/m: {taken:.3g} s, {taken / theirs:.2f} of SciPy's one schedule (under 2)"
        )
