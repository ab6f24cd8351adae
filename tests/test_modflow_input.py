"""MODFLOW 6's input is read as MODFLOW reads it, and each of its options is carried over or named."""

import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest

import remedcore as rc

FAULTS = Path(__file__).parent / "faults" / "modflow"


def simulated(name, tmp_path, **overrides):
    return rc.simulate(
        rc.load(rc.import_modflow(FAULTS / name / "model", tmp_path).path, overrides=overrides)
    )


def rates(totals, run):
    return np.diff(totals) / np.diff(run.to_dict()["times"])


# The expected figures below are MODFLOW's own. Concentrations differ by the two methods' dispersion.


def test_no_period_block_is_lost(tmp_path):
    run = simulated("period_block_lost", tmp_path)
    assert rates(run.to_dict()["boundaries"]["wel-1"]["water_out"], run) == pytest.approx([50, 5, 0])


@pytest.mark.parametrize(("name", "rate"), [("recharge_idomain", 18), ("factor_zero", 27)])
def test_recharge(name, rate, tmp_path):
    run = simulated(name, tmp_path)
    assert rates(run.to_dict()["water"]["recharge"], run)[-1] == pytest.approx(rate)


@pytest.mark.parametrize(
    ("name", "at", "value", "overrides"),
    [
        ("src_units", [35, 15], 6.2, {}),
        ("src_units", [35, 15], 6.2, {"units.length": "ft", "units.concentration": "ug/L"}),
        ("thickstrt_transport", [55, 15], 63, {}),
        ("rcha_aux", [105, 15], 9.5, {}),
    ],
)
def test_a_concentration(name, at, value, overrides, tmp_path):
    assert simulated(name, tmp_path, **overrides).concentration(at)[0] == pytest.approx(value, rel=0.15)


def test_an_empty_block_turns_the_wells_off(tmp_path):
    run = simulated("empty_period_ignored", tmp_path)
    centres = np.indices((9, 7, 2)).reshape(3, -1).T * [50, 50, 10] + [25, 25, 5]
    assert run.concentration(centres).max() == pytest.approx(5.9, rel=0.15)


def test_a_boundary_given_as_arrays_is_carried(tmp_path):
    """Each free cell takes in 5 (20 - h)."""
    run = simulated("readarraygrid", tmp_path)
    heads = run.head(np.indices((9, 3)).reshape(2, -1).T * 10 + [15, 5])
    inflow = rates(run.to_dict()["boundaries"]["ghb-1"]["water_in"], run)[-1]
    assert inflow == pytest.approx(5 * (20 - heads).sum(), rel=0.02)


def test_an_angle_without_xt3d_and_cells_that_start_dry(tmp_path):
    run = simulated("angle1_no_xt3d", tmp_path / "first")
    assert rates(run.to_dict()["water"]["boundary_in"], run)[-1] == pytest.approx(0.594, rel=1e-3)
    assert simulated("no_rewetting", tmp_path / "second").head([55, 15, 2])[0] == pytest.approx(9.92, abs=0.1)


@pytest.mark.parametrize(
    ("name", "key"), [("cell_averaging", "ALTERNATIVE_CELL_AVERAGING"), ("no_adv", "ADV")]
)
def test_what_would_be_another_aquifer_stops_the_import(name, key, tmp_path):
    with pytest.raises(rc.InputError, match=f"--ignore {key}"):
        simulated(name, tmp_path)
    assert key in rc.import_modflow(FAULTS / name / "model", tmp_path, ignore=key).warnings[0]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("refused_repeat", "conductivity = 10"),
        ("refused_bare_sorption", "distribution_coefficient"),
        ("refused_empty_sto", "storativity = 0\n"),
        ("latin1_comment", "[solute]"),
        ("backslash_path", "[solute]"),
    ],
)
def test_a_legal_file_is_read(name, text, tmp_path):
    assert text in rc.import_modflow(FAULTS / name / "model", tmp_path).path.read_text("utf-8")


