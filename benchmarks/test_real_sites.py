"""Limits over zones, and three dimensions."""

import numpy as np
import pytest
from conftest import seconds
from scipy.sparse.linalg import splu

import remedcore as rc
from remedcore._aquifer.ports import Need
from remedcore._aquifer.run import Run
from remedcore._io.site.examples import example

WELLS = ["C5", "C7"]


def site(**overrides):
    return rc.load(example("chang-hsiao"), overrides=overrides)


def test_a_limit_over_a_zone(race, note):
    """The zone spans the 17 points' middle, and holds 2,091 of the 12.5 m mesh's 4,753 nodes."""
    zone = [[300, 50], [925, 50], [925, 550], [300, 550]]
    points = site(**{"mesh.spacing": 12.5})
    zoned = site(**{"mesh.spacing": 12.5, "limits[1].at": None, "limits[1].polygon": zone})
    assert len(zoned._study.limit_rows.probe) == 2091
    plans = {}
    race(
        lambda: plans.update(points=rc.optimize_schedule(points, WELLS, verify=False)),
        lambda: plans.update(zone=rc.optimize_schedule(zoned, WELLS, verify=False)),
        rounds=3,
        target="(the zone's time over the points'; at most 4)",
    )
    assert plans["zone"].feasible
    slopes = [
        min(seconds(lambda one=one: rc.sensitivities(one, plans["zone"].schedule)) for _ in range(5))
        for one in (points, zoned)
    ]
    note(f"  sensitivities: {slopes[1] / slopes[0]:.2f} times the points'")
    note(f"  costs {plans['points'].cost['operating']:,.0f} and {plans['zone'].cost['operating']:,.0f}")


def test_sensitivities_in_three_dimensions(race, note):
    """SuperLU is timed on its factors and solves alone, with our matrices and the better of two orderings."""
    periods, columns = 10, 17
    deep = site(
        **{
            "mesh.spacing": 12.5,
            "mesh.sublayers": 10,
            "aquifer.thickness": 40,
            "aquifer.vertical_conductivity": 4,
            "aquifer.vertical_dispersivity": 0.3,
            "wells.screen": [20, 40],
            "time.periods": periods,
        }
    )
    rates, model = np.linspace([25, 3], [5, 15], periods), deep._study.model
    run = Run(model, deep._study.ports(np.array([3, 5]), np.ones(2)), Need("a benchmark", 0, threaded=False))
    np.asarray(run.stepper.rates)[:] = 86.4 * rates
    matrices = []
    for period in range(periods):
        run.stepper.advance(period)
        matrices.append(model.domain.matrix(np.array(run.stepper.transports[0].matrix)).tocsc())
    flow = model.domain.matrix(model.storage / 91.25 + model.conduction.stiffness).tocsc()

    def factorize(matrix, ordering):
        return splu(matrix, permc_spec=ordering, diag_pivot_thresh=0.0, options={"SymmetricMode": True})

    # The nodes are in our nested-dissection order, which "NATURAL" keeps.
    trials = {
        name: seconds(lambda name=name: factorize(matrices[0], name)) for name in ("NATURAL", "MMD_AT_PLUS_A")
    }
    best = min(trials, key=trials.get)
    heads, block = factorize(flow, best), np.random.default_rng(0).random((model.nodes, columns + 1))

    def theirs():
        factors = [factorize(matrix, best) for matrix in matrices]
        for factor in factors:
            heads.solve(block[:, 0])
            factor.solve(block[:, 0])
        for factor in reversed(factors):
            factor.solve(block[:, :columns], "T")
            heads.solve(block, "T")

    schedule = dict(zip(WELLS, rates.T, strict=True))
    race(lambda: rc.sensitivities(deep, schedule), theirs, rounds=1, repeats=3, target="(floor 8)")
    note(
        f"  {model.nodes:,} nodes; SuperLU factors in "
        + ", ".join(f"{s:.3g} s ({n})" for n, s in trials.items())
    )
    assert model.nodes == pytest.approx(50_000, rel=0.1)
