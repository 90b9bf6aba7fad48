"""Writing a recording in zea's format, as its version 0.1 lays that out."""

from typing import Any

import numpy as np

from io_formats.array_types import FloatArray, IntArray
from io_formats.assembly.pulses import waveform_table
from io_formats.description.keys import format_description
from io_formats.errors import InputError
from io_formats.model.acquisition import Acquisition
from io_formats.model.recording import Recording
from io_formats.model.transmit import Transmit
from io_formats.output import PathLike, whole_file
from io_formats.replacing import is_start_of, mark_of
from io_formats.writers.blocks import Progress, blocks_of

_ZEA_VERSION = "0.1.8"
_TRACK = "tracks/track_0"


def write_zea(
    recording: Recording, path: PathLike, *, overwrite: bool = False, progress: Progress | None = None
) -> tuple[str, ...]:
    """Write channel data as one track: as int16 if that is their type, and otherwise in single precision."""
    import h5py

    acquisition = recording.acquisition
    if acquisition.is_lines or acquisition.signal == "envelope":
        raise InputError(
            f"zea's raw data are the channels of an array, which {recording.name} lacks. Write .h5 or .uff."
        )
    if not acquisition.center_frequency:
        raise InputError(f"zea needs the pulse's frequency, which {recording.name} lacks. Give center_frequency.")
    receivers, is_iq = _receivers(acquisition), acquisition.signal == "iq"
    transmits, channels, samples = acquisition.frame_shape
    shape = (
        recording.frame_count,
        transmits,
        samples,
        channels if receivers is None else receivers.shape[1],
        1 + is_iq,
    )
    kept = {key: value for key in ("band", "layers", "probe_id") if (value := getattr(acquisition, key))}
    # Through a Python file, a full disk is a plain OSError rather than a failure inside HDF5's own clean-up.
    with (
        whole_file(path, recording.input_files, overwrite=overwrite, replaceable=is_start_of(recording)) as partial,
        partial.open("w+b") as stream,
        h5py.File(stream, "w") as file,
    ):
        file.attrs["zea_version"] = _ZEA_VERSION
        file["custom/usfri_mark"] = np.bytes_(mark_of(recording))
        if kept:
            file["custom/usfri_description"] = format_description(kept)
        if recording.lossy_ratio:
            file["custom/usfri_lossy_ratio"] = recording.lossy_ratio
        for name, value in _numbers(recording).items():
            if value is not None:
                file[name] = np.asarray(value, dtype=np.float32)
        if receivers is not None:
            file[f"{_TRACK}/scan/rx_aperture_indices"] = receivers.astype(np.int32)
        dtype = np.int16 if recording.frame(0).dtype == np.int16 else np.float32
        dataset = file.create_dataset(f"{_TRACK}/data/raw_data", shape, dtype, chunks=(1, *shape[1:]))
        for frames, block in blocks_of(recording, progress):
            if receivers is not None:
                block = np.take_along_axis(block, receivers[None, :, :, None], axis=2)
            parts = (block.real, block.imag) if is_iq else (block,)
            dataset[frames] = np.stack([part.swapaxes(2, 3) for part in parts], axis=-1).astype(dtype, copy=False)
    if acquisition.layers:
        return ("zea has no layers. usfri will read them back, but zea sees only the last medium.",)
    return ()


def _receivers(acquisition: Acquisition) -> IntArray | None:
    """The elements that listened to each transmit, if only some did and they are as many for each."""
    listening = acquisition.listening
    if listening is None or np.ptp(listening.sum(axis=1)):
        return None
    return np.nonzero(listening)[1].reshape(len(listening), -1)


def _numbers(recording: Recording) -> dict[str, Any]:
    acquisition = recording.acquisition
    transmits, frequency = acquisition.transmits, acquisition.center_frequency or 0.0
    frequencies = np.array([each.center_frequency or frequency for each in transmits])
    waveforms = waveform_table(transmits)
    # zea takes an echo to peak with the waveform, or else one period late. The time axis makes up the difference.
    peaks = (
        1 / frequencies[0]
        if waveforms is None
        else np.array([each.waveform and each.waveform.peak_time for each in transmits])
    )
    origins, distances, polar_angles, azimuths = zip(*(_beam(each, acquisition) for each in transmits), strict=True)
    scan = {
        "sampling_frequency": acquisition.sampling_frequency,
        "center_frequency": frequencies if np.ptp(frequencies) else frequencies[0],
        "demodulation_frequency": acquisition.modulation_frequency if acquisition.signal == "iq" else frequencies[0],
        "sound_speed": acquisition.sound_speed,
        "initial_times": acquisition.start_times - acquisition.pulse_delay + peaks,
        "t0_delays": np.nan_to_num([each.delays for each in transmits]),
        "tx_apodizations": [each.polarity * each.firing for each in transmits],
        "transmit_origins": origins,
        "focus_distances": distances,
        "polar_angles": polar_angles,
        "azimuth_angles": azimuths,
        "time_to_next_transmit": _waits(recording),
        "tgc_gain_curve": acquisition.time_gain,
        "waveforms_two_way": waveforms,
    }
    probe = {
        "probe/probe_geometry": acquisition.probe.positions,
        "probe/element_width": acquisition.probe.element_width,
    }
    return {f"{_TRACK}/scan/{name}": value for name, value in scan.items()} | probe


def _beam(transmit: Transmit, acquisition: Acquisition) -> tuple[FloatArray, float, float, float]:
    """The centre of the firing elements, the signed distance from there to the focus, and the beam's two angles."""
    origin = acquisition.probe.positions[transmit.firing].mean(axis=0)
    direction, distance = transmit.vector if transmit.kind == "plane" else np.array([0.0, 0.0, 1.0]), np.inf
    if transmit.kind in ("focused", "diverging") and (length := float(np.linalg.norm(transmit.vector - origin))):
        distance = length if transmit.kind == "focused" else -length
        direction = (transmit.vector - origin) / distance
    x, y, z = direction
    # The polar angle has the sign of x, so that the azimuth stays 0 in the plane of a flat array.
    sign = -1.0 if x < 0 else 1.0
    return origin, distance, float(np.arctan2(sign * np.hypot(x, y), z)), float(np.arctan2(sign * y, abs(x)))


def _waits(recording: Recording) -> FloatArray | None:
    """The seconds from each (frame, transmit) to the next. Only the frames' times are known, so firings are spread."""
    times, rate, transmits = (
        recording.frame_times,
        recording.acquisition.frame_rate,
        recording.acquisition.frame_shape[0],
    )
    if times is None or rate is None:
        return None
    intervals = np.append(np.diff(times), 1 / rate)
    waits = np.full((len(times), transmits), intervals.min() / transmits)
    waits[:, -1] += intervals - intervals.min()
    return waits