K = np.arange(1.0, 25).reshape(2, 3, 4)
GRID = {
    "dimensions": "nlay 2\nnrow 3\nncol 4",
    "griddata": "delr\nconstant 10\ndelc\nconstant 10\n"
    "top\nconstant 20\nbotm layered\nconstant 5\nconstant 0",
}
STRESSES = {
    "chd": "1 1 1 12",
    "wel": "2 2 3 -4",
    "ghb": "1 3 4 11 5",
    "riv": "1 1 3 13 5 9",
    "drn": "1 2 2 11 5",
}
STRESSES |= {"rch": "1 2 4 0.01", "cnc": "1 2 2 3", "src": "2 3 2 7"}
MODEL = {
    "mfsim.nam": {
        "timing": "tdis6 sim.tdis",
        "models": "gwf6 gwf.nam flow\ngwt6 gwt.nam solute",
        "exchanges": "gwf6-gwt6 sim.gwfgwt flow solute",
        "solutiongroup 1": "ims6 sim.ims flow\nims6 gwt.ims solute",
    },
    "sim.tdis": {"options": "time_units days", "dimensions": "nper 2", "perioddata": "10 1 1\n10 1 1"},
    "sim.gwfgwt": {},
    "sim.ims": {"options": "complexity complex"},
    "gwt.ims": {"options": "complexity complex"},
    "gwf.dis": {"options": "length_units meters"} | GRID,
    "gwf.npf": {
        "griddata": "icelltype\nconstant -1\nk22\nconstant 2\nk33\nconstant 0.5\nk\ninternal\n"
        + " ".join(map(str, K.ravel()))
    },
    "gwf.sto": {"griddata": "iconvert\nconstant 1\nss\nconstant 1e-4\nsy\nconstant 0.2"},
    "gwf.ic": {"griddata": "strt\nconstant 12"},
    "gwt.dis": GRID,
    "gwt.ic": {"griddata": "strt\nconstant 1"},
    "gwt.adv": {},
    "gwt.dsp": {"griddata": "alh\nconstant 5\nath1\nconstant 1"},
    "gwt.mst": {
        "griddata": "".join(
            f"{key}\nconstant 0.2\n"
            for key in ("porosity", "decay", "decay_sorbed", "bulk_density", "distcoef")
        )
    },
    "gwt.ssm": {"sources": "rch-1 aux twice"},
} | {
    f"{'gwt' if kind in ('cnc', 'src') else 'gwf'}.{kind}": {
        "options": "auxiliary twice",
        "dimensions": "maxbound 9",
        "period 1": f"{row} 2",
    }
    for kind, row in STRESSES.items()
}
MODEL |= {
    f"{model}.nam": {
        "packages": "\n".join(
            f"{name[4:]}6 {name}" for name in MODEL if name.startswith(model) and name != "gwt.ims"
        )
    }
    for model in ("gwf", "gwt")
}


def written(folder, changes=None, **beside):
    folder.mkdir(parents=True)
    for name, blocks in MODEL.items():
        blocks = {"options": ""} | blocks | (changes or {}).get(name, {})
        text = "".join(
            f"BEGIN {key}\n{lines}\nEND {key}\n" for key, lines in blocks.items() if lines is not None
        )
        (folder / name).write_text(text)
    for name, data in beside.items():
        (folder / name).write_bytes(data)
    return folder


def imported(folder, changes=None, **beside):
    """Return the site's files and the warnings, or the refusal."""
    try:
        found = rc.import_modflow(written(folder / "model", changes, **beside), folder / "site")
    except rc.InputError as error:
        return str(error)
    return {path.name: path.read_text() for path in found.files}, found.warnings


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return imported(tmp_path_factory.mktemp("plain"))


@pytest.fixture(autouse=True)
def _no_trial(monkeypatch, request):
    """Where only the written files are compared, the site need not be built."""
    if "plain" in request.fixturenames:
        monkeypatch.setattr("remedcore._io.modflow.importing.Study", id)


