"""The exports of laboratories and agencies, and the layouts of workbooks and reports, with no options."""

import csv
import datetime
import zipfile
from pathlib import Path

import numpy as np
import pytest
from openpyxl import Workbook

import remedcore as rc
from remedcore.monitoring import read_samples

DATA = Path(__file__).parents[2] / "shared" / "data"
public = pytest.mark.skipif(not DATA.is_dir(), reason="the public data are not beside the project")
WELLS = "well,x,y\nMW-1,0,0\nMW-2,900,0\nMW-3,0,900\n"
# Each layout holds these, among older rounds, spikes and other analytes.
EXPECTED = [120, 0.25, 8]

EXPORTS = {
    "EQuIS": """#sys_sample_code\tsys_loc_code\tsample_date\tsample_matrix_code\tsample_type_code\ttotal_or_dissolved\ttest_type\tbasis\tdilution_factor\tcas_rn\tchemical_name\tresult_value\tresult_type_code\treportable_result\tdetect_flag\tlab_qualifiers\tmethod_detection_limit\treporting_detection_limit\tresult_unit\tdetection_limit_unit
#Text(40)\tText(20)\tDateTime\tText(10)\tText(20)\tText(1)\tText(10)\tText(10)\tNumeric\tText(15)\tText(60)\tNumeric\tText(10)\tText(10)\tText(2)\tText(20)\tText(20)\tNumeric\tText(15)\tText(15)
a\tMW-1\t04/03/2022\tWG\tN\tN\tINITIAL\tNA\t1\t79-01-6\tTCE\t90\tTRG\tNo\tY\tE\t0.1\t0.5\tug/l\tug/l
a\tMW-1\t04/03/2022\tWG\tN\tN\tDILUTION\tNA\t5\t79-01-6\tTCE\t120\tTRG\tYes\tY\tD\t0.5\t2.5\tug/l\tug/l
b\tMW-1\t03/04/2022\tWG\tN\tN\tINITIAL\tNA\t1\t79-01-6\tTCE\t900\tTRG\tYes\tY\t\t0.1\t0.5\tug/l\tug/l
c\tMW-2\t04/03/2022\tWG\tN\tN\tINITIAL\tNA\t1\t79-01-6\tTCE\t\tTRG\tYes\tN\tU\t0.0001\t0.0005\tug/l\tmg/l
d\tMW-3\t04/03/2022\tWG\tN\tN\tINITIAL\tNA\t1\t79-01-6\tTCE\t7\tTRG\tYes\tY\t\t0.1\t0.5\tug/l\tug/l
e\tMW-3\t04/03/2022\tWG\tFD\tN\tINITIAL\tNA\t1\t79-01-6\tTCE\t9\tTRG\tYes\tY\t\t0.1\t0.5\tug/l\tug/l
f\t\t04/03/2022\tWQ\tTB\tN\tINITIAL\tNA\t1\t79-01-6\tTCE\t\tTRG\tYes\tN\tU\t0.1\t0.5\tug/l\tug/l
""",  # noqa: E501
    "EQuIS report": """SYS_LOC_CODE,SAMPLE_DATE,CHEMICAL_NAME,RESULT_NUMERIC,RESULT_UNIT,REPORT_RESULT_VALUE,REPORT_RESULT_UNIT,DETECT_FLAG
MW-1,2022-03-14,TCE,0.12,mg/l,120,ug/l,Y
MW-2,2022-03-14,TCE,,mg/l,0.5,ug/l,N
MW-3,2022-03-14,TCE,0.008,mg/l,8,ug/l,Y
""",  # noqa: E501
    "GeoTracker EDF": """GLOBAL_ID,FIELD_PT_NAME,LOGDATE,SAMPID,MATRIX,QCCODE,BASIS,PVCCODE,PARLABEL,PARVAL,PARVQ,LABDL,REPDL,UNITS,DILFAC
T06,MW-1,3/4/2022,a,W,CS,N,PR,TCE,120,=,0.1,0.5,UG/L,1
T06,MW-1,3/4/2022,a,W,CS,N,2C,TCE,170,=,0.1,0.5,UG/L,1
T06,MW-2,3/4/2022,b,W,CS,N,PR,TCE,0,ND,0.1,0.5,UG/L,1
T06,MW-3,3/4/2022,c,W,CS,N,PR,TCE,8,TR,0.1,0.5,UG/L,1
T06,MW-3,3/4/2022,c,W,MS1,N,PR,TCE,58,=,0.1,0.5,UG/L,1
T06,MW-3,3/4/2022,c,W,CS,N,PR,TCE,98,SU,0.1,0.5,PERCENT,1
""",  # noqa: E501
    "GAMA": """gm_well_id,gm_chemical_vvl,gm_chemical_name,gm_result_modifier,gm_result,gm_result_units,gm_samp_collection_date,gm_reporting_limit,gm_latitude,gm_longitude,src_result
MW-1,TCE,Trichloroethene (TCE),=,120,UG/L,3/4/2022,0.5,36,-119,0.12
MW-1,TCE,Trichloroethene (TCE),=,900,UG/L,2/5/2022,0.5,36,-119,0.9
MW-2,TCE,Trichloroethene (TCE),ND,0,UG/L,3/4/2022,0.5,36.01,-119,
MW-3,TCE,Trichloroethene (TCE),,8,UG/L,3/4/2022,,36,-119.01,0.008
""",  # noqa: E501
    "NWIS": """# U.S. Geological Survey
site_no\tsample_dt\tmedium_cd\tsamp_type_cd\tparm_nm\tremark_cd\tresult_va\tdqi_cd
15s\t10d\t3s\t1s\t5s\t1s\t12s\t1s
MW-1\t2022-03-14\tWG\t9\tTCE\tE\t120\tR
MW-2\t2022-03-14\tWG\t9\tTCE\t<\t0.5\tS
MW-3\t2022-03-14\tWG\t9\tTCE\t\t8\tA
MW-3\t2022-03-14\tWG\t1\tTCE\t\t58\tA
""",
    "cross-tab with qualifiers": """Table 3. Groundwater results,,,,,,,,,,
,,Location:,MW-1,,,,MW-2,,MW-3,
,,Sample ID:,a,,b,,c,,d,
,,Date:,3/14/2021,,3/14/2022,,3/14/2022,,3/14/2022,
Analyte,CAS No.,MCL,Result,Q,Result,Q,Result,Q,Result,Q
VOCs (ug/L),,,,,,,,,,
TCE,79-01-6,5,900,,120,J,0.5,U,8,
Metals (mg/L),,,,,,,,,,
Iron,7439-89-6,--,1,,2,,3,,4,
Notes: U = not detected,,,,,,,,,,
""",
    "cross-tab with untitled qualifiers": """Well,,MW-1,,MW-2,,MW-3,
Date,,2022-03-14,,2022-03-14,,2022-03-14,
TCE,ug/L,120,,0.5,U,8,J
Iron,mg/L,1,,2,,3,
""",
    "cross-tab with signs before": """Well,MW-1,,MW-2,,MW-3,
Date,2022-03-14,,2022-03-14,,2022-03-14,
TCE,,120,<,0.5,,8
""",
    "cross-tab without labels": """Parameter,Units,Screening Level,MW-1,MW-2,MW-3,MW-3 DUP
,,,14-Mar-22,14-Mar-22,14-Mar-22,14-Mar-22
TCE,ug/L,5,120,<0.5,7,9
""",
    "cross-tab on two pages": """Well ID,,MW-1,MW-2
Sample Date,,3/14/2022,3/14/2022
Analyte,Units,,
TCE,ug/L,120,<0.5
Page 2,,,
Well ID,,MW-3,MW-1
Sample Date,,3/14/2022,3/14/2021
Analyte,Units,,
TCE,ug/L,8,900
""",
    "cross-tab with limits": """Location,MW-1,,MW-2,,MW-3,
Analyte,Result,RL,Result,RL,Result,RL
TCE,120,1,ND,0.5,8,10
""",
    "signs under any title": "Well,Analyte,LT,Result,Q\nMW-1,TCE,,120,J\nMW-2,TCE,<,0.5,\nMW-3,TCE,=,8,\n",
    "words under any title": (
        "Well,Analyte,Result,Status\nMW-1,TCE,120,\nMW-2,TCE,0.5,Not detected\nMW-3,TCE,8,\n"
    ),
    "censored as in R": "Well,TCE,TCE_cen\nMW-1,120,FALSE\nMW-2,0.5,TRUE\nMW-3,8,FALSE\n",
    "controls by their names": (
        "Well,Sample,TCE\nMW-1,a,120\nMW-1,TB-1,<1\nMW-2,b,<0.5\nMW-2,bMSD,50\nMW-3,c,8\n"
    ),
    "transposed": "Well,MW-1,MW-2,MW-3\nTCE,120,<0.5,8\nIron,1,2,3\n",
    "dates down": "Date,Analyte,MW-1,MW-2,MW-3\n2021-03-14,TCE,900,9,9\n2022-03-14,TCE,120,<0.5,8\n",
    "dates across": "Well,Analyte,2021-03-14,2022-03-14\nMW-1,TCE,900,120\nMW-2,TCE,9,<0.5\nMW-3,TCE,8,\n",
    "analytes over dates": "Well,TCE,,Iron,\n,Mar 2022,Mar 2021,Mar 2022,Mar 2021\nMW-1,120,900,1,1\nMW-2,<0.5,9,1,1\nMW-3,8,9,1,1\n",  # noqa: E501
    "analytes over parts": "Well,Iron,,TCE,\n,Result,Q,Result,Q\nMW-1,1,U,120,\nMW-2,1,,0.5,U\nMW-3,1,,8,\n",
    "parts under analytes": ",Iron,,TCE,\nWell,Result,Q,Result,Q\nMW-1,1,U,120,\nMW-2,1,,0.5,U\nMW-3,1,,8,\n",
    "untitled flags": "Well,Iron,,TCE,\nMW-1,1,U,120,\nMW-2,1,,0.5,U\nMW-3,1,,8,\n",
    "a row of standards": "Well,Date,TCE\nMCL,,5\nMW-1,44634,120\nMW-2,44634,<0.5\nMW-3,44634,8\n",
    "rounds under headings": "Well,Iron,TCE\nMarch 2022,,\nMW-1,1,120\nMW-2,1,<0.5\nMW-3,1,8\nJune 2021,,\nMW-1,1,900\n",  # noqa: E501
    "tables one below another": "March 2022\nWell,TCE\nMW-1,120\nMW-2,<0.5\nMW-3,8\n\nJune 2021\nWell,Iron,TCE\nMW-1,1,900\n",  # noqa: E501
    "well and date written once": """Well,Date,Analyte,Result
MW-1,2021-03-14,Iron,1
,,TCE,900
,2022-03-14,Iron,1
,,TCE,120
MW-2,2022-03-14,Iron,1
,,TCE,<0.5
MW-3,2022-03-14,Iron,1
,,TCE,8
""",
}


