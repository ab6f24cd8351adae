"""The kernels and whole jobs on large meshes, with rates that differ in every period."""

import baseline
import numpy as np
import pytest
import skfem
from conftest import seconds
from scipy.linalg.blas import dgemm
from scipy.spatial import Delaunay
from skfem.helpers import dot, grad

import remedcore as rc
from remedcore._aquifer.run import Need, Run
from remedcore._io.examples import example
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
    fronts, values = model.domain.fronts, np.array(stepper.matrix)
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


def test_whole_jobs_on_1891_nodes(race, note):
    aquifer, ours, found = baseline.Aquifer(20, WELLS.values()), site(1891), {}

    def theirs():
        found["time"] = seconds(lambda: found.update(theirs=baseline.optimize(aquifer)[0]))

    race(
        lambda: found.update(ours=rc.optimize_schedule(ours, list(WELLS), verify=False).cost["operating"]),
        theirs,
        rounds=1,
        repeats=3,
        target="(two wells; floor 15, aim 40)",
    )
    assert found["ours"] < 1.01 * found["theirs"]
    for drilling in (240, 60):
        taken = seconds(lambda drilling=drilling: rc.design(site(1891, **{"costs.drilling": drilling})))
        note(f"  design at ${drilling}/m: {taken:.3g} s, {taken / found['time']:.2f} of theirs (under 2)")
