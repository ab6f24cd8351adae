"""Derivatives on a MODFLOW model's cells, against central differences of whole runs."""

import numpy as np
import older_models
import pytest
from modflow_models import MODELS

import remedcore

WELLS = [
    {"name": "deep", "at": [85, 55], "layers": [2, 3], "max_rate": 100},
    {"name": "south", "at": [120, 15], "layers": [2], "max_rate": 100},
    {"name": "in", "at": [45, 40], "layers": [2], "min_rate": -100, "max_rate": 0, "concentration": 7},
]
RATES = np.array([[21.0, 9, -13], [33, 14, -8], [12, 27, -17]])
BOX = [[30, 10], [100, 10], [100, 90], [30, 90]]
OF_WATER = [
    {"quantity": "head", "at": "near", "min": 1},
    {"quantity": "drawdown", "at": "far", "max": 9, "when": "always"},
    {"quantity": "gradient", "outside": "far", "inside": "near", "min": 1e-3},
]
OF_SOLUTE = [
    {"quantity": "concentration", "at": "near", "when": "always"},
    {"quantity": "concentration", "at": "everywhere"},
    {"quantity": "mass"},
    {"quantity": "mass", "polygon": BOX, "when": [2]},
    {"quantity": "mass_crossing", "line": [[92, 0], [92, 110]]},
    {"quantity": "mass_discharge", "polygon": BOX},
    {"quantity": "influent", "when": "always"},
]


def site_on(modflow, solutes, **more):
    of_solutes = [
        one | {"max": 1} | ({"solute": name} if name else {}) for name in solutes for one in OF_SOLUTE
    ]
    points = [
        {"name": "near", "at": [65, 55], "layers": [2]},
        {"name": "far", "at": [125, 75], "layers": [3]},
    ]
    tree = {
        "format": 1,
        "modflow": modflow,
        "units": {"rate": "m^3/day"},
        "wells": {"sites": WELLS},
        "observations": {"sites": points},
        "costs": {"treatment": 0.1, "lift": 0.05, "per_mass": 30},
        "limits": OF_WATER + of_solutes,
    }
    return remedcore.load(tree | more)


def errors(site, rates):
    """Return each limit's error and the cost's, over the largest of its derivatives."""

    def schedule(values):
        return {well["name"]: own for well, own in zip(WELLS, values.T.tolist(), strict=True)}

    def read(values):
        run = remedcore.simulate(site, schedule(values)).to_dict()
        return np.array([*(one["value"] for one in run["limits"]), run["cost"]["total"]])

    found = remedcore.sensitivities(site, schedule(rates))
    slopes = np.concatenate([found.limits, found.cost[None]]).reshape(-1, rates.size)
    way, step = np.cos(1.0 + 2 * np.arange(rates.size)), 3e-3
    change = step * way.reshape(rates.shape)
    differences = (read(rates + change) - read(rates - change)) / (2 * step)
    assert (differences != 0).mean() > 0.8
    return np.abs(slopes @ way - differences) / (np.abs(slopes).max(axis=1) + 1e-6)


@pytest.mark.parametrize(
    "name",
    [
        *("dis", "hexagons", "staggered, water table", "logarithmic, water table", "amt-lmk, water table"),
        *("newton", "newton, tvd", "perched", "rewetting", "confined storage only", "hfb, water table"),
        *("segments", "drain depth, newton", "reduced wells", "time series", "xt3d"),
        *("central", "no dispersion", "five dispersivities", "xt3d, skewed", "xt3d, water table"),
        *("freundlich", "langmuir", "zero order, sorbed", "ist", "ist, twice", "ist, water table"),
        *("auxmixed", "three solutes", "apart, transient"),
    ],
)
def test_the_derivatives_of_every_limit_and_of_the_cost_match_differences(tmp_path, name):
    model = MODELS[name]
    site = site_on(model.write(tmp_path), [f"solute{at}" for at in range(model.solutes)])
    assert errors(site, RATES).max() < 1e-5


@pytest.mark.parametrize("name", ["newton", "tvd"])
def test_they_do_after_history_in_periods_that_cut_the_models_steps(tmp_path, name):
    site = site_on(
        MODELS[name].write(tmp_path) | {"start": 2}, [None], time={"periods": 3, "period_length": 33}
    )
    assert errors(site, RATES).max() < 1e-5


@pytest.mark.parametrize("name", older_models.MODELS)
def test_they_do_for_the_older_codes(tmp_path, name):
    model = older_models.MODELS[name]
    solutes = ["one", "two"][: model[-1].get("species", 1)]
    site = site_on(older_models.write(tmp_path, *model) | {"solutes": solutes}, solutes)
    assert errors(site, RATES).max() < 1e-5
