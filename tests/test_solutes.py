"""Sites with several solutes or two domains, as users give them and get them back."""

import csv
import json
import pickle
import tomllib
from copy import deepcopy

import numpy as np
import pytest
from scipy.io import netcdf_file
from scipy.optimize import minimize
from sites import SCHEDULE, everything, reacting, real, small_plume, strip

import remedcore as rc
from remedcore import plots
from remedcore._io.site.examples import example
from remedcore._io.toml_files import toml_value
from remedcore._operation.rebound import rebound
from remedcore.bmi import Bmi

POINTS = [[250, 160], [97, 64], [180, 130]]


def chain(**overrides):
    return rc.load(reacting(everything(theta=0.6), chain=True, silt=True), overrides=overrides)


def written(path, site):
    def text(value):
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{json.dumps(key)} = {text(item)}" for key, item in value.items()) + " }"
        return f"[{', '.join(map(text, value))}]" if isinstance(value, list) else toml_value(value)

    path.write_text("".join(f"{key} = {text(value)}\n" for key, value in site.items()))
    return path


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"solutes.C.products": {"A": 1}}, r"solutes\.\w\.products: the products form a cycle, \w to"),
        ({"solutes.C.products": {"C": 1}}, r"solutes\.C\.products: the products form a cycle, C to C"),
        ({"solutes.A.products.Bb": 1}, r"solutes\.A\.products: no solute is named 'Bb'; did you mean 'B'"),
        ({"solutes.A.products.B": -1}, r"solutes\.A\.products\.B: must be greater"),
        ({"limits[1].solute": None}, r"limits\[1\]\.solute: is missing, and the site has several: B, A, C"),
        ({"limits[1].solute": "D"}, r"limits\[1\]\.solute: no solute is named 'D'"),
        ({"limits[1].max": {"A": 1}}, r"limits\[1\]\.solute: has no meaning beside a table"),
        ({"limits[2].solute": "A"}, r"limits\[2\]\.solute: a limit on head concerns no solute"),
        ({"sources[1].solute": None}, r"sources\[1\]\.solute: is missing"),
        ({"sources[1].solute": "D"}, r"sources\[1\]\.solute: no solute is named 'D'"),
        (
            {"boundaries[3].concentration": {"D": 1}},
            r"boundaries\[3\]\.concentration: no solute is named 'D'",
        ),
        ({"boundaries[3].concentration": {"A": -1}}, r"boundaries\[3\]\.concentration\.A: must be greater"),
        ({"aquifer.recharge_concentration": {"D": 1}}, r"aquifer\.recharge_concentration: no solute"),
        ({"wells.concentration": {"D": 1}}, r"wells\.concentration: no solute is named 'D'"),
        ({"uncertainty.detection_limit": {"D": 1}}, r"uncertainty\.detection_limit: no solute"),
        ({"zones[1].solutes.D.decay": 1}, r"zones\[1\]\.solutes: no solute is named 'D'"),
        ({"aquifer.immobile_porosity": 0.8}, r"aquifer\.immobile_porosity: .* add up to 1\.05 at"),
        ({"zones[1].immobile_porosity": 0.9}, r"zones\[1\]\.immobile_porosity: .* add up to 1\.05 at"),
        ({"layers": [{}, {"porosity": 0.9}]}, r"layers\[2\]\.porosity: .* add up to 1\.02 at"),
        ({"aquifer.immobile_sorbent": 1.2}, r"aquifer\.immobile_sorbent: must be less"),
        ({"aquifer.exchange_rate": None, "zones": None}, r"aquifer\.exchange_rate: is missing"),
        ({"solute": {}}, r"solutes: cannot stand beside \[solute\]"),
        ({"solutes.file": {}}, r"solutes: 'file' cannot be a solute's name"),
        ({"solutes.A.freundlich.exponent": 0}, r"solutes\.A\.freundlich\.exponent: must be greater"),
        ({"solutes.D.langmuir.capacity": 1}, r"solutes\.D\.distribution_coefficient: is missing"),
        (
            {"solutes.A.freundlich.exponent": 0.5, "solutes.A.langmuir.capacity": 1},
            r"solutes\.A\.langmuir: cannot stand beside freundlich",
        ),
    ],
)
def test_bad_input_names_its_key(overrides, message):
    with pytest.raises(rc.InputError, match=message):
        chain(**overrides)