def values_in(path, **options):
    found = read_samples(path, analytes="TCE", log=False, **options)
    assert found.warnings == []
    return [value for _, value in sorted(zip(found.wells[0], found.data[0][1].tolist(), strict=True))]


@pytest.fixture
def wells(tmp_path):
    (tmp_path / "wells.csv").write_text(WELLS)
    return tmp_path / "wells.csv"


def workbook(path, sheets):
    """Numbers are stored as numbers, as a spreadsheet would."""
    book = Workbook()
    book.remove(book.active)
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for row in csv.reader(text.splitlines(), delimiter="\t" if "\t" in text else ","):
            sheet.append(
                [float(cell) if cell.replace(".", "", 1).isdigit() else cell or None for cell in row]
            )
            for cell in sheet[sheet.max_row]:
                cell.data_type = "s" if cell.value == "=" else cell.data_type
    book.save(path)
    return book


@pytest.mark.parametrize("name", EXPORTS)
def test_a_layout_needs_no_options(tmp_path, wells, name):
    (tmp_path / "lab.csv").write_text(EXPORTS[name])
    options = {} if name == "GAMA" else {"coordinates": wells}
    assert values_in(tmp_path / "lab.csv", **options) == pytest.approx(EXPECTED)
    workbook(tmp_path / "lab.xlsx", {"Data": EXPORTS[name], "Wells": WELLS})
    assert values_in(tmp_path / "lab.xlsx") == pytest.approx(EXPECTED)


