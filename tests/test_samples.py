"""Tables of samples as laboratories send them, and each rule that reads them."""

import datetime

import numpy as np
import pytest
from openpyxl import Workbook

import remedcore as rc
from remedcore.monitoring import read_samples

LONG = """Well,Easting (ft),Northing (ft),Date,Analyte,Result,Units,Qualifier,RL
007,0,0,2020-01-15,TCE,9,ug/L,,
007,0,0,2020-06-15,TCE,4,ug/L,,
007,0,0,2020-06-15,TCE,0.006,mg/L,,
1E3,10,0,2020-06-15,TCE,<0.5,ug/L,,
B,0,10,2020-06-15,tce,ND<10,ug/L,,
C,10,10,2020-06-15,TCE,ND,ug/L,,2
D,20,10,2020-06-15,TCE,8,ug/L,U,
E,20,20,2020-06-15,TCE,3 J,ug/L,,
E2,20,20,2020-06-15,TCE,7,ug/L,,
F,30,20,2020-06-15,TCE,,ug/L,,
G,30,30,2020-06-15,TCE,-1,ug/L,,
H,,,2020-06-15,TCE,1,ug/L,,
I,40,30,2020-06-15,TCE,77,ug/L,R,
007,0,0,2020-06-15,Iron,1,mg/L,,
"""
PLAIN = {"007": 5, "1E3": 0.25, "B": 5, "C": 1, "D": 4, "E + E2": 5, "G": -1}


@pytest.fixture
def read(tmp_path):
    def values(text, encoding="utf-8", **options):
        (tmp_path / "lab.csv").write_bytes(text.encode(encoding))
        return read_samples(tmp_path / "lab.csv", **options)

    return values


def by_well(samples):
    found = next(iter(samples.to_dict().values()))
    return pytest.approx(dict(zip(found["wells"], found["values"], strict=True)))


def test_every_row_is_accounted_for(read):
    samples = read(LONG, analytes="TCE", log=False)
    assert by_well(samples) == PLAIN
    assert (samples.units, samples.length) == (["ug/L"], "ft")
    left_out = dict.fromkeys(
        ["gaps", "rejected", "no_coordinates", "earlier_dates", "repeats_merged", "same_place_merged"], 1
    )
    kept = {"unit_converted": 1, "flagged_but_kept": 1, "non_detects": 4}
    assert samples.counts == [{"rows": 13, "places": 7} | left_out | kept]
    assert any("no coordinates" in warning and "H" in warning for warning in samples.warnings)


@pytest.mark.parametrize(
    ("options", "changes"),
    [
        ({"non_detects": "limit"}, {"1E3": 0.5, "B": 10, "C": 2, "D": 8}),
        ({"non_detects": "zero"}, {"1E3": 0, "B": 0, "C": 0, "D": 0}),
        ({"non_detects": "drop"}, dict.fromkeys(["1E3", "B", "C", "D"])),
        ({"repeats": "max"}, {"007": 6}),
        ({"repeats": "first"}, {"007": 4}),
        ({"dates": "mean"}, {"007": 7}),
        ({"dates": "max"}, {"007": 9}),
        ({"dates": "max", "since": "2020-02-01"}, {}),
        ({"until": datetime.date(2020, 2, 1)}, dict.fromkeys(PLAIN) | {"007": 9}),
        ({"same_place": "max"}, {"E + E2": 7}),
        ({"log": True}, {"G": 0.125}),
        ({"log": True, "non_positive": "drop"}, {"G": None}),
        ({"units": "mg/L"}, {well: value / 1000 for well, value in PLAIN.items()}),
    ],
)
def test_each_rule_has_its_option(read, options, changes):
    expected = {well: value for well, value in (PLAIN | changes).items() if value is not None}
    assert by_well(read(LONG, **{"analytes": "TCE", "log": False} | options)) == expected


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("name,x,y,TCE (µg/L),Iron\nA,0,0,1.5,1\nB,9,0,<0.5,2\nÖ,0,9,2,\n", "utf-8-sig"),
        (
            "Round 3\r\n\r\nWell;X;Y;TCE [µg/L];Iron\r\nA;0;0;1,5;1\r\nB;9;0;< 0,5;2\r\nÖ;0;9;2;NS\r\n",
            "cp1252",
        ),
        (
            "Well\tx\ty\tTCE\tTCE flag\n\tm\tm\tµg/L\t\nA\t0\t0\t1.5\t\nB\t9\t0\t0.5\t<\nÖ\t0\t9\t2\t\n",
            "utf-16",
        ),
        (
            "well,x,y,parameter,value,unit,detected\nA,0,0,TCE,1.5,µg/L,Y\nB,9,0,TCE,0.5,µg/L,N\nÖ,0,9,TCE,2,µg/L,Y\nTotal,9,9,,4,,\n",
            "utf-8",
        ),
    ],
)
def test_the_shape_of_the_table_does_not_matter(read, text, encoding):
    samples = read(text, encoding, analytes="tce")
    assert by_well(samples) == {"A": 1.5, "B": 0.25, "Ö": 2}
    assert samples.units == ["µg/L"]


