"""compress, echoes, locate, bmode, compare and demo, as a user runs them."""

import csv
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

import usfri
from io_formats import write_uff
from phantoms import Boundary
from tests.scenes import ARRAY, MM, SPEED, WIRES, altered, record

DESCRIPTION = """
axes = ["element", "sample"]
sampling_frequency = "20 MHz"
sound_speed = 1540
pitch = "0.3 mm"
transmit = "plane"
"""
OUTPUTS = {
    "compress": "out.fri.h5",
    "echoes": "out.csv",
    "locate": "out.csv",
    "bmode": "out.png",
    "compare": "out.html",
}


@pytest.fixture
def scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_uff(record(frames=3), "scan.uff")
    return "scan.uff"


def table(path):
    with open(path, newline="") as stream:  # noqa: PTH123
        rows = list(csv.DictReader(stream))
    return {name: np.array([float(row[name] or "nan") for row in rows]) for name in rows[0]}


def test_the_archive_alone_gives_the_map(usfri_command, scan, tmp_path):
    status, printed, _ = usfri_command(
        "compress", scan, "-o", "scan.fri.h5", "--samples", 17, "--depth", "5:28", "--front-end", "coherent"
    )
    assert status == 0
    assert all(words in printed for words in ("front end: coherent", "16 of 597 samples", "IQ decimation", "kB"))
    (tmp_path / scan).unlink()
    assert usfri_command("locate", "scan.fri.h5", "-o", "map.csv", "--frames", "1:")[0] == 0
    points = table("map.csv")
    assert list(points)[:4] == ["frame", "x_mm", "z_mm", "amplitude_db"]
    assert points["frame"].tolist() == [1] * 4 + [2] * 4
    assert_allclose(np.column_stack([points["x_mm"], points["z_mm"]]), np.tile(WIRES / MM, (2, 1)), atol=0.03)


def test_echoes_are_listed_for_each_channel(usfri_command, scan):
    assert usfri_command("echoes", scan, "-o", "echoes.csv", "--frames", -1, "--count", 4)[0] == 0
    echoes = table("echoes.csv")
    assert list(echoes) == ["frame", "transmit", "channel", "time_us", "depth_mm", "amplitude"]
    assert set(echoes["frame"]) == {2}
    middle = echoes["channel"] == 32
    paths = WIRES[:, 1] + np.hypot(WIRES[:, 0] - ARRAY.x[32], WIRES[:, 1])
    assert_allclose(echoes["time_us"][middle], paths / SPEED * 1e6, atol=0.03)
    assert_allclose(echoes["depth_mm"][middle], paths / 2 / MM, atol=0.03)


def test_echoes_says_when_the_samples_are_too_few(usfri_command, scan):
    write_uff(record([(0, z * MM) for z in range(5, 29, 3)], spreading=False), "many.uff")
    for samples, warned in ((11, True), (65, False)):
        assert ("Add --samples" in usfri_command("echoes", "many.uff", "--samples", samples)[2]) == warned


@pytest.mark.parametrize(("command", "rows"), [("locate", 2), ("echoes", 128)])
def test_without_an_output_a_table_is_printed(usfri_command, scan, command, rows):
    status, printed, remarks = usfri_command(command, scan, "--frames", 0, "--count", 2)
    assert status == 0
    assert printed.split()[0] == "frame"
    assert len(printed.splitlines()) == rows + 1
    assert "Front end:" in remarks


def test_boundaries_get_their_own_table_and_a_stale_one_is_emptied(usfri_command, scan, tmp_path):
    write_uff(record(WIRES[:2], boundaries=[Boundary(25 * MM, 0.0, 0.3)]), "wall.uff")
    usfri_command("locate", "wall.uff", "-o", "map.csv")
    assert len(table("map.csv")["x_mm"]) == 2
    assert_allclose(table("map.boundaries.csv")["depth_mm"], [25], atol=0.05)
    usfri_command("locate", scan, "-o", "map.csv", "--frames", 0)
    assert len((tmp_path / "map.boundaries.csv").read_text().splitlines()) == 1


@pytest.mark.parametrize("archived", [False, True])
def test_bmode_as_numbers_and_as_a_picture(usfri_command, scan, archived):
    if archived:
        usfri_command("compress", scan, "-o", "scan.fri.h5", "--samples", 129, "--front-end", "coherent")
    for name in ("image.npz", "image.PNG"):
        assert usfri_command("bmode", "scan.fri.h5" if archived else scan, "-o", name, "--depth", "12:16")[0] == 0
    image = np.load("image.npz")
    row, column = np.unravel_index(image["envelope"].argmax(), image["envelope"].shape)
    assert_allclose((image["x_mm"][column], image["z_mm"][row]), (5, 14), atol=0.1)
    assert np.array(Image.open("image.PNG"))[row, column] == 255


