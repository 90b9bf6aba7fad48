"""Cines as scanners record them: each frame's time, each firing's pulse, ensembles and duplex sequences."""

import pickle
import struct
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from io_formats import InputError, Recording, flow_part, open_recording, write_uff
from io_formats.assembly.sequence import split_sequence
from tests.io_formats.cine_files import DOPPLER_SHOT, WAVEFORM, duplex_workspace, ramp, zea_cine, zea_track
from tests.io_formats.mat_files import save_mat
from tests.io_formats.readers.test_format_variants import SMALL, edited
from tests.io_formats.sample_files import WRITERS, save_hdf5

MS = 1e-3


@pytest.mark.parametrize(
    ("firings", "parts"),
    [
        ("abc", {"bmode": [[0, 1, 2]]}),
        ("abab", {"bmode": [[0, 1], [2, 3]]}),
        ("aabb", {"bmode": [[0, 2], [1, 3]]}),
        ("abba", {"bmode": [[0, 1, 2, 3]]}),
        ("abcba", {"bmode": [[0, 1, 2, 3, 4]]}),
        ("abbaabba", {"bmode": [[0, 1, 2, 3], [4, 5, 6, 7]]}),
        ("abdddd", {"bmode": [[0, 1]], "doppler": [[2], [3], [4], [5]]}),
        ("addbdd", {"bmode": [[0, 3]], "doppler": [[1], [2], [4], [5]]}),
        ("abbcbcbcbc", {"bmode": [[0, 1]], "doppler": [[2, 3], [4, 5], [6, 7], [8, 9]]}),
    ],
)
def test_a_sequence_is_split_into_parts_and_repeats(firings, parts):
    assert {name: repeats.tolist() for name, repeats in split_sequence(firings).items()} == parts


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("seed", range(6))
def test_a_block_is_the_stored_frames_whatever_the_order_of_the_axes(tmp_path, basics, order, seed):
    random, names = np.random.default_rng(seed), np.array(["frame", "transmit", "element", "sample", "iq"])
    samples, axes = ramp(7, 2, 3, 5, 2), random.permutation(5)
    np.save(tmp_path / "a.npy", np.asarray(samples.transpose(axes), order=order))
    described = {"axes": names[axes], "angles": [0, 0.1], "modulation_frequency": 5e6}
    recording = open_recording(tmp_path / "a.npy", **described, **basics)
    for frames in ([3], [0, 1, 2], [1, 3, 5], [0, 1, 5, 6], range(7)):
        assert_array_equal(recording.samples(frames), samples[frames] @ [1, 1j])


def test_a_block_of_an_hdf5_file_is_one_read(tmp_path, monkeypatch):
    recording, reads, read = open_recording(zea_cine(tmp_path, zea_track(frames=9))), [], h5py.Dataset.__getitem__
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda *arguments: reads.append(1) or read(*arguments))
    assert len(recording.samples("1:")) == 8
    assert len(reads) == 1


@pytest.mark.parametrize("name", ["zea", "verasonics", "plain-npz", "csv", "clarius-envelope", "sonix-daq"])
def test_a_pickled_recording_holds_no_samples_and_reads_the_same(tmp_path, name):
    recording = open_recording(WRITERS[name](tmp_path / "scan", SMALL))
    pickled = pickle.dumps(recording)
    assert recording.frame(0).tobytes() not in pickled
    assert_array_equal(pickle.loads(pickled).samples(), recording.samples())


def test_a_recording_serves_in_a_process_pool(tmp_path):
    recording = open_recording(zea_cine(tmp_path, zea_track(frames=4))).subset(frames="1:")
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert_array_equal(pool.submit(Recording.samples, recording).result(), recording.samples())


