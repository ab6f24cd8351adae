"""Updates and rehearsals."""

import json

import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose
from sites import paper

import remedcore as rc
from remedcore._aquifer.departures import Departure
from remedcore._aquifer.fields import Computed
from remedcore._io.site.examples import example
from remedcore._operation import rehearsal
from remedcore._operation.estimation import Watch
from remedcore._operation.prior import Factor
from remedcore._operation.running import course
from remedcore._planning.problem.aquifers import Aquifers
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.study import Study

SHORT = {"mesh.spacing": 50, "time.periods": 8, "time.period_length": 228.125}
OPTIONS = ["--example", "chang-hsiao", *(word for key in SHORT for word in ("--set", f"{key}={SHORT[key]}"))]
LENS = [{"polygon": [[400, 150], [800, 150], [800, 450], [400, 450]], "conductivity": "8e-4 m/s"}]


@pytest.fixture(scope="module")
def site():
    return paper(**SHORT)


@pytest.fixture(scope="module")
def plan(site):
    return rc.optimize_schedule(site, ["C5", "C7"], verify=False)


def samples_of(truth, schedule, periods):
    seen = rc.simulate(truth, schedule).to_dict()["observations"]
    return [
        {
            "well": name,
            "period": period,
            "concentration": value if (value := one["concentration"][period]) > 0.05 else "<0.05",
            "head": one["head"][period],
        }
        for period in periods
        for name, one in seen.items()
    ]


def worst(site, schedule):
    return max(limit["value"] for limit in rc.simulate(site, schedule).to_dict()["limits"])


def test_updates_meet_the_limit_in_an_aquifer_that_the_plan_misses(site, plan):
    truth, found = paper(**SHORT, zones=LENS), plan
    assert worst(truth, plan.schedule) > 1
    for done in (2, 4, 6, 7):
        found = rc.update(site, found, samples_of(truth, found.schedule, range(1, done + 1)))
        assert (found.periods_done, found.feasible) == (done, True)
    assert 0.25 < worst(truth, found.schedule) < 0.55
    assert found.cost["operating"] == pytest.approx(
        rc.simulate(truth, found.schedule).to_dict()["cost"]["operating"], rel=0.02
    )
    heads = [one for one in found.to_dict()["samples"] if one["quantity"] == "head"]
    misses = [np.std([one[key] - one["value"] for one in heads]) for key in ("fitted", "expected")]
    assert misses[0] < 0.2 * misses[1]


def test_samples_that_agree_leave_a_bold_plan_as_it_is(plan):
    site = paper(**SHORT, uncertainty__caution=0)
    found = rc.update(site, plan, samples_of(site, plan.schedule, [1, 2, 3]))
    assert found.cost["total"] == pytest.approx(plan.cost["total"], rel=2e-3)
    assert [rates[:3] for rates in found.schedule.values()] == [rates[:3] for rates in plan.schedule.values()]


def test_a_pump_that_stood_still_is_made_up_for(plan):
    site = paper(**SHORT, uncertainty__caution=0)
    found = rc.update(site, plan, pumped={"C5": [plan.schedule["C5"][0], 0], "C6": [0, 4]})
    assert list(found.schedule) == ["C5", "C7", "C6"]
    assert found.schedule["C5"][1] == 0
    assert worst(site, found.schedule) == pytest.approx(0.5, rel=2e-3)
    assert any("lacks C7" in warning for warning in found.warnings)


def test_what_the_ensemble_cannot_learn_is_cokriged_into_the_plume(plan):
    site = paper(**SHORT, uncertainty={"conductivity": 0, "plume": 0, "caution": 0})
    truth = paper(**SHORT, solute__initial__peak=300)
    before = [
        one["before"]
        for one in rc.update(site, plan, samples_of(truth, plan.schedule, [6, 7])).to_dict()["limits"]
    ]
    assert max(before) == pytest.approx(worst(truth, plan.schedule), rel=0.25)


def test_the_gains_keep_the_bounds_and_the_total():
    site = paper(**SHORT, wells__max_total_rate=32, wells__max_rate=28)
    plan = rc.optimize_schedule(site, ["C5", "C7"], verify=False)
    values = np.array([limit["value"] for limit in plan.to_dict()["limits"]])
    planned = [rates[2] for rates in plan.schedule.values()]
    assert_allclose(list(plan.feedback(3, values).values()), planned)
    assert_allclose(
        np.array(list(plan.feedback(3, 1.001 * values).values())) - planned,
        plan.gains[2] @ values / 1000,
        rtol=0.01,
    )
    for factor in (1e-3, 1e3):
        rates = list(plan.feedback(3, factor * values).values())
        assert 0 <= min(rates) <= max(rates) <= 28
        assert sum(rates) <= 32
        assert (sum(rates) > sum(planned)) == (factor > 1)


