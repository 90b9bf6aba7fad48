"""The slow twin of the decoder, written from docs/archive.md. It uses nothing of usfri."""

import json
import struct
import zlib
from bisect import bisect_right
from itertools import accumulate

import numpy as np

NEXT = [(0, 2), (7, 5), (1, 3), (6, 4), (2, 0), (5, 7), (3, 1), (4, 6)]
EDGES = [1, *(base << octave for octave in range(15) for base in (2, 3))]


def unpack_arrays(block):
    index, _, data = zlib.decompress(block).partition(b"\n")
    data, arrays = iter(data), {}

    def wholes(count):
        planes = [[next(data) for _ in range(count)] for _ in range(8)]
        folded = [int.from_bytes(bytes(number), "little") for number in zip(*planes, strict=True)]
        return np.array([(number >> 1) ^ -(number & 1) for number in folded], dtype=np.int64)

    for name, (kind, *shape) in json.loads(index).items():
        count = int(np.prod(shape))
        values = np.array([next(data) for _ in range(count)]) if kind == "bytes" else wholes(count).cumsum().cumsum()
        if isinstance(kind, int):
            values = ((values * 2.0**kind).view(np.int64) + wholes(count)).view(float)
        arrays[name] = values.reshape(shape)
    return arrays


def beside(values, axis):
    places = np.arange(values.shape[axis])
    return values.take(places - 1, axis, mode="clip") + values.take(places + 1, axis, mode="clip")


