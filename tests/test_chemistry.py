"""Chains, two domains and nonlinear sorption, against answers that owe nothing to the kernels."""

import numpy as np
import pytest
from adepy.uniform import mpne
from scipy.integrate import solve_ivp
from scipy.special import erfc, erfcx
from sites import SCHEDULE, everything, reacting, real, strip

import remedcore as rc
from remedcore._aquifer.ports import Need
from remedcore._aquifer.run import Run
from remedcore._planning.problem.pumping import Pumping

FLUX, POROSITY, DENSITY, DISPERSIVITY = 0.25, 0.25, 1600, 2
X = np.arange(0, 81.0, 2)
POINTS = np.column_stack([X, np.full(len(X), 0.5)])
FREUNDLICH = {"freundlich": {"exponent": 0.6, "reference": 2}}
LANGMUIR = {"langmuir": {"capacity": "1 mg/kg"}}


def column(solutes, inlet, days, aquifer=(), **numerics):
    site = strip(150, 0.5, solutes=solutes, time={"periods": 2, "period_length": days / 2})
    del site["solute"]
    site["aquifer"] |= dict(aquifer)
    site["boundaries"][0]["concentration"] = inlet
    return rc.simulate(rc.load(site | ({"numerics": numerics} if numerics else {})))


def assert_balanced(run):
    for budget in (mass := run.to_dict()["mass"]).get("solutes", {"": mass}).values():
        gained = sum(np.array(budget.get(key, 0)) for key in GAINS)
        lost = sum(np.array(budget[key]) for key in ("removed", "boundary_out", "decayed"))
        stored = np.array(budget["in_aquifer"])
        assert stored - stored[0] == pytest.approx(gained - lost, abs=1e-9 * stored.max())
        assert budget["imbalance"] < 1e-9


GAINS = ("injected", "recharge", "boundary_in", "from_storage", "sources", "produced")


def decaying(x, t, decay, speed):
    """Bear's (1972) column with a fixed inlet."""
    spread = DISPERSIVITY * speed
    fast, width = np.sqrt(speed**2 + 4 * decay * spread), 2 * np.sqrt(spread * t)
    ahead = (x + fast * t) / width
    behind = np.exp(x * (speed - fast) / (2 * spread)) * erfc((x - fast * t) / width)
    return (behind + np.exp(x * (speed + fast) / (2 * spread) - ahead**2) * erfcx(ahead)) / 2


def test_the_chain_of_sun_petersen_and_clement():
    """Their (1999) transformation makes each member a sum of columns with one solute."""
    names, decay, yields = ["PCE", "TCE", "DCE", "VC"], [0.075, 0.05, 0.02, 0.01], [0.79, 0.74, 0.64]
    solutes = {name: {"decay": rate} for name, rate in zip(names, decay, strict=True)}
    for parent, product, gain in zip(names, names[1:], yields, strict=False):
        solutes[parent]["products"] = {product: gain}
    run, exact = column(solutes, {"PCE": 1}, 50), []
    for i, name in enumerate(names):
        mix = [
            np.prod([yields[k] * decay[k] / (decay[k] - decay[i]) for k in range(j, i)]) for j in range(i + 1)
        ]
        exact.append(
            mix[0] * decaying(X, 50, decay[i], FLUX / POROSITY) - np.dot(mix[:i], exact or np.zeros((0, 1)))
        )
        assert run.concentration(POINTS, solute=name) == pytest.approx(exact[i], abs=0.002 * exact[i].max())
    assert_balanced(run)
    budgets = run.to_dict()["mass"]["solutes"]
    for parent, product, gain in zip(names, names[1:], yields, strict=False):
        assert budgets[product]["produced"] == pytest.approx(gain * np.array(budgets[parent]["decayed"]))


