"""Stored samples made ready for arithmetic.

Each trace is treated by itself, so a result does not depend on how traces are grouped or shared among threads.
"""

import numpy as np

from io_formats.array_types import BoolArray, ComplexArray, FloatArray, SampleArray

# A trace that begins or ends with at least this many equal samples was blanked or padded there.
SHORTEST_BLANK = 4
# An IQ trace is searched for an offset by the means of this many stretches of it.
STRETCHES = 16
# Those means show an offset if their median is this many times their typical distance from it.
OFFSET_CONTRAST = 2.5


def single_precision(samples: SampleArray) -> type[np.generic]:
    """The type that ``samples`` are computed in."""
    return np.complex64 if np.iscomplexobj(samples) else np.float32


def cleaned(samples: SampleArray, *, keep_offset: bool = False, out: SampleArray | None = None) -> SampleArray:
    """Traces in single precision, without the receiver's offset, and with zeros where nothing was recorded.

    The offset of an RF trace is its mean. The mean of an IQ trace is echo, at the middle of the band, so IQ loses only
    an offset that stands clear of its echoes.

    Parameters
    ----------
    samples : (..., sample) of any numeric type
        Complex samples are taken for IQ. Those that are NaN or infinite become zeros.
    keep_offset : bool
        Subtract nothing, and leave blanked ends as they are. Envelopes need this.
    out : (..., sample) float32 or complex64, optional
        Where to write the result.

    Returns
    -------
    (..., sample) float32 or complex64
        In the units of ``samples``.
    """
    if out is None:
        out = np.empty(samples.shape, single_precision(samples))
    with np.errstate(all="ignore"):
        # Wider types may hold an offset beside which single precision would round the echoes away.
        values = samples
        if samples.dtype != out.dtype and np.can_cast(samples.dtype, out.dtype):
            out[...] = samples
            values = out
        means = values.mean(axis=-1, keepdims=True)
        irregular = ~np.isfinite(means[..., 0])
        if not keep_offset:
            irregular |= _begins_blank(values) | _begins_blank(values[..., ::-1])
        partly_recorded = values[irregular]
        offsets = 0 if keep_offset else _iq_offsets(values) if np.iscomplexobj(values) else means
        np.subtract(values, offsets, out=out, casting="unsafe")
        if len(partly_recorded):
            out[irregular] = _cleaned_where_recorded(partly_recorded, keep_offset)
    return out


def total_power(spectra: ComplexArray) -> FloatArray:
    """The squared magnitude of ``spectra`` (trace, frequency), summed over the traces."""
    parts = spectra.view(spectra.real.dtype)
    squares = np.einsum("tf,tf->f", parts, parts).astype(float)
    return squares[::2] + squares[1::2]


def blanked_count(traces: SampleArray) -> int:
    """How many samples the scanner blanked at the start of one firing's ``traces`` (channel, sample).

    Blanking ends abruptly, and in all channels at once. The silence before a noise-free echo does not.
    """
    if len(traces) < 4 or not _begins_blank(traces).all():
        return 0
    changed = traces != traces[:, :1]
    start = int(changed.any(axis=0).argmax())
    after = slice(start, start + 128)
    levels = np.median(np.abs(traces[:, after].astype(single_precision(traces)) - traces[:, :1]), axis=0)
    is_abrupt = levels[:SHORTEST_BLANK].max() > 0.3 * np.quantile(levels, 0.75) > 0
    return start if is_abrupt and changed[:, after].any(axis=0).all() else 0


def _begins_blank(traces: SampleArray) -> BoolArray:
    return (traces[..., 1:SHORTEST_BLANK] == traces[..., :1]).all(axis=-1) & (traces.shape[-1] > SHORTEST_BLANK)


def _cleaned_where_recorded(traces: SampleArray, keep_offset: bool) -> SampleArray:
    """The slow way, for ``traces`` (trace, sample) with blanked ends or samples that are not finite."""
    recorded = np.isfinite(traces)
    if keep_offset:
        return np.where(recorded, traces, 0)
    for direction in (slice(None), slice(None, None, -1)):
        ordered = traces[:, direction]
        blank = np.logical_and.accumulate(ordered == ordered[:, :1], axis=1)
        recorded[:, direction] &= ~(blank & _begins_blank(ordered)[:, None])
    if np.iscomplexobj(traces):
        # Each trace's recorded samples are stretched over its whole length, so that the gaps do not count.
        counts, length = recorded.sum(axis=1, keepdims=True), traces.shape[1]
        places = np.take_along_axis(np.argsort(~recorded, kind="stable"), np.arange(length) * counts // length, axis=1)
        offsets = _iq_offsets(np.take_along_axis(traces, places, axis=1)) * (counts > length // 2)
    else:
        offsets = traces.sum(axis=1, keepdims=True, where=recorded, dtype=float) / recorded.sum(axis=1, keepdims=True)
    return np.where(recorded, traces - offsets, 0)


def _iq_offsets(traces: ComplexArray) -> ComplexArray:
    """(..., 1): the constant on which most of each trace rests, or zero if there is none."""
    length = traces.shape[-1] // STRETCHES
    offsets = np.zeros((*traces.shape[:-1], 1), traces.dtype)
    if length < 2:
        return offsets
    means = np.einsum("...i->...", traces[..., : STRETCHES * length].reshape(*traces.shape[:-1], STRETCHES, length))
    # Echoes have any phase, and an offset has one. This quick test spares most traces the medians.
    suspect = np.abs((means / (np.abs(means) + 1e-30)).mean(axis=-1)) > 0.5
    if suspect.any():
        means = means[suspect] / length
        middle = np.median(means.real, axis=1, keepdims=True) + 1j * np.median(means.imag, axis=1, keepdims=True)
        scatter = np.median(np.abs(means - middle), axis=1, keepdims=True)
        offsets[suspect] = middle * (np.abs(middle) > OFFSET_CONTRAST * scatter)
    return offsets
