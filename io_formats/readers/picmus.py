"""The plane-wave imaging challenge PICMUS: its HDF5 datasets and their MAT variant."""

import numpy as np

from io_formats.assembly.contents import Contents, InputFile
from io_formats.containers.placement import Placement
from io_formats.errors import InputError
from io_formats.model.probe import Probe
from io_formats.model.transmit import Transmit

NAME = "PICMUS"

_DATASET = "US/US_DATASET0000"


def recognises(file: InputFile) -> bool:
    return file.root.has(_DATASET) or file.root.has("PARAM/real", "PARAM/probe_geometry", "PARAM/angles")


def read(file: InputFile) -> Contents:
    is_mat = not file.root.has(_DATASET)
    group = file.root.group("PARAM" if is_mat else _DATASET)
    if not group.has("probe_geometry"):
        kind = "image" if group.has("data") else "phantom" if group.has("scatterers_positions") else "scan grid"
        raise InputError(f"It is a PICMUS {kind}, with no channel data. Give the _dataset_rf or _dataset_iq file.")
    subtype = group.attribute("subtype")
    if isinstance(subtype, np.ndarray) and subtype[0] != 1:
        raise InputError("Its PICMUS subtype is not plane waves (CPW), and no other is read. Export it as UFF.")
    modulation = group.optional("modulation_frequency") or None
    is_iq = bool(modulation) or group.text("signal_format").upper() == "IQ"
    data = group.array(("" if is_mat else "data") if is_iq else "real" if is_mat else "data/real")
    data = (data.transposed() if is_mat else data).padded(3)
    angles, rate = group.vector("angles"), group.optional("PRF")
    geometry, starts = group.numbers("probe_geometry"), group.vector("initial_time", len(angles))

    def firings(probe: Probe, sound_speed: float) -> list[tuple[Transmit, float]]:
        waves = [Transmit.plane(probe, angle, sound_speed) for angle in angles]
        return [(wave, wave.front_time + start) for wave, start in zip(waves, starts, strict=True)]

    return Contents(
        array=data,
        placement=Placement.direct(data, ("shot", "channel", "row")),
        values={
            "sampling_frequency": group.optional("sampling_frequency"),
            "sound_speed": group.optional("c0" if is_mat else "sound_speed"),
            "modulation_frequency": modulation,
        },
        pulse_rate=rate or None,
        probe=Probe.from_positions(geometry if is_mat else geometry.T),
        firings=firings,
    )
