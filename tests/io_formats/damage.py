"""Seeded ways to damage a file."""

import numpy as np

EXTREMES = (b"\xff\xff\xff\x7f", b"\xff\xff\xff\xff", b"\0\0\0\0", b"\0\0\xf8\x7f", b"\0\0\0\x01")


def damaged(data, seed):
    """``data`` cut off, or with bits flipped, words overwritten or a run zeroed. Headers are hit most often."""
    random, result = np.random.default_rng(seed), bytearray(data)
    reach = min(len(data), random.choice([200, 3000, len(data), len(data)]))
    used = np.flatnonzero(np.frombuffer(data, np.uint8)[:reach])
    places = random.choice(used, random.integers(1, 6))
    match seed % 4:
        case 0:
            return data[: places[0]]
        case 1:
            for place in places:
                result[place] ^= 1 << random.integers(8)
        case 2:
            for place in places // 4 * 4:
                result[place : place + 4] = EXTREMES[random.integers(len(EXTREMES))]
        case 3:
            result[places[0] : places[0] + 64] = bytes(64)
    return bytes(result[: len(data)])
