"""Routine quality assurance as a physicist runs it: a sound probe passes, and a broken one fails in plain words."""

import json
import re
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

import usfri
from io_formats import Layer, Probe, Recording, Transmit, write_uff
from phantoms import Cyst, Phantom, Pose, Speckle, Tolerances, load_phantom, simulate
from phantoms.files import with_limits
from phantoms.metrics import sensitivity
from phantoms.metrics.measure import Evidence
from tests.scenes import ARRAY, CARRIER, MM, WIRES, acquisition, altered, record
from usfri.evaluation.batch import evaluate, examine, figures, history, measuring
from usfri.evaluation.batch.baseline import Baseline
from usfri.evaluation.batch.results_file import write_results
from usfri.evaluation.evidence import elements_of, stated_gain
from usfri.pipeline.settings import Settings
from usfri.pipeline.study import Study

pytestmark = pytest.mark.usefixtures("in_process")

PHANTOM = Phantom(
    name="small",
    wires=WIRES,
    amplitudes=1.5,
    cysts=[Cyst(-4 * MM, 16 * MM, 2.5 * MM)],
    speckle=Speckle((-13 * MM, 13 * MM), (0, 42 * MM), density=1.5),
    attenuation=1.0,
    acquisition=acquisition(sample_count=1000, center_frequency=CARRIER),
    snr=np.inf,
)


@pytest.fixture(scope="module")
def spoiled():
    """A noisy scan of 8 bits, with some elements' gains changed in dB."""
    echoes = simulate(PHANTOM).frame(0)

    def scan(elements=(), gain=0.0, seed=0):
        gains = np.where(np.isin(np.arange(64), elements), 10 ** (gain / 20), 1)[:, None]
        counts = 120 * echoes * gains / np.abs(echoes).max() + np.random.default_rng(seed).normal(0, 1, echoes.shape)
        return Recording.from_samples(counts.round().astype(np.int16), PHANTOM.acquisition)

    return scan


@pytest.fixture
def no_charts(monkeypatch):
    """Drawing would be most of the time of a test that does not look at it."""
    monkeypatch.setattr(figures, "measures_figure", lambda readings: None)


def run(scan, folder, name, **options):
    write_uff(scan, folder / f"{name}.uff")
    return evaluate(folder / f"{name}.uff", folder / "runs" / name, **{"phantom": PHANTOM} | options)


def failed(row):
    return [check["name"] for check in row["checks"] if not check["passed"]]


@pytest.mark.parametrize(
    ("elements", "gain", "limits", "expected"),
    [
        ([], 0, {}, []),
        ([20], -np.inf, {}, []),
        ([20, 21], -10, {"bad_elements_percent": 5}, ["bad elements side by side"]),
        ([20, 40], -np.inf, {}, ["bad elements"]),
        ([20, 21], -np.inf, {"dead_elements": 2}, []),
        ([20], -10, {"weak_elements": 0}, ["weak elements"]),
        ([], 0, {"penetration_mm": 60, "dead_zone_mm": 5, "uniformity_db": 4}, ["penetration"]),
    ],
)
def test_two_neighbours_or_three_percent_fail_unless_a_limit_says_otherwise(spoiled, elements, gain, limits, expected):
    phantom = replace(PHANTOM, tolerances=with_limits(PHANTOM.tolerances, limits))
    row = examine(Study(spoiled(elements, gain)), Settings(), phantom).row
    assert [name.split(",")[0] for name in failed(row)] == expected
    assert row["verdict"] == ("fail" if expected else "pass")


def test_the_report_opens_with_a_page_to_sign_that_says_why(spoiled, tmp_path, usfri_command):
    write_uff(spoiled(range(40, 56), -np.inf), tmp_path / "a.uff")
    status, printed, _ = usfri_command("evaluate", tmp_path / "a.uff", "--probe", "L<7>", "-o", tmp_path)
    assert status == 1
    assert "Elements 40-55 are dead." in printed
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    sheet = " ".join(re.sub("<[^>]+>", " ", page[page.index("<body>") : page.index("</section>")]).split())
    for words in ("assurance: fail", "Probe L&lt;7&gt;", "Elements 40-55 are dead", "side by side 16 at most 1 fail"):
        assert words in sheet
    assert "Site Scanner Checked by" in sheet
    assert str(datetime.now().year) in sheet


