"""The README and the tutorial, run as they are written."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
# Installing and testing are what `.ci/run` does.
ELSEWHERE = (
    "python3 -m venv .venv",
    ".venv/bin/pip install .",
    '.venv/bin/pip install ".[test]"',
    ".venv/bin/pytest -n 2",
)


def commands(code):
    for command in (part.strip() for line in code.splitlines() for part in line.split("&&")):
        if command not in ELSEWHERE:
            yield shlex.split(command.removeprefix(".venv/bin/"))


@pytest.mark.parametrize(
    ("page", "reports"),
    [
        ("README.md", ["plan.html"]),
        ("docs/tutorial.md", ["network.html", "plan.html", "plan.html", "rehearsal.html", "update_002.html"]),
    ],
)
def test_each_block_runs(run, tmp_path, monkeypatch, page, reports):
    for language, code in re.findall(r"```(\w*)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL):
        if language == "python":
            exec(code, {})
        for program, *words in commands(code) if language != "python" else ():
            if program == "cd":
                monkeypatch.chdir(*words)
            elif program == "cp":
                shutil.copytree(*words[1:])
            else:
                status, _, err = run(*words)
                assert (program, status) == ("remedcore", 0), err
                assert "does not hold" not in err
                assert "warning" not in err or page != "README.md"
    assert sorted(path.name for path in tmp_path.rglob("*.html")) == reports


def test_every_link_leads_somewhere():
    def anchors(path):
        headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            assert not anchor or anchor in anchors(target), (page.name, anchor)
