"""Draw the manual's maps: `python docs/gallery.py [EXAMPLE ...]`. All of them take a few minutes."""

import sys
from pathlib import Path
from subprocess import run
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image

import remedcore as rc
from remedcore._io.site.examples import example

# Each picture's name, the file that it is made from, and the command that writes that.
PICTURES = {
    **{
        name: ("map.png", f"design --example {name}")
        for name in ("tce", "containment", "solvents", "modflow", "pump-and-treat", "tutorial")
    },
    "three-wells": ("map.png", "simulate --example three-wells"),
    "clear-lake": ("network.png", "monitor --example clear-lake --budget 10"),
    "samples": ("kriging.png", "krige tutorial/samples.csv --analyte TCE --standard 50"),
}


def drawn(name: str, folder: Path) -> Image.Image:
    file, words = PICTURES[name]
    for command in ("example tutorial", f"{words} --out ."):
        run([sys.executable, "-m", "remedcore", *command.split()], cwd=folder, check=True)
    return Image.open(folder / file)


def side_by_side(folder: Path) -> Image.Image:
    """The README's picture is wide, so that it leaves room on the screen."""
    plan, parts = rc.design(rc.load(example("tce"))), []
    for period in (0, -1):
        rc.plots.plume(plan, period).savefig(path := folder / f"{period}.png", dpi=90)
        parts.append(np.asarray(Image.open(path)))
    return Image.fromarray(np.hstack(parts))


if __name__ == "__main__":
    for name in sys.argv[1:] or ("plan", *PICTURES):
        with TemporaryDirectory() as folder:
            picture = (side_by_side(Path(folder)) if name == "plan" else drawn(name, Path(folder))).convert(
                "RGB"
            )
        picture.thumbnail((1200, 900))
        small = picture.quantize(128, Image.Quantize.FASTOCTREE)
        small.save(Path(__file__).parent / "pictures" / f"{name}.png", optimize=True)
