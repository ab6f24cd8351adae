"""Draw the manual's maps: `python docs/gallery.py [EXAMPLE ...]`. All of them take a few minutes."""

import sys
from pathlib import Path
from subprocess import run
from tempfile import TemporaryDirectory

from PIL import Image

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

if __name__ == "__main__":
    for name in sys.argv[1:] or PICTURES:
        file, words = PICTURES[name]
        with TemporaryDirectory() as folder:
            for command in ("example tutorial", f"{words} --out ."):
                run([sys.executable, "-m", "remedcore", *command.split()], cwd=folder, check=True)
            with Image.open(Path(folder, file)) as picture:
                picture.thumbnail((1000, 1000))
                small = picture.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
                small.save(Path(__file__).parent / "pictures" / f"{name}.png", optimize=True)