def test_an_archive_is_judged_by_the_elements_that_it_stores(spoiled, tmp_path, no_charts):
    usfri.write_archive(usfri.compress(spoiled(range(5, 15), -10), keep="reflectors"), tmp_path / "a.fri.h5")
    (row,) = evaluate(tmp_path / "a.fri.h5", tmp_path / "out").rows
    assert (row["verdict"], row["dead_elements"], row["weak_elements"], row["found"]) == ("fail", 0, 10, None)


@pytest.mark.parametrize("archived", [False, True])
def test_elements_that_die_in_a_cine_fail_it_and_a_frame_in_air_does_not(spoiled, tmp_path, archived):
    air = np.random.default_rng(9).normal(0, 1, PHANTOM.acquisition.frame_shape).round().astype(np.int16)
    frames = [spoiled(range(17, 25) if number > 3 else (), -np.inf, number).frame(0) for number in range(1, 6)]
    cine = Recording.from_samples([air, *frames], PHANTOM.acquisition)
    if archived:
        usfri.write_archive(usfri.compress(cine, samples=33), tmp_path / "a.fri.h5")
    study = Study(usfri.open_scan(tmp_path / "a.fri.h5") if archived else cine)
    dying, early = (examine(study, Settings(samples=33, frames=part), PHANTOM).row for part in (None, "0:4"))
    assert (dying["verdict"], dying["dead_elements"], early["verdict"]) == ("fail", 8, "pass")
    assert "Elements 17-24 are dead in frames 4-5." in dying["reason"]
    assert "no echoes in frame 0" in early["doubts"]


def test_a_baseline_fails_a_loss_or_a_newly_bad_element_and_the_history_shows_it(spoiled, tmp_path, no_charts):
    first = run(spoiled([9], -np.inf), tmp_path, "first").rows[0]
    compared = {"baseline": tmp_path / "runs" / "first", "samples": [41]}
    assert failed(first) == failed(run(spoiled([9], -np.inf, 1), tmp_path, "same", **compared).rows[0]) == []
    assert failed(run(spoiled([30], -np.inf), tmp_path, "other", **compared).rows[0]) == ["newly bad elements"]
    last = run(spoiled(range(64), -12), tmp_path, "loss", history=tmp_path / "runs", **compared)
    assert failed(last.rows[0])[:2] == ["loss of sensitivity", "loss of penetration"]
    assert last.rows[0]["drift_sensitivity_db"] == pytest.approx(-12, abs=0.7)
    assert last.rows[0]["drift_penetration_mm"] < -8
    assert re.search(r"Baseline</th><td>first.uff, dated 2\d+-", last.report.read_text(encoding="utf-8"))
    assert "4 scans" in last.report.read_text(encoding="utf-8").split("History of 64 elements")[1]


def test_a_baseline_of_another_probe_is_a_doubt(spoiled, tmp_path, no_charts):
    run(spoiled(), tmp_path, "first", probe="SN 1")
    (row,) = run(spoiled(range(64), -12), tmp_path, "loss", probe="SN1", baseline=tmp_path / "runs" / "first").rows
    assert 'no scan of the probe "SN1"' in row["doubts"]


def test_a_probe_is_compared_only_with_itself(spoiled, tmp_path, no_charts):
    def round_of(name, scans, **options):
        for file, (gain, probe_id) in scans.items():
            write_uff(spoiled(range(64), gain), tmp_path / name / file)
            (tmp_path / name / f"{file}.toml").write_text(f'probe_id = "{probe_id}"' if probe_id else "")
        rows = evaluate(tmp_path / name, tmp_path / f"{name}-out", **options).rows
        return [(row["verdict"], row.get("baseline")) for row in rows], rows

    round_of("then", {"a.uff": (0, "SN 1"), "b.uff": (-7, "SN 2")})
    scans = {"a.uff": (-7, "SN 2"), "b.uff": (-4.4, "SN 1"), "b.2.uff": (-4.4, None)}
    verdicts, rows = round_of("now", scans, baseline=tmp_path / "then-out")
    assert verdicts == [("pass", "b.uff"), ("error", None), ("fail", "a.uff")]
    assert "probe_id" in rows[1]["error"]
    assert rows[2]["drift_sensitivity_db"] == pytest.approx(-4.4, abs=0.7)


