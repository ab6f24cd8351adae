"""What plans, simulations and checks say, from what `to_dict` returns."""

from itertools import accumulate, pairwise

from remedcore._report.sections import Result, Rows, Section, Sections, by_solute, figure, place
from remedcore._report.wording import Wording

MOST_ROWS = 12
_LIMIT = ("limit", "where", "period", "when", "value", "bound")


def plan_sections(plan: Result) -> Sections:
    cost, wells, units, words = plan["cost"], plan["wells"], plan["units"], Wording(plan)
    opening = "Plan" if plan["feasible"] else "No plan meets the limits. The closest"
    if plan.get("reliability") and not plan["feasible"]:
        opening = "No plan is reliable enough. The closest"
    opening = "No plan is within the budget. The cheapest" if plan["goal"]["least_cost"] else opening
    opening = "Interrupted. The best so far" if plan["interrupted"] else opening
    model = "Model: {nodes:,} nodes, steps a period: {steps_per_period}".format(**plan["model"])
    if code := plan["model"].get("modflow"):
        model = "Model: your own, of {modflow}, with {nodes:,} cells".format(**plan["model"])
    model += ", chosen by the planner" * bool(plan["model"]["chosen"])
    model += f"; it aims {plan['margin']:.0%} inside the limits" * bool(plan["margin"])
    ending = f"It ends {words.moment(plan['finish'])}, with period {plan['finish']}"
    if (left := plan["goal"]["mass_left"]) is not None:
        ending += f", and leaves {left:.4g} {units['mass']} in the aquifer"
    others = [
        (
            ", ".join(other["wells"]),
            words.money(other["cost"]["total"]),
            f"{other['cost']['total'] / (cost['total'] or 1) - 1:+.1%}",
        )
        for other in plan.get("search", {}).get("runners_up", [])
    ]
    lines = [
        f"{opening}: {', '.join(wells) or 'no wells'}",
        *_reliability(plan),
        _cost(plan),
        *_equipment(plan),
        ending,
    ]
    refined = plan["verification"]["limits"] if plan["feasible"] else []
    return {
        "verdict": Section(lines=[*lines, _verification(plan["verification"], code), model]),
        "wells": places(f"Wells ({units['length']})", {name: well["at"] for name, well in wells.items()}),
        "rates": Section(f"Rates ({units['rate']})", rows=_rates(plan), left=0),
        "chances": _chances(plan),
        "limits": _limits(plan),
        "refined": missed_limits(
            f"Limits that are missed {'in MODFLOW' if code else 'on the refined model'}", refined, words
        ),
        "others": Section("Next best networks", rows=[("wells", "total cost", "dearer by"), *others]),
    }


def percent(share: float) -> str:
    return f"{100 * share:.{1 + (0.99 < share < 1)}f}".rstrip("0").rstrip(".") + "%"


def worded_reliability(given: Result) -> str:
    found, low, high = (percent(given[key]) for key in ("found", "low", "high"))
    kind = "of your aquifers" if given["own"] else "drawn aquifers"
    interval = f"{low} to {high}, at 95% confidence"
    return f"{found} of {given['checked_on']:,} {kind} that it was not made on ({interval})"


def _reliability(plan: Result) -> list[str]:
    if not (given := plan.get("reliability")) or given["found"] is None:
        return []
    return [f"Reliability: asked for {percent(given['asked'])}, it holds in {worded_reliability(given)}"]


def _chances(plan: Result) -> Section:
    missed = sorted(
        (one for one in plan["limits"] if one.get("reliability", 1) < 1), key=lambda one: one["reliability"]
    )
    rows = [(*_described(one, Wording(plan)), percent(1 - one["reliability"])) for one in missed]
    title = "Limits that are missed in some aquifers, with their values in the site's own"
    return Section(title, rows=[(*_LIMIT, "missed in"), *rows], left=2, most=MOST_ROWS)


def _cost(result: Result) -> str:
    amounts = {key: Wording(result).money(value) for key, value in result["cost"].items()}
    return "Cost: {total} = {fixed} fixed + {operating} operating".format(**amounts)