def test_a_cycle_exits_with_2(run):
    code, _, errors = run("check", "--example", "solvents", "--set", "solutes.VC.products.PCE=1")
    assert code == 2
    assert "products: the products form a cycle" in errors


def test_keys_without_effect_are_warned_of():
    given = {"solutes.A.decay": None, "aquifer.immobile_porosity": None, "zones": None}
    notes = " ".join(rc.simulate(chain(**given)).warnings)
    assert all(
        key in notes for key in ("exchange_rate has", "solutes.A.products", "solutes.A.initial_immobile")
    )


def test_one_named_solute_is_the_plain_one_and_needs_no_name():
    named = everything()
    named["solutes"] = {"1,4-Dioxane": named.pop("solute")}
    plain, found = (rc.simulate(rc.load(site), SCHEDULE) for site in (everything(), named))
    assert np.array_equal(found.concentration(POINTS), plain.concentration(POINTS))
    assert np.array_equal(found.concentration(POINTS, solute=" 1,4-dioxane"), plain.concentration(POINTS))
    assert found.to_dict()["plant"]["influent"] == {"1,4-Dioxane": plain.to_dict()["plant"]["influent"]}


@pytest.mark.parametrize(
    ("site", "options", "message"),
    [
        (chain, {}, "solute: is missing, and the site has several"),
        (chain, {"solute": "D"}, "solute: no solute is named 'D'"),
        (lambda: rc.load(everything()), {"solute": "A"}, r"\[solute\] has no name"),
        (lambda: rc.load(everything()), {"immobile": True}, "immobile: the site has no immobile_porosity"),
    ],
)
def test_a_plume_that_the_site_does_not_have_is_refused(site, options, message):
    with pytest.raises(rc.InputError, match=message):
        rc.simulate(site()).concentration(POINTS, **options)


def test_tables_by_solute_give_each_what_it_would_have_alone():
    def site(solutes, value):
        found = real(theta=0.6) | {"solute": None, "sources": [], "limits": []} | solutes
        found["aquifer"]["recharge_concentration"] = value([1, 0, 2], "500 ug/L")
        found["boundaries"][0]["inflow_concentration"] = value(0, {"value": 3})
        found["boundaries"][2]["concentration"] = value(4, 0)
        found["boundaries"][3]["inflow_concentration"] = value(0, 0.3)
        found["background_wells"][0]["concentration"] = value([6, 1, 0], 2)
        found["wells"]["sites"][1]["concentration"] = value(0, 7)
        return found

    def table(x, y):
        return {name: value for name, value in (("x", x), ("Y", y)) if value}

    both = site({"solutes": {"X": {}, "y": {}}}, table)
    both["aquifer"]["recharge_concentration"] = [{"x": 1, "y": 0.5}, {"Y": 0.5}, {"X": 2, "y": 0.5}]
    for at, name in enumerate("xy"):
        alone = rc.simulate(rc.load(site({"solute": {}}, lambda *both, at=at: both[at])), SCHEDULE)
        found = rc.simulate(rc.load(both), SCHEDULE).concentration(POINTS, solute=name)
        assert found == pytest.approx(alone.concentration(POINTS), rel=1e-12)


