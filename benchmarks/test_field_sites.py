"""Whole default designs on sites like real ones, each judged on a much finer model."""

from threading import Event, Thread

import baseline
import numpy as np
import psutil
import pytest
from conftest import seconds

import remedcore as rc
from remedcore._api.scoring import score
from remedcore._io.site.problems import problem, problems

SITES = {name: one for name, one in problems().items() if name != "capture"}


def worst_ratio(limits):
    """A head has no natural zero, so a tenth of a unit of length too far counts as 1.05."""

    def ratio(limit):
        way = 1 if limit["kind"] == "max" else -1
        return 1 + way * (limit["value"] - limit["bound"]) / (
            2 if limit["quantity"] == "head" else limit["bound"]
        )

    return max(map(ratio, limits))


def judged(name, plan, overrides=None):
    """Return the worst limit and the total cost on a problem's fine model."""
    fine = SITES[name].fine({well: plan.site.wells[well] for well in plan.schedule})
    run = rc.simulate(rc.load(SITES[name].site, overrides=fine | (overrides or {})), plan.schedule).to_dict()
    return worst_ratio(run["limits"]), run["cost"]["total"]


def designed(path):
    """Return the plan, its time, and the most memory that this process and its workers held together."""
    own, done, held, plans = psutil.Process(), Event(), [0], []

    def watch():
        while not done.wait(0.2):
            family = [own, *own.children(recursive=True)]
            held.append(
                sum(
                    one.as_dict(["memory_info"], None)["memory_info"].rss
                    for one in family
                    if one.is_running()
                )
            )

    Thread(target=watch, daemon=True).start()
    taken = seconds(lambda: plans.append(rc.design(rc.load(path))))
    done.set()
    return plans[0], taken, max(held)


def test_six_sites(note):
    aquifer = baseline.Aquifer(20, [(500, 300), (700, 300)])
    paths = {name: one.site for name, one in SITES.items()}
    before = seconds(lambda: baseline.optimize(aquifer))
    found = {name: designed(path) for name, path in paths.items()}
    yardstick = (before + seconds(lambda: baseline.optimize(aquifer))) / 2
    times = np.array([taken for _, taken, _ in found.values()]) / yardstick
    note(
        f"six sites: {np.exp(np.log(times).mean()):.2f} yardsticks of {yardstick:.1f} s (at most 2, aim 0.5)"
    )
    sound = []
    for name, (plan, taken, memory) in found.items():
        (worst, total), said = judged(name, plan), plan.to_dict()["verification"]
        own = "" if said["worst"] is None else f" (we say {said['worst']:.3f} +- {said['error']:.3f})"
        note(
            f"  {name}: {', '.join(plan.schedule)} in {taken:.0f} s ({taken / yardstick:.2f}), "
            f"{memory / 1e9:.1f} GB, "
            f"{said['nodes']:,} nodes; "
            f"{total:,.0f} ({total / SITES[name].best_known - 1:+.1%}), {worst:.3f}{own}"
        )
        sound += [said["holds"], worst <= 1.05, total <= 1.03 * SITES[name].best_known]
        if said["worst"] is not None:
            sound += [abs(said["worst"] - worst) <= said["error"] + 0.05, said["error"] < 0.1]
    assert all(sound)


@pytest.mark.parametrize("name", problems())
def test_the_best_known_schedule_holds_at_its_cost(name):
    found = score(problem(name), problem(name).best)
    assert (found["holds"], found["above_best"]) == (True, pytest.approx(0, abs=1e-4))


def test_hydraulic_capture(note):
    """Fowler et al. (2008) publish one well for $23,421."""
    site = rc.load(problem("capture").site)
    plans = [rc.design(site, seed=seed) for seed in range(10)]
    totals = [plan.cost["total"] for plan in plans]
    note(f"capture, 10 seeds: {min(totals):,.0f} to {max(totals):,.0f}")
    assert [len(plan.schedule) for plan in plans] == [1] * 10
    assert totals == pytest.approx([23_421] * 10, rel=0.02)