class TestZea:
    @pytest.mark.parametrize("waits", [[[1], [1], [200], [1]], [1, 1, 200]])
    def test_every_frames_waits_count(self, tmp_path, waits):
        recording = open_recording(
            zea_cine(tmp_path, zea_track(frames=4, time_to_next_transmit=np.multiply(waits, MS)))
        )
        assert_allclose(recording.frame_times, np.array([0, 1, 2, 202]) * MS)
        assert recording.acquisition.frame_rate == pytest.approx(1000)

    def test_a_wait_runs_to_the_next_firing_of_any_track(self, tmp_path):
        tracks = (zea_track(frames=3, time_to_next_transmit=[[wait * MS]] * 3) for wait in (0.2, 20))
        path = zea_cine(tmp_path, *tracks, track_schedule=[0, 1] * 3)
        assert_allclose(open_recording(path).frame_times, np.array([0, 20.2, 40.4]) * MS)

    @pytest.mark.parametrize("rate", ["1000", "1000.0", 1000])
    def test_the_rate_may_be_only_a_custom_text(self, tmp_path, rate):
        path = zea_cine(tmp_path, zea_track(frames=3), **{"custom/frame_rate_hz": rate})
        assert open_recording(path).acquisition.frame_rate == 1000

    def test_like_firings_are_frames_with_their_own_times(self, tmp_path):
        track = zea_track(frames=2, slopes=[0, 1] * 3, time_to_next_transmit=[[0.1 * MS] * 5 + [9.5 * MS]] * 2)
        recording = open_recording(zea_cine(tmp_path, track))
        assert_array_equal(recording.samples(), track["data/raw_data"].reshape(6, 2, 16, 4).swapaxes(2, 3))
        assert_allclose(recording.frame_times, np.array([0, 0.2, 0.4, 10, 10.2, 10.4]) * MS)
        assert "each repeat is read as a frame" in recording.notes[0]

    def test_a_given_rate_holds_within_packets_and_an_unknown_pause_is_named(self, tmp_path):
        path = zea_cine(tmp_path, zea_track(frames=2, slopes=[0, 0]))
        assert open_recording(path).frame_times is None
        recording = open_recording(path, frame_rate="1 kHz")
        assert_allclose(recording.frame_times, [0, 0.001, 1.001, 1.002])
        assert "how long the scanner paused" in " ".join(recording.notes)

    def test_firings_that_the_user_tells_apart_stay_transmits(self, tmp_path):
        recording = open_recording(zea_cine(tmp_path, zea_track(slopes=[0, 0])), angles="-3, 3 deg")
        assert (recording.frame_count, len(recording.acquisition.transmits)) == (1, 2)

    @pytest.mark.parametrize(
        "inverted", [{"tx_apodizations": np.outer([1, -1], np.ones(4))}, {"waveforms_two_way": [WAVEFORM, -WAVEFORM]}]
    )
    def test_pulse_inversion_is_two_transmits_of_opposite_polarity(self, tmp_path, inverted):
        first, second = open_recording(zea_cine(tmp_path, zea_track(slopes=[0, 0], **inverted))).acquisition.transmits
        assert (first.polarity, second.polarity) == (1, -1)
        assert_array_equal(second.waveform.samples, WAVEFORM)

    def test_the_rounded_ends_of_a_window_are_silent(self, tmp_path):
        recording = open_recording(zea_cine(tmp_path, zea_track(tx_apodizations=[np.blackman(4)])))
        assert recording.acquisition.transmits[0].firing.tolist() == [False, True, True, False]

    def test_the_track_that_repeats_its_firings_is_the_doppler_part(self, tmp_path):
        recording = open_recording(zea_cine(tmp_path, zea_track(frames=2, slopes=range(9)), zea_track(2, [0] * 4)))
        assert (recording.frame_count, flow_part(recording).frame_count) == (2, 8)

    def test_uff_keeps_uneven_times_pulses_gain_and_probe_and_states_no_even_rate(self, tmp_path):
        stated = {"center_frequency": [3e6, 8e6], "tgc_gain_curve": np.linspace(1, 4, 16)}
        stated |= {"tx_apodizations": np.outer([1, -1], np.ones(4)), "time_to_next_transmit": np.full((6, 2), MS)}
        whole = open_recording(zea_cine(tmp_path, zea_track(frames=6, slopes=[0, 0], **stated)), probe_id="Nº 7")
        write_uff(whole.subset(frames=[0, 1, 5]), tmp_path / "a.uff")
        with h5py.File(tmp_path / "a.uff") as file:
            assert "PRF" not in file["channel_data"]
        again = open_recording(tmp_path / "a.uff")
        assert_allclose(again.frame_times, np.array([0, 2, 10]) * MS)
        for acquisition in (whole.acquisition, again.acquisition):
            assert [(each.polarity, each.center_frequency) for each in acquisition.transmits] == [(1, 3e6), (-1, 8e6)]
            assert_allclose(acquisition.transmits[1].waveform.samples, WAVEFORM)
            assert_allclose(acquisition.time_gain, np.linspace(1, 4, 16))
            assert acquisition.probe_id == "Nº 7"