def _equipment(plan: Result) -> list[str]:
    costs, rates = plan["fixed_costs"], zip(*(well["rates"] for well in plan["wells"].values()), strict=True)
    if not costs["pumps"] and not costs["plant"]:
        return []
    capacity = max(sum(rate for rate in row if rate > 0) for row in rates)
    names = {
        "wells": "wells",
        "pumps": "pumps",
        "plant": f"a plant of {figure(capacity)} {plan['units']['rate']}",
    }
    return [
        "Fixed: "
        + ", ".join(f"{Wording(plan).money(costs[key])} for {names[key]}" for key in names if costs[key])
    ]


def _rates(plan: Result) -> Rows:
    """A row for each management period, up to the finish."""
    words, wells, finish = Wording(plan), plan["wells"], plan["finish"]
    ends = sorted({min(end, finish) for end in accumulate(plan["time"]["management"] or [1] * finish)})
    rows = (
        (
            f"{first + 1}-" * (last > first + 1) + str(last),
            words.end(last),
            *(one["rates"][first] for one in wells.values()),
        )
        for first, last in pairwise([0, *ends])
    )
    return [("period", "until", *wells), *rows] if wells else ()


def places(title: str, named: dict[str, list[float]]) -> Section:
    return Section(title, rows=[(name, place(at)) for name, at in named.items()], left=2, headed=False)


def not_run(code: str, what: str) -> str:
    advice = (
        "--confirm mf6 runs it" if code == "MODFLOW 6" else "export-modflow writes the model, ready to run"
    )
    return f"MODFLOW has not been run on {what}; {advice}"


def _verification(found: Result, code: str | None) -> str:
    if code and found["holds"] is None:
        return not_run(code, "this plan")
    if found["holds"] is None:
        return "Refined model: not checked"
    worst = (
        ""
        if found["worst"] is None
        else f"; the worst concentration is {found['worst']:.3f} times its limit"
        + f", give or take {found['error']:.3f}" * (not code)
    )
    missed = not all(limit["met"] for limit in found["limits"])
    verdict = "holds" if found["holds"] else "does NOT hold" if missed else "is NOT confirmed"
    judge = (
        f"MODFLOW 6 ({found['runs']} run{'s' * (found['runs'] > 1)})"
        if code
        else f"Refined model ({found['nodes']:,} nodes)"
    )
    return f"{judge}: the plan {verdict}{worst}"


def _described(limit: Result, words: Wording) -> tuple[object, ...]:
    bound = f"{limit['kind']} {limit['bound']:g} {limit['unit']}"
    when = limit["period"], words.end(limit["period"])
    return limit["name"], place(limit["where"]), *when, f"{limit['value']:.5g}", bound


def missed_limits(title: str, limits: list[Result], words: Wording) -> Section:
    """The worst come first."""
    missed = [(abs(one["value"] - one["bound"]), one) for one in limits if not one["met"]]
    missed.sort(key=lambda pair: -pair[0] / pair[1]["scale"])
    rows = [(*_described(limit, words), miss) for miss, limit in missed]
    return Section(title, rows=[(*_LIMIT, "missed by"), *rows], left=2, most=MOST_ROWS)


def _limits(result: Result) -> Section:
    """List the limits that are missed, or else those that bind."""
    words, limits = Wording(result), result["limits"]
    if missed := missed_limits("Missed limits", limits, words):
        return missed
    if not (binding := [limit for limit in limits if limit.get("price")]):
        met = "Every limit is met" + ", and none binds" * ("feasible" in result)
        return Section(lines=[f"{met}."] * bool(limits))
    rows = [
        (
            *_described(limit, words),
            "{by:g} {unit}".format(**limit["eased"]),
            words.money(limit["eased"]["saves"]),
        )
        for limit in sorted(binding, key=lambda limit: -limit["eased"]["saves"])
    ]
    title = "Binding limits, and what easing each would save"
    return Section(title, rows=[(*_LIMIT, "eased by", "saves"), *rows], left=2, most=MOST_ROWS)


