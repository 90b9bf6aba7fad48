"""Keeping the image: the transform codec, set up for a recording's signal and geometry."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil
from typing import Any, Self

import numpy as np
import scipy.fft

from io_formats import Acquisition, InputError
from io_formats.array_types import ComplexArray, FloatArray, IntArray, SampleArray
from usfri.compression.codec import ChannelDataCodec, Parameters
from usfri.compression.span import Span
from usfri.compression.transform import codec
from usfri.compression.transform.grading import Darkness
from usfri.compression.transform.lapped import even_block
from usfri.compression.transform.layout import EDGE_PARTS, FANS, GRADES_PER_OCTAVE, Layout
from usfri.compression.transform.steering import Steering, padded
from usfri.model.pulse import Band
from usfri.preprocessing.traces import cleaned

# A block lasts this many reciprocal bandwidths: long enough to resolve the spectrum, short enough to follow tissue.
BLOCK_PULSES = 15
BLOCK_SAMPLES = (16, 512)
BLOCK_CHANNELS = 32
# Lines are already focused, so a bright thing stays within a few of them.
BLOCK_LINES = 16
ENVELOPE_BLOCK_SAMPLES = 32
# The sine of the angle within which an aperture of f-number 1 receives.
ACCEPTANCE = 0.447
# Echoes from beyond that angle, or from beside the picture, are kept with a step this many times as coarse.
ASIDE = 4.0
# A scan that steers by more than this sine covers a sector, which is imaged with all directions.
SECTOR_SINE = 0.3
# Envelopes are coded as logarithms, after adding this share of their peak.
ENVELOPE_FLOOR = 1e-4
# Elements that lie this near to an even row, relative to the pitch, are one.
EVEN_ROW = 0.01
STORED_VALUES = ("signal", "first", "stop", "counted", "floor", "is_periodic")
STORED_STEERING = ("pitch", "size", "width", "alias", "mirrored")


@dataclass(frozen=True, eq=False)
class ChannelCodec(ChannelDataCodec):
    """Codes each frame by itself, so as to keep its picture.

    The transform takes real traces, so ``iq`` is moved up by half its sampling frequency, which is then doubled.
    ``is_periodic`` marks the archives of version 2, which did that by a circular filter. An ``envelope`` is coded as
    log(1 + sample / ``floor``).
    """

    name = "image"
    keep = "image"

    layout: Layout
    signal: str
    first: int
    stop: int
    counted: int
    floor: float = 0.0
    is_periodic: bool = False

    @classmethod
    def design(cls, acquisition: Acquisition, band: Band, span: Span, traces: SampleArray) -> Self:
        """The codec for that ``span`` of each trace. ``traces``, some of the recording's, set an envelope's floor."""
        floor = ENVELOPE_FLOOR * float(np.abs(traces).max()) if acquisition.signal == "envelope" else 0.0
        return cls(_layout(acquisition, band, span.first, span.stop), acquisition.signal, *span, floor)

    def encoder(self, frame: SampleArray, darkness: Darkness | None, *, evenly: bool = False) -> codec.Encoder:
        """The encoder of a ``frame`` (transmit, channel, sample) as recorded. The rest is as for ``codec.Encoder``."""
        traces = cleaned(frame[..., self.first : self.stop], keep_offset=self.signal == "envelope")
        if not np.isfinite(traces).all():
            raise InputError("The samples are too large for single precision. Check their type and byte order.")
        if self.signal == "envelope":
            return codec.Encoder(np.log1p(np.abs(traces) / np.float32(self.floor)), self.layout, None)
        return codec.Encoder(_as_real(traces) if self.signal == "iq" else traces, self.layout, darkness, evenly=evenly)

    def decode(self, stream: bytes, frame_count: int = 1) -> SampleArray:
        return self.samples_of(codec.decode(stream, self.layout))[None]

    def samples_of(self, traces: FloatArray) -> SampleArray:
        """What the transform's real ``traces`` (..., time) stand for."""
        if self.signal == "envelope":
            return np.expm1(np.clip(traces, 0, -3 * np.log(ENVELOPE_FLOOR))) * np.float32(self.floor)
        if self.signal == "iq":
            return _as_complex_periodic(traces) if self.is_periodic else _as_complex(traces)
        return traces

    def parameters(self) -> Parameters:
        layout = self.layout
        values = {name: getattr(self, name) for name in STORED_VALUES} | {"shape": layout.shape, "block": layout.block}
        arrays: dict[str, np.ndarray] = {"edges": layout.edges, "slack": layout.slack.T}
        if steering := layout.steering:
            values["steering"] = {name: getattr(steering, name) for name in STORED_STEERING}
            arrays |= {"steering_angles": steering.angles, "steering_starts": steering.starts}
        return values, arrays

    @classmethod
    def from_parameters(cls, values: Mapping[str, Any], arrays: Mapping[str, Any]) -> Self:
        steering = None
        if "steering" in values:
            steering = Steering(
                angles=arrays["steering_angles"], starts=arrays["steering_starts"], **values["steering"]
            )
        layout = Layout(tuple(values["shape"]), tuple(values["block"]), arrays["edges"], arrays["slack"].T, steering)
        values = {"is_periodic": True, **values}
        return cls(layout, **{name: values[name] for name in STORED_VALUES})


