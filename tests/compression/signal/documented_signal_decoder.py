"""The slow twin of the signal's decoder, written from docs/streams.md. It uses nothing of usfri."""

import io
import struct
import zlib
from bisect import bisect_right
from itertools import accumulate

import numpy as np


def cumulative(histogram):
    counts = [(16, 19, 23, 27)[min(byte, 127) % 4] << min(byte, 127) // 4 if byte else 0 for byte in histogram]
    shares = [count * (2**24 - 96) // max(sum(counts), 1) + 1 for count in counts]
    shares[0] += 2**24 - sum(shares)
    return [0, *accumulate(shares)]


def decode_levels(data, groups, planes, places):
    table_bytes, word_count = struct.unpack("<II", data.read(8))
    tables, words = zlib.decompress(data.read(table_bytes)), np.frombuffer(data.read(), "<u4").tolist()
    models = [cumulative(tables[groups * planes + 96 * context :][:96]) for context in range(96)]
    extra, words = sum(word << 32 * place for place, word in enumerate(words[word_count:])), words[:word_count]
    heads = [words.pop() << 32 | words.pop() for _ in range(2)]
    levels, last = np.zeros((groups, planes, places), int), np.ones((planes + 1, places), int)
    for group in range(groups):
        memory, outlooks = np.zeros(places, int), [np.ones(places, int)]
        for plane in range(planes):
            weight = min(160 * outlooks[-1].sum() // last[plane + 1].sum(), 65536)
            forecasts = np.minimum(outlooks[-1] + last[plane + 1] * weight // 256, 2**23 - 1)
            for place, forecast in enumerate(forecasts.tolist()):
                octave = forecast.bit_length() - 1
                context = 4 * octave + (4 * forecast >> octave) - 4 + 128 - tables[group * planes + plane]
                model, (high, low) = models[min(max(context, 0), 95)], divmod(heads[0], 2**24)
                number = token = bisect_right(model, low) - 1
                head = high * (model[token + 1] - model[token]) + low - model[token]
                heads = [heads[1], head << 32 | words.pop() if head < 2**32 else head]
                if token >= 16:
                    extra, rest = divmod(extra, 2 ** (token // 4 - 2))
                    number = (4 + token % 4) * 2 ** (token // 4 - 2) + rest
                levels[group, plane, place] = -(number + 1) // 2 if number % 2 else number // 2
            memory += 16 * np.minimum(np.abs(levels[group, plane]), 2**19) - memory // 2
            outlooks.append(np.convolve(memory, [1, 2, 3, 2, 1])[2:-2] // 16 + 1)
        last = np.array(outlooks)
    assert heads == [2**32] * 2 and not words
    return levels


def in_time(blocks, size):
    """The lapped cosines, as (frequency, block, sample)."""

    def window(place):
        rising = np.sin(np.pi / 2 * np.sin(np.pi / 4 * (1 + 2 * place / size)) ** 2)
        return np.where(np.abs(place) < size // 2, rising, place > 0)

    result = np.zeros((size, blocks, blocks * size))
    for block in range(blocks):
        u = np.arange(blocks * size) - block * size + 0.5
        ends = (window(u) if block else 1) * (window(size - u) if block < blocks - 1 else 1)
        result[:, block] = np.sqrt(2 / size) * ends * np.cos(np.pi * np.outer(np.arange(size) + 0.5, u) / size)
    return result


def across_channels(blocks, width):
    """(column, channel)."""
    result = np.zeros((blocks * width, blocks * width))
    for column in range(blocks * width):
        block, place = divmod(column, width)
        k = width - 1 - place if block % 2 else place
        cosine = np.sqrt((2 if k else 1) / width) * np.cos(np.pi * k * (np.arange(width) + 0.5) / width)
        result[column, block * width : (block + 1) * width] = cosine
    return result


def decode_part(data, frames, traces, length, parts):
    lowest, highest, is_whole, span_bytes, hole_bytes = struct.unpack("<ff?II", data.read(17))
    firsts, stops = np.frombuffer(zlib.decompress(data.read(span_bytes)), "<u4").reshape(2, traces).astype(int)
    holes, numbers = data.read(hole_bytes), np.zeros((frames, traces, length, parts))
    if (used := stops > firsts).any():
        first, stop = firsts[used].min(), stops[used].max()
        width, size, table_bytes = struct.unpack("<BBI", data.read(6))
        times, blocks, groups = -((first - stop) // size), -(-traces // width), frames * parts
        tables = io.BytesIO(zlib.decompress(data.read(table_bytes)))
        low, high = (np.frombuffer(tables.read(frames * groups), kind).astype(int) for kind in ("u1", "i1"))
        basis = ((256 * high + low) / 2**14).reshape(frames, frames, parts) @ np.array([1, 1j])[:parts]
        grades = np.frombuffer(tables.read(2 * size * times), "<i2").reshape(size, times).cumsum(0).cumsum(1)
        steps = 2.0 ** ((np.frombuffer(tables.read(), "<i2")[:, None, None] + grades) / 32)
        levels = decode_levels(data, groups, size, times * blocks * width).reshape(groups, size, times, -1)
        cosines = in_time(times, size)[..., : stop - first], across_channels(blocks, width)[:, :traces]
        real = np.einsum("gfdk,fds,kc->gcs", levels * steps[..., None], *cosines, optimize=True)
        samples = np.einsum("ki,kcs->ics", basis, real[::2] + 1j * real[1::2] if parts == 2 else real)
        unit = 2.0 ** max(np.frexp(max(-lowest, highest))[1], -100)
        values = np.clip(unit * np.stack([samples.real, samples.imag], axis=-1)[..., :parts], lowest, highest)
        numbers[:, :, first:stop] = np.round(values) if is_whole else values
        numbers[:, (np.arange(length) < firsts[:, None]) | (np.arange(length) >= stops[:, None])] = 0
    if holes:
        codes = np.frombuffer(zlib.decompress(holes), np.uint8).reshape(numbers.shape)
        numbers = np.choose(codes, [numbers, np.nan, np.inf, -np.inf])
    return (numbers.view(complex) if parts == 2 else numbers)[..., 0]


def decode_block(stream, codec, frames):
    (transmits, channels, length), run, part = codec["shape"], codec["run"], codec["part"]
    counts = [min(part, run - first) for first in range(0, run, part)] * (transmits * channels // run)
    data = io.BytesIO(stream)
    sizes = struct.unpack(f"<{len(counts)}I", data.read(4 * len(counts)))
    parts = [
        decode_part(io.BytesIO(data.read(size)), frames, traces, length, 1 + codec["is_complex"])
        for size, traces in zip(sizes, counts, strict=True)
    ]
    return np.concatenate(parts, axis=1).reshape(frames, transmits, channels, length)
