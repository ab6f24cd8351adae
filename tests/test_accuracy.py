"""Plans on meshes of the planner's own, against simulations on far finer ones that are written out."""

import json
from pathlib import Path

import numpy as np
import pytest
from sites import field_site, real

import remedcore as rc
from remedcore._aquifer.definition import Steps
from remedcore._mesh.sizes import Patch
from remedcore._planning.accuracy.choice import meshing
from remedcore._planning.accuracy.correction import Corrector
from remedcore._planning.accuracy.indicator import wanted_sizes
from remedcore._planning.accuracy.resolution import Resolution
from remedcore._planning.accuracy.verification import OnFinerModel
from remedcore._planning.rates.workspace import Workspace

STORED = Path(__file__).parent / "stored"
FINE = {
    "mesh__spacing": 10,
    "mesh__refine": [
        {"around": "wells", "spacing": 0.7, "distance": 8},
        {"polygon": [[80, 90], [420, 170], [420, 310], [80, 230]], "spacing": 2.5},
    ],
    "numerics": {"steps_per_period": 20, "stabilization": "supg"},
}
FLOW_ONLY = {"solute": None, "boundaries": [{"side": "west", "head": 50}, {"side": "east", "head": 48}]}


def worst(site, schedule, scale=1.0):
    run = rc.simulate(site, {name: scale * np.array(rates) for name, rates in schedule.items()})
    return max(limit["value"] / limit["bound"] for limit in run.to_dict()["limits"])


