"""Reading sites: units, tables, and what is refused."""

import re

import numpy as np
import openpyxl
import pytest
from sites import SCHEDULE, everything, paper, strip

import remedcore as rc
from remedcore._io import unit_names
from remedcore._io.site.examples import example
from remedcore._io.units import conversion

TEXT = example("chang-hsiao").read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("porosity =", "porosty =", "aquifer.porosty: unknown key; did you mean 'porosity'?"),
        ("[numerics]", "[numeric]", "numeric: unknown key; did you mean 'numerics'?"),
        ("porosity = 0.2", "porosity = 20", "aquifer.porosity: must be less than or equal to 1"),
        ("porosity = 0.2", "", "aquifer.porosity: is missing"),
        ("porosity = 0.2", "porosity = true", "aquifer.porosity: expected a number"),
        ("thickness = 10", "thickness = nan", "aquifer.thickness: expected a finite number"),
        ('"4.31e-4 m/s"', '"4.31e-4 kg"', "aquifer.conductivity: 'kg' is not a unit of speed"),
        ('"4.31e-4 m/s"', '"4.31e-4 blips/s"', "aquifer.conductivity: unknown unit 'blips'"),
        ('"4.31e-4 m/s"', '"4,31 m/s"', "aquifer.conductivity: '4,31 m/s' is not a number"),
        ('"4.31e-4 m/s"', "-1", "aquifer.conductivity: must be greater than 0"),
        ('rate = "L/s"', 'rate = "L"', "units.rate: 'L' is not a unit of rate"),
        ("at = [200, 300]", "at = [2000, 300]", "wells.sites: 'C2' at [2000.0, 300.0] lies outside the mesh"),
        ("at = [200, 300]", "at = [200]", "wells.sites[1].at: must have at least 2 items"),
        ("at = [700, 500]", "at = [700, 601]", "observations.sites: 'O17' at [700.0, 601.0] lies outside"),
        ('"C3"', '"C2"', "wells.sites: the name 'C2' is repeated"),
        ("head = ", "# head = ", "boundaries[2]: give a head, a concentration or both"),
        (
            'head = 20\nconcentration = 0\n\n[[boundaries]]\nside = "east"\nhead = 10',
            "concentration = 0",
            "boundaries: the model has no fixed head",
        ),
        ('"west"', '"left"', "boundaries[1].side: must be 'west', 'east'"),
        ("theta = 1", "theta = 1.5", "numerics.theta: must be less than or equal to 1"),
        ("spacing = 100", "spacing = 0", "mesh.spacing: must be greater than 0"),
        ("spacing = 100", "spacing = 1e-4", "mesh: at most 50,000,000 nodes"),
        ("x = [0, 1200]", "x = [1200, 0]", "mesh.x: the values must increase"),
        (
            "period_length = 91.25",
            "period_length = [1, 2]",
            "time.period_length: give one value, or one for each of the 20",
        ),
        ("periods = 20", "periods = 2.5", "time.periods: must be a valid integer"),
        ('when = "end"', "when = [21]", "limits[1].when: expected"),
        ('at = "observations"', 'at = "O99"', "limits[1].at: no observation is named 'O99'"),
        ("max = 0.5", "max = -1", "limits[1].max: must be greater than 0"),
        ("max_rate = 120", "max_rate = -1", "wells.max_rate: -1 for 'C2' is below min_rate 0"),
        ("ground = 120", "", "aquifer.ground: is missing, and costs.lift needs it"),
        ("bottom = 0", "top = 3", "aquifer: give top or thickness, not both"),
        ("format = 1", "format = 2", "format: this version of remedcore reads format 1"),
        ("[mesh]", "[mesh", "not valid TOML"),
    ],
)
def test_bad_input_names_file_key_and_cause(tmp_path, old, new, message):
    assert old in TEXT
    (path := tmp_path / "site.toml").write_text(TEXT.replace(old, new))
    with pytest.raises(rc.InputError, match=re.escape(f"{path}: {message}")):
        rc.load(path)


