"""Sites that the tests share."""

import json
from pathlib import Path

import numpy as np

import remedcore as rc
from remedcore._io.site.examples import example

REFERENCE = Path(__file__).parent / "reference"
CASES = json.loads((REFERENCE / "chang-hsiao.json").read_text())["cases"]


def paper(**overrides):
    """The reconstructed site; a double underscore in a keyword stands for a dot."""
    return rc.load(example("chang-hsiao"), overrides={k.replace("__", "."): v for k, v in overrides.items()})


def case_name(case):
    return f"{case['spacing']}m-{'+'.join(case['rates'])}"


def strip(length=100.0, spacing=1.0, **sections):
    """A column of aquifer with a Darcy flux of 0.25 m/d from west to east."""
    return {
        "format": 1,
        "mesh": {"x": [0, length], "y": [0, 2 * spacing], "spacing": spacing},
        "aquifer": {
            "thickness": 2,
            "conductivity": 25,
            "storativity": 0,
            "porosity": 0.25,
            "bulk_density": 1600,
            "longitudinal_dispersivity": 2,
            "transverse_dispersivity": 0.2,
        },
        "solute": {},
        "boundaries": [
            {"side": "west", "head": 10 + length / 100, "concentration": 1},
            {"side": "east", "head": 10},
        ],
        "time": {"periods": 1, "period_length": 40},
    } | sections


def field_site(**overrides):
    """A small site with no [numerics]: a 200-fold clean-up everywhere, in flow oblique to the grid."""
    head = {"value": 50, "at": [0, 0], "gradient": [-0.003, -0.001]}
    site = {
        "format": 1,
        "units": {"rate": "m^3/d", "concentration": "ug/L"},
        "mesh": {"x": [0, 600], "y": [0, 420], "spacing": 30},
        "aquifer": {
            "bottom": 0,
            "thickness": 12,
            "ground": 55,
            "conductivity": 10,
            "storativity": 0,
            "porosity": 0.3,
            "longitudinal_dispersivity": 10,
            "transverse_dispersivity": 1.5,
        },
        "solute": {"initial": {"peak": 1000, "center": [190, 180], "sigma": [40, 25]}},
        "boundaries": [
            {"side": side, "head": head, "inflow_concentration": 0}
            for side in ("west", "east", "south", "north")
        ],
        "time": {"periods": 4, "period_length": 500},
        "costs": {"per_well": 60000, "treatment": 0.5, "lift": 0.001},
        "limits": [{"quantity": "concentration", "max": 5, "at": "everywhere"}],
        "wells": {
            "max_rate": 400,
            "radius": 0.1,
            "sites": [{"name": "A", "at": [205, 187]}, {"name": "B", "at": [283, 211]}],
        },
        "resources": {"workers": 1},
    }
    return rc.load(site, overrides={key.replace("__", "."): value for key, value in overrides.items()})


def small_plume(**overrides):
    """The same on a coarse mesh that is taken as written, with limits at three points."""
    given = {"numerics": {"steps_per_period": 6, "theta": 0.6}, "mesh.spacing": 40, "time.periods": 3}
    limits = [{"quantity": "concentration", "max": 12, "at": [[330, 230], [260, 200], [400, 250]]}]
    return field_site(**given | {"limits": limits, "costs.per_well": 20000} | overrides)


def dewatering(seed, **overrides):
    """Steady flow and limits on heads that change with the period, so that the plan is a linear program."""
    random = np.random.default_rng(seed)
    points = random.uniform([120, 90], [280, 210], (6, 2)).round().tolist()
    site = {
        "format": 1,
        "mesh": {"x": [0, 400], "y": [0, 300], "spacing": 25},
        "aquifer": {"bottom": -60, "thickness": 10, "ground": 30, "conductivity": 10, "storativity": 0},
        "boundaries": [{"side": "west", "head": 20}, {"side": "east", "head": 20}],
        "time": {"periods": 6, "period_length": "1 year"},
        "numerics": {"steps_per_period": 1},
        "costs": {"treatment": 0.1, "discount_rate": 0.08, "per_well": 4000},
        "limits": [
            {"quantity": "drawdown", "min": random.uniform(0.05, 1.1), "at": at, "when": [period + 1]}
            for period in range(6)
            for at in points[3 + period % 2 :][:2]
        ],
        "wells": {
            "max_rate": 300,
            "sites": [{"name": name, "at": at} for name, at in zip("ABC", points, strict=False)],
        },
        "resources": {"workers": 1},
    }
    return rc.load(site, overrides=overrides)


