"""What plans, simulations and checks say, from what `to_dict` returns."""

from remedcore._report.sections import Result, Section, Sections, money, place

MOST_ROWS = 12


def plan_sections(plan: Result) -> Sections:
    cost, wells, units = plan["cost"], plan["wells"], plan["units"]
    opening = "Plan" if plan["feasible"] else "No plan meets the limits. The closest"
    opening = "Interrupted. The best so far" if plan["interrupted"] else opening
    costs = "Cost: {total} = {fixed} fixed + {operating} operating".format(
        **{key: money(cost[key]) for key in cost}
    )
    model = "Model: {nodes:,} nodes, steps a period: {steps_per_period}".format(**plan["model"])
    model += ", chosen by the planner" * bool(plan["model"]["chosen"])
    model += f"; it aims {plan['margin']:.0%} inside the limits" * bool(plan["margin"])
    rates = enumerate(zip(*(well["rates"] for well in wells.values()), strict=True), start=1)
    others = [
        (
            ", ".join(other["wells"]),
            money(other["cost"]["total"]),
            f"{other['cost']['total'] / (cost['total'] or 1) - 1:+.1%}",
        )
        for other in plan.get("search", {}).get("runners_up", [])
    ]
    return {
        "verdict": Section(
            lines=[
                f"{opening}: {', '.join(wells) or 'no wells'}",
                costs,
                _verification(plan["verification"]),
                model,
            ]
        ),
        "wells": places(f"Wells ({units['length']})", {name: well["at"] for name, well in wells.items()}),
        "rates": Section(
            f"Rates ({units['rate']})", rows=[("period", *wells), *((at, *row) for at, row in rates)], left=0
        ),
        "limits": _limits(plan),
        "others": Section("Next best networks", rows=[("wells", "total cost", "dearer by"), *others]),
    }


def places(title: str, named: dict[str, list[float]]) -> Section:
    return Section(title, rows=[(name, place(at)) for name, at in named.items()], left=2, headed=False)


def _verification(found: Result) -> str:
    if found["holds"] is None:
        return "Refined model: not checked"
    worst = (
        ""
        if found["worst"] is None
        else f"; the worst concentration is {found['worst']:.3f} times its limit, "
        f"give or take {found['error']:.3f}"
    )
    missed = not all(limit["met"] for limit in found["limits"])
    verdict = "holds" if found["holds"] else "does NOT hold" if missed else "is NOT confirmed"
    return f"Refined model ({found['nodes']:,} nodes): the plan {verdict}{worst}"


def _limits(result: Result) -> Section:
    """List the limits that are missed or that bind."""
    shown = [limit for limit in result["limits"] if not limit["met"] or limit.get("price")]
    shown.sort(key=lambda limit: -(limit.get("price") or abs(limit["value"] - limit["bound"])))
    if not shown:
        met = "Every limit is met" + ", and none binds" * ("feasible" in result)
        return Section(lines=[f"{met}."] * bool(result["limits"]))
    missed = not all(limit["met"] for limit in shown)
    rows = [
        (
            limit["name"],
            place(limit["where"]),
            limit["period"],
            f"{limit['value']:.5g}",
            f"{limit['kind']} {limit['bound']:g} {limit['unit']}",
            abs(limit["value"] - limit["bound"]) if missed else money(limit["price"]),
        )
        for limit in shown
    ]
    title = (
        "Missed limits"
        if missed
        else "Binding limits (price: the saving for each unit by which one is eased)"
    )
    header = ("limit", "where", "period", "value", "bound", "missed by" if missed else "price")
    return Section(title, rows=[header, *rows], left=2, most=MOST_ROWS)


def simulation_sections(run: Result) -> Sections:
    units, mass, cost = run["units"], run["mass"], run["cost"]["operating"]
    span = f"{len(run['times']) - 1} periods, {run['times'][-1]:g} {units['time']}"
    opening = f"{run['nodes']:,} nodes, {span}; wells: {', '.join(run['wells']) or 'none'}"
    header = ["", f"head ({units['length']})", f"concentration ({units['concentration']})"][
        : 3 if mass else 2
    ]
    ends = (
        [name, f"{seen['head'][-1]:.3f}", *(seen["concentration"] or [])[-1:]]
        for name, seen in run["observations"].items()
    )
    keys = [key for key in ("water_in", "water_out", "mass_in", "mass_out") if mass or "water" in key]
    crossed = [[name, *(one[key][-1] for key in keys)] for name, one in run["boundaries"].items()]
    return {
        "verdict": Section(lines=[opening, *[f"Operating cost: {money(cost)}"] * bool(cost)]),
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
    totals = [("at the start", budget["in_aquifer"][0])] if "in_aquifer" in budget else []
    totals += [
        (key.replace("_", " "), budget[key][-1]) for key in budget if key != "imbalance" and budget[key][-1]
    ]
    return Section(title, rows=[*totals, ("relative imbalance", f"{budget['imbalance']:.1e}")], headed=False)


def check_sections(found: Result) -> Sections:
    shape, numerics, counts, length = (
        found["quality"],
        found["numerics"],
        found["counts"],
        found["units"]["length"],
    )
    rows = [
        ("mesh", f"{found['nodes']:,} nodes, {found['elements']:,} elements"),
        ("edges", f"{shape['shortest_edge']:.4g} to {shape['longest_edge']:.4g} {length}"),
        ("aspect ratio", f"up to {shape['aspect_ratio']:.3g}"),
        ("angles", f"{shape['smallest_angle']:.0f} to {shape['largest_angle']:.0f} degrees"),
        ("periods", str(found["periods"])),
        *((key, str(count)) for key, count in counts.items()),
        *((key, str(value)) for key, value in numerics.items()),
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
