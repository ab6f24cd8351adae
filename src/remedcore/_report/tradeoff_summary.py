"""What a trade-off says."""

import json

from remedcore._report.sections import Result, Rows, Section, Sections
from remedcore._report.summary import not_run, percent
from remedcore._report.wording import Wording


def worded(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str, ensure_ascii=False)


def standing(plan: Result) -> str:
    if not plan["feasible"]:
        return "no plan"
    return {True: "holds", False: "does not hold", None: "not checked"}[plan["verification"]["holds"]]


def tradeoff_table(result: Result) -> Rows:
    """Return it with plain numbers, for a spreadsheet."""
    header = (
        result["key"],
        "feasible",
        "holds",
        "total",
        "fixed",
        "operating",
        "finish",
        "mass left",
        "wells",
    )
    shares = [plan["reliability"] for plan in result["plans"]]
    keys = ("found", "low", "high") * any(shares)
    rows = (
        (
            value if isinstance(value, int | float) else worded(value),
            plan["feasible"],
            plan["verification"]["holds"],
            *plan["cost"].values(),
            plan["finish"],
            plan["goal"]["mass_left"],
            ", ".join(plan["wells"]),
            *((plan["reliability"] or {}).get(key) for key in keys),
        )
        for value, plan in zip(result["values"], result["plans"], strict=True)
    )
    return [(*header, *(f"reliability {key}" for key in keys)), *rows]


def _reliability(plan: Result) -> str:
    found, low, high = (
        percent(one[key]) if (one := plan["reliability"]) else "" for key in ("found", "low", "high")
    )
    return found and f"{found} ({low} to {high})"


def tradeoff_sections(result: Result) -> Sections:
    pairs = list(zip(result["values"], result["plans"], strict=True))
    massed = any(plan["goal"]["mass_left"] is not None for _, plan in pairs)
    reliable = any(plan["reliability"] for _, plan in pairs)
    rows = [
        [
            worded(value),
            standing(plan),
            ", ".join(plan["wells"]) or "none",
            (words := Wording(plan)).length(plan["finish"]),
            *(words.money(plan["cost"][key]) for key in ("fixed", "operating", "total")),
            *[plan["goal"]["mass_left"] or ""] * massed,
            *[_reliability(plan)] * reliable,
        ]
        for value, plan in pairs
    ]
    header = [result["key"], "plan", "wells", "takes", "fixed", "operating", "total"]
    header += [f"mass left ({result['units']['mass']})"] * massed + ["holds in"] * reliable
    verdict = "No value has a plan that meets the limits"
    if met := [pair for pair in pairs if pair[1]["feasible"]]:
        value, plan = min(met, key=lambda pair: pair[1]["cost"]["total"])
        verdict = (
            f"Cheapest: {Wording(plan).money(plan['cost']['total'])}, with {result['key']} = {worded(value)}"
        )
    code = result["plans"][0]["model"].get("modflow")
    unchecked = code and all(plan["verification"]["holds"] is None for _, plan in pairs)
    lines = [verdict, not_run(code, "these plans")] if unchecked else [verdict]
    return {"verdict": Section(lines=lines), "plans": Section("The plans", rows=[header, *rows], left=3)}