# Every option in the definition files of MODFLOW 6.6 for the packages that are read, and those new in 6.7.
PRINTING = ["print_input", "print_flows", "save_flows"]
EXPORT = ["export_array_ascii", "export_array_netcdf"]
OF_A_LIST = [*PRINTING, "boundnames", "obs6 filein o", "ts6 filein series"]
OF_A_MODEL = [
    *PRINTING,
    "list x",
    "netcdf_mesh2d fileout x",
    "netcdf_structured fileout x",
    "netcdf filein x",
]
HARMLESS = {
    "mfsim.nam": [
        "continue",
        "nocheck",
        "memory_print_option all",
        "profile_option summary",
        "maxerrors 3",
        "print_input",
        "hpc6 filein x",
    ],
    "sim.tdis": ["ats6 filein x"],
    # Newton's method and rewetting matter only where a cell starts dry, and XT3D where an angle is given.
    "gwf.nam": [*OF_A_MODEL, "newton under_relaxation"],
    "gwt.nam": [*OF_A_MODEL, "dependent_variable_scaling"],
    "gwf.dis": [*EXPORT, "nogrb", "grb6 fileout x", "ncf6 filein x"],
    "gwf.npf": [
        *EXPORT,
        *PRINTING[1:],
        "save_specific_discharge",
        "save_saturation",
        "dev_no_newton",
        "dev_omega 1",
        "highest_cell_saturation",
        "xt3d rhs",
        "rewet wetfct 1 iwetit 1 ihdwet 0",
    ],
    "gwf.sto": [*EXPORT, "save_flows"],
    "gwf.ic": EXPORT,
    "gwf.chd": [*OF_A_LIST, "dev_no_newton"],
    "gwf.wel": [*OF_A_LIST, "mover", "auto_flow_reduce_csv fileout x", "flow_reduction_length"],
    "gwf.ghb": [*OF_A_LIST, "mover"],
    "gwf.riv": [*OF_A_LIST, "mover"],
    "gwf.drn": [*OF_A_LIST, "mover", "dev_cubic_scaling"],
    "gwf.rch": [*OF_A_LIST, "export_array_netcdf", "tas6 filein x"],
    "gwt.adv": ["scheme tvd", "ats_percel 1"],
    "gwt.dsp": [*EXPORT, "xt3d_rhs"],
    "gwt.mst": ["save_flows", "sorbate fileout x"],
    "gwt.ssm": PRINTING[1:],
    "gwt.cnc": OF_A_LIST,
    "gwt.src": OF_A_LIST,
}
CARRIED = [
    ("sim.tdis", "time_units years"),
    ("sim.tdis", "start_date_time 2020-03-01T00:00"),
    *(
        ("gwf.dis", option)
        for option in ("length_units feet", "xorigin 500", "yorigin 500", "angrot 10", "crs EPSG:26915")
    ),
    *(("gwf.npf", option) for option in ("thickstrt", "k22overk", "k33overk")),
    *(("gwf.sto", option) for option in ("storagecoefficient", "ss_confined_only")),
    *(("gwt.mst", option) for option in ("first_order_decay", "sorption linear")),
    *((name, "auxmultname twice") for name in MODEL if name[4:] in STRESSES),
]
NAMED = [
    *(("gwf.npf", option) for option in ("variablecv dewatered", "perched", "tvk6 filein x")),
    *(("gwf.npf", f"alternative_cell_averaging {rule}") for rule in ("logarithmic", "amt-lmk")),
    *(
        ("gwf.sto", option)
        for option in ("tvs6 filein x", "dev_original_specific_storage", "dev_oldstorageformulation")
    ),
    ("gwf.drn", "auxdepthname twice"),
    ("gwf.wel", "auto_flow_reduce 0.1"),
    ("gwf.rch", "fixed_cell"),
    ("gwt.dsp", "xt3d_off"),
    ("gwt.mst", "zero_order_decay"),
    ("gwt.src", "highest_saturated"),
    ("gwt.adv", "of_a_later_version"),
]
SERIES = (
    b"BEGIN attributes\nNAMES a q\nMETHODS linear stepwise\nSFACS 1 -2\nEND attributes\n"
    b"BEGIN timeseries\n0 1 2\n15 5 3e30\n20 1 9\nEND timeseries"
)


def with_options(name, *options):
    return {name: {"options": "\n".join([MODEL[name].get("options", ""), *options])}}


def test_harmless_options_change_nothing(plain, tmp_path):
    changes = {name: with_options(name, *options)[name] for name, options in HARMLESS.items()}
    assert imported(tmp_path, changes, series=SERIES) == plain
    assert [note[:4] for note in plain[1]] == ["CNC:"]


@pytest.mark.parametrize(("name", "option"), CARRIED)
def test_an_option_is_carried_over(plain, tmp_path, name, option):
    files, warnings = imported(tmp_path, with_options(name, option))
    assert (files != plain[0], [note for note in warnings if "STO" not in note]) == (True, plain[1])


@pytest.mark.parametrize(("name", "option"), NAMED)
def test_an_option_is_named(plain, tmp_path, name, option):
    found = imported(tmp_path, with_options(name, option))
    assert option.split()[0].upper().removesuffix("6") in (
        found if isinstance(found, str) else " ".join(found[1])
    )


