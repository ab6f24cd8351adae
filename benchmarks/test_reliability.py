"""Plans for a stated reliability: in fresh aquifers from GSTools, and against the ordinary plan, scaled."""

import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from test_modflow_models import DATA

import remedcore as rc
from remedcore._aquifer.departures import Departure
from remedcore._aquifer.fields import Computed
from remedcore._aquifer.random_fields import Factor
from remedcore._io.site.examples import example
from remedcore._operation import estimation
from remedcore._planning.problem import slopes
from remedcore._planning.problem.aquifers import Aquifers, correlation_length
from remedcore._planning.problem.staging import admissible
from remedcore._planning.rates.schedule import outcome

SITES = {"paper": ("chang-hsiao", {"mesh.spacing": 50}), "tce": ("tce", {})}
ASKED = {"uncertainty.reliability": 0.9}
FRESH = 500


def load(name, **more):
    return rc.load(example(SITES[name][0]), overrides=SITES[name][1] | more)


def fresh_departures(study):
    """They share no code with ours, but for being held on a lattice."""
    import gstools

    length, points = correlation_length(study), study.model.plan.points
    low, step = points.min(axis=0), length / 20
    lines = [np.arange(first, last + step, step) for first, last in zip(low, points.max(axis=0), strict=True)]
    field = gstools.SRF(gstools.Exponential(dim=2, var=1, len_scale=length), mode_no=400)
    return [
        Departure(
            *(
                Computed(Factor(low, np.full(2, step), spread * field.structured(lines, seed=2 * at + kind)))
                for kind, spread in enumerate((0.5, 0.2))
            )
        )
        for at in range(FRESH)
    ]


def share_met(study, departures, wells, rates):
    def holds(departure):
        return outcome(study.varied(departure), wells, rates).schedule.feasible

    with ThreadPoolExecutor(2) as threads:
        return float(np.mean(list(threads.map(holds, departures))))


def least_multiple(met, study, plan, wanted):
    """Return it, and what it costs."""
    wells, rates, (low, high) = plan._found.wells, plan._found.rates, (1.0, 3.0)
    while high > 1.01 * low:
        middle = (low * high) ** 0.5
        low, high = (
            (low, middle)
            if met(wells, admissible(study, wells, middle * rates)) >= wanted
            else (middle, high)
        )
    scaled = admissible(study, wells, (low * high) ** 0.5 * rates)
    schedule = dict(zip(plan.schedule, scaled.T.tolist(), strict=True))
    return (low * high) ** 0.5, rc.simulate(plan.site, schedule).to_dict()["cost"]


@pytest.mark.parametrize(("name", "seed"), [*(("paper", seed) for seed in range(3)), ("tce", 0)])
def test_designs_for_nine_in_ten(note, name, seed):
    rc.design(load("paper"), verify=False)
    start = time.perf_counter()
    plain = rc.design(load(name), seed=seed)
    middle = time.perf_counter()
    plan = rc.design(load(name, **ASKED), seed=seed)
    times, study = (middle - start, time.perf_counter() - middle), plan.site._study
    departures, wells, rates = fresh_departures(study), plan._found.wells, plan._found.rates
    fresh = share_met(study, departures, wells, rates)
    note(f"{name}, seed {seed}: {plan} in {times[1]:.0f} s, against {plain} in {times[0]:.1f} s")
    note(f"  {times[1] / times[0]:.1f} times as long (at most 15, aim 5)")
    note(f"  it reports {plan.reliability['found']:.1%}, and holds in {fresh:.1%} of {FRESH} on {plan.site}")
    # Multiples are tried on the site's own mesh, against what the plan has on that.
    met = partial(share_met, own := load(name)._study, departures)
    multiple, cost = least_multiple(met, own, plain, wanted := met(wells, rates))
    saved = {key: 1 - plan.cost[key] / cost[key] for key in ("total", "operating")}
    note(
        f"  on the site's mesh {wanted:.1%}, which takes {multiple:.2f} times the ordinary plan for "
        f"{cost['total']:,.0f}; saved {saved['total']:.1%} (aim 20%), {saved['operating']:.1%} of operating"
    )
    assert 0.85 <= fresh <= 0.96
    assert saved["total"] > 0