def rough_mesh(columns=9, rows=7, size=(400.0, 300.0), seed=0):
    """Jittered quadrilaterals and triangles, with shuffled node numbers."""
    random = np.random.default_rng(seed)
    x, y = np.meshgrid(np.linspace(0, size[0], columns), np.linspace(0, size[1], rows))
    x[:, 1:-1] += random.uniform(-0.2, 0.2, (rows, columns - 2)) * size[0] / (columns - 1)
    y[1:-1] += random.uniform(-0.2, 0.2, (rows - 2, columns)) * size[1] / (rows - 1)
    number = random.permutation(rows * columns).reshape(rows, columns)
    nodes = np.empty((rows * columns, 2))
    nodes[number] = np.stack([x, y], axis=2)
    cells = []
    for j, i in np.ndindex(rows - 1, columns - 1):
        a, b, c, d = (
            int(n) for n in (number[j, i], number[j, i + 1], number[j + 1, i + 1], number[j + 1, i])
        )
        cells += [[a, b, c, d]] if random.random() < 0.6 else [[a, b, c], [d, c, a]]
    return {"nodes": nodes.tolist(), "cells": cells}


def everything(**numerics):
    """A small site with every term of the model switched on."""
    return {
        "format": 1,
        "mesh": rough_mesh(),
        "aquifer": {
            "bottom": -30,
            "thickness": 12,
            "ground": 40,
            "conductivity": [9, 4],
            "conductivity_angle": 25,
            "storativity": 0.02,
            "porosity": 0.25,
            "bulk_density": 1700,
            "longitudinal_dispersivity": 25,
            "transverse_dispersivity": 4,
            "recharge": 4e-4,
            "recharge_concentration": 0.7,
        },
        "zones": [
            {
                "polygon": [[210, -5], [405, -5], [405, 160], [260, 170]],
                "conductivity": 3,
                "porosity": 0.15,
                "thickness": 8,
                "recharge": -2e-4,
                "longitudinal_dispersivity": 40,
            }
        ],
        "solute": {
            "diffusion": 1e-3,
            "distribution_coefficient": 1e-4,
            "decay": 8e-4,
            "initial": {"peak": 40, "center": [150, 140], "sigma": [70, 50]},
        },
        "sources": [{"at": [120, 200], "mass_rate": [0.5, 0, 0.2]}],
        "boundaries": [
            {"side": "west", "head": 24, "inflow_concentration": 2},
            {"side": "east", "head": {"value": 20, "at": [400, 0], "gradient": [0, 0.002]}},
            {"side": "north", "concentration": 1},
        ],
        "time": {"period_length": [60, 90, 45]},
        "numerics": {"steps_per_period": 2} | numerics,
        "costs": {"treatment": 0.1, "lift": 0.002, "injection": 0.04},
        "limits": [
            {"quantity": "concentration", "max": 9, "at": ["P", [222, 111]], "when": [2, 3]},
            {"quantity": "head", "min": 15, "at": "Q", "when": "always"},
        ],
        "wells": {
            "max_rate": 600,
            "radius": 0.2,
            "sites": [
                {"name": "A", "at": [183, 131]},
                {"name": "B", "at": [31, 170], "min_rate": -300, "concentration": 3},
                {"name": "C", "at": [290, 77], "min_rate": -300},
            ],
        },
        "observations": {"sites": [{"name": "P", "at": [250, 160]}, {"name": "Q", "at": [97, 64]}]},
    }


SCHEDULE = {"A": [150.0, 60.0, 220.0], "B": [-80.0, 40.0, -30.0], "C": [-20.0, -55.0, -10.0]}


