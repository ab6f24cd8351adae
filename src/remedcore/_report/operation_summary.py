"""What updates and rehearsals say."""

from collections.abc import Sequence

from remedcore._report.sections import Result, Section, Sections, place
from remedcore._report.summary import MOST_ROWS, missed_limits, places
from remedcore._report.wording import Wording

Rows = list[Sequence[object]]

STRATEGIES = {
    "fixed": "fixed plan",
    "scaled": "fixed plan, scaled",
    "linear": "linear rule",
    "replan": "planning again",
    "random": "planning again, random wells",
}


def _update_verdict(result: Result) -> list[str]:
    cost, done, factor = result["cost"], result["periods_done"], result["conductivity_factor"]
    verdict = "the forecast meets the limits" if result["feasible"] else "the limits can no longer be met"
    money = (words := Wording(result)).money
    change = f"{money(abs(cost['change']))} {'more' if cost['change'] > 0 else 'less'} than the plan before"
    return [
        f"After period {done}: {verdict}",
        f"Operating cost: {money(cost['spent'])} spent, {money(cost['remaining'])} to go, which is {change}",
        f"The clean-up ends {words.moment(result['finish'])}, with period {result['finish']}",
        f"From {len(result['samples']):,} measurements, conductivity is {factor['least']:.2f} to "
        f"{factor['most']:.2f} times the site's",
        *["MODFLOW has not been run on these rates; the forecast is the fitted model's"]
        * ("model" in result),
    ]


def _rates(result: Result) -> Rows:
    wells, done = result["wells"], result["periods_done"]
    columns = [well[key][done:] for well in wells.values() for key in ("rates", "before")]
    header = [title for name in wells for title in (name, "before")]
    return [
        ("period", *header),
        *((at, *row) for at, row in enumerate(zip(*columns, strict=True), start=done + 1)),
    ]


def _forecast(result: Result) -> Rows:
    """The limits ahead that come nearest to their bounds."""

    def room(limit: Result) -> float:
        over = limit["high"] - limit["bound"] if limit["kind"] == "max" else limit["bound"] - limit["low"]
        return float(-over / (limit["high"] - limit["low"] or 1))

    ahead = sorted(
        (limit for limit in result["limits"] if limit["period"] > result["periods_done"]), key=room
    )
    rows: Rows = [("limit", "where", "period", "bound", "forecast", "90% range", "with the plan before")]
    for one in ahead:
        bound, reach = (
            f"{one['kind']} {one['bound']:g} {one['unit']}",
            f"{one['low']:.4g} to {one['high']:.4g}",
        )
        rows.append(
            (one["name"], place(one["where"]), one["period"], bound, one["value"], reach, one["before"])
        )
    return rows


def update_sections(result: Result) -> Sections:
    return {
        "verdict": Section(lines=_update_verdict(result)),
        "rates": Section(f"Rates ({result['units']['rate']})", rows=_rates(result), left=0),
        "missed": missed_limits("Missed limits", result["limits"], Wording(result)),
        "forecast": Section("Forecast", rows=_forecast(result), left=2, most=MOST_ROWS),
    }


def strategy_name(name: str, found: Result) -> str:
    return STRATEGIES[name] + (f" by {found['scale']:g}" if "scale" in found else "")


def _outcomes(result: Result) -> Rows:
    def share(value: float | None) -> str:
        return "fails" if value is None else f"{value:+.0%}"

    rows: Rows = [
        (
            "strategy",
            "met",
            f"within {result['tolerance']:.0%}",
            "median miss",
            "worst",
            "mean cost",
            "margin",
        )
    ]
    for name in (name for name in STRATEGIES if name in result["strategies"]):
        found = result["strategies"][name]
        misses, cost = map(share, (found["miss"]["median"], found["miss"]["worst"])), found["cost"]["mean"]
        paid = "" if cost is None else Wording(result).money(cost)
        rows.append(
            (
                strategy_name(name, found),
                found["met"],
                found["within"],
                *misses,
                paid,
                f"{found['margin']:.2f}",
            )
        )
    return rows


def _rehearsal_verdict(result: Result) -> list[str]:
    found, given = result["strategies"], result["uncertainty"]
    best = max(
        (name for name in STRATEGIES if name in found),
        key=lambda name: (name != "scaled", found[name]["met"]),
    )
    met = found[best]["met"]
    lines = [
        f"{STRATEGIES[best].capitalize()}: every limit is met in {met} of {result['trials']} fields",
        f"ln K varies by {given['conductivity']:g} over {given['correlation_length']:.4g} "
        f"{result['units']['length']}; {len(result['monitoring'])} monitoring wells, with "
        f"{given['noise']:.0%} noise",
    ]
    if (
        "scaled" in found
        and (scaled := found["scaled"]["cost"]["mean"])
        and (own := found["replan"]["cost"]["mean"])
    ):
        reliable = (
            "as reliable"
            if found["scaled"]["within"] >= found["replan"]["within"]
            else "as reliable as it gets"
        )
        lines.append(
            f"Planning again costs {abs(1 - own / scaled):.0%} {'less' if own < scaled else 'more'} "
            f"than the fixed plan, scaled until it is {reliable}"
        )
    return lines


def rehearsal_sections(result: Result) -> Sections:
    hint = "A margin is what would have met the limits in nine fields of ten: see uncertainty.margin"
    return {
        "verdict": Section(lines=_rehearsal_verdict(result)),
        "outcomes": Section("Fields, by strategy", [hint], _outcomes(result)),
        "monitoring": places(f"Monitoring wells ({result['units']['length']})", result["monitoring"]),
    }
