"""Blocks of frames, their times, and subsets."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from io_formats import Acquisition, InputError, Probe, Recording, Transmit, Waveform
from io_formats.model.selection import select

PROBE = Probe.linear(4, 3e-4)
SAMPLES = np.arange(6 * 3 * 4 * 5, dtype=np.int16).reshape(6, 3, 4, 5)
BURSTS = np.array([0, 1, 2, 202, 203, 204]) * 1e-3


def cine(frame_rate=None, frame_times=None):
    transmits = tuple(Transmit.plane(PROBE, angle, 1540) for angle in (-0.1, 0, 0.1))
    acquisition = Acquisition(
        probe=PROBE,
        transmits=transmits,
        sampling_frequency=2e7,
        sound_speed=1540,
        sample_count=5,
        frame_rate=frame_rate,
    )
    return Recording.from_samples(SAMPLES, acquisition, frame_times=frame_times)


@pytest.mark.parametrize(
    ("frames", "indices"), [(None, range(6)), (-1, [5]), ("1::2", [1, 3, 5]), ([5, 0, 1], [0, 1, 5])]
)
def test_a_block_holds_the_chosen_frames_whether_or_not_the_source_reads_blocks(frames, indices):
    for recording in (cine(), replace(cine(), read_frame=SAMPLES.__getitem__)):
        assert_array_equal(recording.samples(frames=frames), SAMPLES[indices], strict=True)


def test_frame_times_follow_from_the_rate_and_the_typical_rate_from_the_times():
    assert cine().frame_times is None
    assert_allclose(cine(50).frame_times, np.arange(6) * 0.02)
    assert_allclose(cine(frame_times=BURSTS + 7).frame_times, BURSTS)
    assert cine(frame_times=BURSTS).acquisition.frame_rate == pytest.approx(1000)
    with pytest.raises(InputError, match="must increase"):
        cine(frame_times=BURSTS[::-1])


@pytest.mark.parametrize(
    ("whole", "frames", "milliseconds", "rate"),
    [
        (cine(50), "1::2", [0, 40, 80], 25),
        (cine(50), [0, 1, 5], [0, 20, 100], 50),
        (cine(50), 3, [0], 50),
        (cine(frame_times=BURSTS), "2:", [0, 200, 201, 202], 1000),
        (cine(frame_times=BURSTS), "::3", [0, 202], 1 / 0.202),
    ],
)
def test_a_subset_keeps_the_intervals_of_its_frames(whole, frames, milliseconds, rate):
    part = whole.subset(frames=frames)
    assert_allclose(part.frame_times * 1e3, milliseconds)
    assert part.acquisition.frame_rate == pytest.approx(rate)


def test_a_subset_of_a_subset_counts_from_zero_and_can_be_pickled():
    part = pickle.loads(pickle.dumps(cine().subset(frames="1:", transmits=[0, 2]).subset(frames=[0, 3], transmits=1)))
    assert_array_equal(part.samples(), SAMPLES[[1, 4]][:, [2]])
    assert part.acquisition.transmits[0].angle == pytest.approx(0.1)
    assert part.frame_times is None


def test_choosing_a_frame_does_not_walk_the_cine():
    assert select(-2, range(10**15), "frame", "it") == (10**15 - 2,)
    assert select("3:9", (0, 4, 8, 12), "frame", "it") == (4, 8)
    with pytest.raises(InputError, match="no frame 5"):
        select(5, (0, 4, 8, 12), "frame", "it")


def test_a_firing_keeps_its_pulse_at_another_sound_speed():
    acquisition, waveform = cine().acquisition, Waveform(np.hanning(9), 2.5e8)
    sent = replace(acquisition.transmits[0], polarity=-1, center_frequency=3e6, waveform=waveform)
    (faster,) = replace(acquisition.with_transmits([0]), transmits=(sent,)).with_sound_speed(3080).transmits
    assert (faster.polarity, faster.center_frequency, faster.waveform) == (-1, 3e6, waveform)
    assert np.sin(faster.angle) == pytest.approx(2 * np.sin(sent.angle))
