"""Taking the kernel's samples of a recording: the window, a front end, and then g_3p."""

from functools import partial
from numbers import Integral

import numpy as np

from io_formats import Acquisition, InputError, Recording
from io_formats.array_types import SampleArray
from io_formats.model.selection import Selection, select
from usfri.compression.auto_front_end import choose_front_end
from usfri.compression.codec import PlainCodec
from usfri.compression.deferred import Deferred
from usfri.compression.encoding import EDGE_SIGMAS, Encoding
from usfri.compression.fingerprint import Fingerprint
from usfri.compression.front_ends import front_end_named
from usfri.compression.g3p_kernel import Weights
from usfri.compression.scan import DEFAULT_SAMPLES, FEWEST_NUMBERS, CompressedScan, Review, Samples
from usfri.compression.streams import Coded, Streams
from usfri.model.harmonics import Harmonics
from usfri.preprocessing.calibration import Calibration
from usfri.preprocessing.conditioning import as_recorded
from usfri.preprocessing.faulty_channels import ChannelFaults
from usfri.preprocessing.window import for_imaging
from usfri.runtime.threads import one_blas_thread


def sample_recording(
    calibration: Calibration,
    samples: Samples = DEFAULT_SAMPLES,
    front_end: str = "auto",
    frames: Selection = None,
    weights: Weights = "dirichlet",
) -> CompressedScan:
    """The kernel's samples of a calibrated recording. Frames are read and sampled only when they are asked for."""
    recording, faults = calibration.recording, calibration.faults
    _check(recording, samples, front_end)
    reason = "as asked"
    if front_end == "auto" and samples == "band":
        front_end, reason = "coherent", "the whole band is kept"
    elif front_end == "auto":
        front_end, reason = choose_front_end(calibration, _plain(calibration, samples, "envelope"))
    encoding = front_end_named(front_end).design(_plain(calibration, samples, front_end), calibration, weights)
    kept_frames = select(frames, range(recording.frame_count), "frame", recording.name)
    codec = PlainCodec((*recording.acquisition.frame_shape[:2], len(encoding.weights)), encoding.is_coherent)
    to_stream = partial(_plain_stream, codec, encoding, recording.acquisition, faults)
    return CompressedScan(
        acquisition=recording.acquisition,
        encoding=encoding,
        frames=kept_frames,
        transmits=calibration.transmits,
        streams=Streams.coding(recording, kept_frames, codec, to_stream, side_by_side=True),
        timestamps=recording.timestamps,
        faults=faults,
        reason=reason,
        notes=calibration.notes,
        review=Deferred(Review(calibration.doubts, calibration.timing_error)),
        timing_spread=recording.timing_spread,
        source_name=recording.name,
        source_type=as_recorded(recording).frame(kept_frames[0]).dtype.newbyteorder("<").str,
        source_sample_bytes=calibration.sample_bytes,
        input_files=recording.input_files,
        fingerprint=Deferred(find=lambda: Fingerprint.of(as_recorded(recording), kept_frames, calibration.transmits)),
        measured_elements=Deferred(find=lambda: calibration.elements),
    )


def _plain_stream(
    codec: PlainCodec, encoding: Encoding, acquisition: Acquisition, faults: ChannelFaults, block: SampleArray
) -> Coded:
    return Coded(codec.encode(kernel_samples(block, encoding, acquisition, faults)))


@one_blas_thread
def kernel_samples(
    block: SampleArray, encoding: Encoding, acquisition: Acquisition, faults: ChannelFaults
) -> SampleArray:
    """The window, the front end and the kernel: (frame, transmit, channel, sample) to (frame, transmit, channel, n)."""
    return np.stack([_frame_samples(frame, encoding, acquisition, faults) for frame in block])


def _frame_samples(
    frame: SampleArray, encoding: Encoding, acquisition: Acquisition, faults: ChannelFaults
) -> SampleArray:
    front_end, keep_offset = front_end_named(encoding.front_end), acquisition.signal == "envelope"
    coefficients = np.empty((*frame.shape[:2], len(encoding.weights)), dtype=np.complex64)
    for transmit, stored in enumerate(frame):
        traces = encoding.window.cut_transmit(stored, transmit, encoding.period_samples, keep_offset=keep_offset)
        coefficients[transmit] = front_end.coefficients(traces, encoding, acquisition, transmit)
    coefficients[~faults.usable(acquisition)] = 0
    if not np.isfinite(coefficients).all():
        raise InputError("The samples are too large for single precision. Check their type and byte order.")
    return encoding.to_samples(coefficients)


def _plain(calibration: Calibration, samples: Samples, front_end: str) -> Encoding:
    """The encoding that a front end starts from: equal weights, on the indices about zero that ``samples`` allow."""
    acquisition, band, window = calibration.acquisition, calibration.band, calibration.window
    if samples == "band":
        window = for_imaging(window, acquisition, EDGE_SIGMAS * band.sigma)
    harmonics = Harmonics.covering(window.length, acquisition, band)
    whole_band = 2 * len(harmonics.between(band.lowest, band.highest))
    numbers = whole_band if samples == "band" else min(int(samples), whole_band)
    keeps_phase = front_end_named(front_end).KEEPS_PHASE
    # A real kernel has its indices in pairs about zero, so their number is odd.
    size = numbers // 2 if keeps_phase else (min(numbers, harmonics.size // 2) - 1) | 1
    return Encoding(
        front_end=front_end,
        is_coherent=keeps_phase,
        band=band,
        window=window,
        conditioning=calibration.conditioning,
        period_samples=harmonics.size,
        weights=np.ones(size),
        first_indices=np.full(acquisition.frame_shape[:2], -(size // 2)),
    )


def _check(recording: Recording, samples: Samples, front_end: str) -> None:
    if samples != "band" and (not isinstance(samples, Integral | int) or samples < FEWEST_NUMBERS):
        raise InputError(
            f'samples must be a whole number of at least {FEWEST_NUMBERS}, "auto" or "band", not {samples!r}.'
        )
    keeps_phase = samples == "band" if front_end == "auto" else front_end_named(front_end).KEEPS_PHASE
    if samples == "band" and not keeps_phase:
        raise InputError(f"Only the coherent front end can keep the whole band, not {front_end}. Leave it at auto.")
    if recording.acquisition.signal == "envelope" and keeps_phase:
        raise InputError(f"{recording.name} holds envelopes, with no phase to keep. Use the envelope front end.")