def simulation_sections(run: Result) -> Sections:
    units, mass, cost = run["units"], run["mass"], run["cost"]["total"]
    periods, words = len(run["times"]) - 1, Wording(run)
    span = f"{periods} period{'s' * (periods > 1)}, {words.length(periods)}"
    ending = [f"The clean-up ends {words.moment(run['finish'])}"] * (run["finish"] < periods)
    size = f"cells of your {run['model']['modflow']} model" if "model" in run else "nodes"
    opening = f"{run['nodes']:,} {size}, {span}; wells: {', '.join(run['wells']) or 'none'}"
    solutes = [name or "concentration" for name in by_solute(run["plant"]["influent"])]
    header = ["", f"head ({units['length']})", *(f"{name} ({units['concentration']})" for name in solutes)]
    ends = (
        [
            name,
            f"{seen['head'][-1]:.3f}",
            *(values[-1] for values in by_solute(seen["concentration"]).values()),
        ]
        for name, seen in run["observations"].items()
    )
    keys = [key for key in ("water_in", "water_out", "mass_in", "mass_out") if mass or "water" in key]
    crossed = [[name, *(one[key][-1] for key in keys)] for name, one in run["boundaries"].items()]
    return {
        "verdict": Section(lines=[opening, *ending, *[_cost(run)] * bool(cost)]),
        "observations": Section("At the end", rows=[header, *ends]),
        "mass": _budget(f"Solute ({units['mass']})", mass),
        "water": _budget(f"Water ({units['length']}^3)", run["water"]),
        "boundaries": Section(
            "By boundary",
            rows=[["", *(key.replace("_", " ") for key in keys)], *crossed * (len(crossed) > 1)],
        ),
        "limits": _limits(run),
    }


def _budget(title: str, budget: Result | None) -> Section:
    if not budget:
        return Section()
    named = budget.get("solutes", {})
    columns, header = [*named.values()] or [budget], [("", *named)] * bool(named)
    totals = [("at the start", *(one["in_aquifer"][0] for one in columns))] if "in_aquifer" in budget else []
    totals += [
        (key.replace("_", " ").replace("immobile", "of which immobile"), *(one[key][-1] for one in columns))
        for key in columns[0]
        if key != "imbalance" and budget[key][-1]
    ]
    imbalance = ("relative imbalance", *(f"{one['imbalance']:.1e}" for one in columns))
    return Section(title, rows=[*header, *totals, imbalance], headed=bool(named))


def check_sections(found: Result) -> Sections:
    shape, numerics, counts, length = (
        found["quality"],
        found["numerics"],
        found["counts"],
        found["units"]["length"],
    )
    own = found.get("modflow") or {}
    rows = [
        (
            "grid" if own else "mesh",
            f"{found['nodes']:,} " + ("active cells" if own else f"nodes, {found['elements']:,} elements"),
        ),
        *(
            (key.replace("_", " "), ", ".join(one) if isinstance(one, list) else str(one))
            for key, one in own.items()
            if one
        ),
        ("edges", f"{shape['shortest_edge']:.4g} to {shape['longest_edge']:.4g} {length}"),
        ("aspect ratio", f"up to {shape['aspect_ratio']:.3g}"),
        ("angles", f"{shape['smallest_angle']:.0f} to {shape['largest_angle']:.0f} degrees"),
        ("periods", str(found["periods"])),
        *((key + ", by place and period" * (key == "limits"), str(count)) for key, count in counts.items()),
        *((key, str(value)) for key, value in numerics.items() if value is not None and not own),
        *[("advection", numerics["stabilization"])] * bool(own and numerics["stabilization"]),
    ]
    if found["courant"] is not None:
        rows.append(
            (
                "Peclet number",
                "unbounded" if found["peclet"] is None else f"up to {found['peclet']:.3g} before pumping",
            )
        )
        rows.append(("Courant number", f"up to {found['courant']:.3g} before pumping"))
    rows += [
        (f"memory to {job.replace('_', ' ')}", f"about {max(size / 1e6, 1):,.0f} MB")
        for job, size in found["memory"].items()
    ]
    return {
        "verdict": Section(lines=["The site is valid."]),
        "model": Section(rows=rows, left=2, headed=False),
    }