@pytest.mark.parametrize(
    ("then", "now", "expected"),
    [
        (["a.mat", "b.mat"], ["b.fri.h5"], "b.mat"),
        (["a.mat", "b.mat"], ["c.mat"], "no verdict"),
        (["a.mat"], ["c.mat"], "a.mat"),
        (["a.mat"], ["c.mat:SN 1"], "a.mat"),
        (["a.mat"], ["c.mat:SN 1", "d.mat:SN 2"], "no verdict"),
        (["a.mat:SN 1", "b.mat:SN 1"], ["c.mat"], "a.mat b.mat"),
        (["a.mat:SN 1", "b.mat:SN 2"], ["a.mat:SN 3"], ""),
        (["ward/a.mat", "theatre/a.mat"], ["theatre/a.mat"], "theatre/a.mat"),
        (["ward/a.mat", "theatre/a.mat"], ["a.mat"], "no verdict"),
    ],
)
def test_a_probe_is_known_by_its_name_its_files_name_or_as_the_only_one(tmp_path, then, now, expected):
    def named(scan):
        file, _, probe = scan.partition(":")
        setting = {"samples": 33, "front_end": "auto", "snr_db": None, "seed": None, "verdict": "pass"}
        return setting | {"file": file, "array": "linear", "probe": probe or "linear", "sensitivity_db": 0}

    write_results(tmp_path / "results.json", {"created": "2026-01-01"}, list(map(named, then)))
    earlier = Baseline(tmp_path).of_same_probe(named(now[0]), list(map(named, now)))
    assert ("no verdict" if earlier.withholds_verdict else " ".join(row["file"] for row in earlier.rows)) == expected


@pytest.mark.parametrize(("loss", "curve"), [(6, (6, 6)), (0, (-6, -6)), (0, (-10, 25))])
def test_the_stated_gain_is_taken_out_of_the_sensitivity_whatever_its_curve(spoiled, loss, curve):
    def values(loss, curve):
        gain = 10 ** (np.linspace(*curve, 1000) / 20)
        scan = altered(spoiled(), lambda samples: samples * gain * 10 ** (-loss / 20), time_gain=gain)
        evidence = Evidence(elements=elements_of(Study(scan), [0], None), gain=stated_gain(scan.acquisition))
        return sensitivity.measure(evidence).values

    now, then = values(loss, curve), values(0, (0, 10))
    *_, check = sensitivity.judge(now, {"sensitivity_loss_db": 3}, then)
    assert check.measured == pytest.approx(loss, abs=0.7)
    # A baseline that states no gain, as those of usfri 1.1.0, is compared with the samples as they were recorded.
    *_, check = sensitivity.judge(then, {"sensitivity_loss_db": 3}, {"sensitivity_db": then["level_with_gain_db"]})
    assert check.measured == 0


def test_the_verdict_is_the_scanners_and_the_map_stands_beside_it(spoiled):
    study = Study(spoiled())
    sparse, unknown = (examine(study, Settings(samples=4), phantom).row for phantom in (PHANTOM, None))
    assert (sparse["verdict"], sparse["image_found"], sparse["map_verdict"]) == ("pass", 4, "fail")
    assert (unknown["verdict"], unknown["map_verdict"], unknown["failed"]) == ("pass", "fail", None)
    absent = replace(PHANTOM, wires=[*WIRES, (6 * MM, 28 * MM)])
    assert failed(examine(study, Settings(samples=4), absent).row) == ["targets not within 1.5 mm"]


@pytest.mark.parametrize(("amplitude", "false"), [(0.15, 0), (0.8, 2)])
def test_a_stray_peak_is_a_false_target_only_if_it_is_about_as_bright_as_the_wires(amplitude, false):
    scan = record([*WIRES, (4 * MM, 25 * MM), (5 * MM, 7 * MM)], [1, 1, 1, 1, amplitude, amplitude])
    row = examine(Study(scan), Settings(samples=33), Phantom(wires=WIRES)).row
    assert (row["verdict"], row["image_false"]) == ("fail" if false else "pass", false)


