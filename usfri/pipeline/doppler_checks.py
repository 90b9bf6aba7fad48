"""What Doppler needs of a scan, and the doubts about its result."""

from collections.abc import Sequence

import numpy as np

from io_formats import InputError, Recording
from usfri.beamforming.beamformer import Beamformer
from usfri.beamforming.image import Image
from usfri.compression.scan import CompressedScan
from usfri.flow.doppler import Doppler
from usfri.flow.ensembles import FEWEST_FRAMES
from usfri.preprocessing.calibration import check_recording
from usfri.runtime.doubt import Doubt

# Coding that raises the noise by more decibels than this may hide flow that the recording shows.
HARMLESS_NOISE = 3.0
# Aliasing is reported if the velocity wraps round at more than this share of the flow's pixels.
ALIASED_SHARE = 0.003
# Blood in all but the smallest vessels is faster than this many m/s.
SLOWEST_BLOOD = 0.005


def check_scan(scan: Recording | CompressedScan) -> None:
    """Refuse a scan that cannot show flow, and say what is needed."""
    is_archive = isinstance(scan, CompressedScan)
    if not isinstance(scan, CompressedScan):
        check_recording(scan)
    elif not scan.has_channel_data:
        raise InputError(
            f"{scan.name} keeps only reflectors, and Doppler needs channel data. Use the recording, or compress that "
            "with --keep signal."
        )
    acquisition, again = scan.acquisition, " Add it when you compress the recording again." * is_archive
    if acquisition.signal == "envelope":
        raise InputError(f"{scan.name} holds envelopes, which have no phase. Doppler needs RF or IQ samples.")
    if scan.frame_count < FEWEST_FRAMES:
        raise InputError(
            f"Doppler needs a cine of {FEWEST_FRAMES} frames or more, and {scan.name} has {scan.frame_count}. "
            "Record 8 or more in a row, at a high rate."
        )
    if scan.frame_times is None:
        raise InputError(
            f"{scan.name} does not state its frame rate, on which each velocity rests. Give the rate at which one "
            f'place is fired at (the PRF), such as --frame-rate "5 kHz".{again}'
        )
    if acquisition.signal == "iq" and not (acquisition.modulation_frequency or acquisition.center_frequency):
        raise InputError(
            f"{scan.name} does not state its carrier, on which each velocity rests. Give the frequency that it was "
            f'demodulated with, such as --modulation-frequency "5 MHz".{again}'
        )


def check_gate(gate: tuple[float, float], beamformer: Beamformer) -> None:
    """Refuse a ``gate``, x and z in metres, that lies outside the field of view."""
    x, z, inside = beamformer.x, beamformer.z, beamformer.inside
    left, right, top, bottom = Image(inside.astype(float), x, z, beamformer.wavelength).extent
    is_near = len(gate) == 2 and left <= gate[0] <= right and top <= gate[1] <= bottom
    if not (is_near and inside[np.abs(z - gate[1]).argmin(), np.abs(x - gate[0]).argmin()]):
        raise InputError(
            f"The gate lies outside the picture, which spans x from {left * 1e3:.1f} to {right * 1e3:.1f} mm and z "
            f"from {top * 1e3:.1f} to {bottom * 1e3:.1f} mm. Give X,Z of a point in it."
        )


def coding_doubts(scan: Recording | CompressedScan) -> tuple[Doubt, ...]:
    """A doubt if lossy coding may have hidden the flow.

    Blood lies 30 to 60 dB under the tissue, so only an error under the receiver's noise is sure to spare it.
    """
    if isinstance(scan, Recording):
        if not scan.lossy_ratio:
            return ()
        finding = "These samples were restored from a lossy archive, and do not say how much noise its coding added."
    elif scan.added_noise is None:
        finding = "This archive keeps the image alone, so its coding noise may lie above the blood."
    elif scan.added_noise > HARMLESS_NOISE:
        finding = f"This archive's coding raised the noise by {scan.added_noise:.1f} dB."
    else:
        return ()
    advice = "Flow may be missing or false. Use the recording, or an archive made with --keep signal and no --ratio."
    return (Doubt(f"{finding} {advice}", kind="coding"),)


def aliasing_doubts(result: Doppler, aliased_share: float) -> tuple[Doubt, ...]:
    """A doubt if the frame rate is too low for blood, or the velocity wraps round in too much of the flow.

    ``aliased_share`` is the share of the flow's pixels at which it does.
    """
    limit = f"{100 * result.aliasing_velocity:.3g} cm/s"
    if result.aliasing_velocity < SLOWEST_BLOOD:
        finding = f"At {result.frame_rate:.4g} frames a second, all flow faster than {limit} aliases."
    elif aliased_share > ALIASED_SHARE:
        finding = f"Some flow is faster than the aliasing limit of {limit}, and shows with the wrong sign and speed."
    else:
        return ()
    return (Doubt(f"{finding} Its power still holds. Record at a higher frame rate.", kind="aliasing"),)


def unused_notes(frame_count: int, ensembles: Sequence[range]) -> tuple[str, ...]:
    unused = frame_count - sum(map(len, ensembles))
    return (f"{unused} of the {frame_count} frames fill no ensemble, and are left out.",) * bool(unused)