def reacting(site, chain=False, silt=False, isotherm=None):
    """Give `everything` or `real` some chemistry. The chain branches, and a product comes first."""
    parent = site["solute"] | (isotherm or {})
    if silt:
        site["aquifer"] |= {"immobile_porosity": 0.12, "exchange_rate": 2e-3}
        site["zones"][0] |= {"immobile_porosity": 0.3, "exchange_rate": 0.4, "immobile_sorbent": 0.2}
        parent["initial_immobile"] = {"peak": 25, "center": [190, 120], "sigma": 80}
    if not chain:
        return site | {"solute": parent}
    del site["solute"]
    site["solutes"] = {
        "B": {"distribution_coefficient": 4e-5, "decay": 3e-3, "products": {"C": 0.6}, "initial": 1.5},
        "A": parent | {"decay": 5e-3, "products": {"B": 0.7, "C": 0.2}},
        "C": {"diffusion": 4e-3, "decay": 1e-3, "distribution_coefficient": 2e-5} | (isotherm or {}),
    }
    site["zones"][0]["solutes"] = {"B": {"decay": 0.02}}
    site["sources"][0]["solute"] = "A"
    site["boundaries"][0]["inflow_concentration"] = {"A": 2, "C": 0.5}
    site["wells"]["sites"][1]["concentration"] = {"B": 3}
    of_solute = [one for one in site["limits"] if one["quantity"] not in ("head", "drawdown", "gradient")]
    for at, limit in enumerate(of_solute):
        limit["solute"] = "CBA"[at % 3]
    return site


def real(unconfined=False, layered=False, **numerics):
    """`everything`, with each kind of boundary and of limit, and stresses that change by period."""
    site = everything(**numerics)
    site["aquifer"] |= {"recharge": [4e-4, 0, 9e-4], "recharge_concentration": [0.7, 0, 2]}
    river = {"stage": [{"start": 23.5, "end": 19}] * 2 + [22.4], "bottom": {"start": 22.3, "end": 18}}
    site["boundaries"][0]["head"] = [24, 24.5, 24]
    site["boundaries"][2]["concentration"] = [1, 3, 1]
    site["boundaries"] += [
        {"type": "river", "line": [[90, 0], [140, 170], [330, 300]], "conductance": 0.4, **river},
        {
            "type": "drain",
            "polygon": [[230, 20], [350, 30], [300, 130]],
            "elevation": 20.7,
            "conductance": 2e-3,
        },
        {"type": "general_head", "side": "south", "head": 22, "conductance": [0.1, 0.3, 0.1]},
        {"type": "flux", "line": [[30, 300], [200, 300]], "flux": [0.2, -0.1, 0.1]},
    ]
    for at, carried in ((3, 0.3), (5, 5), (6, 4)):
        site["boundaries"][at]["inflow_concentration"] = carried
    site["background_wells"] = [{"at": [320, 220], "rates": [40, -30, 0], "concentration": 6}]
    fence, plot = [[240, 10], [270, 150], [250, 290]], [[100, 60], [230, 70], [210, 230], [90, 200]]
    site["limits"] += [
        {"quantity": "concentration", "max": 9, "line": fence, "when": "always"},
        {"quantity": "drawdown", "max": 2, "polygon": plot, "when": [1, 3]},
        {"quantity": "gradient", "min": 0.001, "outside": "P", "inside": [[200, 140], [210, 100]]},
        {"quantity": "mass", "max": 500, "when": [2, 3]},
        {"quantity": "mass", "max": 500, "polygon": plot},
        {"quantity": "mass_crossing", "max": 50, "line": fence, "when": [1, 3]},
        {"quantity": "mass_discharge", "max": 1, "polygon": plot, "when": [2]},
    ]
    site["costs"]["discount_rate"] = 0.3
    if unconfined:  # the water table reaches the top in the west, and the zone stays confined
        site["aquifer"] |= {"unconfined": True, "bottom": 6, "thickness": 17.3, "specific_yield": 0.12}
        site["zones"][0]["unconfined"] = False
    if layered:
        site["aquifer"] |= {"vertical_conductivity": 0.05, "vertical_dispersivity": 0.3}
        site["layers"] = [{"sublayers": 2}, {"conductivity": 2, "porosity": 0.3, "unconfined": False}]
        site["wells"]["sites"][0]["layers"] = 2
        site["wells"]["sites"][1]["screen"] = [site["aquifer"]["bottom"] + height for height in (3, 10)]
        site["solute"]["initial"]["layers"] = 1
        site["limits"][2]["layers"] = site["limits"][-1]["layers"] = 1
    return site
