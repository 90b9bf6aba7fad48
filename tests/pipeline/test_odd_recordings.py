"""Whatever the recording's shape and content, each step gives a finite result, or names a real reason not to."""

from contextlib import contextmanager

import numpy as np
import pytest

from io_formats import Acquisition, InputError, Probe, Recording, Transmit
from tests.scenes import WAVELENGTH, acquisition, record
from usfri import bmode, compare, compress, echoes, locate, open_scan, restore, write_archive


def odd_recording(generator):
    def pick(*choices):
        return choices[generator.integers(len(choices))]

    count, length = pick(1, 2, 3, 9, 24), pick(1, 5, 9, 17, 60, 300)
    probe = pick(Probe.linear(count, 3e-4), Probe.convex(count, 3e-4, 0.01), Probe.linear(count, -2e-3))
    transmits = pick(
        [Transmit.lines(probe)],
        [Transmit.plane(probe, pick(0.0, 0.6), 1540)],
        [Transmit.element(probe, 0), Transmit.element(probe, count - 1)],
        [Transmit.focused(probe, (0, 0, 2e-3), 1540)],
        [Transmit.diverging(probe, (0, 0, pick(0.0, -0.01)), 1540)],
        [Transmit.from_delays(probe, generator.uniform(0, 1e-6, count), 1540)],
    )
    signal = pick("rf", "rf", "iq", "envelope" if transmits[0].kind == "lines" else "rf")
    acquisition = Acquisition(
        probe=probe,
        transmits=transmits,
        sampling_frequency=pick(6e6, 20e6),
        sound_speed=1540,
        sample_count=length,
        start_times=pick(0.0, -1e-6, 2e-5),
        center_frequency=pick(None, 5e6),
        signal=signal,
        modulation_frequency=pick(0.0, 5e6) if signal == "iq" else 0.0,
    )
    shape, n = (2, *acquisition.frame_shape), np.arange(length)
    samples = pick(
        generator.standard_normal(shape),
        np.arange(np.prod(shape), dtype=float).reshape(shape),
        np.broadcast_to(np.sin(1.3 * n), shape),
        np.broadcast_to(np.cos(1.5 * n) * np.exp(-(((n - length / 2) / 3) ** 2)), shape),
        (generator.random(shape) < 0.02) * 1.0,
    )
    samples = {"rf": samples, "iq": samples * np.exp(0.2j * n), "envelope": np.abs(samples)}[signal]
    options = {"samples": pick(4, 17, 33, 1000, "band"), "front_end": pick("auto", "paper", "envelope", "coherent")}
    return Recording.from_samples(samples, acquisition), options, pick(None, None, 1, 3)


def reasons_to_refuse(recording, options):
    """What may be said against a recording and its settings, worked out from their values. Else they must succeed."""
    acquisition = recording.acquisition
    last_firing = max(np.nanmax(transmit.delays) for transmit in acquisition.transmits)
    is_short = (acquisition.times() > last_firing).sum().item() < 16
    recording_faults = ["ends before any echo", "too few samples", "no signal"] * is_short
    recording_faults += ["no signal"] * bool(np.count_nonzero(recording.frame(0)) < 8)
    needs_phase = options["samples"] == "band" or options["front_end"] == "coherent"
    clashes = ["Only the coherent"] * (options["samples"] == "band" and options["front_end"] in ("paper", "envelope"))
    return recording_faults, clashes + ["no phase"] * (needs_phase and acquisition.signal == "envelope")


@contextmanager
def refused_only_for(reasons):
    try:
        yield
    except InputError as error:
        assert any(reason in str(error) for reason in reasons), error


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(80))
def test_every_step_succeeds_unless_there_is_a_reason(seed, tmp_path):
    recording, options, count = odd_recording(np.random.default_rng(seed))
    recording_faults, clashes = reasons_to_refuse(recording, options)
    with refused_only_for(recording_faults):
        envelope = bmode(recording).envelope
        assert envelope.size
        assert np.isfinite(envelope).all()
    with refused_only_for(recording_faults + clashes):
        write_archive(compress(recording, **options), tmp_path / "odd.fri.h5")
    if not (tmp_path / "odd.fri.h5").exists():
        return
    assert not clashes
    scan = open_scan(tmp_path / "odd.fri.h5")
    with refused_only_for(["can give at most"] * (2 * (count or 0) > scan.frame().shape[-1])):
        found = locate(scan, count=count)
        assert found.frames == (0, 1)
        assert all(np.isfinite([p.x, p.z, p.amplitude_db]).all() for p in found.points)
        assert "samples a trace" in compare(recording, scan, count=count).sentence()
        assert not np.isinf(echoes(scan, count=count).times).any()


def test_most_of_these_recordings_may_not_be_refused():
    odd = [odd_recording(np.random.default_rng(seed))[:2] for seed in range(80)]
    assert sum(not any(reasons_to_refuse(*each)) for each in odd) >= 20


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("count", [1, 2, 3, 9])
@pytest.mark.parametrize("kind", ["lines", "plane", "elements", "diverging"])
def test_even_the_smallest_probe_finds_a_point_at_its_depth(count, kind):
    probe = Probe.linear(count, 3e-4)
    transmits = {
        "lines": [Transmit.lines(probe)],
        "plane": [Transmit.plane(probe, 0.0, 1540)],
        "elements": [Transmit.element(probe, 0), Transmit.element(probe, count - 1)],
        "diverging": [Transmit.diverging(probe, (0, 0, -0.01), 1540)],
    }[kind]
    recording = record(np.array([(0, 8e-3)]), taken=acquisition(probe, transmits, sample_count=300))
    image, depths = bmode(recording), echoes(compress(recording, samples=17)).depths
    assert image.z[image.envelope.max(axis=1).argmax()] == pytest.approx(8e-3, abs=WAVELENGTH / 2)
    assert depths[:, count // 2, 0] == pytest.approx(8e-3, abs=WAVELENGTH)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(24))
def test_the_image_is_kept_unless_there_is_a_reason(seed, tmp_path):
    recording = odd_recording(np.random.default_rng(seed))[0]
    with refused_only_for(reasons_to_refuse(recording, {"samples": 33, "front_end": "auto"})[0]):
        write_archive(compress(recording, keep="image"), tmp_path / "odd.fri.h5")
        scan = open_scan(tmp_path / "odd.fri.h5")
        assert restore(scan).frame(1).shape == recording.acquisition.frame_shape
        assert scan.likeness >= 0.95 if scan.likeness else not compare(recording, scan).image.envelope.any()
