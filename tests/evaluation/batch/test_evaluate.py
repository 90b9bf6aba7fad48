import csv
import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import usfri
from io_formats import InputError, write_uff
from phantoms import Cyst, Pose, Speckle, load_phantom, simulate
from usfri.evaluation.batch import evaluate, report

pytestmark = pytest.mark.usefixtures("in_process")

TWIN = load_phantom("paper-pins")


def table(path):
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def verdicts(evaluation):
    return [row["verdict"] for row in evaluation.rows]


@pytest.mark.usefixtures("unpublished")
def test_two_good_scans_a_wrong_sound_speed_and_a_cut_off_file(data, tmp_path, usfri_command):
    folder, holes = tmp_path / "scans", data / "holes"
    folder.mkdir()
    samples, description = (holes / "holes.mat").read_bytes(), (holes / "holes.mat.toml").read_text()
    for name in "abcd":
        (folder / f"{name}.mat").write_bytes(samples[: len(samples) // 2] if name == "d" else samples)
        (folder / f"{name}.mat.toml").write_text(description.replace("6300", "5800") if name == "c" else description)
    for name in ("targets.csv", "LICENSE.txt"):
        shutil.copy(holes / name, folder)
    status, printed, _ = usfri_command("evaluate", folder, "--phantom", holes / "targets.csv", "-o", tmp_path / "out")
    rows = table(tmp_path / "out" / "results.csv")
    assert [row["verdict"] for row in rows] == ["pass", "pass", "fail", "error"]
    assert [row["file"] for row in rows] == ["a.mat", "b.mat", "c.mat", "d.mat"]
    assert status == 1
    assert "cut off" in rows[3]["error"]
    assert "2 passed, 1 failed, 1 could not be evaluated" in printed


def test_a_known_shift_shows_in_the_map_and_the_image_alike(scans, tmp_path):
    shallower = replace(TWIN, wires=TWIN.wires - np.array([0, 0.4e-3]))
    row = evaluate(scans / "a.uff", tmp_path, phantom=shallower).rows[0]
    assert (row["axial_error_mm"], row["image_axial_error_mm"]) == pytest.approx((0.4, 0.4), abs=0.02)
    assert row["vertical_error_mm"] == pytest.approx(0, abs=0.03)
    # The image is filtered to the pulse's band, which lengthens the pulse a little.
    assert 1 <= row["image_axial_width_mm"] / (2.355 * 0.3 * 1.55 / 2) < 1.15
    assert row["reduction_recorded"] == pytest.approx(4160 / 33, rel=0.05)
    targets = table(tmp_path / "per-target.csv")
    assert [(each["method"], each["target"]) for each in targets] == [(m, n) for m in ("map", "image") for n in "0123"]
    assert [float(each["z_mm"]) for each in targets] == pytest.approx([32, 64, 96, 128] * 2, abs=0.03)
    strict = evaluate(scans / "a.uff", tmp_path, phantom=shallower, limits={"position_mm": 0.3})
    assert (verdicts(strict), strict.measured) == (["fail"], 0)


def test_registration_reports_where_the_probe_sat_and_finds_the_cyst_there(tmp_path):
    block = load_phantom("block")
    speckle = Speckle((-30e-3, 30e-3), (10e-3, 64e-3), level=-50)
    phantom = replace(block, boundaries=(), speckle=speckle, cysts=[Cyst(-12e-3, 50e-3, 7e-3, 12)], snr=70)
    moved = Pose(3e-3, -2e-3, np.radians(4)).view(phantom)
    plain, fitted = (evaluate(moved, tmp_path, phantom=phantom, register=flag).rows[0] for flag in (False, True))
    assert (plain["verdict"], fitted["verdict"]) == ("fail", "pass")
    for method in ("", "image_"):
        pose = [fitted[method + name] for name in ("offset_x_mm", "offset_z_mm", "tilt_deg")]
        assert pose == pytest.approx([3, -2, 4], abs=0.25)
    assert float(table(tmp_path / "per-target.csv")[-1]["contrast_db"]) == pytest.approx(12, abs=2.5)
    assert fitted["image_gcnr"] > plain["image_gcnr"] + 0.1
    assert verdicts(evaluate(moved, tmp_path, phantom=phantom, register=True, limits={"gcnr": 0.99})) == ["fail"]


def test_without_a_phantom_the_full_rate_peaks_are_the_reference(scans, tmp_path):
    evaluation = evaluate(scans, tmp_path / "out")
    assert [(row["reference"], row["found"], row["image_verdict"]) for row in evaluation.rows] == [
        ("full-rate peaks", 4, None)
    ] * 2
    assert "No phantom was given" in evaluation.report.read_text()


def test_a_scan_of_nothing_does_not_pass_for_want_of_targets(scans, tmp_path):
    write_uff(simulate(replace(TWIN, wires=[], amplitudes=1)), scans / "a.uff", overwrite=True)
    assert verdicts(evaluate(scans, tmp_path / "out")) == ["error", "pass"]
    assert verdicts(evaluate(scans / "b.uff", tmp_path / "b", phantom=TWIN, depth=(0.135, 0.155))) == ["fail"]


def test_targets_outside_the_window_that_was_asked_for_are_not_counted(scans, tmp_path):
    row = evaluate(scans / "a.uff", tmp_path, phantom=TWIN, depth=(0.05, 0.11)).rows[0]
    assert (row["verdict"], row["targets"]) == ("pass", 2)
    assert "2 of 4" in row["notes"]


def test_a_sweep_has_a_row_for_each_setting_and_noise_raises_the_error(scans, tmp_path, usfri_command):
    options = ["--samples", "17, 33", "--front-end", "Envelope", "--snr", "inf", "--snr", "22 dB", "--seeds", "8"]
    status, *_ = usfri_command("evaluate", scans / "a.uff", "--phantom", "paper-pins", "-o", tmp_path, *options)
    rows = table(tmp_path / "results.csv")
    expected = [(snr, seed, n) for snr in ("inf", "22.0") for seed in "01234567" for n in ("17", "33")]
    assert (status, [(row["snr_db"], row["seed"], row["samples"]) for row in rows]) == (0, expected)
    errors = [float(row["axial_error_mm"]) for row in rows]
    assert sum(errors[16:]) > 2 * sum(errors[:16])


def test_an_archive_is_evaluated_once_as_it_was_made(scans, tmp_path):
    usfri.write_archive(usfri.compress(usfri.open_scan(scans / "a.uff"), samples=21), tmp_path / "a.fri.h5")
    (row,) = evaluate(tmp_path / "a.fri.h5", tmp_path / "out", phantom=TWIN, samples=[17, 33]).rows
    assert (row["verdict"], row["samples"], row["image_verdict"]) == ("pass", 21, None)


def test_only_what_changed_is_measured_again(scans, in_process, monkeypatch):
    monkeypatch.setattr(report, "write_report", lambda *_: None)  # drawing it nine times would be most of the test

    def redone(**options):
        in_process.clear()
        options = {"samples": [33]} | options
        assert len(evaluate(scans, scans, phantom=TWIN, **options).rows) == 2 * len(options["samples"])
        return [
            (task.scan.label[0], task.setting.samples if hasattr(task, "setting") else "image") for task in in_process
        ]

    assert len(redone()) == 4
    assert redone() == []
    assert redone(samples=[17, 33]) == [("a", 17), ("b", 17)]
    write_uff(simulate(TWIN, seed=9), scans / "a.uff", overwrite=True)
    assert redone() == [("a", "image"), ("a", 33)]
    (scans / "b.uff.toml").write_text("sound_speed = 1551")
    assert redone() == [("b", "image"), ("b", 33)]
    (scans / ".measurements" / f"{in_process[-1].key}.json").write_text('{"points": [[0')
    assert redone() == [("b", 33)]
    assert len(redone(overrides={"sound_speed": 1549})) == len(redone(depth=(0.01, 0.15))) == 4


def test_drift_is_against_the_same_probe_and_never_a_median_of_others(scans, tmp_path):
    evaluate(scans, tmp_path / "then", phantom=TWIN)
    (scans / "b.uff").rename(scans / "c.uff")
    slower = {"sound_speed": 1550 * 0.99}
    now = evaluate(scans, tmp_path / "now", phantom=TWIN, overrides=slower, baseline=tmp_path / "then")
    assert [row["baseline"] for row in now.rows] == ["a.uff", None]
    assert [row["drift_axial_error_mm"] for row in now.rows] == [pytest.approx(0.8, abs=0.02), None]
    assert "Drift from the baseline" in now.report.read_text()
    with pytest.raises(InputError, match="is an input"):
        evaluate(scans, tmp_path / "then", phantom=TWIN, baseline=tmp_path / "then")


def test_results_of_version_1_serve_as_a_baseline_and_newer_ones_are_refused(scans, tmp_path):
    stored = Path(__file__).with_name("results-version-1.json")
    row = evaluate(scans / "a.uff", tmp_path, phantom=TWIN, baseline=stored).rows[0]
    assert (row["baseline_verdict"], row["drift_found"], row["drift_false"]) == ("fail", 1, -2)
    (tmp_path / "newer.json").write_text(json.dumps(json.loads(stored.read_text()) | {"version": 2}))
    with pytest.raises(InputError, match="version 2"):
        evaluate(scans, tmp_path, baseline=tmp_path / "newer.json")


def test_names_stay_text_in_the_page_and_in_a_spreadsheet(scans, tmp_path):
    (scans / "a.uff").rename(scans / "=1+1 $x_$ {{7}} &amp; é.uff")
    phantom = replace(TWIN, name="@pins", description="<script>alert(1)</script>")
    page = evaluate(scans, tmp_path / "out", phantom=phantom).report.read_text(encoding="utf-8")
    assert "=1+1 $x_$ {{7}} &amp;amp; é.uff" in page
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert re.findall(r'(?:src|href)="(.{11})', page) == ["data:image/"] * 4
    for name in ("results.csv", "per-target.csv"):
        assert table(tmp_path / "out" / name)[0]["file"].startswith("'=1+1")
    assert table(tmp_path / "out" / "results.csv")[0]["reference"] == "'@pins"


def test_scans_of_one_name_in_two_folders_stay_apart_and_a_wildcard_adds_none(scans, tmp_path):
    shutil.copytree(scans, tmp_path / "more")
    (scans / "a.uff.toml").write_text("sound_speed = 1550")
    rows = evaluate([*sorted(scans.iterdir()), tmp_path / "more" / "a.uff"], tmp_path / "out", phantom=TWIN).rows
    assert [row["file"] for row in rows] == ["a.uff (1)", "b.uff", "a.uff (2)"]


def test_nothing_that_is_written_holds_a_folders_name(scans, tmp_path, usfri_command):
    ward = scans.rename(tmp_path / "Smith")
    shutil.copytree(ward, ward / "Smith J")
    (ward / "b.uff").write_bytes(b"broken")
    (ward / "probe.toml").write_text("sound_speed = 1550")
    evaluate(ward / "a.uff", tmp_path / "Smith then")
    options = ["--describe", ward / "probe.toml", "--baseline", tmp_path / "Smith then", "-o", tmp_path / "out"]
    *_, remarks = usfri_command("evaluate", ward, *options, "--history", tmp_path / "Smith then")
    assert f"a.uff (1) is {ward / 'Smith J' / 'a.uff'}" in remarks
    written = [file.read_text(encoding="utf-8") for file in (tmp_path / "out").rglob("*.*") if file.is_file()]
    text = re.sub(r"[\w+/]{200,}", "", " ".join(written))  # the pictures
    assert "probe.toml" in text
    assert "b.uff" in table(tmp_path / "out" / "results.csv")[-1]["error"]
    assert not re.search(f"Smith|{tmp_path.name}", text)


def test_the_results_of_another_scan_or_probe_are_not_replaced_unasked(scans, tmp_path, in_process, usfri_command):
    out, other = tmp_path / "out", tmp_path / "other"
    other.mkdir()
    shutil.copy(scans / "b.uff", other / "a.uff")
    evaluate(scans / "a.uff", out, probe="SN 1")
    before = [file.read_bytes() for file in sorted(out.glob("*.*")) if file.is_file()]
    in_process.clear()
    for scan, probe in ((scans / "b.uff", None), (other / "a.uff", None), (scans / "a.uff", "SN 2"), ("qa", None)):
        with pytest.raises(InputError, match="--overwrite"):
            evaluate(scan, out, probe=probe)
    assert (in_process, [file.read_bytes() for file in sorted(out.glob("*.*")) if file.is_file()]) == ([], before)
    assert len(evaluate(scans.rename(tmp_path / "moved"), out).rows) == 2
    assert [usfri_command("evaluate", other, "-o", out, *flag)[0] for flag in ([], ["--overwrite"])] == [2, 0]


def test_a_table_that_usfri_did_not_write_is_not_replaced_unasked(scans, tmp_path):
    (tmp_path / "results.csv").write_text("1,2,3\n4,5,6\n")
    with pytest.raises(InputError, match=r"results\.csv exists"):
        evaluate(scans, tmp_path)


def test_a_phantom_may_share_its_name_with_the_output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [evaluate("paper-pins", "paper-pins").reused for _ in range(2)] == [0, 2]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["missing.uff"], "missing.uff does not exist"),
        (["--phantom", "q-a"], "built-in"),
        (["--samples", "17,x"], "'x'"),
        (["--samples", "2"], "at least"),
        (["--front-end", "envelop"], "envelop"),
        (["--limit", "position=1"], "position_mm"),
        (["--limit", "position_mm=-1"], "positive"),
        (["--depth", "50:20"], "smaller depth first"),
        (["--frames", "first"], "first"),
        (["--sound-speed", "fast"], "sound_speed"),
        (["--register"], "--phantom"),
        (["--baseline", "nowhere"], "nowhere"),
        (["--scheduler", "8786"], "tcp://HOST:PORT"),
    ],
)
def test_a_slip_in_the_command_stops_it_before_any_work(scans, tmp_path, usfri_command, options, words):
    status, _, complaint = usfri_command("evaluate", scans, *options, "-o", tmp_path / "out")
    assert status == 2
    assert words in complaint
    assert not (tmp_path / "out").exists()