def by_lines(days, inlet, decay, yields, isotherms, still=0.0, exchange=0.0, share=0.0):
    """Integrate the masses of a chain in both domains on a fine grid. Return (domains, solutes, X)."""
    x, count, table = np.linspace(0, 120, 481), len(decay), np.append(0, np.geomspace(1e-12, 20, 6000))
    parts = [(POROSITY, 1 - share), (still or 1, share)]
    held = [[water * table + solids * DENSITY * one(table) for one in isotherms] for water, solids in parts]

    def dissolved(masses):
        found = [
            [np.interp(m, h, table) for m, h in zip(*pair, strict=True)]
            for pair in zip(masses, held, strict=True)
        ]
        (found := np.array(found))[0, :, 0] = inlet
        return found

    def change(_, flat):
        masses = flat.reshape(len(x), 2, count).transpose(1, 2, 0)
        c, u = dissolved(masses)
        found = -np.array(decay)[:, None] * masses
        found[:, 1:] -= np.array(yields)[:, None] * found[:, :-1]
        found += exchange * np.array([u - c, c - u])
        flux = FLUX * ((c[:, 1:] + c[:, :-1]) / 2 - DISPERSIVITY * np.diff(c) / x[1])
        found[0, :, 1:-1] -= np.diff(flux) / x[1]
        found[0, :, [0, -1]] = 0
        return found.transpose(2, 0, 1).ravel()

    band = {"lband": 2 * count, "uband": 2 * count}
    end = solve_ivp(change, (0, days), np.zeros(2 * count * len(x)), "LSODA", rtol=1e-6, atol=1e-9, **band).y
    return dissolved(end[:, -1].reshape(len(x), 2, count).transpose(1, 2, 0))[..., np.searchsorted(x, X)]


@pytest.mark.slow
@pytest.mark.parametrize("exponent", [1, 0.7])
def test_a_chain_with_unequal_retardation_in_two_domains(exponent):
    kd, decay, yields = [3e-4, 1.2e-4, 2e-5], [0.02, 0.012, 0.006], [0.8, 0.7]
    solutes = {
        name: {"distribution_coefficient": kd[at], "decay": decay[at]}
        | ({"products": {"ABC"[at + 1]: yields[at]}} if at < 2 else {})
        | ({"freundlich": {"exponent": exponent}} if exponent != 1 else {})
        for at, name in enumerate("ABC")
    }
    silt = {"immobile_porosity": 0.15, "exchange_rate": 0.01, "immobile_sorbent": 0.6}
    run = column(solutes, {"A": 1}, 90, silt)
    isotherms = [lambda c, own=own: own * c**exponent for own in kd]
    exact = by_lines(90, [1, 0, 0], decay, yields, isotherms, 0.15, 0.01, 0.6)
    for (domain, at), name in zip(np.ndindex(2, 3), "ABCABC", strict=True):
        found, wanted = run.concentration(POINTS, solute=name, immobile=domain), exact[domain, at]
        assert found == pytest.approx(wanted, abs=0.005 * wanted.max())
    assert_balanced(run)


@pytest.mark.parametrize("share", [None, 0.2])
def test_nevilles_column(share):
    """Neville, Ibaraki and Sudicky (2000), as the adepy package has it."""
    silt = {"immobile_porosity": 0.15, "exchange_rate": 0.008, "immobile_sorbent": share}
    run = column({"A": {"distribution_coefficient": 1e-4, "decay": 0.004}}, 1, 70, silt)
    mobile = POROSITY / (POROSITY + 0.15)
    given = {"phi": mobile, "f": 1 - share if share else mobile, "alfa": 0.008, "km": 1e-4, "kim": 1e-4}
    given |= dict.fromkeys(["lamb", "lsm1", "lim", "lsim1"], 0.004) | {"inflowbc": "dirichlet"}
    for output in ("mobile", "immobile"):
        exact = [
            mpne(1, x, 70, FLUX / POROSITY, DISPERSIVITY, 0.4, DENSITY, output=output, **given) for x in X[1:]
        ]
        found = run.concentration(POINTS[1:], immobile=output == "immobile")
        assert found == pytest.approx(np.ravel(exact), abs=0.002)
    assert_balanced(run)


@pytest.mark.parametrize(
    ("given", "isotherm"),
    [
        ({"freundlich": {"exponent": 0.7, "reference": 2}}, lambda c: 3e-4 * c * (c / 2 + 1e-300) ** -0.3),
        ({"freundlich": {"exponent": 0.4, "reference": 2}}, lambda c: 3e-4 * c * (c / 2 + 1e-300) ** -0.6),
        ({"freundlich": {"exponent": 1.4}}, lambda c: 3e-4 * c**1.4),
        # 0.3 L/kg and 1 mg/L would give 0.3 mg/kg.
        ({"langmuir": {"capacity": 6e-7}}, lambda c: 3e-4 * c / (1 + 0.3 * c / 0.6)),
    ],
    ids=["0.7", "0.4", "1.4", "langmuir"],
)
def test_a_column_with_an_isotherm(given, isotherm):
    run = column({"A": {"distribution_coefficient": "0.3 L/kg", "decay": 0.002} | given}, 5, 100)
    exact = by_lines(100, [5], [0.002], [], [isotherm])[0, 0]
    assert run.concentration(POINTS) == pytest.approx(exact, abs=0.01 * 5)
    assert_balanced(run)


