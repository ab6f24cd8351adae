"""pandas data frames, which must mean what the same tables mean as files."""

import json

import numpy as np
import pandas as pd
import pytest
from sites import small_plume

import remedcore as rc
from remedcore._io.site.examples import example
from remedcore.monitoring import read_samples

TUTORIAL = example("tutorial").parent
WELLS = pd.DataFrame({"name": ["A", "007"], "x": [300.0, 380], "y": [200, 210], "max_rate": [90, None]})
POINTS = pd.DataFrame({"x": [0, 600, 0, 600], "y": [0, 0, 400, 400], "value": [5.0, 8, 9, 20]})


@pytest.mark.parametrize(
    ("key", "frame", "form"),
    [
        ("wells.sites", WELLS, pd.DataFrame.convert_dtypes),
        ("wells.sites", WELLS, lambda one: one.set_index("name").rename_axis(None)),
        ("observations.sites", WELLS, lambda one: one.set_index("name")),
        ("aquifer.conductivity", POINTS, lambda one: one),
        ("solute.initial", POINTS, lambda one: {"file": one, "column": "value"}),
    ],
)
def test_a_frame_in_a_site_equals_its_file(key, frame, form, tmp_path):
    frame.to_csv(path := tmp_path / "table.csv", index=False)
    sites = [
        small_plume(**{key: given}) for given in (form(frame), str(path), form(frame.assign(y=frame.y + 1)))
    ]
    found, expected, _ = (rc.simulate(site, dict.fromkeys(site.wells, 10)).to_dict() for site in sites)
    assert found | {"warnings": []} == expected | {"warnings": []}
    assert sites[0]._study.definition.fingerprint != sites[2]._study.definition.fingerprint


def test_a_fault_in_a_frame_is_named():
    with pytest.raises(
        rc.InputError, match=r"wells.sites: the data frame: line 2, column 'x': the cell is empty"
    ):
        small_plume(**{"wells.sites": WELLS.assign(x=[1, np.nan])})
    with pytest.raises(rc.InputError, match="two columns named 'x'"):
        small_plume(**{"wells.sites": WELLS.rename(columns={"y": "x"})})


def test_samples_in_a_frame_equal_their_file():
    frame, expected = pd.read_csv(TUTORIAL / "samples.csv"), read_samples(TUTORIAL / "samples.csv")
    for column in frame.columns[frame.columns.str.contains("date", case=False)]:
        frame[column] = pd.to_datetime(frame[column])
    assert (found := read_samples(frame)).to_dict() == expected.to_dict()
    assert found.to_frames()["samples"]["result"].tolist() == found.to_dict()["TCE"]["values"]
    runs = (
        rc.simulate(rc.load(example("tutorial"), overrides=given)).to_dict()["mass"]
        for given in ({}, {"solute.initial.samples": frame})
    )
    assert next(runs) == next(runs)


def test_a_plans_frames_are_its_files_and_run_again(run, tmp_path):
    words = ["--example", "chang-hsiao", "--json", "--out", "o"]
    told = json.loads(run("schedule", *words, "--wells", "C5", "--no-verify")[1])
    run("simulate", *words, "--schedule", "o/schedule.csv")
    site = rc.load(example("chang-hsiao"))
    frames = (plan := rc.optimize_schedule(site, ["C5"], verify=False)).to_frames()
    schedule = frames["schedule"][::-1]
    for given in (schedule, schedule.set_index("period"), pd.DataFrame(plan.schedule)):
        found = rc.simulate(site, given)
        assert found.to_dict()["cost"] == pytest.approx(told["cost"])
    for name, frame in (found.to_frames() | frames).items():
        pd.testing.assert_frame_equal(frame, pd.read_csv(tmp_path / "o" / f"{name}.csv"), check_dtype=False)


def test_an_update_takes_and_gives_frames():
    site, paths = rc.load(example("tutorial")), [TUTORIAL / name for name in ("first-year.csv", "pumped.csv")]
    found, expected = (
        rc.update(site, {"W3": 60}, samples, pumped=pumped)
        for samples, pumped in (map(pd.read_csv, paths), paths)
    )
    assert found.schedule == expected.schedule
    frames = found.to_frames()
    assert frames["schedule"]["W3"].tolist() == found.schedule["W3"]
    assert len(frames["samples"]) == len(found.to_dict()["samples"]) > 0