@pytest.mark.parametrize("seed", range(3))
def test_a_mangled_file_runs_or_is_refused(tmp_path, seed):
    random, outcomes = np.random.default_rng(seed), set()
    junk = [
        "0",
        "-1",
        "1e300",
        "1e-300",
        '""',
        '"x"',
        "[]",
        "[[]]",
        "{}",
        "true",
        "[1, 2, 3, 4]",
        "2020-01-01",
        "inf",
    ]
    values = list(re.finditer(r'(?<== )("[^"]*"|[\d.]+|\[[\d, ]+\])', TEXT[: TEXT.index('"C4"')]))
    for _ in range(120):
        value = values[random.integers(len(values))]
        (path := tmp_path / "site.toml").write_text(
            TEXT[: value.start()] + random.choice(junk) + TEXT[value.end() :]
        )
        try:
            outcomes.add(
                bool(np.isfinite(rc.simulate(rc.load(path), {"C5": 10}).to_dict()["mass"]["imbalance"]))
            )
        except rc.InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_results_do_not_depend_on_the_units():
    foot, gallons = 0.3048, 15.850323141489
    imperial = paper(
        units={"length": "ft", "time": "hr", "rate": "gpm", "concentration": "ppb", "mass": "lb"},
        mesh={"x": [0, "1.2 km"], "y": [0, "600 m"], "spacing": "100 m"},
        aquifer__thickness="10 m",
        aquifer__ground="120 m",
        aquifer__longitudinal_dispersivity="70 m",
        aquifer__transverse_dispersivity="300 cm",
        solute__initial={"peak": "0.15 g/L", "center": ["300 m", "300 m"], "sigma": ["150 m", "40 m"]},
        boundaries=[
            {"side": "west", "head": "20 m", "concentration": 0},
            {"side": "east", "head": 10 / foot},
        ],
        time__period_length="91.25 d",
        wells__sites=[{"name": "C5", "at": ["500 m", "300 m"]}],
        observations__sites=[{"name": "O8", "at": ["700 m", "300 m"]}],
    )
    ours, theirs = (
        rc.simulate(paper(), {"C5": 12}).to_dict(),
        rc.simulate(imperial, {"C5": 12 * gallons}).to_dict(),
    )
    assert theirs["cost"] == pytest.approx(ours["cost"])
    assert theirs["mass"]["removed"][-1] * 0.45359237 == pytest.approx(ours["mass"]["removed"][-1])
    for key, factor in (("head", foot), ("concentration", 1e-3)):
        assert np.multiply(theirs["observations"]["O8"][key], factor) == pytest.approx(
            ours["observations"]["O8"][key]
        )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_site_files_as_windows_saves_them(tmp_path, encoding):
    (path := tmp_path / "site.toml").write_bytes(
        TEXT.replace('"C2"', '"Mühle"').replace("\n", "\r\n").encode(encoding)
    )
    assert rc.load(path).wells["Mühle"] == (200, 300)


def test_loading_leaves_the_mapping_alone():
    site = everything()
    rc.load(site, overrides={"aquifer.porosity": 0.1, "wells.sites.A.max_rate": 5, "zones": None})
    assert site == everything()


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([[0, 1, 2, 4]], "must lie in 0..3"),
        ([[0, 1, 2]], "node 3 .* no element"),
        ([[0, 2, 1, 3]], "twisted"),
    ],
)
def test_bad_meshes(cells, message):
    with pytest.raises(rc.InputError, match=f"mesh.cells: .*{message}"):
        rc.load(strip(mesh={"nodes": [[0, 0], [1, 0], [1, 1], [0, 1]], "cells": cells}))


WELLS = [
    "name,x,y,max_rate\n007,183.5,131,40\nB,31,170,\n",
    "Wells of the north lot\r\n\r\n Name ; X ; Y ; Max rate\r\n007; 183,5; 131; 40\r\n;;;\r\nB;31;170\r\n",
    "\ufeffWell\tNorthing (km)\tEasting\tmax_rate [m3/d]\n007\t0.131\t183.5\t40\nB\t0.17\t31\t\n",
]


