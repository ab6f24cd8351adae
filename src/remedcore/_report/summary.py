"""Results as plain text, from what `to_dict` returns."""

from collections.abc import Sequence
from typing import Any

Result = dict[str, Any]

MOST_ROWS = 12


def printable(text: str) -> str:
    """Spell out any control characters, so that a name cannot drive the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def table(rows: Sequence[Sequence[object]], left: int = 1) -> str:
    cells = [
        [printable(_figure(cell) if isinstance(cell, float) else str(cell)) for cell in row] for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = (
        "  ".join(
            cell.ljust(widths[at]) if at < left else cell.rjust(widths[at]) for at, cell in enumerate(row)
        )
        for row in cells
    )
    return "\n".join(f"  {line}".rstrip() for line in lines)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 9999.5 else f"{value + 0.0:.4g}"


def money(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.2f}"


def place(where: str | list[float]) -> str:
    return where if isinstance(where, str) else "(" + ", ".join(f"{round(x, 2):.12g}" for x in where) + ")"


def page(result: Result, *parts: str) -> str:
    return "\n\n".join(part for part in (printable(result["title"]), *parts) if part)


def plan_summary(plan: Result) -> str:
    cost, wells, units = plan["cost"], plan["wells"], plan["units"]
    names = printable(", ".join(wells)) or "no wells"
    verdict = f"Plan: {names}" if plan["feasible"] else f"No plan meets the limits. The closest: {names}"
    verdict = f"Interrupted. The best so far: {names}" if plan["interrupted"] else verdict
    costs = "Cost: {total} = {fixed} fixed + {operating} operating".format(
        **{key: money(cost[key]) for key in cost}
    )
    model = "Model: {nodes:,} nodes, steps a period: {steps_per_period}".format(**plan["model"])
    if plan["model"]["refinements"]:
        model += f", rounds of refinement: {plan['model']['refinements']}"
    parts = ["\n".join([verdict, costs, model, _verification(plan["verification"])])]
    if wells:
        places = [(name, place(well["at"])) for name, well in wells.items()]
        rates = enumerate(zip(*(well["rates"] for well in wells.values()), strict=True), start=1)
        parts.append(f"Wells ({units['length']})\n" + table(places, left=2))
        parts.append(
            f"Rates ({units['rate']})\n"
            + table([("period", *wells), *((at, *row) for at, row in rates)], left=0)
        )
    parts.append(_limits(plan))
    if runners_up := plan.get("search", {}).get("runners_up"):
        rows = [(", ".join(other["wells"]), money(other["cost"]["total"])) for other in runners_up]
        parts.append("Next best networks\n" + table(rows))
    return page(plan, *parts)


def _verification(found: Result) -> str:
    if found["holds"] is None:
        return "Refined model: not checked"
    worst = (
        "" if found["worst"] is None else f"; the worst concentration is {found['worst']:.3f} times its limit"
    )
    verdict = "holds" if found["holds"] else "does NOT hold"
    return f"Refined model ({found['nodes']:,} nodes): the plan {verdict}{worst}"


def _limits(result: Result) -> str:
    """List the limits that are missed or that bind."""
    shown = [limit for limit in result["limits"] if not limit["met"] or limit.get("price")]
    shown.sort(key=lambda limit: -(limit.get("price") or abs(limit["value"] - limit["bound"])))
    if not shown:
        return "Every limit is met, and none binds." if result["limits"] else ""
    missed = not shown[0]["met"]
    rows: list[Sequence[object]] = [
        ("limit", "where", "period", "value", "bound", "missed by" if missed else "price")
    ]
    for limit in shown[:MOST_ROWS]:
        bound = f"{limit['kind']} {limit['bound']:g} {limit['unit']}"
        last = abs(limit["value"] - limit["bound"]) if missed else money(limit["price"])
        rows.append(
            (limit["name"], place(limit["where"]), limit["period"], f"{limit['value']:.5g}", bound, last)
        )
    title = (
        "Missed limits"
        if missed
        else "Binding limits (price: the saving for each unit by which one is eased)"
    )
    more = f"\n  and {len(shown) - MOST_ROWS} more" if len(shown) > MOST_ROWS else ""
    return f"{title}\n{table(rows, left=2)}{more}"


def simulation_summary(run: Result) -> str:
    units, mass = run["units"], run["mass"]
    wells = printable(", ".join(run["wells"])) or "none"
    span = f"{len(run['times']) - 1} periods, {run['times'][-1]:g} {units['time']}"
    opening = f"{run['nodes']:,} nodes, {span}; wells: {wells}"
    parts = [opening + (f"\nOperating cost: {money(cost)}" if (cost := run["cost"]["operating"]) else "")]
    if run["observations"]:
        rows = [
            ["", f"head ({units['length']})", f"concentration ({units['concentration']})"][: 3 if mass else 2]
        ]
        for name, place in run["observations"].items():
            rows.append([name, f"{place['head'][-1]:.3f}", *(place["concentration"] or [])[-1:]])
        parts.append("At the end\n" + table(rows))
    for title, budget in (
        (f"Solute ({units['mass']})", mass),
        (f"Water ({units['length']}^3)", run["water"]),
    ):
        if budget:
            totals = [("at the start", budget["in_aquifer"][0])] if budget is mass else []
            totals += [
                (key.replace("_", " "), budget[key][-1])
                for key in budget
                if key != "imbalance" and budget[key][-1]
            ]
            parts.append(
                f"{title}\n" + table([*totals, ("relative imbalance", f"{budget['imbalance']:.1e}")])
            )
    if len(run["boundaries"]) > 1:
        keys = [key for key in ("water_in", "water_out", "mass_in", "mass_out") if mass or "water" in key]
        rows = [[name, *(crossed[key][-1] for key in keys)] for name, crossed in run["boundaries"].items()]
        parts.append("By boundary\n" + table([["", *(key.replace("_", " ") for key in keys)], *rows]))
    return page(run, *parts, _limits(run).replace(", and none binds", ""))


def check_summary(found: Result) -> str:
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
    return page(found, "The site is valid.", table(rows, left=2))