def test_a_listed_wire_is_found_fainter_than_a_peak_elsewhere_would_be():
    """At 18 dB, the weakest pin stands about 14 dB over the noise of the image."""
    pins = load_phantom("paper-pins")
    study = Study(simulate(pins, snr=18))
    listed, unknown = (examine(study, Settings(samples=33), phantom).row for phantom in (pins, None))
    assert (listed["verdict"], listed["image_found"]) == ("pass", 4)
    assert unknown["targets"] < 4


def test_a_late_8_bit_record_of_grey_targets_passes_with_nothing_said_of_what_it_lacks():
    greys = [Cyst(-5 * MM, 47 * MM, 3 * MM, 6), Cyst(4 * MM, 47 * MM, 3 * MM, 12)]
    late = acquisition(sample_count=560, start_times=np.array(2 * 38 * MM / 1540))
    speckle = Speckle((-12 * MM, 12 * MM), (35 * MM, 61 * MM), density=1.5)
    phantom = Phantom(cysts=greys, speckle=speckle, acquisition=late)
    scan = altered(simulate(phantom), lambda x: (36 * x / x.std()).round().clip(-128, 127).astype(np.int8))
    assert (scan.frame() == 127).any()
    row = examine(Study(scan), Settings(samples=33), phantom).row
    assert (row["verdict"], row["dead_zone_mm"], row["uniformity_db"]) == ("pass", None, None)
    assert "saturated" not in row["notes"]
    assert "starts too deep" in row["notes"]


def test_results_from_before_the_probe_was_measured_serve_as_a_baseline_and_a_history(spoiled, tmp_path, no_charts):
    stored = Path(__file__).with_name("results-version-1.json")
    evaluation = run(spoiled(), tmp_path, "a", baseline=stored, history=stored)
    (row,) = evaluation.rows
    assert (row["verdict"], row["drift_found"], row["drift_sensitivity_db"]) == ("pass", 1, None)
    assert "no measures of the probe" in row["doubts"]
    assert "2 scans" in evaluation.report.read_text(encoding="utf-8")


def test_results_from_before_gains_were_read_serve_as_a_baseline_with_a_doubt_of_the_gain():
    baseline = Baseline(Path(__file__).with_name("results-version-1-with-probe.json"))
    (stored,) = baseline.rows
    now = stored | {"file": "april.hdf5", "gain_db": 20.0}
    earlier = baseline.of_same_probe(now, [now])
    assert (earlier.rows, earlier.values["sensitivity_db"]) == ([stored], stored["sensitivity_db"])
    assert "evaluate its scans again" in earlier.doubt


def test_a_history_keeps_probes_apart_and_goes_by_the_files_dates():
    def row(file, month, probe="linear", scanned=None):
        date = scanned and f"2025-{scanned:02}-01 09:00:00+00:00"
        names = {"file": file, "verdict": "pass", "probe": probe, "array": "linear", "file_date": date}
        return names | {"run": datetime(2026, month, 1, tzinfo=UTC)}

    twins = [row(file, month) for month in (2, 1) for file in ("ward.mat", "theatre.mat")]
    named = [row("june.mat", 3, "SN 7", 6), row("may.mat", 3, "SN 7", 5)]
    named.append(row("scans/may.mat", 4, "SN 7", 5))  # the same scan, evaluated again
    named.append(row("again.mat", 4, "SN 7") | {"file_date": "2025-06-01 09:05:00+00:00"})  # in the same round
    months = {probe: [date.month for date, _ in points] for probe, points in history.series(twins + named).items()}
    assert months == {"linear: ward.mat": [1, 2], "linear: theatre.mat": [1, 2], "SN 7": [5, 6, 6]}


def test_a_probe_held_off_centre_is_told_to_register():
    wires = Phantom(wires=WIRES, acquisition=acquisition())
    study = Study(simulate(Pose(2 * MM).view(wires)))
    assert "pass with --register: the probe sat 2.0 mm" in examine(study, Settings(), wires).row["reason"]
    assert examine(study, Settings(), wires, register=True).row["verdict"] == "pass"
    assert "--register" not in examine(study, Settings(), replace(wires, wires=WIRES * 1.3)).row["reason"]


