import itertools
import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose

from usfri.fri import (
    DiracPulse,
    GaussianPulse,
    MeasuredPulse,
    PulseStream,
    SumOfSincs,
    burst_spacing,
    filter_and_sample,
    recover_bursts,
    recover_stream,
    sample_finite,
    sample_periodic,
)

PERIOD = 2e-6
DELAYS, AMPLITUDES = np.array([0.01, 0.3, 0.98]) * PERIOD, np.array([1, -0.5j, 0.7 + 0.2j])
CHIRP = MeasuredPulse(np.exp(0.01j * np.arange(30) ** 2), 400 / PERIOD, -0.02 * PERIOD)
LONG = MeasuredPulse(np.exp(-np.arange(281) / 90), 100 / PERIOD, -1.4 * PERIOD)


def assert_same_pulses(found, truth):
    assert_allclose(found.delays, truth.delays, rtol=0, atol=1e-10 * PERIOD)
    assert_allclose(found.amplitudes, truth.amplitudes, atol=1e-8)


@pytest.mark.parametrize(
    ("pulse", "repeats"),
    [(DiracPulse(), 1), (GaussianPulse(0.02 * PERIOD), 1), (CHIRP, 1), (GaussianPulse(0.18 * PERIOD), 2), (LONG, 2)],
)
def test_finite_samples_equal_periodic_ones_only_with_enough_copies(pulse, repeats):
    kernel, stream = SumOfSincs.hamming(7, period=PERIOD), PulseStream(DELAYS, AMPLITUDES, pulse)
    periodic = sample_periodic(stream, kernel)
    assert kernel.repeats_for(pulse.support) == repeats
    assert_allclose(sample_finite(stream, kernel), periodic, atol=1e-12 * np.abs(periodic).max())
    assert np.abs(sample_finite(stream, kernel, repeats=repeats - 1) - periodic).max() > 1e-7 * np.abs(periodic).max()


@pytest.mark.parametrize("pulse", [DiracPulse(), GaussianPulse(0.02 * PERIOD), CHIRP, LONG])
@pytest.mark.parametrize("kernel", [SumOfSincs.dirichlet(6, 2, PERIOD), SumOfSincs.hamming(9, None, PERIOD, taper=1)])
@pytest.mark.parametrize("uniform", [True, False])
def test_a_finite_stream_comes_back(pulse, kernel, uniform):
    stream = PulseStream(DELAYS, AMPLITUDES, pulse)
    times = None if uniform else (np.arange(10) + np.random.default_rng(0).random(10)) / 10 * PERIOD
    assert_same_pulses(
        recover_stream(sample_finite(stream, kernel, times=times), kernel, 3, pulse=pulse, times=times), stream
    )


def test_a_recorded_waveform_gives_its_delays_and_count():
    kernel, sigma, times = SumOfSincs.hamming(11, period=PERIOD), 0.01 * PERIOD, np.arange(-200, 1200) / 1000 * PERIOD
    signal = np.exp(-0.5 * ((times[:, None] - DELAYS) / sigma) ** 2) @ [1, 2, 3] / (np.sqrt(2 * np.pi) * sigma)
    samples = filter_and_sample(signal, 1000 / PERIOD, kernel, start_time=times[0])
    truth = PulseStream(DELAYS, [1, 2, 3], GaussianPulse(sigma))
    assert_allclose(sample_periodic(truth, kernel), samples, atol=1e-11)
    assert np.isrealobj(sample_periodic(truth, kernel))
    assert_same_pulses(recover_stream(samples, kernel, pulse=truth.pulse), truth)


def test_indices_where_the_pulse_says_nothing_are_refused():
    kernel = SumOfSincs.dirichlet(9)
    with pytest.raises(ValueError, match="zero at index -4"):
        recover_stream(np.ones(9), kernel, 2, pulse=MeasuredPulse(np.ones(25), 100))
    with pytest.raises(ValueError, match="Sample it faster"):
        recover_stream(np.ones(9), kernel, 2, pulse=MeasuredPulse(np.ones(2), 5))


@pytest.mark.parametrize(("pulse", "spacing"), [(DiracPulse(), 2.5), (LONG, 4.9)])
def test_bursts_at_the_least_spacing_do_not_disturb_each_other(pulse, spacing):
    kernel = SumOfSincs.dirichlet(7, period=PERIOD)
    assert burst_spacing(kernel, pulse) == pytest.approx(spacing * PERIOD)
    starts = np.arange(4) * (spacing + 1e-9) * PERIOD
    whole = PulseStream((starts[:, None] + DELAYS).ravel(), np.tile(AMPLITUDES, 4), pulse)
    bursts = ((start, sample_finite(whole, kernel, start=start)) for start in starts)
    for start, found in zip(starts, recover_bursts(bursts, kernel, pulse=pulse), strict=True):
        assert_same_pulses(found, PulseStream(start + DELAYS, AMPLITUDES))


@pytest.mark.parametrize("second", [2.5, 1.0, -3.0, np.nan])
def test_bursts_closer_than_theorem_4_allows_are_refused(second):
    found = recover_bursts([(0.0, np.ones(5)), (second, np.ones(5))], SumOfSincs.dirichlet(5), 1)
    next(found)
    with pytest.raises(ValueError, match=r"more than 2\.5 apart"):
        next(found)


def test_an_endless_stream_is_read_one_burst_at_a_time_and_let_go():
    kernel, seen = SumOfSincs.dirichlet(5), []

    def endless():
        for start in itertools.count(0, 3):
            samples = sample_finite(PulseStream([0.25], [1]), kernel)
            seen.append(weakref.ref(samples))
            yield start, samples

    for number, found in enumerate(itertools.islice(recover_bursts(endless(), kernel, 1), 20)):
        assert_allclose(found.delays, [3 * number + 0.25])
        assert [reference() is not None for reference in seen] == [False] * number + [True]
