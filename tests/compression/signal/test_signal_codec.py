"""The codec of --keep signal, against noise that is known."""

import tracemalloc
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import hilbert

from io_formats import InputError
from tests.compression.signal.cines import DEPTHS, FRAMES, FREQUENCIES, PULSE, added_decibels, filtered, tissue, white
from tests.compression.signal.documented_signal_decoder import decode_block
from usfri.compression.rate_control import RatioTooHighError
from usfri.compression.signal.codec import BLOCK_NUMBERS, NOISE_TOLERANCE, SignalCodec
from usfri.compression.span import Span

RECEIVER = np.exp(-(((FREQUENCIES - 0.25) / 0.12) ** 2) / 2) + 0.05
FIRST_HALF = (np.arange(FRAMES) < FRAMES // 2)[:, None, None, None]


def baseband(traces):
    return (hilbert(traces) * (-1j) ** np.arange(traces.shape[-1]))[..., ::2]


# Each gives the echoes and the noise; and the least ratio to expect, from the bits that the case must cost.
SCENES = {
    "white noise": (lambda g: (tissue(g), white(g)), 6.5),
    "noise alone": (lambda g: (0, white(g)), 7.5),
    "coloured noise": (lambda g: (tissue(g), filtered(g, RECEIVER)), 6),
    "time gain": (lambda g: (tissue(g), white(g) * 10 ** (1.5 * DEPTHS - 1)), 6),
    "a steep time gain": (lambda g: (tissue(g), white(g) * 10 ** (3 * DEPTHS - 2)), 5),
    "a step in the gain": (lambda g: (tissue(g), white(g) * np.where(DEPTHS > 0.47, 4, 1)), 5.5),
    "blood at most depths": (lambda g: (tissue(g) + 3 * filtered(g, PULSE) * (DEPTHS > 0.15), white(g)), 4),
    "a new scene in each frame": (lambda g: (30 * filtered(g, PULSE), white(g)), 2.5),
    "a new scene halfway": (lambda g: (np.where(FIRST_HALF, tissue(g), tissue(g)), white(g)), 5.5),
    "changing speckle under a ring-down": (
        lambda g: (10 * filtered(g, PULSE) * (1 - DEPTHS) ** 2 + tissue(g, level=1000) * (DEPTHS < 0.05), white(g)),
        3,
    ),
    "repeated frames": (lambda g: (tissue(g, 16).repeat(2, axis=0), white(g, 16).repeat(2, axis=0)), 10),
    "two frames": (lambda g: (tissue(g, 2), white(g, 2)), 2.5),
    "three frames of nearly still tissue": (lambda g: (tissue(g)[:3], white(g, 3)), 3),
    "one frame": (lambda g: (tissue(g, 1), white(g, 1)), 2),
    "echoes 70 dB over the noise": (lambda g: (tissue(g, level=3000), white(g)), 5.5),
    "offsets": (lambda g: (tissue(g) + 500 * g.standard_normal((32, 1)), white(g)), 6),
    "iq": (lambda g: (baseband(tissue(g)), baseband(white(g))), 6),
    "envelopes": (lambda g: (np.abs(hilbert(tissue(g))) + 20, white(g)), 6),
}


def designed(shape, is_complex, frames):
    return SignalCodec.design(shape[:2], Span(0, shape[2], shape[2]), is_complex, range(frames))


def coded(samples, **options):
    codec = designed(samples.shape[1:], np.iscomplexobj(samples), len(samples))
    result = codec.encode(samples, **options)
    return codec, result, codec.decode(result.stream, len(samples))


def ratio(samples, result):
    return 2 * samples.size * (1 + np.iscomplexobj(samples)) / len(result.stream)


@pytest.fixture
def generator():
    return np.random.default_rng(0)


@pytest.mark.parametrize("scene", SCENES)
def test_the_noise_rises_by_at_most_half_a_decibel_at_every_depth_and_frequency(scene, generator):
    make, least_ratio = SCENES[scene]
    echoes, noise = make(generator)
    codec, result, restored = coded(samples := echoes + noise)
    # The test's own measurement is uncertain by this much, at three standard deviations.
    chance = 1 + 3 * np.sqrt(4 / (len(np.unique(noise[:, 0, 0, 0])) * 32 * 5))
    assert added_decibels(restored - samples, noise) < 0.5 * chance
    assert ratio(samples, result) > least_ratio
    assert 0.3 < result.quality <= 0.5
    assert codec.added_noise(samples, restored) == pytest.approx(result.quality, rel=NOISE_TOLERANCE)


@pytest.mark.parametrize("deviation", [0.5, 1, 1.5, 3, 30])
@pytest.mark.parametrize("kind", [">i2", "u2", "f8"])
def test_whole_numbers_come_back_whole_and_their_rounding_is_counted(deviation, kind, generator):
    echoes = tissue(generator) + 2048
    samples = np.round(echoes + deviation * white(generator)).astype(kind)
    _, result, restored = coded(samples)
    assert_array_equal(restored, np.round(restored))
    assert added_decibels(restored - samples, samples - echoes) < 0.56
    assert ratio(samples, result) > 5


def test_a_frame_at_a_lower_gain_gets_a_smaller_error(generator):
    samples = tissue(generator) + white(generator)
    samples[5] /= 20
    _, result, restored = coded(samples)
    assert np.mean((restored - samples)[5] ** 2) < 0.125 / 20**2
    assert ratio(samples, result) > 6


def test_each_transmit_has_its_own_noise(generator):
    deviations = np.array([1, 10])[:, None, None]
    samples = tissue(generator) + white(generator) * deviations
    assert_allclose(np.std(coded(samples)[2] - samples, axis=(0, 2, 3)), 0.33 * deviations.ravel(), rtol=0.05)


def test_weak_flow_keeps_its_amplitude(generator):
    """A quantiser with a dead zone, or one that restores to the centroid, would shrink it by a tenth."""
    flow = 0.3 * filtered(generator, PULSE)
    restored = coded(samples := tissue(generator) + flow + white(generator))[2]
    assert abs(np.vdot(restored - samples, flow) / np.vdot(flow, flow)) < 0.01


@pytest.mark.parametrize("changing", [False, True])
def test_without_noise_the_error_is_50_db_under_the_echoes(changing, generator):
    samples = filtered(generator, PULSE) if changing else tissue(generator)
    assert np.std(coded(samples)[2] - samples) < 10 ** (-50 / 20) * np.std(samples)


def test_changing_echoes_that_fill_the_spectrum_are_not_taken_for_noise(generator):
    samples = filtered(generator, np.exp(-((FREQUENCIES / 0.3) ** 2)))
    assert np.std(coded(samples)[2] - samples) < 10 ** (-35 / 20) * np.std(samples)


@pytest.mark.parametrize("is_complex", [False, True])
def test_zero_padding_and_what_is_not_a_number_come_back_exactly(is_complex, generator):
    samples = tissue(generator) + white(generator)
    samples = baseband(samples) if is_complex else samples
    samples[..., :20] = samples[..., -50:] = samples[..., 3, :] = samples[..., 8, :45] = samples[9] = 0
    samples[4], samples[2, :, 16:], samples[7, 0, 1, 60:62] = np.nan, np.nan, (np.inf, -np.inf)
    samples = samples.astype(np.complex64 if is_complex else np.float32)
    codec, result, restored = coded(samples)
    numbers, back = samples.view(np.float32), restored.view(np.float32)
    special = ~np.isfinite(numbers) | (samples == 0).repeat(1 + is_complex, axis=-1)
    assert_array_equal(back[special], numbers[special])
    assert np.std(back[~special] - numbers[~special]) < 0.35
    assert ratio(samples, result) > 6
    assert codec.added_noise(samples, restored) <= 0.5 * (1 + NOISE_TOLERANCE)


@pytest.mark.parametrize("value", [0, 7, -0.3, np.nan])
def test_a_constant_takes_next_to_no_bytes(value):
    _, result, restored = coded(samples := np.full((8, 2, 16, 300), value))
    assert_allclose(restored, samples, rtol=1e-5)
    assert ratio(samples, result) > 20


@pytest.mark.parametrize("seed", range(30))
def test_any_shape_type_and_scale_comes_back_within_the_spread_of_its_samples(seed):
    generator = np.random.default_rng(seed)
    shape = tuple(generator.choice(sizes) for sizes in ([1, 2, 7], [1, 3], [1, 2, 9, 37], [1, 2, 5, 61, 250]))
    kind, scale = [("i1", 20), ("i4", 1e8), ("f2", 9), ("f4", 1e-20), ("f8", 1e25), ("c16", 1)][seed % 6]
    numbers = scale * generator.standard_normal((*shape, 2))
    samples = (numbers.view(complex) if kind == "c16" else numbers)[..., 0].astype(kind)
    restored = coded(np.asfortranarray(samples))[2]
    assert np.sqrt(np.mean(np.abs(restored - samples.astype(complex)) ** 2)) < 0.6 * scale


def test_samples_too_large_to_code_are_refused():
    with pytest.raises(InputError, match="byte order"):
        coded(np.full((2, 1, 8, 50), 1e200))


@pytest.mark.parametrize(("asked", "added"), [(4, (0, 0.1)), (12, (1, 3)), (60, (3, 30))])
def test_a_budget_is_filled_and_the_added_noise_is_then_stated(asked, added, generator):
    samples = tissue(generator) + (noise := white(generator))
    _, result, restored = coded(samples, budget=2 * samples.size / asked)
    assert asked <= ratio(samples, result) < 1.03 * asked
    assert added[0] < result.quality < added[1]
    assert result.quality == pytest.approx(added_decibels(restored - samples, noise), rel=0.15)
    with pytest.raises(RatioTooHighError):
        coded(samples[:2], budget=50)


@pytest.mark.parametrize(("firings", "length", "least_ratio"), [(1000, 48, 4), (1000, 16, 3), (8, 16, 0)])
def test_a_pulsed_wave_gate_keeps_its_blood_and_is_small(firings, length, least_ratio, generator):
    """Four samples a period. The blood comes nearer by a twentieth of a period at each firing."""

    def echoes(shifts):
        lags = np.arange(length) + shifts[:, None, None] - generator.uniform(-20, 270, (150, 1))
        return generator.standard_normal(150) @ (np.exp(-((lags / 6) ** 2) / 2) * np.cos(np.pi / 2 * lags))

    clean = 100 * echoes(np.zeros(1)) + 4 * echoes(np.arange(firings) / 5)
    samples = (clean + generator.standard_normal(clean.shape))[:, None, None].astype(np.float32)
    _, result, restored = coded(samples)
    assert 10 * np.log10(1 + np.mean((restored - samples) ** 2)) < 0.5
    assert ratio(samples, result) > least_ratio


def test_a_worse_copy_is_measured_as_worse(generator):
    codec, result, restored = coded(samples := tissue(generator) + white(generator))
    restored[..., 200:230] += 0.3 * white(generator)[..., 200:230]
    assert codec.added_noise(samples, restored) > result.quality * (1 + NOISE_TOLERANCE)


@pytest.mark.parametrize("shape", [(1, 1, 40), (3, 128, 896), (11, 256, 4096), (128, 128, 8192)])
@pytest.mark.parametrize("frames", [1, 70, 200, 100_000])
def test_blocks_are_bounded_however_large_the_frames(shape, frames):
    codec = designed(shape, False, frames)
    assert 1 <= codec.block_frames <= min(frames, 1024 if codec.frames_as_channels else 96)
    assert codec.block_frames == 1 or codec.block_frames * np.prod(shape) <= BLOCK_NUMBERS


def test_the_bytes_do_not_depend_on_the_threads(generator, monkeypatch):
    samples = tissue(generator, 4) + white(generator, 4) * np.ones((3, 1, 1))
    streams = set()
    for threads in "13":
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        streams.add(coded(samples)[1])
    assert len(streams) == 1


def test_a_damaged_stream_is_refused_or_decoded_in_little_memory(generator):
    samples = (tissue(generator, 4) + white(generator, 4))[..., :9, :60]
    samples[1, 0, 2, 3] = np.nan
    codec, (stream, _), _ = coded(samples)
    decoded = 0
    tracemalloc.start()
    for trial in range(600):
        # The headers and tables come first, and nonsense there can do most harm.
        damaged, place = bytearray(stream), generator.integers(len(stream) if trial % 2 else 140)
        match trial % 3:
            case 0:
                damaged[place] ^= 1 << generator.integers(8)
            case 1:
                damaged[place : place + 4] = generator.bytes(4)
            case 2:
                del damaged[place:]
        with suppress(ValueError):
            assert codec.decode(bytes(damaged), 4).shape == samples.shape
            decoded += 1
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert decoded < 150 and peak < 5e6


@pytest.mark.parametrize("kind", ["float32", "int16", "complex64"])
def test_the_manual_is_enough_to_decode_a_block(kind, generator):
    samples = (tissue(generator, 3) + 3 * white(generator, 3) * np.ones((2, 1, 1)))[..., :29, :140]
    samples = (baseband(samples) if kind == "complex64" else samples[..., :70]).astype(kind)
    samples[..., :4] = samples[:, 1, 5] = samples[:, 0, 25:] = 0
    if kind == "float32":
        samples[1, 0, 2, 30:40] = np.nan
    codec = replace(designed(samples.shape[1:], kind == "complex64", 3), part=25)
    stream = codec.encode(samples).stream
    difference = decode_block(stream, codec.parameters()[0], 3) - codec.decode(stream, 3)
    assert_array_equal(np.isnan(difference), np.isnan(samples))
    # A whole number may be rounded the other way in single precision.
    assert np.mean(np.abs(difference) > 1e-3) < 1e-3 and np.nanmax(np.abs(difference)) <= 1
