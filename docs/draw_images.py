"""Draw the manual's pictures afresh: python -m docs.draw_images"""

import runpy
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

import gui
from tests.cli.tutorial import follow
from usfri.cli import main

DOCS = Path(__file__).absolute().parent
# Each picture's name in the manual, the file that it is made from, and its greatest width in pixels.
PICTURES = {
    "tutorial-bmode.png": ("bmode.png", 300),
    "tutorial-blurred.png": ("blurred.png", 300),
    "tutorial-comparison.png": ("comparison.png", 800),
    "paper-line.png": ("paper_line.png", 700),
    "blood-flow.png": ("blood_flow.png", 1000),
    "vessels.png": ("usfri-demo/vessels/vessels.png", 1300),
    "viewer.png": ("viewer.png", 1366),
}
COLOURS = 128


def draw() -> None:
    with TemporaryDirectory() as folder, chdir(folder):
        for command, _, _, printed in follow():
            print(f"$ usfri {command}\n{printed}")
        runpy.run_path(str(DOCS.parent / "examples" / "paper_line.py"))
        runpy.run_path(str(DOCS.parent / "examples" / "blood_flow.py"))
        main(["demo"])
        gui.main(["--phantom", "qa", "--keep", "image", "--screenshot", "viewer.png"])
        for name, (source, width) in PICTURES.items():
            with Image.open(source) as opened:
                picture = opened.convert("RGB")
            picture.thumbnail((width, picture.height), Image.Resampling.LANCZOS)
            picture.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=1).save(DOCS / "images" / name, optimize=True)


if __name__ == "__main__":
    draw()
