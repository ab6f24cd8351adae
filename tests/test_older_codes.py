"""Models of MODFLOW-2005, NWT and MT3DMS: against those programs' stored answers, and written with a plan."""

import struct

import numpy as np
import pytest
from older_models import ANSWERS, MODELS, RATES, contents, last_state, planned, write

import remedcore as rc


def site_of(given):
    return rc.load({"format": 1, "modflow": given})


def assert_agree(site, rates, name):
    theirs = np.load(ANSWERS)[name][:, site._study.model.grid.user]
    misses = np.abs(last_state(site, rates)[: len(theirs)] - theirs).max(axis=1) / np.ptp(theirs, axis=1)
    assert misses[0] < 1e-5
    assert misses[1:].max() < 1e-3


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def add(folder, kind, unit, text):
    (folder / f"own.{kind.lower()}").write_text(text)
    with (folder / "flow.nam").open("a") as names:
        names.write(f"{kind} {unit} own.{kind.lower()}\n")


@pytest.fixture
def given(tmp_path):
    return write(tmp_path, *MODELS["lpf"])


@pytest.mark.parametrize("name", MODELS)
def test_a_model_and_a_plan_on_it_give_the_programs_answers(tmp_path, name):
    given = write(tmp_path, *MODELS[name])
    assert_agree(site_of(given), None, name)
    assert_agree(planned(given), RATES, f"{name}, planned")


@pytest.mark.parametrize("without", [[], ["WEL", "RCH"]])
@pytest.mark.parametrize("name", ["bcf", "upw"])
def test_the_written_copy_gives_the_plans_result(tmp_path, name, without):
    site = planned(write(tmp_path / "own", *MODELS[name]) | {"without": without})
    before = contents(tmp_path / "own")
    written = rc.export_modflow(site, RATES, out=tmp_path / "copy")
    copy = site_of({"simulation": str(written.path), "transport": str(tmp_path / "copy" / "mt.nam")})
    assert last_state(copy) == pytest.approx(last_state(site, RATES), abs=1e-4)
    assert contents(tmp_path / "own") == before


def test_a_copy_replaces_an_earlier_one_but_never_a_sites_own_model(tmp_path, given):
    site, before = planned(given), contents(tmp_path)
    with pytest.raises(rc.InputError, match="is a file of the site's model"):
        rc.export_modflow(site, RATES, out=tmp_path)
    assert contents(tmp_path) == before
    for _ in range(2):
        written = rc.export_modflow(site, RATES, out=tmp_path / "copy")
    with pytest.raises(rc.InputError, match="is a file of the site's model"):
        rc.export_modflow(site_of({"simulation": str(written.path)}), out=tmp_path / "copy")


def test_files_as_windows_and_other_editors_leave_them(tmp_path, given):
    edit(tmp_path / "mt.ssm", (tmp_path / "mt.ssm").read_text().splitlines()[0], "# in place of the flags")
    names = (tmp_path / "flow.nam").read_text().replace(" flow.", f" .\\{tmp_path.name}\\FLOW.")
    (tmp_path / "flow.nam").write_text(names)
    for path, data in contents(tmp_path).items():
        path.write_bytes(data.replace(b"\n", b"\r\n"))
    assert_agree(site_of(given), None, "lpf")


def test_parameters_stand_for_the_values_that_they_multiply(tmp_path, given):
    rows = "".join(f"3 {row} 7 14 3\n" for row in range(1, 6))
    (tmp_path / "flow.ghb").write_text(f"PARAMETER 1 5\n5 0\nEAST GHB 99 5\n{rows}" + "0 1\nEast\n" * 3)
    add(tmp_path, "PVAL", 70, "1\neast 4.0\n")
    assert_agree(site_of(given), None, "lpf")


def test_a_flow_by_times_is_a_well_and_goes_on_after_its_last_time(tmp_path, given):
    flow = {"simulation": given["simulation"], "without": ["WEL"]}
    add(tmp_path, "FHB", 70, "2 1 0 0 0 0 0\n70 10. 0\n0 10\n70 -2. 0\n3 4 5 0 20 20\n")
    ours = last_state(site_of(flow))
    (tmp_path / "flow.wel").write_text("1 0\n1 0\n3 4 5 -40\n-1 0\n-1 0\n")
    assert ours == pytest.approx(last_state(site_of(flow | {"without": ["FHB"]})), abs=1e-8)