class TestVerasonics:
    @pytest.fixture
    def workspace(self):
        return duplex_workspace()

    @pytest.fixture
    def opened(self, tmp_path, workspace):
        return lambda **values: open_recording(save_mat(tmp_path / "scan.mat", workspace, "6"), **values)

    def test_a_duplex_workspace_has_two_parts_each_with_its_pulse_and_times(self, workspace, opened):
        bmode, stored = opened(), workspace["RcvData"][0]
        doppler = flow_part(bmode)
        assert (bmode.parts, bmode.part, doppler.part) == (("bmode", "doppler"), "bmode", "doppler")
        assert (bmode.acquisition.center_frequency, doppler.acquisition.center_frequency) == (5e6, 4e6)
        assert_array_equal(bmode.samples()[:, 0], stored[:16].T)
        assert_array_equal(doppler.frame(5)[0], (stored[32:48:2, :, 1] - 1j * stored[33:48:2, :, 1]).T)
        assert_allclose(bmode.frame_times, np.array([0, 5.8, 11.6]) * MS)
        assert_allclose(doppler.frame_times, np.add.outer([0, 5.8, 11.6], [0, 0.2, 0.4, 0.6]).ravel() * MS)
        assert flow_part(opened(part="bmode")).part == "bmode"
        with pytest.raises(InputError, match="Set part to bmode or doppler"):
            opened(part="colour")

    def test_time_runs_on_round_the_ring(self, workspace, opened):
        workspace["Resource"]["RcvBuffer"]["lastFrame"] = 1
        workspace["SeqControl"].append({"command": "timeToNextAcq", "argument": 50_000})
        workspace["Event"][-1]["seqControl"] = 3
        assert_allclose(opened().frame_times, np.array([0, 5.8, 56.6]) * MS)

    def test_a_wait_for_a_trigger_is_a_pause_of_unknown_length(self, workspace, opened):
        workspace["SeqControl"].append({"command": "triggerIn", "argument": 0})
        for event in workspace["Event"][::5]:
            event["seqControl"] = np.array([1, 3])
        assert opened().frame_times is None
        doppler = opened(part="doppler")
        assert_allclose(np.diff(doppler.frame_times)[:4], [0.2 * MS] * 3 + [1])
        assert "how long the scanner paused" in " ".join(doppler.notes)

    def test_ensembles_in_a_buffer_of_their_own_are_the_doppler_part(self, workspace, opened):
        workspace["RcvData"] *= 2
        for receive in workspace["Receive"]:
            receive["bufnum"] = 2 if receive["sampleMode"] == DOPPLER_SHOT["sampleMode"] else 1
        assert (opened().frame_count, flow_part(opened()).frame_count) == (3, 12)

    def test_polarity_and_gain_are_read(self, workspace, opened):
        workspace["TW"][0]["Parameters"][3] = -1
        workspace["TGC"] = {"Waveform": np.linspace(0, 1023, 2)}
        acquisition = opened().acquisition
        assert acquisition.transmits[0].polarity == -1
        # 40 dB in 800 ns, which are 16 samples.
        assert_allclose(20 * np.log10(acquisition.time_gain), 2.5 * np.arange(16), atol=1e-9)