def npf(k):
    return {"gwf.npf": {"griddata": MODEL["gwf.npf"]["griddata"].partition("\nk\n")[0] + f"\n{k}"}}


def binary(values):
    return struct.pack("<2i2d16s3i", 1, 1, 1, 1, b"K", values.size, 1, 1) + values.tobytes()


def rows(layer, end=""):
    return "".join(",\t".join(f"{value:.1f}D0" for value in row) + f"{end}\n" for row in layer)


FORMS = {
    "binary": (
        npf("K layered\nopen/close k1 (BINARY)\nOPEN/CLOSE 'k 2' factor 2 (binary)"),
        {"k1": binary(K[0]), "k 2": binary(K[1] / 2)},
    ),
    "rows with remarks": (
        npf(f"k LAYERED\ninternal iprn 1\n{rows(K[0], ' 99 west')}# lower\nopen/close k2"),
        {"k2": rows(K[1]).encode()},
    ),
    "fortran numbers": (
        npf("k\ninternal factor 0\n1*1 .2+1 30.-1\n" + " ".join(map(str, K.ravel()[3:]))),
        {},
    ),
    "a list in a file": (
        {"gwf.wel": {"period 1": "open/close w"}},
        {"w": b"! caf\xe9\r\n2,2,3,-4.0,2 well\r\n"},
    ),
    "a binary list": (
        {"gwf.wel": {"period 1": "open/close w (binary)"}},
        {"w": struct.pack("<3i2d", 2, 2, 3, -4, 2)},
    ),
    "a block in a file": ({"gwf.wel": {"options": "open/close h"}}, {"h": b"auxiliary twice"}),
    "a time series": (
        {"gwf.wel": {"options": "ts6 filein series", "period 1": "2 2 3 Q"}},
        {"series": SERIES},
    ),
    "a later block that is not read": ({"gwf.wel": {"period 2": "2 2 3 -4 2", "period 3": "x"}}, {}),
    "recharge as arrays": (
        {
            "gwf.rch": {
                "options": "readasarrays\nauxiliary twice",
                "dimensions": None,
                "period 1": "recharge\ninternal\n7*0 0.01 4*0\ntwice\nconstant 2",
            }
        },
        {},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_input_gives_the_same_site(plain, tmp_path, form):
    changes, beside = FORMS[form]
    assert imported(tmp_path, changes, **beside) == plain
    if shutil.which("mf6"):
        assert (
            "Normal termination"
            in subprocess.run(["mf6"], cwd=tmp_path / "model", capture_output=True, text=True).stdout
        )


def test_file_names_from_windows(plain, tmp_path):
    folder = written(tmp_path / "model", npf(r"k" + "\nopen/close .\\ARRAYS\\K.ref"))
    (folder / "Arrays").mkdir()
    np.savetxt(folder / "Arrays/k.REF", K.reshape(6, 4))
    (folder / "gwf.ic").rename(folder / "GWF.IC")
    assert {
        path.name: path.read_text() for path in rc.import_modflow(folder, tmp_path / "site").files
    } == plain[0]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (npf("k\ninternal\n1 2 3"), "gwf.npf: line 12: K needs 24 values; found 3"),
        (npf("k\ninternal\n1 2 x 3"), "'x' in K is not a number"),
        (npf("k\nopen/close gone"), "gone: cannot read the file"),
        (npf("k netcdf"), "NetCDF"),
        (npf("kx\nconstant 1"), "'kx' is no array of NPF"),
        ({"gwf.wel": {"period 1": "2 2 3"}}, "expected a layer, a row, a column, and Q, TWICE"),
        ({"gwf.wel": {"period 1": "2 2 9 1 1"}}, "the cell [2, 2, 9] is not in the grid"),
        ({"gwf.wel": {"period 1": "2 2 3 q 1"}}, "neither a number nor a time series"),
        ({"gwf.wel": {"options": "ts6 filein series", "period 1": "2 2 3 a"}}, "--ignore TS"),
        ({"gwt.ssm": {"sources": "rch-1 auxmixed twice"}}, "--ignore AUXMIXED"),
        ({"gwt.ssm": {"fileinput": "rch-1 spc6 filein x"}}, "--ignore SPC"),
        ({"gwt.dis": {"griddata": GRID["griddata"].replace("20", "30")}}, "--ignore TOP"),
    ],
)
def test_a_fault_is_named(tmp_path, changes, cause):
    assert cause in imported(tmp_path, changes, series=SERIES)
