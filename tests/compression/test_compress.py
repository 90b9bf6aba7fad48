import sys
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import hilbert

from io_formats import InputError, Recording
from tests.scenes import MM, SPEED, WIRES, acquisition, altered, assert_found, record
from usfri import compress, echoes, locate, open_scan, reduction, write_archive
from usfri.compression.front_ends import FRONT_ENDS, envelope, front_end_named


def filtered_with_g_3p(signal, indices, weights):
    """The paper's equations as written: correlate with g(t - 1) + g(t) + g(t + 1), and sample at n / N."""

    def g(t):
        return ((t >= -0.5) & (t < 0.5)) * (np.exp(2j * np.pi * t[..., None] * indices) @ weights)

    lags = np.arange(len(signal)) / len(signal) - np.arange(len(indices))[:, None] / len(indices) + 1e-13
    return (g(lags - 1) + g(lags) + g(lags + 1)).conj() @ signal / len(signal)


@pytest.mark.parametrize("weights", ["dirichlet", "hamming", "optimal"])
@pytest.mark.parametrize("front_end", ["paper", "envelope", "coherent"])
def test_fast_compression_equals_literal_filtering_and_sampling(front_end, weights):
    recording = record(snr=30)
    scan = compress(recording, samples=17, front_end=front_end, weights=weights)
    encoding, rate = scan.encoding, recording.acquisition.sampling_frequency
    traces = encoding.window.cut_transmit(recording.frame(0)[0], 0, encoding.period_samples)
    if front_end == "coherent":
        signals = hilbert(traces * encoding.gain_at(np.arange(traces.shape[1]) / rate, rate))
    else:
        signals = front_end_named(front_end).detected(traces, encoding, recording.acquisition)
    for channel in (0, 21, 63):
        literal = filtered_with_g_3p(signals[channel], encoding.indices[0, channel], encoding.weights)
        assert_allclose(scan.frame()[0, channel], literal, atol=1e-6 * np.abs(literal).max(), rtol=0)


@pytest.mark.parametrize("front_end", ["paper", "envelope", "coherent"])
@pytest.mark.parametrize("samples", [4, 16, 17, 33, 34])
def test_no_more_real_numbers_are_kept_than_asked(front_end, samples):
    scan = compress(record(), samples=samples, front_end=front_end)
    assert samples - 1 <= scan.frame()[0, 0].view(np.float32).size == scan.numbers_per_trace <= samples


@pytest.mark.parametrize("front_end", ["envelope", "coherent"])
def test_the_weights_do_not_change_what_is_recovered(front_end):
    plain, shaped = (locate(compress(record(), front_end=front_end, weights=name)) for name in ("dirichlet", "hamming"))
    assert len(plain.points) == 4
    assert_allclose(shaped.positions, plain.positions, atol=1e-7)


@pytest.mark.parametrize("weights", ["hamming", "optimal"])
def test_the_weights_do_not_change_the_paper_front_ends_thresholded_echoes(weights):
    plain, shaped = (compress(record(), samples=17, front_end="paper", weights=name) for name in ("dirichlet", weights))
    assert not np.allclose(shaped.frame(), plain.frame())
    assert_allclose(echoes(shaped).times, echoes(plain).times, atol=1e-9)


def test_a_new_front_end_is_one_module_and_one_line(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "usfri.compression.front_ends.twin", envelope)
    monkeypatch.setattr("usfri.compression.front_ends.FRONT_ENDS", [*FRONT_ENDS, "twin"])
    write_archive(compress(record(), front_end="twin"), tmp_path / "twin.fri.h5")
    scan = open_scan(tmp_path / "twin.fri.h5")
    assert scan.front_end == "twin"
    assert_found(locate(scan), WIRES, 0.2 * MM)


def test_a_recording_whose_samples_change_is_calibrated_anew():
    recording = record()
    assert compress(recording, keep="reflectors").faults.dead == ()
    recording.frame(0)[:, 7] = 0
    assert compress(recording, keep="reflectors").faults.dead == (7,)


@pytest.mark.parametrize("front_end", ["envelope", "coherent"])
@pytest.mark.parametrize("scale", [1e-25, 1e9])
def test_results_do_not_depend_on_the_scale_of_the_samples(front_end, scale):
    recording = record()
    scaled = altered(recording, lambda samples: (samples * scale).astype(np.float32))
    expected, found = (compress(source, front_end=front_end) for source in (recording, scaled))
    assert_allclose(locate(found).positions, locate(expected).positions, atol=1e-7)
    assert_allclose(echoes(found).amplitudes / scale, echoes(expected).amplitudes, rtol=1e-2)


@pytest.mark.parametrize("front_end", ["envelope", "coherent"])
def test_results_do_not_depend_on_the_number_of_threads(front_end, monkeypatch):
    maps = []
    for threads in ("1", "3"):
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        maps.append(locate(compress(record(), front_end=front_end)).positions)
    assert len(maps[0]) == 4
    assert_allclose(*maps, atol=1e-9, rtol=0)


