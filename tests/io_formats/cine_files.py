"""Tiny cines of counting samples, in the layouts of zea and Verasonics. Nothing here uses the code under test."""

import math

import numpy as np

from tests.io_formats.sample_files import save_hdf5

POSITIONS = np.outer(np.arange(4) - 1.5, [3e-4, 0, 0])
WAVEFORM = np.hanning(100) * np.sin(2 * np.pi * np.arange(100) / 50)
BMODE_SHOT = {"sampleMode": "NS200BW", "decimSampleRate": 20.0, "demodFrequency": 5.0}
DOPPLER_SHOT = {"sampleMode": "BS100BW", "decimSampleRate": 16.0, "demodFrequency": 4.0}


def ramp(*shape):
    return np.arange(1, 1 + math.prod(shape), dtype=np.int16).reshape(shape)


def zea_track(frames=1, slopes=(0,), parts=1, **scan):
    """Plane waves from four elements. Each of ``slopes`` is a transmit's delay between neighbours, in 10 ns."""
    usual = {"sampling_frequency": 2e7, "sound_speed": 1540.0, "center_frequency": 5e6}
    usual |= {"t0_delays": np.outer(slopes, np.arange(4) * 1e-8), "waveforms_two_way": [WAVEFORM] * len(slopes)}
    members = {f"scan/{name}": value for name, value in (usual | scan).items()}
    return members | {"data/raw_data": ramp(frames, len(slopes), 16, 4, parts)}


def zea_cine(folder, *tracks, **members):
    members |= {f"tracks/track_{n}/{name}": value for n, track in enumerate(tracks) for name, value in track.items()}
    return save_hdf5(folder / "cine.hdf5", members | {"probe/probe_geometry": POSITIONS}, {"/": {"zea_version": "0.1"}})


def duplex_workspace(rows=16):
    """Three buffer frames, each of one B-mode firing and four Doppler firings, 200 us apart, and then 5 ms of rest.

    The buffer has more rows than the receptions fill.
    """
    receives = [
        {"bufnum": 1, "framenum": frame + 1, "acqNum": slot + 1, "startDepth": 0}
        | {"startSample": rows * slot + 1, "endSample": rows * slot + rows}
        | (DOPPLER_SHOT if slot else BMODE_SHOT)
        for frame in range(3)
        for slot in range(5)
    ]
    return {
        "RcvData": (ramp(5 * rows + 10, 4, 3),),
        "Trans": {"frequency": 6.25, "units": "mm", "ElementPos": POSITIONS * 1e3},
        "Receive": receives,
        "TX": [{"waveform": number, "Delay": np.zeros(4)} for number in (1, 2)],
        "TW": [{"type": "parametric", "Parameters": np.array([mhz, 0.67, 2, 1]), "peak": 1.0} for mhz in (5, 4)],
        "Event": [{"tx": 2 if n % 5 else 1, "rcv": n + 1, "seqControl": 2 if n % 5 == 4 else 1} for n in range(15)],
        "SeqControl": [{"command": "timeToNextAcq", "argument": wait} for wait in (200, 5000)],
        "Resource": {"Parameters": {"speedOfSound": 1540}, "RcvBuffer": {"numFrames": 3, "lastFrame": 3}},
    }
