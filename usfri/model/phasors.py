"""Sines and cosines for kernels. Unlike the library's, these polynomials run in the vector unit."""

import numpy as np

from usfri.runtime.compiled import inline, single


@inline
def phasor(turns: float) -> tuple[float, float]:
    """cos and sin of 2 pi ``turns`` to 5e-5, by Chebyshev fits over half a turn each way."""
    rest = turns - np.rint(turns)
    square = rest * rest
    sine = single(81.365468) + square * (single(-74.470789) + square * single(32.768526))
    cosine = single(64.671404) + square * (single(-82.390524) + square * single(45.620407))
    cosine = single(0.999959) + square * (single(-19.730941) + square * cosine)
    return cosine, rest * (single(6.283054) + square * (single(-41.331121) + square * sine))


@inline
def fine_phasor(turns: float) -> complex:
    """exp(j 2 pi ``turns``) to 1e-10: Taylor's series for an eighth, squared thrice."""
    angle = np.pi / 4 * (turns - np.rint(turns))
    square = angle * angle
    cosine = 1 - square * (1 / 2 - square * (1 / 24 - square * (1 / 720 - square * (1 / 40320 - square / 3628800))))
    sine = angle * (1 - square * (1 / 6 - square * (1 / 120 - square * (1 / 5040 - square / 362880))))
    for _ in range(3):
        cosine, sine = cosine * cosine - sine * sine, 2 * cosine * sine
    return complex(cosine, sine)