def cumulative(histogram):
    counts = [(16, 19, 23, 27)[min(byte, 127) % 4] << min(byte, 127) // 4 if byte else 0 for byte in histogram]
    shares = [count * (2**24 - 52) // max(sum(counts), 1) + 1 for count in counts]
    shares[0] += 2**24 - sum(shares)
    return [0, *accumulate(shares)]


def decode_indices(stream, shape):
    """The step, the levels, and the extra bytes."""
    step, table_bytes, word_bytes = struct.unpack_from("<fII", stream)
    tables, rest = zlib.decompress(stream[12 : 12 + table_bytes]), stream[12 + table_bytes :]
    shifts, histograms, extra = tables[: shape[0]], tables[shape[0] :], tables[shape[0] + 2080 :]
    models = [cumulative(histograms[52 * context :][:52]) for context in range(40)]
    words, bits = list(struct.unpack(f"<{word_bytes // 4}I", rest[:word_bytes])), rest[word_bytes:]
    head, memory, states = 0, np.zeros(shape[1:], int), np.zeros(shape[1:], int)
    tokens, odd = np.zeros(shape, int), np.zeros(shape, int)
    least = np.array([token if token < 16 else (16 << (token - 16) // 2) + token % 2 for token in range(52)])
    for frequency, shift in enumerate(shifts):
        odd[frequency] = states % 2
        if shift != 255:
            near = beside(memory, 3)
            wide = 2 * (memory + near) + beside(near, 3)
            total = 30 * memory + 8 * near + 6 * wide + 4 * beside(wide, 1) + 3 * beside(wide, 0) + 2 * beside(wide, 2)
            expected = np.searchsorted(EDGES, np.minimum((total + beside(beside(wide, 1), 2)) // 32, 65535), "right")
            contexts = (2 * np.clip(expected + 32 - shift, 0, 19) + states % 2).ravel()
            for place in np.argsort(contexts, kind="stable"):
                while head < 2**32 and words:
                    head = head << 32 | words.pop()
                model, (high, low) = models[contexts[place]], divmod(head, 2**24)
                tokens[frequency].flat[place] = token = bisect_right(model, low) - 1
                head = high * (model[token + 1] - model[token]) + low - model[token]
        memory += 16 * np.clip(2 * least[tokens[frequency]] - states % 2, 0, 255) - memory // 2
        states = np.array(NEXT)[states, tokens[frequency] % 2]
    assert head == 0 and not words
    bits, sizes, signs = iter(np.unpackbits(np.frombuffer(bits, np.uint8)).tolist()), least[tokens], 0 * tokens
    signs[tokens > 0] = [1 - 2 * next(bits) for _ in range(np.count_nonzero(tokens))]
    for place in np.flatnonzero(tokens >= 16):
        sizes.flat[place] += sum(next(bits) << 1 + bit for bit in range((tokens.flat[place] - 16) // 2 + 3))
    return step, signs * (2 * sizes - odd), extra


def basis(blocks, size):
    """The lapped cosines, as (block, frequency, place)."""
    half, result = size // 2, np.zeros((blocks, size, blocks * size))
    for block in range(blocks):
        times = np.arange(blocks * size) - block * size + 0.5
        rise = np.sin(np.pi / 4 * (1 + np.clip(times / max(half, 0.5), -1, 1))) if block else 1
        fall = np.sin(np.pi / 4 * (1 + np.clip((size - times) / max(half, 0.5), -1, 1))) if block < blocks - 1 else 1
        result[block] = np.sqrt(2 / size) * rise * fall * np.cos(np.pi * np.outer(np.arange(size) + 0.5, times) / size)
    return result


def forecast(traces, steering, angles, starts, source, target):

    channels, length = traces.shape
    width, size = steering["width"], steering["size"]
    x, times = (np.arange(channels) - (channels - 1) / 2) * steering["pitch"], np.arange(length)
    sign = -1 if steering["mirrored"] else 1
    true = steering["alias"] + sign * np.arange(size // 2 + 1) / size
    centring = np.exp(2j * np.pi * (length // 2) * np.arange(size // 2 + 1) / size)
    spectra = np.exp(-2j * np.pi * np.outer(np.arange(size // 2 + 1) / size, times)) @ traces.T * centring[:, None]
    spectra = (spectra if sign > 0 else spectra.conj()) * np.exp(
        2j * np.pi * np.outer(true, x) * np.sin(angles[source])
    )
    spectra, moved = np.fft.fft(spectra, width)[::sign], np.zeros((len(true), width), complex)
    for (row, column), _ in np.ndenumerate(moved):
        f, across = true[row], np.fft.fftfreq(width, steering["pitch"])[column]
        if f > abs(across - f * np.sin(angles[target])):
            down = np.sqrt(f**2 - (across - f * np.sin(angles[target])) ** 2) + f * np.cos(angles[target])
            g = (across**2 + down**2) / (2 * (across * np.sin(angles[source]) + down * np.cos(angles[source])))
            place, u = divmod((g - true.min()) * size, 1)
            if 1 <= place < len(true) - 2:
                weights = [-u + 2 * u**2 - u**3, 2 - 5 * u**2 + 3 * u**3, u + 4 * u**2 - 3 * u**3, u**3 - u**2]
                turns = f * (starts[target] + length // 2) - g * (starts[source] + length // 2)
                moved[row, column] = spectra[int(place) - 1 :][:4, column] @ weights / 2 * np.exp(2j * np.pi * turns)
    moved = np.fft.ifft(moved)[:, :channels] * np.exp(-2j * np.pi * np.outer(true, x) * np.sin(angles[target]))
    return np.fft.irfft((moved if sign > 0 else moved.conj()).T / centring, size)[:, :length]


def decode_frame(stream, codec, arrays):
    (transmits, channels, length), (across, along) = codec["shape"], codec["block"]
    blocks = transmits, -(-length // along), -(-channels // across)
    step, levels, extra = decode_indices(stream, (along, *blocks, across))
    rises, weights = np.frombuffer(extra, np.int8).reshape(2, *blocks)
    fans = np.minimum(32 * (2 * np.arange(across) + 1) // arrays["edges"][:, None], 4)
    grades = rises.cumsum(axis=1, dtype=int)[None, ..., None] + arrays["slack"][fans].transpose(0, 3, 2, 1)[:, None]
    coefficients = step * levels * 2 ** (grades / 4)
    in_time, in_channel = basis(blocks[1], along)[..., :length], basis(blocks[2], across)[..., :channels]
    frame, order = np.zeros(codec["shape"]), [(transmit, None) for transmit in range(transmits)]
    if "steering" in codec:
        ranked, middle = np.argsort(arrays["steering_angles"], kind="stable"), transmits // 2
        order = [(ranked[middle], None)] + [(ranked[i], ranked[i - 1]) for i in range(middle + 1, transmits)]
        order += [(ranked[i], ranked[i + 1]) for i in range(middle - 1, -1, -1)]
    for transmit, source in order:
        own = coefficients[:, transmit]
        if source is not None:
            geometry = codec["steering"], arrays["steering_angles"], arrays["steering_starts"]
            foretold = forecast(frame[source], *geometry, source, transmit)
            analysed = np.einsum("cs,dfs,bkc->fdbk", foretold, in_time, in_channel, optimize=True)
            own = own + analysed * weights[transmit][..., None] / 8
        frame[transmit] = np.einsum("fdbk,dfs,bkc->cs", own, in_time, in_channel, optimize=True)
    return frame
