"""What lets an archive stand in for its recording: damage, interruption, verification, and replacing nothing."""

import pickle
import shutil
from dataclasses import replace
from functools import cache

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import usfri
from io_formats import Probe, Recording, Transmit, write_uff
from io_formats.model.transmit import Waveform
from tests.scenes import MM, SPEED, acquisition, record, speckle
from usfri.compression.streams import Block, BlockFacts
from usfri.pipeline.verifying import whole_frames
from usfri.runtime.words import frames_in_words

PROBE = Probe.linear(24, 0.3 * MM, 0.27 * MM)
FRAMES = 16


@cache
def cine(seed=0):
    recording = record(*speckle(seed, 5 * MM, density=0.5), acquisition(PROBE, frame_rate=100), frames=FRAMES)
    samples = recording.samples()
    return Recording.from_samples((samples * 8000 / np.abs(samples).max()).astype(np.int16), recording.acquisition)


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    write_uff(cine(), folder / "patient-4711.uff")
    scan = usfri.compress(usfri.open_scan(folder / "patient-4711.uff"), keep="image", ratio=1.8, lazy=True)
    usfri.write_archive(scan, folder / "scan.fri.h5")
    return folder


@pytest.fixture
def files(originals, tmp_path):
    """A recording and its archive, which a test may spoil."""
    shutil.copytree(originals, tmp_path, dirs_exist_ok=True)
    return tmp_path / "patient-4711.uff", tmp_path / "scan.fri.h5"


def restored(path, frames=None):
    return usfri.restore(usfri.open_scan(path).narrowed(frames=frames)).samples()


def test_a_flipped_bit_anywhere_costs_at_most_its_own_block(files):
    archive = files[1]
    true, whole, generator = restored(archive, 5), archive.read_bytes(), np.random.default_rng(0)
    ends = [*generator.integers(5000, size=25), *(-1 - generator.integers(5000, size=5))]
    for place in [*ends, *generator.integers(len(whole), size=10)]:
        damaged = bytearray(whole)
        damaged[place] ^= 1 << generator.integers(8)
        archive.write_bytes(damaged)
        frames = whole_frames(usfri.open_scan(archive))
        assert len(frames) >= FRAMES - 1
        assert 5 not in frames or np.array_equal(restored(archive, 5), true)
        assert not usfri.verify(archive), place