def test_a_cross_tab_takes_units_from_its_headings(tmp_path, wells):
    (tmp_path / "lab.csv").write_text(EXPORTS["cross-tab with qualifiers"])
    assert read_samples(tmp_path / "lab.csv", coordinates=wells, analytes=["TCE", "Iron"]).units == [
        "ug/L",
        "mg/L",
    ]


def test_esdat_keeps_its_samples_in_a_second_file(tmp_path, wells):
    (tmp_path / "Job.7.Sample2e.csv").write_text(
        "SampleCode,Sampled_Date_Time,Field_ID,Depth,Matrix_Type,Sample_Type,Lab_Report_Number\n"
        "7_1,14 Mar 22 10:00 AM,MW-1,,Water,Normal,7\n7_2,14 Mar 22,MW-2,,Water,Normal,7\n"
        "7_3,14 Mar 22,MW-3,,Water,Normal,7\n7_4,14 Mar 22,MW-3,,Water,MS,7\n7_5,,,,Water,MB,7\n"
    )
    rows = zip(("", "<", "", "", "<"), (120, 0.5, 8, 98, 0.5), strict=True)
    (path := tmp_path / "Job.7.Chemistry2e.csv").write_text(
        "SampleCode,ChemCode,OriginalChemName,Prefix,Result,Result_Unit,Total_or_Filtered,Result_Type,EQL,EQL_Units\n"
        + "".join(
            f"7_{at + 1},79-01-6,TCE,{sign},{value},ug/L,T,REG,0.5,ug/L\n"
            for at, (sign, value) in enumerate(rows)
        )
    )
    assert values_in(path, coordinates=wells) == EXPECTED
    (tmp_path / "Job.7.Sample2e.csv").unlink()
    with pytest.raises(rc.InputError, match="list of samples may be missing"):
        read_samples(path, coordinates=wells)