class TestUrx:
    GROUP, RECORD = "dataset/acquisition/groups/00000000/sequence", "dataset/acquisition/groups_data/00000000"

    def test_like_events_are_frames_at_their_timestamps(self, tmp_path):
        members = {f"{self.RECORD}/event_timestamps/00000000": 7 + np.array([0, 1, 2, 9]) * MS}
        for event in range(4):
            send = f"{self.GROUP}/{event:08d}/transmit_setup"
            members |= {f"{send}/delays": np.zeros(4), f"{send}/time_offset": 0.0}
        assert_allclose(open_recording(edited(tmp_path, "urx", members)).frame_times, np.array([0, 1, 2, 9]) * MS)

    def test_sequence_timestamps_time_the_frames(self, tmp_path):
        members = {
            f"{self.RECORD}/raw_data": ramp(3 * 4 * 4 * 64, 1),
            f"{self.RECORD}/sequence_timestamps": [1, 2, 5.0],
        }
        recording = open_recording(edited(tmp_path, "urx", members))
        assert_allclose(recording.frame_times, [0, 1, 4])
        assert_array_equal(recording.samples([0, 2]), ramp(3, 4, 4, 64)[::2, :, ::-1])

    def test_an_element_whose_excitation_is_all_zeros_does_not_fire(self, tmp_path):
        pulses = {0: [0.0, 1, -1], 1: [0.0, 0, 0], 2: [0.0, -1, 1]}
        members = {f"dataset/acquisition/excitations/{n:08d}/waveform": each for n, each in pulses.items()}
        for event, excitations in enumerate([(1, 0, 0, 0), (2, 2, 2, 2)]):
            path = f"{self.GROUP}/{event:08d}/transmit_setup/excitations"
            members |= {f"{path}/{channel:08d}": each for channel, each in enumerate(excitations)}
        first, second, *_ = open_recording(edited(tmp_path, "urx", members)).acquisition.transmits
        assert first.firing.tolist() == [True, True, True, False]  # the channels are wired in reverse
        assert (first.polarity, second.polarity) == (1, -1)


class TestClarius:
    @staticmethod
    def written(folder, elements, stamps, parameters=""):
        frames = b"".join(struct.pack("<Q", 10**11 + stamp * 10**6) + bytes(2 * 8 * len(elements)) for stamp in stamps)
        (folder / "a_rf.raw").write_bytes(struct.pack("<5I", 0, len(stamps), len(elements), 8, 2) + frames)
        rows = "".join(f"  - {{rx element: {n}, tx element: 1, angle: 0 deg}}\n" for n in elements)
        (folder / "a_rf.yml").write_text(f"frame rate: 11 Hz\nsampling rate: 15 MHz\n{parameters}lines:\n{rows}")
        return folder / "a_rf.raw"

    def test_the_stamps_time_the_frames_and_the_nominal_rate_stands_in_for_them(self, tmp_path):
        assert_allclose(open_recording(self.written(tmp_path, [0, 1], [0, 86, 494])).frame_times, [0, 0.086, 0.494])
        assert_allclose(open_recording(self.written(tmp_path, [0, 1], [0, 0, 0])).frame_times, np.arange(3) / 11)

    def test_the_pulse_rate_of_a_doppler_box_is_asked_for_and_never_guessed(self, tmp_path):
        path = self.written(tmp_path, [0, 0, 0, 1, 1, 1], [0, 90])
        assert (open_recording(path).frame_times, open_recording(path).acquisition.frame_rate) == (None, None)
        assert "give it as frame_rate" in " ".join(open_recording(path).notes)
        assert_allclose(open_recording(path, frame_rate="1 kHz").frame_times, np.array([0, 1, 2, 90, 91, 92]) * MS)

    @pytest.mark.parametrize(("samples", "zero"), [(592, 16), (568, 0)])
    def test_depth_counts_from_the_top_of_a_whole_frame_that_spans_the_screen(self, tmp_path, samples, zero):
        path = self.written(tmp_path, [0, 1], [0], "delay samples: 108\n")
        whole = f"imaging depth: 30 mm\nsize: {{samples per line: {samples}}}\nsampling rate: 15 MHz\ndelay samples: 16"
        (tmp_path / "a_env.yml").write_text(whole)
        acquisition = open_recording(path).acquisition
        assert (acquisition.start_times[0] - acquisition.pulse_delay) * 15e6 == pytest.approx(108 - zero)