@pytest.mark.parametrize("keep", ["image", "reflectors"])
def test_the_blocks_before_a_cut_come_back(files, keep):
    recording, archive = files
    if keep == "reflectors":
        usfri.write_archive(usfri.compress(usfri.open_scan(recording), samples=33), archive, overwrite=True)
    true = usfri.open_scan(archive).samples()
    archive.write_bytes(archive.read_bytes()[: archive.stat().st_size * 3 // 4])
    scan = usfri.open_scan(archive)
    whole = whole_frames(scan)
    assert whole == tuple(range(len(whole))) and FRAMES * 0.65 < len(whole) <= FRAMES * 0.75
    assert_array_equal(scan.samples(whole), true[: len(whole)])
    assert usfri.verify(archive).checks[0].bad_frames == tuple(range(len(whole), FRAMES))


def test_convert_writes_the_whole_frames_names_the_rest_and_exits_1(files, usfri_command, tmp_path):
    true = restored(files[1])
    with h5py.File(files[1], "r+") as file:
        file["streams"][file["blocks"][3]["offset"] + 50] ^= 1
    status, _, remarks = usfri_command("convert", files[1], "-o", tmp_path / "back.uff")
    assert (status, "lacks frame 3." in remarks) == (1, True)
    assert_allclose(usfri.open_scan(tmp_path / "back.uff").samples(), np.delete(true, 3, axis=0))


def test_an_interrupted_run_goes_on_where_it_stopped(files, tmp_path):
    def stop(stage, done, total):
        if done == 10:
            raise KeyboardInterrupt

    def write(progress):
        scan = usfri.compress(usfri.open_scan(files[0]), keep="image", ratio=1.8, lazy=True)
        usfri.write_archive(scan, tmp_path / "again.fri.h5", progress=progress)

    with pytest.raises(KeyboardInterrupt):
        write(stop)
    (unfinished,) = tmp_path.glob("*again*")
    assert unfinished.name.startswith(".") and not h5py.is_hdf5(unfinished)
    unfinished.write_bytes(unfinished.read_bytes()[:-1])  # as after a power cut
    steps = []
    write(lambda stage, done, total: steps.append(done))
    assert steps == list(range(9, FRAMES + 1))
    assert [path.read_bytes() for path in tmp_path.glob("*again*")] == [files[1].read_bytes()]


def test_an_archive_of_over_4_gib_opens(files, tmp_path, monkeypatch):
    """Its first blocks are holes in the file, so that the test needs no such room."""
    scan, filler = usfri.open_scan(files[1]).narrowed(frames=":4"), bytes(1_500_000_000)

    def source(blocks):
        for frames, block in zip(blocks, scan.streams.source(blocks), strict=True):
            yield block if frames == (3,) else Block(filler, BlockFacts(len(filler)))

    from usfri.storage import archive, container

    put, checksum = archive._put, container._checksum
    monkeypatch.setattr(archive, "_put", lambda file, place, data: data is filler or put(file, place, data))
    monkeypatch.setattr(container, "_checksum", lambda stream, row: 0 if stream is filler else checksum(stream, row))
    usfri.write_archive(replace(scan, streams=replace(scan.streams, source=source)), tmp_path / "large.fri.h5")
    assert (tmp_path / "large.fri.h5").stat().st_size > 2**32
    assert_array_equal(restored(tmp_path / "large.fri.h5", 3), restored(files[1], 3))


def test_verify_passes_the_recording_and_says_what_would_be_lost(files, usfri_command):
    status, printed, _ = usfri_command("verify", files[1], "--recording", files[0])
    assert (status, "made from patient-4711.uff" in printed, "flow of blood" in printed) == (0, True, True)
    assert usfri.verify(files[1], cine()).ok  # the same values, as whole numbers


def test_verify_names_a_frame_that_differs_in_one_sample(files):
    samples = cine().samples().copy()
    samples[7, 0, 3, 400] += 1
    (check,) = usfri.verify(files[1], Recording.from_samples(samples, cine().acquisition)).checks
    assert (check.bad_frames, "frame 7" in check.problems[0]) == ((7,), True)


def test_verify_of_a_folder_fails_for_a_recording_without_an_archive(files, tmp_path, usfri_command):
    for name in "lab/day/a.uff", "lab/b.uff", "kept/day/a.fri.h5":
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(files[name.endswith(".h5")], tmp_path / name)
    assert usfri_command("verify", tmp_path / "kept")[0] == 0
    status, printed, _ = usfri_command("verify", tmp_path / "kept", "--recording", tmp_path / "lab")
    assert (status, "b.uff is not archived" in printed, "1 of 2 archives passed" in printed) == (1, True, True)


@pytest.mark.parametrize(
    ("source", "output", "options"),
    [
        ("patient-4711.uff", "other.h5", ()),
        ("other.h5", "scan.fri.h5", ("--keep", "image", "--ratio", 5)),
        ("patient-4711.uff", "scan.fri.h5", ("--keep", "image", "--ratio", 5, "--frames", "0:4")),
        ("patient-4711.uff", "scan.fri.h5", ("--keep", "image", "--ratio", 5, "--depth", "10:15")),
        ("patient-4711.uff", "scan.fri.h5", ("--samples", 33)),
    ],
)
def test_compress_replaces_nothing_that_it_would_lose(files, tmp_path, usfri_command, source, output, options):
    write_uff(cine(1).subset(frames=":2"), tmp_path / "other.h5")
    before, command = (tmp_path / output).read_bytes(), ("compress", tmp_path / source, "-o", tmp_path / output)
    status, _, remarks = usfri_command(*command, *options)
    assert (status, "--overwrite" in remarks, (tmp_path / output).read_bytes() == before) == (2, True, True)
    command += options or ("--samples", 33)
    assert usfri_command(*command, "--overwrite")[0] == usfri_command(*command)[0] == 0


def test_restored_samples_do_not_replace_their_recording(files, usfri_command, tmp_path):
    before = files[0].read_bytes()
    assert usfri_command("convert", files[1], "-o", files[0])[0] == 2
    assert files[0].read_bytes() == before
    assert [usfri_command("convert", files[1], "-o", tmp_path / "back.uff")[0] for _ in range(2)] == [0, 0]


def test_an_archive_holds_no_name_and_can_be_pickled(files):
    assert b"4711" not in h5py.File(files[1])["settings"][()]
    scan = usfri.open_scan(files[1])
    assert_array_equal(pickle.loads(pickle.dumps(usfri.restore(scan))).frame(2), restored(files[1], 2)[0])
    assert_array_equal(pickle.loads(pickle.dumps(scan)).frame(2), scan.frame(2))


def test_times_pulses_gain_and_the_probe_id_are_stored(tmp_path):
    waveform = Waveform(np.sin(np.arange(50) * np.pi / 10) * np.hanning(50), 100e6)
    transmit = replace(Transmit.plane(PROBE, 0.0, SPEED), polarity=-1, center_frequency=5e6, waveform=waveform)
    taken = acquisition(PROBE, (transmit,), time_gain=np.linspace(1, 2, 800), probe_id="L11-5 #7")
    recording = Recording.from_samples(cine().samples(":4"), taken, frame_times=[0, 0.001, 0.002, 0.2])
    usfri.write_archive(usfri.compress(recording, samples=33, frames=[1, 2, 3]), tmp_path / "scan.fri.h5")
    scan = usfri.open_scan(tmp_path / "scan.fri.h5")
    (stored,) = scan.acquisition.transmits
    assert (stored.polarity, stored.center_frequency, scan.acquisition.probe_id) == (-1, 5e6, "L11-5 #7")
    assert_allclose(stored.waveform.samples, waveform.samples, atol=2**-12)
    assert_allclose(scan.acquisition.time_gain, taken.time_gain, rtol=2**-12)
    assert_allclose(scan.frame_times, [0, 0.001, 0.199])


def test_frames_are_named_by_their_runs():
    assert [frames_in_words(each) for each in ([3], [0, 1, 2, 5, 7, 8])] == ["frame 3", "frames 0 to 2, 5 and 7 to 8"]
