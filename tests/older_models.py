"""Small models of the older codes, written by FloPy.

Run as a script, with mf2005, mfnwt and mt3dms on the path, it stores those programs' answers.
"""

import subprocess
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from flopy import modflow, mt3d, utils

import remedcore as rc

ANSWERS = Path(__file__).parent / "reference" / "older-codes.npz"
SHAPE = (3, 5, 7)
WIDTHS, HEIGHTS = np.array([30.0, 20, 15, 15, 20, 25, 30]), np.array([25.0, 20, 15, 20, 30])
LENGTHS = [40.0, 90, 60]

# Each has its flow package and that one's arguments, whether its format is free, and MT3D's arguments.
MODELS = {
    "bcf": ("bcf", {"laycon": [1, 3, 0]}, False, {"isothm": 1, "ireact": 1, "species": 2}),
    "bcf means": ("bcf", {"laycon": [3, 2, 2], "intercellt": [3, 1, 2]}, True, {"isothm": 4, "ncrs": 1}),
    "lpf": ("lpf", {"laytyp": [1, 1, 0], "chani": -1}, True, {"isothm": 6, "ireact": 1, "nadvfd": 2}),
    "lpf options": (
        "lpf",
        {"laytyp": [-1, 1, 0], "thickstrt": True, "layavg": [1, 2, 0], "layvka": 1, "constantcv": True},
        False,
        {"isothm": 5, "ireact": 100, "species": 2},
    ),
    "upw": ("upw", {"laytyp": [1, 1, 0], "chani": 0.6}, True, {"isothm": 1}),
}
PLAN = {
    "time": {"periods": 6, "period_length": 25},
    "wells": {
        "sites": [
            {"name": "out", "at": [90, 55], "layers": [1, 2], "max_rate": 100},
            # This one shares a cell with the model's own injection well.
            {"name": "in", "at": [40, 75], "layers": [2], "min_rate": -100, "max_rate": 0},
        ]
    },
}
RATES = {"out": [30, 30, 60, 60, 0, 20], "in": [-20, 0, 0, -10, -10, -10]}


