"""What each kind of chemistry costs, against one solute that sorbs linearly."""

import tomllib

import baseline
import pytest
from conftest import seconds
from test_large_meshes import SCHEDULE, SPACING

import remedcore as rc
from remedcore._io.site.examples import example


def site(kind):
    """The paper's site on 29,161 nodes and one core. Every solute is limited at all 17 observation wells."""
    given = tomllib.loads(example("chang-hsiao").read_text("utf-8"))
    given["mesh"]["spacing"], given["resources"] = SPACING[29161], {"workers": 1}
    if kind == "two domains":
        given["aquifer"] |= {"immobile_porosity": 0.1, "exchange_rate": "1e-3 / d"}
    elif kind == "Freundlich":
        given["solute"]["freundlich"] = {"exponent": 0.7}
    elif kind == "chain of four":
        parent, names = given.pop("solute"), ["PCE", "TCE", "DCE", "VC"]
        given["solutes"] = {
            name: (parent if not at else {})
            | {"distribution_coefficient": f"{0.245 / 2**at} L/kg", "decay": f"{0.4 / (1 + at)} / year"}
            | {"products": dict.fromkeys(names[at + 1 :][:1], 0.74)}
            for at, name in enumerate(names)
        }
        given["limits"] = [
            limit | ({"solute": name} if limit["quantity"] == "concentration" else {})
            for limit in given["limits"]
            for name in (names if limit["quantity"] == "concentration" else names[:1])
        ]
    return rc.load(given)


@pytest.mark.parametrize(("kind", "most"), [("two domains", 1.3), ("chain of four", 4), ("Freundlich", 4)])
def test_a_simulation_with_its_gradient(race, kind, most):
    plain, reacting = site("plain"), site(kind)
    ratio = race(
        lambda: rc.sensitivities(plain, SCHEDULE),
        lambda: rc.sensitivities(reacting, SCHEDULE),
        rounds=9,
        target=f"(the chemistry's cost, at most {most})",
    )
    assert ratio <= most


def test_the_example(note):
    aquifer, plans = baseline.Aquifer(20, [(500, 300), (700, 300)]), []
    before = seconds(lambda: baseline.optimize(aquifer))
    taken = seconds(lambda: plans.append(rc.design(rc.load(example("solvents")))))
    yardstick = (before + seconds(lambda: baseline.optimize(aquifer))) / 2
    note(f"solvents: {taken:.0f} s, {taken / yardstick:.2f} yardsticks of {yardstick:.1f} s (at most 6)")
    simple = tomllib.loads(example("solvents").read_text("utf-8")) | {"zones": []}
    for solute in simple["solutes"].values():
        solute.pop("products", None)
    fine = {
        "mesh.spacing": 5,
        "mesh.refine": [{"around": "wells", "spacing": 1, "distance": 6}],
        "numerics.steps_per_period": 24,
    }
    worst = []
    for name, plan in (("whole", plans[0]), ("simple", rc.design(rc.load(simple)))):
        run = rc.simulate(rc.load(example("solvents"), overrides=fine), plan.schedule).to_dict()
        left = ", ".join(f"{one['solute']} {one['value']:.3g}" for one in run["limits"])
        worst.append(max(one["value"] / one["bound"] for one in run["limits"]))
        note(
            f"  {name}: {', '.join(plan.schedule)} for {plan.cost['total']:,.0f}, "
            f"{run['water']['extracted'][-1]:,.0f} m^3; on {run['nodes']:,} nodes it leaves {left}"
        )
    assert taken <= 6 * yardstick
    assert worst[0] <= 1.02 < worst[1]