def test_each_facility_has_its_own_wells(tmp_path):
    (tmp_path / "xy.csv").write_text(
        "GLOBAL_ID,FIELD_PT_NAME,LATITUDE,LONGITUDE\nT1,MW-1,36,-119\nT2,MW-1,36.1,-119\n"
    )
    (tmp_path / "edf.csv").write_text(
        "GLOBAL_ID,FIELD_PT_NAME,PARLABEL,PARVAL\nT2,MW-1,TCE,5\nT1,MW-1,TCE,70\n"
    )
    found = read_samples(tmp_path / "edf.csv", coordinates=tmp_path / "xy.csv", log=False)
    points, values = found.data[0]
    assert (found.wells, values.tolist()) == ([["T2 MW-1", "T1 MW-1"]], [5, 70])
    assert points[0, 1] - points[1, 1] == pytest.approx(11_090, abs=20)


ROUND = "Well,TCE\nMW-1,120\nMW-2,<0.5\nMW-3,8\n"
OLDER = ROUND.replace("120", "900")


@pytest.mark.parametrize(
    "sheets",
    [
        {"Q1 2022": ROUND, "Q4 2021": OLDER},
        {"Round 9": OLDER, "Round 10": ROUND},
        {"Iron": OLDER.replace("TCE", "Result"), "TCE": ROUND.replace("TCE", "Result")},
        {"Read me": "Site:,Old Mill\nDate:,2023-01-01\n", "Sheet2": ROUND},
        {
            "MW-1": "Date,TCE\n44000,900\n44634,120\n",
            "MW-2": "Date,TCE\n44634,<0.5\n",
            "MW-3": "Date,TCE\n44634,8\n",
        },
        {"Data": "June 2021,,,March 2022\nWell,TCE,,Well,TCE\nMW-1,900,,MW-3,8\n,,,MW-2,<0.5\n,,,MW-1,120\n"},
    ],
)
def test_every_sheet_is_read(tmp_path, sheets):
    workbook(tmp_path / "lab.xlsx", {"Wells": WELLS} | sheets)
    assert values_in(tmp_path / "lab.xlsx") == EXPECTED


def test_sheets_that_cannot_be_told_apart_are_named(tmp_path, wells):
    book = workbook(tmp_path / "lab.xlsx", {"new": ROUND, "old": OLDER})
    assert "differ in 'sheet'" in read_samples(tmp_path / "lab.xlsx", coordinates=wells).warnings[0]
    assert values_in(tmp_path / "lab.xlsx", coordinates=wells, where={"sheet": "new"}) == EXPECTED
    book["old"].sheet_state = "hidden"
    book.save(tmp_path / "lab.xlsx")
    found = read_samples(tmp_path / "lab.xlsx", coordinates=wells, log=False)
    assert (found.data[0][1].tolist(), found.warnings) == (
        EXPECTED,
        ["lab.xlsx: the sheet 'old' is hidden, and is not read"],
    )


def test_cells_are_read_as_a_spreadsheet_shows_them(tmp_path, wells):
    text = "Well,Date,TCE,\n,,Result,Q\nMW-1,44000,900\n,44634,120\nMW-2,44634,0.5\nMW-3,44634,8\n"
    book = workbook(tmp_path / "lab.xlsx", {"Data": text, "Scratch": "=1+1"})
    for cells in ("A1:A2", "B1:B2", "C1:D1", "A3:A4"):
        book["Data"].merge_cells(cells)
    book["Data"]["C5"].number_format = '"<"0.0'
    book["Data"]["B6"] = datetime.datetime(2022, 3, 14, 9, 30)
    book.save(tmp_path / "lab.xlsx")
    assert values_in(tmp_path / "lab.xlsx", coordinates=wells) == EXPECTED
    book["Data"]["C6"] = "#DIV/0!"
    book.save(tmp_path / "lab.xlsx")
    assert "'#DIV/0!' at MW-3" in read_samples(tmp_path / "lab.xlsx", coordinates=wells).warnings[0]