def write(folder, package, arguments, free, transport):
    """Return the site's ``[modflow]``."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        flow = _flow(folder, package, arguments, free)
        flow.write_input()
        if transport is None:
            return {"simulation": str(folder / "flow.nam")}
        _transport(flow, **transport).write_input()
    return {"simulation": str(folder / "flow.nam"), "transport": str(folder / "mt.nam")}


def _flow(folder, package, arguments, free):
    rng, newton = np.random.default_rng(3), package == "upw"

    def varied(mean, shape=SHAPE):
        return (mean * rng.uniform(0.6, 1.6, shape)).round(6)

    model = modflow.Modflow("flow", model_ws=folder, version="mfnwt" if newton else "mf2005", exe_name=None)
    model.array_free_format = free
    bed = not newton
    bottoms = np.array([10.0, 2, *[0] * bed, -9])[:, None, None] + rng.uniform(-0.5, 0.5, SHAPE[1:]).round(2)
    steps = {"nstp": [1, 4, 3], "tsmult": [1, 1.3, 1], "steady": [True, False, False]}
    modflow.ModflowDis(model, *SHAPE, 3, WIDTHS, HEIGHTS, [0, bed, 0], 20, bottoms, LENGTHS, **steps)
    bound = np.ones(SHAPE, int)
    bound[:, 0, 3], bound[:2, :, 0] = 0, -1
    modflow.ModflowBas(model, bound, 17, ifrefm=free)
    k = varied(6)
    if package == "bcf":
        storage = np.where(np.equal(arguments["laycon"], 1), 0.1, 2e-3).tolist()
        given = {"tran": 9 * k, "hy": k, "vcont": varied(0.02, (2, 5, 7)), "sf1": storage, "sf2": 0.12}
        modflow.ModflowBcf(model, ipakcb=0, trpy=[0.7, 1, 1.2], **given | arguments)
    else:
        given = {"hk": k, "hani": varied(1), "vka": varied(0.5), "ss": 2e-4, "sy": varied(0.12), "vkcb": 0.05}
        (modflow.ModflowUpw if newton else modflow.ModflowLpf)(model, **given | arguments)
    wells = [[1, 1, 1, 25], [2, 3, 4, -40]]
    modflow.ModflowWel(model, stress_period_data={0: wells, 2: [[1, 1, 1, 5], *wells]})
    heads = [(15.5, 15.5), (15.5, 14.5), (14.5, 15)]
    modflow.ModflowChd(model, {at: [[0, row, 6, *own] for row in (1, 2)] for at, own in enumerate(heads)})
    modflow.ModflowGhb(model, stress_period_data={0: [[2, row, 6, 14, 12] for row in range(5)]})
    modflow.ModflowRiv(model, stress_period_data={0: [[0, 4, 2, 18, 8, 17.5], [0, 4, 3, 16.5, 9, 13]]})
    modflow.ModflowDrn(model, stress_period_data={1: [[0, 0, 4, 15, 20], [0, 0, 5, 19, 20]]})
    modflow.ModflowRch(model, rech={0: varied(1e-3, SHAPE[1:]), 2: 3e-3})
    modflow.ModflowEvt(model, nevtop=1, surf=18, evtr=1e-3, exdp=3)
    modflow.ModflowHfb(model, hfb_data=[[0, 2, 2, 2, 3, 0.05], [2, 2, 4, 3, 4, 0.02]])
    if newton:
        modflow.ModflowNwt(model, headtol=1e-7, fluxtol=1e-4, maxiterout=500)
    else:
        modflow.ModflowPcg(model, mxiter=500, hclose=1e-7, rclose=1e-3)
    last = {(at, count - 1): ["save head"] for at, count in enumerate(steps["nstp"])}
    modflow.ModflowOc(model, stress_period_data=last)
    modflow.ModflowLmt(model, output_file_name="link.ftl")
    return model


def _transport(flow, species=1, isothm=0, ireact=0, nadvfd=1, ncrs=0, mixelm=0, dt0=4):
    model = mt3d.Mt3dms(
        "mt", modflowmodel=flow, model_ws=flow.model_ws, ftlfilename="link.ftl", exe_name=None
    )

    def second(**given):
        return {f"{key}2": value for key, value in given.items()} if species > 1 else {}

    plume = np.zeros(SHAPE)
    plume[:2, 1:4, 2:4] = 10
    times = {"dz": [10, 8, 9], "nprs": 0, "dt0": dt0, "ttsmult": 1.1, "mxstrn": 5000}
    mt3d.Mt3dBtn(model, ncomp=species, mcomp=species, prsity=0.2, sconc=plume, **times, **second(sconc=1.0))
    mt3d.Mt3dAdv(model, mixelm=mixelm, nadvfd=nadvfd)
    mt3d.Mt3dDsp(model, al=12, trpt=0.2, trpv=0.05, dmcoef=0.01)
    rows = {
        0: [(1, 1, 1, 20, 2), (0, 4, 2, 3, 4), (0, 3, 0, 2, 1)],
        1: [(1, 1, 1, 8, 2), (2, 2, 2, 6, -1), (0, 3, 4, 15, 15)],
    }
    rows = {at: [(*one, *[one[3], one[3] / 2] * (species > 1)) for one in own] for at, own in rows.items()}
    mt3d.Mt3dSsm(
        model, crch={0: 0.0, 1: 1.5}, cevt=0.5, stress_period_data=rows, mxss=99, **second(crch=4, cevt=0)
    )
    decay, sorbs = 1e-3 if ireact == 1 else -2e-3, {"sp1": 0.1, "sp2": {2: 0.8, 3: 2.0}.get(isothm, 0.004)}
    rates = {"rc1": decay, "rc2": decay / 4}
    others = second(sp1=0.02, sp2=sorbs["sp2"], rc1=0, rc2=0)
    mt3d.Mt3dRct(model, isothm, ireact, 0, rhob=1.6, prsity2=0.1, **sorbs, **rates, **others)
    mt3d.Mt3dGcg(model, mxiter=30 if isothm in (2, 3) else 1, ncrs=ncrs, cclose=1e-6)
    return model


def planned(given):
    """Return the site that has the plan, after one period of history."""
    tree = {"format": 1, "modflow": given | {"start": 2}, **PLAN}
    return rc.load(tree)


def last_state(site, rates=None):
    """Return the heads and each solute's concentrations, as (fields, active cells)."""
    return rc.simulate(site, rates)._states[-1].reshape(-1, site._study.model.nodes)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def answers(folder, package):
    """Run the programs. Return the last heads and concentrations, as (fields, cells)."""
    for program, name in (("mfnwt" if package == "upw" else "mf2005", "flow.nam"), ("mt3dms", "mt.nam")):
        said = subprocess.run([program, name], cwd=folder, capture_output=True, text=True, check=True).stdout
        assert "Normal termination" in said or "Program completed" in said, said
    heads = utils.HeadFile(max(folder.glob("*.hds"), key=lambda one: one.stem == "remedcore"))
    files = [heads, *map(utils.UcnFile, sorted(folder.glob("MT3D00?.UCN")))]
    return np.array([one.get_data().ravel() for one in files])


if __name__ == "__main__":
    found = {}
    for name, model in MODELS.items():
        with TemporaryDirectory() as own, TemporaryDirectory() as copy:
            rc.export_modflow(planned(write(Path(own), *model)), RATES, out=copy)
            found[name], found[f"{name}, planned"] = (answers(Path(one), model[0]) for one in (own, copy))
    np.savez_compressed(ANSWERS, **found)