def test_a_source_zone_holds_only_the_solutes_that_it_names():
    site = strip(solutes={"A": {"decay": 0.02, "products": {"B": 1}}, "B": {}}) | {"solute": None}
    site["boundaries"][0]["concentration"] = {"A": 1}
    site["boundaries"].append({"line": [[20, 0], [20, 2]], "concentration": {"A": 3}})
    run = rc.simulate(rc.load(site))
    assert run.concentration([[0, 1], [20, 1]], solute="A") == pytest.approx([1, 3])
    assert run.concentration([[0, 1], [20, 1]], solute="B") == pytest.approx([0, 0.7], abs=0.4)
    assert run.concentration([20, 1], solute="B") > 0.3


def test_limits_on_amounts_agree_with_the_budget():
    limits = [
        {"quantity": "mass", "max": {"A": 9, "C": 8}},
        {"quantity": "influent", "max": 5, "solute": "B"},
    ]
    found = rc.simulate(chain(limits=limits, **{"solutes.A.freundlich.exponent": 0.6}), SCHEDULE).to_dict()
    budgets = found["mass"]["solutes"]
    assert [(one["name"], one["solute"], one["bound"]) for one in found["limits"][:3]] == [
        ("A mass", "A", 9),
        ("C mass", "C", 8),
        ("B influent", "B", 5),
    ]
    expected = [
        budgets["A"]["in_aquifer"][-1],
        budgets["C"]["in_aquifer"][-1],
        *found["plant"]["influent"]["B"],
    ]
    assert [one["value"] for one in found["limits"]] == pytest.approx(expected, rel=1e-9)
    assert found["mass"]["removed"][-1] == pytest.approx(
        sum(one["removed"][-1] for one in found["wells"].values())
    )


def test_the_stepper_and_the_bmi_have_every_plume():
    site = chain()
    run, stepper, model = rc.simulate(site, SCHEDULE), rc.Stepper(site), Bmi()
    model.initialize(site)
    for period in range(3):
        stepper = pickle.loads(pickle.dumps(stepper))
        stepper.advance({name: rates[period] for name, rates in SCHEDULE.items()})
        model.set_value("well_water__volume_flow_rate", np.array([one[period] for one in SCHEDULE.values()]))
        model.update()
    for name, (water, immobile) in zip(
        "AC", [("groundwater", False), ("groundwater~immobile", True)], strict=True
    ):
        expected = run.concentration(stepper.points, solute=name, immobile=immobile)
        assert stepper.concentration_of(name, immobile=immobile) == pytest.approx(expected, abs=1e-9)
        found = model.get_value_ptr(f"{water}_solute~{name.lower()}__mass_concentration")
        assert found == pytest.approx(expected, abs=1e-9)
    assert model.get_input_item_count() == 8


@pytest.mark.slow
def test_the_files_of_a_simulation(run, tmp_path):
    site = reacting(everything(), chain=True, silt=True)
    site["solutes"] |= {"cis-1,2-DCE": {"initial": 2}, "cis 1/2 DCE": {}}
    path = written(tmp_path / "site.toml", site)
    assert run("simulate", path, "--out", tmp_path, "--fields", "netcdf")[0] == 0
    found = rc.simulate(rc.load(path))
    with netcdf_file(tmp_path / "fields.nc", mmap=False) as file:
        points = np.column_stack([file.variables[axis][:] for axis in "xy"])
        for key, name in (("a", "A"), ("cis_1_2_dce_no4", "cis-1,2-DCE")):
            expected = found.concentration(points, solute=name, immobile=True)
            assert file.variables[f"immobile_concentration_{key}"][-1] == pytest.approx(expected, abs=1e-9)
            assert (tmp_path / f"map_{key}.png").stat().st_size > 1000
    last = list(csv.DictReader((tmp_path / "observations.csv").read_text().splitlines()))[-1]
    assert float(last["cis-1,2-DCE (mg/L)"]) == pytest.approx(
        found.concentration([97, 64], solute="cis-1,2-DCE")[0]
    )
    last = list(csv.DictReader((tmp_path / "budget.csv").read_text().splitlines()))[-1]
    assert float(last["B mass produced (kg)"]) == pytest.approx(0.7 * float(last["A mass decayed (kg)"]))


