"""Writing a file of samples together with its description, and the description that stands for a recording."""

import filecmp
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from io_formats.array_types import IntArray
from io_formats.description.keys import find_description, format_description, parse_values
from io_formats.errors import InputError
from io_formats.model.acquisition import Acquisition
from io_formats.model.probe import Probe
from io_formats.model.recording import Recording
from io_formats.opening import open_described
from io_formats.output import PathLike, check_output, whole_file
from io_formats.replacing import bears

_HEADING = "# Written by usfri convert."
_MOSTLY = 0.9
_SAME_PLACE = 1e-9  # m or rad


@contextmanager
def described_file(
    path: PathLike,
    recording: Recording,
    described: Mapping[str, Any],
    *,
    overwrite: bool,
    keep_description: bool = False,
    part: str | None = None,
    frames: IntArray | None = None,
) -> Iterator[Path]:
    """As ``whole_file``, for a file that will hold ``recording`` and be read with the description ``described``.

    Such a file has no room for usfri's mark. Without ``overwrite`` it therefore replaces only a file of the very same
    bytes, and one whose samples differ is refused before any work. With ``keep_description``, a description of the
    user's own that lies there stays. ``part`` and ``frames`` say where in the file the recording will be.
    """
    target, first_frame = Path(path), 0 if frames is None else int(frames[0])
    description = find_description(target) or Path(f"{target}.toml")
    stays = keep_description and description.exists() and not bears(_HEADING)(description)
    if not stays:
        check_output(description, recording.input_files, overwrite=overwrite, replaceable=bears(_HEADING))

    def starts_alike(existing: Path) -> bool:
        with suppress(InputError):
            stored = open_described(existing.absolute(), {**described, **({"part": part} if part else {})})
            ours, theirs = recording.frame(0), stored.frame(first_frame)
            if ours.shape == theirs.shape:
                # The file may have rounded the samples to whole numbers, and clipped a few.
                is_same = np.isclose(theirs, ours, atol=0, equal_nan=True) | (theirs == np.round(ours))
                return bool(is_same.mean() > _MOSTLY)
        return False

    with whole_file(target, recording.input_files, overwrite=overwrite, replaceable=starts_alike) as partial:
        yield partial
        check_output(target, overwrite=overwrite, replaceable=lambda old: filecmp.cmp(old, partial, shallow=False))
        if described and not stays:
            with whole_file(description, overwrite=True) as text:
                text.write_text(f"{_HEADING}\n{format_description(described)}", encoding="utf-8")
        elif not stays:
            description.unlink(missing_ok=True)


def timing_of(recording: Recording) -> dict[str, Any]:
    """The key of a description that gives a recording's times, if they are known."""
    if recording.timestamps is not None:
        return {"frame_times": recording.timestamps.tolist()}
    return {"frame_rate": rate} if (rate := recording.acquisition.frame_rate) else {}


def description_of(recording: Recording) -> dict[str, Any]:
    """What a description must say of a bare array of a recording's samples, but for its name and axes."""
    acquisition = recording.acquisition
    starts = acquisition.start_times
    values = {
        "sampling_frequency": acquisition.sampling_frequency,
        "sound_speed": acquisition.sound_speed,
        "center_frequency": acquisition.center_frequency,
        "modulation_frequency": acquisition.modulation_frequency if acquisition.signal == "iq" else None,
        "signal": acquisition.signal,
        "band": acquisition.band,
        "probe_id": acquisition.probe_id,
        "element_width": acquisition.probe.element_width,
        "start_time": starts if np.ptp(starts) else starts[0],
        "pulse_delay": acquisition.pulse_delay or None,
        "layers": acquisition.layers or None,
    }
    return parse_values(values | _probe_keys(acquisition.probe) | _firing_keys(acquisition) | timing_of(recording))


def _probe_keys(probe: Probe) -> dict[str, Any]:
    regular = Probe.linear(probe.count, probe.pitch).positions
    if probe.pitch and np.allclose(probe.positions, regular, rtol=0, atol=_SAME_PLACE):
        return {"pitch": probe.pitch}
    return {"element_positions": probe.positions}


def _firing_keys(acquisition: Acquisition) -> dict[str, Any]:
    transmits, tilts = acquisition.transmits, acquisition.probe.tilts
    if acquisition.is_lines:
        sector = np.linspace(-0.5, 0.5, len(tilts)) * np.ptp(tilts)
        if np.ptp(tilts) and np.allclose(tilts, sector, rtol=0, atol=_SAME_PLACE):
            return {"sector_angle": np.ptp(tilts)}
        return {"angles": tilts} if tilts.any() else {}
    if all(each.kind == "plane" and each.firing.all() and not each.elevation for each in transmits):
        return {"angles": [each.angle for each in transmits]}
    if np.array_equal([each.firing for each in transmits], np.eye(acquisition.probe.count)):
        return {"transmit": "each-element"}
    return {"delays": [each.delays for each in transmits]}
