"""The README and the manual, run as they are written."""

import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import shapely
from rasterio import Affine
from test_gis_files import geotiff, layer

import remedcore as rc
from remedcore._io import kinds
from remedcore._io.samples.model_file import read_model
from remedcore._io.samples.rules import Rules
from remedcore._io.site import schema
from remedcore._io.site.examples import example, examples

ROOT = Path(__file__).parent.parent
PAGES = {
    path.relative_to(ROOT).as_posix(): path
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
}
BLOCK = re.compile(r"(?ms)^(?:<!-- (file|in): (\S+) -->\n)?```(\S*)\n(.*?)^```")
# Installing and testing are what `.ci/run` does.
ELSEWHERE = ("python3", "source", "pip", "pytest")
# The studies that a measured figure names take minutes, so they run with the fewest trials.
FEWER = {"docs/evidence/performance.md": ["--trials", "2"]}


def text_of(page):
    return PAGES[page].read_text("utf-8")


def commands(code):
    for command in (part.strip() for line in code.splitlines() for part in line.split("&&")):
        if (words := shlex.split(command.removeprefix(".venv/bin/")))[0] not in ELSEWHERE:
            yield words


def flattened(tree, above=""):
    """A section's keys are changed one by one, and a list or an inline table as a whole."""
    for key, value in tree.items():
        inner = isinstance(value, dict) and above in ("", "solutes.")
        yield from flattened(value, f"{above}{key}.") if inner else [(above + key, value)]


def write_gis_files():
    Path(geotiff(np.full((6, 12), 4e-4), transform=Affine(100, 0, 0, 0, -100, 600))).rename(
        "conductivity.tif"
    )
    layer("geology", [shapely.box(500, 0, 700, 200)], unit=["clay"], K=[1.0])
    layer("wells", [shapely.Point(500, 300)], name=["A"])


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if re.search("```(sh|python|toml)", text_of(page))])
def test_each_block_runs(run, monkeypatch, page):
    names = {}
    if ".gpkg" in text_of(page):
        write_gis_files()
    for role, name, language, code in BLOCK.findall(text_of(page)):
        if role == "file":
            with open(name, "a", encoding="utf-8") as file:
                print(code, file=file)
            assert name != "model.toml" or read_model(Path(name)).model.variables == 2
        elif role == "in":
            for file in example(name).parent.glob("*.csv"):
                shutil.copy(file, ".")
            rc.load(
                tomllib.loads(example(name).read_text("utf-8")),
                overrides=dict(flattened(tomllib.loads(code))),
            )
        elif language == "python":
            exec(code, names)
        else:
            assert language in ("sh", "math", "text"), f"nothing runs this block: {code}"
        for program, *words in commands(code) if language == "sh" else ():
            if program == "cd":
                monkeypatch.chdir(*words)
                continue
            if "--confirm" in words and not shutil.which("mf6"):
                pytest.skip("MODFLOW 6 is not on the PATH")
            status, out, err = run(*words, *FEWER.get(page, ()))
            assert (program, status) == ("remedcore", 0), err
            assert words[0] not in ("design", "schedule") or "--no-verify" in words or "the plan holds" in out
            assert "warning" not in err or page != "README.md"


def test_every_link_leads_somewhere():
    def anchors(path):
        headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    for page, path in PAGES.items():
        for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text_of(page)):
            target = path.parent / file if file else path
            assert target.exists(), (page, file)
            assert not anchor or anchor in anchors(target), (page, anchor)


def test_the_reference_is_the_codes_and_has_every_key():
    generator = runpy.run_path(str(ROOT / "docs" / "generate.py"))
    for path, text in generator["pages"]().items():
        assert path.read_text("utf-8") == text, "run python docs/generate.py"
    listed = [kind for _, kind, *_ in generator["SECTIONS"]]
    sections = {
        one for one in vars(schema).values() if isinstance(one, type) and issubclass(one, kinds.Section)
    }
    assert {one.__name__ for one in sections if not any(issubclass(kind, one) for kind in listed)} == {
        "MapLayer"
    }
    headings = " ".join(heading for heading, *_ in generator["SECTIONS"])
    for kind in listed:
        silent = kind.model_fields.keys() - generator["meanings"](kind).keys()
        if kind is schema.Site:
            silent = {key for key in silent - {"solutes"} if f"[{key}]" not in headings}
        assert not silent - (kinds.Variation.model_fields.keys() if kind is schema.Plume else set()), kind
    assert not [key for key in Rules.model_fields if f"`{key}" not in text_of("docs/reference/samples.md")]


def test_the_gallery_has_every_example():
    assert [name for name in examples() if f"`{name}`" not in text_of("docs/gallery.md")] == ["tutorial"]


def test_the_map_and_the_glossary_are_true():
    text, package = text_of("docs/development.md"), ROOT / "src" / "remedcore"
    for name in re.findall(r"`([\w/.]+(?:\.(?:pyx?|toml|h|txt|yml)|/))`", text):
        assert any((folder / name).exists() for folder in (ROOT, package, ROOT / "kernels")), name
    rooms = [
        one.name for one in (*package.glob("_[a-z]*"), *package.glob("_planning/[a-z]*")) if one.is_dir()
    ]
    kernels = [one.name for one in ROOT.glob("kernels/*.pyx") if one.stem != "ckernels"]
    assert not [name for name in (*rooms, *kernels) if name not in text]
    code = " ".join(
        one.read_text("utf-8") for one in (*package.rglob("*.py"), *ROOT.glob("kernels/*.pyx"))
    ).lower()
    words = re.findall(r"(?m)^\| (\w+) \|", text[text.index("## Glossary") : text.index("## Kernels")])
    assert not [word for word in words if not re.search(rf"\b{word.lower()}s?\b", code)]
