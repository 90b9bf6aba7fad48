"""The largest recordings that are accepted. A header that claims more is refused before anything is allocated."""

from io_formats.errors import InputError

MAX_SAMPLES = 2**22  # per trace: 40 ms at 100 MHz
MAX_CHANNELS = 2**14
MAX_TRANSMITS = 2**14
MAX_TRACES = 2**22  # per frame: the full matrix of 2048 elements
MAX_FRAME_SAMPLES = 2**30  # twice the full matrix of 256 elements with 8192 samples
MAX_FRAMES = 2**24
MAX_PARAMETER_VALUES = 2**24  # in any one array that is not the samples
MAX_BLOCK_BYTES = 2**32  # an HDF5 chunk or a MAT v5 variable, which must be unpacked whole
MAX_TEXT_BYTES = 2**28


def check_limit(what: str, claimed: int, limit: int) -> None:
    if claimed > limit:
        raise InputError(
            f"It claims {claimed:,} {what}, and the limit is {limit:,}. "
            "The header or the axes may be wrong; if not, save a smaller part."
        )


def check_shape(frames: int, transmits: int, channels: int, samples: int) -> None:
    if min(frames, transmits, channels, samples) < 1:
        raise InputError("It holds no samples. Record or export it again.")
    check_limit("samples per trace", samples, MAX_SAMPLES)
    check_limit("channels", channels, MAX_CHANNELS)
    check_limit("transmits", transmits, MAX_TRANSMITS)
    check_limit("traces per frame", transmits * channels, MAX_TRACES)
    check_limit("samples per frame", transmits * channels * samples, MAX_FRAME_SAMPLES)
    check_limit("frames", frames, MAX_FRAMES)