def test_a_workbook_with_wells_in_a_second_file(tmp_path):
    book = Workbook()
    for row in [
        ("Well", "Sampled", "Zinc"),
        (7, datetime.datetime(2021, 3, 4), 2),
        (7, 44000, 9),
        ("mw-2", "4 Mar 2021", "ND<6"),
    ]:
        book.active.append(row)
    book.save(tmp_path / "lab.xlsx")
    (tmp_path / "wells.csv").write_text("Well,Longitude,Latitude\n7,15,52\nMW-2,15,52.01\n")
    samples = read_samples(tmp_path / "lab.xlsx", coordinates=tmp_path / "wells.csv")
    assert by_well(samples) == {"7": 2, "mw-2": 3}
    assert samples.crs == "EPSG:32633"
    assert np.diff(samples.data[0][0], axis=0)[0] == pytest.approx([0, 1112], abs=1)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (LONG, {"analytes": "PCE"}, "those in the file are 'TCE', 'Iron'"),
        (LONG, {"analytes": "TCE", "log": True, "non_positive": "refuse"}, "line 12: -1 has no logarithm"),
        (LONG, {"non_detect": "zero"}, "did you mean 'non_detects'"),
        ("well,x,y,analyte,result\nA,0,0,TCE,lost\n", {}, r"no result can be read: 'lost' at A \(line 2\)"),
        (LONG, {"analytes": "TCE", "units": "pCi/L"}, "'ug/L' cannot be converted to 'pCi/L'"),
        (LONG, {"analytes": "TCE", "where": {"Qualifer": "J"}}, "did you mean 'Qualifier'"),
        (LONG, {"analytes": "TCE", "where": {"well": "E3"}}, "no row has well = 'E3'"),
        ("well,x,y,TCE\nA,0,0,ND\n", {}, "give one as detection_limit"),
        (LONG.replace("2020-06-15", "03/04/2020"), {"analytes": "TCE"}, "day_first"),
        ("well,TCE,Iron\nA,1,2\n", {}, "coordinates"),
    ],
)
def test_bad_tables(read, text, options, cause):
    with pytest.raises(rc.InputError, match=cause):
        read(text, **options)


def values_of(tmp_path, text, **options):
    (path := tmp_path / "table.csv").write_text(text, "utf-8")
    found = read_samples(path, log=False, **options)
    return [values.tolist() for _, values in found.data], found


@pytest.mark.parametrize(
    ("flag", "value"),
    [
        *(
            (flag, [5])
            for flag in ("J,U", "U H", "UJ-", "UJB", "U1", "*U", "<J", "Not Detected", "below MDL")
        ),
        *((flag, [10]) for flag in ("DUP", "pH<7", "below screen", "less turbid", "J", "E")),
        *((flag, []) for flag in ("J,R", "R*", "UR")),
    ],
)
def test_a_flag_is_a_list_of_codes_or_a_phrase(tmp_path, flag, value):
    text = f'well,x,y,TCE,Data Qualifier\nA,0,0,1,\nB,900,0,10,"{flag}"\n'
    assert values_of(tmp_path, text)[0] == [[1, *value]]