def test_the_prf_of_must_is_the_rate_of_the_compounded_frames_and_a_note_says_so(tmp_path):
    param = {"fs": 2e7, "fc": 5e6, "pitch": 3e-4, "PRF": 1000, "TXdelay": np.outer([0, 1e-8], np.arange(4))}
    recording = open_recording(save_mat(tmp_path / "a.mat", {"RF": ramp(16, 4, 2, 3), "param": param}, "6"))
    assert recording.acquisition.frame_rate == 1000
    assert "set frame_rate to 500 Hz" in " ".join(recording.notes)


def test_an_mfmc_receive_law_may_list_every_element_with_a_weight_for_one(tmp_path):
    plain = open_recording(WRITERS["mfmc-full"](tmp_path / "plain", SMALL))
    members = {f"scan/law {n + 1}/ELEMENT": np.arange(1, 5) for n in range(4)}
    members |= {f"scan/law {n + 1}/WEIGHTING": np.eye(4)[n] for n in range(4)}
    listed = open_recording(edited(tmp_path, "mfmc-full", members, {"array": {"PROBE_SERIAL_NUMBER": "A-17"}}))
    assert_array_equal(listed.samples(), plain.samples())
    assert listed.acquisition.probe_id == "A-17"


def test_frame_times_can_name_a_variable(tmp_path, basics):
    path = save_hdf5(tmp_path / "a.h5", {"rf": ramp(3, 64, 4), "clock": [5, 6, 55]})
    described = {"axes": "frame sample element", **basics}
    assert_allclose(open_recording(path, frame_times="clock ms", **described).frame_times, [0, 0.001, 0.05])
    with pytest.raises(InputError, match="one for each of the 3 frames"):
        open_recording(path, frame_times=[0, 1], **described)


def test_iq_with_fewer_samples_than_elements_is_not_called_swapped(tmp_path, basics):
    np.save(tmp_path / "a.npy", ramp(60, 128, 2))
    recording = open_recording(tmp_path / "a.npy", axes="sample element iq", modulation_frequency=5e6, **basics)
    assert "swapped" not in " ".join(recording.notes)


@pytest.mark.parametrize(
    ("name", "milliseconds"),
    [
        ("cines/bursts.hdf5", [0, 1, 2, 202, 203, 204]),
        ("cines/interleaved-tracks.hdf5", [0, 20.2, 40.4]),
        ("cines/lost-frames_rf.raw", [0, 86, 160, 494, 574]),
        ("cines/sequence-rate.mat", [0, 0.2, 0.4, 0.6]),
        ("cines/duplex.mat", [0, 6.2]),
        ("transmits/ensemble.hdf5", np.arange(8) * 0.2),
    ],
)
@pytest.mark.usefixtures("unpublished")
def test_the_times_of_cines_that_others_simulated(data, name, milliseconds):
    assert_allclose(open_recording(data.parent / "cases" / name).frame_times / MS, milliseconds, rtol=1e-5)
