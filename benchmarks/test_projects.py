"""Designs with a project's costs and rules, with a free end, and with wells anywhere."""

from collections import Counter
from pathlib import Path

from conftest import seconds
from test_field_sites import SITES, judged

import remedcore as rc
from remedcore._aquifer.run import Run
from remedcore._planning.problem.dynamics import Remediation

YEARLY = {"costs.per_year": 150000}
PROJECT = YEARLY | {"costs.plant": {"price": 400000, "rate": 500, "exponent": 0.7}, "time.management": 5}


def timed(name, overrides):
    plans = []
    taken = seconds(lambda: plans.append(rc.design(rc.load(SITES[name].site, overrides=overrides))))
    return plans[0], taken


def test_a_movable_well(note, monkeypatch):
    """Fowler et al. (2008) publish one well for $23,421; their genetic search took 385 simulations."""
    counts, found = Counter(), []

    def counted(owner, name, kind):
        method = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: counts.update([kind]) or method(*a, **k))

    counted(Run, "forward", "runs")
    counted(Remediation, "outcome", "runs")
    for owner, name in ((Run, "backward"), (Remediation, "pull_back"), (Remediation, "push_forward")):
        counted(owner, name, "derivatives")
    for seed in range(10):
        counts.clear()
        plan = rc.design(rc.load(Path(__file__).with_name("movable.toml")), seed=seed, workers=1)
        assert len(plan.schedule) == 1
        assert plan.to_dict()["verification"]["holds"]
        found.append((plan.cost["total"], counts["runs"], counts["derivatives"]))
    totals, runs, derivatives = (f"{min(one):,.0f} to {max(one):,.0f}" for one in zip(*found, strict=True))
    note(f"movable well, 10 seeds: {totals}; {runs} simulations and {derivatives} derivative runs")
    assert max(found)[0] <= 1.02 * 23_421


def test_a_free_end(note):
    fixed = {end: timed("tce", YEARLY | {"time.periods": end}) for end in range(1, 16)}
    totals = {end: plan.cost["total"] for end, (plan, _) in fixed.items() if plan.feasible}
    (plan, taken), best = timed("tce", YEARLY | {"goal.free_end": True}), min(totals, key=totals.get)
    note(
        f"free end: period {plan.finish} for {plan.cost['total']:,.0f}, against {best} for "
        f"{totals[best]:,.0f}; {taken:.0f} s is {taken / fixed[best][1]:.1f} times that horizon's time, and "
        f"{taken / fixed[15][1]:.1f} times that of 15 years (at most 3)"
    )
    assert plan.cost["total"] <= 1.01 * totals[best]
    assert taken <= 3 * fixed[best][1]


def test_a_projects_costs_and_rules(note):
    for name in ("tce", "two-aquifers"):
        (_, plain), (plan, taken) = timed(name, {}), timed(name, PROJECT)
        worst, total = judged(name, plan, PROJECT)
        note(
            f"{name} as a project: {total:,.0f}, {worst:.3f}; {taken / plain:.2f} times the time (at most 2)"
        )
        assert worst <= 1.05
        assert taken <= 2 * plain


def test_wells_anywhere(note):
    whole = {"wells.within": [[0, 0], [1200, 0], [1200, 900], [0, 900]]}
    listed, plain = timed("tce", {})
    before = judged("tce", listed)[1]
    for name, overrides in (("beside", whole), ("in place of", whole | {"wells.sites": None})):
        plan, taken = timed("tce", overrides)
        worst, total = judged("tce", plan)
        note(
            f"tce, wells anywhere {name} the candidates: {total:,.0f} ({total / before - 1:+.1%}), "
            f"{worst:.3f}; {taken / plain:.1f} times the time"
        )
        assert worst <= 1.05
        assert total <= before