def _as_real(traces: ComplexArray) -> FloatArray:
    """N complex samples z as 2N + 1 real ones: the real part of z(t) exp(j pi t), at t = -1/2, 0, 1/2 and so on.

    At whole t, that is the real part of z. Between, it is the imaginary part, interpolated by its cosine series, which
    mirrors a trace at its ends and does not join them. Nothing is lost.
    """
    count = traces.shape[-1]
    real, signs = np.empty((*traces.shape[:-1], 2 * count + 1), dtype=np.float32), _alternating(count + 1)
    cosines = scipy.fft.dct(traces.imag, type=2, norm="ortho")
    real[..., ::2] = scipy.fft.dct(cosines, type=1, n=count + 1, norm="ortho") * signs
    real[..., 1::2] = traces.real * signs[:-1]
    return real


def _as_complex(traces: FloatArray) -> ComplexArray:
    signs = _alternating(traces.shape[-1] // 2 + 1)
    cosines = scipy.fft.dct(traces[..., ::2] * signs, type=1, norm="ortho")[..., :-1]
    return traces[..., 1::2] * signs[:-1] + 1j * scipy.fft.idct(cosines, type=2, norm="ortho")


def _alternating(count: int) -> FloatArray:
    return (1 - 2 * (np.arange(count) % 2)).astype(np.float32)


def _as_complex_periodic(traces: FloatArray) -> ComplexArray:
    """2N real samples whose positive frequencies, less half a bin, are those of N complex ones."""
    count = traces.shape[-1]
    half_bin = np.exp(1j * np.pi * np.arange(count) / count).astype(np.complex64)
    spectra = scipy.fft.fft(traces * half_bin.conj())[..., : count // 2]
    return scipy.fft.ifft(scipy.fft.ifftshift(spectra, axes=-1))


def _layout(acquisition: Acquisition, band: Band, first: int, stop: int) -> Layout:
    transmits, channels, _ = acquisition.frame_shape
    rate, length, alias, mirrored = _real_axis(acquisition, band, stop - first)
    wanted = ENVELOPE_BLOCK_SAMPLES if acquisition.signal == "envelope" else BLOCK_PULSES * rate / band.width
    block = (
        even_block(channels, BLOCK_LINES if acquisition.is_lines else BLOCK_CHANNELS),
        even_block(length, float(np.clip(wanted, *BLOCK_SAMPLES))),
    )
    blocks = ceil(length / block[1]), ceil(channels / block[0])
    edges, slack = np.full(block[1], FANS * EDGE_PARTS * block[0]), np.zeros((*blocks, FANS + 1), dtype=int)
    starts = acquisition.start_times + first / acquisition.sampling_frequency - acquisition.pulse_delay
    starts -= (acquisition.signal == "iq") / rate  # its real traces begin half a sample early
    pitch = acquisition.probe.pitch / acquisition.probe_speed * rate
    if (steepest := _steepest(acquisition)) is not None:
        frequencies = np.abs(alias + (-1 if mirrored else 1) * (np.arange(block[1]) + 0.5) / (2 * block[1]))
        edges = np.ceil(EDGE_PARTS * 2 * block[0] * ACCEPTANCE * frequencies * pitch + 0.5).astype(int)
        times = starts.mean() * rate + (np.arange(blocks[0]) + 0.5) * block[1]
        slack = _slack(acquisition, times / pitch, block[0], steepest)
    steering = None
    if transmits > 1 and _is_even_row(acquisition) and all(each.kind == "plane" for each in acquisition.transmits):
        middle = acquisition.probe.positions.mean(axis=0) / acquisition.probe_speed
        crossings = np.array([each.front_time + each.vector @ middle for each in acquisition.transmits])
        angles = np.sign(np.diff(acquisition.probe.x)[0]) * np.array([each.angle for each in acquisition.transmits])
        steering = Steering(pitch, angles, (starts - crossings) * rate, *padded(channels, length), alias, mirrored)
    return Layout((transmits, channels, length), block, edges, slack, steering)


def _real_axis(acquisition: Acquisition, band: Band, count: int) -> tuple[float, int, float, bool]:
    """The frequency axis of the real traces that the transform is given.

    That is their sampling rate in Hz and their length; the true frequency, in cycles a sample, that their frequency
    zero stands for; and whether the true frequency falls as theirs rises, as band-pass sampling can make it.
    """
    rate = acquisition.sampling_frequency
    if acquisition.signal == "iq":
        return 2 * rate, 2 * count + 1, acquisition.modulation_frequency / (2 * rate) - 1 / 4, False
    zone = int(2 * band.center / rate)
    return rate, count, (zone + 1) // 2, bool(zone % 2)


def _is_even_row(acquisition: Acquisition) -> bool:
    probe = acquisition.probe
    if acquisition.is_lines or probe.count < 2 or probe.is_matrix or acquisition.signal == "envelope":
        return False
    return bool(max(np.ptp(np.diff(probe.x)), np.ptp(probe.z)) < EVEN_ROW * probe.pitch)


def _steepest(acquisition: Acquisition) -> float | None:
    """The sine of the steepest transmit, if the scan is of a kind that is imaged within ``ACCEPTANCE``."""
    probe = acquisition.probe
    if not _is_even_row(acquisition):
        return 0.0 if probe.radius and not (acquisition.is_lines or probe.is_matrix) else None
    if any(each.kind not in ("plane", "focused") or each.firing.sum() < 2 for each in acquisition.transmits):
        return None
    slopes = (np.polyfit(probe.x[each.firing], each.delays[each.firing], 1)[0] for each in acquisition.transmits)
    steepest = max(map(abs, slopes)) * acquisition.probe_speed
    return steepest if steepest <= SECTOR_SINE else None


def _slack(acquisition: Acquisition, round_trips: FloatArray, block: int, steepest: float) -> IntArray:
    """Coarser steps for the fans that look past the ends of a flat array, after ``round_trips`` (in pitches).

    A cosine across the channels holds the directions to both sides, so a fan counts by the share that is in view.
    """
    count = acquisition.probe.count
    paths, sines = np.maximum(round_trips, 0)[:, None, None], (np.arange(FANS) + 0.5) / FANS * ACCEPTANCE
    reach = paths * sines / (1 + np.sqrt(1 - sines**2))
    centres = (np.arange(0, count, block) + (block - count) / 2)[:, None]
    half_width = count / 2 + paths * steepest / 4 if _is_even_row(acquisition) and not acquisition.layers else np.inf
    seen = sum(np.clip((half_width - np.abs(centres + side * reach)) / block + 0.5, 0, 1) for side in (-1, 1)) / 2
    weights = np.maximum(np.pad(seen, ((0, 0), (0, 0), (0, 1))), ASIDE**-2)
    return np.round(-GRADES_PER_OCTAVE / 2 * np.log2(weights)).astype(int)