def test_a_flag_overrides_the_description(usfri_command, scan, tmp_path):
    np.save("plain.npy", record().frame(0)[0])
    (tmp_path / "plain.npy.toml").write_text(DESCRIPTION)
    usfri_command("locate", "plain.npy", "-o", "map.csv", "--pulse-delay", "0.2 us")
    assert_allclose(table("map.csv")["z_mm"], WIRES[:, 1] / MM - 0.154, atol=0.02)


def test_the_comparison_page_stands_alone_and_keeps_names_as_text(usfri_command, scan, tmp_path):
    name = "<b>$x_{ & é.uff"
    (tmp_path / scan).rename(name)
    assert usfri_command("compare", name, "-o", "picture.png")[0] == 0
    status, printed, _ = usfri_command("compare", name, "-o", "page.html")
    assert (status, "4 reflectors found, 0 missed, 0 false" in printed) == (0, True)
    tags, text = [], []
    parser = HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, values: tags.append((tag, dict(values))), text.append
    parser.feed((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert name in text
    assert not {"b", "link"} & {tag for tag, _ in tags}
    sources = [value for _, values in tags for key, value in values.items() if key in ("src", "href")]
    assert [source[:14] for source in sources if source[0] != "#"] == ["data:image/png"] * 3


def test_an_archive_is_compared_with_its_own_recording_only(usfri_command, scan):
    usfri_command("compress", scan, "-o", "scan.fri.h5", "--frames", 2)
    assert "--recording" in usfri_command("compare", "scan.fri.h5", "-o", "page.html")[2]
    assert "4 reflectors" in usfri_command("compare", "scan.fri.h5", "--recording", scan, "-o", "page.html")[1]
    write_uff(record(), "short.uff")
    assert "not made from" in usfri_command("compare", "scan.fri.h5", "--recording", "short.uff", "-o", "page.html")[2]


@pytest.mark.parametrize("front_end", ["envelope", "coherent"])
def test_another_scan_with_the_same_probe_is_refused(usfri_command, scan, front_end):
    usfri_command("compress", scan, "-o", "scan.fri.h5", "--front-end", front_end)
    write_uff(record(WIRES + 1 * MM, frames=3), "other.uff")
    assert usfri_command("compare", "scan.fri.h5", "--recording", scan, "-o", "page.png")[0] == 0
    status, _, remarks = usfri_command("compare", "scan.fri.h5", "--recording", "other.uff", "-o", "other.png")
    assert (status, "fingerprints differ" in remarks) == (2, True)
    assert "a recording itself" in usfri_command("compare", scan, "--recording", "other.uff", "-o", "page.png")[2]


def test_the_saving_in_bytes_is_against_the_file_as_stored(scan, tmp_path):
    samples = record().frame(0)[0]
    np.savez_compressed("packed.npz", np.round(100 * samples / np.abs(samples).max()))
    (tmp_path / "packed.npz.toml").write_text(DESCRIPTION)
    reduced = usfri.reduction(usfri.compress(usfri.open_scan("packed.npz"), keep="reflectors", depth=(0, None)))
    assert reduced.recorded_bytes == pytest.approx((tmp_path / "packed.npz").stat().st_size, rel=0.02)


def test_a_faint_point_is_measured_against_its_own_peak():
    recording = record(WIRES[[0, 3]], [1, 0.01], snr=70)
    distances = usfri.compare(recording, usfri.compress(recording, front_end="coherent"), count=2).distances
    assert distances.max() < 0.1 * MM


def test_a_reflector_that_the_map_lacks_is_counted_as_missed():
    recording = record(amplitudes=[1, 1, 0.3, 1])
    comparison = usfri.compare(recording, usfri.compress(recording, keep="reflectors"), count=3)
    assert_allclose(comparison.missed, WIRES[2:3], atol=0.05 * MM)
    assert comparison.distances.max() < 0.03 * MM


@pytest.mark.parametrize("command", OUTPUTS)
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.uff"], "missing.uff"),
        (["empty.uff"], "empty"),
        (["cut.uff"], "cut"),
        (["undescribed.npy"], "--sampling-frequency"),
        (["nan.npy"], "NaN"),
        (["scan.uff", "--depth", "200:300"], "outside the record"),
        (["scan.uff", "--depth", "deep"], "MIN:MAX"),
        (["scan.uff", "--frames", "7"], "no frame 7"),
    ],
)
def test_bad_input_names_the_cause_and_leaves_no_output(usfri_command, scan, tmp_path, command, arguments, cause):
    (tmp_path / "empty.uff").touch()
    (tmp_path / "cut.uff").write_bytes((tmp_path / scan).read_bytes()[:50_000])
    np.save("undescribed.npy", record().frame(0)[0])
    np.save("nan.npy", np.full((64, 800), np.nan))
    (tmp_path / "nan.npy.toml").write_text(DESCRIPTION)
    before = set(tmp_path.iterdir())
    status, _, message = usfri_command(command, *arguments, "-o", OUTPUTS[command])
    assert (status, message.startswith("error: ")) == (2, True)
    assert cause in message
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize("command", OUTPUTS)
def test_an_input_is_never_replaced(usfri_command, scan, tmp_path, command):
    (tmp_path / "values.toml").write_text("sound_speed = 1540")
    before = (tmp_path / scan).read_bytes()
    for output in (scan, f"../{tmp_path.name}/values.toml"):
        status, _, message = usfri_command(command, scan, "--describe", "values.toml", "-o", output)
        assert (status, "is an input" in message) == (2, True)
    assert (tmp_path / scan).read_bytes() == before