def test_segments_on_one_straight_line_are_plain_evaporation(tmp_path, given):
    arrays = "".join(f"CONSTANT {value}\n" for value in (18, 1e-3, 3, 0.25, 0.75))
    edit(tmp_path / "flow.nam", "EVT", "#EVT")
    add(tmp_path, "ETS", 70, f"1 0 0 2\n1 1 1 1 1\n{arrays}" + "-1 -1 -1 -1 -1\n" * 2)
    assert_agree(site_of(given), None, "lpf")


@pytest.mark.parametrize("kind", ["f", "d"])
def test_heads_saved_in_either_precision_start_a_model(tmp_path, given, kind):
    header = struct.pack(f"<2i2{kind}16s3i", 1, 1, 0, 0, b"HEAD", 7, 5, 1)
    (tmp_path / "start.hds").write_bytes((header + np.full(35, 17, kind).tobytes()) * 3)
    lines = (tmp_path / "flow.bas").read_text().splitlines()[:-3] + ["EXTERNAL 70 1 (BINARY) 0"] * 3
    (tmp_path / "flow.bas").write_text("\n".join(lines))
    edit(tmp_path / "flow.nam", "DIS ", "DATA(BINARY) 70 start.hds\nDIS ")
    assert_agree(site_of(given), None, "lpf")


def test_a_multi_node_well_is_a_screen_and_says_so(tmp_path, given):
    flow = {"simulation": given["simulation"], "without": ["WEL"]}
    add(tmp_path, "MNW2", 70, "1 0 0\nA -1\nTHIEM 0 0 0 0\n0.1\n-2 -5 4 5\n1\nA -40\n-1\n0\n")
    assert any("MNW2 is approximated" in one for one in rc.simulate(site_of(flow)).warnings)
    ours = last_state(site_of(flow))
    (tmp_path / "flow.wel").write_text("1 0\n1 0\n3 4 5 -40\n-1 0\n0 0\n")
    assert ours == pytest.approx(last_state(site_of(flow | {"without": ["MNW2"]})), abs=1e-8)


def test_a_stream_of_given_depth_is_a_river(tmp_path, given):
    flow = {"simulation": given["simulation"], "without": ["RIV"]}
    segment = "1 0 0\n1 0 0 0 1e6 0 0 0\n" + "0.5 1 16 2 0.5\n" * 2
    add(tmp_path, "SFR", 70, f"1 1 0 0 86400 1e-4 0 0\n1 5 4 1 1 15\n{segment}-1 0 0\n-1 0 0\n")
    ours = last_state(site_of(flow))
    (tmp_path / "flow.riv").write_text("1 0\n1 0\n1 5 4 16.5 15 15\n-1 0\n-1 0\n")
    assert ours == pytest.approx(last_state(site_of(flow | {"without": ["SFR"]})), abs=1e-8)


def test_what_cannot_be_solved_is_named_before_any_file_is_read(tmp_path):
    (tmp_path / "flow.nam").write_text("DIS 1 absent.dis\nUZF 2 absent.uzf\nSUB 3 absent.sub\n")
    with pytest.raises(rc.InputError, match=r'set without = \["UZF", "SUB"\]'):
        site_of({"simulation": str(tmp_path / "flow.nam")})


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("flow.nam", "flow.lpf", "gone.lpf", "gone.lpf: cannot read"),
        ("flow.nam", "BAS6", "#BAS6", "names no BAS6 file"),
        ("flow.dis", " TR", " XX", r"flow.dis: line \d+: expected PERLEN"),
        ("flow.wel", "-40.0", "forty", r"flow.wel: line \d+: .* found 'forty'"),
        ("flow.ghb", "         7", "         8", "flow.ghb: "),
        ("mt.btn", "         7", "         8", "mt.btn: it has .* and the flow model"),
        ("mt.rct", "         1", "         3", "mt.rct: its ISOTHM, IREACT"),
    ],
)
def test_bad_input_is_named(tmp_path, given, file, old, new, message):
    edit(tmp_path / file, old, new)
    with pytest.raises(rc.InputError, match=message):
        site_of(given)


def test_no_file_that_is_cut_short_is_a_crash(tmp_path, given):
    for path, data in contents(tmp_path).items():
        if path.suffix not in (".nam", ".oc", ".pcg", ".lmt6", ".gcg"):
            path.write_bytes(b"".join(data.splitlines(True)[: data.count(b"\n") // 2]))
            with pytest.raises(rc.InputError, match=path.name):
                site_of(given)
            path.write_bytes(data)
