"""Regenerate the tables of docs/evidence/paper.md: `python benchmarks/paper.py [TABLE ...]`."""

import os
import re
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import remedcore as rc
from remedcore._io.site.examples import example
from remedcore._kernels.stages import Stages, Terminal, new_policy
from remedcore._kernels.sweeps import backward_sweep
from remedcore._planning.problem.dynamics import Remediation
from remedcore._planning.problem.pumping import Pumping

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT / "tests"))
PAPER = {"preset": "paper", "mirror": {"y": 300}}


def site(spacing=100, drilling=240, **overrides):
    return rc.load(
        example("chang-hsiao"), overrides={"mesh.spacing": spacing, "costs.drilling": drilling} | overrides
    )


class Remembering(ThreadPoolExecutor):
    """An executor for the paper's algorithm, whose rates for a network are the same in every search here."""

    def __init__(self):
        super().__init__(os.cpu_count())
        self.solved = {}

    def submit(self, solve, models, order):
        if (wells := order[1].wells) not in self.solved:
            self.solved[wells] = super().submit(solve, models, order)
        return self.solved[wells]


REMEMBERING = Remembering()


@cache
def design(spacing, drilling):
    return rc.design(site(spacing, drilling), verify=False)


@cache
def simple_design(drilling, population=70, crossover=0.7):
    search = PAPER | {"population": population, "crossover": crossover}
    return rc.design(site(100, drilling, search=search), verify=False, executor=REMEMBERING)


def pumping(plan):
    return {name: sum(rates) for name, rates in plan.schedule.items() if any(rates)}


def wells(plan):
    return f"{len(pumping(plan))}: {', '.join(pumping(plan))}"


def money(value):
    return f"${value:,.0f}"


def drilling():
    yield "Drilling", "Model", "Wells", "Operating cost", "Total cost", "Smallest volume (L/s x period)"
    printed = {0: ("7", "4.37"), 240: ("1", "502.59")}
    for price in (0, 20, 60, 120, 240):
        if price in printed:
            yield f"${price}/m", "paper", printed[price][0], "lost", "lost", printed[price][1]
        for spacing in (100, 20):
            plan = design(spacing, price)
            costs = money(plan.cost["operating"]), money(plan.cost["total"])
            yield f"${price}/m", f"{spacing} m", wells(plan), *costs, f"{min(pumping(plan).values()):.2f}"


def ignoring():
    yield "Drilling", "Paper", "100 m", "20 m"
    for price in (20, 60, 120, 240):
        blind = [
            design(mesh, 0).cost["operating"] + 120 * price * len(design(mesh, 0).schedule)
            for mesh in (100, 20)
        ]
        extra = (
            f"{cost / design(mesh, price).cost['total'] - 1:.1%}"
            for cost, mesh in zip(blind, (100, 20), strict=True)
        )
        yield f"${price}/m", "146.84%" if price == 240 else "lost", *extra


def zones():
    yield "Zone I (west)", "Zone II (east)", "Wells", "In zone I", "Total cost"
    for prices in ((0, 240), (240, 0), (60, 240), (240, 60)):
        halves = [
            {
                "polygon": [[west, 0], [east, 0], [east, 600], [west, 600]],
                "conductivity": conductivity,
                "drilling": price,
            }
            for (west, east), conductivity, price in zip(
                ((0, 450), (450, 1200)), ("1.29e-4 m/s", "8.62e-5 m/s"), prices, strict=True
            )
        ]
        zoned = site(50, zones=halves)
        plan = rc.design(zoned, verify=False)
        western = sum(zoned.wells[name][0] < 450 for name in plan.schedule)
        yield *(f"${price}/m" for price in prices), wells(plan), western, money(plan.cost["total"])


def sweep():
    yield "Population", "Crossover", "Wells", "Total cost", "Above the default search"
    for population, crossover in [
        (70, 0.5),
        (70, 0.6),
        (70, 0.7),
        (70, 0.8),
        (60, 0.7),
        (80, 0.7),
        (90, 0.7),
    ]:
        plan = simple_design(120, population, crossover)
        above = plan.cost["total"] / design(100, 120).cost["total"] - 1
        yield population, crossover, wells(plan), money(plan.cost["total"]), f"{above:.1%}"


def record():
    yield "Search", "Chromosomes", "Networks solved", "Saved"
    yield "Paper", "1,120", 217, "81%"
    for name, plan in (("Preset `paper`", simple_design(240)), ("Default", design(100, 240))):
        search = plan.to_dict()["search"]
        yield (
            name,
            f"{search['chromosomes']:,}",
            search["solves"],
            f"{1 - search['solves'] / search['chromosomes']:.0%}",
        )


def best_time(job, repeats):
    def once():
        start = time.perf_counter()
        job()
        return time.perf_counter() - start

    return min(once() for _ in range(repeats))


def sweep_times(spacing):
    import dense_sweep

    study, carried = site(spacing)._study, np.array([3, 4, 5, 6, 7, 8, 10])
    dynamics = Remediation(study, Pumping(study, [1, 4], [True, True], [False, False]))
    controls, endless = np.full((20, 2), 1200.0), np.full(7, np.inf)
    steps, hessian = dense_sweep.jacobians(dynamics, controls), np.tile(0.02 * np.eye(2), (20, 1, 1))
    misses = dynamics.outcome()[1][carried] - 0.5
    probes = study.limit_rows.probes.weights[study.limit_rows.probe[carried]].toarray()

    def low_rank():
        found = dynamics.pull_back(carried, np.ones(7), hessian)
        stages = Stages(
            controls,
            0 * controls,
            9 * controls,
            np.empty((0, 4)),
            found.gradient,
            hessian,
            found.slopes.copy(),
        )
        backward_sweep(
            stages,
            Terminal(misses, np.zeros(7), np.full(7, 1e-5), -endless, endless),
            new_policy(controls, np.zeros(7), 0),
            1e-6,
            0.0,
        )

    def dense():
        dense_sweep.backward(
            steps,
            np.ones((20, 2)),
            hessian,
            1e5 * probes.T @ misses,
            1e5 * probes.T @ probes,
            controls * np.nan,
        )

    with threadpool_limits(1):
        return study.model.nodes, best_time(dense, 3), best_time(low_rank, 20)


def sweeps():
    yield "Nodes", "Dense (ms)", "Low rank (ms)", "Low rank as a share of dense"
    for nodes, dense, low_rank in map(sweep_times, (100, 50)):
        yield nodes, f"{1e3 * dense:.1f}", f"{1e3 * low_rank:.2f}", f"{low_rank / dense:.2%}"


def constant():
    yield "Wells", "Constant rates", "Rates by period", "Saving"
    for names in (["C6"], ["C5", "C7"], ["C4", "C6", "C7"]):
        held, free = (
            rc.optimize_schedule(site(20, search={"constant_rates": flag}), names, verify=False).cost[
                "operating"
            ]
            for flag in (True, False)
        )
        yield ", ".join(names), money(held), money(free), f"{1 - free / held:.1%}"


def main():
    page, tables = (
        ROOT / "docs" / "evidence" / "paper.md",
        [drilling, ignoring, zones, sweep, record, sweeps, constant],
    )
    for table in tables:
        if sys.argv[1:] and table.__name__ not in sys.argv[1:]:
            continue
        header, *rows = table()
        text = "".join(f"| {' | '.join(map(str, row))} |\n" for row in (header, ["---"] * len(header), *rows))
        print(text, flush=True)
        marked = rf"(?<=<!-- {table.__name__} -->\n)(\|.*\n)*"
        page.write_text(re.sub(marked, text, page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
