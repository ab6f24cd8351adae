"""Derivatives by the conductivity and the first plume, against central differences of whole runs."""

import numpy as np
import older_models
import pytest
from modflow_models import MODELS
from numpy.testing import assert_allclose
from scipy.spatial import KDTree
from sites import SCHEDULE, paper, reacting, real
from test_cells_derivatives import RATES, WELLS, site_on

import remedcore as rc
from remedcore._aquifer.departures import Departure
from remedcore._aquifer.discretizations import places
from remedcore._aquifer.fields import Computed
from remedcore._operation import estimation
from remedcore._planning.doubts import doubts
from remedcore._planning.problem.aquifers import Aquifers
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.schedule import outcome


def limited(site, schedule):
    return np.array([one["value"] for one in rc.simulate(site, schedule).to_dict()["limits"]])


def errors(site, schedule, step=1e-5):
    """Return each limit's along a random change of the conductivity, and then of the plume.

    Finite elements are built afresh for each change, and cells keep the shares of their screens.
    The errors are shares of the derivatives' root sum of squares.
    """
    found, study, random = rc.sensitivities(site, schedule), site._study, np.random.default_rng(0)
    by_plume = list(found.by_plume.values()) if isinstance(found.by_plume, dict) else [found.by_plume]
    first = places(study.model).order
    by_factor = sum(
        one * plume[first]
        for one, plume in zip(
            by_plume,
            getattr(study.model, "_first_plumes", study.model.plumes(study.model.start))[: len(by_plume)],
            strict=True,
        )
    )
    axes = 3 if study.definition.aquifer.cells else 2
    for key, points, slopes in (
        ("conductivity", found.elements, found.by_conductivity),
        ("plume", found.nodes, by_factor),
    ):
        tree = KDTree(np.unique(points[:, :axes], axis=0))
        way = random.normal(size=tree.n)

        def read(step, key=key, tree=tree, way=way):
            factor = Computed(lambda at: np.exp(step * way[tree.query(at[:, :axes])[1]]))
            varied = study.varied(Departure(**{key: factor}))
            return limited(rc.Site(varied if axes == 3 else Study(varied.definition)), schedule)

        differences = (read(step) - read(-step)) / (2 * step)
        assert (differences != 0).mean() > 0.4
        size = np.linalg.norm(slopes, axis=1) + 1e-6 * np.abs(limited(site, schedule)) + 1e-9
        yield np.abs(slopes @ way[tree.query(points[:, :axes])[1]] - differences) / size


def test_they_are_in_the_order_in_which_a_site_takes_its_fields():
    schedule, found = {"C5": [20.0] * 20}, rc.sensitivities(paper(), {"C5": [20.0] * 20})
    given = {
        "aquifer__conductivity": np.full(72, 37.0),
        "solute__initial": 50 * np.exp(-found.nodes[:, 0] / 300),
    }
    found = rc.sensitivities(paper(**given), schedule)
    assert (found.by_conductivity.shape, found.by_plume.shape) == ((17, 72), (17, 91))
    for key, slopes, at in (
        ("aquifer__conductivity", found.by_conductivity / 37, 40),
        ("solute__initial", found.by_plume, 42),
    ):
        nudge = 1e-3 * (np.arange(len(given[key])) == at)
        more, less = (limited(paper(**given | {key: given[key] + one}), schedule) for one in (nudge, -nudge))
        assert_allclose(slopes[:, at], (more - less) / 2e-3, atol=1e-6 * np.abs(slopes[:, at]).max())
    assert found.to_dict()["by_plume"] == found.by_plume.tolist()


@pytest.mark.parametrize("layered", [False, True])
@pytest.mark.parametrize(
    "numerics",
    [
        {"stabilization": "none", "theta": 0.5, "flow_theta": 0.7},
        {"stabilization": "supg", "theta": 0.6},
        {"stabilization": "upwind", "theta": 1},
    ],
    ids=str,
)
def test_they_match_differences_for_every_kind_of_limit(numerics, layered):
    assert max(map(max, errors(rc.load(real(False, layered, **numerics)), SCHEDULE))) < 1e-4


@pytest.mark.parametrize(
    "chemistry",
    [{"chain": True}, {"silt": True}, {"silt": True, "isotherm": {"freundlich": {"exponent": 0.7}}}],
    ids=str,
)
def test_they_do_with_chemistry(chemistry):
    site = reacting(real(stabilization="supg", theta=0.6), **chemistry)
    site.get("solute", {}).pop("initial_immobile", None)
    assert max(map(max, errors(rc.load(site), SCHEDULE))) < 1e-4


def test_they_do_under_a_water_table_that_is_given_at_first():
    site = real(unconfined=True, stabilization="supg", theta=0.6)
    site["aquifer"]["initial_head"] = {"value": 23, "at": [0, 0], "gradient": [-0.008, 0]}
    assert max(map(max, errors(rc.load(site), SCHEDULE))) < 1e-4


@pytest.mark.parametrize(
    "more",
    [{}, {"specific_yield": 0, "storativity": 0}, {"immobile_porosity": 0.1, "exchange_rate": 2e-3}],
    ids=str,
)
def test_they_nearly_do_where_the_conductivity_also_sets_the_first_water_table(more):
    site = real(unconfined=True, stabilization="supg", theta=0.6)
    site["aquifer"] |= more
    by_conductivity, by_plume = errors(rc.load(site), SCHEDULE)
    assert by_conductivity.max() < 0.01
    assert by_plume.max() < 1e-4


