import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.compression.transform.documented_decoder import decode_indices
from usfri.compression.rate_control import RatioTooHighError, within
from usfri.compression.transform import codec, framing, trellis
from usfri.compression.transform.lapped import analyse, synthesise
from usfri.compression.transform.layout import Layout
from usfri.compression.transform.steering import Steering

LAYOUT = Layout(
    (3, 16, 90),
    (8, 30),
    np.arange(4, 124, 4),
    np.zeros((3, 2, 5), int),
    Steering(4.0, np.array([-0.1, 0, 0.1]), np.zeros(3), 180, 21),
)


@pytest.mark.parametrize(
    ("shape", "block"), [((12, 40), (4, 8)), ((7, 33), (3, 11)), ((1, 5), (1, 5)), ((9, 10), (5, 4))]
)
def test_the_transform_keeps_energy_and_is_undone(shape, block):
    traces = np.random.default_rng(0).standard_normal(shape)
    coefficients = analyse(traces, block)
    assert np.sum(coefficients**2) == pytest.approx(np.sum(traces**2), rel=1e-5)
    assert_allclose(synthesise(coefficients, shape), traces, atol=1e-5)


def test_an_inner_coefficient_is_a_cosine_under_a_sine_window():
    coefficients, times = np.zeros((16, 3, 1, 1), np.float32), np.arange(-8, 24) + 0.5
    coefficients[5, 1] = 1
    expected = np.sqrt(2 / 16) * np.sin(np.pi * (times + 8) / 32) * np.cos(np.pi * 5.5 * times / 16)
    assert_allclose(synthesise(coefficients, (1, 48))[0], np.pad(expected, 8), atol=1e-6)


@pytest.mark.parametrize("deviation", [2, 6, 20])
def test_gaussian_noise_is_coded_within_1_1_db_of_shannons_bound(deviation):
    """No scalar quantiser comes within 1.5 dB at these rates."""
    values = deviation * np.random.default_rng(0).standard_normal((128, 1, 10, 4, 32))
    indices = trellis.quantise(values, np.full(values.shape, deviation**2.0))
    bits, error = 8 * len(framing.pack(1, indices)) / values.size, np.mean((trellis.levels(indices) - values) ** 2)
    assert 0 < 10 * np.log10(error / deviation**2) + 6.02 * bits < 1.1


@pytest.mark.parametrize("seed", range(8))
def test_any_indices_come_back_exactly_and_as_the_manual_says(seed):
    generator = np.random.default_rng(seed)
    shape = tuple(generator.integers(1, [9, 3, 4, 4, 7]))
    sizes = generator.standard_normal(shape) * 10 ** generator.uniform(-1, seed * 0.8, shape)
    indices = (sizes * (generator.random((shape[0], 1, 1, 1, 1)) < 0.8)).astype(np.int32)
    stream = framing.pack(0.5, indices, b"abc")
    step, decoded, extra = framing.unpack(stream, shape, 3)
    assert (step, extra.tobytes()) == (0.5, b"abc")
    assert_array_equal(decoded, indices)
    assert_array_equal(decode_indices(stream, shape)[1], trellis.levels(indices))


def test_a_damaged_stream_is_refused_or_finite_and_takes_little_memory():
    generator = np.random.default_rng(0)
    stream = (
        codec.Encoder(generator.standard_normal(LAYOUT.shape).astype(np.float32), LAYOUT, None).quantise(0.2).to_bytes()
    )
    step, indices, extra = framing.unpack(stream, LAYOUT.coefficient_shape, 36)
    codec.decode(stream, LAYOUT)
    decoded = 0
    tracemalloc.start()
    for trial in range(300):
        damaged, place = bytearray(stream), generator.integers(len(stream))
        match trial % 5:
            case 0:
                damaged[place] ^= 1 << generator.integers(8)
            case 1:
                del damaged[place:]
            case 2:
                damaged[place:place] = generator.bytes(4)
            case 3:
                damaged[generator.integers(framing.HEADER.size)] = generator.integers(256)
            case 4:  # tables that inflate, but hold nonsense
                damaged = framing.pack(step, indices, generator.bytes(len(extra)))
        with suppress(ValueError):
            frame = codec.decode(bytes(damaged), LAYOUT)
            assert frame.shape == LAYOUT.shape and np.isfinite(frame).all()
            decoded += 1
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert decoded < 150 and peak < 2e6


@pytest.mark.parametrize("guess", [1e-9, 0.01, 1, 1e9])
@pytest.mark.parametrize("budget", [60, 900, 40_000])
def test_the_search_fills_a_budget_from_any_guess(guess, budget):
    def encode(coarseness):
        return bytes(50 + int(4000 * np.log2(1 + coarseness**-2)))

    assert 0.8 * budget < len(within(budget, encode, guess)) <= budget
    with pytest.raises(RatioTooHighError):
        within(49, encode, guess)