def test_a_retarded_path_is_that_of_its_solute():
    site = strip(solutes={"fast": {}, "slow": {"distribution_coefficient": 0.25 / 1600}}) | {"solute": None}
    run = rc.simulate(rc.load(site))
    ends = [run.path_lines([10, 1], retarded=True, solute=name)[0].points[-1, 0] for name in ("fast", "slow")]
    assert ends == pytest.approx([50, 30])


def small_chain(**overrides):
    parent = {"initial": {"peak": 1000, "center": [190, 180], "sigma": [40, 25]}, "decay": 6e-4}
    given = {
        "solute": None,
        "solutes": {"TCE": parent | {"products": {"VC": 0.5}}, "VC": {"decay": 2e-4}},
        "aquifer.immobile_porosity": 0.1,
        "aquifer.exchange_rate": 3e-4,
        "limits": [{"quantity": "concentration", "max": {"TCE": 9, "VC": 4}, "at": [[330, 230], [260, 200]]}],
    }
    return small_plume(**given | overrides)


SORBING = {
    "aquifer.bulk_density": 1600,
    "solutes.TCE.distribution_coefficient": 1e-4,
    "solutes.TCE.freundlich": {"exponent": 0.7, "reference": 100},
}


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, SORBING], ids=["linear", "freundlich"])
def test_a_schedule_is_as_cheap_as_slsqp_finds(more):
    site = small_chain(**more)
    plan = rc.optimize_schedule(site, ["A", "B"], verify=False)

    def run(rates):
        return rc.simulate(site, dict(zip("AB", 100 * rates.reshape(2, 3), strict=True))).to_dict()

    def room(rates):
        return [1 - one["value"] / one["bound"] for one in run(rates)["limits"]]

    rival = minimize(
        lambda rates: run(rates)["cost"]["operating"] / 1e5,
        np.full(6, 1.0),
        method="SLSQP",
        bounds=[(0, 4)] * 6,
        constraints={"type": "ineq", "fun": room},
        options={"ftol": 1e-4},
    )
    assert plan.feasible
    assert min(room(np.ravel(list(plan.schedule.values())) / 100)) > -1e-3
    assert 0 < plan.cost["operating"] <= 1.005e5 * rival.fun


@pytest.fixture(scope="module")
def plan():
    return rc.optimize_schedule(small_chain(), ["A", "B"], verify=False)


@pytest.mark.slow
def test_the_rebound_is_what_a_longer_run_without_pumping_shows(plan, tmp_path):
    run = rc.simulate(plan.site, plan.schedule)
    study, readings = rebound(run._timed, run._states)
    longer = small_chain(**{"time.periods": 13, "time.period_length": [500] * 3 + [365.25] * 10})
    expected = rc.simulate(longer, {name: rates + [0] * 10 for name, rates in plan.schedule.items()})
    found = readings[:, study.limit_rows.probe]
    for period in (3, 4, 13):
        both = [expected.concentration([[330, 230], [260, 200]], period, solute=one) for one in ("TCE", "VC")]
        assert found[period - 1] == pytest.approx(np.ravel(both), rel=0.01)
    rc.write_report(plan, tmp_path / "plan.html")
    page = (tmp_path / "plan.html").read_text("utf-8")
    assert all(text in page for text in ("Rebound", "wells.periods = [1, 3]", "The map over time: VC"))
    assert (found[3:] / [9, 9, 4, 4]).max() > 1.1
    assert page.count("If the pumps then stop, VC concentration at") == 2


def test_the_rebound_can_be_made_a_limit(plan):
    given = {"time.periods": 6, "wells.periods": [1, 3], "limits[1].when": [3, 4, 5, 6]}
    lasting = rc.optimize_schedule(small_chain(**given), ["A", "B"], verify=False)
    assert lasting.feasible
    assert not np.any([rates[3:] for rates in lasting.schedule.values()])
    assert lasting.cost["operating"] > 1.02 * plan.cost["operating"]


