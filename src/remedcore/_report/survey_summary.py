"""Variograms, maps and networks as plain text."""

import numpy as np

from remedcore._report.summary import MOST_ROWS, Result, page, place, printable, table


def label(result: Result, name: str) -> str:
    """Return an analyte's name as it was kriged."""
    return f"ln {name}" if result["samples"] and result["samples"][name]["log"] else name


def _samples(result: Result) -> str:
    lines = []
    for name, found in (result["samples"] or {}).items():
        counts = ", ".join(f"{count:,} {key.replace('_', ' ')}" for key, count in found["counts"].items())
        spread = f"{min(found['values']):.4g} to {max(found['values']):.4g} {found['unit']}".rstrip()
        lines.append(
            printable(f"{name}: {spread}{', kriged as logarithms' * found['log']}") + f"\n  {counts}"
        )
    return "\n".join(lines)


def _model(result: Result) -> str:
    structures, length = result["model"]["structures"], result["units"]["length"]
    turned = any(one.get("ratio", 1) != 1 for one in structures)
    rows = [["structure", "sill", f"range ({length})", *["azimuth", "ratio"] * turned]]
    for one in structures:
        sill = "; ".join(" ".join(f"{value:.4g}" for value in row) for row in np.atleast_2d(one["sill"]))
        kind = one["type"] + (" {}-{}".format(*one["pair"]) if "pair" in one else "")
        rows.append([kind, sill, *(one.get(key, "") for key in ("range", *["azimuth", "ratio"] * turned))])
    how = result["model"]["fit"]
    fitted = ", fitted by likelihood" if how == "likelihood" else f", fitted with {how} weights" * bool(how)
    return f"Model{fitted}\n" + table(rows)


def _cross_validation(result: Result) -> str:
    rows = [
        (label(result, name), found["mean_error"], found["rmse"], found["mean_squared_z"])
        for name, found in result["cross_validation"].items()
    ]
    header = ("", "mean error", "RMS error", "squared error / variance")
    return "Each sample left out in turn\n" + table([header, *rows]) if rows else ""


def variogram_summary(result: Result) -> str:
    return page(result, _samples(result), _model(result), _cross_validation(result))


def kriging_summary(result: Result) -> str:
    rows = [
        (f"{name}: {key.replace('_', ' ')}", *map(float, np.quantile(values, [0, 0.5, 1])))
        for name, columns in result["estimates"].items()
        for key, values in columns.items()
        if key not in ("low", "high")
    ]
    found = f"At {len(result['points']):,} {'blocks' if result['block'] else 'points'}\n"
    found += table([("", "least", "middle", "most"), *rows])
    return page(result, _samples(result), _model(result), _cross_validation(result), found)


def network_summary(result: Result) -> str:
    sites, dropped, variance, bound = (result[key] for key in ("sites", "dropped", "variance", "bound"))
    if dropped is None:
        opening = f"Choose {len(sites)} of {len(result['candidates']):,} candidates, for {result['cost']:g}"
        opening += f", beside {len(result['existing'])} wells" * bool(result["existing"])
    else:
        opening = f"Keep {len(sites)} wells; {len(dropped)} can go"
    what = "Variance of the region's mean" if result["criterion"] == "block" else "Mean variance of the map"
    was = "" if result["variance_before"] is None else f" (now {result['variance_before']:.4g})"
    floor = (
        "No network is better"
        if bound >= variance
        else f"No network is below {bound:.4g}, which is {1 - bound / variance:.1%} less"
    )
    parts = [f"{opening}\n{what}: {variance:.4g}{was}\n{floor}; {result['scored']:,} were scored"]
    shown = [(one["name"], place(one["at"]), one["cost"]) for one in (sites if dropped is None else dropped)]
    title = f"{'Sites' if dropped is None else 'Wells that can go'} ({result['units']['length']})\n"
    more = f"\n  and {len(shown) - 5 * MOST_ROWS} more" * (len(shown) > 5 * MOST_ROWS)
    parts.append(
        title + table([("name", "at", "cost"), *shown[: 5 * MOST_ROWS]], left=2) + more if shown else ""
    )
    curve = result["curve"][:: 1 + len(result["curve"]) // (2 * MOST_ROWS)]
    parts.append(
        "Best variance by cost\n"
        + table([("cost", "variance"), *((one["cost"], one["variance"]) for one in curve)], left=0)
    )
    if result["study"]:
        rows = [
            (
                one["varied"],
                "" if one["value"] is None else one["value"],
                one["variance"],
                one["shared"],
                f"{one['regret']:.1%}",
            )
            for one in result["study"]
        ]
        header = ("varied", "to", "variance", "sites shared", "loss if the first network is kept")
        parts.append(
            f"Other variograms of {printable(result['analytes'][0])}\n" + table([header, *rows], left=2)
        )
    return page(result, *parts, _samples(result), _model(result))