def test_every_column_of_flags_counts(tmp_path):
    text = """well,x,y,Date Collected,analyte,result,Unit of Measure,lab_qualifiers,detect_flag,RL
A,0,0,2010-01-01,TCE,900,UG/L,,Y,
A,0,0,2020-01-01,TCE,,UG/L,,N,5
B,900,0,2020-01-01,TCE,0.004,MG/L,,N,
C,0,900,2020-01-01,TCE,8,UG/L,J,Y,see note
"""
    assert values_of(tmp_path, text)[0] == [pytest.approx([2.5, 2, 8])]


@pytest.mark.parametrize(
    "header",
    [
        "TCE,Q,Units,Cl,Q,Units",
        "TCE,Q,Units,Cl,Q.1,Units.1",
        "TCE,TCE flag,TCE units,Cl,Flag Cl,Cl unit",
    ],
)
def test_flags_and_units_go_with_their_own_analyte(tmp_path, header):
    text = f"well,x,y,{header}\nA,0,0,10,U,ug/L,50,,mg/L\nB,900,0,20,,ug/L,1,U,mg/L\n"
    values, found = values_of(tmp_path, text, analytes=["TCE", "Cl"])
    assert (values, found.units) == ([[5, 20], [50, 0.5]], ["ug/L", "mg/L"])


def test_a_column_that_may_matter_is_named(tmp_path):
    text = "well,x,y,TCE,Lab date,Code\nA,0,0,10,2020-01-01,U\nB,900,0,20,2021-01-01,\n"
    found = values_of(tmp_path, text, analytes=["TCE"])[1]
    assert [note.split("'")[1] for note in found.warnings] == ["Lab date", "Code"]


def test_each_axis_has_its_own_unit(tmp_path):
    found = values_of(tmp_path, "well,Easting (ft),Northing (m),TCE\nA,1000,304.8,5\n")[1]
    assert found.data[0][0].tolist() == [pytest.approx([1000, 1000])]


def test_names_prove_no_decimal_mark_and_are_no_remarks(tmp_path):
    with pytest.raises(rc.InputError, match="decimal_mark"):
        values_of(tmp_path, "well;x;y;TCE\n1.1;0;0;1,250\n1.2;900;0;2,375\n")
    text = "Well No.,x_m,y_m,TCE\n# 1,0,0,1\n# checked in May\n# 2,900,0,2\n"
    assert values_of(tmp_path, text)[1].wells == [["# 1", "# 2"]]


@pytest.mark.parametrize("form", ["{}. {}. 2020", "{} {} 2020", "Wed {}/{}/2020"])
def test_day_first_holds_for_any_numeric_date(tmp_path, form):
    text = f"well,x,y,date,TCE\nA,0,0,{form.format('04', '03')},1\nA,0,0,{form.format('03', '04')},2\n"
    assert values_of(tmp_path, text, day_first=True)[0] == [[2]]


def test_a_formula_without_a_value_is_no_gap(tmp_path):
    book = Workbook()
    for row in (["well", "x", "y", "TCE"], ["A", 0, 0, "=5*2"], ["B", 900, 0, 1]):
        book.active.append(row)
    book.save(tmp_path / "table.xlsx")
    with pytest.raises(rc.InputError, match="formula in D2"):
        read_samples(tmp_path / "table.xlsx")


def test_an_analyte_may_be_spelled_loosely_and_a_place_may_be_missing(tmp_path):
    text = "well,x,y,analyte,result\nA,0,0,TCE,1\nB,900,0,TCE.,2\nC,0,900,\uff34CE,3\nD,NA,unsurveyed,TCE,4\n"
    values, found = values_of(tmp_path, text)
    assert (values, found.counts[0]["no_coordinates"]) == ([[1, 2, 3]], 1)


