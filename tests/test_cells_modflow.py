"""A MODFLOW 6 model's own equations, against MODFLOW 6.8.1's stored answers."""

import struct

import numpy as np
import pytest
from modflow_models import ANSWERS, APPROXIMATED, EXACT, MODELS, XT3D, Model

import remedcore

STORED = np.load(ANSWERS)


def compared(name, folder, start=1, edit=lambda: None):
    """Return the run, and in the cells that hold water its worst errors: of the heads over their range, and
    of each solute over its peak.
    """
    modflow = MODELS[name].write(folder) | {"start": start}
    edit()
    site = remedcore.load({"format": 1, "modflow": modflow})
    run, grid = remedcore.simulate(site), site._study.model.grid
    assert np.array_equal(grid.user, np.flatnonzero(STORED[name][0, 0] < 1e29))
    expected = STORED[name][:, start - 1 :, grid.user].astype(float)
    found = run._states[1:].reshape(site.periods, -1, grid.size).swapaxes(0, 1)[: len(expected)]
    wet = (expected[0] > grid.bottom + 1e-5) | (MODELS[name].convertible <= 0)
    assert np.array_equal(wet, (found[0] > grid.bottom + 1e-5) | (MODELS[name].convertible <= 0))
    errors, values = np.abs(found - expected)[:, wet].max(axis=1), expected[:, wet]
    return run, errors[0] / np.ptp(values[0]), (errors[1:] / values[1:].max(axis=1)).max()


def imbalance(run):
    found = run.to_dict()
    solutes = [found["mass"]] if "imbalance" in found["mass"] else found["mass"].values()
    return max(one["imbalance"] for one in (found["water"], *solutes))


@pytest.mark.parametrize("name", EXACT)
def test_heads_and_concentrations_are_modflows(tmp_path, name):
    run, heads, solutes = compared(name, tmp_path)
    # Where decay of zero order empties a cell, MODFLOW's rate depends on its iterations.
    assert heads < 1e-6
    assert solutes < (5e-3 if "zero order" in name else 1e-5)
    assert imbalance(run) < 1e-7
    warnings = [one for one in run.warnings if "go dry" not in one]
    expected = "zero order" if "zero order" in name else "keeps its values" if "left out" in name else None
    assert bool(warnings) == bool(expected)
    assert all(expected in one for one in warnings)


@pytest.mark.parametrize("name", ["time series", "newton, filling", "ist, twice", "apart, transient"])
@pytest.mark.parametrize("start", [2, 3])
def test_history_periods_run_before_the_plan_starts(tmp_path, name, start):
    run, heads, solutes = compared(name, tmp_path, start)
    assert len(run.to_dict()["times"]) == 5 - start
    assert heads < 1e-6
    assert solutes < 1e-5


@pytest.mark.parametrize("name", XT3D)
def test_xt3d_dispersion_is_approximated_closely_and_with_a_warning(tmp_path, name):
    run, heads, solutes = compared(name, tmp_path)
    assert heads < 1e-6
    assert solutes < 0.05
    assert imbalance(run) < 1e-7
    assert ["XT3D is approximated" in one for one in run.warnings] == [True]


@pytest.mark.parametrize("name", APPROXIMATED)
def test_what_else_is_approximated_is_named(tmp_path, name):
    run, heads, solutes = compared(name, tmp_path)
    assert heads < (1e-4 if name in ("sfr", "lak") else 0.02)
    assert solutes < 0.03
    assert imbalance(run) < 1e-7
    assert run.warnings
    assert all(f"{name.split(',')[0].upper()} is approximated" in one for one in run.warnings)


def test_a_lake_has_its_saved_stage_rather_than_its_first(tmp_path):
    def edit():
        text = (tmp_path / "flow.lak").read_text().replace("1 32.0 2", "1 39.0 2")
        assert "39.0" in text
        (tmp_path / "flow.lak").write_text(text.replace("END OPTIONS", "STAGE FILEOUT stages\nEND OPTIONS"))
        (tmp_path / "stages").write_bytes(struct.pack("<2i2d16s3id", 4, 3, 50, 150, b"STAGE", 1, 1, 1, 32))

    run, heads, _ = compared("lak", tmp_path, edit=edit)
    assert heads < 1e-6
    assert ["stages that are saved" in one for one in run.warnings] == [True]


def test_a_rotated_grid_stands_where_the_model_places_it(tmp_path):
    """The cell in layer 2, row 4 and column 3 has its centre 65 and 40 m from the grid's corner."""
    run = compared("dis, rotated", tmp_path)[0]
    place = 5000 - 300j + (65 + 40j) * np.exp(1j * np.radians(35))
    head, solute = STORED["dis, rotated"][:, -1].reshape(2, 3, 5, 7)[:, 1, 3, 2]
    assert run.head([[place.real, place.imag, 15]]) == pytest.approx(head)
    assert run.concentration([[place.real, place.imag, 15]]) == pytest.approx(solute)


@pytest.mark.parametrize(
    ("model", "warning"),
    [
        (Model(newton="NEWTON", convertible=1, scheme="central"), "beside empty cells"),
        (Model(mst="SORPTION LANGMUIR", ist=("SORPTION LANGMUIR",)), "does not conserve mass"),
        (Model(mst="SORPTION FREUNDLICH", arrays={"mst": {"sp2": 1.3}}), "Freundlich exponent"),
        (Model(scheme="utvd"), "UTVD is approximated"),
    ],
)
def test_where_modflow_will_differ_there_is_a_warning_and_mass_is_conserved(tmp_path, model, warning):
    run = remedcore.simulate(remedcore.load({"format": 1, "modflow": model.write(tmp_path)}))
    assert [warning in one for one in run.warnings] == [True]
    assert imbalance(run) < 1e-7