def test_a_drafted_phantom_holds_the_scans_wires_and_cyst_and_passes_it(spoiled, tmp_path, usfri_command, no_charts):
    write_uff(spoiled(), scan := tmp_path / "Åsa's.uff")
    assert usfri_command("phantoms", scan, "-o", tmp_path / "mine.toml")[0] == 0
    drafted = load_phantom(tmp_path / "mine.toml")
    assert drafted.wires == pytest.approx(WIRES, abs=0.1 * MM)
    assert [(cyst.x, cyst.z, cyst.radius) for cyst in drafted.cysts] == [
        pytest.approx((-4 * MM, 16 * MM, 2.5 * MM), abs=0.6 * MM)
    ]
    assert evaluate(tmp_path / "*.uff", tmp_path / "out", phantom=tmp_path / "mine.toml").passed


def test_the_kept_image_loses_likeness_and_contrast_with_its_ratio(spoiled, tmp_path, no_charts):
    evaluation = run(spoiled(), tmp_path, "a", keep="image", ratio=[4, 20])
    fine, coarse = evaluation.rows
    assert (fine["ratio_reached"], coarse["ratio_reached"]) == pytest.approx((4, 20), rel=0.1)
    assert fine["likeness"] > 0.95 > coarse["likeness"]
    assert fine["kept_contrast_db"] == pytest.approx(fine["image_contrast_db"], abs=0.5)
    assert coarse["kept_gcnr"] != fine["kept_gcnr"]
    assert "The kept image against its ratio" in evaluation.report.read_text(encoding="utf-8")


def test_a_doubt_reaches_the_table_the_terminal_and_the_report(scans, tmp_path, usfri_command, monkeypatch):
    doubt = usfri.Doubt("The echoes are <out> of focus.")
    monkeypatch.setattr(measuring, "locate", lambda *a, **k: replace(usfri.locate(*a, **k), doubts=(doubt,)))
    *_, complaints = usfri_command("evaluate", scans / "a.uff", "--phantom", "paper-pins", "-o", tmp_path)
    assert f"doubt: a.uff: {doubt}" in complaints
    assert json.loads((tmp_path / "results.json").read_text())["results"][0]["doubts"] == doubt
    assert "are &lt;out&gt; of focus" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_autofocus_serves_the_map_and_the_image_alike():
    wires = Phantom(wires=WIRES, acquisition=acquisition(), tolerances=Tolerances(position=0.3 * MM))
    study = Study(altered(simulate(wires), sound_speed=1620.0))
    plain, focused = (examine(study, Settings(autofocus=flag), wires).row for flag in (False, True))
    assert (plain["verdict"], focused["verdict"], focused["image_verdict"]) == ("fail", "pass", "pass")
    assert focused["sound_speed"] == pytest.approx(1540, abs=8)


def test_a_phantoms_layers_serve_a_scan_that_states_none(tmp_path, no_charts):
    taken = acquisition(transmits=(Transmit.plane(ARRAY, 0, 1400),), layers=(Layer(1400, 7 * MM),))
    layered = Phantom(wires=WIRES[1:], acquisition=taken, tolerances=Tolerances(position=0.1 * MM))
    (row,) = run(altered(simulate(layered), layers=()), tmp_path, "a", phantom=layered).rows
    assert (row["verdict"], row["image_verdict"]) == ("pass", "pass")
    assert "phantom's layers" in row["notes"]


def test_a_matrix_probes_targets_are_scored_in_y_too():
    targets = MM * np.array([(-1, 1.5, 9), (0.5, -1.5, 13), (1, 1, 17)])
    phantom = Phantom(wires=targets, acquisition=acquisition(Probe.matrix(12, 12, 0.3 * MM), sample_count=560))
    study = Study(simulate(phantom))
    right, mirrored = (examine(study, Settings(), replace(phantom, wires=targets * (1, y, 1))).row for y in (1, -1))
    assert (right["verdict"], right["image_verdict"], mirrored["found"]) == ("pass", None, 0)
    assert right["elevation_error_mm"] < 0.1