OTHERS = "B,900,0,{0}7\nC,0,900,{0}8\n"


@pytest.mark.parametrize(
    ("columns", "first", "second", "value", "warned"),
    [
        ("sample type", "N,10", "FD,20", 15, None),
        ("sample type", "N,10", "Trip Blank,<1", 10, None),
        ("QC type", "Normal,10", "MS_D,60", 10, None),
        ("sample id", "A-0322,10", "A-0322 MS,60", 10, None),
        ("reportable", "Yes,10", "No,20", 10, None),
        ("dilution factor", "1,10", "20,40", 40, None),
        ("dilution factor", "1,10", "20,<20", 10, None),
        ("qualifier", "D,40", "E,10", 40, None),
        ("lab sample id", "1,3", "2,<50", 3, None),
        ("lab sample id", "1,<1", "2,<50", 0.5, None),
        ("lab sample id", "1,3", "2,300", 151.5, "more than 3-fold"),
        ("filtered", "Y,2", "N,90", 2, "another fraction"),
        ("fraction", "D,2", ",90", 2, "another fraction"),
        ("matrix", "WG,2", "SO,90", 2, "another matrix"),
        ("unit", "mg/L as N,10", "mg/L as NO3,44", 10, "another basis"),
        ("unit", "ug/L,10", "mg/kg,44", 10, "are in mg/kg"),
        ("depth (ft)", "10,5", "30,500", 500, "several depths"),
        ("quarter", "Q3 2021,5", "Q1 2021,500", 5, None),
        ("round", "Round 10,5", "Round 9,500", 5, None),
        ("month", "Jan-22,5", "Dec-21,500", 5, None),
        ("method", "8260,10", "8270,20", 15, "differ in 'method'"),
        ("season", "Spring,10", "Autumn,20", 15, "differ in 'season'"),
        ("zone", "1,10", "2,20", 15, "differ in 'zone'"),
        ("qualifier", ",10", "see narrative,20", 15, "'see narrative' at A"),
    ],
)
@pytest.mark.parametrize("swapped", [False, True])
def test_rows_are_merged_only_if_they_are_one_measurement(
    tmp_path, columns, first, second, value, warned, swapped
):
    rows = [f"A,0,0,{first}\n", f"A,0,0,{second}\n"][:: -1 if swapped else 1]
    text = f"well,x,y,{columns},TCE\n" + "".join(rows) + OTHERS.format(first.split(",")[0] + ",")
    values, found = values_of(tmp_path, text, analytes="TCE")
    assert values == [[value, 7, 8]]
    assert [warned in note for note in found.warnings] == [True] * bool(warned)


def test_where_chooses_rows_and_takes_the_place_of_a_rule(tmp_path):
    (tmp_path / "wells.csv").write_text("well,x,y,Zone\nA,0,0,upper\nB,900,0,upper\nC,0,900,lower\n")
    text = "well,fraction,TCE\nA,T,90\nA,D,2\nB,D,7\nB,T,9\nC,D,8\n"

    def chosen(**where):
        values, found = values_of(tmp_path, text, coordinates=tmp_path / "wells.csv", where=where)
        return values[0], found.warnings

    assert chosen(fraction="total") == ([90, 9], [])
    assert chosen(FRACTION="d", zone="Upper") == ([2, 7], [])
    assert chosen(fraction="D", well={"not": ["a"]}) == ([7, 8], [])