@pytest.mark.parametrize("command", OUTPUTS)
def test_nor_is_another_recording_or_a_folder(usfri_command, scan, tmp_path, command):
    (tmp_path / "other.mat").write_text("samples")
    assert "End the output's name with" in usfri_command(command, scan, "-o", "other.mat")[2]
    assert (tmp_path / "other.mat").read_text() == "samples"
    assert "is a folder" in usfri_command(command, scan, "-o", ".")[2]


def test_nor_from_python(scan):
    compressed = usfri.compress(usfri.open_scan(scan), keep="reflectors", frames=0)
    for write, content in ((usfri.write_archive, compressed), (usfri.write_map, usfri.locate(compressed))):
        with pytest.raises(usfri.InputError, match="is an input"):
            write(content, scan, overwrite=True)
    assert usfri.open_scan(scan).frame_count == 3


@pytest.mark.parametrize(
    ("slip", "cause"),
    [
        (lambda: usfri.compress("scan.uff", keep="reflectors"), "open_scan"),
        (lambda: usfri.bmode(np.ones((64, 800))), "from_samples"),
        (lambda: usfri.compress(record(), keep="reflectors", depth="5:28"), "two finite numbers"),
        (lambda: usfri.compress(record(), keep="reflectors", depth=0.03), "two finite numbers"),
        (lambda: usfri.compare(usfri.compress(record(), keep="reflectors"), record()), "takes a Recording"),
        (lambda: usfri.write_archive(record(), "never.fri.h5"), "Call compress"),
        (lambda: usfri.compress(altered(record(), sampling_frequency=40), keep="reflectors"), '"40 MHz"'),
        (lambda: usfri.compress(altered(record(), pulse_delay=3e-4), keep="reflectors"), "pulse delay"),
        (lambda: usfri.Transmit.plane(ARRAY, 10, SPEED), "radians"),
    ],
)
def test_slips_in_python_are_named(slip, cause):
    with pytest.raises(usfri.InputError, match=cause):
        slip()


@pytest.mark.parametrize("front_end", ["envelope", "coherent"])
def test_part_of_an_archive_gives_the_same_points_as_the_whole(front_end):
    whole = usfri.compress(record(), front_end=front_end)
    part = usfri.locate(whole.narrowed(depth=(12 * MM, 21 * MM)))
    assert_allclose(part.positions, usfri.locate(whole).positions[1:3], atol=0.002 * MM)
    assert not part.notes


def test_a_point_whose_echo_the_window_cuts_is_flagged():
    found = usfri.locate(usfri.compress(record(), front_end="coherent", depth=(5 * MM, 24.1 * MM)))
    assert len(found.points) == 4 and ["cuts its echo" in note for note in found.notes] == [True]


def test_options_that_contradict_an_archive_are_refused(usfri_command, scan):
    usfri_command("compress", scan, "-o", "scan.fri.h5", "--frames", 0)
    assert usfri_command("locate", "scan.fri.h5", "--samples", 33)[0] == 0
    assert "already compressed" in usfri_command("locate", "scan.fri.h5", "--samples", 17)[2]
    assert "already compressed" in usfri_command("locate", "scan.fri.h5", "--weights", "hamming")[2]
    assert len(usfri_command("locate", "scan.fri.h5", "--depth", "12:21")[1].splitlines()) == 3


def test_the_demo_finds_the_phantom(usfri_command, tmp_path):
    status, printed, _ = usfri_command("demo", "-o", tmp_path / "new folder")
    assert (status, "17 of 17 wires found, 0 false" in printed) == (0, True)
    assert (tmp_path / "new folder" / "comparison.html").stat().st_size > 100_000


@pytest.mark.parametrize("arguments", [["--help"], ["info", "scan.uff"], ["info", "scan.fri.h5"]])
def test_help_and_info_import_neither_numba_nor_qt(usfri_command, scan, arguments):
    usfri_command("compress", scan, "-o", "scan.fri.h5")
    program = (
        "import sys; from usfri.cli import main; status = main(sys.argv[1:]); "
        "sys.exit(status or sorted({'numba', 'PySide6', 'matplotlib'} & set(sys.modules)) or 0)"
    )
    result = subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


def test_every_public_name_exists():
    assert all(getattr(usfri, name).__name__ == name for name in usfri.__all__)
