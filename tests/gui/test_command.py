"""usfri-view as a program of its own."""

import os
import re
import signal
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

import gui

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="displays and Qt's libraries differ elsewhere")

WITHOUT_LIBRARIES = """
class Broken:
    def find_spec(self, name, *_):
        if name.startswith("PySide6"):
            raise ImportError("libEGL.so.1: cannot open shared object file")
sys.meta_path.insert(0, Broken())
"""


def started(*arguments, before="", **variables):
    environment = {name: value for name, value in os.environ.items() if "DISPLAY" not in name and "QT_" not in name}
    program = f"import sys\n{before}\nimport gui\nsys.exit(gui.main())"
    words = [sys.executable, "-c", program, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(words, env=environment | variables, text=True, start_new_session=True, **pipes)


def view(*arguments, **options):
    process = started(*arguments, **options)
    output, errors = process.communicate(timeout=300)
    assert "Traceback" not in errors
    return process.returncode, output, errors


@pytest.mark.parametrize("with_file", [True, False])
def test_a_screenshot_needs_no_display_and_leaves_no_settings(scan, tmp_path, with_file):
    """Nor fonts: boxes in place of letters would widen the window."""
    (fonts := tmp_path / "fonts.conf").write_text("<fontconfig/>")
    arguments = [scan, "--samples", "41"] if with_file else []
    assert view(*arguments, "--screenshot", tmp_path / "window.png", FONTCONFIG_FILE=str(fonts))[0] == 0
    pixels = np.array(Image.open(tmp_path / "window.png").convert("RGB"))
    assert pixels.shape == (768, 1366, 3) and (pixels == (0xE6, 0x9F, 0)).all(axis=-1).any()
    assert ((pixels == 0).all(axis=-1).mean() > 0.2) == with_file
    assert not any(files for _, _, files in os.walk(os.environ["XDG_CONFIG_HOME"]))


def test_the_window_never_loads_numba(scan, tmp_path):
    """That would hold it up for a second or more."""
    check = "import atexit; atexit.register(lambda: print('numba' in sys.modules))"
    status, output, _ = view(scan, "--keep", "image", "--screenshot", tmp_path / "window.png", before=check)
    assert status == 0 and "likeness" in output and output.split()[-1] == "False"


def test_a_screenshot_of_a_bad_file_is_a_message(tmp_path):
    np.save(tmp_path / "bare.npy", np.ones((500, 16)))
    status, _, errors = view(tmp_path / "bare.npy", "--screenshot", tmp_path / "window.png")
    assert status == 2 and "bare.npy does not say" in errors and not (tmp_path / "window.png").exists()


def test_without_qt_there_is_advice_and_help_with_every_option_of_compare(usfri_command):
    status, output, _ = view("--help", before=WITHOUT_LIBRARIES)
    own, compared = (set(re.findall(r"--[a-z-]+", text)) for text in (output, usfri_command("compare", "--help")[1]))
    assert status == 0 and compared - own == {"--output", "--overwrite", "--strict"}
    status, _, errors = view(before=WITHOUT_LIBRARIES)
    assert status == 2 and "apt install libegl1" in errors


@linux_only
@pytest.mark.parametrize(("variables", "advice"), [({}, "no display"), ({"QT_QPA_PLATFORM": "xcb"}, "libxcb-cursor0")])
def test_without_a_display_it_says_what_to_do(variables, advice):
    status, _, errors = view(**variables)
    assert status == 2 and advice in errors and "--screenshot" in errors


@linux_only
def test_a_first_run_says_that_it_compiles_and_ctrl_c_ends_it_quietly(scan, tmp_path):
    arguments = scan, "--screenshot", tmp_path / "window.png"
    process = started(*arguments, NUMBA_CACHE_DIR=str(tmp_path / "empty"), TMPDIR=str(tmp_path))
    assert any("Compiling" in line for line in process.stderr)
    os.killpg(process.pid, signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[1] and process.returncode == 130
    assert not list(tmp_path.glob("usfri-view-*"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--samples", "17"], "need a recording"),
        (["--phantom", "brain"], "Choose one of"),
        (["scan.uff", "--phantom", "qa"], "not both"),
        (["scan.uff", "--depth", "deep"], "MIN:MAX"),
        (["--screenshot", "window.jpg"], ".png"),
    ],
)
def test_bad_usage_is_refused_before_any_window(capsys, arguments, message):
    assert gui.main(arguments) == 2
    assert message in capsys.readouterr().err
