"""Trends of wells and of the plume."""

import csv
import datetime
import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import kendalltau, theilslopes

import remedcore as rc

DAYS = [
    datetime.date(2018, 1, 10) + datetime.timedelta(int(day)) for day in np.cumsum([91, 180, 95, 200] * 3)
]
YEARS = np.array([day.toordinal() for day in DAYS]) / 365.25


def followed(run, series, *words):
    rows = "".join(
        f"{well},{day},{value}\n"
        for well, values in series.items()
        for day, value in zip(DAYS, values, strict=False)
    )
    Path("lab.csv").write_text("well,date,TCE (ug/L)\n" + "".join(reversed(rows.splitlines(keepends=True))))
    status, out, errors = run("trends", "lab.csv", "--json", *words)
    assert (status, errors) == (0, "")
    return {well["well"]: well for well in json.loads(out)["analytes"]["TCE"]["wells"]}


def test_the_figures_match_scipy_and_their_definitions(run):
    rng = np.random.default_rng(0)
    series = {
        f"W{at}": np.round(20 + rng.normal(0, 3, 12) + (at - 4) * np.arange(12) / 4, at % 2 * 3)[: 5 + at]
        for at in range(8)
    }
    for name, found in followed(run, series).items():
        values = series[name]
        times, pairs = YEARS[: len(values)], list(combinations(range(len(values)), 2))
        test, line = kendalltau(times, values), theilslopes(values, times)
        assert [found[key] for key in ("tau", "p", "slope_low", "slope_high")] == pytest.approx(
            [*test, *line[2:]]
        )
        assert found["s"] == sum(np.sign(values[j] - values[i]) for i, j in pairs)
        assert found["slope"] == pytest.approx(
            np.median([(values[j] - values[i]) / (times[j] - times[i]) for i, j in pairs])
        )


def test_non_detects_tie_and_each_class_is_named(run):
    series = {
        "falling limits": ["<10", "<10", "<5", 12, "<2", "<1", "<1"],
        "decreasing": [90, 40, "<500", 20, 8, "<5", "<1"],
        "increasing": [1, 2, 3, 4, 5],
        "probably increasing": [1, 3, 2, 5, 4, 4.5],
        "no trend": [1, 90, 2, 1, 70, 2],
        "not detected": ["<5", "<2", "<1", "<0.5"],
        "too few samples": [3, 2, 1],
    }
    found = followed(run, series)
    assert {name: one["trend"] for name, one in found.items()} == {name: name for name in series} | {
        "falling limits": "no trend"
    }
    assert found["falling limits"]["s"] == 0
    assert found["decreasing"]["p"] == pytest.approx(kendalltau(range(6), [90, 40, 20, 8, 0, 0]).pvalue)
    assert followed(run, {"A": [5, 6, 4, 6, 5, 4]})["A"]["trend"] == "stable"


@pytest.mark.slow
def test_the_plume_is_followed_in_any_unit(run):
    """A Gaussian plume halves and moves 10 ft in each round, which takes three days to sample."""
    wells = np.stack(np.meshgrid(np.arange(-120, 150, 30), np.arange(-60, 61, 20)), axis=2).reshape(-1, 2)
    lines = ["well,x (ft),y (ft),date,TCE (mg/L),Head (ft)"]
    for turn, day in enumerate(DAYS[:4]):
        values = 8 / 2**turn * np.exp(-((((wells - [10 * turn, 0]) / [30, 15]) ** 2).sum(axis=1)) / 2)
        lines += [
            f"<b>{at},{x},{y},{day + datetime.timedelta(at % 3)},"
            f"{value if value > 1e-3 else '<0.001'},{50 - x / 100}"
            for at, ((x, y), value) in enumerate(zip(wells, values, strict=True))
        ]
    Path("lab.csv").write_text("\n".join(lines))
    status, out, errors = run(
        "trends",
        "lab.csv",
        "--thickness",
        "4 m",
        "--porosity",
        0.25,
        "--standard",
        "tce=100 ug/L",
        "--out",
        "out",
    )
    assert (status, errors) == (0, "")
    assert "the plume's mass: decreasing" in out
    with Path("out/trends_plume.csv").open(encoding="utf-8-sig") as file:
        rounds = list(csv.DictReader(file))
    found = np.array([[float(one[key]) for key in ("mass", "area (ft^2)", "x (ft)")] for one in rounds])
    peaks, area = 8 / 2.0 ** np.arange(4), 2 * np.pi * 30 * 15
    assert found[:, 0] == pytest.approx(peaks * 1e-3 * area * 0.3048**2, rel=0.08)
    assert found[:, 1] == pytest.approx(area * np.log(peaks / 0.1), rel=0.08)
    assert found[:, 2] == pytest.approx([0, 10, 20, 30], abs=1.5)
    page = Path("out/trends.html").read_text("utf-8")
    assert ("<b>1" in page, "&lt;b&gt;1" in page, page.count("<img") > 2) == (False, True, True)
    again = rc.monitoring.read_samples("out/trends_series.csv", coordinates="lab.csv", analytes="TCE")
    assert np.isfinite(again.detection_limits[0]).sum() == (values <= 1e-3).sum()


@pytest.mark.parametrize(
    ("text", "words", "cause"),
    [
        ("well,x,y,TCE\nA,0,0,1\n", [], "needs a column of dates"),
        ("well,year,TCE\nA,2020,1\n", ["--thickness", "3"], "together"),
        ("well,year,TCE,PCE\nA,2020,1,2\n", ["--standard", "5"], "as in TCE=5"),
    ],
)
def test_bad_input(run, text, words, cause):
    Path("lab.csv").write_text(text)
    status, _, errors = run("trends", "lab.csv", *words)
    assert (status, cause in errors) == (2, True)