def test_a_well_keeps_its_place_and_its_duplicate(tmp_path):
    text = """well,x,y,date,TCE
A,0.4,0,2010-01-01,900
A,0,0,2020-01-01,10
A DUP,,,2020-01-01,20
Trip Blank,,,2020-01-01,<1
B,900,0,2020-01-01,7
"""
    values, found = values_of(tmp_path, text)
    assert (values, found.wells, found.warnings) == ([[15, 7]], [["A", "B"]], [])


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *((cell, [3.1]) for cell in ("3.1 J B", "3.1J", "3.1 (J)", "J 3.1", "E3.1", "3.1 J-,B", "3.1*")),
        *((cell, [2]) for cell in ("<4 U", "ND(4)", "4 UJ", "ND [4]", "U 4", "< 4.0", "4 U ^3+", "\u22644")),
        *((cell, []) for cell in ("NAPL", "-9999", "12/14", "3-5", "#DIV/0!", "1_0", "inf", "lost", "4 R")),
    ],
)
def test_an_odd_cell_is_understood_or_named(tmp_path, cell, value):
    values, found = values_of(tmp_path, f'well,x,y,TCE\nA,0,0,"{cell}"\n' + OTHERS.format(""))
    assert values == [[*value, 7, 8]]
    assert [": A" in note or "at A (line 2)" in note for note in found.warnings] == [True] * (not value)


@pytest.mark.parametrize(
    "top",
    [
        *(f"well,x,y,{title}" for title in ("TCE ug/L", "TCE_ug_L", "TCE in µg/l", '"TCE, ppb"', "TCE_ugL")),
        "well,x,y,ug/L TCE",
        "well,x,y,TCE (total) (ug/L)",
        "All results are in ug/L.\nwell,x,y,TCE",
        ",,,VOCs (ug/L)\nwell,x,y,TCE",
        ",,,TCE\nwell,x,y,(ug/L)",
        "well,x,y,TCE\n,m,m,ug/L",
    ],
)
def test_a_unit_is_found_wherever_it_is_written(tmp_path, top):
    values, _ = values_of(tmp_path, f"{top}\n" + OTHERS.format(""), analytes="TCE", units="mg/L")
    assert values == [pytest.approx([0.007, 0.008])]


def test_a_stated_detection_limit_needs_no_warning(tmp_path):
    text = "well,x,y,TCE (ug/L)\nA,0,0,ND\n" + OTHERS.format("")
    values, found = values_of(tmp_path, text, detection_limit="0.004 mg/L")
    assert (values, found.warnings) == ([[2, 7, 8]], [])
    assert found.to_dict()["TCE"]["detection_limits"] == [4, None, None]


def test_the_rules_match_a_plain_loop_on_random_tables(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(20):
        rows = [
            (
                rng.integers(6),
                2020 + rng.integers(2),
                rng.choice(["N", "FD", "MS"]),
                rng.random() < 0.4,
                rng.integers(1, 9),
            )
            for _ in range(60)
        ]
        text = "".join(
            f"W{well},{900 * well},0,{year},{kind},{'<' * below}{value}\n"
            for well, year, kind, below, value in rows
        )
        expected = {}
        for well in {row[0] for row in rows if row[2] != "MS"}:
            own = [row for row in rows if row[0] == well and row[2] != "MS"]
            last = [row[3:] for row in own if row[1] == max(row[1] for row in own)]
            found, limits = ([value for below, value in last if below == side] for side in (False, True))
            halves = [limit / 2 for limit in limits if limit <= min(found or limits)]
            expected[f"W{well}"] = np.mean(found + halves)
        assert by_well(values_of(tmp_path, "well,x,y,year,sample type,TCE\n" + text)[1]) == expected


def test_a_short_name_finds_its_analyte_and_large_eastings_may_be_feet(tmp_path):
    rows = "".join(f"W{at},{13051500 + 90 * at},{445000 + at**2},{at},1\n" for at in range(1, 5))
    (path := tmp_path / "lab.csv").write_text("Well,Easting,Northing,Tetrachloroethene,Benzene\n" + rows)
    found = read_samples(path, analytes="PCE")
    assert found.analytes == ["Tetrachloroethene"]
    assert ["taken as metres" in note for note in found.warnings] == [True]
    assert not read_samples(path, analytes="PCE", length="ft").warnings