def test_plots_show_each_solute(plan):
    assert [axes.get_ylabel().split()[0] for axes in plots.limits(plan).axes] == ["TCE", "VC"]
    assert [axes.get_ylabel().split()[0] for axes in plots.budget(plan).axes] == ["TCE", "VC"]
    assert [plots.plume(plan, solute=name).axes[-1].get_ylabel() for name in ("vc", None)] == [
        "VC (ug/L)",
        "all solutes (ug/L)",
    ]


def sampled(plan, names):
    """Return rows of a laboratory's table, from an aquifer with half as much again of the plume."""
    truth = rc.simulate(small_chain(**{"solutes.TCE.initial.peak": 1500}), plan.schedule)
    return truth, [
        {"well": f"M{x}", "x": x, "y": y, "period": 1, "analyte": title, "result": float(value)}
        for x, y in ([190, 180], [230, 190], [270, 200], [310, 220])
        for name, title in zip(("TCE", "VC"), names, strict=True)
        for value in truth.concentration([x, y], 1, solute=name)
    ]


@pytest.mark.parametrize(
    ("names", "analyte"),
    [(["tce", "VC"], None), (["Trichloroethene", "Vinyl chloride"], None), (["p", "q"], ["TCE=p", "vc = q"])],
)
def test_an_update_learns_from_the_samples_of_each_solute(plan, names, analyte):
    truth, rows = sampled(plan, names)
    update = rc.update(small_chain(), plan, rows, analyte=analyte)
    assert [one["solute"] for one in update.to_dict()["samples"]] == ["TCE"] * 4 + ["VC"] * 4
    misses = np.log(
        [[one[key] / one["value"] for key in ("expected", "fitted")] for one in update.to_dict()["samples"]]
    )
    assert np.abs(misses[:, 1]).mean() < np.abs(misses[:, 0]).mean() / 3
    assert not all(one["met"] for one in truth.to_dict()["limits"])
    assert all(one["met"] for one in rc.simulate(truth._site, update.schedule).to_dict()["limits"])


def test_analytes_that_are_not_the_solutes_are_told_of(plan):
    with pytest.raises(rc.InputError, match=r"none of its analytes \(p, q\) is a solute \(TCE, VC\)"):
        rc.update(small_chain(), plan, sampled(plan, ["p", "q"])[1])
    update = rc.update(small_chain(), plan, sampled(plan, ["TCE", "q"])[1])
    assert any("no samples of VC, and q is not read" in note for note in update.warnings)
    row = {"well": "A", "period": 1, "concentration": {"TCE": 80, "VC": "<2"}}
    found = rc.update(small_chain(), plan, [row]).to_dict()["samples"]
    assert [(one["solute"], one["value"], one["non_detect"]) for one in found] == [
        ("TCE", 80, False),
        ("VC", 2, True),
    ]


def test_a_rehearsal_samples_every_solute(plan):
    site = small_chain(**{"uncertainty.detection_limit": {"VC": 0.1}})
    found = rc.rehearse(site, plan, trials=3, monitoring=5, strategies=["replan"], workers=1).to_dict()
    assert found["uncertainty"]["detection_limit"] == {"TCE": 0.9, "VC": 0.1}
    assert found["strategies"]["replan"]["miss"]["worst"] < found["strategies"]["fixed"]["miss"]["worst"]


@pytest.mark.slow
def test_the_examples_plan_holds_and_the_simple_one_does_not():
    given = tomllib.loads(example("solvents").read_text("utf-8"))
    plan = rc.optimize_schedule(rc.load(given), ["W3"])
    assert plan.to_dict()["verification"]["holds"]
    simple = deepcopy(given) | {"zones": []}
    for solute in simple["solutes"].values():
        solute.pop("products", None)
    hopeful = rc.optimize_schedule(rc.load(simple), ["W3"], verify=False, converge=False)
    assert not all(one["met"] for one in rc.simulate(plan.site, hopeful.schedule).to_dict()["limits"])
