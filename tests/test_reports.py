"""Reports, plots and notebook tables."""

import json
import re
import shutil
import subprocess
import threading
from html.parser import HTMLParser
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from matplotlib.contour import ContourSet
from sites import REFERENCE, everything, paper

import remedcore as rc
from remedcore import monitoring, plots
from remedcore._io.site.examples import example
from remedcore._report.pictures import as_png

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
NAMES = ["_<img src=//127.0.0.1/x>", "=$\\frac{$ 井"]
TITLE = "</title><script>alert(1)</script> {{ 7*7 }} $\\x$"
# It moves the slider, and leaves what it saw in the page.
PROBE = """<script>
const shown = () => [...document.querySelectorAll(".frames img")].filter(one => one.offsetWidth).map(one =>
one.src); addEventListener("load", () => {
  const slider = document.querySelector("input"), before = shown();
  slider.value = slider.max;
  slider.dispatchEvent(new Event("input"));
  const loaded = [...document.images].every(one => one.naturalWidth);
  document.body.dataset.seen = [before.length, shown().length, before[0] != shown()[0], loaded];
});
</script>"""


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.words = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.words.append(data)


@pytest.fixture(scope="module")
def plan():
    wells = [{"name": name, "at": [x, 300]} for name, x in zip(NAMES, (300, 600), strict=True)]
    site = paper(
        title=TITLE,
        wells__sites=wells,
        time__periods=4,
        time__period_length=456,
        numerics__steps_per_period=5,
        costs__drilling=0,
        wells__max_rate=22,
    )
    return rc.design(site, workers=1, seed=7)


@pytest.fixture(scope="module")
def report(plan, tmp_path_factory):
    rc.write_report(plan, path := tmp_path_factory.mktemp("report") / "plan.html")
    return path.read_text("utf-8")


def test_the_answer_comes_first_and_nothing_is_fetched(report, plan):
    page = Page(report)
    order = [found["id"] for tag, found in page.tags if tag == "section"]
    assert order == [
        "verdict",
        "warnings",
        "refined",
        "wells",
        "map",
        "rates",
        "plant",
        "history",
        "budget",
        "spending",
        "costs",
        "limits",
        "worth",
        "doubts",
        "search",
        "inputs",
    ]
    assert f"{plan.cost['total']:,.0f}" in report[: report.index('id="warnings"')]
    assert all(
        found.get(key, "data:").startswith("data:") for _, found in page.tags for key in ("src", "href")
    )
    assert page.words[page.words.index("seed") + 1] == "7"


def test_text_stays_text(report, plan):
    assert [tag for tag, _ in Page(report).tags].count("script") == 1
    for page in (Page(report), Page(plan._repr_html_())):
        assert {TITLE, *NAMES} <= set(page.words)
    assert [
        text.get_text().replace(r"\$", "$") for text in plots.schedule(plan).axes[0].get_legend().texts
    ] == NAMES


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on the PATH")
def test_the_slider_changes_the_map_in_a_browser(report, tmp_path):
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(report.replace("</body>", PROBE + "</body>").encode())

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        options = [
            "--headless",
            "--no-sandbox",
            "--disable-gpu",
            "--disable-background-networking",
            "--enable-logging=stderr",
            "--dump-dom",
        ]
        words = [CHROMIUM, *options, f"--user-data-dir={tmp_path}", f"http://127.0.0.1:{server.server_port}/"]
        done = subprocess.run(words, capture_output=True, text=True, timeout=120)
        server.shutdown()
    assert re.search('data-seen="(.*?)"', done.stdout)[1] == "1,1,true,true"
    # The page's policy forbids any request, so one would show here.
    assert "CONSOLE" not in done.stderr
    assert asked == ["/"]


def test_each_plot_has_its_data_and_units_on_its_axes(plan):
    run = rc.simulate(rc.load(everything()), {"A": 100, "B": -30})
    figures = [
        plots.plume(plan, 2),
        plots.plume(run),
        plots.limits(run),
        plots.budget(plan),
        plots.search(plan),
    ]
    for axes in (axes for figure in figures for axes in figure.axes if axes.get_label() != "<colorbar>"):
        assert all(
            re.search(r"\(.+\)", label)
            for label in (axes.get_xlabel() or axes.get_ylabel(), axes.get_ylabel())
        )
    assert sum(
        bar.get_width() for bar in plots.costs(plan).axes[0].patches if bar.get_y() > -0.5
    ) == pytest.approx(plan.cost["total"])
    assert plots.schedule(plan).axes[0].patches[0].get_data().values.tolist() == plan.schedule[NAMES[0]]
    assert max(line.get_ydata()[-1] for line in plots.limits(plan).axes[0].lines) == pytest.approx(
        0.5, rel=2e-3
    )
    assert len(plots.prices(plan).axes[0].patches) == sum(
        bool(limit["price"]) for limit in plan.to_dict()["limits"]
    )
    with pytest.raises(rc.InputError, match="periods"):
        plots.plume(plan, 5)


def test_a_network_plots_and_shows_as_a_table():
    points, model = (
        np.indices((4, 3)).reshape(2, -1).T,
        monitoring.Coregionalization([monitoring.Spherical(1, 3)]),
    )
    chosen = monitoring.design_network(model, points, points, budget=3)
    assert (
        as_png(plots.network(chosen, points, points, curve=monitoring.cost_curve(model, points, points)))[1:4]
        == b"PNG"
    )
    assert str(chosen.sites) in Page(chosen._repr_html_()).words
    assert "2.5" in Page(monitoring.cokrige(model, [([[0, 0]], [2.5])], points)._repr_html_()).words


@pytest.mark.slow
def test_a_plan_without_a_solute_or_without_wells_has_a_report(run, tmp_path):
    easy = [
        "--example",
        "chang-hsiao",
        "--set",
        "limits[1].max=900",
        "--set",
        "time.periods=2",
        "--workers",
        1,
    ]
    for words, section in (([REFERENCE / "dewater.toml", "--workers", 1], "Water ("), (easy, "no wells")):
        status, out, _ = run("design", *words, "--no-verify", "--out", "out", "--json")
        assert (status, json.loads(out)["feasible"]) == (0, True)
        assert section in (tmp_path / "out" / "plan.html").read_text("utf-8")


@pytest.mark.parametrize(("share", "met"), [(1.0005, True), (1.01, False)])
def test_a_maps_outline_crosses_a_limits_line_only_where_it_is_missed(share, met):
    def run(bound):
        limit = {"quantity": "concentration", "max": bound, "line": [[510, 0], [510, 420]]}
        return rc.simulate(rc.load(example("modflow"), overrides={"limits": [limit]}), {"W3": 100})

    def worst(simulation):
        return max(simulation.to_dict()["limits"], key=lambda limit: limit["value"])

    close = run(worst(run(1))["value"] / share)
    outline = [one for one in plots.plume(close, -1).axes[0].collections if isinstance(one, ContourSet)][-1]
    x = outline.get_paths()[0].vertices[:, 0]
    assert worst(close)["met"] == met
    assert any((x > 505) & (x < 515)) != met
