"""The shipped problems, and the score of a schedule from another tool."""

import json

import pytest

from remedcore._api.scoring import score
from remedcore._io.site.problems import problem, problems


def test_each_problem_is_listed_and_copied_whole(run):
    listed = json.loads(run("benchmark", "--json")[1])["problems"]
    assert [one["name"] for one in listed] == list(problems())
    for one in listed:
        assert f"{one['best_known']:,.0f}" in run("benchmark")[1]
        assert run("benchmark", one["name"], "--out", one["name"])[0] == 0
        assert run("check", f"{one['name']}/site.toml")[0] == 0
    assert "did you mean 'landfill'" in run("benchmark", "landfil")[2]


def test_the_best_schedule_scores_the_best_known_cost_and_a_weaker_one_fails(run, tmp_path):
    run("benchmark", "capture", "--out", ".")
    status, out, _ = run("benchmark", "capture", "--schedule", "best.csv", "--out", ".")
    found = json.loads((tmp_path / "score.json").read_text())
    assert (status, found["holds"], "the same as the best known" in out) == (0, True, True)
    assert found["cost"]["total"] == pytest.approx(23_421, rel=0.02)  # Fowler et al. (2008)
    ((name, well),) = found["wells"].items()
    idle = next(iter({"r24c15", "r24c17"} - {name}))
    (tmp_path / "mine.csv").write_text(f"period,{name},{idle}\n1,{0.8 * well['rates'][0]},0\n")
    status, out, _ = run("benchmark", "capture", "--schedule", "mine.csv")
    assert (status, "does not hold" in out, f"the wells {name}\n" in out) == (3, True, True)


@pytest.mark.parametrize(
    ("name", "schedule", "rule"),
    [
        ("tce", {"W1": 501}, "wells.max_rate: W1 runs above 500 in period 1"),
        ("tce", {"W1": [1] * 14 + [-1]}, "wells.min_rate: W1 runs below 0 in period 15"),
        ("tce", {f"W{at}": 400 for at in range(1, 5)}, "wells.max_total_rate"),
        ("reinjection", {"EW1": 10}, "wells.reinjection"),
    ],
)
def test_a_schedule_that_breaks_a_rule_does_not_hold(name, schedule, rule):
    found = score(problem(name)._replace(spacing=100, steps=1, refine=[]), schedule)
    assert not found["holds"]
    assert [one[: len(rule)] for one in found["broken_rules"]] == [rule]


@pytest.mark.parametrize("name", problems())
def test_doing_nothing_costs_nothing_and_does_not_hold(name):
    rough = problem(name)._replace(spacing=100, steps=1, refine=[{"around": "wells", "spacing": 50}])
    found = score(rough, {})
    assert (found["holds"], found["cost"]["total"], found["broken_rules"]) == (False, 0, [])
