import numpy as np
import pytest

from usfri.compression.cine_sample_codec import CineSampleCodec, CineSampleEncoder
from usfri.compression.rate_control import within

SHAPE = (2, 32, 16)


def complex_noise(generator, shape):
    return (generator.standard_normal(shape) + 1j * generator.standard_normal(shape)) / np.sqrt(2)


@pytest.mark.parametrize("seed", range(2))
def test_what_moves_under_loud_tissue_is_kept_at_every_depth_with_three_bits_a_number(seed):
    generator, gain = np.random.default_rng(seed), np.geomspace(1, 10, SHAPE[2])
    tissue = 100 * complex_noise(generator, SHAPE) * np.exp(0.01j * np.arange(48)).reshape(-1, 1, 1, 1)
    samples = (gain * (tissue + complex_noise(generator, (48, *SHAPE)))).astype(np.complex64)
    encoder, budget = CineSampleEncoder(samples), 3 * 2 * samples.size / 8
    stream = within(budget, encoder.encode, encoder.coarseness_for(budget))
    errors = np.mean(np.abs((CineSampleCodec(SHAPE).decode(stream, 48) - samples) / gain) ** 2, axis=(0, 1, 2))
    # Two bits a number leave a sixteenth of a Gaussian's power at best. The third pays for the tissue and the basis.
    assert len(stream) <= budget
    assert errors.max() < 1 / 16


def test_a_blank_block_stays_blank_and_a_cut_stream_is_refused():
    stream = CineSampleEncoder(np.zeros((5, *SHAPE), np.complex64)).encode(0.1)
    assert not CineSampleCodec(SHAPE).decode(stream, 5).any()
    with pytest.raises(ValueError, match=r"tables|lengths"):
        CineSampleCodec(SHAPE).decode(stream[:20], 5)