def test_a_margin_keeps_the_plan_inside_its_limits():
    plan = rc.optimize_schedule(paper(**SHORT, uncertainty__margin=0.3), ["C5", "C7"], verify=False)
    assert max(limit["value"] for limit in plan.to_dict()["limits"]) == pytest.approx(0.35, rel=2e-3)


@pytest.mark.parametrize("name", ["chang-hsiao", "containment"])
def test_a_varied_site_equals_one_built_afresh(name):
    study = rc.load(example(name))._study
    low, span = study.model.plan.points.min(axis=0), np.ptp(study.model.plan.points, axis=0)
    factors = (Factor(low, span / 3, logs) for logs in np.random.default_rng(0).normal(0, 0.05, (2, 4, 4)))
    varied, rates = (
        study.varied(Departure(*map(Computed, factors))),
        np.full((len(study.definition.aquifer.periods), 1), 0.5),
    )
    fresh = Study(varied.definition)
    fresh.model.settings = study.model.settings
    found = [
        course(one, Pumping.for_schedule(study, [0], rates), rates).states for one in (varied, fresh, study)
    ]
    assert_allclose(found[0], found[1], atol=1e-9)
    assert np.abs(found[0] - found[2]).max() > 1e-3


@pytest.mark.parametrize("strategy", ["linear", "replan"])
def test_the_controller_sees_only_the_samples(site, plan, strategy, monkeypatch):
    """A tape of the samples gives the rehearsal's rates with no true aquifer in being; another
    tape does not.
    """
    tape, sampler, study = [], rehearsal.Truth.sampler, site._study

    def recorded(truth, watch):
        return lambda pumped: tape.append(sampler(truth, watch)(pumped)) or tape[-1]

    monkeypatch.setattr(rehearsal.Truth, "sampler", recorded)
    stage = rehearsal.Stage(
        study, plan._found, study.definition.observations[:8], (strategy,), Aquifers.of(study, 3)
    )
    rates = rehearsal.try_field(stage, 0).outcomes[strategy].rates
    monkeypatch.delattr(rehearsal, "Truth")
    watch = Watch(paper(**SHORT)._study, plan._found.wells, stage.monitoring)
    first = watch.ensemble(np.zeros(watch.prior.size), plan._found.rates)
    assert_allclose(
        rehearsal.operate(strategy, watch, first, plan._found, lambda pumped: tape[len(pumped)]),
        rates,
        atol=1e-9,
    )
    tape[7] = tape[7]._replace(value=tape[7].value * np.where(tape[7].kind, 1, 1.5))
    other = rehearsal.operate(strategy, watch, first, plan._found, lambda pumped: tape[len(pumped)])
    assert_allclose(other[:7], rates[:7], atol=1e-9)
    assert np.abs(other[7] - rates[7]).max() > 1e-3


@pytest.mark.slow
def test_a_rehearsal_by_the_command(run, tmp_path):
    status, out, _ = run(
        "rehearse",
        *OPTIONS,
        "--wells",
        "C5,C7",
        "--trials",
        3,
        "--monitoring",
        6,
        "--workers",
        1,
        "--json",
        "--out",
        "out",
    )
    found = json.loads(out)["strategies"]
    assert status == 0
    assert found["replan"]["miss"]["worst"] < found["fixed"]["miss"]["worst"]
    assert found["scaled"]["cost"]["mean"] > found["fixed"]["cost"]["mean"]
    assert len((tmp_path / "out" / "monitoring_wells.csv").read_text().splitlines()) == 7
    assert imread(tmp_path / "out" / "rehearsal.png").std() > 0.05


def test_a_certain_aquifer_rehearses_as_planned(plan):
    site = paper(**SHORT, uncertainty={"conductivity": 0, "plume": 0})
    fixed = rc.rehearse(site, plan, trials=1, monitoring="observations", strategies=[]).strategies["fixed"]
    assert (fixed["met"], fixed["cost"]["mean"]) == (1, pytest.approx(plan.cost["operating"]))


@pytest.fixture
def folder(run, plan, tmp_path):
    (tmp_path / "plan.json").write_text(json.dumps(plan.to_dict()))
    return tmp_path


