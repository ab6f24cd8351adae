"""Kriging, and the search for monitoring networks."""

import subprocess
import sys
import time
from itertools import combinations, islice

import numpy as np
from pykrige import OrdinaryKriging
from scipy.spatial.distance import cdist

from remedcore import monitoring as mn

PAIR = mn.Coregionalization([mn.Nugget([[0.1, 0.05], [0.05, 0.1]]), mn.Spherical([[1, 0.7], [0.7, 1]], 400)])
KRIGE = """
import numpy as np
from remedcore import monitoring as mn
random = np.random.default_rng(0)
points, targets = random.uniform(0, 1000, (1000, 2)), random.uniform(0, 1000, (100_000, 2))
values = np.sin(points / 90).sum(axis=1) + random.normal(0, 0.3, 1000)
model = mn.Coregionalization([mn.Nugget(0.1), mn.Spherical(1, 400)])
"""
PEAK = """
mn.cokrige(model, [(points, values)], targets)
print(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
"""


def test_kriging(race, note):
    """PyKrige gets the targets 10,000 at a time, which is quicker than all at once."""
    given, found = {}, {}
    exec(KRIGE, given)
    points, values, targets = (given[key] for key in ("points", "values", "targets"))

    def theirs():
        peer = OrdinaryKriging(*points.T, values, "spherical", {"psill": 1, "range": 400, "nugget": 0.1})
        found["theirs"] = np.hstack([peer.execute("points", *some.T) for some in np.split(targets, 10)])

    race(
        lambda: found.update(ours=mn.cokrige(given["model"], [(points, values)], targets)),
        theirs,
        rounds=3,
        target="(floor 3)",
    )
    np.testing.assert_allclose(
        np.hstack([found["ours"].estimate, found["ours"].variance]).T, found["theirs"], atol=1e-8
    )
    peak = subprocess.run([sys.executable, "-c", KRIGE + PEAK], capture_output=True, check=True).stdout
    note(f"  peak of a whole process: {int(peak) / 1e6:.2f} GB (at most 1)")


def test_scoring_networks(race, note):
    """6 of 30 candidates, two variables. NumPy solves a 50th of the networks, from covariances at hand."""
    random = np.random.default_rng(0)
    candidates, region = random.uniform(0, 1000, (30, 2)), random.uniform(0, 1000, (200, 2))
    nugget, sill = (one.sill for one in PAIR.structures)

    def shape(here, there):
        reach = np.minimum(cdist(here, there) / 400, 1)
        return 1 - 1.5 * reach + 0.5 * reach**3

    ones = np.tile(np.eye(2), (30, 1))
    among = np.kron(shape(candidates, candidates), sill) + np.kron(np.eye(30), nugget)
    left = np.block([[among, ones], [ones.T, np.zeros((2, 2))]])
    right = np.vstack([np.kron(shape(candidates, region).mean(axis=1)[:, None], sill), np.eye(2)])
    prior = shape(region, region).mean() * np.trace(sill)

    def score(sites):
        rows = [row for site in (*sites, 30) for row in (2 * site, 2 * site + 1)]
        return prior - np.vdot(right[rows], np.linalg.solve(left[np.ix_(rows, rows)], right[rows]))

    best = mn.design_network(PAIR, candidates, region, budget=6)
    assert np.isclose(score(best.sites), best.variance)
    ratio = race(
        lambda: mn.design_network(PAIR, candidates, region, budget=6),
        lambda: min(map(score, islice(combinations(range(30), 6), best.scored // 50))),
        rounds=7,
    )
    note(f"  {best.scored:,} networks, {50 * ratio:.0f} times as fast (floor 50)")


def test_fifty_of_two_thousand(note):
    random = np.random.default_rng(0)
    candidates, region = random.uniform(0, 1000, (2000, 2)), np.indices((20, 20)).reshape(2, -1).T * 50 + 25
    for criterion in ("block", "map"):
        start = time.perf_counter()
        found = mn.design_network(PAIR, candidates, region, budget=50, criterion=criterion)
        assert len(found.sites) == 50
        note(
            f"50 of 2,000, {criterion}: {time.perf_counter() - start:.0f} s, {found.scored:,} scored, "
            f"variance {found.variance:.4g}, bound {1 - found.bound / found.variance:.0%} less"
        )