def test_a_stray_cell_far_away_or_a_damaged_part_is_refused(tmp_path):
    book = workbook(path := tmp_path / "lab.xlsx", {"Data": ROUND})
    book["Data"]["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(rc.InputError, match="cells, empty or not"):
        read_samples(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook")
    with pytest.raises(rc.InputError, match="cannot read this as an xlsx workbook"):
        read_samples(path)


def plain_parse(name, well, analyte, day, value):
    """Return each analyte's wells, with the values of their latest day; `value` gives None for no sample."""
    found = {}
    with (DATA / name).open(encoding="utf-8-sig") as file:
        for row in csv.DictReader(file):
            if (number := value(row)) is not None:
                days = found.setdefault(row[analyte].strip(), {}).setdefault(row[well].strip(), {})
                days.setdefault(row[day][:10], []).append(number)
    return {name: {well: days[max(days)] for well, days in wells.items()} for name, wells in found.items()}


def compared(path, parsed, least, **options):
    """Compare the wells that have a place of their own. So many must."""
    count = 0
    for analyte, wells in parsed.items():
        found = read_samples(DATA / path, analytes=[analyte], log=False, **options)
        for well, value in zip(found.wells[0], found.data[0][1], strict=True):
            if " + " not in well:
                assert value == pytest.approx(np.mean(wells[well])), (analyte, well)
                count += 1
    assert count >= least


def gwsdat_value(row):
    scale = {"ug/l": 1, "mg/l": 1000}.get(row["Units"].lower())
    return scale and scale * float(row["Result"].removeprefix("ND<")) / (1 + ("ND<" in row["Result"]))


@public
@pytest.mark.parametrize(("example", "least"), [("Basic", 33), ("Comprehensive", 90)])
def test_gwsdat_files_match_a_plain_parse(example, least):
    results, wells = (f"gwsdat_{example}Example_Well{part}.csv" for part in ("Data", "Coords"))
    parsed = plain_parse(results, "WellName", "Constituent", "SampleDate", gwsdat_value)
    compared(results, parsed, least, coordinates=DATA / wells, units="ug/L")


@public
@pytest.mark.parametrize("analyte", ["Toluene", "TPH", "Ethylbenzene", "Nitrate", "Sulphate", "GW"])
def test_gwsdat_workbook_gives_what_its_two_files_give(analyte):
    results, wells = (DATA / f"gwsdat_ComprehensiveExample_Well{part}.csv" for part in ("Data", "Coords"))
    book = read_samples(DATA / "gwsdat_Comprehensive_Example.xlsx", analytes=analyte)
    files = read_samples(results, coordinates=wells, analytes=analyte)
    assert (book.wells, book.counts, book.units) == (files.wells, files.counts, files.units)
    assert np.column_stack(book.data[0]) == pytest.approx(np.column_stack(files.data[0]), rel=1e-12)


@public
def test_usgs_files_match_a_plain_parse():
    def value(row):
        return float(row["result_va"]) / (1 + (row["remark_cd"] == "<")) if row["result_va"] else None

    parsed = plain_parse("usgs_inl_2018_results.csv", "site_no", "parm_short_nm", "sample_dt", value)
    compared("usgs_inl_2018_results.csv", parsed, 700, coordinates=DATA / "usgs_inl_2018_sites.csv")


@pytest.mark.slow
@public
@pytest.mark.parametrize(("name", "least"), [("wqp3_results.csv", 1), ("usgs_samples_results.csv", 19)])
def test_the_portals_new_layout_matches_a_plain_parse(name, least):
    def value(row):
        if (
            row["Result_MethodSpeciation"] in ("as NO2", "as NO3", "as NH4", "as PO4")
            or "flow" in row["Result_Characteristic"]
        ):
            return None
        return float(row["Result_Measure"] or float(row["DetectionLimit_MeasureA"]) / 2)

    parsed = plain_parse(name, "Location_Identifier", "Result_Characteristic", "Activity_StartDate", value)
    compared(name, parsed, least)


@public
def test_the_portals_old_layout_matches_a_plain_parse():
    def value(row):
        if row["CharacteristicName"].startswith(("CFC", "Di(")) and not row["ActivityTypeCode"].startswith(
            "Quality"
        ):
            return float(
                row["ResultMeasureValue"]
                or float(row["DetectionQuantitationLimitMeasure/MeasureValue"] or 0) / 2
            )
        return None

    name = "wqp_resultphyschem.csv"
    parsed = plain_parse(
        name, "MonitoringLocationIdentifier", "CharacteristicName", "ActivityStartDate", value
    )
    compared(name, parsed, 23)