@pytest.mark.parametrize("quasi_3d", [False, True])
def test_each_layer_has_its_own(quasi_3d):
    def site(first=0.0, second=0.0):
        tree = real(stabilization="supg", theta=0.6)
        del tree["zones"], tree["background_wells"]
        tree["layers"] = [{"conductivity": 9 * np.exp(first)}, {"conductivity": 0.02 * np.exp(second)}]
        tree["mesh"]["quasi_3d"] = quasi_3d
        for one in (
            *tree["wells"]["sites"],
            *tree["observations"]["sites"],
            *tree["boundaries"],
            *tree["sources"],
        ):
            one["layers"] = 1
        tree["limits"] = [
            {"quantity": "concentration", "max": 9, "at": "P"},
            {"quantity": "head", "min": 1, "at": "Q"},
        ]
        return rc.load(tree)

    slopes = rc.sensitivities(site(), SCHEDULE).by_conductivity.reshape(2, 2, -1).sum(axis=2)
    differences = [limited(site(*way), SCHEDULE) - limited(site(*-way), SCHEDULE) for way in 1e-4 * np.eye(2)]
    assert_allclose(
        slopes, np.transpose(differences) / 2e-4, atol=(0.01 if quasi_3d else 1e-6) * np.abs(slopes).max()
    )


ON_CELLS = {well["name"]: rates for well, rates in zip(WELLS, RATES.T.tolist(), strict=True)}


@pytest.mark.parametrize(
    "name",
    [
        "dis",
        "hexagons",
        "logarithmic, water table",
        "amt-lmk, water table",
        "newton, tvd",
        "perched",
        "hfb, water table",
        "xt3d",
        "ist, water table",
        "three solutes",
    ],
)
def test_they_do_on_a_modflow_model(tmp_path, name):
    model = MODELS[name]
    site = site_on(model.write(tmp_path), [f"solute{at}" for at in range(model.solutes)])
    by_conductivity, by_plume = errors(site, ON_CELLS, 2e-4)
    # The model's immobile water has a first plume of its own, which the factor changes too.
    assert max(by_conductivity.max(), by_plume.max() * ("ist" not in name)) < 1e-4


@pytest.mark.parametrize("name", list(older_models.MODELS)[::3])
def test_they_do_for_the_older_codes(tmp_path, name):
    model = older_models.MODELS[name]
    solutes = ["one", "two"][: model[-1].get("species", 1)]
    site = site_on(older_models.write(tmp_path, *model) | {"solutes": solutes}, solutes)
    assert max(map(max, errors(site, ON_CELLS))) < 1e-3


def test_many_limits_that_are_pushed_forward_get_theirs_when_asked():
    schedule, always = {"C5": [20.0] * 20}, paper(**{"limits[1].when": "always"})
    found = rc.sensitivities(always, schedule)
    assert found._run.by_aquifer is None
    last = [one["period"] == 20 for one in rc.simulate(always, schedule).to_dict()["limits"]]
    assert_allclose(
        found.by_conductivity[last], rc.sensitivities(paper(), schedule).by_conductivity, atol=1e-12
    )


@pytest.mark.slow
def test_the_map_of_doubt_agrees_with_a_regression_on_drawn_aquifers():
    limits = [{"quantity": "concentration", "max": 0.5, "at": "O8"}]
    site = paper(mesh__spacing=50, limits=limits, uncertainty={"conductivity": 0.03, "plume": 0.05})
    study, found, rates = site._study, rc.sensitivities(site, {"C5": [20.0] * 20}), np.full((20, 1), 20.0)
    mapped = doubts(study, found._run.values, lambda limits: found._by_aquifer)
    aquifers, values, logs = Aquifers.of(study, 0), [], []
    at = np.unravel_index(mapped.removed[0].argmax(), mapped.removed[0].shape)
    best = np.array([[mapped.x[at[0]], mapped.y[at[1]]]])
    for number in range(500):
        own = aquifers.on(study, "checking", number)
        values.append(outcome(own, [3], rates).schedule.at_limits.values[0])
        logs.append(np.log(own.definition.aquifer.departure.conductivity(best)[0]))
    assert mapped.shares.sum() == pytest.approx(1)
    assert mapped.removed[0].max() > 0.1
    assert np.corrcoef(values, logs)[0, 1] ** 2 == pytest.approx(mapped.removed[0].max(), abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("on_cells", [False, True])
def test_an_updates_adjoints_give_the_slopes_of_a_close_ensemble(on_cells, monkeypatch, tmp_path):
    if on_cells:
        site, rates = site_on(MODELS["dis"].write(tmp_path), ["solute0"]), RATES
    else:
        site, rates = (
            rc.load(reacting(real(stabilization="supg"), chain=True)),
            np.transpose([*SCHEDULE.values()]),
        )
    study = site._study
    watch = estimation.Watch(study, [0, 1, 2], study.definition.observations)
    amounts = 0.3 * np.cos(np.arange(watch.prior.size))
    found = watch.slopes(amounts, rates)
    monkeypatch.setattr(estimation, "_OUTPUTS_FOR_A_MODE", 0)
    monkeypatch.setattr(estimation, "_NUDGE", 1e-4)
    expected = watch.slopes(amounts, rates)
    assert (np.abs(found - expected).max(axis=1) <= 5e-3 * np.abs(expected).max(axis=1) + 1e-6).all()
