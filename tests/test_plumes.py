"""The default map of a plume, against made-up truths, and the commands that show it."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from made_up_plumes import LIMIT, SHAPES, made_up
from scipy.stats import truncnorm

import remedcore as rc
from remedcore import monitoring as mn
from remedcore._monitoring.plume_models import under
from remedcore._monitoring.plumes import Plume

FAULTS, DATA = Path(__file__).parent / "faults/samples", Path(__file__).parents[2] / "shared/data"


@pytest.mark.slow
def test_made_up_plumes_keep_their_mass_and_their_clean_water():
    masses, clean, covered = [], [], []
    for shape in SHAPES:
        for seed in range(100, 112):
            *samples, points, truth = made_up(seed, shape)
            spread = Plume(*samples).at(points)
            (low, high), dirty = spread.bounds(1.96), truth >= LIMIT
            assert 0 < spread.likely.min() <= spread.likely.max() <= 1.5 * samples[1].max()
            masses.append(spread.likely.sum() / truth.sum())
            clean += spread.likely[~dirty].tolist()
            covered.append(np.mean((low <= truth)[dirty] & (truth <= high)[dirty]))
    assert np.median(masses) == pytest.approx(1, abs=0.15)
    assert np.mean(np.abs(np.subtract(masses, 1)) < 0.3) >= 0.8
    assert np.median(clean) < LIMIT
    assert np.mean(covered) > 0.9


@pytest.mark.parametrize("azimuth", [0, 35, 120])
def test_the_direction_is_found_and_each_sample_is_honoured(azimuth):
    wells = np.random.default_rng(azimuth).uniform(-60, 60, (40, 2)) + 4e6
    sin, cos = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    truth = 1e4 * np.exp(-(((wells - 4e6) @ [sin, cos] / 60) ** 2) - ((wells - 4e6) @ [cos, -sin] / 14) ** 2)
    plume = Plume(wells, truth, np.where(truth < 1, 1, np.nan))
    assert (plume.shape()["azimuth"] - azimuth + 90) % 180 == pytest.approx(90, abs=12)
    found = plume.at(wells).likely
    assert found[truth >= 1] == pytest.approx(truth[truth >= 1], rel=1e-3)
    assert (found[truth < 1] <= 1).all()


def test_a_high_limit_in_the_plume_is_no_hot_spot_and_no_hole():
    wells, values, limits, _, _ = made_up(0, "ellipse")
    edge, core = np.nanargmax(limits), np.argmax(values)
    places = np.vstack([wells, wells[[edge, core]] + 1])
    diluted = (
        Plume(places, np.append(values, [1, 1]), np.append(limits, [values.max()] * 2)).at(places[-2:]).likely
    )
    assert diluted[0] < 5 * LIMIT
    assert diluted[1] > values.max() / 4


def test_a_value_under_a_limit_has_the_moments_of_a_truncated_normal():
    limits = np.array([-30.0, -2, 0, 1, 40])
    expected = truncnorm.stats(-np.inf, (limits - 1) / 2, loc=1, scale=2)
    assert np.array(under(limits, np.ones(5), np.full(5, 4.0))) == pytest.approx(np.array(expected), rel=1e-5)


@pytest.mark.parametrize("count", [5, 1500])
@pytest.mark.parametrize("kind", ["equal", "clean", "one", "zeros", "line"])
def test_odd_sets_of_samples_make_a_finite_map(count, kind):
    rng = np.random.default_rng(count)
    points = rng.uniform(0, 100, (count, 2)) * [1, kind != "line"]
    values = {"zeros": np.round(rng.normal(0.5, 1, count)), "line": rng.lognormal(size=count)}.get(
        kind, np.full(count, 2.0)
    )
    limits = np.where((kind == "clean") | ((kind == "one") & (np.arange(count) > 0)), 2.0, np.nan)
    found = Plume(points, values, limits).at(rng.uniform(0, 100, (50, 2))).likely
    assert 0 <= found.min() <= found.max() <= 1.5 * values.max()
    assert kind != "equal" or found == pytest.approx(2)


def test_a_sites_first_plume():
    run = rc.simulate(rc.load(FAULTS / "kriged_plume/site.toml"))
    assert run.concentration([[91, 91], [130, 71]], 0).max() < 20
    assert run.to_dict()["mass"]["in_aquifer"][0] == pytest.approx(27, rel=0.3)


def test_a_unit_without_brackets_gives_the_same_first_plume():
    bare, bracketed = (
        rc.simulate(
            rc.load(FAULTS / "unit_in_title/site.toml", overrides={"solute.initial.samples": name})
        ).to_dict()["mass"]["in_aquifer"][0]
        for name in ("results.csv", "bracketed.csv")
    )
    assert bare == bracketed == pytest.approx(0.33, rel=0.2)


def mapped(run, *words):
    status, out, errors = run("krige", *words, "--json")
    assert status == 0, errors
    return json.loads(out)


@pytest.mark.slow
def test_no_concentration_is_negative_unless_the_model_is_the_users(run, monkeypatch):
    monkeypatch.setattr("remedcore._monitoring.folds._ONE_BY_ONE", 0)
    words = FAULTS / "negative_map/results.csv", "--spacing", 10
    (ours,) = mapped(run, *words)["estimates"].values()
    (theirs,) = mapped(run, *words, "--model", "nugget+spherical")["estimates"].values()
    assert min(map(min, ours.values())) >= 0 > min(theirs["estimate"])
    assert ours["estimate"] == np.maximum(theirs["estimate"], 0).tolist()
    assert "plume" not in theirs


@pytest.mark.slow
def test_a_clean_well_lies_under_the_standard_and_the_chance_follows_the_map(run):
    table = FAULTS / "nd_without_limit/results.csv"
    status, out, _ = run("krige", table, "--region", table, "--standard", "0.005 mg/L", "--out", "out")
    with Path("out/kriging.csv").open(encoding="utf-8-sig") as file:
        rows = [
            (float(row["TCE plume (ug/L)"]), round(float(row["TCE chance"]))) for row in csv.DictReader(file)
        ]
    assert (status, out.split("\n")[2]) == (0, "The plume at 8 points")
    assert [chance for _, chance in rows] == [0, 0, 1, 1, 1, 1, 1, 1]
    assert max(rows[0][0], rows[1][0]) <= 1
    assert run("krige", table, "--standard", "5 m")[0] == 2


@pytest.mark.slow
def test_the_summary_fits_afresh_without_each_sample(run):
    table = FAULTS / "unit_in_title/results.csv"
    found = mapped(run, table, "--region", table)["cross_validation"]["TCE"]
    ((points, values),) = mn.read_samples(table).data
    for at in range(len(values)):
        rest = [(np.delete(points, at, axis=0), np.delete(values, at))]
        model = mn.refit(mn.fit(mn.variograms(rest), "nugget+spherical"), rest)
        estimate = found["estimate"][found["points"].index(points[at].tolist())]
        assert estimate == pytest.approx(mn.cokrige(model, rest, points[[at]]).estimate[0, 0])


@pytest.mark.slow
@pytest.mark.skipif(not DATA.is_dir(), reason="the public data are not beside the project")
def test_gwsdats_benzene_is_low_among_its_clean_wells(run):
    Path("point.csv").write_text("x,y\n49.6,90.2\n")
    results, wells = (DATA / f"gwsdat_BasicExample_Well{part}.csv" for part in ("Data", "Coords"))
    found = mapped(run, results, "--coordinates", wells, "--analyte", "benzene", "--region", "point.csv")
    assert found["estimates"]["BENZENE"]["plume"][0] < 50


def test_pruning_keeps_protected_wells_and_names_those_that_bound_the_plume(run):
    wells = [(x, y) for x in range(5) for y in range(3)]
    rows = "".join(
        f"W{x}{y},{100 * x + y},{100 * y},{(900 + x) if (x, y) in ((1, 1), (2, 1)) else '<1'}\n"
        for x, y in wells
    )
    Path("lab.csv").write_text("well,x,y,TCE (ug/L)\n" + rows)
    words = "monitor", "lab.csv", "--prune", 50, "--json"
    first = json.loads(run(*words)[1])
    (warning,) = (note for note in first["warnings"] if "bound the plume" in note)
    named, dropped = warning.rpartition(": ")[2].split(", "), [one["name"] for one in first["dropped"]]
    beside = {"W01", "W10", "W12", "W20", "W22", "W31"}
    assert beside & set(dropped) <= set(named) <= set(dropped) - {"W40", "W41", "W42"}
    second = json.loads(run(*words, *(word for name in named for word in ("--protect", name.lower())))[1])
    assert set(named) <= {one["name"] for one in second["sites"]}
    assert second["cost"] == len(second["sites"]) == 15 - len(second["dropped"])
    assert "did you mean 'W11'" in run(*words, "--protect", "W11x")[2]