@pytest.mark.parametrize("table", WELLS)
def test_wells_from_a_table(tmp_path, table):
    (tmp_path / "wells.csv").write_text(table, "utf-8")
    (path := tmp_path / "site.toml").write_text(
        re.sub(r"(?s)sites = \[.*?\n\]", 'sites = "wells.csv"', TEXT, count=1)
    )
    site = rc.load(path, overrides={"units.rate": "m^3/d", "wells.sites.B.max_rate": 7})
    assert site.wells == {"007": (183.5, 131), "B": (31, 170)}
    assert [well.max_rate for well in site._study.definition.wells] == [40, 7]


def test_a_plume_from_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [("X", "Y", "Concentration (ug/L)"), (0, 0, 0), (50, 0, 5000), (50, 2, 5000), (0, 2, 0)]:
        book.active.append(row)
    book.save(tmp_path / "plume.xlsx")
    run = rc.simulate(rc.load(strip(solute={"initial": tmp_path / "plume.xlsx"})))
    assert run.concentration([[20, 1], [50, 2], [60, 1]], period=0) == pytest.approx([2, 5, 0])


def test_a_schedule_table_in_any_order(tmp_path):
    (path := tmp_path / "rates.csv").write_text(
        "c,Period,A,B (m^3/d),Remarks\n-10,3,220,-30,wet\n-20,1,150,-80\n-55,2,60,40\n"
    )
    wells = rc.simulate(rc.load(everything()), path).to_dict()["wells"]
    assert {name: well["rates"] for name, well in wells.items()} == SCHEDULE


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("period,A\n1,5\n2,5\n", "period 3 is missing"),
        ("period,A\n1,5\n2,5\n2,5\n", "line 4: period 2 is repeated"),
        ("period,A\n0,5\n1,5\n2,5\n", "line 2: period 0 is not one of"),
        ("period,A\n1,5\n2,\n3,5\n", "line 3, column 'A': the cell is empty"),
        ("period,A\n1,5\n2,off\n3,5\n", "line 3, column 'A': 'off' is not a number"),
        ("period;A\n1;5\n2;1,234\n3;5\n", "line 3, column 'A': '1,234' may have a decimal mark"),
        ("period,A\n1,5\n2,5,5\n3,5\n", "line 3 has more cells"),
        ("period,Z\n1,5\n2,5\n3,5\n", "column 'Z': no well has this name"),
        ("A,B\n1,2\n", "found no header row"),
    ],
)
def test_bad_schedule_tables(tmp_path, table, message):
    (path := tmp_path / "rates.csv").write_text(table)
    with pytest.raises(rc.InputError, match=re.escape(f"{path}: {message}")):
        rc.simulate(rc.load(everything()), path)


@pytest.mark.parametrize(
    "schedule", [{"A": [1, 2]}, {"Z": 1}, {"A": [1, np.nan, 1]}, {"A": "much"}, [1, 2, 3]], ids=str
)
def test_bad_schedules(schedule):
    with pytest.raises(rc.InputError, match="schedule: "):
        rc.simulate(rc.load(everything()), schedule)


@pytest.mark.parametrize(
    ("key", "spelled", "plain"),
    [
        ("aquifer.conductivity_angle", "30 deg", 30),
        ("aquifer.conductivity_angle", "0.5 rad", np.degrees(0.5)),
        ("aquifer.porosity", "30 %", 0.3),
        ("aquifer.recharge", "0.001 FT/D", 0.0003048),
        ("aquifer.recharge_concentration", "2 MG/L", 2),
    ],
)
def test_other_spellings_of_a_value(key, spelled, plain):
    found, expected = (
        rc.simulate(rc.load(everything(), overrides={key: value})) for value in (spelled, plain)
    )
    assert found.concentration([200, 100]) == pytest.approx(expected.concentration([200, 100]), rel=1e-12)


@pytest.mark.parametrize(("key", "value"), [("aquifer.porosity", "10 deg"), ("limits[1].max", "0.5 Mg/L")])
def test_units_that_would_be_misread_are_refused(key, value):
    with pytest.raises(rc.InputError, match=re.escape(key)):
        rc.load(everything(), overrides={key: value})


def test_the_everyday_units_are_pints():
    for written, ours in unit_names.EVERYDAY.items():
        name, size, powers = unit_names.from_pint(written)
        assert (name, float(size), powers) == (
            ours.name,
            pytest.approx(float(ours.size), rel=1e-14),
            ours.powers,
        )
    assert conversion("degC", "degF") is None