@pytest.mark.parametrize(
    ("name", "overrides", "schedule"),
    [
        *(("chang-hsiao", {"mesh.spacing": one}, {"C5": [20] * 20, "C7": [5] * 20}) for one in (50, 10, 5)),
        ("tce", {}, {"W2": [100] * 15, "W4": [80] * 15}),
        ("containment", {}, {"E2": [150] * 8, "I1": [-150] * 8}),
        ("solvents", {}, None),
    ],
)
def test_derivatives_by_the_aquifer_add_little(race, monkeypatch, name, overrides, schedule):
    site = rc.load(example(name), overrides=overrides)
    with_and_without(race, monkeypatch, site, schedule or {next(iter(site.wells)): [50] * site.periods})


@pytest.mark.parametrize("name", ["mt3dms-p09", "mt3dms-p10"])
def test_derivatives_by_a_modflow_model_add_little(race, monkeypatch, name):
    if not (model := DATA / name / "mf6/mfsim.nam").is_file():
        pytest.skip(f"REMEDCORE_DATA has no folder {name}")
    site = rc.load(
        Path(__file__).with_name("modflow") / f"{name}.toml", overrides={"modflow.simulation": str(model)}
    )
    with_and_without(race, monkeypatch, site, {well: [1e-3] * site.periods for well in site.wells})


def with_and_without(race, monkeypatch, site, schedule):
    def without():
        with monkeypatch.context() as patch:
            patch.setattr(slopes, "_ROOM", 0)
            assert rc.sensitivities(site, schedule)._run.by_aquifer is None

    def whole():
        assert rc.sensitivities(site, schedule)._run.by_aquifer is not None

    race(without, whole, rounds=7, target="(at most 1.5)")


@pytest.mark.parametrize("spacing", [100, 50])
def test_updates_on_adjoints_against_the_ensemble(race, note, monkeypatch, spacing):
    site, found = load("paper", **{"mesh.spacing": spacing}), {}
    plan = rc.optimize_schedule(site, ["C5", "C7"], verify=False)

    def rehearsed(name, outputs):
        monkeypatch.setattr(estimation, "_OUTPUTS_FOR_A_MODE", outputs)
        found[name] = rc.rehearse(site, plan, trials=20, strategies=["replan"], workers=1).strategies[
            "replan"
        ]

    usual = estimation._OUTPUTS_FOR_A_MODE
    race(partial(rehearsed, "adjoints", usual), partial(rehearsed, "the ensemble", 0), rounds=1)
    for name, one in found.items():
        note(
            f"  on {name}: {one['met']} of 20 met, {one['within']} within 10%, for {one['cost']['mean']:,.0f}"
        )


_MEMORY = """
import json, pathlib, re, sys
import remedcore as rc
site = rc.load(sys.argv[1], overrides=json.loads(sys.argv[2]))
plan = rc.optimize_schedule(site, ["C5"], verify=False, workers=1)
peak = re.search("VmHWM:(.*)kB", pathlib.Path("/proc/self/status").read_text())[1]
print(json.dumps([plan.reliability, int(peak) / 1024]))
"""


def test_memory_does_not_grow_with_the_aquifers(note, tmp_path):
    study, peaks = load("paper", **{"mesh.spacing": 20})._study, []
    fields = study.model.plan.centres[study.model.domain.elements]

    for count in (100, 1000):
        (folder := tmp_path / str(count)).mkdir()
        for at in range(count):
            factor = Aquifers.of(study, 0).fields.pair(np.random.default_rng(at), (0.5, 0))[0]
            np.save(folder / f"{at}.npy", 37.24 * factor(fields))
        given = json.dumps(ASKED | {"mesh.spacing": 20, "uncertainty.realizations": str(folder)})
        found, peak = json.loads(
            subprocess.check_output([sys.executable, "-c", _MEMORY, example("chang-hsiao"), given])
        )
        note(f"{count} aquifers: {peak:.0f} MB; it holds in {found['found']:.1%} of {found['checked_on']}")
        assert found["made_on"] + found["checked_on"] == count
        peaks.append(peak)
    assert peaks[1] < 1.1 * peaks[0]