@pytest.mark.slow
def test_updates_never_overwrite_and_can_be_chained(run, folder):
    (folder / "lab.csv").write_text(
        "Well,Date,TCE (ug/L),Water level "
        "(ft)\no2,2020-08-16,NS,44.3\nO8,2020-08-16,900,\nO14,2020-05-01,ND,\n"
    )
    (folder / "pumped.csv").write_text("period,C5,C7\n1,17,3\n2,,\n")
    words = [
        "update",
        *OPTIONS,
        "--set",
        "time.start=2020-01-01",
        "--samples",
        "lab.csv",
        "--pumped",
        "pumped.csv",
        "--out",
        ".",
    ]
    assert run(*words, "--plan", "plan.json")[0] == 0
    first = (folder / "update_001.json").read_text()
    assert run(*words, "--plan", "update_001.json")[0] == 0
    assert (folder / "update_001.json").read_text() == first
    found = json.loads((folder / "update_001_2.json").read_text())
    assert [(one["well"], one["value"], one["non_detect"]) for one in found["samples"]] == [
        ("O8", pytest.approx(0.9), False),
        ("O14", 0.05, True),
        ("O2", pytest.approx(13.50264), False),
    ]
    assert [one["period"] for one in found["samples"]] == pytest.approx([1, 121 / 228.125, 1])
    assert found["wells"]["C5"]["rates"][0] == 17


def test_a_target_out_of_reach_exits_3_with_the_closest_plan(run, folder):
    (folder / "pumped.csv").write_text(
        "period,C5,C7\n" + "".join(f"{period},0,0\n" for period in range(1, 8))
    )
    status, out, err = run("update", *OPTIONS, "--plan", "plan.json", "--pumped", "pumped.csv", "--json")
    assert status == 3
    assert "can no longer be met" in err
    assert max(one["value"] for one in json.loads(out)["limits"]) < max(
        one["before"] for one in json.loads(out)["limits"]
    )


@pytest.mark.parametrize(
    ("table", "words", "cause"),
    [
        ("well,period,concentration\nO99,1,3\n", OPTIONS, "the well 'O99' is unknown"),
        ("well,period,concentration\nO1,9,3\n", OPTIONS, "period 9 is outside the horizon"),
        ("well,time,concentration\nO1,-5,3\n", OPTIONS, "outside the horizon"),
        ("well,x,y,period,concentration\nnew,5000,0,1,3\n", OPTIONS, "outside the mesh"),
        ("well,period,concentration\nO1,3,3\n", [*OPTIONS, "--periods-done", 2], "only 2 are done"),
        ("well,period,concentration\nO1,1,3\n", ["--example", "chang-hsiao"], "made for another site"),
        ("well,period,concentration\nO1,1,3\n", ["--example", "three-wells"], "made for another site"),
        (
            "well,period,concentration\nO1,1,3\n",
            [*OPTIONS, "--set", "wells.sites.C5.at=[510,300]"],
            "made for another site",
        ),
    ],
)
def test_bad_input_exits_2(run, folder, table, words, cause):
    (folder / "lab.csv").write_text(table)
    status, _, err = run("update", *words, "--plan", "plan.json", "--samples", "lab.csv")
    assert status == 2
    assert cause in err


def test_an_update_takes_only_the_samples_that_are_meant(run, folder):
    rows = [
        "O1,1,N,a,3000,ug/L",
        "O1,1,FD,a,4,mg/L",
        "O1,1,MS,a,50,mg/L",
        "O2,1,N,b,9,mg/L",
        ",1,TB,a,<1,mg/L",
    ]
    (folder / "lab.csv").write_text("\n".join(["well,period,sample type,lab,Reading,unit", *rows]))
    words = "--samples", "lab.csv", "--where", "lab=a", "--column", "result=Reading", "--json"
    samples = json.loads(run("update", *OPTIONS, "--plan", "plan.json", *words)[1])["samples"]
    assert [(one["well"], one["value"]) for one in samples] == [
        ("O1", pytest.approx(3)),
        ("O1", pytest.approx(4)),
    ]


def test_water_levels_are_no_solute_and_rates_keep_their_sign(run, folder):
    words = ["update", *OPTIONS, "--plan", "plan.json", "--samples", "lab.csv", "--json"]
    (folder / "lab.csv").write_text("well,period,GW Elevation\nO1,1,16\n")
    assert [one["quantity"] for one in json.loads(run(*words)[1])["samples"]] == ["head"]
    (folder / "lab.csv").write_text("well,period,TCE level,head\nO1,1,3,16\n")
    assert [one["quantity"] for one in json.loads(run(*words)[1])["samples"]] == ["concentration", "head"]
    (folder / "lab.csv").write_text("well,period,Depth to water\nO1,1,104\n")
    _, out, err = run(*words)
    assert (json.loads(out)["samples"], "'Depth to water' is not read" in err) == ([], True)
    (folder / "pumped.csv").write_text("period,C5\n1,-10\n")
    status, _, err = run(*words, "--pumped", "pumped.csv")
    assert (status, "extraction is positive" in err) == (2, True)
