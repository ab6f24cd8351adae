"""What a report tells a client: dates, money, the saving, and the map with the site's own layers."""

import json
import re
from html import unescape

import numpy as np
import pytest
from PIL import Image, TiffImagePlugin
from sites import dewatering, small_plume

import remedcore as rc
from remedcore import plots
from remedcore._planning.appraisal import Appraiser
from remedcore._report.costs import by_year

PROJECT = {
    "time.start": "2027-03-01",
    "time.period_length": "1.5 years",
    "costs.currency": "EUR",
    "costs.per_year": 10000,
    "costs.plant": {"price": 30000, "rate": 100, "exponent": 0.7},
}


def planned(site):
    return rc.optimize_schedule(site, verify=False)


@pytest.fixture(scope="module")
def plan():
    return planned(small_plume(**PROJECT))


def text_of(result, folder):
    rc.write_report(result, path := folder / "report.html")
    return " ".join(unescape(re.sub("<[^>]*>", " ", path.read_text("utf-8"))).split())


@pytest.mark.slow
def test_the_report_has_dates_money_and_the_true_saving(plan, tmp_path):
    text, constant = (
        text_of(plan, tmp_path),
        planned(small_plume(**PROJECT, **{"search.constant_rates": True})),
    )
    assert f"EUR {plan.cost['total']:,.0f}" in text
    assert "It ends after 4.5 years (1 Sep 2031)" in text
    assert "1 Sep 2028" in text
    saving = float(re.search(r"saves about EUR ([\d,.]+),", text)[1].replace(",", ""))
    assert saving == pytest.approx(constant.cost["total"] - plan.cost["total"], rel=0.06)
    assert "Where no limit applies, the water ends with up to" in text


def test_costs_by_year_add_up(plan):
    kinds = by_year(rc.simulate(plan.site, plan.schedule).to_dict())
    assert kinds["yearly costs"] == pytest.approx([10000] * 4 + [5000])
    assert np.flatnonzero(kinds["plant"]).tolist() == [0]
    assert np.sum(list(kinds.values())) == pytest.approx(plan.cost["total"])
    assert sum(bar.get_height() for bar in plots.spending(plan).axes[0].patches) == pytest.approx(
        plan.cost["total"]
    )
    assert plots.plant(plan).axes[2].lines[0].get_xdata()[0] == pytest.approx(2027.16, abs=0.01)


def test_an_eased_gradient_saves_what_the_report_says():
    def costs(bound):
        limit = {"quantity": "gradient", "min": bound, "outside": [330, 150], "inside": [310, 150]}
        return planned(dewatering(0, limits=[limit])).to_dict()

    eased = (found := costs(2e-3))["limits"][0]["eased"]
    assert (eased["by"], eased["unit"]) == (0.001, "m of head")
    assert eased["saves"] == pytest.approx(
        found["cost"]["total"] - costs(2e-3 - 0.001 / 20)["cost"]["total"], rel=0.01
    )


def test_the_worth_of_a_well_is_what_a_plan_with_it_saves():
    given = {
        "time.periods": 1,
        "costs.per_well": 0,
        "limits": [{"quantity": "drawdown", "min": 0.5, "at": [200, 150]}],
    }
    wells = [{"name": "A", "at": [110, 70]}]
    plan = planned(dewatering(0, **given, **{"wells.sites": wells}))
    places, savings = Appraiser(plan._answer).worth_of_a_well()
    for at in (savings.argmax(), np.linalg.norm(places - [230, 190], axis=1).argmin()):
        new = {"name": "B", "at": places[at], "max_rate": 0.1 * plan.schedule["A"][0]}
        both = planned(dewatering(0, **given, **{"wells.sites": [*wells, new]}))
        assert savings[at] == pytest.approx(plan.cost["total"] - both.cost["total"], rel=0.01)


def test_the_map_says_when_a_plan_fails_and_marks_injection():
    wells = {"wells.max_rate": 5, "wells.sites.B.min_rate": -5, "wells.sites.B.max_rate": -1}
    figure = plots.plume(planned(small_plume(**wells)))
    assert "This plan does not meet the limits" in figure.get_suptitle()
    labels = {text.get_text() for text in figure.legends[0].texts}
    assert {"extraction well", "injection well", "limited point"} < labels
    assert "100 m" in {text.get_text() for text in figure.axes[0].texts}


@pytest.mark.parametrize("kind", ["world file", "geotiff"])
def test_a_picture_and_layers_lie_where_they_belong(kind, tmp_path):
    """The picture is red in its north-eastern quarter alone, and spans x 400 to 560, y 20 to 100."""
    pixels = np.full((8, 16, 3), 255, np.uint8)
    pixels[:4, 8:, 1:] = 0
    if kind == "geotiff":
        tags = TiffImagePlugin.ImageFileDirectory_v2()
        tags[33550], tags[33922] = (10.0, 10.0, 0.0), (0.0, 0.0, 0.0, 400.0, 100.0, 0.0)
        Image.fromarray(pixels).save(picture := tmp_path / "air.tif", tiffinfo=tags)
    else:
        Image.fromarray(pixels).save(picture := tmp_path / "air.png")
        (tmp_path / "air.pgw").write_text("10\n0\n0\n-10\n405\n95\n")
    shapes = [
        {"type": "LineString", "coordinates": [[0, 400], [600, 380]]},
        {"type": "Point", "coordinates": [50, 60]},
    ]
    (layer := tmp_path / "roads.geojson").write_text(
        json.dumps({"type": "GeometryCollection", "geometries": shapes})
    )
    site = small_plume(map={"picture": picture, "layers": [layer]})
    figure = plots.plume(rc.simulate(site), 0)
    figure._repr_png_()
    drawn = np.asarray(figure.canvas.buffer_rgba()).astype(int)

    def is_red(point):
        x, y = figure.axes[0].transData.transform(point).astype(int)
        return np.median(drawn[-y - 3 : -y + 3, x - 3 : x + 3] @ [1, -1, 0, 0]) > 100

    assert list(map(is_red, [(490, 92), (552, 68), (470, 80), (520, 50), (570, 80)])) == [1, 1, 0, 0, 0]
    assert "roads" in {text.get_text() for text in figure.legends[0].texts}


def test_a_picture_that_lies_nowhere_is_refused(tmp_path):
    Image.new("RGB", (4, 4)).save(picture := tmp_path / "air.jpg")
    with pytest.raises(rc.InputError, match=r"map\.picture.*air\.jpg.*world file \(\.jgw\)"):
        small_plume(map={"picture": picture})