def on(site, steps=(4,), flow=(0,), wishes=()):
    """Return a site on its own mesh as the planner would take it."""
    definition = site._study.definition
    chosen = Steps(*(part * (site.periods // len(part)) for part in (steps, flow)))
    return Resolution(None, wishes, None, chosen).study(definition, ())


@pytest.mark.slow
def test_a_design_holds_wastes_nothing_and_knows_its_error():
    told = []
    plan, fine = rc.design(field_site(), progress=lambda doing, *_: told.append(doing)), field_site(**FINE)
    result = plan.to_dict()
    checked, truth = result["verification"], worst(fine, plan.schedule)
    assert (plan.feasible, checked["holds"], plan.warnings) == (True, True, [])
    assert abs(truth - checked["worst"]) < checked["error"] + 0.02 < 0.07
    assert truth < 1.02 < worst(fine, plan.schedule, 0.98)
    assert worst(plan.site, plan.schedule) == pytest.approx(result["limits"][0]["value"] / 5)
    assert result["limits"][0]["price"] > 0
    assert plan.gains.any()
    assert any("best cost" in line and "worst miss" in line and "next: " in line for line in told)
    # The site's own mesh would not have done.
    as_written = rc.optimize_schedule(field_site(), list(plan.schedule), verify=False)
    assert abs(worst(fine, as_written.schedule) - 1) > 0.1


@pytest.mark.parametrize(
    ("overrides", "options"),
    [
        ({"numerics": {"steps_per_period": 8}}, {}),
        ({"numerics": {}}, {}),
        ({"search__preset": "paper"}, {}),
        ({}, {"verify": False}),
        ({}, {"converge": False}),
    ],
    ids=str,
)
def test_when_the_mesh_is_taken_as_written(overrides, options):
    limits = [{"quantity": "drawdown", "min": 0.3, "at": [300, 300]}]
    plan = rc.optimize_schedule(field_site(**FLOW_ONLY, limits=limits, **overrides), ["B"], **options)
    assert plan.to_dict()["model"] == {
        "nodes": 315,
        "steps_per_period": plan.to_dict()["model"]["steps_per_period"],
        "refinements": 0,
        "chosen": None,
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    "place", [{"at": [283, 211]}, {"polygon": [[250, 180], [320, 180], [300, 260]]}], ids=str
)
def test_a_limit_on_the_head_at_a_well_is_read_at_a_third_of_its_radius(place):
    limits = [
        {"quantity": "drawdown", "min": 0.7, "at": [300, 300]},
        {"quantity": "drawdown", "max": 2, **place},
    ]
    site = field_site(
        **FLOW_ONLY,
        limits=limits,
        time__periods=1,
    )
    plan = rc.optimize_schedule(site)
    level = rc.simulate(site, plan.schedule).to_dict()["wells"]["B"]["head"]
    assert plan.to_dict()["verification"]["holds"]
    assert plan.schedule["A"][0] > 0
    assert level[0] - level[1] + plan.schedule["B"][0] * np.log(3) / (2 * np.pi * 120) == pytest.approx(
        2, abs=0.03
    )


def test_a_limit_out_of_reach_is_found_out_soon():
    site, told = field_site(wells__max_rate=15), []
    plan = rc.design(site, progress=lambda doing, *_: told.append(doing))
    nearest = plan.to_dict()["limits"][0]["value"]
    assert not plan.feasible
    assert nearest / 5 == pytest.approx(worst(field_site(**FINE), {"A": 15, "B": 15}), rel=0.05)
    assert f"{nearest:.5g} against 5" in plan.warnings[0]
    assert plan.to_dict()["search"]["solves"] <= 5
    assert not any("Correcting" in line for line in told)


def test_without_the_memory_for_the_finest_model_the_plan_is_not_confirmed():
    plan = rc.optimize_schedule(field_site(resources__memory="16 MB"), ["B"])
    checked = plan.to_dict()["verification"]
    assert (plan.feasible, checked["holds"]) == (True, False)
    assert "not confirmed" in " ".join(plan.warnings)
    assert "resources.memory" in " ".join(plan.warnings)
    assert abs(worst(field_site(**FINE), plan.schedule) - checked["worst"]) < checked["error"] + 0.05


@pytest.mark.slow
@pytest.mark.parametrize("peak", [300, 3000], ids=["wasteful", "missing"])
def test_any_judge_can_correct_a_plan(peak):
    """This one knows of another plume, and gives no estimate of its error."""
    working, judge = field_site()._study, field_site(solute__initial__peak=peak, mesh__spacing=20)
    start = np.array([rc.optimize_schedule(field_site(), ["B"], verify=False).schedule["B"]]).T
    judging = OnFinerModel(judge._study, None)
    found = Corrector(Workspace(working, [1]), judging).holding(judging([1], start)).schedule
    assert 0.95 < worst(judge, {"B": found.rates[:, 0]}) <= 1.001
    assert found.cost < 1.07 * rc.optimize_schedule(judge, ["B"], verify=False).cost["operating"]


@pytest.mark.slow
def test_a_stored_plan_runs_again_on_its_own_mesh(run, tmp_path):
    site, stored = STORED / "open-site.toml", STORED / "open-plan.json"
    (tmp_path / "new.json").write_text(run("schedule", site, "--wells", "W2", "--json")[1])
    for path in (tmp_path / "new.json", stored):
        plan, again = (
            json.loads(path.read_text()),
            run("simulate", site, "--schedule", path, "--as-planned", "--json"),
        )
        found = json.loads(again[1])
        assert found["nodes"] == plan["model"]["nodes"]
        assert found["cost"]["operating"] == pytest.approx(plan["cost"]["operating"])
        assert [one["value"] for one in found["limits"]] == pytest.approx(
            [one["value"] for one in plan["limits"]], rel=1e-4
        )
    status, _, err = run("simulate", site, "--schedule", stored, "--as-planned", "--set", "mesh.spacing=17")
    assert (status, "another mesh" in err) == (2, True)
    plan["model"]["chosen"]["cuts"] = "AAAA"
    (tmp_path / "bad.json").write_text(json.dumps(plan))
    status, _, err = run("simulate", site, "--schedule", "bad.json", "--as-planned")
    assert (status, "damaged" in err) == (2, True)


def test_every_mesh_sees_one_aquifer(tmp_path):
    """A raster whose cells no mesh follows, a zone, and a plume that is rough."""
    cells = np.exp(np.random.default_rng(0).normal(2, 1, (47, 67)))
    header = "ncols 67\nnrows 47\nxllcorner 0\nyllcorner 0\ncellsize 9"
    np.savetxt(tmp_path / "k.asc", cells, header=header, comments="")
    zones = [{"polygon": [[100, 90], [283, 110], [190, 301]], "porosity": 0.1}]
    given = {
        "aquifer__conductivity": str(tmp_path / "k.asc"),
        "solute__initial": str(tmp_path / "k.asc"),
        "zones": zones,
    }

    def spread(taken):
        runs = [
            rc.simulate(taken(field_site(mesh__spacing=size, **given))).to_dict() for size in (30, 20, 13)
        ]
        return np.ptp(
            np.log([[run["water"]["boundary_in"][-1], run["mass"]["in_aquifer"][0]] for run in runs]), axis=0
        )

    averaged = spread(lambda site: rc.Site(on(site)))
    assert (averaged < spread(lambda site: site) / 2).all()


def test_flow_on_longer_steps_converges_and_closes_its_budget():
    site, rates = rc.load(real(unconfined=True)), {"A": [150, 60, 220]}

    def final(flow):
        found = rc.simulate(rc.Site(on(site, (64,), (flow,))), rates).to_dict()
        assert found["water"]["imbalance"] < 1e-9
        assert found["mass"]["imbalance"] < 0.004 / flow
        return found["observations"]["P"]["concentration"][-1]

    errors = np.abs(np.array([final(2), final(8)]) / final(64) - 1)
    assert errors[1] < errors[0] / 3 < 0.01


def test_the_adjoint_refines_where_it_pays():
    site, rates = field_site(), np.full((4, 1), 150.0)
    truth, seen = worst(field_site(**FINE), {"B": 150}), on(field_site(mesh__spacing=10), (16,))
    adapted = on(site, (16,), wishes=(wanted_sizes(seen, [1], rates, 1000),))
    even = on(site, (16,), wishes=(Patch(np.zeros((1, 2)), 15, 1e4),))
    errors = [abs(worst(rc.Site(study), {"B": 150}) / truth - 1) for study in (adapted, even)]
    assert adapted.model.nodes < 1.5 * even.model.nodes
    assert errors[0] < errors[1] / 1.5


def test_steps_are_chosen_for_the_flow_and_the_chemistry():
    def steps(**overrides):
        return meshing(field_site(**overrides)._study, [0, 1]).screening.steps

    assert not any(steps(aquifer__storativity=1e-5).flow)
    assert all(steps(aquifer__storativity=0.2).flow)
    uneven = steps(time={"period_length": [100, 1900]}).transport
    assert uneven[1] > 10 * uneven[0]


def test_a_plans_own_site_serves_like_any_other():
    limits = [{"quantity": "concentration", "max": 5, "at": [400, 250]}]
    study = on(field_site(limits=limits, mesh__spacing=15))
    plan = rc.design(rc.Site(study))
    assert plan.feasible
    assert plan.to_dict()["verification"]["nodes"] > 3 * study.model.nodes


def test_a_run_that_rings_beside_a_well_is_repeated_with_damping():
    def run(rates, **numerics):
        graded = [{"around": "wells", "spacing": 0.7, "distance": 8}]
        site = field_site(mesh__refine=graded, mesh__spacing=15, numerics={"steps_per_period": 8} | numerics)
        result = rc.simulate(site, {"A": rates, "B": 100}).to_dict()
        return result["limits"][0]["value"], any("swung" in note for note in result["warnings"])

    late = [5, 0, 300, 400]
    assert run(late) == (pytest.approx(run(late, steps_per_period=48, theta=0.53)[0], rel=0.02), True)
    assert not run(400)[1]