@pytest.mark.parametrize("isotherm", [None, FREUNDLICH, LANGMUIR], ids=["linear", "freundlich", "langmuir"])
@pytest.mark.parametrize("silt", [False, True], ids=["one domain", "two"])
@pytest.mark.parametrize("numerics", [{}, {"stabilization": "upwind", "theta": 0.6}], ids=str)
@pytest.mark.parametrize("kind", [{}, {"unconfined": True, "layered": True}], ids=["plane", "water table"])
def test_each_solutes_budget_closes(kind, numerics, silt, isotherm):
    assert_balanced(rc.simulate(rc.load(reacting(real(**kind, **numerics), True, silt, isotherm)), SCHEDULE))


def at_nodes(site, **options):
    return rc.simulate(rc.load(site), SCHEDULE).concentration(everything()["mesh"]["nodes"], **options)


@pytest.mark.parametrize("isotherm", [None, FREUNDLICH], ids=["linear", "freundlich"])
@pytest.mark.parametrize("kind", [{}, {"layered": True}], ids=["plane", "layered"])
def test_a_very_fast_exchange_gives_one_domain(kind, isotherm):
    one, two = (reacting(real(**kind), True, False, isotherm) for _ in range(2))
    for part in (two["aquifer"], two["zones"][0], *two.get("layers", [])[1:]):
        part |= {"porosity": 0.4 * part["porosity"], "immobile_porosity": 0.6 * part["porosity"]}
    two["aquifer"]["exchange_rate"] = 1e7
    for name in "AC":  # only the mobile water lets it diffuse
        two["solutes"][name]["diffusion"] /= 0.4
    for name in "ABC":
        assert at_nodes(two, solute=name) == pytest.approx(at_nodes(one, solute=name), abs=1e-6)


@pytest.mark.parametrize("silt", [False, True], ids=["one domain", "two"])
@pytest.mark.parametrize("given", [{"freundlich": {"exponent": 1}}, {"langmuir": {"capacity": 1e9}}], ids=str)
def test_an_isotherm_that_is_straight_gives_linear_sorption(given, silt):
    straight, linear = (reacting(real(True, True), True, silt, one) for one in (given, None))
    assert at_nodes(straight, solute="C") == pytest.approx(at_nodes(linear, solute="C"), abs=1e-9)


def test_solutes_that_do_not_react_move_as_each_would_alone():
    alone = [real(True, theta=0.6), real(True, theta=0.6)]
    alone[1]["solute"], alone[1]["sources"] = {"decay": 2e-3, "initial": 3, "diffusion": 0.1}, []
    both = real(True, theta=0.6) | {"solute": None, "limits": []}
    both["solutes"], both["sources"][0]["solute"] = {"x": alone[0]["solute"], "y": alone[1]["solute"]}, "x"
    for name, site in zip("xy", alone, strict=True):
        assert at_nodes(both, solute=name) == pytest.approx(at_nodes(site), rel=1e-12)


def test_ripples_below_zero_do_no_harm():
    solute = {"distribution_coefficient": 3e-4, "freundlich": {"exponent": 0.5}}
    sharp = {"longitudinal_dispersivity": 0.01, "transverse_dispersivity": 0}
    run = column({"A": solute}, 5, 60, sharp, stabilization="none", theta=0.5, steps_per_period=6)
    assert -1 < run._states[:, run._site._study.model.nodes :].min() < 0
    assert_balanced(run)


def hard_step(most_iterations):
    solute = {"distribution_coefficient": 3e-4, "freundlich": {"exponent": 0.3}}
    site = rc.load(strip(solute=solute, numerics={"steps_per_period": 1, "theta": 1}))
    run = Run(site._study.model, Pumping(site._study, (), (), ()).ports, Need("a test", 0))
    (sorption,) = run.stepper.transports
    sorption.most_iterations = most_iterations
    run.forward(np.zeros((1, 0)))
    return sorption.cuts, np.array(run.stepper.states)[1]


def test_a_step_that_does_not_converge_is_cut_and_still_gives_the_whole_steps_answer():
    (never, whole), (cuts, in_parts) = hard_step(1000), hard_step(12)
    assert never == 0 < cuts
    assert in_parts == pytest.approx(whole, abs=1e-9)


def test_a_step_that_fails_even_when_cut_is_an_error():
    with pytest.raises(rc.InputError, match=r"solute: its sorption does not converge in period 1.* at \["):
        hard_step(1)