@pytest.mark.parametrize("front_end", ["envelope", "coherent"])
def test_faulty_channels_are_reported_and_do_not_spoil_the_map(front_end):
    def damage(samples):
        peak = np.abs(samples).max()
        samples[0, 5], samples[0, 6], samples[0, 20, 300:] = 0, 0.3, np.nan
        samples[0, 30] = np.clip(samples[0, 30], -peak / 5, peak / 5)
        samples[0, 40] = np.clip(300 * samples[0, 40], -peak, peak)
        return samples

    scan = compress(altered(record(), damage), front_end=front_end)
    assert (scan.faults.dead, scan.faults.noisy, scan.faults.clipped) == ((5, 6), (40,), (30,))
    assert "channels 5 to 6" in scan.notes[0]
    assert_found(locate(scan), WIRES, 0.1 * MM)


@pytest.mark.parametrize("full_scale", [20, 127, 32767])
def test_rounding_to_integers_is_not_taken_for_clipping(full_scale):
    fine = record(taken=acquisition(sampling_frequency=100e6, sample_count=4000), snr=70)
    rounded = altered(fine, lambda samples: np.round(samples * full_scale / np.abs(samples).max()).astype(np.int16))
    assert compress(rounded, keep="reflectors").notes == ()


def test_unsigned_samples_with_an_offset_give_the_same_map():
    signed = altered(record(), lambda samples: np.round(samples * 500 / np.abs(samples).max()).astype(np.int16))
    unsigned = altered(signed, lambda samples: (samples + 512 + np.arange(64)[:, None]).astype(">u2"))
    assert_allclose(
        locate(compress(unsigned, keep="reflectors")).positions,
        locate(compress(signed, keep="reflectors")).positions,
        atol=1e-8,
    )


def test_a_frame_is_compressed_alike_whichever_are_selected():
    recording = record(frames=5, snr=20)
    assert_array_equal(
        compress(replace(recording), keep="reflectors", frames=3).frame(3),
        compress(recording, keep="reflectors", frames="1:").frame(3),
    )


def test_the_default_window_starts_after_the_transmit_pulse():
    def fire(samples):
        n = np.arange(samples.shape[-1])
        return samples + 100 * np.abs(samples).max() * np.exp(-n / 10) * np.sin(np.pi * n / 2)

    found = locate(compress(altered(record(), fire), keep="reflectors"))
    assert_found(found, WIRES, 0.05 * MM)
    assert not found.boundaries


def test_the_reduction_is_counted_from_the_window_and_the_band():
    reduced = reduction(compress(record(directivity=False), depth=(5 * MM, 25 * MM), front_end="envelope"))
    duration = 2 * 20 * MM / SPEED
    assert (reduced.kept, reduced.recorded) == (33, round(duration * 20e6))
    assert reduced.recorded_bytes == 64 * reduced.recorded * 8
    # A pulse of 65% at -6 dB is about 96% wide at -13 dB.
    assert reduced.decimated == pytest.approx(2 * 0.96 * 5e6 * duration, rel=0.06)


@pytest.mark.parametrize(
    ("points", "snr", "front_end", "reason"),
    [
        ([(0, 10 * MM), (1 * MM, 22 * MM)], 50, "envelope", "separate"),
        ([(-5 * MM, 15 * MM), (5 * MM, 15 * MM)], 50, "coherent", "overlap"),
        ([(0, z * MM) for z in range(5, 29, 2)], 50, "coherent", "too many"),
        ([(0, 10 * MM)], 5, "coherent", "noise"),
    ],
)
def test_auto_chooses_from_the_data_and_says_why(points, snr, front_end, reason):
    scan = compress(record(points, snr=snr, directivity=False, spreading=False), keep="reflectors")
    assert scan.front_end == front_end
    assert reason in scan.reason


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"depth": (0.1, 0.2)}, "outside the record"),
        ({"depth": (0.02, 0.01)}, "smaller depth first"),
        ({"depth": (0.01, 0.0101)}, "hold too few samples"),
        ({"depth": (0, np.inf)}, "finite"),
        ({"samples": 3}, "at least 4"),
        ({"samples": 17.5}, "whole number"),
        ({"samples": "band", "front_end": "paper"}, "Only the coherent"),
        ({"front_end": "fast"}, "no front end 'fast'"),
        ({"weights": "hann"}, "no weights 'hann'"),
        ({"frames": 1}, "no frame 1"),
        ({"transmits": "1:"}, "No transmit"),
        ({"frames": "a:b"}, "Cannot read"),
        ({"frames": "::0"}, "Cannot read"),
    ],
)
def test_bad_settings_are_refused_by_name(options, cause):
    with pytest.raises(InputError, match=cause):
        compress(record(), **options)


@pytest.mark.parametrize(("value", "cause"), [(np.nan, "NaN"), (0.0, "no signal"), (0.1, "no signal")])
def test_a_recording_without_a_signal_is_refused(value, cause):
    with pytest.raises(InputError, match=cause):
        compress(Recording.from_samples(np.full((64, 800), value), acquisition()), keep="reflectors")


@pytest.mark.parametrize("name", ["uff-scan-transform.uff", "clarius-roi_env.raw"])
@pytest.mark.usefixtures("unpublished")
def test_lines_of_noise_do_not_set_the_width_of_the_echoes(data, name):
    scan = compress(open_scan(data.parent / "cases/formats" / name), keep="reflectors")
    heights = np.nan_to_num(echoes(scan).amplitudes)
    assert (heights > 0.1 * heights.max()).sum(axis=-1).max() == 1
    assert scan.encoding.echo_sigma == pytest.approx(0.14e-6, rel=0.3)
